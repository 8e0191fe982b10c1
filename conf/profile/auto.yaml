kernel: auto
