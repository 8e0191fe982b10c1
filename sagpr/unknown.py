"""Parameters that are integrated over instead of fitted: candidate values, weighted by marginal likelihood."""

import contextlib
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn

from sagpr.numerics.tensors import Values, as_float64

# Three points this many σ apart integrate a Gaussian's mean and variance exactly (Gauss-Hermite).
_APART = 3**0.5
# A grid point with less than this share of the best one's mass is left out of the next grid.
_NEGLIGIBLE = 0.005
# A new grid reaches this many σ each way, in at most so many steps.
_REACH, _MOST_STEPS = 2.6, 8
# A grid resolves a posterior if it reaches this many σ each way, in steps of less than as many.
_ENOUGH = 2.2


class Unknown(nn.Module):
    """A parameter to integrate over, in a `HiddenRateTransition` or an `Emission`. Keep it as an attribute.

    Read its `value` in each call. A candidate is one joint value of a signal's unknowns, and alignments are drawn from
    the C candidates in proportion to their posterior probability. A signal's emissions may share one `Unknown`.

    Args:
        grid: [V]: the values to try, increasing. Their prior is uniform, times the holding module's `log_prior`.
        continuous: Whether the parameter is continuous, and `grid` only evenly spaced quadrature points. The grid then
            moves to where the posterior is, and `log_prior` should be a normalised density.

    Attributes:
        value: While an emission's `log_prob` or `log_prior` is called, it may be [C, 1], one row for each candidate,
            and the result must broadcast. A transition always sees one number. After an alignment, the posterior mean.
        draws: [L]: the parameter's value in each of the L alignments that were drawn last.
    """

    value: Tensor
    grid: Tensor
    first_grid: Tensor
    draws: Tensor

    def __init__(self, grid: Values, continuous: bool = False) -> None:
        super().__init__()
        values = as_float64(grid).reshape(-1)
        if not len(values) or not values.isfinite().all() or not (values.diff() > 0).all():
            raise ValueError("an unknown needs one or more finite candidate values, in increasing order")
        if continuous and (len(values) < 3 or not torch.allclose(values.diff(), values[1] - values[0])):
            raise ValueError("a continuous unknown needs three or more evenly spaced values")
        self.continuous = continuous
        for name, tensor in (("grid", values), ("first_grid", values), ("value", values.mean()), ("draws", values[:0])):
            self.register_buffer(name, tensor.clone())

    @property
    def cell(self) -> float:
        """The quadrature weight of one grid point: the grid's spacing if it is continuous, or else 1 / V."""
        return float(self.grid[1] - self.grid[0]) if self.continuous else 1 / len(self.grid)

    @property
    def breaks(self) -> Tensor:
        """The positions at which the parameter may change along the signal. By default there are none."""
        return self.grid[:0]

    def move(self, by: Tensor) -> None:
        """Add `by` to the grid, the value and the draws, to re-centre them when another parameter absorbs the mean."""
        self.value, self.draws = self.value + by, self.draws + by
        self.grid, self.first_grid = self.grid + by, self.first_grid + by

    def refined(self, log_mass: Tensor) -> tuple[Tensor, bool]:
        """Given the log posterior [V] on `grid`: a new grid around its peak, and whether `grid` was accurate enough."""
        if not self.continuous:
            return self.grid, True
        spacing, best = self.cell, int(log_mass.argmax())
        middle = min(max(best, 1), len(self.grid) - 2)
        before, here, after = log_mass[middle - 1 : middle + 2].tolist()
        # A parabola through the best three finds a Gaussian's centre and σ, however coarse the grid.
        bend, centre, sigma = 2 * here - before - after, float(self.grid[best]), float("inf")
        if bend > 0:
            centre = float(self.grid[middle]) + spacing * min(max((after - before) / (2 * bend), -3), 3)
            sigma = spacing / bend**0.5
        widest = float(self.first_grid[1] - self.first_grid[0]) * 2 / 3
        apart = min(max(_APART * sigma, spacing / 6), 2 * spacing, widest)
        held = (self.grid[(log_mass - log_mass[best]).exp() > _NEGLIGIBLE] - centre) / apart
        reach = max(1, round(min(_REACH * sigma / apart, _MOST_STEPS)))
        low, high = min(round(float(held[0])), -reach), max(round(float(held[-1])), reach)
        steps = torch.arange(low, high + 1, dtype=self.grid.dtype, device=self.grid.device)
        spans = min(centre - float(self.grid[0]), float(self.grid[-1]) - centre) + spacing / 2 > _ENOUGH * sigma
        return centre + apart * steps, best == middle and spacing < _ENOUGH * sigma and spans

    def extra_repr(self) -> str:
        return f"{len(self.grid)} candidates"


class SwitchingUnknown(Unknown):
    """A state from 0 to V - 1 that is a Markov chain along the signal: constant on each of S segments between `breaks`.

    The first segment's state has the probabilities `prior`. At each break, the state is drawn from them afresh with
    the probability `redraw`, and is otherwise kept. Read it with `at`, and add `log_prior` to the holder's own.
    The `grid` leaves out any state whose prior is 0.

    Attributes:
        draws: [L, S]: the state on each segment, in each of the L alignments that were drawn last.
    """

    prior: Tensor
    cuts: Tensor

    def __init__(self, prior: Values, breaks: Values, redraw: float) -> None:
        prior = as_float64(prior)
        super().__init__(prior.nonzero()[:, 0])
        self.redraw = redraw
        self.register_buffer("prior", prior)
        self.register_buffer("cuts", as_float64(breaks))

    @property
    def breaks(self) -> Tensor:
        return self.cuts

    def at(self, positions: Tensor, states: Tensor | None = None) -> Tensor:
        """The `states` [..., S], by default `value`, at some `positions` [m]. One that is constant stays so."""
        states = (self.value if states is None else states).round().long()
        constant = not states.ndim or states.shape[-1] == 1
        return states if constant else states[..., torch.searchsorted(self.breaks, positions)]

    def log_prior(self) -> Tensor:
        """The log probability of `value` on the first segment, relative to the uniform quadrature weight."""
        return (self.prior[self.value.round().long()] / self.cell).log()


def unknowns_of(*modules: nn.Module) -> list[Unknown]:
    """Every `Unknown` in these modules and their submodules, each listed once."""
    return list(dict.fromkeys(part for module in modules for part in module.modules() if isinstance(part, Unknown)))


@contextlib.contextmanager
def substituting(unknowns: Sequence[Unknown], values: Sequence[Tensor]) -> Iterator[None]:
    """A context in which each unknown's `value` is replaced by the one in `values`."""
    before = [unknown.value for unknown in unknowns]
    try:
        for unknown, value in zip(unknowns, values, strict=True):
            unknown.value = value
        yield
    finally:
        for unknown, value in zip(unknowns, before, strict=True):
            unknown.value = value
