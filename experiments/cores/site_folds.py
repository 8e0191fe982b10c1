"""Cross-validate the `continuous` model's priors by site: each core is scored under constants from other sites."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bigmacs
from bigmacs.model.continuous.fitting import without_each_fold
from bigmacs.model.continuous.priors import kind_of, priors_file
from bigmacs.settings import update
from bigmacs.writing.tables import write_json
from experiments.cores import dated, fit_priors

_FOLDS = 5


def folds_of(folder: Path, names: list[str], seed: int) -> dict[str, int]:
    """The fold of each named core. Sites are dealt to the folds at random, each with all its cores."""
    _, site = np.unique(fit_priors.sites(folder, names), return_inverse=True)
    fold = np.random.default_rng(seed).permutation(site.max() + 1)[site] % _FOLDS
    return dict(zip(names, fold.tolist(), strict=True))


def table(folder: Path, settings: bigmacs.Settings) -> pd.DataFrame:
    """The scores of all the folder's cores on withheld dates, each above its standard error over cores."""
    settings = update(settings, {"proxies": "radiocarbon", "model.name": "continuous"})
    project, _, signals = fit_priors.prepared(folder, settings)
    folds, cores, rows = folds_of(folder, [signal.name for signal in signals], settings.seed), [], {}
    with tempfile.TemporaryDirectory() as scratch:
        for kind in sorted({kind_of(signal.core) for signal in signals}):
            group = {signal.name: signal for signal in signals if kind_of(signal.core) == kind}
            fits = without_each_fold(list(group.values()), [folds[name] for name in group], settings.seed)
            for fold, priors in fits.items():
                write_json(path := Path(scratch) / f"{kind} {fold}.json", priors_file({kind: (priors, {})}))
                cores += dated.with_priors(
                    [c for c in project.cores if c.name in group and folds[c.name] == fold], path
                )
        for label, some, protocol in dated.by_kind_and_protocol(cores):
            dates = dated.predict(some, protocol, settings)
            rows[label] = {"cores": dates["core"].nunique(), **dated.summary(dates)}
            rows[f"{label}: standard error"] = dated.standard_errors(dates)
    return pd.DataFrame.from_dict(rows, orient="index").drop(columns=["median_error", "median_width"])
