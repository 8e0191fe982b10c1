"""The calibration curve and the reservoir offset (ΔR) of each radiocarbon date."""

from pathlib import Path

import numpy as np

from bigmacs.data.cores import Floats, Words
from bigmacs.data.curve_names import CURVE_NAMES
from bigmacs.data.curves import Curve
from bigmacs.errors import InputError
from bigmacs.reading.columns.layout import Layout, stated_age_unit
from bigmacs.reading.columns.stacks_and_curves import curve_with_notes
from bigmacs.reading.columns.uncertainties import error_columns, read_errors
from bigmacs.reading.columns.vocabulary import CALENDAR, curve_named
from bigmacs.reading.formats.sheet import Column, Mask
from bigmacs.reading.headers import Role, is_error, role
from bigmacs.reading.options import listed, option


def _given_curve(layout: Layout) -> tuple[str | None, Curve | None]:
    given = layout.options.curve
    if given is None or curve_named(given) in CURVE_NAMES:
        return given and curve_named(given), None
    if not Path(given).is_file():
        raise InputError(
            f"There is no calibration curve {given!r}. Choose from {', '.join(CURVE_NAMES)}, or give a file."
        )
    curve, notes = curve_with_notes(Path(given), layout.options)
    layout.notes += notes
    return "custom", curve


def read_curves(layout: Layout, keep: Mask, materials: set[str]) -> tuple[Words, Curve | None]:
    """Each row's curve, or `calendar`; and the custom curve, if one is given."""
    given, custom = _given_curve(layout)
    columns = [column for column in layout.having(Role.CURVE) if column.filled.any()]
    if len(columns) > 1:
        raise InputError(
            f"{layout.sheet.source}: {listed(each.header for each in columns)} both give a curve. Remove one."
        )
    if columns:
        return _from_column(layout, columns[0], keep, given), custom
    if given and keep.any():
        layout.info(f"the curve is {custom.name if custom else given}, as given.")
    return np.full(len(keep), given or _default_curve(layout, materials, keep.any()), dtype="U12"), custom


def _default_curve(layout: Layout, materials: set[str], say: bool | np.bool_) -> str:
    if "terrestrial" in materials and len(materials) > 1:
        raise layout.refuse(
            "dates on land plants and on marine material need a column `curve`, or keep one kind", "material"
        )
    if "terrestrial" in materials:
        curve, why = "IntCal20", "the material is terrestrial. South of the equator it needs SHCal20"
    elif layout.convention() == "Bacon":
        curve, why = "IntCal20", "that is Bacon's default without a `cc` column. Marine samples need Marine20"
    else:
        curve, why = "Marine20", "the file names none, and the core is taken to be marine"
    if say:
        (layout.info if curve == "Marine20" else layout.warn)(
            f"the curve is {curve}: {why}. To change it, give {option('curve')}."
        )
    return curve


def _from_column(layout: Layout, column: Column, keep: Mask, given: str | None) -> Words:
    layout.used.add(column)
    curves = np.array([curve_named(text) or "" for text in column.texts], dtype="U12")
    stated = set(curves[keep].tolist()) - {"", CALENDAR}
    if given == "custom" and "custom" in stated:
        given = None
    elif "custom" in stated and not given:
        raise layout.refuse(f"{column.header!r} asks for a custom curve, which needs its file", "curve")
    if given and len(stated) > 1:
        raise InputError(f"{layout.sheet.source}: {column.header!r} gives several curves, so drop {option('curve')}.")
    if given:
        curves[(curves != CALENDAR) & ((curves != "") | ~column.filled | (not stated))] = given
        (layout.warn if stated - {given} else layout.info)(
            f"the curve is {given}, as given, whatever {column.header!r} says."
        )
    if (unknown := keep & (curves == "")).any():
        raise InputError(
            f"{layout.sheet.source}, {layout.rows(unknown, column)}: {column.header!r} must be 0 (a calendar age), "
            f"1 (IntCal20), 2 (Marine20), 3 (SHCal20) or a curve's name; or give {option('curve')}."
        )
    if stated and not given:
        layout.info(f"the curve is {' and '.join(sorted(stated))}, from {column.header!r}.")
    if (calendar := keep & (curves == CALENDAR)).any():
        layout.info(f"{layout.rows(calendar)}: a calendar age, says {column.header!r}; it is Gaussian and takes no ΔR.")
    return curves


def read_reservoir(layout: Layout, keep: Mask, curves: Words, unit: str) -> tuple[Floats, Floats, Mask]:
    """ΔR and its error in kyr, and the rows of `keep` for which they are numbers."""
    options = layout.options
    marine = np.char.startswith(curves, "Marine")
    # One ΔR for the table is the sea's: where there are marine dates, the others take none.
    applies = marine if (marine & keep).any() else layout.every_row()
    found = layout.having(Role.DELTA_R)
    column = layout.one("delta_r", found, "ΔR") if options.delta_r_years is None else None
    reservoir, error = np.zeros((2, len(keep)))
    if options.delta_r_years is not None:
        reservoir[applies] = options.delta_r_years / 1000
        layout.info(f"ΔR is {options.delta_r_years:g} years, as given{', in place of the column' if found else ''}.")
    elif column and column.filled.any():
        unit = stated_age_unit(column) or unit
        layout.info(f"ΔR is {column.header!r}, in {unit}.")
        reservoir, keep = _blank_as_zero(layout, column, layout.kyr(column, unit), keep, marine)
    elif keep.any():
        _say_no_reservoir(layout, bool((marine & keep).any()))
    labelled = [each for each in layout.free() if role(each.header) is Role.DELTA_R and is_error(each.header)]
    candidates = error_columns(layout, column, Role.DELTA_R) if column else labelled
    if options.delta_r_error_years is not None:
        error[applies] = options.delta_r_error_years / 1000
        layout.info(f"the error of ΔR is {options.delta_r_error_years:g} years, as given.")
    elif errors := read_errors(layout, "delta_r_error", candidates, unit):
        error, keep = _blank_as_zero(layout, errors[1], errors[0], keep, marine)
        layout.leave_out(keep & (error < 0), "an error cannot be negative", errors[1])
    elif reservoir[keep].any():
        layout.warn(f"ΔR has no error, so the ages may be too sure. Give {option('delta_r_error_years')}.")
    return reservoir, error, keep & (error >= 0)


def _blank_as_zero(layout: Layout, column: Column, values: Floats, keep: Mask, marine: Mask) -> tuple[Floats, Mask]:
    if (blank := keep & marine & ~column.filled).any():
        layout.warn(f"{layout.rows(blank)}: no value in {column.header!r}, so it is taken as 0.")
    values = np.where(column.filled, values, 0)
    return values, layout.usable(keep, column, values)


def _say_no_reservoir(layout: Layout, marine: bool) -> None:
    whole = [column for column in layout.having(Role.RESERVOIR) if column.filled.any()]
    if whole and not layout.declined("delta_r"):
        raise InputError(
            f"{layout.sheet.source}: {listed(column.header for column in whole)} may be the whole reservoir age, which "
            f"is not ΔR. For Marine20, give ΔR with {option('delta_r_years')}, or name the column with "
            f"{option('delta_r')} if it is ΔR. To subtract a whole reservoir age, do the same and set "
            f"{option('curve')} to IntCal20 or SHCal20."
        )
    if marine and not layout.declined("delta_r"):
        layout.warn(f"no ΔR is given, so it is 0. Give {option('delta_r_years')} and {option('delta_r_error_years')}.")
