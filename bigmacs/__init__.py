"""BIGMACS: age models and stacks for ocean sediment cores, from radiocarbon, benthic δ18O and any other proxy.

The names in `__init__.pyi` are the public API; the modules behind them may change. They load on first use, so that
checking input or reading a result does not cost an import of torch.
"""

from sagpr.extension import attach as _attach

__getattr__, __dir__, __all__ = _attach(__name__, __file__)
