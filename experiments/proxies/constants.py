"""The constants of a proxy's match and of the search for its rival alignments: their values, and steps from them."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator
from unittest import mock

from bigmacs.model.likelihoods import proxy
from sagpr.inference import matching, rivals, screening

# Each constant is tried this much higher and lower: by a factor, or for `_AS_ODDS` by a factor on its odds.
MATCH = {"following": 2.5, "redraws": 2.5, "power": 1.2, "optimism": 1.7, "decay": 1.5, "contrast": 1.7, "lag": 1.7}
MATCH |= {"trend": 2.5}
_AS_ODDS = ("following", "trend")
SEARCH = {"strong_match": 4.0, "first_tempering": 1.15, "search_tempering": 1.3, "reach": 2.0}
# The module and the attribute that hold each constant that is not a field of `proxy.PRIOR`.
_HOLDERS = {
    "lag": (proxy, "LAG"),
    "trend": (matching, "_TREND_COHERENCE"),
    "strong_match": (screening, "_STRONG_MATCH"),
    "first_tempering": (screening, "_FIRST_TEMPERING"),
    "search_tempering": (rivals, "_SEARCH_TEMPERING"),
    "reach": (rivals, "_REACH"),
}


def current(names: Iterable[str]) -> dict[str, float]:
    """The values that the package now uses for the constants with these `names`."""
    return {name: getattr(*_HOLDERS.get(name, (proxy.PRIOR, name))) for name in names}


def neighbours(steps: dict[str, float]) -> dict[str, dict[str, float]]:
    """The sets of constants to try, by label: the shipped ones, and then with each a step lower or higher."""
    tried = {"shipped": (shipped := current(steps))}
    for name, step in steps.items():
        for factor in (1 / step, step):
            value = factor * shipped[name]
            value /= value + 1 - shipped[name] if name in _AS_ODDS else 1
            tried[f"{name} {value:.3g}"] = shipped | {name: value}
    return tried


@contextlib.contextmanager
def using(constants: dict[str, float]) -> Iterator[None]:
    """A context in which this process uses these `constants` in place of the shipped ones."""
    fields = {name: value for name, value in constants.items() if name not in _HOLDERS}
    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.object(proxy, "PRIOR", dataclasses.replace(proxy.PRIOR, **fields)))
        for name in constants.keys() - fields.keys():
            patches.enter_context(mock.patch.object(*_HOLDERS[name], constants[name]))
        yield
