"""Read all the tables (sheets) of one input file or DataFrame into pieces: the parts of cores that each gives."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bigmacs.errors import InputError, Note
from bigmacs.reading.columns.naming import bare_name
from bigmacs.reading.columns.parser import NO_COLUMN, NothingToRead, SheetParser, candidates, matching, matching_any
from bigmacs.reading.columns.programs import recognise
from bigmacs.reading.columns.reshape import extract_units, side_by_side, split_plus_minus
from bigmacs.reading.evidence import boundaries
from bigmacs.reading.evidence.cores import CorePiece, read_sheet
from bigmacs.reading.evidence.proxies import without_proxy_words
from bigmacs.reading.evidence.radiocarbon.methods import lists_radiocarbon
from bigmacs.reading.formats import Sheet
from bigmacs.reading.headers import Role, says
from bigmacs.reading.options import COLUMN_OPTIONS, ReadOptions, listed, option


@dataclass(frozen=True)
class InputFile:
    """The sheets of one file or DataFrame, with the names that its core may be called by.

    Attributes:
        label: Its name in messages.
        stem: The file's name without the extension.
        core: The name of its core, if nothing in it gives one.
        sheets: Its tables.
        optional: Whether it was only found in a folder, so that it may well hold something else.
        folder: The name of the folder that it is in.
    """

    label: str
    stem: str
    core: str
    sheets: Sequence[Sheet]
    optional: bool = False
    folder: str = ""

    def is_list_of_depths(self) -> bool:
        """Whether this is a `_depths.txt` of Bacon or clam: one column of depths with no header."""
        columns = [column for sheet in self.sheets for column in sheet.non_blank()]
        return says(self.stem, "depths$") and len(columns) == 1 and not columns[0].header


@dataclass
class Collected:
    """The pieces of cores and the notes read so far, and the names of the cores that the `core` option skips."""

    pieces: list[CorePiece] = dataclasses.field(default_factory=list)
    notes: list[Note] = dataclasses.field(default_factory=list)
    passed_over: list[str] = dataclasses.field(default_factory=list)


def require_options_to_apply(files: Sequence[InputFile], options: ReadOptions) -> None:
    """Raise InputError if an option names a sheet or a column that none of the files has."""
    sheets = [sheet for file in files for sheet in file.sheets]
    names = list(dict.fromkeys(sheet.name for sheet in sheets if sheet.name))
    for name in options.sheet:
        if name.casefold() not in map(str.casefold, names):
            there = listed(names) or "none"
            raise InputError(f"There is no sheet {name!r}, which {option('sheet')} names. There are: {there}.")
    sheets = [split_plus_minus(sheet) for file in files for sheet in _chosen(file, options)]
    asked = [(key, name) for key in (*COLUMN_OPTIONS, "ignore") for name in options.names(key) if name != NO_COLUMN]
    for key, name in asked + [("where", name) for name, _ in options.conditions()]:
        if not any(matching(sheet, name) for sheet in sheets):
            columns = "; ".join(f"{sheet.source} has {candidates(sheet.columns)}" for sheet in sheets[:5])
            value = f" For one value, give {option(key + '_years')}." if key.startswith("delta_r") else ""
            problem = f"There is no column {name!r}, which {option(key)} names"
            raise InputError(f"{problem}: {columns or 'the input is empty'}.{value}")


def _chosen(file: InputFile, options: ReadOptions) -> list[Sheet]:
    asked = [sheet for sheet in file.sheets if sheet.name.casefold() in map(str.casefold, options.sheet)]
    return asked or [sheet for sheet in file.sheets if not sheet.on_request]


def read_input_file(file: InputFile, options: ReadOptions, collected: Collected) -> None:
    sheets = _chosen(file, options)
    if proxies := [column for sheet in sheets for column in matching_any(sheet, options.proxy)]:
        file = dataclasses.replace(file, core=without_proxy_words(file.core, proxies) or file.folder or file.core)
    if skipped := list(dict.fromkeys(sheet.name for sheet in file.sheets if sheet not in sheets)):
        message = f"{file.label} also holds {listed(skipped)}, which is read only if {option('sheet')} names it."
        collected.notes.append(Note(message, level="info" if options.sheet else "warning"))
    pieces: list[CorePiece] = []
    empty: list[str] = []
    passed_over = len(collected.passed_over)
    asked = sheets if options.sheet else []
    several = len({each.name for each in file.sheets if each in asked or not (each.on_request or each.optional)}) > 1
    for sheet in (block for whole in sheets for block in _tables(whole, options)):
        if sheet.optional and not options.sheet:
            pieces += _if_it_adds_dates(sheet, file, options, collected.notes)
            continue
        parser = SheetParser(sheet, options=options, context=sheet.name if several else f"{file.stem} {sheet.name}")
        hints = "".join(f" The file is {aside}" for aside in sheet.asides)
        try:
            found, others = read_sheet(parser, _core_name(file, parser, several))
        except NothingToRead as error:
            empty.append(f"{error}{hints}")
        except InputError as error:
            names = listed(dict.fromkeys(each.name for each in sheets))
            choice = f" To read only some of {names}, give {option('sheet')}."
            raise InputError(f"{error}{choice if several and not sheet.core else ''}{hints}") from None
        else:
            pieces += found
            collected.passed_over += others
    if not pieces and not file.optional and len(collected.passed_over) == passed_over:
        raise InputError("\n".join(empty) or f"{file.label} is empty: it has no header and no rows.")
    collected.notes += [Note(f"Not read. {reason}") for reason in empty]
    collected.pieces += _as_one_core(pieces, file, sheets, collected.notes) if several and not options.name else pieces


def _tables(sheet: Sheet, options: ReadOptions) -> list[Sheet]:
    """Split a sheet into its side-by-side tables, with "±" cells and units parsed and ignored columns dropped."""
    whole = recognise(extract_units(split_plus_minus(sheet)))
    blocks = [whole] if whole.program else map(recognise, side_by_side(whole, options))
    return [block.without(matching_any(block, options.ignore)) for block in blocks]


def _if_it_adds_dates(sheet: Sheet, file: InputFile, options: ReadOptions, notes: list[Note]) -> list[CorePiece]:
    """Read a table found in a file's free text, if it clearly holds 14C dates. Otherwise add a warning to `notes`."""
    why = f"is read only if {option('sheet')} names it. " + " ".join(sheet.remarks)
    parser = SheetParser(sheet, options=options, context=f"{file.stem} {sheet.name}")
    if parser.with_role(Role.RADIOCARBON, Role.ACTIVITY) or parser.named("radiocarbon") or lists_radiocarbon(parser):
        try:
            pieces, _ = read_sheet(parser, file.core)
        except NothingToRead:
            pass
        except InputError as error:
            why = f"is not read, so its dates are not used. {error}"
        else:
            if all(len(piece.core.radiocarbon) for piece in pieces):
                return [dataclasses.replace(piece, optional=True) for piece in pieces]
    notes.append(Note(f"{file.label} also holds {sheet.name!r}, which {why}".strip()))
    return []


