"""The banded smoother, for likelihoods that tie neighbouring latent values together.

Each step is a banded matrix over a lattice: the prior of the increment, times the likelihood of both its ends. The
matrices of many steps are made at once. That leaves a few small operations for each step, which run in NumPy, where
a call costs a fraction of what it does in torch. Lengths are in cells.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from sagpr.emissions.autoregressive import AutoregressiveEmission, follows_previous
from sagpr.numerics.tensors import uniform
from sagpr.profiles.base import Profile
from sagpr.signal import Signal
from sagpr.transitions.base import Steps
from sagpr.transitions.increment import IncrementTransition

_Array = NDArray[np.float64]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# Steps are taken together in chunks of about this many numbers, which fit in the processor's cache.
_CHUNK_NUMBERS, _FEWEST_STEPS = 300_000, 8
# Messages and matrices stay above this, so that no product of the two is subnormal, which is slow.
_LOG_FLOOR = -340.0


def suits(signal: Signal) -> bool:
    """Whether the signal's transition is one that this smoother takes."""
    return isinstance(signal.transition, IncrementTransition) and signal.transition.regimes == 1


def affordable_spacing(signal: Signal, window: Tensor, wanted: float, per_position: float) -> float:
    """The `wanted` spacing, or a coarser one if the matrices would hold more numbers than this for each position."""
    assert isinstance(signal.transition, IncrementTransition)
    widths = (window[1] - window[0])[1:]
    area = widths @ torch.minimum(signal.transition.edges(signal.steps).diff()[:, 0], 2 * widths)
    return max(wanted, math.sqrt(float(area) / max(per_position * len(widths), 2 * _CHUNK_NUMBERS)))


def _prior(transition: IncrementTransition, steps: Steps, spacing: float, longest: Tensor, band: int) -> Tensor:
    """[S, R]: the probability of each whole increment, from `longest` [S] down.

    An increment is shared linearly between its two nearest whole ones, which keeps the mean however short the step.
    """
    edges = transition.edges(steps) / spacing
    whole = longest - torch.arange(band + 1, device=longest.device)[:, None]
    low, high = (end.double().clamp(edges[:, 0], edges[:, 1]) for end in (whole, whole + 1))
    nodes = low + (high - low) * (low.new_tensor(_NODES)[:, None, None] + 1) / 2
    weights = (high - low) * spacing * low.new_tensor(_WEIGHTS)[:, None, None] / 2
    mass = (transition.increment_log_prob(nodes * spacing, steps).exp() * weights).nan_to_num_()
    upper = (mass * (nodes - whole)).sum(0)
    return (mass.sum(0)[:-1] - upper[:-1] + upper[1:]).T.clamp(min=0)


class _Chunk(NamedTuple):
    """Cell p after step n is reached from cell p + `back[n]` + r, with probability `matrices[n, p, r]`."""

    matrices: _Array
    back: list[int]


