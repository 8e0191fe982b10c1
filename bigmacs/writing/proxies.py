"""The tables of a core's proxies, and of dated records as targets for other cores."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from bigmacs.cores import ProxyTable
from bigmacs.data.targets import DatedRecord
from bigmacs.errors import InputError
from bigmacs.results.age_model import AgeModel
from bigmacs.writing.names import one_line, pair_stems
from bigmacs.writing.tables import write_csv
from bigmacs.writing.time_scales import ages_within

# The file name of each record, by the names of its core and itself.
Stems = dict[tuple[str, str], str]
_FIGURES = ("lower_95", "median", "upper_95")


def _record_names(model: AgeModel) -> list[str]:
    """The names of a core's records: `d18o` if it has any, and then each proxy's."""
    return list(dict.fromkeys(["d18o"] * (len(model.core.d18o) > 0) + [each.name for each in model.core.proxies]))


def record_stems(models: Iterable[AgeModel]) -> Stems:
    """A file name for each core's δ18O and for each of its proxies, by (core, record)."""
    return pair_stems((model.core.name, name) for model in models for name in _record_names(model))


def write_records(folder: Path, model: AgeModel, absolute: AgeModel | None, stems: Stems) -> None:
    """Write one core's files in `proxies/` and `targets/`."""
    core = model.core
    for proxy in core.proxies:
        write_csv(folder / "proxies" / f"{stems[core.name, proxy.name]}.csv", _proxy_table(proxy, model, absolute))
    for name in _record_names(model):
        try:
            target = (absolute or model).as_target(name)
        except InputError:  # Too few values to align anything to.
            continue
        write_target(folder / "targets" / f"{stems[core.name, name]}.csv", target)


def _proxy_table(proxy: ProxyTable, model: AgeModel, absolute: AgeModel | None) -> pd.DataFrame:
    table = pd.DataFrame({"depth(m)": proxy.depth, "value": proxy.value})
    for prefix, each in (("", model), ("absolute_", absolute)):
        if each is not None:
            ages = ages_within(each, proxy.depth)
            table = table.assign(**{f"{prefix}{name}(kyr)": ages[name].round(6) for name in _FIGURES})
    if (fit := model.proxy_fits.get(proxy.name)) is not None:
        table["age_before(kyr)"], table["age_on_target(kyr)"] = fit.before.round(6), fit.after.round(6)
        table["fitted"], table["outlier_probability"] = fit.fitted, fit.outlier.round(6)
    return table


def write_target(path: Path, target: DatedRecord) -> None:
    """Write a table of age, value and any age error, which can be read back as a target."""
    header, columns = ["age(kyr)", one_line(target.label)], [target.age.round(6), target.value]
    if target.age_error is not None:
        header, columns = [*header, "age_error(kyr)"], [*columns, target.age_error.round(6)]
    write_csv(path, pd.DataFrame(np.column_stack(columns), columns=header))