def as_extra_depths(file: InputFile, options: ReadOptions, collected: Collected) -> InputFile:
    """A headerless depth list with the header "depth" added, in the unit of its core's other tables, else cm."""
    own = [piece for piece in collected.pieces if piece.core.name == (options.name or file.core)]
    units = {unit for piece in own for unit in piece.depth_units}
    unit = options.depth_unit or (units.pop() if len(units) == 1 else "cm")
    (sheet,) = file.sheets
    columns = tuple(dataclasses.replace(each, header="depth", unit=unit) for each in sheet.columns if each.filled.any())
    return dataclasses.replace(file, sheets=[dataclasses.replace(sheet, columns=columns)])


def _core_name(file: InputFile, parser: SheetParser, several: bool) -> str:
    """The sheet's name if the file has `several`, else the file's. A table of boundaries loses that word from it."""
    of_sheet = without_proxy_words(bare_name(parser.sheet.name), parser.named("proxy")) if several else ""
    if not boundaries.own_column(parser):
        return of_sheet or file.core
    of_file = file.core if several else boundaries.without_word(file.core)
    return boundaries.without_word(of_sheet) or of_file or file.folder or file.core


def _as_one_core(pieces: list[CorePiece], file: InputFile, sheets: list[Sheet], notes: list[Note]) -> list[CorePiece]:
    """Give a workbook's pieces one core name, if its sheet names tell contents ("Isotopen") rather than cores."""
    named = {piece.core.name for piece in pieces} - {file.core}
    from_sheets = named & {bare_name(sheet.name) for sheet in sheets}
    kinds = [sum(len(getattr(piece.core, kind)) > 0 for piece in pieces) for kind in ("d18o", "radiocarbon")]
    kinds += Counter(column for piece in pieces for column in piece.proxies).values()
    numbered = {name for name in from_sheets if any(map(str.isdigit, name))} | (named - from_sheets)
    if max(kinds) > 1 or len(numbered) > 1:
        return pieces
    name = numbered.pop() if numbered else file.core
    if len(from_sheets - {name}) > 1:
        notes.append(Note(f"{file.label}: the sheets {listed(sorted(from_sheets))} are taken to be one core.", name))
    return [_renamed(piece, name) for piece in pieces]


def _renamed(piece: CorePiece, name: str) -> CorePiece:
    notes = tuple(dataclasses.replace(note, core=name) for note in piece.notes)
    return dataclasses.replace(piece, core=dataclasses.replace(piece.core, name=name), notes=notes)
