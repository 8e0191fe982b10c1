"""The models by name, and what `bigmacs check` can ask of each without importing torch."""

import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple

from bigmacs.data.cores import Core
from bigmacs.model.continuous.priors import priors_for


class ModelEntry(NamedTuple):
    """One model.

    Attributes:
        signal: Its subclass of `CoreSignal`, as "module:class".
        aligns_proxies: Whether it aligns and stacks proxies other than benthic δ18O.
        needs_rate: Whether it may refuse a core whose dates give no sedimentation rate.
        check: Raises an `InputError` if a core's settings name something that the model cannot read.
    """

    signal: str
    aligns_proxies: bool
    needs_rate: bool
    check: Callable[[Core], object] = lambda core: None

    def signal_class(self) -> Any:
        """Import the model's subclass of `CoreSignal`, and torch with it."""
        return pkgutil.resolve_name(self.signal)


_CONTINUOUS = "bigmacs.model.continuous.signal:ContinuousSignal"
_PUBLISHED = ModelEntry("bigmacs.model.published.starts:MultiStartSignal", aligns_proxies=False, needs_rate=True)
MODELS = {
    "continuous": ModelEntry(_CONTINUOUS, aligns_proxies=True, needs_rate=False, check=priors_for),
    "matlab": _PUBLISHED,
    "paper": _PUBLISHED,
}
PROXY_MODELS = [name for name, model in MODELS.items() if model.aligns_proxies]
