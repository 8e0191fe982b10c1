"""The radiocarbon dates of a table."""

from dataclasses import dataclass

import numpy as np

from bigmacs.data.cores import Ages, Radiocarbon
from bigmacs.data.curves import Curve
from bigmacs.reading.columns.depths import Depth
from bigmacs.reading.columns.layout import Layout
from bigmacs.reading.columns.reservoirs import read_curves, read_reservoir
from bigmacs.reading.columns.species import habitat
from bigmacs.reading.columns.uncertainties import error_columns, read_errors
from bigmacs.reading.columns.vocabulary import CALENDAR
from bigmacs.reading.formats.sheet import Column, Mask
from bigmacs.reading.headers import CALENDAR_WORDS, RADIOCARBON_WORDS, Role, role, says
from bigmacs.reading.options import listed, option

_MATERIAL_WORDS = r"material|mat|species|taxon|taxa|forams?|foraminifera|sample type|dated"


@dataclass(frozen=True)
class Dates:
    """A table's radiocarbon dates, those of its rows that are calendar ages, and its custom curve."""

    radiocarbon: Radiocarbon
    ages: Ages
    curve: Curve | None


def _is_corrected(column: Column) -> bool:
    described = says(column.description, r"(?<!not )(reservoir corrected|corrected for (\w+ )?reservoir)")
    return role(column.header) is Role.CORRECTED or (described and not says(column.description, "not|uncorrected"))


def _is_calibrated(column: Column) -> bool:
    return says(f"{column.description.partition('COMMENT:')[0]} {column.unit}", r"cal|(?<!not )calibrated")


def _is_radiocarbon(layout: Layout, column: Column) -> bool:
    """Whether a column called just "age" holds radiocarbon ages. Without errors, it is someone's age model."""
    if says(f"{column.header} {column.description} {column.unit}", f"{CALENDAR_WORDS}|model|median|mean|published"):
        return False
    told = says(f"{column.description} {column.unit}", RADIOCARBON_WORDS)
    named_so = says(layout.context, "14c|ams") and not says(layout.context, f"{CALENDAR_WORDS}|model")
    implied = layout.convention() or layout.having(Role.CURVE, Role.DELTA_R) or named_so
    beside = says(column.header, "dated") and any(says(each.header, "activity") for each in layout.sheet.columns)
    errors = layout.named("error") or error_columns(layout, column, Role.RADIOCARBON)
    return bool(errors and (told or beside or (implied and not layout.having(Role.D18O, Role.KIND))))


def radiocarbon_column(layout: Layout) -> Column | None:
    if layout.named("radiocarbon") or layout.declined("radiocarbon"):
        return layout.one("radiocarbon", [], "the radiocarbon age")
    found = layout.having(Role.RADIOCARBON) or [
        each for each in layout.having(Role.AGE) if _is_radiocarbon(layout, each)
    ]
    found = layout.numeric(found) or found
    raw = [column for column in found if not _is_corrected(column)]
    if not raw and (
        corrected := [
            each for each in found + layout.having(Role.CORRECTED) if error_columns(layout, each, Role.RADIOCARBON)
        ]
    ):
        problem = "these ages look corrected for the reservoir effect, which a marine curve would count again"
        raise layout.refuse(problem, "radiocarbon", corrected)
    uncalibrated = [column for column in raw if not _is_calibrated(column)]
    if raw and not uncalibrated:
        raise layout.refuse("these ages are described as calibrated, and would be so twice", "radiocarbon", raw)
    return layout.one("radiocarbon", uncalibrated, "the radiocarbon age")


