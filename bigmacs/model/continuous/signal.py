"""A core under the `continuous` model."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from bigmacs.data.cores import Ages, Core, Floats
from bigmacs.data.stacks import Stack
from bigmacs.model import depth_axis
from bigmacs.model.base import TOP_SIGMA, CoreSignal, assumed, no_rate, youngest_top
from bigmacs.model.continuous import lag, reservoir
from bigmacs.model.continuous.d18o import STUDENT, DriftingD18O, TemperedD18O
from bigmacs.model.continuous.dates import LOG_NOISE, Habits, ScatteredDates, SeaFloor, scatter_of
from bigmacs.model.continuous.priors import priors_for
from bigmacs.model.continuous.proxy import Link, StackedProxy
from bigmacs.model.continuous.sedimentation import SEVERAL_CYCLES, Sedimentation
from bigmacs.model.likelihoods import dating_channels
from bigmacs.model.likelihoods.d18o import target_profile
from bigmacs.model.likelihoods.radiocarbon import StudentDates
from bigmacs.model.rough_ages import Ties
from bigmacs.model.time_scales import Errors
from bigmacs.results.scatter import Scatter, StudentScatter
from bigmacs.settings import ModelSettings
from sagpr.emissions.base import Emission
from sagpr.inference.windows import feasible
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.base import Profile

# Ages are given at least every so many m, or at this many depths in a long core. The prior does not depend on either.
_GAP, _DEPTHS = 0.05, 250
# Beyond its dates a core is first searched for at up to this many times their rate. The search widens if need be.
_SLOWEST = 20.0
# If only one of radiocarbon_a and radiocarbon_b is set, the other is this.
_STUDENT_DATES = 2.0


class ContinuousSignal(CoreSignal):
    """A core whose rate, roughness, date noise, shift and scale are all integrated over.

    Attributes:
        priors_name: `marine`, `land` or a file's name.
        response: [N]: how far one σ of the dates' common error moves each age, if the smoother leaves that out.
        errors: The lags of its records and the errors of their scales, if `sources.prepared` found them.
        links: What that learned of each proxy.
    """

    transition: Sedimentation

    def __init__(self, core: Core, settings: ModelSettings, stack: Stack | None) -> None:
        own, ties, (priors, priors_name) = core.settings, Ties.of(core), priors_for(core)
        length = float(np.ptp(depth_axis.depths(core, math.inf)))
        depth = depth_axis.depths(core, own.max_gap or max(_GAP, length / _DEPTHS))
        at = depth_axis.position(core, depth)

        student, shared = None, 0.0
        if settings.radiocarbon_a or settings.radiocarbon_b:
            student = (settings.radiocarbon_a or _STUDENT_DATES, settings.radiocarbon_b or _STUDENT_DATES)
            channels = dating_channels(core, functools.partial(StudentDates, shape=student))
        else:
            shared = reservoir.share_of(core)
            told = shared > 0 and reservoir.can_be_told(core)
            habits = Habits(
                len(core.radiocarbon), shared, reservoir.candidates(core.radiocarbon, shared) if told else None
            )
            channels = dating_channels(core, functools.partial(ScatteredDates, priors=priors, habits=habits))
        assumption = None
        if not len(core.radiocarbon) and not np.isin(core.ages.kind, ("gaussian", "uniform")).any():
            channel, assumption, ties = _top(core, stack, depth[0], ties)
            channels.append(channel)
            at = np.r_[channel.positions.numpy(), at]

        given = 1 / own.sedimentation_rate if own.sedimentation_rate else None
        if own.rate_mode == "fixed" or len(core.initial_ages) > 1:
            given = given or ties.rate
        if own.rate_mode == "fixed" and given is None:
            raise no_rate(core)
        rate = ties.rate or given or math.exp(priors.level_mean)
        span = float(np.ptp(ties.path(at, rate)))
        if stack is not None and len(core.d18o):
            shape = (settings.d18o_a or STUDENT[0], settings.d18o_b or STUDENT[1])
            drifts = own.learn_shift is not False and np.ptp(stack.age) > SEVERAL_CYCLES
            sampled = depth_axis.position(core, core.d18o.depth)
            drifts &= np.ptp(ties.path(sampled, rate)) > SEVERAL_CYCLES
            channels.append((DriftingD18O if drifts else TemperedD18O)(core, stack, shape))

        transition = Sedimentation(priors, core, np.unique(at), given, span)
        super().__init__(core, settings, transition, channels, depth, ties, assumption)
        self.priors_name, self.student = priors_name, student
        self.search = as_float64(self._first_window(max(rate, math.exp(priors.level_mean))))
        self.response = reservoir.response(core, self.positions.numpy()) if shared and not told else None
        self.errors: Errors | None = None
        self.links: dict[str, Link] = {}
        self.blur(rate * self.positions.numpy())

    def _first_window(self, rate: float) -> Floats:
        """Every age that any date has, and far beyond."""
        at, ties, hiatuses = self.positions.numpy(), self.ties, self.core.hiatuses
        slack = 4 + 4 * ties.error.max() + (hiatuses.length + 4 * hiatuses.error).sum()
        low = ties.age[0] - slack - _SLOWEST * rate * (ties.position[0] - at).clip(min=0)
        return np.array([low, ties.age[-1] + slack + _SLOWEST * rate * (at - ties.position[-1]).clip(min=0)])

    def like(self, core: Core, stack: Stack | None) -> "ContinuousSignal":
        # A core without its δ18O could pass for one from land.
        own = dataclasses.replace(core.settings, priors=self.core.settings.priors or self.priors_name)
        return ContinuousSignal(dataclasses.replace(core, settings=own), self.settings, stack).to(self.positions.device)

    def fitted_constants(self) -> Sequence[float]:
        return self.transition.priors

    def check_limits(self, profile: Profile) -> None:
        feasible(self, profile)

    def reach(self) -> Floats | None:
        given = self.core.settings.sedimentation_rate
        rate = 1 / given if given else self.ties.rate
        return None if rate is None else self.rough_window(rate)

    def average_rate(self) -> Floats:
        return (-self.transition.level).exp().cpu().numpy()[self.columns]

    def scatter(self) -> Scatter:
        if self.student is not None:
            return StudentScatter(*self.student)
        dates, priors, count = self.dates, self.transition.priors, len(self.transition.log_roughness.draws)
        if dates and isinstance(dates[0], ScatteredDates):
            habits = dates[0].habits
            own = scatter_of(priors, habits.log_noise.draws, habits.reworked.draws)
            if not habits.shared:
                return own
            common = reservoir.errors(self.name, count) if habits.common is None else habits.common.draws
            return dataclasses.replace(own, shared=habits.shared, common=common.cpu().numpy())
        reworked = np.arange(count) + 0.5 < count * priors.reworked_cores
        return scatter_of(priors, as_float64(np.resize(LOG_NOISE, count)), as_float64(reworked))

    def adapt(self, path: Tensor, profile: Profile) -> None:
        self.blur(path.cpu().numpy())
        if isinstance(d18o := self.d18o, TemperedD18O):
            d18o.adapt(path[self.sites(d18o)], d18o.select_profile(profile))
        for channel in self.emission.channels():
            if isinstance(channel, StackedProxy):
                channel.follow(channel.select_profile(profile))

    def ages(self, draws: Tensor, generator: torch.Generator) -> Tensor:
        if self.response is not None:
            by = reservoir.errors(self.name, len(draws)).to(draws)[:, None] * draws.new_tensor(self.response)
            draws = reservoir.moved(draws, by, feasible(self, target_profile(None)))
        # Beside a proxy, the lag of the δ18O is one of the `errors`.
        if self.d18o is not None and not (self.errors and self.links):
            core, pinned = self.core, torch.zeros_like(self.positions, dtype=torch.bool)
            # A Gaussian age that is looser than the lag says nothing of it. A limit must hold, however loose.
            firm = core.ages[(core.ages.kind != "gaussian") | (core.ages.error < lag.SIGMA)]
            at = depth_axis.position(core, np.r_[core.radiocarbon.depth, firm.depth])
            pinned[torch.searchsorted(self.positions, draws.new_tensor(at))] = True
            assert self.bounds is not None
            low, high = (torch.full_like(self.positions, bound) for bound in self.bounds)
            sites, (young, old) = self.sites(self.d18o), self.d18o.span
            low[sites.min() :].clamp_(min=young)
            high[: sites.max() + 1].clamp_(max=old)
            draws = lag.lagged(draws, pinned, (low, high), generator)
        return super().ages(draws, generator)


def _top(core: Core, stack: Stack | None, depth: float, ties: Ties) -> tuple[Emission, str | None, Ties]:
    """For a core with no two-sided age: what stands in for one, that in words, and the ties with it."""
    top = youngest_top(core, stack, depth)
    if len(ties.position):
        guess = core.initial_ages[:1]
        return assumed(core, Ages([max(depth, guess.depth[0])], guess.age, TOP_SIGMA))[0], None, ties
    if core.settings.min_age is None and top.age[0] <= TOP_SIGMA and not (core.ages.depth <= depth).any():
        top = Ages([min(0.0, depth)], 0.0, TOP_SIGMA)
        floor = SeaFloor(float(depth_axis.position(core, top.depth)[0]))
        words = f"the sea floor is assumed to lie at {top.depth[0]:g} m, and to be a few thousand years old"
        return floor, words, Ties.of(dataclasses.replace(core, ages=top))
    return *assumed(core, top), Ties.of(dataclasses.replace(core, ages=top))
