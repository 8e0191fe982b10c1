"""Turn one core's alignment into its age model, with the figures that say how far it can be trusted."""

import dataclasses
from typing import cast

import numpy as np
import torch
from torch import Tensor

from bigmacs.arrays import Floats
from bigmacs.data import Stack
from bigmacs.evidence import Ages, Depths
from bigmacs.model import depth_axis
from bigmacs.model.age_errors import add_age_errors
from bigmacs.model.base import CoreSignal
from bigmacs.model.likelihoods import without_dates
from bigmacs.model.likelihoods.ages import LEAST_ERROR
from bigmacs.model.likelihoods.d18o import D18OEmission
from bigmacs.results.age_model import AgeModel
from bigmacs.results.diagnostics import Diagnostics
from bigmacs.runs.proxy_fits import proxy_fits
from bigmacs.settings import Settings
from sagpr import Alignment, ImpossibleAlignmentError, Profile, outlier_probability
from sagpr.extension import fit, quantile_error, recent_summary

_DRAWS = 200
# The σ (kyr) that ties the δ18O-only ages to the first and last date, so that they stay in their glacial cycle.
_END_SIGMA = 5.0


@torch.no_grad()
def assess(
    alignment: Alignment,
    profile: Profile,
    stack: Stack | None,
    settings: Settings,
    disagreement: tuple[float, float] | None,
    built: bool = False,
) -> AgeModel:
    """The `AgeModel` of a core's alignment to `stack`, with diagnostics. If `built`, the core is part of that stack."""
    signal, draws = cast(CoreSignal, alignment.signal), alignment.draws[:_DRAWS]
    core, d18o = signal.core, signal.d18o

    def outliers(residuals: Tensor) -> Floats:
        chance = outlier_probability(residuals, settings.profile.outlier_prior, settings.profile.outlier_offset)
        return chance.mean(0).cpu().numpy()

    radiocarbon_outlier, curves = np.empty(len(core.radiocarbon)), core.radiocarbon.curve
    for name, channel in zip(sorted(set(curves)), signal.dates, strict=True):
        radiocarbon_outlier[curves == name] = outliers(channel.residuals(draws[:, signal.sites(channel)]))
    at, depth_sigma = depth_axis.position(core, core.ages.depth), core.ages.depth_sigma
    misses = draws[:, torch.searchsorted(signal.positions, draws.new_tensor(at))] - draws.new_tensor(core.ages.age)
    sigma = np.hypot(core.ages.error, depth_sigma * signal.slopes(draws.mean(0).cpu().numpy(), at, depth_sigma))
    ages_outlier = outliers(misses / draws.new_tensor(sigma).clamp(min=LEAST_ERROR))

    ages, time_scale = add_age_errors(signal, alignment.draws, stack, settings.seed, built=built)
    median_error, *limit_errors = quantile_error(torch.from_numpy(ages), (0.5, 0.025, 0.975)).amax(1).tolist()
    likeliest, distance, margin = signal.likeliest_mode(alignment.draws, ages, _DRAWS)
    diagnostics = Diagnostics(
        converged=alignment.converged,
        iterations=alignment.iterations,
        log_evidence=alignment.log_evidence,
        acceptance=alignment.acceptance,
        median_error=median_error,
        limit_error=max(limit_errors),
        starts=max(alignment.candidates, len(signal.start_evidence)),
        start_distance=distance,
        start_margin=margin,
        disagreement=disagreement and disagreement[0],
        disagreement_score=disagreement and disagreement[1],
    )
    # The median of all the draws may lie between two modes, where the records fit neither.
    d18o_outlier, path = np.empty(0), likeliest.median(0).values
    if d18o is not None:
        profile, latent = d18o.select_profile(profile), draws[:, signal.sites(d18o)]
        d18o_outlier = outliers(d18o.residuals(latent, profile) * d18o.within_stack(latent))
        diagnostics = _with_d18o_fit(diagnostics, d18o, path[signal.sites(d18o)], profile)
    model = AgeModel(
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
        priors=signal.priors_name,
        time_scale=time_scale,
    )
    fits = proxy_fits(signal, alignment.draws, path, settings.profile, model)
    return dataclasses.replace(model, proxy_fits=fits) if fits else model


def _with_d18o_fit(diagnostics: Diagnostics, d18o: D18OEmission, ages: Tensor, profile: Profile) -> Diagnostics:
    """The diagnostics plus the δ18O's residual σ, correlation with the stack and mean weight, at its `ages` [M]."""
    if (within := d18o.within_stack(ages)).sum() < 3:
        return diagnostics
    mean, _ = d18o.moments(ages, None, profile)  # A long record and its stack are compared without their drifts.
    correlation = float(torch.corrcoef(torch.stack([d18o.values, mean])[:, within])[0, 1])
    return dataclasses.replace(
        diagnostics,
        residual_sd=float(d18o.residuals(ages, profile)[within].std()),
        correlation=correlation if np.isfinite(correlation) else None,
        d18o_weight=float(d18o.weights.mean()),
    )


def measure_disagreement(
    signal: CoreSignal, profile: Profile, stack: Stack, settings: Settings
) -> tuple[float, float] | None:
    """(mean difference in kyr, RMS z-score) of the ages by δ18O alone less those by radiocarbon alone, at the dates.

    Only the depth range with both kinds of data is dated. None if that range has too few, or cannot be aligned.
    """
    core, d18o, rate = signal.core, signal.d18o, signal.tie_points.rate
    if d18o is None or rate is None:
        return None
    depths = np.unique(core.radiocarbon.depth)
    if len(depths := depths[(depths >= core.d18o.depth[0]) & (depths <= core.d18o.depth[-1])]) < 2:
        return None
    tables = without_dates(core).tables()
    rows = {kind: (table.depth >= depths[0]) & (table.depth <= depths[-1]) for kind, table in tables.items()}
    if rows["d18o"].sum() < 5:
        return None

    def mean_and_variance(alone: CoreSignal) -> tuple[Floats, Floats]:
        sampler = dataclasses.replace(settings.sampler, sweeps=0)
        summary = recent_summary(fit(alone, profile, sampler, 1, False, (settings.seed, "alone")).signal)
        mean, sigma = summary.mean.cpu().numpy(), summary.std.cpu().numpy()
        sigma = sigma if alone.delta_r_response is None else np.hypot(sigma, alone.delta_r_response)
        mean, sigma = (np.interp(depths, alone.depth, each[alone.columns]) for each in (mean, sigma))
        return mean, sigma**2

    shift = d18o.local_shift(recent_summary(signal).mean[signal.sites(d18o)], rows["d18o"], profile)
    own = dataclasses.replace(core.settings, shift=shift, scale=d18o.scale.item(), sedimentation_rate=1 / rate)
    own = own if signal.refits_shift else dataclasses.replace(own, learn_shift=False, learn_scale=False)
    stretch = core.with_tables(**{kind: table[rows[kind]] for kind, table in tables.items()})
    try:
        by_dates, dates_variance = mean_and_variance(signal.dates_only(depths))
        ends, guess = Ages(depths[[0, -1]], by_dates[[0, -1]], _END_SIGMA), Ages(depths, by_dates)
        stretch = stretch.with_tables(proxies=(), ages=ends, initial_ages=guess, extra_depths=Depths(depths))
        by_d18o, d18o_variance = mean_and_variance(signal.for_core(dataclasses.replace(stretch, settings=own), stack))
    except ImpossibleAlignmentError:
        return None
    difference = by_d18o - by_dates
    return float(difference.mean()), float(np.sqrt(np.mean(difference**2 / (dates_variance + d18o_variance))))
