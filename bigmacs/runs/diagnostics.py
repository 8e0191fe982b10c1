"""Turn one core's alignment into its age model, with the figures that say how far it can be trusted."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from bigmacs.data.cores import Ages, Depths, Floats, Radiocarbon
from bigmacs.data.stacks import Stack
from bigmacs.model import depth_axis
from bigmacs.model.ages import ages_of
from bigmacs.model.base import CoreSignal
from bigmacs.model.continuous.d18o import DriftingD18O, TemperedD18O
from bigmacs.model.continuous.signal import ContinuousSignal
from bigmacs.model.likelihoods.ages import LEAST_ERROR
from bigmacs.model.likelihoods.d18o import D18OEmission
from bigmacs.results.age_model import AgeModel, Diagnostics
from bigmacs.results.alignments import DistinctAlignment, find_alignments
from bigmacs.runs.proxy_fits import proxy_fits
from bigmacs.settings import Settings
from sagpr.inference.diagnostics import quantile_error, rival_starts
from sagpr.inference.em import Alignment, fit
from sagpr.inference.windows import ImpossibleAlignmentError, recent_summary
from sagpr.profiles.base import Profile
from sagpr.profiles.outliers import outlier_probability

_DRAWS = 200
# How loosely the δ18O-only ages are held to the first and last date (kyr), so that they stay in their glacial cycle.
_LOOSE = 5.0


@torch.no_grad()
def assess(
    alignment: Alignment,
    profile: Profile,
    stack: Stack | None,
    settings: Settings,
    disagreement: tuple[float, float] | None,
    built: bool = False,
) -> AgeModel:
    """The age model, on the `stack` that its δ18O was aligned to, or that it `built`. It shares the draws if it can."""
    signal, draws = alignment.signal, alignment.draws[:_DRAWS]
    assert isinstance(signal, CoreSignal)
    core, d18o = signal.core, signal.d18o

    def outliers(residuals: Tensor) -> Floats:
        chance = outlier_probability(residuals, settings.profile.outlier_prior, settings.profile.outlier_offset)
        return chance.mean(0).cpu().numpy()

    radiocarbon_outlier = np.empty(len(core.radiocarbon))
    for name, channel in zip(sorted(set(core.radiocarbon.curve)), signal.dates, strict=True):
        radiocarbon_outlier[core.radiocarbon.curve == name] = outliers(
            channel.residuals(draws[:, signal.sites(channel)])
        )
    at_ages = draws[
        :, torch.searchsorted(signal.positions, draws.new_tensor(depth_axis.position(core, core.ages.depth)))
    ]
    blur = core.ages.depth_sigma * signal.slopes(
        draws.mean(0).cpu().numpy(), depth_axis.position(core, core.ages.depth), core.ages.depth_sigma
    )
    sigma = draws.new_tensor(np.hypot(core.ages.error, blur)).clamp(min=LEAST_ERROR)
    ages_outlier = outliers((at_ages - draws.new_tensor(core.ages.age)) / sigma)

    ages, time_scale = ages_of(signal, alignment.draws, stack, settings.seed, built=built)
    errors = quantile_error(torch.from_numpy(ages), (0.5, 0.025, 0.975)).amax(1).tolist()
    distance: float | None
    if isinstance(signal, ContinuousSignal):
        alignments = find_alignments(signal.depth, ages)
        # The median of all the draws may lie between two alignments, where the δ18O fits neither.
        likeliest = alignment.draws[torch.from_numpy(alignments[0].members[:_DRAWS]).to(draws.device)]
        distance, margin = _rivals(alignments)
    else:
        likeliest, (distance, margin) = draws, rival_starts(signal)
    diagnostics = Diagnostics(
        converged=alignment.converged,
        iterations=alignment.iterations,
        log_evidence=alignment.log_evidence,
        acceptance=alignment.acceptance,
        median_error=errors[0],
        limit_error=max(errors[1:]),
        starts=max(alignment.candidates, len(signal.start_evidence)),
        start_distance=distance,
        start_margin=margin,
        disagreement=disagreement and disagreement[0],
        disagreement_score=disagreement and disagreement[1],
    )
    d18o_outlier, path = np.empty(0), likeliest.median(0).values
    if d18o is not None:
        profile = d18o.select_profile(profile)
        latent = draws[:, signal.sites(d18o)]
        d18o_outlier = outliers(d18o.residuals(latent, profile) * _within_stack(d18o, latent))
        diagnostics = _with_misfit(diagnostics, d18o, path[signal.sites(d18o)], profile)
    return AgeModel(
        core=core,
        depth=signal.depth,
        draws=ages,
        shift=0.0 if d18o is None else d18o.shift.item(),
        scale=1.0 if d18o is None else d18o.scale.item(),
        average_rate=signal.average_rate(),
        d18o_outlier=d18o_outlier,
        radiocarbon_outlier=radiocarbon_outlier,
        ages_outlier=ages_outlier * (core.ages.kind == "gaussian"),
        diagnostics=diagnostics,
        scatter=signal.scatter(),
        priors=signal.priors_name if isinstance(signal, ContinuousSignal) else None,
        proxy_fits=proxy_fits(signal, path, settings.profile) if isinstance(signal, ContinuousSignal) else {},
        time_scale=time_scale,
    )


def _within_stack(d18o: D18OEmission, latent: Tensor) -> Tensor:
    """Which of these ages the stack holds. Past its ends there is nothing for a value to fit or to miss."""
    young, old = d18o.ends if isinstance(d18o, TemperedD18O) else (-math.inf, math.inf)
    return (latent >= young) & (latent <= old)


def _with_misfit(diagnostics: Diagnostics, d18o: D18OEmission, ages: Tensor, profile: Profile) -> Diagnostics:
    """Add how well the δ18O fits at its `ages` [M]. A long record and its stack are compared without their drifts."""
    within = _within_stack(d18o, ages)
    if within.sum() < 3:
        return diagnostics
    mean, _ = d18o.moments(ages, None, profile)
    correlation = float(torch.corrcoef(torch.stack([d18o.values, mean])[:, within])[0, 1])
    return dataclasses.replace(
        diagnostics,
        residual_sd=float(d18o.residuals(ages, profile)[within].std()),
        correlation=correlation if np.isfinite(correlation) else None,
        d18o_weight=float(d18o.weights.mean()),
    )


def _rivals(alignments: Sequence[DistinctAlignment]) -> tuple[float, float | None]:
    """The mean distance (kyr) between the two likeliest alignments, and the log of the ratio of their probabilities."""
    best, *others = alignments
    if not others:
        return 0.0, None
    distance = (best.ages["median"] - others[0].ages["median"]).abs().mean()
    return float(distance), math.log(best.probability / others[0].probability)


def measure_disagreement(
    signal: CoreSignal, profile: Profile, stack: Stack, settings: Settings
) -> tuple[float, float] | None:
    """Date the stretch that has both proxies by each alone, and compare the two at its radiocarbon dates.

    Returns the mean of the δ18O age less the radiocarbon age (kyr), and its root mean square in standard deviations.
    """
    core, d18o = signal.core, signal.d18o
    if d18o is None:
        return None
    depths = np.unique(core.radiocarbon.depth)
    depths = depths[(depths >= core.d18o.depth[0]) & (depths <= core.d18o.depth[-1])]
    if len(depths) < 2 or signal.ties.rate is None:
        return None

    def between(name: str) -> object:
        table = getattr(core, name)
        return table[(table.depth >= depths[0]) & (table.depth <= depths[-1])]

    def mean_and_variance(alone: CoreSignal) -> tuple[Floats, Floats]:
        sampler = dataclasses.replace(settings.sampler, sweeps=0)
        recent = fit(alone, profile, sampler, 1, False, (settings.seed, "alone")).signal.recent.cpu().numpy()
        if isinstance(alone, ContinuousSignal) and alone.response is not None:
            recent[3] = np.hypot(recent[3], alone.response)
        mean, sigma = (np.interp(depths, alone.depth, row[alone.columns]) for row in recent[2:])
        return mean, sigma**2

    try:
        by_dates, dates_variance = mean_and_variance(signal.dates_only(depths))
        stretch = dataclasses.replace(
            core,
            **{name: between(name) for name in ("d18o", "hiatuses", "slumps", "boundaries")},  # type: ignore[arg-type]
            radiocarbon=Radiocarbon(),
            proxies=(),
            ages=Ages(depths[[0, -1]], by_dates[[0, -1]], _LOOSE),
            initial_ages=Ages(depths, by_dates),
            extra_depths=Depths(depths),
        )
        if len(stretch.d18o) < 5:
            return None
        shift = _local_shift(signal, d18o, profile, depths[0], depths[-1])
        own = dataclasses.replace(
            core.settings, shift=shift, scale=d18o.scale.item(), sedimentation_rate=1 / signal.ties.rate
        )
        if isinstance(signal, ContinuousSignal):
            # The δ18O is read as it was with the dates: its shift and scale are not sought again.
            own = dataclasses.replace(own, learn_shift=False, learn_scale=False)
        stretch = dataclasses.replace(stretch, settings=own)
        by_d18o, d18o_variance = mean_and_variance(signal.like(stretch, stack))
    except ImpossibleAlignmentError:
        return None
    difference = by_d18o - by_dates
    return float(difference.mean()), float(np.sqrt(np.mean(difference**2 / (dates_variance + d18o_variance))))


@torch.no_grad()
def _local_shift(signal: CoreSignal, d18o: D18OEmission, profile: Profile, top: float, base: float) -> float:
    """The core's shift between two depths. On a long record it drifts away from the mean that is reported."""
    if not isinstance(d18o, DriftingD18O):
        return d18o.shift.item()
    mean, _ = profile.moments(recent_summary(signal).mean[signal.sites(d18o)])
    shifts, depth = (d18o.measured - d18o.scale * mean).cpu().numpy(), signal.core.d18o.depth
    return float(np.median(shifts[(depth >= top) & (depth <= base)]))
