"""The words and codes that files use for calibration curves and for kinds of age."""

import re

from bigmacs.data.curve_names import CURVE_NAMES

CALENDAR = "calendar"
CURVE_CODES = {"0": CALENDAR, "1": "IntCal20", "2": "Marine20", "3": "SHCal20", "4": "custom"}
_CURVES = {name.lower(): name for name in CURVE_NAMES} | {
    "marine": "Marine20",
    "intcal": "IntCal20",
    "shcal": "SHCal20",
    "custom": "custom",
    "calendar": CALENDAR,
}
_KINDS = {
    "gaussian": "gaussian",
    "normal": "gaussian",
    "uniform": "uniform",
    "olderthan": "older_than",
    "youngerthan": "younger_than",
}


def _key(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower()) if re.search("[a-zA-Z]{2}", text) else code(text)


def code(text: str) -> str:
    """A whole number without the decimals that a program may have written after it."""
    try:
        return f"{float(text.replace(',', '.')):g}"
    except ValueError:
        return text


def curve_named(text: str) -> str | None:
    """The curve that a cell names, in words or by the number that Bacon and the MATLAB program share."""
    return (CURVE_CODES | _CURVES).get(_key(text))


def kind_named(text: str) -> str | None:
    return _KINDS.get(_key(text))
