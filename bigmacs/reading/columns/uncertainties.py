"""Which column holds the errors of which, and those errors as 1σ."""

import re
from collections.abc import Sequence

import numpy as np

from bigmacs.data.cores import Floats
from bigmacs.errors import InputError
from bigmacs.reading.columns.layout import Layout, stated_age_unit
from bigmacs.reading.formats.sheet import Column
from bigmacs.reading.headers import ERROR_WORDS, Role, is_error, role, says, words

_AGES = (Role.RADIOCARBON, Role.CORRECTED, Role.CALENDAR, Role.AGE)
_MEASURED = (*_AGES, Role.DELTA_R, Role.RESERVOIR, Role.D18O, Role.CHEMISTRY, Role.HIATUS)
_FILLER = re.compile(
    rf"\b({ERROR_WORDS}|e|\d+|percent|age|date|dated|lab|laboratory|analytical|measurement|standard|in|of|to|ci"
    r"|plus|minus|up|upper|lo|low|lower|down|older|younger|pos|neg|a|y|ka|ky|kyrs?|yrs?|years?|bp|ma|myr)\b"
)
_OLDER = r"plus|pos|up|upper|older"
_YOUNGER = r"minus|neg|lo|low|lower|down|younger"


def _is_bare(column: Column) -> bool:
    """Whether a header such as "± 1σ" or "age error" leaves open whose errors these are."""
    return not _FILLER.sub("", words(column.header)).strip()


def _neighbour(layout: Layout, error: Column) -> Column | None:
    """The measurement to the left of a bare column of errors."""
    left = [each for each in layout.sheet.columns[: layout.sheet.columns.index(error)] if each.header]
    value = next((each for each in reversed(left) if not is_error(each.header)), None)
    roles = _AGES if says(error.header, "age|date") else _MEASURED
    if value is None or (value in layout.free() and role(value.header) not in roles):
        return None
    return None if value in layout.named("depth") else value


def error_columns(layout: Layout, values: Column, quantity: Role) -> list[Column]:
    """The columns that could hold the errors of `values`, which is a `quantity`."""
    errors = [column for column in layout.free() if is_error(column.header) and column not in layout.used]
    errors = [column for column in errors if column.filled.any()] or errors
    labelled = [column for column in errors if not _is_bare(column)]
    own = role(values.header) if role(values.header) not in (Role.AGE, Role.NONE) else quantity
    bare = {column: _neighbour(layout, column) for column in errors if _is_bare(column)}
    rivals = layout.having(own) if own is Role.RADIOCARBON else []
    found = [
        column
        for column in labelled
        if role(column.header) is own
        and (_neighbour(layout, column) is values or _neighbour(layout, column) not in rivals)
    ]
    if found := found or [column for column, neighbour in bare.items() if neighbour is values]:
        return [column for column in found if not says(column.header, "original|orig")] or found
    # Away from its values, a bare error can be theirs only if they are the table's one age.
    served = {role(column.header) for column in labelled}
    if quantity is Role.DELTA_R or any(each is not values for each in layout.having(*_AGES)):
        return []
    return [column for column, neighbour in bare.items() if neighbour is None or role(neighbour.header) in served]


def read_errors(
    layout: Layout, key: str, found: Sequence[Column], unit: str, *, sigma: bool = True
) -> tuple[Floats, Column] | None:
    """Errors in kyr, and their column. Unless `sigma` is false, 2σ and 95% errors are brought to 1σ."""
    if not layout.named(key) and not layout.declined(key) and _is_pair(found):
        sides = np.abs([_one_sigma(layout, column, unit, sigma) for column in found])
        layout.info(f"the error is the mean of {found[0].header!r} and {found[1].header!r}, or the one that is given.")
        return np.where(np.isnan(sides).any(axis=0), np.fmax(*sides), sides.mean(axis=0)), found[0]
    column = layout.one(key, [each for each in found if _width(each) == 1] or found, "the error")
    return None if column is None else (_one_sigma(layout, column, unit, sigma), column)


def _is_pair(columns: Sequence[Column]) -> bool:
    def side(column: Column) -> int:
        signs = re.sub(r"\+/?-|\w-\w", "", column.header)
        return ("+" in signs or says(column.header, _OLDER)) - ("-" in signs or says(column.header, _YOUNGER))

    return sorted(map(side, columns)) == [-1, 1]


def _width(column: Column) -> float:
    """How many σ an error is."""
    text = f"{column.header} {column.description}"
    if says(text, r"2 (sigma|std|stdev|standard)|two (sigma|standard)"):
        return 2
    return 1.96 if says(text, r"95( \d)? (percent|ci)|ci ?95") else 1


def _one_sigma(layout: Layout, column: Column, unit: str, sigma: bool) -> Floats:
    if says(column.header, r"(?<!\d )percent"):
        raise InputError(f"{layout.sheet.source}: {column.header!r} must be in years or kyr, not in percent.")
    width = _width(column) if sigma else 1
    halved = f", and divided by {width:g} to give 1σ" if width != 1 else ""
    layout.info(f"errors are from {column.header!r}, in {stated_age_unit(column) or unit}{halved}.")
    return layout.kyr(column, unit) / width
