"""The three models: their sedimentation priors, in v = Δage / (r Δdepth), and the constants of their likelihoods."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bigmacs.settings import CoreSettings, ModelSettings
from sagpr.transitions.jump import JumpTransition
from sagpr.transitions.rate import RateMode, RateTransition
from sagpr.transitions.regime import RegimeTransition

# Lin et al. (2014), from 37 radiocarbon-dated cores: the start, then the moves from contraction, average, expansion.
REGIME_MATRIX = ((0.5055, 0.1177, 0.3768), (0.7215, 0.0940, 0.1846), (0.4328, 0.2687, 0.2985), (0.2670, 0.1041, 0.6290))
# On a long record the adaptive rate is smoothed over this share of its span, or it would follow each misalignment.
_BANDWIDTH_SHARE = 1 / 25
_MOST_STEPS = 250


def gamma_law(v: Tensor) -> Tensor:
    """The paper's Gamma(4.8946, 4.0287)."""
    return 3.8946 * v.log() - 4.0287 * v


@dataclass(frozen=True)
class LogNormalMixture:
    """A law of v, as (weight, mean of log v, σ of log v) for each component."""

    components: tuple[tuple[float, float, float], ...]

    def __call__(self, v: Tensor) -> Tensor:
        log_v = v.log()
        density = torch.zeros_like(v)
        for weight, mean, sigma in self.components:
            density.add_((log_v - mean).square_().mul_(-0.5 / sigma**2).exp_(), alpha=weight / sigma)
        return density.log_().sub_(log_v).sub_(0.5 * math.log(2 * math.pi))


@dataclass(frozen=True, kw_only=True)
class Model:
    """One model's constants.

    Attributes:
        law: The log density of v.
        cuts: The values of v that part its regimes or classes.
        bounds: The least and greatest v.
        max_gap: Longer gaps between depths are split (m).
        bandwidth: The least smoothing of the adaptive rate (kyr).
        radiocarbon: The radiocarbon Student-t's (a, b).
        d18o: The δ18O Student-t's (a, b).
        shift_prior: Whether the shift and scale have the paper's prior.
        jump_length: The mean depth between jumps of the rate (m) at 1 m/kyr; it goes as the square root of the
            average rate. None redraws the rate at every depth.
        correlated: Whether δ18O values are weighted for their correlation, and the core may lead or lag its stack.
    """

    law: Callable[[Tensor], Tensor]
    cuts: tuple[float, ...]
    bounds: tuple[float, float] = (1 / 8, 8.0)
    max_gap: float = 0.145675
    bandwidth: float = 20.0
    radiocarbon: tuple[float, float]
    d18o: tuple[float, float] = (3.0, 4.0)
    shift_prior: bool
    jump_length: float | None = None
    correlated: bool = False
    regime_matrix: tuple[tuple[float, ...], ...] = REGIME_MATRIX
    learn_regimes: bool = False

    @staticmethod
    def of(settings: ModelSettings, core: CoreSettings) -> "Model":
        """The named model, with the user's changes for the run and for one core."""
        model = MODELS[settings.name]
        fastest, slowest = core.max_relative_rate, core.min_relative_rate
        return dataclasses.replace(
            model,
            bounds=(1 / fastest if fastest else model.bounds[0], 1 / slowest if slowest else model.bounds[1]),
            radiocarbon=(
                settings.radiocarbon_a or model.radiocarbon[0],
                settings.radiocarbon_b or model.radiocarbon[1],
            ),
            d18o=(settings.d18o_a or model.d18o[0], settings.d18o_b or model.d18o[1]),
            regime_matrix=settings.regime_matrix or model.regime_matrix,
            learn_regimes=settings.learn_regimes,
        )

    def for_span(self, span: float, bandwidth: float | None) -> "Model":
        """The model for a core that spans so many kyr, with the user's `bandwidth` if there is one.

        What a smoother average rate no longer follows is left to the jumps, so they last longer.
        """
        bandwidth = bandwidth or max(self.bandwidth, _BANDWIDTH_SHARE * span)
        stretch = max(1.0, min(bandwidth, span) / self.bandwidth) ** 0.15
        return dataclasses.replace(
            self, bandwidth=bandwidth, jump_length=self.jump_length and self.jump_length * stretch
        )

    def gap_for(self, length: float, rate: float | None) -> float:
        """The longest step (m) in a core of this `length` (m) and `rate` (kyr per m).

        The continuous prior hardly depends on it, so there a long core may take steps of up to 1.5 jump lengths.
        """
        if rate is None or (jump_length := self.for_span(length * rate, None).jump_length) is None:
            return self.max_gap
        return max(self.max_gap, min(length / _MOST_STEPS, 1.5 * jump_length / math.sqrt(rate)))

    def transition(self, rate: np.ndarray, mode: RateMode, bandwidth: float) -> RateTransition:
        """The prior around an average `rate` in kyr per m."""
        low, high = self.bounds
        cuts = [low, *(cut for cut in self.cuts if low < cut < high), high]
        if self.jump_length is None:
            return RegimeTransition(rate, self.law, cuts, self.regime_matrix, self.learn_regimes, mode, bandwidth)
        return JumpTransition(rate, self.law, cuts, self.jump_length, 0.5, mode, bandwidth)


_LIN_2014 = LogNormalMixture(((0.28000769, -0.12177247, 0.27639880), (0.71999231, -0.30961012, 0.64969975)))

MODELS = {
    "paper": Model(law=gamma_law, cuts=(0.9220, 1.0850), radiocarbon=(3, 4), shift_prior=True),
    "matlab": Model(law=_LIN_2014, cuts=(1 / 1.0850, 1 / 0.9220), radiocarbon=(10, 11), shift_prior=False),
    # Chosen on the held-out dates of 22 pooled cores; see docs/validation.md.
    "continuous": Model(
        law=LogNormalMixture(((0.955, -0.25, 0.565), (0.045, 0.2, 1.3))),
        cuts=tuple(math.exp(-0.2 + cut) for cut in (-2, -1.35, -0.9, -0.55, -0.25, 0, 0.25, 0.55, 0.9, 1.35, 2)),
        bounds=(1 / 20, 16.0),
        max_gap=0.05,
        bandwidth=6.0,
        radiocarbon=(2, 2),
        d18o=(1.5, 0.6),
        shift_prior=True,
        jump_length=0.22,
        correlated=True,
    ),
}
