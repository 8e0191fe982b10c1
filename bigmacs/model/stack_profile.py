"""The stack as a Gaussian process profile: sizing it to the cores, and publishing the part that they cover."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from bigmacs.data.cores import Core, Floats
from bigmacs.data.scale_errors import ScaleError
from bigmacs.data.stacks import BUILT, Stack
from bigmacs.errors import Note
from bigmacs.model.age_errors import add_core_errors
from bigmacs.model.base import CoreSignal
from bigmacs.model.likelihoods.d18o import span_of, target_profile
from bigmacs.model.stack_error import stack_error
from bigmacs.settings import Settings
from sagpr.loop import Fit
from sagpr.numerics.tensors import seeded
from sagpr.profiles.gaussian_process import GaussianProcessProfile
from sagpr.runtime.threads import one_thread

# Inducing points lie every 0.5 kyr, as the authors have them, or farther apart if there would be more than this.
_SPACING, _MOST_INDUCING = 0.5, {"markov": 6000, "gpytorch": 400}
_ERROR_DRAWS = 200


def starting_profile(signals: Sequence[CoreSignal], stack: Stack, settings: Settings) -> GaussianProcessProfile:
    """The profile to rebuild, over as much of the starting `stack` as the cores could reach."""
    channels = {signal: signal.d18o for signal in signals if signal.d18o is not None}
    stack.between(settings.start_age, settings.end_age)  # Ages outside the stack are refused before the long work.
    windows = [window for signal in channels if (window := signal.plausible_ages()) is not None]
    if len(windows) == len(channels):
        low = min(least[0] - 2 * abs(greatest[0] - least[0]) for least, greatest in windows)
        high = max(greatest[-1] + 2 * abs(greatest[-1] - least[-1]) for least, greatest in windows)
        stack = stack.between(10 * math.floor(low / 10), 10 * math.ceil(high / 10))
    for d18o in channels.values():
        d18o.span = span_of(stack)
    return profile_from(stack, _SPACING, settings)


def profile_from(stack: Stack, spacing: float, settings: Settings) -> GaussianProcessProfile:
    """A profile that starts as the `stack`, with inducing points a multiple of this `spacing` apart."""
    markov = settings.profile.kernel in ("ou", "auto") and settings.profile.solver != "gpytorch"
    spacing *= math.ceil(np.ptp(stack.age) / spacing / _MOST_INDUCING["markov" if markov else "gpytorch"])
    profile = dataclasses.replace(settings.profile, inducing_spacing=settings.profile.inducing_spacing or spacing)
    return GaussianProcessProfile(target_profile(stack), profile).to(settings.device)


def whole_stack(fit: Fit, inherited: Sequence[ScaleError], proxy: str | None) -> Stack:
    """The profile over all its ages, with the starting stack where no core has data, and with its age error."""
    profile = cast(GaussianProcessProfile, fit.profile)

    def cores() -> Iterator[tuple[Core, Floats, Floats]]:
        for _, alignment in sorted(fit.alignments.items()):
            signal, draws = cast(CoreSignal, alignment.signal), alignment.draws[:_ERROR_DRAWS]
            if any(channel.shares_profile for channel in signal.emission.channels()):
                generator = seeded("stack error", signal.name, device=draws.device)
                yield signal.core, signal.depth, add_core_errors(signal, draws, generator)

    age, mean, sigma = (column.cpu().numpy() for column in (profile.grid, profile.mean, profile.sigma))
    return Stack(BUILT, age, mean, sigma, stack_error(age, cores(), inherited), proxy)


def publish(fit: Fit, whole: Stack, settings: Settings, notes: list[Note]) -> tuple[Stack, Floats, Floats]:
    """The `whole` stack over the ages that the cores cover, and its sample paths without and with noise."""
    profile = cast(GaussianProcessProfile, fit.profile)
    age, covered = profile.grid.cpu().numpy().round(9), profile.covered.cpu().numpy()
    ends = age[covered][[0, -1]] if covered.any() else age[[0, -1]]
    rows = (age >= ends[0]) & (age <= ends[1])
    start, end = settings.start_age, settings.end_age
    asked = rows & (age >= (-np.inf if start is None else start)) & (age <= (np.inf if end is None else end))
    if asked.sum() < 2:
        notes.append(
            Note(f"The cores cover {ends[0]:g} to {ends[1]:g} ka, outside start_age and end_age, so those are ignored.")
        )
    else:
        rows = asked
    if (gap := age[rows & ~covered]).size:
        message = (
            f"No core has data at {len(gap)} of the stack's ages, between {gap[0]:g} and {gap[-1]:g} ka. "
            "Its σ is wide there, and its mean says little."
        )
        notes.append(Note(message))
    with one_thread():
        generator = seeded(settings.seed, "paths", device=settings.device)
        paths, noisy = profile.sample_paths(*fit.pooled(settings.sampler.learning_draws), generator)
    mean, sigma = profile.regression.cpu().numpy()[:, rows]
    error = None if whole.age_error is None else whole.age_error[rows]
    stack = Stack(BUILT, age[rows], mean, sigma, error, whole.proxy)
    return stack, paths.cpu().numpy()[:, rows], noisy.cpu().numpy()[:, rows]
