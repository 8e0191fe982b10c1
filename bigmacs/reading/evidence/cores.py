"""Read an input table (a sheet) into pieces: the parts of cores that it gives. Each kind of evidence has a reader."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bigmacs.cores import Core
from bigmacs.data import Site
from bigmacs.errors import InputError, Note
from bigmacs.evidence import Ages, ProxyTable
from bigmacs.reading.columns.depths import RowDepths, depth_columns, is_composite, read_depth
from bigmacs.reading.columns.naming import core_column, rows_by_core, rows_where
from bigmacs.reading.columns.parser import NothingToRead, SheetParser, candidates
from bigmacs.reading.evidence import boundaries, events
from bigmacs.reading.evidence.isotopes import isotope_columns, non_benthic_note, read_isotopes
from bigmacs.reading.evidence.proxies import read_proxies
from bigmacs.reading.evidence.radiocarbon.dates import radiocarbon_column, read_dates
from bigmacs.reading.evidence.ties import ReadTies, note_ties_as_ages, require_events_to_be_cores, take_ties
from bigmacs.reading.evidence.unread import note_unread_columns, require_date_columns_read
from bigmacs.reading.formats import Column, Mask, site_field, site_of
from bigmacs.reading.options import option


@dataclass(frozen=True)
class CorePiece:
    """The part of one core that one sheet or one folder gives, before pieces are joined by name.

    Attributes:
        core: The core so far.
        source: The file and sheet that it comes from, for messages.
        notes: Messages to the user on how it was read.
        composite: Whether its depths say they are composite; None if there is no header to say.
        aliases: What the file calls the core, or the cores that were spliced into it.
        optional: Whether it is from free text, so that any other table of the core's dates takes its place.
        depth_units: The units that the file gives its depths in.
        proxies: The proxies that await their targets outside `core`, keyed as the `proxy` option names them.
        ties: The ties that await their target outside `core`.
    """

    core: Core
    source: str
    notes: tuple[Note, ...] = ()
    composite: bool | None = None
    aliases: tuple[str, ...] = ()
    optional: bool = False
    depth_units: frozenset[str] = frozenset({"m"})
    proxies: Mapping[str, ProxyTable] = dataclasses.field(default_factory=dict)
    ties: ReadTies | None = None


def read_sheet(whole: SheetParser, name: str) -> tuple[list[CorePiece], list[str]]:
    """A piece for each core asked for in a sheet, and the other cores' names. `name` is the default core name."""
    sheet, options = whole.sheet, whole.options
    for remark in sheet.remarks:
        whole.warn(remark)
    for aside in sheet.asides:
        whole.info(aside)
    whole.sheet = sheet.take(rows_where(whole)) if options.where else sheet
    require_events_to_be_cores(whole)
    pieces: list[CorePiece] = []
    others = []
    named = {core or sheet.core or name: rows for core, rows in rows_by_core(whole).items()}
    groups = named or {name: whole.every_row()}
    for core, rows in groups.items():
        # A table that names no core belongs to whichever one the user names.
        if options.core and core not in options.core and (core != name or not options.name):
            others.append(core)
            continue
        part = whole.sheet if rows.all() else whole.sheet.take(rows)
        parser = SheetParser(part, options.name or core, options=options, context=whole.context)
        try:
            piece = _read_core(parser, options.name or core, _site(parser, core))
        except NothingToRead:
            raise
        except InputError as error:
            raise InputError(f"{parser.core}: {error}") from None
        shared = [dataclasses.replace(note, core=parser.core if len(groups) == 1 else None) for note in whole.notes]
        aliases = dict.fromkeys([core, *(column.texts if (column := core_column(parser)) else ())])
        notes = (*(() if pieces else shared), *piece.notes)
        pieces.append(dataclasses.replace(piece, notes=notes, aliases=tuple(aliases)))
    return pieces, others