def read_dates(layout: Layout, column: Column, depth: Depth) -> Dates:
    unit, why = layout.age_unit(column, radiocarbon=True)
    layout.info(f"radiocarbon ages are {column.header!r}, in {unit}{why}.")
    age = layout.kyr(column, unit)
    errors = read_errors(layout, "error", error_columns(layout, column, Role.RADIOCARBON), unit)
    if errors is None:
        others = [each for each in layout.numeric() if each not in layout.used]
        problem = f"no column gives the errors of {column.header!r} (to read no dates, set `radiocarbon` to none)"
        raise layout.refuse(problem, "error", others)
    error, error_column = errors
    keep = layout.usable(layout.every_row(), column, age, gaps_expected=bool(layout.having(Role.D18O)))
    keep = layout.usable(layout.usable(keep, depth.column, depth.metres), error_column, error)
    layout.leave_out(keep & (error < 0), "an error cannot be negative", error_column)
    keep, materials = _of_material(layout, _marked_for_use(layout, keep & (error >= 0)))
    if _is_corrected(column) and not layout.options.curve:
        problem = f"{column.header!r} looks reservoir-corrected, so it may need IntCal20 or SHCal20, not Marine20"
        raise layout.refuse(problem, "curve")
    if "benthic" in materials or habitat(column.header) == "benthic":
        layout.warn("some dates are on benthic material. Deep water is older than the surface, so check their ΔR.")
    curves, custom = read_curves(layout, keep, materials)
    calendar, keep = keep & (curves == CALENDAR), keep & (curves != CALENDAR)
    _require_one_method(layout, keep)
    reservoir, reservoir_error, keep = read_reservoir(layout, keep, curves, unit)
    if not (keep | calendar).any():
        layout.warn(f"no row has a usable date in {column.header!r}.")
    columns = (depth.metres, age, error, reservoir, reservoir_error)
    at, value, sigma, offset, offset_error = (each[keep] for each in columns)
    return Dates(
        Radiocarbon(at, value, sigma, offset, offset_error, curves[keep].tolist(), origin=layout.origins(keep)),
        Ages(depth.metres[calendar], age[calendar], error[calendar], origin=layout.origins(calendar)),
        custom,
    )


def _marked_for_use(layout: Layout, keep: Mask) -> Mask:
    """Without the dates that a column such as "used" or "rejected" rules out, unless `where` speaks for it."""
    for column in layout.free():
        about = f"{column.header} {column.description.partition('COMMENT:')[2]}"
        marks = np.array([text.lower() for text in column.texts], dtype=str)
        yes, no = np.isin(marks, ("y", "yes", "true", "1", "x")), np.isin(marks, ("n", "no", "false", "0"))
        if role(column.header) is not Role.NONE or column in layout.used or not (yes | no | ~column.filled).all():
            continue
        rejects = says(about, r"reject\w*|exclude\w*|omit\w*|outliers?|discard\w*|not used|ignored?")
        if rejects or says(about, r"used?|include\w*|accept\w*|keep"):
            layout.used.add(column)
            out = keep & (yes if rejects else no)
            layout.leave_out(out, f"{column.header!r} marks it as not to be used ({option('where')} overrules that)")
            keep = keep & ~out
    return keep


def _require_one_method(layout: Layout, keep: Mask) -> None:
    """A table of age control may list tie points and tephras in the same column as its radiocarbon dates."""
    for column in layout.labelled("method|type|control|dating"):
        methods = sorted(set(np.array(column.texts)[keep & column.filled].tolist()))
        other = rf"{CALENDAR_WORDS}|d18o|tun\w+|align\w*|correl\w+|u th|210 ?pb|pb ?210|osl|mis|core ?top|\w*magnet\w*"
        if any(says(method, other) and not says(method, RADIOCARBON_WORDS) for method in methods):
            problem = f"not every row is a radiocarbon date: {column.header!r} lists {listed(methods)}"
            raise layout.refuse(problem, "where")


def _of_material(layout: Layout, keep: Mask) -> tuple[Mask, set[str]]:
    """The dates on the chosen material, and the kinds of material among them."""
    named = layout.labelled(_MATERIAL_WORDS)
    for column in named + [each for each in layout.texts() if each not in named]:
        names = np.array([text.casefold() for text in column.texts], dtype=str)
        kinds = np.full(len(names), "", dtype="U12")
        kinds[keep] = [habitat(name) or "" for name in names[keep]]
        known = np.isin(kinds, ("benthic", "planktic", "terrestrial"))
        asked = [name.casefold().replace("planktonic", "planktic") for name in layout.options.material]
        if (known.any() or asked) if column in named else 2 * known.sum() > keep.sum():
            break
    else:
        if layout.options.material:
            layout.warn(f"no column gives the dated material, so {option('material')} has no effect.")
        return keep, set()
    layout.used.add(column)
    typed = [name.casefold() for name in layout.options.material]
    chosen = keep if not asked or "all" in asked else keep & (np.isin(kinds, asked) | np.isin(names, typed))
    if keep.any() and (not chosen.any() or (not asked and {"benthic", "planktic"} <= set(kinds))):
        found = listed(sorted(set(np.array(column.texts)[keep].tolist())))
        problem = (
            f"{column.header!r} lists {found}. Benthic and planktic dates have different reservoir ages; keep "
            "'planktic', 'benthic', a material by name, or 'all'"
        )
        raise layout.refuse(problem, "material")
    layout.leave_out(keep & ~chosen, "another material", column, expected=True)
    return chosen, set(kinds[chosen].tolist())
