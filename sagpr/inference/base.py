"""The smoother protocol. Subclass `Smoother`, write `sample`, and list the class in a transition's `smoothers`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from sagpr.inference.windows import recent_summary
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal


@dataclass(frozen=True)
class Sample:
    """Paths from the posterior of one signal's alignment.

    Attributes:
        paths: [L, N]: the latent value at each position, in each draw.
        log_evidence: The log marginal likelihood of the observations.
        acceptance: The share of Metropolis-Hastings moves accepted.
        passes: With a hidden rate, how many passes the smoother made.
        settled: With a hidden rate, whether the last pass's windows held its paths.
        candidates: How many joint values of the signal's unknowns were summed over.
        effective_particles: From the particle smoother, the effective sample size of its particles, on the stretch
            of positions where it is least. Otherwise None.
    """

    paths: Tensor
    log_evidence: float
    acceptance: float = 0.0
    passes: int = 1
    settled: bool = True
    candidates: int = 1
    effective_particles: float | None = None


class Smoother(ABC):
    """An algorithm that draws a signal's alignment from its posterior. One is made for each E-step.

    Read the observations through `signal.log_likelihood` and `signal.limits`, which allow for each channel's weights,
    known errors and profile. A signal with a feature that the class does not declare is refused by name.

    Attributes:
        chosen_by: The values of `SamplerSettings.smoother` under which it may be used.
        takes_autoregression: Whether it samples channels with an AR(1) residual.
        takes_unknowns: Whether it integrates over a signal's `Unknown`s.
    """

    chosen_by: ClassVar[tuple[str, ...]] = ("auto", "lattice", "particle")
    takes_autoregression: ClassVar[bool] = False
    takes_unknowns: ClassVar[bool] = False

    def __init__(self, signal: Signal, profile: Profile, settings: SamplerSettings, generator: torch.Generator) -> None:
        self.signal, self.profile, self.settings, self.generator = signal, profile, settings, generator
        self.recent = recent_summary(signal) if len(signal.recent) else None

    @abstractmethod
    def sample(self, draws: int, explore: bool, learning: bool) -> Sample:
        """Draw so many paths under the signal's present parameters, with random numbers from `self.generator`.

        Unless it is to `explore`, it may search only around `signal.recent`. Paths for `learning` may be rougher.
        """

    @classmethod
    def needs_em(cls, signal: Signal) -> bool:
        """Whether the signal has parameters that must be fitted by iterating E-steps and M-steps. By default, yes."""
        return True
