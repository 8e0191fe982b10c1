"""What transitions, emissions and profiles share: a prior on their parameters, and a gradient M-step."""

from abc import ABC
from collections.abc import Callable, Iterable

import numpy as np
import scipy.optimize
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector

from sagpr.runtime.threads import one_blas_thread


class Learnable(nn.Module, ABC):
    """A module whose `nn.Parameter`s are learned by EM. Keep other state that changes in buffers."""

    def log_prior(self) -> Tensor | float:
        """The log prior density of the parameters, up to a constant. Flat unless overridden."""
        return 0.0


def maximise(objective: Callable[[], Tensor], parameters: Iterable[nn.Parameter], iterations: int = 25) -> None:
    """Move the parameters that require gradients to the maximum of `objective`, by L-BFGS."""
    free = [parameter for parameter in parameters if parameter.requires_grad]
    if not free:
        return

    def assign(point: NDArray[np.float64]) -> None:
        parts = torch.from_numpy(point).split([parameter.numel() for parameter in free])
        for parameter, part in zip(free, parts, strict=True):
            parameter.data.copy_(part.view_as(parameter))

    def loss(point: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        assign(point)
        with torch.enable_grad():
            value = -objective()
            if not value.requires_grad:
                return value.item(), np.zeros_like(point)
            slope = parameters_to_vector(torch.autograd.grad(value, free, materialize_grads=True))
        if not (value.isfinite() and slope.isfinite().all()):
            return 1e12, np.zeros_like(point)  # Finite, so that the line search steps back instead of giving up.
        return value.item(), slope.cpu().numpy()

    start = parameters_to_vector(free).detach().cpu().numpy()
    options = {"maxiter": iterations, "ftol": 1e-7}
    # L-BFGS wakes the BLAS threads at every step. They would then spin on every core while torch does the work.
    with one_blas_thread():
        assign(scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)
