"""The radiocarbon dates of a table."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigmacs.data.cores import Ages, Radiocarbon
from bigmacs.data.curve_names import is_marine
from bigmacs.data.curves import Curve
from bigmacs.data.sites import Site
from bigmacs.errors import InputError
from bigmacs.reading.columns import kinds
from bigmacs.reading.columns.curves import curve_column, read_curves, stated_curves
from bigmacs.reading.columns.depths import Depth, read_spread
from bigmacs.reading.columns.layout import Layout, candidates
from bigmacs.reading.columns.measurements import read_measurements
from bigmacs.reading.columns.reservoirs import read_reservoir
from bigmacs.reading.columns.species import habitat
from bigmacs.reading.columns.uncertainties import error_columns
from bigmacs.reading.columns.vocabulary import CALENDAR
from bigmacs.reading.formats.sheet import Column, Mask
from bigmacs.reading.headers import CALENDAR_WORDS, RADIOCARBON_WORDS, Role, activity_unit, role, says
from bigmacs.reading.options import listed, option

_DONE = r"corrected|subtracted|applied|removed|adjusted|(with|after|incl\w*) .*correction"
_NOT_DONE = r"not?|non|uncorrected|without|before"


@dataclass(frozen=True)
class Dates:
    """A table's radiocarbon dates, those of its rows that are calendar ages, its custom curve, and the rows of both."""

    radiocarbon: Radiocarbon
    ages: Ages
    curve: Curve | None
    rows: Mask


def _is_corrected(column: Column) -> bool:
    said = [part for part in re.split(r"[,;*]", column.description) if says(part, "reservoir|dr") and says(part, _DONE)]
    return role(column.header) is Role.CORRECTED or any(not says(part, _NOT_DONE) for part in said)


def _is_calibrated(column: Column) -> bool:
    return says(f"{column.description.partition('COMMENT:')[0]} {column.unit}", r"cal|(?<!not )calibrated")


def _is_radiocarbon(layout: Layout, column: Column) -> bool:
    """Whether a column called just "age" holds radiocarbon ages. Without errors, it is someone's age model."""
    if says(f"{column.header} {column.description} {column.unit}", f"{CALENDAR_WORDS}|model|median|mean|published"):
        return False
    about = f"{column.description} {column.unit}"
    told = says(about, RADIOCARBON_WORDS) or activity_unit(column.unit) or kinds.lists_radiocarbon(layout)
    named_so = says(layout.context, "14c|ams") and not says(layout.context, f"{CALENDAR_WORDS}|model")
    implied = layout.sheet.program or curve_column(layout) or layout.having(Role.CURVE, Role.DELTA_R) or named_so
    beside = says(column.header, "dated") and any(says(each.header, "activity") for each in layout.sheet.columns)
    errors = layout.named("error") or error_columns(layout, column, Role.RADIOCARBON)
    return bool(errors and (told or beside or (implied and not (layout.has_record() or layout.having(Role.KIND)))))


def radiocarbon_column(layout: Layout) -> Column | None:
    if layout.named("radiocarbon") or layout.declined("radiocarbon"):
        return layout.one("radiocarbon", [], "the radiocarbon age")
    found = layout.having(Role.RADIOCARBON) or [
        each for each in layout.having(Role.AGE) if _is_radiocarbon(layout, each)
    ]
    measured = [
        each
        for each in layout.numeric(layout.having(Role.ACTIVITY))
        if not layout.has_record() or error_columns(layout, each, Role.ACTIVITY)
    ]
    found = (
        layout.numeric(found) or measured or [each for each in found if each.filled.any() or not layout.sheet.program]
    )
    raw = [column for column in found if not _is_corrected(column)]
    if not raw and (
        corrected := [
            each for each in found + layout.having(Role.CORRECTED) if error_columns(layout, each, Role.RADIOCARBON)
        ]
    ):
        if not layout.options.curve:
            raise _corrected_twice(layout, corrected)
        raw = corrected
    uncalibrated = [column for column in raw if not _is_calibrated(column)]
    if raw and not uncalibrated:
        problem = f"these ages are described as calibrated (then use {option('calendar_age')}), and would be so twice"
        raise layout.refuse(f"{problem}; or they are raw after all", "radiocarbon", raw)
    return layout.one("radiocarbon", uncalibrated, "the radiocarbon age")


def _corrected_twice(layout: Layout, columns: list[Column], why: str = "") -> InputError:
    return InputError(
        f"{layout.sheet.source}: the ages in {candidates(columns)} look reservoir-corrected, and a marine curve would "
        f"count that twice.{why} Give the raw ages, or set {option('curve')} to IntCal20 or SHCal20. If they are raw "
        "after all, name their curve all the same."
    )


