"""One pass of forward filtering and backward sampling (FFBS), with a banded matrix over the lattice for each step.

A matrix is the prior of the increment times the likelihood of both its ends, for each regime. The matrices of many
steps are made at once. That leaves a few small operations for each step, which run in NumPy, where a call costs a
fraction of what it does in torch. Lengths are in cells: P in a site's (position's) window, R in a band.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from sagpr.emissions.autoregressive import AutoregressiveEmission, follows_previous
from sagpr.inference import windows
from sagpr.numerics.tensors import uniform
from sagpr.profiles.base import Profile
from sagpr.signal import Signal
from sagpr.transitions.base import Steps
from sagpr.transitions.increment import IncrementTransition

_Array = NDArray[np.float64]
_Indices = NDArray[np.intp]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# Steps are taken together in chunks of about this many numbers, which fit in the processor's cache.
_CHUNK_NUMBERS, _FEWEST_STEPS = 300_000, 8
# Messages and matrices stay above this, so that no product of the two is subnormal, which is slow.
_LOG_FLOOR = -340.0


def affordable_spacing(signal: Signal, window: Tensor, wanted: float, per_position: float) -> float:
    """The `wanted` cell size, or a larger one if the matrices would hold over `per_position` numbers a position."""
    transition, widths = cast(IncrementTransition, signal.transition), (window[1] - window[0])[1:]
    bands = torch.minimum(transition.increment_bounds(signal.steps).diff()[:, 0], 2 * widths)
    area = transition.regimes * float(widths @ bands)
    return max(wanted, math.sqrt(area / max(per_position * len(widths), 2 * _CHUNK_NUMBERS)))


def _increment_prior(
    transition: IncrementTransition, steps: Steps, spacing: float, longest: Tensor, band: int
) -> Tensor:
    """[S, K, R]: the probability, in each step and regime, of moving `longest` [S] cells, one fewer, and so on.

    An increment is shared linearly between the two nearest integers, which keeps the mean however short the step.
    """
    edges = (transition.edges(steps) / spacing).T[:, None]
    whole = longest - torch.arange(band + 1, device=longest.device)[:, None]
    low, high = (end.double().clamp(edges[:-1], edges[1:]) for end in (whole, whole + 1))
    nodes = low + (high - low) * (low.new_tensor(_NODES).view(-1, 1, 1, 1) + 1) / 2
    weights = (high - low) * spacing * low.new_tensor(_WEIGHTS).view(-1, 1, 1, 1) / 2
    mass = (transition.increment_log_prob(nodes * spacing, steps).exp() * weights).nan_to_num_()
    upper = (mass * (nodes - whole)).sum(0)
    return (mass.sum(0)[:, :-1] - upper[:, :-1] + upper[:, 1:]).permute(2, 0, 1).clamp(min=0)


class _BandedChunk(NamedTuple):
    """The forward pass over n steps.

    Attributes:
        matrices: [n, K, P, R]: the weight of reaching cell p in regime k from cell p + `back[n]` + r.
        back: For each step, the cell before it at which the band of cell 0 starts.
        messages: [n, K, P']: the filtering distribution before each step, by the regime of the step before that.
        switch: [n, K, K], as (to, from).
    """

    matrices: _Array
    back: list[int]
    messages: _Array
    switch: _Array


class _BandedLattice:
    """A signal's latent values, discretised on cells of one `spacing` in a `window`, shifted by `offset` cells."""

    def __init__(self, signal: Signal, profile: Profile, window: Tensor, spacing: float, offset: float) -> None:
        self.signal, self.profile, self.spacing = signal, profile, spacing
        self.transition = cast(IncrementTransition, signal.transition)
        self.origin = float(window[0, 0]) - offset * spacing
        self.first, last = ((window - self.origin) / spacing).round().long()
        self.sizes, self.limits, self.steps = last - self.first + 1, signal.limits(profile), signal.steps
        self.switch = self.transition.log_switch(self.steps).exp().mT.cpu().numpy()
        least, greatest = self.transition.increment_bounds(self.steps).T / spacing
        self.shortest = torch.maximum(least.floor().long(), self.first[1:] - last[:-1])
        self.longest = torch.minimum(greatest.ceil().long(), last[1:] - self.first[:-1]).maximum(self.shortest)

    def chunks(self) -> list[slice]:
        """The steps, cut into runs whose matrices fit in the processor's cache."""
        runs, start, cells, band = list[slice](), 0, 0, 0
        bands = ((self.longest - self.shortest + 1) * self.transition.regimes).tolist()
        for step, (size, width) in enumerate(zip(self.sizes[1:].tolist(), bands, strict=True)):
            cells, band = max(cells, size), max(band, width)
            if (step - start + 1) * cells * band > _CHUNK_NUMBERS and step - start >= _FEWEST_STEPS:
                runs, start, cells, band = [*runs, slice(start, step)], step, size, width
        return [*runs, slice(start, len(bands))] if bands else []

    def _cells(self, first: Tensor, count: int) -> Tensor:
        """[count, n]: the latent values of the cells from each of `first` [n] on."""
        return (first + torch.arange(count, device=first.device)[:, None]).double() * self.spacing + self.origin

    def log_likelihood(self, sites: slice, cells: int, before: Tensor | None = None, band: int = 1) -> Tensor:
        """[n, P, R]: the log likelihood of each cell of some `sites`, given each cell of its band at the site before.

        `before` [n] is the first cell that the bands hold there.
        """
        latent, (low, high) = self._cells(self.first[sites], cells), self.limits[:, sites]
        outside = torch.arange(cells, device=latent.device)[:, None] >= self.sizes[sites]
        alone = torch.zeros_like(latent).masked_fill_(outside, -math.inf)
        total = latent.new_zeros(latent.shape[1], cells, band)
        for channel in self.signal.emission.channels():
            own, columns = channel.select_profile(self.profile), self.signal.sites(channel) - sites.start
            here = (columns >= 0) & (columns < latent.shape[1])
            conditional = here & follows_previous(columns) & channel.autoregressive
            if len(rows := (here & ~conditional).nonzero()[:, 0]):
                at = latent.clamp(low, high)[:, columns[rows]]
                log_prob = channel.log_prob_of_rows(rows, at, torch.full_like(at, self.spacing), own)
                alone.index_add_(1, columns[rows], log_prob * channel.weights[rows])
            if len(rows := conditional.nonzero()[:, 0]):
                assert before is not None
                earlier = self._cells(before[columns[rows]], cells + band - 1)
                channel = cast(AutoregressiveEmission, channel)
                log_prob, constant = self._ar1_log_prob(channel, own, rows, earlier, latent[:, columns[rows]])
                alone.index_add_(1, columns[rows], constant)
                total.index_add_(0, columns[rows], log_prob)
        return total.add_(alone.T[..., None])

    def _ar1_log_prob(
        self, channel: AutoregressiveEmission, profile: Profile, rows: Tensor, earlier: Tensor, latent: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The weighted AR(1) log density of some `rows`: its kernel [m, P, R], and its normalising constant [P, m]."""
        own = channel.ar1_terms(rows, latent, self.spacing, profile, True)
        before = channel.ar1_terms(rows - 1, earlier, self.spacing, profile, True)
        unit, weights = (2 * channel.a * own.variance).rsqrt(), channel.weights[rows]
        bands = before.residual.T.contiguous().unfold(1, len(earlier) - len(latent) + 1, 1)
        value, coefficient = ((part * unit).T.contiguous()[..., None] for part in (own.residual, own.coefficient))
        tail = torch.addcmul(value, coefficient, bands, value=-1).square_().add_(1).log_()
        peak = channel.innovation_log_prob(unit.new_zeros(()), own.variance) + channel.log_jacobian(profile)[rows]
        return tail.mul_(-(channel.a + 0.5) * weights[:, None, None]), peak * weights

    def forward(self, message: _Array, run: slice) -> tuple[_BandedChunk, _Array, float]:
        """Forward-filter over a `run` of steps: its matrices, the last filtering distribution, and the log scale."""
        into, longest, regimes = slice(run.start + 1, run.stop + 1), self.longest[run], self.transition.regimes
        cells, band = int(self.sizes[into].max()), int((longest - self.shortest[run]).max()) + 1
        before, switch = self.first[into] - longest, self.switch[run]
        logs = self.log_likelihood(into, cells, before, band)[:, None].expand(-1, regimes, -1, -1).contiguous()
        logs += _increment_prior(self.transition, self.steps[run], self.spacing, longest, band).log()[:, :, None]
        peaks = logs.flatten(1).amax(1)
        matrices = logs.sub_(peaks.view(-1, 1, 1, 1)).clamp_(min=_LOG_FLOOR).exp_().cpu().numpy()

        back = (before - self.first[run]).tolist()
        left = max(0, -min(back))
        messages = np.zeros((len(back) + 1, regimes, left + max(message.shape[1], max(0, *back) + cells + band)))
        messages[0, :, left : left + message.shape[1]] = message
        switched = messages if regimes == 1 else np.empty_like(messages)
        totals, floor, ones = [], math.exp(_LOG_FLOOR), np.ones(band)
        leaving, arriving = sliding_window_view(switched, band, 2), messages[1:, :, left : left + cells]
        for step, (matrix, rows) in enumerate(zip(matrices, matrices.reshape(len(back), -1, band), strict=True)):
            if regimes > 1:
                np.matmul(switch[step], messages[step], out=switched[step])
            matrix *= leaving[step, :, left + back[step] : left + back[step] + cells]
            mass = rows.dot(ones)
            totals.append(np.add.reduce(mass))
            np.maximum(mass.reshape(regimes, cells) / totals[-1], floor, out=arriving[step])
        chunk = _BandedChunk(matrices, back, messages[:-1, :, left:], switch)
        return chunk, arriving[-1], float(peaks.sum() + np.log(totals).sum())


def _backward(chunk: _BandedChunk, cell: _Array, regime: _Indices, uniforms: Callable[[int], _Array]) -> list[_Array]:
    """Sample the cells [L] before each step, last first, given the `cell` after the chunk. Updates `regime` in place.

    Row p of a matrix becomes p plus its distribution function, so one search of the whole matrix serves every path.
    """
    steps, regimes, cells, band = chunk.matrices.shape
    cumulative = torch.from_numpy(chunk.matrices).flatten(1, 2).cumsum_(2)
    cumulative.div_(cumulative[..., -1:].clamp(min=1e-305)).add_(torch.arange(regimes * cells, device="cpu")[:, None])
    earlier, trail = np.tile((np.arange(cells)[:, None] + np.arange(band, dtype=float)).ravel(), regimes), []
    matrices = chunk.matrices.reshape(steps, -1)
    for step, chance in zip(reversed(range(steps)), uniforms(steps), strict=True):
        row = cell if regimes == 1 else cell + cells * regime
        cell = earlier.take(matrices[step].searchsorted(row + chance), mode="clip") + chunk.back[step]
        trail.append(cell)
        if regimes > 1:
            weights = chunk.messages[step].take(cell.astype(int), 1, mode="clip") * chunk.switch[step, regime].T
            regime[:] = (weights.cumsum(0)[:-1] < uniforms(1) * weights.sum(0)).sum(0)
    return trail


@torch.inference_mode()
@np.errstate(divide="ignore", invalid="ignore")
def sample_banded(
    signal: Signal, profile: Profile, window: Tensor, spacing: float, draws: int, generator: torch.Generator
) -> tuple[Tensor, float]:
    """Draw paths [draws, N] within the tightened `window` [2, N], and estimate the log marginal likelihood."""
    lattice = _BandedLattice(signal, profile, window, spacing, float(uniform(generator)))
    log_first = lattice.log_likelihood(slice(0, 1), int(lattice.sizes[0])).flatten()
    low, high = signal.bounds or profile.bounds
    log_evidence = float(log_first.logsumexp(0)) + math.log(spacing / (high - low))
    first = log_first.log_softmax(0).clamp_(min=_LOG_FLOOR).exp_()
    message, chunks = pad(first[None], (0, 0, 0, signal.transition.regimes - 1)).cpu().numpy(), []
    for run in lattice.chunks():
        chunk, message, log_scale = lattice.forward(message, run)
        chunks.append(chunk)
        log_evidence += log_scale
    if not math.isfinite(log_evidence):
        return window.new_empty(draws, window.shape[1]), -math.inf

    def uniforms(count: int) -> _Array:
        """[count, L]: uniform draws, none so near 0 that adding a row's number would round it away."""
        return (1 - uniform(generator, count, draws)).clamp_(min=1e-9).cpu().numpy()

    cumulative = message.cumsum()
    regime, cell = np.divmod(cumulative.searchsorted(uniforms(1)[0] * cumulative[-1]), message.shape[1])
    trail = [cell.astype(float)]
    while chunks:
        trail += _backward(chunks.pop(), trail[-1], regime, uniforms)
    cells = torch.from_numpy(np.stack(trail[::-1], 1)).to(window.device) + lattice.first
    # One place within the cells serves a whole path, which leaves its increments as they were drawn.
    cells += uniform(generator, draws, 1) - 0.5
    least, _ = windows.total_increments(lattice.transition.increment_bounds(lattice.steps))
    paths = (cells * spacing + lattice.origin - least).cummax(1).values + least
    return paths.clamp_(window[0], window[1]), log_evidence
