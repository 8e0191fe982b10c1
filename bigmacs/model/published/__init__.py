"""The `paper` and `matlab` models: regimes around an average rate, fitted by EM from several starts."""
