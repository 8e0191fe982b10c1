"""What all readers of named columns share: finding a column, its unit, its errors, and each row's depth and core."""

from bigmacs.reading.columns.depths import RowDepths, depth_columns, read_depth, read_depth_uncertainty
from bigmacs.reading.columns.log import SheetLog
from bigmacs.reading.columns.naming import bare_name, core_column, rows_by_core, rows_where
from bigmacs.reading.columns.parser import (
    MOST_PMC,
    NO_COLUMN,
    NothingToRead,
    SheetParser,
    candidates,
    is_position,
    matching,
    matching_any,
    stated_age_unit,
)
from bigmacs.reading.columns.programs import recognise
from bigmacs.reading.columns.reshape import extract_units, side_by_side, split_plus_minus, without_ignored
from bigmacs.reading.columns.species import Habitat, habitat, names_a_species
from bigmacs.reading.columns.uncertainties import ParsedErrors, error_columns, quantity_words, read_errors
