kernel: matern52
