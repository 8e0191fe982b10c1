"""Gaussian filters of several widths, for even grids and uneven samples, and statistics of the filtered series."""

import torch
from torch import Tensor

# A sample stands for the distance to its neighbours, but for no more than this many usual ones: the rest is a gap.
_WIDEST_GAP = 4.0


def masked_smooths(values: Tensor, mask: Tensor, widths: Tensor) -> Tensor:
    """[B, G]: evenly spaced `values` [G], weighted by `mask` and smoothed by a Gaussian of each σ (in steps)."""
    size = 1 << int(len(values) + 8 * widths.max()).bit_length()
    frequency = 2 * torch.pi * torch.fft.rfftfreq(size, dtype=values.dtype, device=values.device)
    response = (-0.5 * (widths[:, None, None] * frequency).square()).clamp(min=-100).exp()
    spectra = torch.fft.rfft(torch.stack([values * mask, mask]), size)
    total, weight = torch.fft.irfft(spectra * response, size)[..., : len(values)].unbind(1)
    return total / weight.clamp(min=1e-9)


def sample_smoothers(points: Tensor, mask: Tensor, widths: Tensor) -> Tensor:
    """[B + 2, M, M]: smoothing matrices at `points` [M]: the mean, a Gaussian of each σ in `widths`, the identity."""
    gaps = points.diff()
    gaps = gaps.clamp(max=_WIDEST_GAP * gaps.mean())
    weights = mask * (torch.cat([gaps[:1], gaps]) + torch.cat([gaps, gaps[-1:]]))
    widths = torch.cat([widths.new_full((1,), torch.inf), widths])
    kernels = ((points - points[:, None]) / widths[:, None, None]).square_().div_(-2).clamp_(min=-50).exp_() * weights
    itself = torch.eye(len(points), dtype=points.dtype, device=points.device)
    return torch.cat([kernels / kernels.sum(2, keepdim=True), itself[None]])


def student_scale(values: Tensor, weights: Tensor, dof: float) -> Tensor:
    """[B]: the scale of the Student-t about 0, with `dof` degrees of freedom, that best fits `values` [..., B]."""
    square, weights = (each.flatten(0, -2).T.contiguous() for each in (values.square(), weights.expand_as(values)))
    weighted = square * weights / weights.sum(1, keepdim=True).clamp(min=1e-300)
    variance = weighted.sum(1).clamp(min=1e-200)
    for _ in range(8):
        # The EM update: each value has the weight (ν + 1) / (ν + value² / variance).
        total = weighted.div(square + dof * variance[:, None]).sum(1)
        variance = ((dof + 1) * variance * total).clamp(min=1e-200)
    return variance.sqrt()


def effective_sample_size(first: Tensor, second: Tensor) -> Tensor:
    """[B]: the effective sample size for the cross-correlation of two series [L, M, B], by Bartlett's formula."""
    # Padded to twice the length or more, the sums over frequencies equal those over all lags of the autocorrelations.
    count, size = first.shape[1], 2 << (first.shape[1] - 1).bit_length()
    spectra = torch.fft.rfft(torch.stack([first.mT, second.mT]), size)
    power = (spectra.real.square() + spectra.imag.square()).mean(1)
    power = torch.cat([power, power[..., 1:-1]], -1)
    one, other = power / power.sum(-1, keepdim=True).clamp(min=1e-300)
    overlap = size * (one * other).sum(-1)
    return torch.where(overlap > 0, count / overlap, 0)
