kernel: ou
