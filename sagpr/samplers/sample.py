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
    """

    paths: Tensor
    log_evidence: float
    acceptance: float
    passes: int = 1
    settled: bool = True
    candidates: int = 1
