"""What a sampler gives."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Sample:
    """Paths from the posterior.

    Attributes:
        paths: [L, N].
        log_evidence: log p(observations).
        acceptance: The share of Metropolis-Hastings moves accepted.
        passes: With a hidden rate, the passes of the smoother.
        settled: With a hidden rate, whether the last pass had room enough.
        candidates: How many joint values of the signal's unknowns were weighed.
        effective_particles: From the particle smoother, the effective number of particles behind the paths, on the
            stretch of positions where it is least. Otherwise None.
    """

    paths: Tensor
    log_evidence: float
    acceptance: float
    passes: int = 1
    settled: bool = True
    candidates: int = 1
    effective_particles: float | None = None
