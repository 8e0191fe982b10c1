"""What is measured or published: cores, curves, stacks and single dates. Nothing here imports torch."""
