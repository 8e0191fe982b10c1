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
# Round numbers of the right order, from which every fit starts.
START = Priors(1.5, 1.0, 0.2, 0.5, 0.5, 0.5, 0.02, 1.0, 0.05, 0.3, 10.0, 0.1, 0.01, 3.0, 0.01, 0.25, 3.0)
_SIGNED = ("level_mean", "level_power", "deviation_power")
_SHARES = ("wide_share", "wild_share", "reworked_cores", "reworked_share")
# A constant on which the cores are silent stays near its start: each has a normal prior of this σ, in logs or logits.
_PRIOR_SIGMA = 1.5
# Each round lays the lattices out afresh under the constants so far, and takes up to so many steps on them.
_ROUNDS, _STEPS = 2, 8


class PriorFit(NamedTuple):
    """The fitted constants, the standard error of each, and the cores' summed log marginal likelihood under them."""

    priors: Priors
    errors: Priors
    log_evidence: float


def fit_priors(signals: Sequence[ContinuousSignal], seed: int) -> PriorFit:
    """Fit the hyperparameters by empirical Bayes to cores without δ18O. It overwrites the signals' own priors."""
    point = np.zeros(len(START))
    with one_thread():
        for done in range(_ROUNDS):
            evidences = [_log_evidence(signal, point, (seed, done)) for signal in signals]
            point, whitening, log_evidence = _maximise(evidences, point)
    spread = np.sqrt(np.square(whitening).sum(1))
    priors, low, high = (np.array(_constants(as_float64(point + side * spread))) for side in (0, -1, 1))
    return PriorFit(Priors(*priors.tolist()), Priors(*((high - low) / 2).tolist()), log_evidence)


def _constants(point: Tensor) -> Priors:
    """The hyperparameters at a `point` of the optimiser's unconstrained (log, logit) space, where 0 is `START`."""

    def constant(name: str, start: float, x: Tensor) -> Tensor:
        if name in _SHARES:
            return (x + math.log(start / (0.5 - start))).sigmoid() / 2
        return start + x if name in _SIGNED else start * x.exp()

    return Priors._make(map(constant, START._fields, START, point))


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


def _maximise(evidences: Sequence[LogEvidence], start: Floats) -> tuple[Floats, Floats, float]:
    """Maximise the constants' log posterior. Returns the point, a root of its covariance, and its log evidence.

    The outer products of the cores' gradients estimate the curvature. L-BFGS works where that is the identity.
    """

    @functools.cache
    def by_core(*point: float) -> tuple[Floats, ...]:
        return tuple(map(np.array, zip(*(evidence(np.array(point)) for evidence in evidences), strict=True)))

    def root(point: Floats) -> Floats:
        _, gradients = by_core(*point)
        slopes = gradients - gradients.mean(0)
        return np.linalg.cholesky(np.linalg.inv(slopes.T @ slopes + np.eye(len(point)) / _PRIOR_SIGMA**2))

    def loss(step: Floats) -> tuple[float, Floats]:
        point = start + whitening @ step
        value, gradient = (each.sum(0) for each in by_core(*point))
        return point @ point / (2 * _PRIOR_SIGMA**2) - value, whitening.T @ (point / _PRIOR_SIGMA**2 - gradient)

    whitening = root(start)
    # In these units the gradient is the distance left to go, in standard errors.
    options = {"maxiter": _STEPS, "gtol": 0.1}
    found = scipy.optimize.minimize(loss, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options)
    best = start + whitening @ found.x
    values, _ = by_core(*best)
    return best, root(best), float(values.sum())
