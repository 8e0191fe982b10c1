"""The profile that the loop starts from: its kernel and its resolution are chosen by evidence, on the sketch."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import gpytorch
import torch

from sagpr.auto.profile import PlainProfile
from sagpr.auto.sketch import Sketch
from sagpr.auto.start import Classes, Start, observed, range_of, signal_of, supple
from sagpr.numerics.tensors import as_float64, seeded
from sagpr.profiles.base import Profile
from sagpr.profiles.gaussian_process import GaussianProcessProfile
from sagpr.profiles.observations import Observations
from sagpr.profiles.table import TableProfile
from sagpr.runtime.workers import Workers
from sagpr.settings import ProfileSettings
from sagpr.signal import Signal

# Room at each end of the latent axis, as a share of the range that the signals cover.
_MARGIN = 0.1
_SETTLING_STEPS = 8
_FEWEST_INDUCING, _MOST_INDUCING, _MOST_MARKOV, _INDUCING_PER_WAVE = 30, 300, 50_000, 1.2
# Observations × inducing points² that a smooth kernel is tuned on in about half a second.
_AFFORDABLE = 4e7
# Smooth kernels are not tried on this many times fewer points than the rough one has, if it would itself lose this
# much log evidence for each observation on them.
_TOO_SPARSE, _HOPELESS = 8, 0.5
_THINNING = 1.25


@dataclass(frozen=True)
class Wishes:
    """What the user has said of the profile: its settings, a class of their own, or a kernel and a mean."""

    settings: ProfileSettings
    own: Callable[[tuple[float, float]], Profile] | None
    kernel: gpytorch.kernels.Kernel | None
    mean: gpytorch.means.Mean | None


def _finest(settings: ProfileSettings, wishes: Wishes, starts: Sequence[Start], key: str, width: float) -> float:
    """The spacing of as many inducing points as the signals can use, and the solver can afford."""
    own = [(start, start.series.channels[key]) for start in starts if key in start.series.channels]
    usable = width * max(len(each.values) / start.length for start, each in own)
    if settings.kernel == "ou" and settings.solver != "gpytorch" and wishes.kernel is wishes.mean is None:
        return width / max(min(2 * usable, _MOST_MARKOV), _FEWEST_INDUCING)
    count = math.sqrt(_AFFORDABLE / sum(len(each.values) for _, each in own))
    if wishes.settings.kernel != "auto" or wishes.kernel is not None or wishes.mean is not None:
        # With no cheap kernel to fall back on, the signals' detail must be resolved whatever that costs.
        count = max(count, _INDUCING_PER_WAVE * width * max(each.detail[0] / start.length for start, each in own))
    return width / max(min(count, usable, _MOST_INDUCING), _FEWEST_INDUCING)


def _best(key: str, sketch: Sketch, seen: Observations, wishes: Wishes, seed: int) -> PlainProfile:
    """The kernel with the best evidence among those left open, without costly inducing points that add none.

    Kernels are compared at their finest: the evidence of points too sparse for a peak depends on where they fall.
    """
    settings, bounds = wishes.settings, range_of(sketch.starts, _MARGIN)
    width, names, found = bounds[1] - bounds[0], [settings.kernel], list[tuple[float, PlainProfile]]()
    if settings.kernel == "auto":
        names = ["ou"] if settings.solver == "markov" else ["ou", "matern52", "se"] if wishes.kernel is None else ["se"]

    def generator() -> torch.Generator:
        return seeded(seed, "kernel", device=seen.latent.device)

    for name in names:
        option = dataclasses.replace(settings, kernel=name)
        spacing = settings.inducing_spacing or _finest(option, wishes, sketch.starts, key, width)
        option = dataclasses.replace(option, inducing_spacing=float(spacing))
        if found and spacing > _TOO_SPARSE * found[0][1].spacing:
            sparse = found[0][1].with_spacing(spacing).evidence(seen, generator(), False)
            if sparse < found[0][0] - _HOPELESS * len(seen.values):
                break
        profile = PlainProfile(sketch.patterns[key], bounds, option, len(sketch.starts), wishes.kernel, wishes.mean)
        found.append((profile.evidence(seen, generator()), profile))
    most, best = max(found, key=lambda pair: pair[0])
    while not settings.inducing_spacing and best.cost(len(seen.values)) > _AFFORDABLE / 8:
        coarser = best.with_spacing(_THINNING * best.spacing)
        if coarser.spacing > width / _FEWEST_INDUCING or coarser.evidence(seen, generator(), False) < most - 1:
            break
        best = coarser
    return best


def _seen(key: str, starts: Sequence[Start], signals: Sequence[Signal]) -> Observations:
    parts = []
    for start, signal in zip(starts, signals, strict=True):
        if (channel := observed(signal).get(key)) is not None:
            latent = as_float64(start.at(channel.positions.cpu().numpy())).to(channel.positions.device)
            parts.append(channel.for_profile(latent))
    return Observations.joined(parts)


def _settle(profile: Profile, seen: Observations, seed: int) -> None:
    """Fit a profile that knows nothing yet. A GP's noise falls only gradually, so that takes several steps."""
    generator, before = seeded(seed, "settle", device=seen.latent.device), torch.inf
    for _ in range(_SETTLING_STEPS):
        profile.rebuild_from(seen, generator, Workers())
        with torch.no_grad():
            level = float(profile.moments(seen.latent)[1].log().mean())
        if level > before - 0.2:
            return
        before = level


def starting_profile(
    key: str, sketch: Sketch, signals: Sequence[Signal], classes: Classes, wishes: Wishes, seed: int
) -> Profile:
    """The profile of one channel, fitted to the `signals` where the sketch has them."""
    seen, device = _seen(key, sketch.starts, signals), signals[0].positions.device
    if wishes.own:
        profile = wishes.own(range_of(sketch.starts, _MARGIN)).double().to(device)
    elif classes.linked:
        profile = _best(key, sketch, seen, wishes, seed)
        profile.rebuild_from(seen, seeded(seed, "settle", device=device), Workers())
        return profile
    else:
        # An emission of the user's has its own idea of the values, so only the kernel and the spacing carry over.
        plain = [signal_of(start, sketch.ties, Classes(supple)).to(device) for start in sketch.starts]
        best = _best(key, sketch, _seen(key, sketch.starts, plain), wishes, seed)
        flat = TableProfile(best.bounds, float(seen.values.mean()), float(seen.values.std()))
        profile = GaussianProcessProfile(flat, best.settings, False, kernel=wishes.kernel, mean=wishes.mean).to(device)
    _settle(profile, seen.first(2), seed)
    return profile
