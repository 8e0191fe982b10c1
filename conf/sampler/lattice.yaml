smoother: lattice
