"""Where each signal lies along the others, and in which units, chosen by marginal likelihood."""
