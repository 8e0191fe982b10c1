kernel: se
