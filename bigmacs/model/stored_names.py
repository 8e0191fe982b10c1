"""Checkpoints name a tensor by its path of attributes, so a renamed buffer or submodule is listed here."""

# Each part of a dotted path as checkpoints up to format 3 have it, and as it is now.
RENAMED = {"habits": "date_noise", "clock": "reference_path", "relation": "transform", "first": "prior_rises"}
