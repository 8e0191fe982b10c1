"""SA-GPR: align many continuous signals to a shared profile, with uncertainty.

The names in `__init__.pyi` are the public API; the modules behind them may change. They load on first use, so that
reading the settings does not cost an import of torch.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