def _read_core(parser: SheetParser, name: str, site: Site) -> CorePiece:
    own = boundaries.own_column(parser)
    marked = boundaries.read_column(parser, own, parser.every_row()) if own else boundaries.take_boundaries(parser)
    ties = take_ties(parser)
    parser.used.update(filter(None, [core_column(parser), *parser.by_where()]))
    isotopes, dates, hiatus = isotope_columns(parser), radiocarbon_column(parser), events.hiatus_column(parser)
    alone = not (parser.has_record() or isotopes or dates or hiatus)
    calendar = events.calendar_column(parser, alone=alone)
    parts: dict[str, Any] = {"boundaries": marked} if own or len(marked) else {}
    if (slumps := events.read_slumps(parser, alone=alone and not calendar)) is not None:
        parts["slumps"] = slumps
    extra = not own and events.holds_extra_depths(parser)
    composite, dated, proxies = None, None, {}
    if isotopes or dates or hiatus or calendar or extra or parser.named("proxy"):
        depth = read_depth(parser)
        composite = is_composite(depth.column)
        parts["d18o"] = read_isotopes(parser, isotopes, depth)
        proxies = read_proxies(parser, depth)
        if dates or calendar:
            tables, dated = _read_ages(parser, dates, calendar, depth, site)
            parts |= tables
        if hiatus:
            parts["hiatuses"] = events.read_hiatuses(parser, hiatus, depth)
        if extra:
            parts["extra_depths"] = events.read_extra_depths(parser, depth)
    elif ties is not None:
        composite = is_composite(read_depth(dataclasses.replace(parser, notes=[])).column)
    elif not parts:
        raise _nothing_to_read(parser)
    note_unread_columns(parser, bool(isotopes or proxies), dated)
    units, core = frozenset(parser.depth_units), Core(name, site=site, **parts)
    notes = (*parser.notes, *(note_ties_as_ages(parser) if len(core.ages) else ()))
    return CorePiece(core, parser.sheet.source, notes, composite, depth_units=units, proxies=proxies, ties=ties)


def _site(parser: SheetParser, name: str) -> Site:
    """A core's site: from the options, else from columns with one value throughout, else from the file's metadata."""
    columns = [each for each in parser.unclaimed() if site_field(each.header) and len(each.distinct(each.filled)) == 1]
    parser.used.update(columns)
    own = site_of((each.header, each.cells[int(each.filled.argmax())]) for each in columns)
    sites = parser.sheet.sites
    return parser.options.site().over(own).over(sites.get(name) or sites.get(None) or Site())


def _read_ages(
    parser: SheetParser, dates: Column | None, calendar: Column | None, depth: RowDepths, site: Site
) -> tuple[dict[str, Any], Mask]:
    """A sheet's radiocarbon dates and calendar ages, keyed by `Core` field, and a mask of the rows that gave them."""
    parts: dict[str, Any] = {"ages": Ages()}
    among = parser.every_row()
    by_dates = by_calendar = ~among
    if dates and not calendar and (beside := events.calendar_column_beside_dates(parser, dates)):
        calendar, among = beside
    if dates:
        undated = calendar.filled & ~dates.filled if calendar else by_dates
        parts, by_dates = read_dates(parser, dates, depth, ~undated, site)
    if calendar:
        ages, by_calendar = events.read_calendar_ages(parser, calendar, depth, among)
        parts["ages"] += ages
    if dates:
        require_date_columns_read(parser, by_dates)
    return parts, by_dates | by_calendar


def _nothing_to_read(parser: SheetParser) -> NothingToRead:
    source = parser.sheet.source
    if passed := non_benthic_note(parser):
        return NothingToRead(f"{source} has no benthic δ18O and no dates. {passed}")
    keys = ", ".join(map(option, ("d18o", "radiocarbon", "calendar_age", "tie_age", "proxy")))
    depth = "" if len(depth_columns(parser)) == 1 else f", and the depth with {option('depth')}"
    return NothingToRead(
        f"{source}: no header says δ18O, or a date with its error. "
        f"Its columns are {candidates(parser.sheet.non_blank())}. Name one with {keys}{depth}."
    )