def read_dates(layout: Layout, column: Column, depth: Depth, among: Mask, site: Site) -> Dates:
    """The dates in the rows `among`."""
    found = read_measurements(layout, column, among)
    keep = marked_for_use(layout, layout.usable(found.keep, depth.column, depth.metres))
    stated = stated_curves(layout)
    if (calendar := keep & ((stated == CALENDAR) | found.calendar)).any():
        layout.info(f"{layout.rows(calendar)}: a calendar age, by its curve or unit; it is Gaussian and takes no ΔR.")
    calendar |= kinds.calendar_rows(layout, column, keep & ~calendar, stated != "")
    keep, materials = _of_material(layout, keep & ~calendar)
    if "benthic" in materials or habitat(column.header) == "benthic":
        layout.warn("some dates are on benthic material. Deep water is older than the surface, so check their ΔR.")
    if _is_corrected(column) and not layout.options.curve:
        raise _corrected_twice(layout, [column])
    curves, custom = read_curves(layout, keep, materials, site)
    if _is_corrected(column) and any(map(is_marine, curves[keep].tolist())):
        layout.warn(f"{column.header!r} looks reservoir-corrected. If it is, a marine curve counts that twice.")
    said = layout.sheet.sentences("reservoir", _DONE, but=f"{_NOT_DONE}|{CALENDAR_WORDS}")
    if said and any(map(is_marine, curves[keep].tolist())) and not layout.options.curve and not curve_column(layout):
        raise _corrected_twice(layout, [column], f" The file says {said[0][:80]!r}.")
    reservoir, reservoir_error, keep = read_reservoir(layout, keep, curves, found.unit, taken_off=_is_corrected(column))
    if not (rows := keep | calendar).any():
        layout.warn(f"no row has a usable date in {column.header!r}.")
    spread = read_spread(layout, depth, rows)
    at, age, error, offset, offset_error = (
        each[keep] for each in (depth.metres, found.age, found.error, reservoir, reservoir_error)
    )
    own: dict[str, Any] = {"origin": layout.origins(keep), "reported": found.reported[keep].tolist()}
    own |= {name: metres[keep[rows]] for name, metres in spread.items()}
    others: dict[str, Any] = {name: metres[calendar[rows]] for name, metres in spread.items()}
    return Dates(
        Radiocarbon(at, age, error, offset, offset_error, curves[keep].tolist(), **own),
        Ages(
            depth.metres[calendar],
            found.age[calendar],
            found.error[calendar],
            origin=layout.origins(calendar),
            **others,
        ),
        custom,
        rows,
    )


def marked_for_use(layout: Layout, keep: Mask) -> Mask:
    """Without the dates that a column such as "used" or "rejected" rules out, unless `where` speaks for it."""
    for column in layout.free():
        about = f"{column.header} {column.description.partition('COMMENT:')[2]}"
        marks = np.array([text.lower() for text in column.texts], dtype=str)
        yes, no = np.isin(marks, ("y", "yes", "true", "1", "x")), np.isin(marks, ("n", "no", "false", "0"))
        if role(column.header) is not Role.NONE or column in layout.by_where() or not (yes | no | ~column.filled).all():
            continue
        rejects = says(about, r"reject\w*|exclude\w*|omit\w*|outliers?|discard\w*|not used|ignored?")
        if rejects or says(about, r"used?|include\w*|accept\w*|keep"):
            layout.used.add(column)
            out = keep & (yes if rejects else no)
            layout.leave_out(out, f"{column.header!r} marks it as not to be used ({option('where')} overrules that)")
            keep = keep & ~out
    return keep


def _of_material(layout: Layout, keep: Mask) -> tuple[Mask, set[str]]:
    """The dates on the chosen material, and the kinds of material among them."""
    named = layout.labelled(kinds.MATERIAL_WORDS)
    for column in named + [each for each in layout.texts() if each not in named]:
        names = np.array([text.casefold() for text in column.texts], dtype=str)
        habitats = np.full(len(names), "", dtype="U12")
        habitats[keep] = [habitat(name) or "" for name in names[keep]]
        known = np.isin(habitats, ("benthic", "planktic", "terrestrial"))
        asked = [name.casefold().replace("planktonic", "planktic") for name in layout.options.material]
        if (known.any() or asked) if column in named else 2 * known.sum() > keep.sum():
            break
    else:
        if layout.options.material:
            layout.warn(f"no column gives the dated material, so {option('material')} has no effect.")
        return keep, set()
    layout.used.add(column)
    typed = [name.casefold() for name in layout.options.material]
    chosen = keep if not asked or "all" in asked else keep & (np.isin(habitats, asked) | np.isin(names, typed))
    if keep.any() and (not chosen.any() or (not asked and {"benthic", "planktic"} <= set(habitats))):
        found = listed(sorted(set(np.array(column.texts)[keep].tolist())))
        problem = (
            f"{column.header!r} lists {found}. Benthic and planktic dates have different reservoir ages; keep "
            "'planktic', 'benthic', a material by name, or 'all'"
        )
        raise layout.refuse(problem, "material")
    layout.leave_out(keep & ~chosen, "another material", column, expected=True)
    return chosen, set(habitats[chosen].tolist())
