"""Experiments on any proxy aligned to any dated target."""
