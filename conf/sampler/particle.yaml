smoother: particle
