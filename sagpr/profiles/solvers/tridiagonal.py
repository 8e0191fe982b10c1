"""Gaussians whose precision is tridiagonal, by cyclic reduction: O(M) work in log M batched steps."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad


class Marginals(NamedTuple):
    """N(T⁻¹ b, T⁻¹) on M nodes: log det T [L], then the mean, variance and covariance with the next node [L, M]."""

    log_det: Tensor
    mean: Tensor
    variance: Tensor
    covariance: Tensor


def _interleave(even: Tensor, odd: Tensor) -> Tensor:
    return torch.stack([even, odd], -1).flatten(-2)


def solve(diagonal: Tensor, upper: Tensor, right: Tensor, noise: Tensor | None = None) -> Marginals:
    """The moments of N(T⁻¹ b, T⁻¹), where T has this `diagonal` and `upper` diagonal, and b = `right`; all [L, M].

    The last column of `upper` is 0. Given standard normal `noise` [L, M], `mean` is a draw instead.
    """
    count = diagonal.shape[1]
    if count == 1:
        mean = right / diagonal if noise is None else right / diagonal + noise / diagonal.sqrt()
        return Marginals(diagonal[:, 0].log(), mean, 1 / diagonal, upper)
    if count % 2:
        spare = None if noise is None else pad(noise, (0, 1))
        log_det, *moments = solve(pad(diagonal, (0, 1), value=1), pad(upper, (0, 1)), pad(right, (0, 1)), spare)
        return Marginals(log_det, *(moment[:, :-1] for moment in moments))

    # Given its two even neighbours, an odd node is own + to_left × left + to_right × right, with this variance.
    conditional = 1 / diagonal[:, 1::2]
    own, to_left, to_right = right[:, 1::2] * conditional, -upper[:, ::2] * conditional, -upper[:, 1::2] * conditional
    even = solve(
        diagonal[:, ::2] + to_left * upper[:, ::2] + pad(to_right * upper[:, 1::2], (1, -1)),
        to_left * upper[:, 1::2],
        right[:, ::2] + to_left * right[:, 1::2] + pad(to_right * right[:, 1::2], (1, -1)),
        None if noise is None else noise[:, ::2],
    )
    mean = own + to_left * even.mean + to_right * pad(even.mean[:, 1:], (0, 1))
    if noise is not None:
        mean = mean + noise[:, 1::2] * conditional.sqrt()
    with_left = to_left * even.variance + to_right * even.covariance
    with_right = to_left * even.covariance + to_right * pad(even.variance[:, 1:], (0, 1))
    variance = conditional + to_left * with_left + to_right * with_right
    log_det = even.log_det - conditional.log().sum(1)
    mean, variance = _interleave(even.mean, mean), _interleave(even.variance, variance)
    return Marginals(log_det, mean, variance, _interleave(with_left, with_right))
