"""The profile that the loop starts from. Its kernel and inducing points are chosen by marginal likelihood."""

import dataclasses
import math
from collections.abc import Sequence

import torch

from sagpr.auto.initialise.rounds import Initialisation, InitialSettings
from sagpr.auto.model.profile import TransformedGPProfile
from sagpr.auto.model.rough import latent_range
from sagpr.auto.model.signals import ModelClasses, initial_signal, value_channels
from sagpr.numerics.tensors import as_float64, seeded
from sagpr.profiles.base import Profile
from sagpr.profiles.gaussian_process import GaussianProcessProfile
from sagpr.profiles.observations import Observations
from sagpr.profiles.table import TableProfile
from sagpr.runtime.workers import Workers
from sagpr.signal import Signal

# Room at each end of the latent axis, as a share of the range that the signals cover.
_MARGIN = 0.1
# A flat profile is rebuilt at most this often, and only while its mean log variance falls by this much.
_MOST_REBUILDS, _LEAST_FALL = 8, 0.2
_FEWEST_INDUCING, _MOST_INDUCING, _MOST_MARKOV, _INDUCING_PER_TERM = 30, 300, 50_000, 1.2
# Observations × inducing points² that a smooth kernel is tuned on in about half a second.
_AFFORDABLE = 4e7
# Smooth kernels are not tried on this many times fewer points than the rough one has, if it would itself lose this
# much log evidence for each observation on them.
_TOO_SPARSE, _HOPELESS = 8, 0.5
_THINNING = 1.25


def _finest_spacing(kernel: str, given: InitialSettings, initial: Initialisation, key: str) -> float:
    """The least latent distance between inducing points that channel `key` can use and this `kernel` can afford."""
    own = [(rough.data.channels[key], rough.length) for rough in initial.alignments if key in rough.data.channels]
    low, high = latent_range(initial.alignments, _MARGIN)
    usable = (width := high - low) * max(len(channel.values) / length for channel, length in own)
    if kernel == "ou" and given.profile.solver != "gpytorch" and given.kernel is given.mean is None:
        return width / max(min(2 * usable, _MOST_MARKOV), _FEWEST_INDUCING)
    count = math.sqrt(_AFFORDABLE / sum(len(channel.values) for channel, _ in own))
    if given.profile.kernel != "auto" or given.kernel is not None or given.mean is not None:
        # With no cheap kernel to fall back on, the signals' detail must be resolved whatever that costs.
        count = max(count, _INDUCING_PER_TERM * width * max(each.cosine_fit.terms / length for each, length in own))
    return width / max(min(count, usable, _MOST_INDUCING), _FEWEST_INDUCING)


def _best_gp(key: str, initial: Initialisation, seen: Observations, given: InitialSettings) -> TransformedGPProfile:
    """The GP of channel `key` whose kernel has the best evidence bound, on the fewest inducing points that keep it.

    Kernels are compared at their finest spacing, since with points too sparse for a peak the bound is down to chance.
    """
    settings, bounds = given.profile, latent_range(initial.alignments, _MARGIN)
    names, signals, evidence = [settings.kernel], len(initial.alignments), dict[TransformedGPProfile, float]()
    if settings.kernel == "auto":
        names = ["ou"] if settings.solver == "markov" else ["ou", "matern52", "se"] if given.kernel is None else ["se"]

    def bound(profile: TransformedGPProfile, tune: bool = False) -> float:
        return profile.evidence_bound(seen, seeded(given.seed, "kernel", device=seen.latent.device), tune)

    for name in names:
        spacing = settings.inducing_spacing or _finest_spacing(name, given, initial, key)
        too_sparse = (ou := next(iter(evidence), None)) and spacing > _TOO_SPARSE * ou.spacing
        if ou and too_sparse and bound(ou.with_spacing(spacing)) < evidence[ou] - _HOPELESS * len(seen.values):
            break
        option = dataclasses.replace(settings, kernel=name, inducing_spacing=float(spacing))
        gp = TransformedGPProfile(initial.tables[key], bounds, option, signals, given.kernel, given.mean)
        evidence[gp] = bound(gp, tune=True)
    best = max(evidence, key=evidence.__getitem__)
    while not settings.inducing_spacing and best.cost(len(seen.values)) > _AFFORDABLE / 8:
        coarser = best.with_spacing(_THINNING * best.spacing)
        if coarser.spacing > (bounds[1] - bounds[0]) / _FEWEST_INDUCING or bound(coarser) < max(evidence.values()) - 1:
            break
        best = coarser
    return best


def _observations(key: str, initial: Initialisation, signals: Sequence[Signal]) -> Observations:
    """The pooled observations of the channel `key` in all the `signals`, at their initial alignments."""
    parts = []
    for rough, signal in zip(initial.alignments, signals, strict=True):
        if (channel := value_channels(signal).get(key)) is not None:
            latent = as_float64(rough.at(channel.positions.cpu().numpy())).to(channel.positions.device)
            parts.append(channel.for_profile(latent))
    return Observations.joined(parts)


def starting_profile(
    key: str, initial: Initialisation, signals: Sequence[Signal], classes: ModelClasses, given: InitialSettings
) -> Profile:
    """The profile of the channel `key`, fitted to the `signals` at their initial alignments."""
    seen, device = _observations(key, initial, signals), signals[0].positions.device
    generator, before = seeded(given.seed, "settle", device=device), math.inf
    if given.profile_class:
        profile = given.profile_class(latent_range(initial.alignments, _MARGIN)).double().to(device)
    elif classes.transformed:
        profile = _best_gp(key, initial, seen, given)
        profile.rebuild_from(seen, generator, Workers())
        return profile
    else:
        # An emission of the user's has its own idea of the values, so only the kernel and the spacing carry over.
        defaults = [initial_signal(rough, initial.shared, device) for rough in initial.alignments]
        best = _best_gp(key, initial, _observations(key, initial, defaults), given)
        flat = TableProfile(best.bounds, float(seen.values.mean()), float(seen.values.std()))
        profile = GaussianProcessProfile(flat, best.settings, False, kernel=given.kernel, mean=given.mean).to(device)
    # This profile knows nothing yet, and a GP's noise falls only gradually, so fitting it takes several steps.
    for _ in range(_MOST_REBUILDS):
        profile.rebuild_from(few := seen.first(2), generator, Workers())
        with torch.no_grad():
            _, variance = profile.moments(few.latent)
        if (log_variance := float(variance.log().mean())) > before - _LEAST_FALL:
            break
        before = log_variance
    return profile
