"""A core as a signal to align."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from bigmacs.data.cores import D18O, Ages, Core, Depths, Floats
from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError
from bigmacs.model import depth_axis
from bigmacs.model.likelihoods import CorrelatedD18OEmission, D18OEmission, RadiocarbonEmission, age_emission
from bigmacs.model.priors import Model
from bigmacs.model.rough_ages import Ties
from bigmacs.settings import ModelSettings
from sagpr.emissions.base import Emission
from sagpr.emissions.product import ProductEmission
from sagpr.profiles.base import Profile
from sagpr.samplers.windows import ImpossibleAlignmentError, feasible
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.tensors import as_float64
from sagpr.transitions.breaks import BrokenTransition
from sagpr.transitions.increment import IncrementTransition
from sagpr.transitions.jump import JumpTransition
from sagpr.transitions.rate import RateTransition

# With no age at all, the top lies about this close to the young end of the stack (kyr, one σ).
TOP_SIGMA = 10.0
# The oldest age there is for a core that no stack or setting bounds (kyr).
_NO_LIMIT = 2e5
# Ages stop at 1950, as the curves do. Other ages may reach into the decades since, but not into the future (kyr).
_TODAY = -0.1

FindStarts = Callable[["CoreSignal", Profile, SamplerSettings, torch.Generator], Sequence[Signal]]


class CoreSignal(Signal):
    """One screened core under one model.

    Args:
        find_starts: Gives the copies of a signal with δ18O that its EM is tried from, as `starts.make_starts` does.

    Attributes:
        depth: The depths to date.
        columns: The column of the draws that holds each.
        assumes_top: Whether the core has no age of any kind, so that its top is assumed to be young.
    """

    def __init__(self, core: Core, settings: ModelSettings, stack: Stack | None, find_starts: FindStarts) -> None:
        own, model = core.settings, Model.of(settings, core.settings)
        ties, channels = Ties.of(core), _channels(core, model, stack)
        length = float(np.ptp(depth_axis.depths(core, math.inf)))
        depth = depth_axis.depths(core, own.max_gap or model.gap_for(length, ties.rate))
        at = depth_axis.position(core, depth)
        youngest = max(_TODAY, min([0.0, *(core.ages.age - 4 * core.ages.error)]))
        bounds = (youngest if own.min_age is None else own.min_age, _NO_LIMIT if own.max_age is None else own.max_age)

        assumes_top = not len(ties.position)
        if assumes_top:
            if stack is None or not len(core.d18o):
                raise InputError(
                    f"{core.name}: there is nothing to date it by. It needs δ18O, a date or a two-sided age."
                )
            floors = core.ages.age[(core.ages.kind == "older_than") & (core.ages.depth <= depth[0])]
            top = Ages(depth[:1], max(stack.age[0], bounds[0], *floors), TOP_SIGMA)
            ties = Ties.of(dataclasses.replace(core, ages=top))
            channels.append(age_emission(at[:1], top))
            channels[-1].assumed = True

        rate = 1 / own.sedimentation_rate if own.sedimentation_rate else ties.rate
        mode = own.rate_mode or "adaptive"
        if rate is None and np.ptp(at) > 0 and (len(core.d18o) < 2 or mode == "fixed"):
            raise InputError(
                f"{core.name}: its dates give no sedimentation rate, because they lie at one depth, are reversed or "
                "do not differ beyond their errors. Add a date, or set core.sedimentation_rate (m/kyr)."
            )
        if ties.rate is None and len(core.d18o) < 2:
            mode = "fixed"
        prior = model.transition(np.full(max(1, len(np.unique(at)) - 1), rate or 10.0), mode, model.bandwidth)
        super().__init__(core.name, _with_hiatuses(prior, core, np.unique(at)), ProductEmission(*channels), at, bounds)
        self.core, self.settings, self.model, self.ties = core, settings, model, ties
        self.depth, self.columns, self.assumes_top = depth, np.searchsorted(np.unique(at), at), assumes_top
        self.known_rate, self.find_starts = rate, find_starts
        if rate is not None:
            self.start_at(rate, rate)

    @property
    def prior(self) -> RateTransition:
        """The sedimentation prior, without the hiatuses."""
        return next(module for module in self.transition.modules() if isinstance(module, RateTransition))

    @property
    def d18o(self) -> D18OEmission | None:
        """The δ18O channel."""
        return next((channel for channel in self.emission.channels() if isinstance(channel, D18OEmission)), None)

    def dates_only(self, depths: Floats) -> "CoreSignal":
        """The same core without its δ18O, to be dated at `depths` too."""
        core = dataclasses.replace(self.core, d18o=D18O(), extra_depths=Depths(depths))
        return CoreSignal(core, self.settings, None, self.find_starts).to(self.positions.device)

    def m_step(self, paths: Tensor, profile: Profile) -> None:
        # Starts are compared by their evidence, so they keep the same weights until one is chosen.
        if len(self.start_evidence):
            self.reweigh(paths.mean(0))
        super().m_step(paths, profile)

    def reweigh(self, ages: Tensor) -> None:
        """Set how much each δ18O value counts, given the `ages` at the positions."""
        if self.d18o is not None:
            dated = torch.cat([self.sites(channel) for channel in self.emission.channels() if channel.absolute])
            self.d18o.reweigh(ages[self.sites(self.d18o)], ages[dated])

    def rough_path(self, rate: float) -> Floats:
        """Ages at the positions, straight through the dates and at this `rate` (kyr per m) beyond them."""
        at = self.positions.cpu().numpy()
        return self.ties.path(at, rate) + depth_axis.missing_time(self.core, at)

    def start_at(self, rate: float | Floats, beyond: float) -> None:
        """Set the average rate (kyr per m) between the dates and `beyond` them, and where to look first."""
        at, device = self.positions.cpu().numpy(), self.positions.device
        dated = (at[1:] > self.ties.position[0]) & (at[:-1] < self.ties.position[-1])
        if len(dated):
            self.prior.rate = as_float64(np.where(dated, rate, beyond)).to(device)
        path = self.rough_path(beyond)
        leeway = self.ties.leeway(at, beyond) + 4 * self.core.hiatuses.error.sum()
        self.search = as_float64([path - leeway, path + leeway]).to(device)
        sized = self.model.for_span(float(np.ptp(path)), self.core.settings.rate_bandwidth)
        self.prior.bandwidth.fill_(sized.bandwidth)
        if isinstance(self.prior, JumpTransition) and sized.jump_length is not None:
            self.prior.jump_length.fill_(sized.jump_length)

    def make_feasible(self, profile: Profile) -> None:
        """Change the average rate wherever the bounds on v keep two hard ages from both being met.

        Raises:
            ImpossibleAlignmentError: If no rate would do, or the rate is fixed.
        """
        assert isinstance(self.transition, IncrementTransition)
        for _ in range(4 * len(self.core.ages) + 4):
            try:
                feasible(self, profile)
                return
            except ImpossibleAlignmentError as conflict:
                if len(set(conflict.positions)) < 2 or self.prior.rate_mode == "fixed":
                    raise
                upper, lower = torch.searchsorted(self.positions, self.positions.new_tensor(conflict.positions))
                limits, edges = self.limits(profile), self.transition.edges(self.steps)[upper:lower]
                most, least = limits[1, lower] - limits[0, upper], limits[0, lower] - limits[1, upper]
                if most <= 0:
                    raise
                too_slow = edges[:, 0].sum() * 1.01 >= most
                factor = most / edges[:, 0].sum() / 4 if too_slow else 4 * least / edges[:, -1].sum()
                self.prior.rate[slice(upper, lower) if self.prior.rate_mode == "adaptive" else slice(None)] *= factor
        feasible(self, profile)

    def starts(self, profile: Profile, settings: SamplerSettings, generator: torch.Generator) -> list[Signal]:
        return [self] if self.d18o is None else list(self.find_starts(self, profile, settings, generator))


def _channels(core: Core, model: Model, stack: Stack | None) -> list[Emission]:
    own, dates = core.settings, core.radiocarbon
    channels: list[Emission] = []
    for name in sorted(set(dates.curve)):
        some = dates[dates.curve == name]
        channels.append(
            RadiocarbonEmission(depth_axis.position(core, some.depth), some, core.curve(name), *model.radiocarbon)
        )
    if len(core.ages):
        channels.append(age_emission(depth_axis.position(core, core.ages.depth), core.ages))
    if stack is not None and len(core.d18o):
        d18o = (CorrelatedD18OEmission if model.correlated else D18OEmission)(
            depth_axis.position(core, core.d18o.depth),
            core.d18o.value,
            *model.d18o,
            shift=own.shift or 0.0,
            scale=own.scale or 1.0,
            learn_shift=own.learn_shift is not False,
            # One or two values cannot tell a scale from a shift.
            learn_scale=own.learn_scale is not False and len(core.d18o) > 2,
            prior=model.shift_prior,
        )
        # A stack that starts at 0 ka holds for the decades since 1950 too.
        d18o.span = (stack.age[0] if stack.age[0] > 0 else -math.inf, stack.age[-1])
        channels.append(d18o)
    return channels


def _with_hiatuses(prior: RateTransition, core: Core, positions: Floats) -> IncrementTransition:
    if not len(core.hiatuses):
        return prior
    steps = np.searchsorted(positions, depth_axis.position(core, core.hiatuses.depth))
    return BrokenTransition(prior, steps, core.hiatuses.length, core.hiatuses.error)
