"""From input to a result that can be saved. This file imports nothing, so that loading a result needs no torch."""
