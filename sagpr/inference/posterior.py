"""The E-step: smooth from coarse to fine, then refine by Metropolis-Hastings."""

import math

import torch
from torch import Tensor

from sagpr.inference import windows
from sagpr.inference.banded import suits
from sagpr.inference.base import Sample
from sagpr.inference.lattice.ffbs import sample_lattice
from sagpr.inference.linked import is_linked, on_bands, with_links_in_transition
from sagpr.inference.metropolis import metropolis_hastings
from sagpr.inference.particle.smoother import on_particles
from sagpr.inference.rate_hmm.smoother import RateSmoother
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.transitions.hidden import HiddenRateTransition
from sagpr.transitions.increment import IncrementTransition
from sagpr.unknown import unknowns_of

# Cells across the widest window, unless the steps are too short for that.
_CELLS = 1500
_MOST_CELLS = 40_000
_SCOUTS = 200
_PASSES = 12
_FEW_SWEEPS, _MANY_SWEEPS, _MOST_REPEATS = 2, 20, 6
# A short signal gets more sweeps: as many as make this many updates of each path.
_CHEAP_UPDATES = 600


def sample_posterior(
    signal: Signal,
    profile: Profile,
    settings: SamplerSettings,
    draws: int,
    generator: torch.Generator,
    explore: bool = True,
    learning: bool = False,
) -> Sample:
    """Draw alignments under the signal's present parameters.

    With `explore` the whole search window is tried. Without, only the surroundings of the signal's recent draws are.
    With a hidden rate those hold every mode, so they always serve for `learning`, and other draws always explore.
    Paths for `learning` get fewer sweeps.
    """
    if isinstance(signal.transition, HiddenRateTransition):
        with torch.no_grad():
            return RateSmoother(signal, profile, settings, generator).sample(draws, learning)
    if unknowns_of(signal):
        raise ValueError(f"an Unknown needs a HiddenRateTransition, not {type(signal.transition).__name__}")
    lattice = isinstance(signal.transition, IncrementTransition)
    if settings.smoother == "lattice" and not lattice:
        raise ValueError(f"the lattice smoother needs an IncrementTransition, not {type(signal.transition).__name__}")
    with torch.no_grad():
        possible = windows.feasible(signal, profile)
        recent = windows.recent_summary(signal) if len(signal.recent) else None
        window = signal.search if len(signal.search) else possible
        if recent is not None:
            near = windows.around(recent, float(recent.std.mean()))
            window = windows.union(window, near) if explore else near
        window = windows.within(window, possible, signal)
        spacing, effective, sweeps = None, None, settings.sweeps
        if not lattice or settings.smoother == "particle":
            signal = with_links_in_transition(signal, profile)
            paths, log_evidence, effective = on_particles(
                signal, profile, settings.particles, window, possible, draws, generator
            )
        elif is_linked(signal) and suits(signal):
            paths, log_evidence = on_bands(signal, profile, settings.spacing, window, possible, draws, generator)
            if not sweeps:
                return Sample(paths.clone(), log_evidence, 0.0)
            signal = with_links_in_transition(signal, profile)
        else:
            paths, log_evidence, spacing = _on_lattices(signal, profile, settings, window, possible, draws, generator)
        paths, acceptance = _refine(signal, profile, paths, spacing, sweeps, learning, generator)
    return Sample(paths.clone(), log_evidence, acceptance, effective_particles=effective)


def _refine(
    signal: Signal,
    profile: Profile,
    paths: Tensor,
    spacing: float | None,
    sweeps: int | None,
    learning: bool,
    generator: torch.Generator,
) -> tuple[Tensor, float]:
    """Sweep over paths from a lattice of this `spacing`, or from particles if it is None."""
    resolved = spacing is not None and spacing <= paths.std(0).min()
    usual = min(max(_FEW_SWEEPS, _CHEAP_UPDATES // paths.shape[1]), _MANY_SWEEPS) if resolved else _MANY_SWEEPS
    count = (usual if sweeps is None else sweeps) // (4 if learning else 1)
    # What a lattice was too coarse to resolve is left to the sweeps, which then go on while a marginal still narrows.
    for _ in range(1 if resolved or spacing is None or sweeps is not None or learning else _MOST_REPEATS):
        before = paths.std(0)
        paths, acceptance = metropolis_hastings(signal, profile, paths, count, generator)
        if (paths.std(0) > 0.85 * before).all():
            break
    return paths, acceptance


def _on_lattices(
    signal: Signal,
    profile: Profile,
    settings: SamplerSettings,
    window: Tensor,
    possible: Tensor,
    draws: int,
    generator: torch.Generator,
) -> tuple[Tensor, float, float]:
    assert isinstance(signal.transition, IncrementTransition)
    typical = signal.transition.typical(signal.steps)
    step, finest = (float(typical.median()), float(typical.mean()) / 64) if len(typical) else (math.inf, 0.0)

    def wanted(summary: windows.PathSummary | None) -> float:
        """Half the typical step, and half the narrowest marginal."""
        narrowest = float(summary.std.min()) if summary else math.inf
        return settings.spacing or max(min(step, narrowest) / 2, finest)

    def widest(window: Tensor) -> float:
        return float((window[1] - window[0]).max())

    target, cells, scouts = (
        wanted(windows.recent_summary(signal) if len(signal.recent) else None),
        _CELLS,
        min(draws, _SCOUTS),
    )
    for attempt in range(_PASSES):
        coarsest = max(widest(window) / 100, min(finest, widest(window) / 16))
        spacing = min(max(target, widest(window) / cells), coarsest)
        continuous = spacing <= step or cells > _CELLS or attempt == _PASSES - 1
        # A pass that will have to be repeated on a finer lattice need only find the windows.
        count = (
            draws if continuous and (spacing <= 1.5 * target or cells > _CELLS or attempt == _PASSES - 1) else scouts
        )
        paths, log_evidence = sample_lattice(signal, profile, window, spacing, count, generator, continuous)
        if not math.isfinite(log_evidence):
            if torch.equal(window, possible):
                break
            window = possible
            continue
        paths = paths.clamp(possible[0], possible[1])
        summary = windows.summarise(paths)
        near = windows.around(summary, 3 * spacing)
        if attempt < _PASSES - 1 and windows.crowded(paths, window, possible):
            window = windows.within(windows.widened(window, summary), possible, signal)
            continue
        window, target = windows.within(near, possible, signal), wanted(summary)
        if not continuous:
            target = max(target, min(step / 2, spacing / 4))  # Paths that share one cell say little of its inside.
        stuck = widest(window) / _CELLS > spacing / 1.5
        if continuous and count == draws and (spacing <= 1.5 * target or stuck or attempt == _PASSES - 1):
            return paths, log_evidence, spacing
        if stuck and spacing > 1.5 * target:
            cells = min(_MOST_CELLS, max(_CELLS + 1, math.ceil(widest(window) / (settings.spacing or step))))
    raise windows.ImpossibleAlignmentError(signal.name)
