"""The experiment `real_signals`: compare SA-GPR with other methods (peers), on signals with known landmarks."""

import dataclasses
import importlib.util
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from omegaconf import DictConfig, ListConfig

import sagpr
from bigmacs.errors import InputError
from bigmacs.plots import save_figure
from bigmacs.settings import Settings
from bigmacs.writing.folder import check_output
from bigmacs.writing.names import file_stems, printable
from bigmacs.writing.tables import write_csv
from experiments.config import settings_from
from experiments.landmarks.peers import PEERS, maps_of
from experiments.landmarks.scores import score
from experiments.landmarks.sets import LandmarkSet, read_sets
from experiments.saving import save_metrics

_COLUMNS = ("set", "method", "setting", "median", "mean", "coverage", "width", "seconds")


def _peer(data: LandmarkSet, name: str) -> dict[str, Any]:
    """The landmark scores of the method `name`, tuned on this same data for least mean error, which favours it."""
    settings, module, _ = PEERS[name]
    importlib.import_module(module)
    tried: list[dict[str, Any]] = []
    for setting, method in settings(max(len(x) for x, _ in data.signals.values())).items():
        began = time.process_time()
        maps = maps_of(data.signals, method)
        tried.append({"seconds": time.process_time() - began, "method": name, "setting": setting, **score(data, maps)})
    return min(tried, key=lambda row: row["mean"])


def _ours(data: LandmarkSet, table: pd.DataFrame, settings: Settings) -> tuple[dict[str, Any], sagpr.SignalFit]:
    align, groups = sagpr.align_signals, (settings.profile, settings.sampler, settings.loop)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):  # The fit lists them, and they are printed below the table.
        fit = align(table, *groups, seed=settings.seed, device=settings.device)
    seconds, channels = time.process_time() - began, len(fit.choices.channels)
    scores = score(data, {name: each.draws.cpu().numpy() for name, each in fit.alignments.items()})
    setting = "one channel" if channels == 1 else f"{channels} channels"
    return {"method": "SA-GPR", "setting": setting, "seconds": seconds, **scores}, fit


def _markdown(rows: pd.DataFrame) -> str:
    header = "| Set | Method | Setting | Median error | Mean error | Coverage | Width | CPU seconds |"
    lines = [header, "|---" * len(_COLUMNS) + "|"]
    formats = ("{}", "{}", "{}", "{:#.3g}", "{:#.3g}", "{:.0%}", "{:#.3g}", "{:.1f}")
    for row in rows.itertuples(index=False):
        cells = ("" if pd.isna(cell) else form.format(cell) for form, cell in zip(formats, row, strict=True))
        lines.append(f"| {' | '.join(cell.replace('|', '/') for cell in cells)} |")
    return "\n".join(lines)


def run(config: DictConfig, out: Path) -> str:
    """Score every method on each set of signals in `config.data`, and write the table and SA-GPR's figures to `out`."""
    if config.data is None:
        raise InputError("Give data=DIR, a folder with files <set>.csv and <set>_landmarks.csv.")
    names = config.sets if config.sets is None or isinstance(config.sets, ListConfig) else [config.sets]
    settings, sets = settings_from(config), read_sets(Path(str(config.data)).expanduser(), [*map(str, names or ())])
    check_output(out, config.overwrite)
    wanted = list(PEERS)[: None if config.peers else 1]
    peers = [name for name in wanted if importlib.util.find_spec(PEERS[name][1])]
    absent = [name for name in wanted if name not in peers]
    notes = [f'For {name}, install the extra, as in pip install ".[{PEERS[name][2]}]".' for name in absent]
    rows, fits = [], {}
    for data in sets:
        rows += [{"set": data.name, **_peer(data, name)} for name in peers]
        single = data.table[["signal", "position", "value"]]
        for table in (single, data.table)[: 1 + (data.table.shape[1] > 3)]:
            row, fit = _ours(data, table, settings)
            label = data.name if table is single else f"{data.name}, {row['setting']}"
            rows, fits[label] = [*rows, {"set": data.name, **row}], fit
            notes += [f"{label}: {warning}" for warning in fit.warnings]
    table = pd.DataFrame(rows, columns=list(_COLUMNS))
    choices = {label: dataclasses.asdict(fit.choices) for label, fit in fits.items()}
    scores = [{key: row[key] for key in _COLUMNS[:-1] if key in row} for row in rows]
    metrics = {"scores": scores, "choices": choices, "notes": notes, "timings": list(table["seconds"])}

    def draw(folder: Path) -> None:
        for label, stem in file_stems(fits).items():
            save_figure(fits[label].plot(), folder / "figures" / stem)

    save_metrics(metrics, config, out, lambda to: write_csv(to / "scores.csv", table.drop(columns="seconds")), draw)
    return printable("\n".join([_markdown(table), "", *notes]))
