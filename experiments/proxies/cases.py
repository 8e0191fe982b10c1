"""Align real proxy records to dated targets, and score them on published tie points against a line and DTW."""

import dataclasses
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import bigmacs
from bigmacs.writing.files import write_run
from bigmacs.writing.folder import check_output
from experiments.config import settings_from
from experiments.cores.common import study_data
from experiments.proxies.protocol import ProxyCase, target_in
from experiments.saving import save_metrics

# Each case's folder, its target and its sign.
CASES = (
    ("MD95-2042", "ngrip", -1),
    ("MD95-2042", "china_speleothems", 1),
    ("SU81-18", "ngrip", 1),
    ("ODP1233", "edc", 1),
    ("MD97-2120", "edc", 1),
    ("GeoB4411-2", "md95-2042_benthic", 1),
)


def case_in(folder: Path, name: str, target: str, sign: int) -> ProxyCase:
    """Load the proxy record and tie points in `cases/<name>`. `sign` is that of its correlation with the `target`."""
    paths = [folder / "cases" / name / file for file in ("record.csv", "ties.csv")]
    if absent := [path for path in paths if not path.is_file()]:
        raise bigmacs.InputError(f"There is no {absent[0]}. Give data= the folder that holds targets/ and cases/.")
    record, ties = (pd.read_csv(path).to_numpy(dtype=float) for path in paths)
    return ProxyCase(name, record, target_in(folder, target), sign, ties)


def _row(case: ProxyCase, result: bigmacs.Result, seconds: float) -> dict[str, Any]:
    row: dict[str, Any] = {"case": case.name, "target": case.target.name}
    for method, ages in (("line", case.line()), ("dtw", case.dtw())):
        errors = np.nan if ages is None else case.errors(ages)
        row |= {f"{method}_median_error": float(np.median(errors)), f"{method}_mean_error": float(np.mean(errors))}
    model = result[case.name]
    reversed_case = dataclasses.replace(case, record=np.c_[case.given[:, 0], case.given[::-1, 1]])
    false = bigmacs.align(reversed_case.core(), seed=result.settings.seed, settings={"sampler.draws": 100})[case.name]
    margins = {"margin": model.proxy_fits["proxy"].margin, "upturned": false.proxy_fits["proxy"].margin}
    return row | case.scores(model) | margins | {"seconds": seconds}


def _shown(table: pd.DataFrame) -> str:
    def errors(prefix: str) -> list[str]:
        pairs = table[[f"{prefix}median_error", f"{prefix}mean_error"]].to_numpy()
        return ["not run" if np.isnan(mean) else f"{median:.2f} / {mean:.2f}" for median, mean in pairs]

    held = [f"{row.held} of {row.ties}" for row in table.itertuples()]
    shown = table[["case", "target"]].assign(line=errors("line_"), DTW=errors("dtw_"), bigmacs=errors(""), held=held)
    return shown.join(table[["width", "margin", "upturned", "seconds"]]).to_string(index=False, float_format="%.1f")


def run(config: DictConfig, out: Path) -> str:
    folder, settings, rows = study_data(config.data, "proxies"), settings_from(config), []
    cases, align = [case_in(folder, *each) for each in CASES], bigmacs.align  # The import is not timed.
    check_output(out, config.overwrite)
    drawn = {}
    for case in cases:
        began = time.monotonic()
        result = align(case.core(), settings=settings)
        rows.append(_row(case, result, time.monotonic() - began))
        if config.figures:
            drawn[Path("cases", f"{case.name}_{case.target.name}")] = result
    table = pd.DataFrame(rows)
    held = table["held"].sum() / table["ties"].sum()

    def write(written: Path) -> None:
        for own, result in drawn.items():
            (written / own).mkdir(parents=True)
            write_run(result, written / own, None)

    def draw(written: Path) -> None:
        from bigmacs.report import write_report

        for own, result in drawn.items():
            write_report(result, written / own)

    save_metrics({"scores": {"cases": rows, "held": held}}, config, out, write, draw)
    lacking = " DTW needs dtaidistance: install the extra `peers`." * bool(table["dtw_mean_error"].isna().any())
    return (
        f"The median / mean distance from the inner ties, and the mean width of the 95% intervals, in kyr.{lacking}\n"
        "The margin over false targets is also given for the record turned upside down.\n"
        f"{_shown(table)}\nThe intervals hold {held:.0%} of the {table['ties'].sum()} ties."
    )
