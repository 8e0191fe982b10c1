"""Whether radiocarbon dates can be calibrated."""

import numpy as np

from bigmacs.checks.findings import Findings, rows
from bigmacs.data import activity
from bigmacs.data.cores import Core, Radiocarbon
from bigmacs.data.curve_names import ZONES, is_atmospheric

# A date within this many σ of a curve's young end is an ordinary measurement of a young sample.
_REACH = 2
_NAME_A_ZONE = (
    f" To use it, name the site's zone ({', '.join(ZONES)}) with `post_bomb` (--post-bomb), or as the date's curve."
)
_NO_MARINE_ZONE = (
    " This curve has no post-bomb part. If the sample is marine, give it as a calendar age after 1955. If it is from "
    f"land, give its zone ({', '.join(ZONES)}) as its curve, or with `post_bomb` (--post-bomb) and IntCal20 or SHCal20."
)


def usable(core: Core, findings: Findings) -> Radiocarbon:
    """The dates that lie on their curves. Any other would be calibrated to the curve's end, whatever its age."""
    dates = core.radiocarbon
    keep = np.ones(len(dates), dtype=bool)
    ages, errors = dates.age - dates.offset, np.hypot(dates.error, dates.offset_error)
    for index in range(len(dates)):
        curve, age, error, advice = core.curve(str(dates.curve[index])), ages[index], errors[index], ""
        young, old = curve.mean.argmin(), curve.mean.argmax()
        start, end = (f"{curve.name} ({1000 * curve.mean[i]:,.0f} 14C years)" for i in (young, old))
        if dates.age[index] < 0 <= curve.mean[young]:
            keep[index], problem = False, "is post-bomb"
            advice = _NAME_A_ZONE if is_atmospheric(curve.name) else _NO_MARINE_ZONE
        elif age < curve.mean[young] - _REACH * np.hypot(error, curve.sigma[young]):
            keep[index], problem = False, f"is, after ΔR, younger than the start of {start}"
        elif age > curve.mean[old]:
            keep[index], problem = False, f"is, after ΔR, older than the end of {end}"
        elif age < curve.mean[young]:
            problem = f"is younger than the start of {start}, but within its errors. It is kept, as near modern"
        elif age + _REACH * error > curve.mean[old]:
            problem = f"is within its errors of the end of {end}. It is kept, but the sample may be older"
        else:
            continue
        outcome = "" if keep[index] else ". It cannot be calibrated, and is set aside"
        findings.warn(f"{dates.origin[index]}: the date of {as_reported(dates, index)} {problem}{outcome}.{advice}")
    if (exact := keep & (dates.error == 0)).any():
        findings.warn(f"{rows(dates.origin[exact])}: the error is 0, so only those of the curve and of ΔR count.")
    return dates[keep]


def as_reported(dates: Radiocarbon, row: int) -> str:
    """A date as its laboratory gave it."""
    if (unit := str(dates.reported[row])) == "age":
        return f"{1000 * dates.age[row]:,.0f} ± {1000 * dates.error[row]:,.0f} 14C years"
    value, error = activity.from_age(dates.age[row], dates.error[row], unit)
    return f"{value:.6g} ± {error:.4g} {unit}"
