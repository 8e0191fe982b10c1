"""One core's ages."""

from dataclasses import dataclass

from bigmacs.cores import Core, Floats


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """How far one core's result can be trusted. A figure that does not apply is None.

    Attributes:
        converged: Whether EM met its stopping rule.
        iterations: The EM iterations run in the last stage.
        log_evidence: log p(data), for comparing starts, and models that weigh the data alike.
        acceptance: The share of Metropolis-Hastings moves accepted.
        median_error: The Monte Carlo standard error of the median age, at the depth where it is greatest (kyr).
        limit_error: The same for the 95% limits (kyr).
        starts: How many independent starts were tried.
        start_distance: The mean distance between the ages from the best start and from the farthest one that fits
            nearly as well (kyr).
        start_margin: The log evidence by which the best start beat the best one that ended elsewhere.
        disagreement: The mean over the radiocarbon dates of the age from the δ18O less the age from the dates (kyr).
        disagreement_score: The root mean square of that difference, in its own standard deviations.
        residual_sd: The standard deviation of the standardised δ18O residuals at the median ages.
        correlation: The correlation of the δ18O with the stack at the median ages.
        d18o_weight: The mean weight of a δ18O value, where an independent one has 1.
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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AgeModel:
    """The posterior of one core's ages.

    Attributes:
        core: The data that were used.
        depth: [N], increasing (m): every measured or requested depth, and those that split long gaps. A hiatus has
            one depth above it and one a micrometre lower; all the depths of a slump have the same age.
        draws: [L, N] (kyr): independent draws of the age at each depth. Between depths, age is linear.
        shift: The core's δ18O is `scale` times the stack's, plus this (‰).
        scale: See `shift`.
        average_rate: [N] (m/kyr): the slowly varying sedimentation rate that the prior is centred on.
        d18o_outlier: For each row of `core.d18o`, the probability that it is an outlier.
        radiocarbon_outlier: The same for `core.radiocarbon`.
        ages_outlier: The same for `core.ages`; 0 for hard limits.
        diagnostics: How far the result can be trusted.
    """

    core: Core
    depth: Floats
    draws: Floats
    shift: float
    scale: float
    average_rate: Floats
    d18o_outlier: Floats
    radiocarbon_outlier: Floats
    ages_outlier: Floats
    diagnostics: Diagnostics
