"""The `continuous` model: the rate is a hidden state, and all that a core leaves unknown is integrated over."""
