"""The published targets (dated records to align proxies to), each downloaded on first use and parsed once."""

import functools
import re
import zipfile
from collections.abc import Callable

import numpy as np

from bigmacs.data.downloads import fetch
from bigmacs.data.stacks import Stack
from bigmacs.data.targets import DatedRecord

_NGRIP = "tesselle/folio/e967a2ab4637e6f2a980cab67bb5fd04c7263c2a/data-raw/ngrip2010.txt"
_EDC_VALUES = "mcrucifix/pleistocene/c2eb7f179221de66fc479a7bb1f893b2aa43b495/orig/EPICA/edc3deuttemp2007.txt"
_EDC_AGES = "parrenin/paleochrono/605bc458f3eaa0d0fdffdb43c3f8ef220b1dbec8/AICC2023-tuning/EDC/output-AICC2023.txt"
_SPELEOTHEMS = (
    "LinkedEarth/paleoHackathon/3e51355488e7eca7117970e6f12cedc8eff19a18/data/Orbital_records/Sanbao.Cheng.2016.lpd"
)
# NGRIP's file counts from AD 2000, and dates the bottom of each 20 years (yr).
_NGRIP_OFFSET = 50 + 10
# EDC was sampled in bags of this length (m), which its file lists by their tops.
_BAG = 0.55
# AICC2023 is tied to GICC05 up to the first age (ka). By the second, its own error has grown to its first peak.
_TIED_TO_GICC05 = (60, 85)


@functools.cache
def _ngrip() -> DatedRecord:
    b2k, value, counting_error = np.loadtxt(fetch(_NGRIP), comments="%", usecols=(0, 2, 3), encoding="latin-1").T
    return DatedRecord(
        "NGRIP",
        (b2k - _NGRIP_OFFSET) / 1000,
        value,
        counting_error / 2 / 1000,
        error_kind="counted",
        label="Ice δ¹⁸O (‰)",
        citation="NGRIP members 2004. Nature 431, 147. Svensson et al. 2008. Clim. Past 4, 47. "
        "Wolff et al. 2010. Quat. Sci. Rev. 29, 2828.",
        remark="Its time scale is GICC05, counted to 60 ka and modelled beyond (GICC05modelext), and moved from b2k to "
        "BP. Its 1σ age error is half the maximum counting error.",
    )


@functools.cache
def _edc() -> DatedRecord:
    lines = fetch(_EDC_VALUES).read_text(encoding="latin-1").splitlines()
    header = next(index for index, line in enumerate(lines) if line.split()[:1] == ["Bag"])
    bags = [cells for line in lines[header + 1 :] if len(cells := line.split()) > 3]
    top, value = np.array([(top, value) for _, top, _, value, *_ in bags if value != "NA"], dtype=float).T
    depth, *scale = np.loadtxt(fetch(_EDC_AGES), usecols=(0, 1, 2), encoding="latin-1").T
    age, stated = (np.interp(top + _BAG / 2, depth, years) / 1000 for years in scale)
    counted, (tied, free) = _ngrip(), _TIED_TO_GICC05
    assert counted.age_error is not None
    inherited = np.interp(age.clip(max=tied), counted.age, counted.age_error) * np.interp(age, (tied, free), (1, 0))
    return DatedRecord(
        "EDC",
        age,
        value,
        np.hypot(stated, inherited),
        error_kind="smooth",
        label="Ice δD (‰)",
        citation="Jouzel et al. 2007. Science 317, 793. Bouchet et al. 2023. Clim. Past 19, 2257.",
        remark=f"Its time scale is AICC2023. Up to {tied} ka that scale's stated error is only relative to GICC05, so "
        f"GICC05's own is added in quadrature, and fades out by {free} ka.",
    )


@functools.cache
def _speleothems() -> DatedRecord:
    with zipfile.ZipFile(fetch(_SPELEOTHEMS)) as archive:
        table = archive.read("bag/data/Sanbao.Cheng.2016.paleo0measurement0.csv").decode()
    years, value = np.loadtxt(table.splitlines(), delimiter=",").T
    return DatedRecord(
        "China speleothems",
        years / 1000,
        value,
        label="Speleothem δ¹⁸O (‰)",
        citation="Cheng et al. 2016. Nature 534, 640.",
        remark="It is a composite of caves dated by U-Th. Its file states no age error, and rounds ages beyond 100 ka "
        "to 0.1 kyr.",
    )


# Each target's spellings, in lower case and without spaces, hyphens or underscores.
_TARGETS = {
    r"n(orth)?grip": _ngrip,
    r"edc|(epica)?domec": _edc,
    r"(china|chinese)?speleothems?|(china|chinese)caves?|sanbao|cheng(etal\.?)?2016": _speleothems,
}
TARGET_NAMES = ("NGRIP", "EDC", "China speleothems")


def _loader(name: str) -> Callable[[], DatedRecord] | None:
    plain = re.sub(r"[\s_-]", "", name.lower())
    return next((load for spellings, load in _TARGETS.items() if re.fullmatch(spellings, plain)), None)


def is_published(name: object) -> bool:
    """Whether this is the name of a published target or stack. A path never is."""
    return isinstance(name, str) and (_loader(name) is not None or Stack.is_published(name))


def published(name: str) -> DatedRecord:
    """Load the published target with this name, or the mean of the published stack with it, as a dated record."""
    load = _loader(name)
    return load() if load else Stack.named(name).as_target()
