"""Fit the priors to many dated cores: maximise the sum of their log evidences, straight through the forward pass."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy
import torch
from torch import Tensor

from bigmacs.data.cores import Floats
from bigmacs.model.continuous.priors import Priors
from bigmacs.model.continuous.signal import ContinuousSignal
from bigmacs.model.likelihoods.d18o import target_profile
from sagpr.inference.rate_hmm.smoother import RateSmoother
from sagpr.numerics.tensors import as_float64, seeded
from sagpr.runtime.threads import one_thread
from sagpr.settings import SamplerSettings

# Round numbers of the right order, from which every fit starts.
START = Priors(1.5, 1.0, 0.2, 0.5, 0.5, 0.5, 0.02, 1.0, 0.05, 0.3, 10.0, 0.1, 0.01, 3.0, 0.01, 0.25, 3.0)
_SIGNED = ("level_mean", "level_power", "deviation_power")
_SHARES = ("wide_share", "wild_share", "reworked_cores", "reworked_share")
# A constant on which the cores are silent stays near its start: each has a normal prior of this σ, in logs or logits.
_LEEWAY = 1.5
# Each round lays the lattices out afresh under the constants so far, and takes up to so many steps on them.
_ROUNDS, _STEPS = 2, 8


@dataclasses.dataclass(frozen=True)
class Fitted:
    """The constants, the standard error of each, and the cores' summed log evidence under them."""

    priors: Priors
    errors: Priors
    log_evidence: float


def fit_priors(signals: Sequence[ContinuousSignal], seed: int) -> Fitted:
    """The constants under which these cores, which have no δ18O, are together most probable. It changes the signals."""
    point = np.zeros(len(START))
    with one_thread():
        for done in range(_ROUNDS):
            evidences = [_evidence(signal, point, (seed, done)) for signal in signals]
            point, whitening, log_evidence = _climb(evidences, point)
    spread = np.sqrt(np.square(whitening).sum(1))
    priors, low, high = (np.array(_constants(as_float64(point + side * spread))) for side in (0, -1, 1))
    return Fitted(Priors(*priors.tolist()), Priors(*((high - low) / 2).tolist()), log_evidence)


def _constants(point: Tensor) -> Priors:
    """From an unbounded point, which is 0 at the start."""

    def constant(name: str, start: float, x: Tensor) -> Tensor:
        if name in _SHARES:
            return (x + math.log(start / (0.5 - start))).sigmoid() / 2
        return start + x if name in _SIGNED else start * x.exp()

    return Priors._make(map(constant, START._fields, START, point))


def _evidence(signal: ContinuousSignal, point: Floats, keys: tuple[int, int]) -> Callable[[Floats], Floats]:
    """One core's log evidence and then its gradient, as a function of the point, on a lattice laid out at this one."""

    def assign(priors: Priors) -> None:
        signal.transition.priors = signal.date_noise.priors = priors

    assign(_constants(as_float64(point)))
    frozen = RateSmoother(signal, target_profile(None), SamplerSettings(), seeded(*keys, signal.name)).evidence()

    def with_gradient(at: Floats) -> Floats:
        free = as_float64(at).requires_grad_()
        assign(_constants(free))
        value = frozen()
        return np.r_[value.item(), torch.autograd.grad(value, free)[0].numpy()]

    return with_gradient


def _climb(evidences: Sequence[Callable[[Floats], Floats]], start: Floats) -> tuple[Floats, Floats, float]:
    """The best point, a square root of its covariance, and its log evidence.

    The outer products of the cores' gradients estimate the curvature. L-BFGS works where that is the identity.
    """
    tables: dict[bytes, Floats] = {}

    def table(point: Floats) -> Floats:
        if point.tobytes() not in tables:
            tables[point.tobytes()] = np.array([evidence(point) for evidence in evidences])
        return tables[point.tobytes()]

    def root(point: Floats) -> Floats:
        slopes = table(point)[:, 1:] - table(point)[:, 1:].mean(0)
        return np.linalg.cholesky(np.linalg.inv(slopes.T @ slopes + np.eye(len(point)) / _LEEWAY**2))

    def loss(step: Floats) -> tuple[float, Floats]:
        point = start + whitening @ step
        total = table(point).sum(0)
        return point @ point / (2 * _LEEWAY**2) - total[0], whitening.T @ (point / _LEEWAY**2 - total[1:])

    whitening = root(start)
    # In these units the gradient is the distance left to go, in standard errors.
    options = {"maxiter": _STEPS, "gtol": 0.1}
    found = scipy.optimize.minimize(loss, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options)
    best = start + whitening @ found.x
    return best, root(best), float(table(best)[:, 0].sum())
