"""Whether radiocarbon dates can be calibrated."""

import numpy as np

from bigmacs.checks.findings import Findings, rows
from bigmacs.data.cores import Core, Floats, Radiocarbon

# A date within this many σ of a curve's young end is an ordinary measurement of a young sample.
_REACH = 2


def usable(core: Core, findings: Findings) -> Radiocarbon:
    """The dates that lie on their curves. Any other would be calibrated to the curve's end, whatever its age."""
    dates = core.radiocarbon
    keep = np.ones(len(dates), dtype=bool)
    for index in range(len(dates)):
        curve = core.curve(str(dates.curve[index]))
        age = dates.age[index] - dates.reservoir[index]
        error = np.hypot(dates.error[index], dates.reservoir_error[index])
        young, old = curve.mean.argmin(), curve.mean.argmax()
        start, end = (f"{curve.name} ({1000 * curve.mean[i]:,.0f} 14C years)" for i in (young, old))
        if dates.age[index] < 0:
            keep[index], problem = False, "is post-bomb"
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
        date = f"{1000 * dates.age[index]:,.0f} ± {1000 * dates.error[index]:,.0f} 14C years"
        outcome = "" if keep[index] else ". It cannot be calibrated, and is set aside"
        findings.warn(f"{dates.origin[index]}: the date of {date} {problem}{outcome}.")
    if (exact := keep & (dates.error == 0)).any():
        findings.warn(f"{rows(dates.origin[exact])}: the error is 0, so only those of the curve and of ΔR count.")
    return dates[keep]


def rough_ages(core: Core) -> tuple[Floats, Floats]:
    """The calendar age and σ of each date, good to a few centuries: enough to tell units and gross reversals."""
    dates = core.radiocarbon
    age, error = np.zeros((2, len(dates)))
    for name in np.unique(dates.curve).tolist():
        curve, these = core.curve(name), dates.curve == name
        rising = np.maximum.accumulate(curve.mean)
        age[these] = np.interp((dates.age - dates.reservoir)[these], rising, curve.age)
        error[these] = np.interp(age[these], curve.age, curve.sigma)
    return age, np.sqrt(error**2 + dates.error**2 + dates.reservoir_error**2)
