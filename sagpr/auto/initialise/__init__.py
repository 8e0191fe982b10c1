"""The alignments and the profile that the align-and-rebuild loop starts from."""
