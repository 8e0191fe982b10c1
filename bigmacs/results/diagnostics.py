"""The figures that say how far one core's fit can be trusted."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """The diagnostics of one core's fit, which say how far it can be trusted. A figure that does not apply is None.

    The `matlab` and `paper` models fit by EM from several starts, and keep the best. The `continuous` model weighs
    candidates, which are joint values of the shift, scale, roughness and date noise, and draws from them all.

    Attributes:
        converged: Whether EM met its stopping rule. In `continuous`, whether no draws of the smoother's last pass
            gather at the edge of the ages or the rates that it searched.
        iterations: The EM iterations run in the last stage. In `continuous`, the passes of the smoother.
        log_evidence: The log marginal likelihood, for comparing starts, and models that weigh the data alike.
        acceptance: The share of Metropolis-Hastings moves accepted. In `continuous`, each moves a whole path.
        median_error: The Monte Carlo standard error of the median age, at the depth where it is greatest (kyr).
        limit_error: The greatest Monte Carlo standard error of a 95% limit (kyr).
        starts: How many independent starts were tried. In `continuous`, how many candidates were weighed.
        start_distance: The mean distance between the ages from the best start and from the farthest one that fits
            nearly as well (kyr). In `continuous`, between the two likeliest alignments, and 0 if there is one.
        start_margin: The log evidence by which the best start beat the best one that ended elsewhere. In
            `continuous`, the log of the ratio of the probabilities of the two likeliest alignments.
        disagreement: The mean over the radiocarbon dates of the age from the δ18O less the age from the dates (kyr).
        disagreement_score: The root mean square of that difference, in its own standard deviations.
        residual_sd: The standard deviation of the standardised δ18O residuals at the median ages. In `continuous`,
            at those of the likeliest alignment, within the stack's ends, and without a long record's drift.
        correlation: The correlation of the δ18O with the stack, at the same ages.
        d18o_weight: The mean weight of a δ18O value in the likelihood, where an independent one has 1.
    """

    converged: bool
    iterations: int
    log_evidence: float
    acceptance: float
    median_error: float
    limit_error: float
    starts: int = 1
    start_distance: float | None = None
    start_margin: float | None = None
    disagreement: float | None = None
    disagreement_score: float | None = None
    residual_sd: float | None = None
    correlation: float | None = None
    d18o_weight: float | None = None
