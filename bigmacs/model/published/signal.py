"""A core under the `paper` or the `matlab` model."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np
import torch

from bigmacs.data.cores import Core, Floats
from bigmacs.data.stacks import Stack
from bigmacs.model import depth_axis
from bigmacs.model.base import CoreSignal, assumed, no_rate, youngest_top
from bigmacs.model.likelihoods import dating_channels
from bigmacs.model.likelihoods.d18o import D18OEmission, span_of
from bigmacs.model.likelihoods.radiocarbon import StudentDates
from bigmacs.model.published.priors import Model
from bigmacs.model.rough_ages import Ties
from bigmacs.results.scatter import StudentScatter
from bigmacs.settings import ModelSettings
from sagpr.inference.windows import ImpossibleAlignmentError, feasible
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.transitions.breaks import BrokenTransition
from sagpr.transitions.increment import IncrementTransition
from sagpr.transitions.regime import RegimeTransition

FindStarts = Callable[["RegimeSignal", Profile, SamplerSettings, torch.Generator], Sequence[Signal]]


class RegimeSignal(CoreSignal):
    """A core whose rate moves between three regimes around an average that EM fits.

    Args:
        find_starts: Gives the copies of a signal with δ18O that its EM is tried from, as `starts.make_starts` does.
    """

    def __init__(self, core: Core, settings: ModelSettings, stack: Stack | None, find_starts: FindStarts) -> None:
        own, model, ties = core.settings, Model.of(settings, core.settings), Ties.of(core)
        channels = dating_channels(core, functools.partial(StudentDates, shape=model.radiocarbon))
        if stack is not None and len(core.d18o):
            channels.append(d18o := D18OEmission(core, model.d18o, model.shift_prior))
            d18o.span = span_of(stack)
        depth = depth_axis.depths(core, own.max_gap or model.max_gap)
        at, assumption = np.unique(depth_axis.position(core, depth)), None
        if not len(ties.position):
            top = youngest_top(core, stack, depth[0])
            channel, assumption = assumed(core, top)
            channels.append(channel)
            ties = Ties.of(dataclasses.replace(core, ages=top))

        rate = 1 / own.sedimentation_rate if own.sedimentation_rate else ties.rate
        mode = own.rate_mode or "adaptive"
        if rate is None and np.ptp(at) > 0 and (len(core.d18o) < 2 or mode == "fixed"):
            raise no_rate(core)
        if ties.rate is None and len(core.d18o) < 2:
            mode = "fixed"
        prior = model.transition(np.full(max(1, len(at) - 1), rate or 10.0), mode, model.bandwidth)
        super().__init__(core, settings, _with_hiatuses(prior, core, at), channels, depth, ties, assumption)
        self.model, self.known_rate, self.find_starts = model, rate, find_starts
        if rate is not None:
            self.start_at(rate, rate)

    @property
    def prior(self) -> RegimeTransition:
        """The sedimentation prior, without the hiatuses."""
        return next(module for module in self.transition.modules() if isinstance(module, RegimeTransition))

    def like(self, core: Core, stack: Stack | None) -> "RegimeSignal":
        return RegimeSignal(core, self.settings, stack, self.find_starts).to(self.positions.device)

    def check_limits(self, profile: Profile) -> None:
        if self.known_rate is not None:
            self.make_feasible(profile)

    def reach(self) -> Floats | None:
        return self.search.cpu().numpy() if len(self.search) else None

    def average_rate(self) -> Floats:
        rate = self.prior.rate.cpu().numpy()
        return 1 / rate[self.columns.clip(max=len(rate) - 1)]

    def scatter(self) -> StudentScatter:
        return StudentScatter(*self.model.radiocarbon)

    def start_at(self, rate: float | Floats, beyond: float) -> None:
        """Set the average rate (kyr per m) between the dates and `beyond` them, and where to look first."""
        at, device = self.positions.cpu().numpy(), self.positions.device
        dated = (at[1:] > self.ties.position[0]) & (at[:-1] < self.ties.position[-1])
        if len(dated):
            self.prior.rate = as_float64(np.where(dated, rate, beyond)).to(device)
        self.search = as_float64(self.rough_window(beyond)).to(device)
        self.blur(beyond * at)
        span = float(np.ptp(self.rough_path(beyond)))
        self.prior.bandwidth.fill_(self.core.settings.rate_bandwidth or self.model.bandwidth_for(span))

    def m_step(self, paths: torch.Tensor, profile: Profile) -> None:
        super().m_step(paths, profile)
        self.blur(paths.mean(0).cpu().numpy())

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


def _with_hiatuses(prior: RegimeTransition, core: Core, positions: Floats) -> IncrementTransition:
    if not len(core.hiatuses):
        return prior
    steps = np.searchsorted(positions, depth_axis.position(core, core.hiatuses.depth))
    return BrokenTransition(prior, steps, core.hiatuses.length, core.hiatuses.error)
