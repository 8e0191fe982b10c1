"""A core as a signal to align: what every model's has in common."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from bigmacs.data.cores import D18O, Ages, Core, Depths, Floats
from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError
from bigmacs.model import depth_axis
from bigmacs.model.likelihoods.ages import UncertainDepths, age_emission
from bigmacs.model.likelihoods.d18o import D18OEmission
from bigmacs.model.likelihoods.radiocarbon import DateEmission
from bigmacs.model.rough_ages import Ties
from bigmacs.results.scatter import Scatter
from bigmacs.settings import ModelSettings
from sagpr.emissions.base import Emission
from sagpr.emissions.product import ProductEmission
from sagpr.profiles.base import Profile
from sagpr.signal import Signal
from sagpr.transitions.base import Transition

# With no age at all, the top lies about this close to the youngest age allowed (kyr, one σ): a tenth of a cycle.
TOP_SIGMA = 10.0
# The oldest age there is for a core that no stack or setting bounds (kyr).
_NO_LIMIT = 2e5
# Ages stop at 1950, as most curves do. Other ages and curves may reach into the decades since, but no further (kyr).
_TODAY = -0.1


class CoreSignal(Signal, ABC):
    """One screened core under one model.

    Attributes:
        depth: The depths to date.
        columns: The column of the draws that holds each.
        assumption: If the core has no age of any kind, what is assumed of its top, in words.
    """

    def __init__(
        self,
        core: Core,
        settings: ModelSettings,
        transition: Transition,
        channels: Sequence[Emission],
        depth: Floats,
        ties: Ties,
        assumption: str | None,
    ) -> None:
        at = depth_axis.position(core, depth)
        super().__init__(core.name, transition, ProductEmission(*channels), at, age_bounds(core))
        self.core, self.settings, self.ties, self.assumption = core, settings, ties, assumption
        self.depth, self.columns = depth, np.searchsorted(self.positions.numpy(), at)

    @property
    def d18o(self) -> D18OEmission | None:
        """The δ18O channel."""
        return next((channel for channel in self.emission.channels() if isinstance(channel, D18OEmission)), None)

    @property
    def dates(self) -> list[DateEmission]:
        """The radiocarbon channels, in order of their curves' names."""
        return [channel for channel in self.emission.channels() if isinstance(channel, DateEmission)]

    @abstractmethod
    def like(self, core: Core, stack: Stack | None) -> "CoreSignal":
        """Another core under the same model, on the same device."""

    @abstractmethod
    def check_limits(self, profile: Profile) -> None:
        """Raise an `ImpossibleAlignmentError` if the core's hard ages cannot all be met."""

    @abstractmethod
    def reach(self) -> Floats | None:
        """[2, N]: roughly the least and greatest age at each position, from the dates alone, if they give a rate."""

    @abstractmethod
    def average_rate(self) -> Floats:
        """The fitted average rate (m/kyr) at each of `depth`."""

    @abstractmethod
    def scatter(self) -> Scatter:
        """How the core's dates scatter, in the latest draws."""

    def fitted_constants(self) -> Sequence[float]:
        """The model's constants that come from a file and not from the settings. A checkpoint records them."""
        return ()

    def ages(self, draws: Tensor, generator: torch.Generator) -> Tensor:
        """The ages [L, len(depth)] that go with `draws` [L, N] of the alignment."""
        return draws if draws.shape[1] == len(self.depth) == self.columns[-1] + 1 else draws[:, self.columns]

    def blur(self, path: Floats) -> None:
        """Turn the samples' ranges of depth into ranges of age, by the slope of a `path` [N]."""
        for channel in self.emission.channels():
            if isinstance(channel, UncertainDepths) and channel.depth_sigma.any():
                channel.set_slopes(self.slopes(path, channel.positions.cpu().numpy(), channel.depth_sigma))

    def slopes(self, path: Floats, middle: Floats, sigma: Floats) -> Floats:
        """A path's mean slope (kyr per m) across samples that lie `sigma` about each `middle`, without its hiatuses."""
        at = self.positions.cpu().numpy()
        settled = np.r_[0, np.cumsum(np.diff(path) * (np.diff(at) > 2 * depth_axis.HIATUS_THICKNESS))]
        top, bottom = (np.clip(middle + side * math.sqrt(3) * sigma, at[0], at[-1]) for side in (-1, 1))
        return (np.interp(bottom, at, settled) - np.interp(top, at, settled)) / (bottom - top).clip(min=1e-12)

    def dates_only(self, depths: Floats) -> "CoreSignal":
        """The same core without its δ18O and its proxies, to be dated at `depths` too."""
        return self.like(dataclasses.replace(self.core, d18o=D18O(), proxies=(), extra_depths=Depths(depths)), None)

    def rough_path(self, rate: float) -> Floats:
        """Ages at the positions, straight through the dates and at this `rate` (kyr per m) beyond them."""
        at = self.positions.cpu().numpy()
        return self.ties.path(at, rate) + depth_axis.missing_time(self.core, at)

    def rough_window(self, rate: float) -> Floats:
        """[2, N]: the ages around that path which the dates leave likely."""
        leeway = self.ties.leeway(self.positions.cpu().numpy(), rate) + 4 * self.core.hiatuses.error.sum()
        return self.rough_path(rate) + np.array([[-1], [1]]) * leeway


def age_bounds(core: Core) -> tuple[float, float]:
    """The least and the greatest age that any part of the core may have."""
    curves = [core.curve(name).age[0] for name in set(core.radiocarbon.curve)]
    own, youngest = core.settings, max(_TODAY, min([0.0, *curves, *(core.ages.age - 4 * core.ages.error)]))
    return youngest if own.min_age is None else own.min_age, _NO_LIMIT if own.max_age is None else own.max_age


def youngest_top(core: Core, stack: Stack | None, top: float) -> Ages:
    """For a core with no two-sided age: a loose age at its `top` depth, as young as its targets and limits allow."""
    starts = [each.target.age[0] for each in core.aligned if each.target]
    starts += [stack.age[0]] if stack is not None and len(core.d18o) else []
    if not starts:
        raise InputError(
            f"{core.name}: there is nothing to date it by. It needs δ18O, a proxy with a target, a date or a "
            "two-sided age."
        )
    floors = core.ages.age[(core.ages.kind == "older_than") & (core.ages.depth <= top)]
    return Ages([top], max(min(starts), age_bounds(core)[0], *floors), TOP_SIGMA)


def assumed(core: Core, top: Ages) -> tuple[Emission, str]:
    """That age as a channel, and in words."""
    channel = age_emission(depth_axis.position(core, top.depth), top)
    channel.assumed = True
    return (
        channel,
        f"its top ({top.depth[0]:g} m) is assumed to lie within about {TOP_SIGMA:g} kyr of {top.age[0]:g} ka",
    )


def no_rate(core: Core) -> InputError:
    """The refusal of a core whose model needs an average rate to start from."""
    return InputError(
        f"{core.name}: its dates give no sedimentation rate, because they lie at one depth, are reversed or "
        "do not differ beyond their errors. Add a date, or set core.sedimentation_rate (m/kyr)."
    )
