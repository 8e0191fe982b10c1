"""Windows: a least and a greatest latent value at each position, as a tensor [2, N]."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from sagpr.profiles.base import Profile
from sagpr.signal import Signal

_PATHS_AT_ONCE = 100
# Windows keep this share inside the bounds of the increments, so that rounding leaves a path along an edge possible.
_INSIDE = 1e-4
# A path is at an edge in the outermost of so many parts of a window, which truncates if over one path in so many is.
_RIM_PARTS, _PATHS_PER_STRAY = 20, 200


class ImpossibleAlignmentError(ValueError):
    """No path meets all of a signal's hard limits.

    Attributes:
        signal: The signal's name.
        positions: The positions whose limits conflict, where that is known.
    """

    def __init__(self, signal: str, positions: tuple[float, ...] = ()) -> None:
        super().__init__(signal, positions)
        self.signal, self.positions = signal, positions

    def __str__(self) -> str:
        where = " and ".join(f"{position:g}" for position in self.positions)
        cause = f"the limits at {where} conflict" if where else "no path has a positive probability"
        return f"signal {self.signal!r} cannot be aligned: {cause}"


def total_increments(bounds: Tensor) -> tuple[Tensor, Tensor]:
    """The least and the greatest total increment [N] from the first position, given each step's `bounds` [S, 2]."""
    least, greatest = bounds.T
    return pad(least.cumsum(0) * (1 + _INSIDE), (1, 0)), pad(greatest.cumsum(0) * (1 - _INSIDE), (1, 0))


def tighten(window: Tensor, signal: Signal) -> Tensor:
    """Shrink a window to what paths within it can reach. Both edges are then possible paths, unless they cross."""
    if (bounds := signal.transition.increment_bounds(signal.steps)) is None:
        return window
    least, most = total_increments(bounds)
    low = (window[0] - least).cummax(0).values + least
    low = (low - most).flip(0).cummax(0).values.flip(0) + most
    high = (window[1] - most).cummin(0).values + most
    high = (high - least).flip(0).cummin(0).values.flip(0) + least
    return torch.stack([low, high])


def feasible(signal: Signal, profile: Profile) -> Tensor:
    """[2, N]: the window of all the paths that meet the signal's hard limits and the bounds of its increments.

    Raises:
        ImpossibleAlignmentError: If there are none.
    """
    limits = signal.limits(profile)
    window = tighten(limits + limits.diff(dim=0) * limits.new_tensor([[1e-9], [-1e-9]]), signal)
    if (window[0] < window[1]).all():
        return window
    sites = [int((limits[0] - limits[1]).argmax())]
    if (limits[0] < limits[1]).all() and (bounds := signal.transition.increment_bounds(signal.steps)) is not None:
        least, most = total_increments(bounds)
        # Either an early floor pushes past a later ceiling, or an early ceiling cannot reach a later floor.
        floor, ceiling = (limits[0] - least).cummax(0), (limits[1] - most).cummin(0)
        pushed, short = (floor.values + least - limits[1]).max(0), (limits[0] - ceiling.values - most).max(0)
        worst, source = (pushed, floor) if pushed.values > short.values else (short, ceiling)
        sites = [int(source.indices[worst.indices]), int(worst.indices)]
    raise ImpossibleAlignmentError(signal.name, tuple(signal.positions[sites].tolist()))


def binding_limits(signal: Signal, profile: Profile) -> Tensor:
    """[2, N]: each position's own hard limits, infinite where it has none. Unlike `feasible`, they are not propagated.

    Paths increase, so the axis's bounds bind only at their ends. Cutting every cell would count them many times over.
    """
    limits = signal.limits(profile)
    free = limits == limits.new_tensor(signal.bounds or profile.bounds)[:, None]
    free[0, 0] = free[1, -1] = False
    return torch.where(free, limits.new_tensor([[-torch.inf], [torch.inf]]), limits)


class PathSummary(NamedTuple):
    """The least, greatest, mean and standard deviation of some paths, each [N]. `Signal.recent` holds one, stacked."""

    low: Tensor
    high: Tensor
    mean: Tensor
    std: Tensor


def summarise(paths: Tensor) -> PathSummary:
    """The least, greatest, mean and standard deviation of `paths` [L, N] at each position."""
    return PathSummary(paths.amin(0), paths.amax(0), paths.mean(0), paths.std(0))


def recent_summary(signal: Signal) -> PathSummary:
    """The range, mean and standard deviation of a signal's latest draws. It must have been aligned."""
    return PathSummary(*signal.recent)


def around(summary: PathSummary, slack: float, nearby: int = 9) -> Tensor:
    """The paths' range [2, N], padded by `slack` plus half the greatest range among `nearby` positions."""
    margin = max_pool1d((summary.high - summary.low)[None], nearby, stride=1, padding=nearby // 2)[0] / 2 + slack
    return torch.stack([summary.low - margin, summary.high + margin])


def union(first: Tensor, second: Tensor) -> Tensor:
    """The least window that holds both windows."""
    return torch.stack([torch.minimum(first[0], second[0]), torch.maximum(first[1], second[1])])


def widened(window: Tensor, summary: PathSummary) -> Tensor:
    """The window, extended to half its greatest width beyond the summarised paths, which gathered at its edge."""
    return union(window, around(summary, float((window[1] - window[0]).max()) / 2))


def within(window: Tensor, possible: Tensor, signal: Signal) -> Tensor:
    """The part of `window` that lies within `possible`, widened first if no path could pass through it."""
    margin = 0.0
    while True:
        grown = (window + window.new_tensor([[-margin], [margin]])).clamp(possible[0], possible[1])
        part = tighten(grown, signal)
        if (part[0] < part[1]).all() or torch.equal(grown, possible):
            return part
        margin = max(2 * margin, float((possible[1] - possible[0]).max()) / 256)


def at_edges(paths: Tensor, window: Tensor, possible: Tensor) -> Tensor:
    """[N]: how many paths lie at an edge of the window, where that is not an edge of the `possible` window too."""
    rim = (window[1] - window[0]) / _RIM_PARTS
    low = (window[0] + rim).masked_fill_(window[0] <= possible[0] + rim / 10, -torch.inf)
    high = (window[1] - rim).masked_fill_(window[1] >= possible[1] - rim / 10, torch.inf)
    return torch.stack([((some < low) | (some > high)).sum(0) for some in paths.split(_PATHS_AT_ONCE)]).sum(0)


def truncates(paths: Tensor, window: Tensor, possible: Tensor) -> bool:
    """Whether so many paths lie at an edge of the window that it may have cut off part of the posterior."""
    return bool(at_edges(paths, window, possible).max() > max(1, len(paths) // _PATHS_PER_STRAY))
