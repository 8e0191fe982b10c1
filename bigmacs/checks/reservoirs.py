"""What a reviewer would ask of the ΔR of a core's marine dates."""

import numpy as np

from bigmacs.checks.findings import Findings, most, rows
from bigmacs.data.calibration import rough_ages
from bigmacs.data.cores import Core
from bigmacs.data.curve_names import is_marine

# The reservoir ages (kyr) that older papers take off whole: the traditional 400 years, and its regional variants.
_WHOLE_RESERVOIR = (0.35, 0.5)
# Heaton et al. (2023) advise against Marine20 as it stands outside about 40°S to 40°N, before the Holocene (ka).
_POLAR, _HOLOCENE = 40.0, 11.5


def note_doubts(core: Core, findings: Findings) -> None:
    dates = core.radiocarbon
    marine = np.array([is_marine(name) for name in dates.curve.tolist()], dtype=bool)
    whole = marine & (dates.reservoir >= _WHOLE_RESERVOIR[0]) & (dates.reservoir <= _WHOLE_RESERVOIR[1])
    if most(whole[marine]):
        findings.warn(
            f"{rows(dates.origin[whole])}: a ΔR of {1000 * np.median(dates.reservoir[whole]):.0f} years looks like a "
            f"whole reservoir age, which {dates.curve[whole][0]} already holds, so the ages may be centuries too "
            "young. If it is one, take it off on an atmospheric curve: keep it as ΔR, and set `curve` (--curve) to "
            "IntCal20. Or give the site's ΔR for the marine curve in its place."
        )
    latitude = core.site.latitude or 0
    if abs(latitude) > _POLAR and (glacial := marine & (rough_ages(core)[0] > _HOLOCENE)).any():
        findings.warn(
            f"{rows(dates.origin[glacial])}: {dates.curve[glacial][0]} is not made for polar sites in glacial "
            f"times, and this one is at latitude {abs(latitude):g}°{'N' if latitude > 0 else 'S'}, beyond "
            f"{_POLAR:g}°. Before {_HOLOCENE:g} ka, sea ice may have raised the reservoir age by up to 1,000 years "
            "or more. Give these dates a larger ΔR and a wider error, as Heaton et al. (2023, Radiocarbon 65) do."
        )