class _Bands:
    def __init__(self, signal: Signal, profile: Profile, window: Tensor, spacing: float, offset: float) -> None:
        assert isinstance(signal.transition, IncrementTransition)
        self.signal, self.profile, self.transition, self.spacing = signal, profile, signal.transition, spacing
        self.origin = float(window[0, 0]) - offset * spacing
        self.first, last = ((window - self.origin) / spacing).round().long()
        self.sizes, self.limits, self.steps = last - self.first + 1, signal.limits(profile), signal.steps
        edges = self.transition.edges(self.steps) / spacing
        self.shortest = torch.maximum(edges[:, 0].floor().long(), self.first[1:] - last[:-1])
        self.longest = torch.minimum(edges[:, 1].ceil().long(), last[1:] - self.first[:-1]).maximum(self.shortest)

    def chunks(self) -> list[slice]:
        """Runs of steps, each as long as fits."""
        runs, start, cells, band = list[slice](), 0, 0, 0
        bands = (self.longest - self.shortest + 1).tolist()
        for step, (size, width) in enumerate(zip(self.sizes[1:].tolist(), bands, strict=True)):
            cells, band = max(cells, size), max(band, width)
            if (step - start + 1) * cells * band > _CHUNK_NUMBERS and step - start >= _FEWEST_STEPS:
                runs, start, cells, band = [*runs, slice(start, step)], step, size, width
        return [*runs, slice(start, len(bands))] if bands else []

    def _cells(self, first: Tensor, count: int) -> Tensor:
        """[count, n]: the latent values of the cells from each of `first` [n] on."""
        return (first + torch.arange(count, device=first.device)[:, None]).double() * self.spacing + self.origin

    def log_likelihood(self, sites: slice, cells: int, before: Tensor | None = None, band: int = 1) -> Tensor:
        """[n, P, R] at some sites, where `before` [n] is the first cell of the previous site that each band holds."""
        latent, (low, high) = self._cells(self.first[sites], cells), self.limits[:, sites]
        outside = torch.arange(cells, device=latent.device)[:, None] >= self.sizes[sites]
        alone = torch.zeros_like(latent).masked_fill_(outside, -math.inf)
        total = latent.new_zeros(latent.shape[1], cells, band)
        for channel in self.signal.emission.channels():
            own, columns = channel.select_profile(self.profile), self.signal.sites(channel) - sites.start
            here = (columns >= 0) & (columns < latent.shape[1])
            linked = here & follows_previous(columns) & isinstance(channel, AutoregressiveEmission)
            if len(rows := (here & ~linked).nonzero()[:, 0]):
                at = latent.clamp(low, high)[:, columns[rows]]
                log_prob = channel.log_prob_of_rows(rows, at, torch.full_like(at, self.spacing), own)
                alone.index_add_(1, columns[rows], log_prob * channel.weights[rows])
            if len(rows := linked.nonzero()[:, 0]):
                assert isinstance(channel, AutoregressiveEmission)
                assert before is not None
                earlier = self._cells(before[columns[rows]], cells + band - 1)
                log_prob, constant = self._links(channel, own, rows, earlier, latent[:, columns[rows]])
                alone.index_add_(1, columns[rows], constant)
                total.index_add_(0, columns[rows], log_prob)
        return total.add_(alone.T[..., None])

    def _links(
        self, channel: AutoregressiveEmission, profile: Profile, rows: Tensor, earlier: Tensor, latent: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The weighted log density of linked rows, in two parts: [m, P, R], and [P, m] whatever the earlier cell."""
        own, before = (
            channel.ar1_terms(*at, self.spacing, profile, True) for at in ((rows, latent), (rows - 1, earlier))
        )
        unit, weights = (2 * channel.a * own.variance).rsqrt(), channel.weights[rows]
        bands = before.residual.T.contiguous().unfold(1, len(earlier) - len(latent) + 1, 1)
        value, carried = ((part * unit).T.contiguous()[..., None] for part in (own.residual, own.coefficient))
        tail = torch.addcmul(value, carried, bands, value=-1).square_().add_(1).log_()
        peak = channel.innovation_log_prob(unit.new_zeros(()), own.variance) + channel.log_jacobian(profile)[rows]
        return tail.mul_(-(channel.a + 0.5) * weights[:, None, None]), peak * weights

    def forward(self, message: _Array, run: slice) -> tuple[_Chunk, _Array, float]:
        """Carry `message` [P] over a run of steps. Returns their chunk, the last message, and their log evidence."""
        into, longest = slice(run.start + 1, run.stop + 1), self.longest[run]
        cells, band = int(self.sizes[into].max()), int((longest - self.shortest[run]).max()) + 1
        before = self.first[into] - longest
        logs = self.log_likelihood(into, cells, before, band)
        logs += _prior(self.transition, self.steps[run], self.spacing, longest, band).log()[:, None]
        peaks = logs.flatten(1).amax(1)
        matrices = logs.sub_(peaks[:, None, None]).clamp_(min=_LOG_FLOOR).exp_().cpu().numpy()

        back = (before - self.first[run]).tolist()
        left = max(0, -min(back))
        messages = np.zeros((len(back) + 1, left + max(len(message), max(0, *back) + cells + band)))
        messages[0, left : left + len(message)] = message
        totals, floor, ones = [], math.exp(_LOG_FLOOR), np.ones(band)
        leaving, arriving = sliding_window_view(messages[:-1], band, 1), messages[1:, left : left + cells]
        for matrix, source, target, start in zip(matrices, leaving, arriving, back, strict=True):
            matrix *= source[left + start : left + start + cells]
            mass = matrix.dot(ones)
            totals.append(np.add.reduce(mass))
            np.maximum(mass / totals[-1], floor, out=target)
        return _Chunk(matrices, back), arriving[-1], float(peaks.sum() + np.log(totals).sum())


def _backward(chunk: _Chunk, cell: _Array, chance: _Array) -> list[_Array]:
    """The cells [L] before each step of the chunk, last first, given those after it and a `chance` [n, L] in (0, 1].

    Row p of a matrix becomes p plus its distribution function, so one search of the whole matrix serves every path.
    """
    steps, cells, band = chunk.matrices.shape
    cumulative, rows = torch.from_numpy(chunk.matrices).cumsum_(2), torch.arange(cells, device="cpu")[:, None]
    cumulative.div_(cumulative[..., -1:].clamp(min=1e-305)).add_(rows.double())
    earlier, trail = (rows.numpy() + np.arange(band, dtype=float)).ravel(), []
    for matrix, back, luck in zip(chunk.matrices.reshape(steps, -1)[::-1], chunk.back[::-1], chance, strict=True):
        cell = earlier.take(matrix.searchsorted(cell + luck), mode="clip") + back
        trail.append(cell)
    return trail


@torch.inference_mode()
@np.errstate(divide="ignore", invalid="ignore")
def sample_banded(
    signal: Signal, profile: Profile, window: Tensor, spacing: float, draws: int, generator: torch.Generator
) -> tuple[Tensor, float]:
    """Draw paths [draws, N] from the posterior within the tightened `window` [2, N], and estimate the log evidence."""
    bands = _Bands(signal, profile, window, spacing, float(uniform(generator)))
    log_first = bands.log_likelihood(slice(0, 1), int(bands.sizes[0])).flatten()
    low, high = signal.bounds or profile.bounds
    log_evidence = float(log_first.logsumexp(0)) + math.log(spacing / (high - low))
    message, chunks = log_first.log_softmax(0).clamp_(min=_LOG_FLOOR).exp_().cpu().numpy(), []
    for run in bands.chunks():
        chunk, message, gain = bands.forward(message, run)
        chunks.append(chunk)
        log_evidence += gain
    if not math.isfinite(log_evidence):
        return window.new_empty(draws, window.shape[1]), -math.inf

    def chance(steps: int) -> _Array:
        """Not so near 0 that adding a cell's number would round it away."""
        return (1 - uniform(generator, steps, draws)).clamp_(min=1e-9).cpu().numpy()

    cumulative = message.cumsum()
    trail = [cumulative.searchsorted(chance(1)[0] * cumulative[-1]).astype(float)]
    while chunks:
        chunk = chunks.pop()
        trail += _backward(chunk, trail[-1], chance(len(chunk.back)))
    # One place within the cells serves a whole path, which leaves its increments as they were drawn.
    cells = (
        torch.from_numpy(np.stack(trail[::-1], 1)).to(window.device)
        + bands.first
        + (uniform(generator, draws, 1) - 0.5)
    )
    least = pad(bands.transition.edges(bands.steps)[:, 0].cumsum(0) * (1 + 1e-4), (1, 0))
    paths = (cells * spacing + bands.origin - least).cummax(1).values + least
    return paths.clamp_(window[0], window[1]), log_evidence
