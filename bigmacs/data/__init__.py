"""What cores are compared with and described by: curves, stacks, targets and sites. Nothing here imports torch."""
