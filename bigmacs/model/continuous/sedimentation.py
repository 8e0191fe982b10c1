"""The prior of a core's sedimentation: log(kyr per m) is a slowly varying level plus a fast, jumping deviation."""

import math

import numpy as np
import torch
from torch import Tensor

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.model import depth_axis
from bigmacs.model.continuous.priors import Priors
from sagpr import HiddenRateTransition, Unknown

# From 400 m/kyr, a fjord or a flood, to 0.3 mm/kyr, below the slowest red clay.
_LEAST_LEVEL, _GREATEST_LEVEL = -6.0, 8.1
# Between levels 0.6 apart, a changing deviation fills the gaps. Over a long record it averages out, and within a few
# kyr it seldom changes, so those spans (kyr) need closer levels.
SEVERAL_CYCLES, _BRIEF = 300.0, 3.0
_LEVEL_SPACING, _CLOSE_LEVEL_SPACING = 0.6, 0.3
# Closest where most of the time is spent, and reaching further on the slow side. The last is a hiatus that nobody saw.
_DEVIATIONS = (-2.0, -1.4, -0.9, -0.45, 0.0, 0.45, 0.9, 1.4, 2.2, 5.0)
# Cores differ in how much their rate varies. Two kinds, smooth and rough, are the fewest that can show it. These are
# the logs of their roughness where its spread is a half; checkpoints hold them.
_LOG_ROUGHNESS = (-0.5, 0.5)
# The level drifts by this much in this many kyr. Radiocarbon spans too little time to fit it: it is about what the
# Plio-Pleistocene records of LR04 show.
_DRIFT, _DRIFT_TIME = 0.3, 700.0
# A share of cores, and of deviations, are unlike any that the fit saw. They get this σ, so that data can overrule it.
_ODD_CORES, _ODD_LEVEL_SIGMA = 0.01, 2.5
_ODD_DEVIATIONS, _ODD_DEVIATION_SIGMA = 0.06, 1.5
# Below a boundary the level has this σ: a tenfold change is then ordinary.
_RESTART_SIGMA = 1.5
# The level at which `jump_length` is stated, near the marine mean so that the two are fitted independently.
_USUAL_LEVEL = 2.0
# Few of the cores behind a fit are faster than 1 m/kyr, so the distance between jumps grows no further there.
_FASTEST_FITTED = 0.0
# No rate is held exactly: time accrues in layers of about a centimetre (m), or of a decade (kyr) if that is less. Over
# the 0.5 to 1.5 kyr between jumps that varies the rate by about a tenth, as much as rounding it to the grid takes away.
_LAYER_DEPTH, _LAYER_TIME = 0.01, 0.01


def _gaussian(x: Tensor, sigma: Tensor | float) -> Tensor:
    return (-0.5 * (x / sigma) ** 2).exp() / (sigma * math.sqrt(2 * math.pi))


class Sedimentation(HiddenRateTransition):
    """A core's sedimentation prior: a Markov jump process of its log rate. docs/continuous.md has the formulas.

    Args:
        priors: The fitted constants.
        core: Its hiatuses, boundaries and settings are used.
        positions: The signal's positions.
        rate: The user's idea of the average rate (kyr per m), which replaces the fitted mean of the level.
        span: Roughly how many kyr the core spans.
    """

    def __init__(self, priors: Priors, core: Core, positions: Floats, rate: float | None, span: float) -> None:
        own, spacing = core.settings, _LEVEL_SPACING if _BRIEF <= span <= SEVERAL_CYCLES else _CLOSE_LEVEL_SPACING
        centre = None if rate is None else math.log(rate)
        levels = np.arange(_LEAST_LEVEL, _GREATEST_LEVEL + 1e-9, spacing)
        if own.rate_mode == "fixed":
            levels = np.array([centre])
        least = -math.log(own.max_relative_rate) if own.max_relative_rate else -math.inf
        greatest = -math.log(own.min_relative_rate) if own.min_relative_rate else math.inf
        steps = np.searchsorted(positions, depth_axis.position(core, core.hiatuses.depth))
        super().__init__(
            levels,
            np.unique(np.clip(_DEVIATIONS, least, greatest)),
            np.searchsorted(positions, depth_axis.position(core, core.boundaries.depth)),
            np.c_[steps, core.hiatuses.length, core.hiatuses.error],
        )
        self.priors, self.centre, self.log_roughness = priors, centre, Unknown(_LOG_ROUGHNESS)
        # Layers would break bounds on the rate that are tighter than the deviations' own.
        self.layered = max(least, -greatest) <= _DEVIATIONS[0]
        drifts = own.rate_mode in (None, "adaptive")
        # Jumps per kyr to each neighbouring level.
        self.drift = drifts * (_DRIFT / spacing) ** 2 / 2 / (own.rate_bandwidth or _DRIFT_TIME)

    def log_prior(self) -> Tensor:
        rough, chance = self.log_roughness.value + 0.5, self.priors.rough_cores
        return ((rough * chance + (1 - rough) * (1 - chance)) / self.log_roughness.cell).log()

    def deviation_jumps(self) -> Tensor:
        priors, deviations = self.priors, self.deviations
        roughness = (2 * priors.roughness_spread * self.log_roughness.value).exp()
        weight = (1 - _ODD_DEVIATIONS) * _gaussian(deviations, priors.deviation_sigma * roughness)
        weight = weight + _ODD_DEVIATIONS * _gaussian(deviations, _ODD_DEVIATION_SIGMA)
        chance = _gaussian(deviations - deviations[:, None], priors.jump_sigma * roughness) + priors.far_jumps
        chance = chance * weight.sqrt() * (deviations != deviations[:, None])
        levels = self.levels[:, None].clamp(min=_FASTEST_FITTED)
        often = priors.level_power * (levels - _USUAL_LEVEL) + priors.deviation_power * deviations
        return (often.exp() / priors.jump_length)[:, :, None] * chance / chance.sum(1, keepdim=True)

    def level_jumps(self) -> Tensor:
        index = torch.arange(len(self.levels), device=self.levels.device)
        return self.drift * self.levels.exp()[:, None] * ((index - index[:, None]).abs() == 1)

    def dispersion(self, rates: Tensor) -> Tensor:
        return self.layered * (rates * _LAYER_DEPTH).clamp(max=_LAYER_TIME)

    def first_level(self) -> Tensor:
        return self._level_prior(self.priors.level_sigma)

    def restart_level(self) -> Tensor:
        return self._level_prior(max(_RESTART_SIGMA, self.priors.level_sigma))

    def _level_prior(self, sigma: float) -> Tensor:
        """The prior probability of each level: a Gaussian with this σ, mixed with a wide one."""
        off = self.levels - (self.priors.level_mean if self.centre is None else self.centre)
        density = (1 - _ODD_CORES) * _gaussian(off, sigma) + _ODD_CORES * _gaussian(off, _ODD_LEVEL_SIGMA)
        return density / density.sum()
