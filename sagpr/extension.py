"""What a package of models, such as `bigmacs`, needs of `sagpr` besides its public API.

`extension.pyi` lists the names, which load on first use. Unlike the public ones, they may change between releases.
"""

from sagpr.runtime.lazy import attach

__getattr__, __dir__, __all__ = attach("sagpr", __file__)
