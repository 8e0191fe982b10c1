"""What is done with a fit of plain signals: reading it, drawing it and storing it."""
