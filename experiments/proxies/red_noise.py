"""Align red noise to NGRIP, which should narrow no interval, and NGRIP's own signal under red noise, which should."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.signal
from omegaconf import DictConfig
from scipy.ndimage import gaussian_filter1d

import bigmacs
from bigmacs.simulation import Simulated
from experiments.config import settings_from
from experiments.cores.common import mean_width, point_scores
from experiments.saving import save_metrics

# The correlation of neighbouring values' noise: AR(1) processes, and a random walk.
_CORRELATIONS = (0.85, 0.95, 0.99, 1.0)
# The σ of the noise on a true signal, in that signal's σ; and that of the two end ages (kyr).
_NOISE, _END_ERROR = 1.7, 0.5
_DEPTH = np.linspace(0, 5, 250)


def trial(number: int, seed: int, has_signal: bool) -> Simulated:
    """A core of 20 to 45 kyr with only its end ages, and a record of unknown sign: red noise, and perhaps NGRIP too."""
    rng = np.random.default_rng([seed, number, has_signal])
    noise = scipy.signal.lfilter(
        [1], [1, -_CORRELATIONS[number % len(_CORRELATIONS)]], rng.normal(size=3 * len(_DEPTH))
    )
    noise, log_rate = noise[-len(_DEPTH) :], gaussian_filter1d(rng.normal(size=len(_DEPTH)), 15)
    elapsed = np.exp(0.4 * log_rate / log_rate.std()).cumsum()
    age = rng.uniform(5, 25) + rng.uniform(20, 45) * (elapsed - elapsed[0]) / np.ptp(elapsed)
    proxy = bigmacs.Proxy("record", _DEPTH, noise, "NGRIP")
    if has_signal and (target := proxy.target) is not None:
        signal = np.interp(age, target.age, gaussian_filter1d(target.value, 3))
        proxy = bigmacs.Proxy("record", _DEPTH, signal / signal.std() + _NOISE * noise / noise.std(), target)
    ends = bigmacs.Ages(_DEPTH[[0, -1]], rng.normal(age[[0, -1]], _END_ERROR), _END_ERROR)
    return Simulated(bigmacs.Core(f"trial-{number}", ages=ends, proxies=[proxy]), _DEPTH, age)


def scores(trials: Sequence[Simulated], settings: bigmacs.Settings) -> dict[str, float]:
    """How the records change the 95% intervals' widths, how many true ages those hold, and their mean probability."""
    cores = [each.core for each in trials]
    bare = [core.with_tables(proxies=(), extra_depths=bigmacs.Depths(_DEPTH)) for core in cores]
    found, alone = (bigmacs.align(each, settings=settings) for each in (cores, bare))
    ratios = np.array([mean_width(found[core.name], _DEPTH) / mean_width(alone[core.name], _DEPTH) for core in cores])
    held = pd.Series([point_scores(found[each.core.name], _DEPTH, each.age)["coverage"].mean() for each in trials])
    return {
        "trials": len(trials),
        "halved": int((ratios < 0.5).sum()),
        "median_width_ratio": float(np.median(ratios)),
        "held": held.mean(),
        "held_error": held.std() / len(held) ** 0.5,
        "probability": float(np.mean([found[core.name].proxy_fits["record"].probability or 0 for core in cores])),
    }


def run(config: DictConfig, out: Path) -> str:
    settings, rows = settings_from(config), {}
    for label, has_signal in (("noise", False), ("signal and noise", True)):
        rows[label] = scores([trial(number, settings.seed, has_signal) for number in range(config.cores)], settings)
    save_metrics({"scores": rows}, config, out)
    shown = pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="%.3f")
    return f"Widths of the 95% intervals over those from the end ages alone, and the share of true ages held.\n{shown}"
