"""The columns of a table that the `proxy` option names, still without their targets."""

import re
from collections.abc import Sequence

import numpy as np

from bigmacs.data.cores import ProxyTable
from bigmacs.errors import InputError
from bigmacs.reading.columns.depths import Depth
from bigmacs.reading.columns.isotopes import SPECIES_WORDS
from bigmacs.reading.columns.layout import Layout, is_position, matching
from bigmacs.reading.columns.naming import bare_name
from bigmacs.reading.formats.sheet import Column, Sheet
from bigmacs.reading.headers import Role, role, says
from bigmacs.reading.options import ReadOptions, listed, option

# Words in the name of a file or a sheet that say which proxy it holds, not which core it is.
_CONTENT = (
    r"prox(y|ies)|records?|sst|temp(erature)?s?|xrf|plank?t(on)?ics?|alkenones?|uk'?37|tex86|mg[\s_.-]?ca|caco3|"
    r"carbonate|reflectance|colou?r|lightness|magsus|susceptibility|density|pollen"
)
# At the start of a name, these may well be a cruise's initials.
_SHORT = r"ms|gra|ird|toc|opal"
_CONTENT_AT_ENDS = re.compile(rf"^({_CONTENT})[\s_.-]+|(^|[\s_.-]+)({_CONTENT}|{_SHORT})$", re.IGNORECASE)
_NO_PROXIES = (Role.DEPTH, Role.TOP, Role.BOTTOM, Role.RADIOCARBON, Role.ACTIVITY, Role.CALENDAR, Role.AGE)


def proxy_columns(sheet: Sheet, options: ReadOptions) -> list[Column]:
    return [column for name in options.proxy for column in matching(sheet, name)]


def without_proxy_words(name: str, columns: Sequence[Column]) -> str:
    """The core in a name such as "K7_SST", of a file or sheet with these proxies; empty if it names none."""
    own = [re.findall(r"[^\W_]+", re.sub(r" [(\[].*", "", column.header)) for column in columns]
    # A header may start with the core's name, so its words go one by one only from the end of a longer name.
    whole = "|".join(r"[\W_]*".join(each) for each in own if each)
    single = "|".join(word for each in own for word in each if word.isalpha() and len(word) > 1)
    pattern = rf"^({whole})$|[\s_.-]+({whole}|{single or whole})$" if whole else "^$"
    while columns and (shorter := bare_name(re.sub(pattern, "", _CONTENT_AT_ENDS.sub("", name), flags=re.I))) != name:
        name = shorter
    return name


def read_proxies(layout: Layout, depth: Depth) -> dict[str, ProxyTable]:
    """Each under its header, by what the option calls its column. One with no values is left out."""
    found = {}
    for asked in dict.fromkeys(layout.options.proxy):
        for column in matching(layout.sheet, asked):
            _require_proxy(layout, column, asked, depth)
            layout.used.add(column)
            name = column.header or asked
            layout.info(f"{name!r} is read as a proxy.")
            values = layout.sheet.measurements(column)
            keep = layout.usable(layout.every_row(), column, values, gaps_expected=True)
            if not (keep := layout.usable(keep, depth.column, depth.metres)).any():
                layout.warn(f"no row has a number in {name!r}.")
                continue
            for each in layout.labelled(SPECIES_WORDS):
                if len(taxa := sorted(set(np.array(each.texts)[keep]) - {""})) > 1 and not says(
                    each.header, "dated|14c"
                ):
                    layout.warn(f"{name!r} pools {listed(taxa, 5)} as they stand. Choose with {option('where')}.")
            found[asked] = ProxyTable(name, depth.metres[keep], values[keep], origin=layout.origins(keep))
    return found


def _require_proxy(layout: Layout, column: Column, asked: str, depth: Depth) -> None:
    where = f"{layout.sheet.source}: {option('proxy')} names {column.header or asked!r}"
    if column is depth.column or column in layout.named("d18o"):
        raise InputError(f"{where}, which is read as its {'depth' if column is depth.column else 'benthic δ18O'} too.")
    if is_position(asked) and role(column.header) in _NO_PROXIES:
        raise InputError(f"{where} as {asked!r}. A position holds for every table, so give the proxy's header.")
    if column.filled.any() and not layout.numeric([column]):
        raise InputError(
            f"{where}, which holds no numbers but text such as {column.texts[column.filled.argmax()][:40]!r}."
        )
