smoother: auto
