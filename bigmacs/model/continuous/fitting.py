"""Fit the priors to many dated cores by empirical Bayes, differentiating the marginal likelihood's forward pass."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy
import torch
from torch import Tensor

from bigmacs.arrays import Floats
from bigmacs.model.continuous.priors import Priors
from bigmacs.model.continuous.signal import ContinuousSignal
from bigmacs.model.likelihoods.d18o import target_profile
from sagpr import SamplerSettings
from sagpr.extension import RateSmoother, as_float64, one_thread, seeded

LogEvidence = Callable[[Floats], tuple[float, Floats]]
# Round numbers of the right order: the centre of the constants' own prior.
START = Priors(1.5, 1.0, 0.2, 0.5, 0.5, 0.5, 0.02, 1.0, 0.05, 0.3, 10.0, 0.1, 0.01, 3.0, 0.01, 0.25, 3.0, 0.5, 0.5)
_SIGNED = ("level_mean", "level_power", "deviation_power")
# The constants that are probabilities, and what each must stay below.
_SHARES = {"wide_share": 0.5, "wild_share": 0.5, "reworked_cores": 0.5, "reworked_share": 0.5, "rough_cores": 1.0}
# A constant on which the cores are silent stays near `START`: each has a normal prior of this σ, in logs or logits.
_PRIOR_SIGMA = 1.5
# Each round lays the lattices out afresh under the constants so far, and takes up to so many steps on them.
_MOST_ROUNDS, _STEPS = 3, 10
# A round ends within the first of these many standard errors of the maximum. It is the last if the mean core's log
# evidence rose by less than the second, since the lattices then still suit the constants.
_CLOSE, _SMALL_GAIN = 0.3, 0.25


class PriorFit(NamedTuple):
    """The fitted constants, the standard error of each, and the cores' summed log marginal likelihood at them."""

    priors: Priors
    errors: Priors
    log_evidence: float


def fit_priors(signals: Sequence[ContinuousSignal], seed: int) -> PriorFit:
    """Fit the hyperparameters by empirical Bayes to cores without δ18O, starting from the first signal's own.

    It overwrites the signals' priors.
    """
    point = _point(signals[0].transition.priors)
    with one_thread():
        for done in range(_MOST_ROUNDS):
            evidences = [_log_evidence(signal, point, (seed, done)) for signal in signals]
            point, whitening, (before, log_evidence) = _maximise(evidences, point)
            if log_evidence - before < _SMALL_GAIN * len(signals):
                break
    spread = np.sqrt(np.square(whitening).sum(1))
    priors, low, high = (np.array(_constants(as_float64(point + side * spread))) for side in (0, -1, 1))
    return PriorFit(Priors(*priors.tolist()), Priors(*((high - low) / 2).tolist()), log_evidence)


def without_each_fold(signals: Sequence[ContinuousSignal], folds: Sequence[int], seed: int) -> dict[int, Priors]:
    """For each fold, the hyperparameters that are fitted to the signals of the other `folds`.

    Each fit is one round from the first signal's own, which must be close: the fit to all the signals is. It
    overwrites the signals' priors.
    """
    point, fits = _point(signals[0].transition.priors), {}
    with one_thread():
        evidences = [_log_evidence(signal, point, (seed, 0)) for signal in signals]
        for fold in sorted(set(folds)):
            found, *_ = _maximise([each for each, own in zip(evidences, folds, strict=True) if own != fold], point)
            fits[fold] = Priors._make(map(float, _constants(as_float64(found))))
    return fits


def _constants(point: Tensor) -> Priors:
    """The hyperparameters at a `point` of the optimiser's unconstrained (log, logit) space, where 0 is `START`."""

    def constant(name: str, start: float, x: Tensor) -> Tensor:
        if most := _SHARES.get(name):
            return (x + scipy.special.logit(start / most)).sigmoid() * most
        return start + x if name in _SIGNED else start * x.exp()

    return Priors._make(map(constant, START._fields, START, point))


def _point(priors: Priors) -> Floats:
    """The inverse of `_constants`."""

    def free(name: str, value: float) -> float:
        if most := _SHARES.get(name):
            return float(scipy.special.logit(value / most))
        return value if name in _SIGNED else math.log(value)

    return np.array(
        [free(name, value) - free(name, start) for name, value, start in zip(START._fields, priors, START, strict=True)]
    )


def _log_evidence(signal: ContinuousSignal, point: Floats, keys: tuple[int, int]) -> LogEvidence:
    """A core's log marginal likelihood and gradient as a function of the hyperparameters, on a grid set at `point`."""

    def assign(priors: Priors) -> None:
        signal.transition.priors = signal.date_noise.priors = priors

    assign(_constants(as_float64(point)))
    frozen = RateSmoother(signal, target_profile(None), SamplerSettings(), seeded(*keys, signal.name)).evidence()

    def with_gradient(at: Floats) -> tuple[float, Floats]:
        free = as_float64(at).requires_grad_()
        assign(_constants(free))
        value = frozen()
        return value.item(), torch.autograd.grad(value, free)[0].numpy()

    return with_gradient


def _covariance_root(gradients: Floats) -> Floats:
    """A root of the constants' covariance. The outer products of the cores' `gradients` estimate the curvature."""
    slopes = gradients - gradients.mean(0)
    return np.linalg.cholesky(np.linalg.inv(slopes.T @ slopes + np.eye(slopes.shape[1]) / _PRIOR_SIGMA**2))


def _maximise(evidences: Sequence[LogEvidence], start: Floats) -> tuple[Floats, Floats, tuple[float, float]]:
    """Maximise the constants' log posterior by L-BFGS, in coordinates where its curvature is the identity.

    Returns the point, a root of its covariance, and the log evidence at the `start` and there.
    """

    @functools.cache
    def by_core(*point: float) -> tuple[Floats, ...]:
        return tuple(map(np.array, zip(*(evidence(np.array(point)) for evidence in evidences), strict=True)))

    def loss(step: Floats) -> tuple[float, Floats]:
        point = start + whitening @ step
        value, gradient = (each.sum(0) for each in by_core(*point))
        return point @ point / (2 * _PRIOR_SIGMA**2) - value, whitening.T @ (point / _PRIOR_SIGMA**2 - gradient)

    first_values, first_gradients = by_core(*start)
    whitening = _covariance_root(first_gradients)
    # In these units the gradient is the distance left to go, in standard errors.
    options = {"maxiter": _STEPS, "gtol": _CLOSE}
    found = scipy.optimize.minimize(loss, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options)
    best = start + whitening @ found.x
    values, gradients = by_core(*best)
    return best, _covariance_root(gradients), (float(first_values.sum()), float(values.sum()))
