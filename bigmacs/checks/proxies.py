"""Whether a core's proxies can be aligned to their targets."""

import numpy as np

from bigmacs.checks.findings import Findings, rows
from bigmacs.data.cores import Core, ProxyTable

_FEWEST_DEPTHS = 8
# What archives write for a missing value. One counts as such if it lies this many of the others' ranges from them.
_MARKS, _APART = (-9999.0, -999.99, -999.9, -999.0, -99.99, -99.9, -99.0, 999.0, 9999.0), 2.0
# Few targets are coarser than this (kyr), and most whose years were taken for kyr are.
_COARSE = 5.0


def usable(proxy: ProxyTable, findings: Findings) -> ProxyTable:
    """A proxy without the marks of missing values."""
    marked = np.isin(proxy.value, _MARKS)
    if len(others := proxy.value[~marked]):
        reach = _APART * np.ptp(others)
        marked &= (proxy.value < others.min() - reach) | (proxy.value > others.max() + reach)
    if marked.any():
        mark = proxy.value[marked][0]
        findings.warn(f"{rows(proxy.origin[marked])}: {mark:g} is taken to mark a missing {proxy.name}, and left out.")
    proxy = proxy[~marked]
    if (count := len(np.unique(proxy.depth))) < _FEWEST_DEPTHS or not np.ptp(np.quantile(proxy.value, [0.01, 0.99])):
        where = f" ({rows(proxy.origin[:1])})" if count else ""
        raise findings.refusal(
            f"its {proxy.name}{where} has {count} depths in use. It needs {_FEWEST_DEPTHS} or more, with values that "
            "differ. Leave it out."
        )
    return proxy


def check_targets(core: Core, findings: Findings) -> None:
    """A target whose ages lie far apart may be in years."""
    ages = np.r_[core.radiocarbon.age, core.ages.age]
    for proxy in core.aligned:
        assert proxy.target is not None
        if (step := float(np.median(np.diff(proxy.target.age)))) >= _COARSE:
            doubt = f"Target {proxy.target.name} has {step:g} kyr between its ages. Are years given as kyr?"
            if len(ages) and proxy.target.age[-1] > 50 * ages.max():
                raise findings.refusal(f"{doubt} It reaches {proxy.target.age[-1]:g} ka, and the dates {ages.max():g}.")
            findings.warn(doubt)
