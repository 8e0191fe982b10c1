"""What a reviewer would ask of the ΔR of a core's marine dates."""

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.checks.findings import Findings, Mask, most, rows
from bigmacs.data.calibration import rough_ages
from bigmacs.data.cores import Core
from bigmacs.data.curve_names import is_marine

# The reservoir ages (kyr) that older papers take off whole: the traditional 400 years, and its regional variants.
_WHOLE_RESERVOIR = (0.35, 0.5)
# Heaton et al. (2023) advise against Marine20 as it stands outside about 40°S to 40°N, before the Holocene (ka).
_POLAR, _HOLOCENE = 40.0, 11.5


def looks_whole(reservoir: ArrayLike) -> Mask:
    return np.greater_equal(reservoir, _WHOLE_RESERVOIR[0]) & np.less_equal(reservoir, _WHOLE_RESERVOIR[1])


def whole_reservoir(reservoir: float, curve: str) -> str:
    """What to say of such a ΔR (kyr) on a marine curve."""
    return (
        f"a ΔR of {1000 * reservoir:.0f} years looks like a whole reservoir age, which {curve} already holds, so the "
        "ages may be centuries too young. If it is one, take it off on an atmospheric curve: keep it as ΔR, and set "
        "`curve` (--curve) to IntCal20. Or give the site's ΔR for the marine curve in its place."
    )


def note_doubts(core: Core, findings: Findings) -> None:
    dates = core.radiocarbon
    marine = np.array([is_marine(name) for name in dates.curve.tolist()], dtype=bool)
    whole = marine & looks_whole(dates.reservoir)
    if most(whole[marine]):
        doubt = whole_reservoir(float(np.median(dates.reservoir[whole])), dates.curve[whole][0])
        findings.warn(f"{rows(dates.origin[whole])}: {doubt}")
    latitude = core.site.latitude or 0
    if abs(latitude) > _POLAR and (glacial := marine & (rough_ages(core)[0] > _HOLOCENE)).any():
        findings.warn(
            f"{rows(dates.origin[glacial])}: {dates.curve[glacial][0]} is not made for polar sites in glacial "
            f"times, and this one is at latitude {abs(latitude):g}°{'N' if latitude > 0 else 'S'}, beyond "
            f"{_POLAR:g}°. Before {_HOLOCENE:g} ka, sea ice may have raised the reservoir age by up to about 1,000 "
            "years. Give these dates a larger ΔR and a wider error, as Heaton et al. (2023, Radiocarbon 65) do."
        )
