"""A table with named columns to the cores in it."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from bigmacs.data.cores import Ages, Core
from bigmacs.errors import InputError, Note
from bigmacs.reading.columns import boundaries, events
from bigmacs.reading.columns.dates import radiocarbon_column, read_dates
from bigmacs.reading.columns.depths import depth_columns, read_depth
from bigmacs.reading.columns.isotopes import isotope_columns, not_benthic, read_isotopes
from bigmacs.reading.columns.layout import Layout, NothingToRead, candidates, matching
from bigmacs.reading.columns.naming import core_column, rows_by_core, rows_where
from bigmacs.reading.columns.uncertainties import error_columns
from bigmacs.reading.formats.sheet import Sheet
from bigmacs.reading.headers import Role
from bigmacs.reading.options import ReadOptions, option


@dataclass(frozen=True)
class Piece:
    """What one table, or one folder, gives of one core.

    Attributes:
        core: The core so far.
        source: Where it comes from.
        notes: How it was read.
        composite: Whether its depths say they are composite; None if there is no header to say.
        aliases: What the file calls the core, or the cores that were spliced into it.
        depth_units: The units that the file gives its depths in.
    """

    core: Core
    source: str
    notes: tuple[Note, ...] = ()
    composite: bool | None = None
    aliases: tuple[str, ...] = ()
    depth_units: frozenset[str] = frozenset({"m"})


def read_table(sheet: Sheet, options: ReadOptions, name: str, context: str) -> tuple[list[Piece], list[str]]:
    """The cores in `sheet` that the options ask for, and the names of the others.

    Args:
        sheet: The table.
        options: The user's choices.
        name: The core's name, unless the table gives one.
        context: The name of the file or sheet, which may say what it holds.
    """
    whole = Layout(sheet, None, options=options, context=context)
    for remark in sheet.remarks:
        whole.warn(remark)
    for aside in sheet.asides:
        whole.info(aside)
    whole.sheet = sheet.take(rows_where(whole)) if options.where else sheet
    pieces: list[Piece] = []
    others = []
    groups = {core or sheet.core or name: rows for core, rows in rows_by_core(whole).items()} or {
        name: whole.every_row()
    }
    for core, rows in groups.items():
        # A table that names no core belongs to whichever one the user names.
        if options.core and core not in options.core and (core != name or not options.name):
            others.append(core)
            continue
        part = whole.sheet if rows.all() else whole.sheet.take(rows)
        layout = Layout(part, options.name or core, options=options, context=context)
        try:
            piece = _read_core(layout, options.name or core)
        except NothingToRead:
            raise
        except InputError as error:
            raise InputError(f"{layout.core}: {error}") from None
        shared = [dataclasses.replace(note, core=layout.core if len(groups) == 1 else None) for note in whole.notes]
        aliases = dict.fromkeys([core, *(column.texts if (column := core_column(layout)) else ())])
        notes = (*(() if pieces else shared), *piece.notes)
        pieces.append(dataclasses.replace(piece, notes=notes, aliases=tuple(aliases)))
    return pieces, others


def _read_core(layout: Layout, name: str) -> Piece:
    own = boundaries.own_column(layout)
    marked = boundaries.read_column(layout, own, layout.every_row()) if own else boundaries.take_boundaries(layout)
    layout.used.update(filter(None, [core_column(layout)]))
    for condition in layout.options.where:
        layout.used.update(matching(layout.sheet, condition.partition("=")[0].strip()))
    isotopes, dates, hiatus = isotope_columns(layout), radiocarbon_column(layout), events.hiatus_column(layout)
    alone = not (layout.having(Role.D18O) or isotopes or dates or hiatus)
    calendar = events.calendar_column(layout, alone=alone)
    parts: dict[str, Any] = {"boundaries": marked} if own or len(marked) else {}
    if (slumps := events.read_slumps(layout, alone=alone and not calendar)) is not None:
        parts["slumps"] = slumps
    extra = not own and events.holds_extra_depths(layout)
    composite = None
    if isotopes or dates or hiatus or calendar or extra:
        depth = read_depth(layout)
        composite = depth.composite
        parts["d18o"] = read_isotopes(layout, isotopes, depth)
        if dates:
            found = read_dates(layout, dates, depth)
            parts |= {"radiocarbon": found.radiocarbon, "ages": found.ages, "custom_curve": found.curve}
        if calendar:
            parts["ages"] = parts.get("ages", Ages()) + events.read_calendar_ages(layout, calendar, depth)
        if hiatus:
            parts["hiatuses"] = events.read_hiatuses(layout, hiatus, depth)
        if extra:
            parts["extra_depths"] = events.read_extra_depths(layout, depth)
    elif not parts:
        raise _nothing_to_read(layout)
    _say_what_is_unread(layout, bool(isotopes), bool(dates or calendar))
    units = frozenset(layout.depth_units)
    return Piece(Core(name, **parts), layout.sheet.source, tuple(layout.notes), composite, depth_units=units)


def _say_what_is_unread(layout: Layout, has_isotopes: bool, has_ages: bool) -> None:
    if passed := not_benthic(layout):
        (layout.info if has_isotopes else layout.warn)(passed[0].lower() + passed[1:])
    unread = [column for column in layout.sheet.columns if column not in layout.used and column.filled.any()]
    ages = [column for column in layout.having(Role.AGE, Role.CALENDAR, Role.CORRECTED) if column in unread]
    if ages and not has_ages:
        # With errors, and on a few rows only, they look more like dates.
        dated = any(error_columns(layout, each, Role.CALENDAR) and not each.filled.all() for each in ages)
        (layout.warn if dated else layout.info)(
            f"{candidates(ages)} is taken for an age model, which is not evidence; see {option('calendar_age')}."
        )
    if unread:
        layout.info(f"columns not read: {candidates(unread)}.")


def _nothing_to_read(layout: Layout) -> NothingToRead:
    source = layout.sheet.source
    if passed := not_benthic(layout):
        return NothingToRead(f"{source} has no benthic δ18O and no dates. {passed}")
    columns = [column for column in layout.sheet.columns if column.header or column.filled.any()]
    keys = ", ".join(map(option, ("d18o", "radiocarbon", "calendar_age")))
    depth = "" if len(depth_columns(layout)) == 1 else f", and the depth with {option('depth')}"
    return NothingToRead(
        f"{source}: no header says δ18O, or a date with its error. Its columns are {candidates(columns)}. "
        f"Name one with {keys}{depth}."
    )
