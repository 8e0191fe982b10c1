"""The passes of the particle smoother: find a window that holds the posterior, and particles that resolve it."""

import math

import torch
from torch import Tensor

from sagpr.inference import windows
from sagpr.inference.particle.coarse import cell_marginals, probe
from sagpr.inference.particle.collapse import effective_particles
from sagpr.inference.particle.ffbs import propose, sample_particles
from sagpr.profiles.base import Profile
from sagpr.signal import Signal

_PASSES = 12
_SCOUTS = 200
# Places across a window from which the transition is probed.
_PLACES = 6
# Another pass over cells is worth its cost while the last one narrowed the window by this factor.
_PROGRESS = 1.5


def on_particles(
    signal: Signal,
    profile: Profile,
    particles: int,
    window: Tensor,
    possible: Tensor,
    draws: int,
    generator: torch.Generator,
) -> tuple[Tensor, float, float]:
    """Paths [draws, N], the log evidence, and the effective number of particles, from a first `window`.

    Raises:
        ImpossibleAlignmentError: If no pass finds a path.
    """
    found: tuple[Tensor, float, float] | None = None
    guide = None
    for _ in range(_PASSES):
        if guide is None:
            window, guide = _scout(signal, profile, particles, window, possible, found and found[0], generator)
        points, log_proposal = propose(window, guide, particles, generator)
        paths, log_evidence = sample_particles(signal, profile, points, log_proposal, draws, generator)
        if not math.isfinite(log_evidence):
            window, guide = possible, None
            continue
        found = paths, log_evidence, effective_particles(paths)
        if windows.crowded(paths, window, possible):
            # Paths that an edge cut short say nothing of what lies beyond it, so they must not guide the next pass.
            window, guide = _widened(signal, paths, window, possible), None
            continue
        summary, gaps = windows.summarise(paths), (window[1] - window[0]) / particles
        # Particles spread evenly will do if they lie closer together than the paths vary. A guided pass is the last
        # even if it collapsed: another would close in on its few paths, look sound, and be no better placed.
        if guide is not None or (gaps < summary.std / 4).all():
            break
        window = windows.within(windows.around(summary, 3 * float(gaps.max())), possible, signal)
        guide = paths
    if found is None:
        raise windows.ImpossibleAlignmentError(signal.name)
    return found


def _widened(signal: Signal, paths: Tensor, window: Tensor, possible: Tensor) -> Tensor:
    return windows.within(windows.widened(window, windows.summarise(paths)), possible, signal)


def _scout(
    signal: Signal,
    profile: Profile,
    particles: int,
    window: Tensor,
    possible: Tensor,
    known: Tensor | None,
    generator: torch.Generator,
) -> tuple[Tensor, Tensor | None]:
    """Narrow a window that is too wide for the particles, and give values [L, N] to guide them; or else None.

    The new window keeps any `known` paths.
    """
    if not len(signal.steps):
        return window, None
    guide = None
    for _ in range(_PASSES):
        laws, gaps = probe(signal, profile, window, _PLACES, generator), (window[1] - window[0]) / particles
        if laws.spread.isnan().any() or (gaps[1:] / laws.spread).mean() < 1:
            break
        values = cell_marginals(signal, profile, laws, window, particles, _SCOUTS, generator)
        if values is None:
            break
        if windows.crowded(values, window, possible):
            window, guide = _widened(signal, values, window, possible), None
            continue
        guide = values if known is None else torch.cat([values, known[:_SCOUTS]])
        window = windows.within(windows.around(windows.summarise(guide), float(gaps.max())), possible, signal)
        if _PROGRESS * (window[1] - window[0]).mean() > particles * gaps.mean():
            break
    return window, guide
