kernel: matern32
