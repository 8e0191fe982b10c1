"""The experiments on ocean sediment cores."""
