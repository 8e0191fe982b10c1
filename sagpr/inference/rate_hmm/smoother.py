"""Draw from all the modes of a signal with a hidden rate: scout from coarse to fine, then weigh the candidates.

The absolute channels are scouted first, with their unknowns and the transition's, over every level. Then the other
channels join, and the grids of their unknowns close in. The last pass weighs joint candidates by their evidence.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from sagpr.emissions.base import Emission
from sagpr.inference import windows
from sagpr.inference.base import Sample, Smoother
from sagpr.inference.rate_hmm.candidates import Candidates
from sagpr.inference.rate_hmm.ffbs import Chain
from sagpr.inference.rate_hmm.grid import Guide, Layout, lay_out
from sagpr.inference.rate_hmm.likelihoods import Likelihoods
from sagpr.inference.rate_hmm.moves import Moves
from sagpr.inference.rate_hmm.paths import at_positions, continuous, slide
from sagpr.numerics.tensors import in_blocks, uniform
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.transitions.hidden import HiddenRateTransition
from sagpr.unknown import Unknown, unknowns_of

# The next pass looks only around a scout's draws. Where the profile may give far modes, there are enough to keep one
# of 0.5% in 99 passes of 100.
_SCOUTS, _PROFILE_SCOUTS = 200, 1000
# Cells across a window of which nothing is known,
# and the most when scouting, in the last pass and at a given spacing.
_FIRST_CELLS, _MOST_CELLS, _MOST_LAST_CELLS, _MOST_GIVEN_CELLS = 64, 2048, 512, 4096
# Cells per σ of the narrowest mode, and steps per distance for which a rate is held, when scouting and in the last
# pass. At 3 the cells add 2% to that mode's variance, and the steps 1% to what the rate gives. At 1.5, four times that.
_SCOUT_CELLS, _FINAL_CELLS = 1.5, 3.0
# The last pass weighs as many candidates as make this many cells of a level, within these counts. If the fewest make
# more, its cells grow, up to those of a scout.
_BUDGET, _FEWEST, _MOST = 2_000_000, 16, 64
# Between sparse observations a scout's steps and cells grow up to this many times. That only widens its paths.
_SPARSE = 2.0
_SWEEPS = 2


@dataclass(frozen=True)
class _Pass:
    """One pass's log mass [C] for each candidate, and for each draw its candidate [L], path [L, n] and levels."""

    layout: Layout
    candidates: Candidates
    log_joint: Tensor
    drawn: Tensor
    paths: Tensor
    levels: Tensor


class RateSmoother(Smoother):
    """The passes over one signal. They leave the posterior in its unknowns and its transition."""

    takes_unknowns = True

    def __init__(self, signal: Signal, profile: Profile, settings: SamplerSettings, generator: torch.Generator) -> None:
        super().__init__(signal, profile, settings, generator)
        self.transition, self.passes = cast(HiddenRateTransition, signal.transition), 0
        self.possible, limits = windows.feasible(signal, profile), signal.limits(profile)
        self.bounds = signal.bounds or profile.bounds
        # Paths increase, so the bounds bind only at their ends.
        free = limits == limits.new_tensor(self.bounds)[:, None]
        self.limits = torch.where(free, limits.new_tensor([[-math.inf], [math.inf]]), limits)
        self.limits[0, 0], self.limits[1, -1] = limits[0, 0], limits[1, -1]

        self.channels = [channel for channel in signal.emission.channels() if len(channel.positions)]
        self.absolute = [channel for channel in self.channels if channel.absolute]
        self.early = unknowns_of(self.transition, *self.absolute)
        self.late = [unknown for unknown in unknowns_of(*self.channels) if unknown not in self.early]
        self.held = self.transition.held()
        rates = self.transition.levels.exp() * (self.transition.stationary() @ self.transition.deviations).exp()
        self.memory = self.held * rates
        self.resolution = min((channel.resolution for channel in self.channels), default=math.inf)

    @classmethod
    def needs_em(cls, signal: Signal) -> bool:
        """Only a channel that has free parameters and no unknowns leaves EM anything to fit."""
        channels = [channel for channel in signal.emission.channels() if not unknowns_of(channel)]
        return any(parameter.requires_grad for channel in channels for parameter in channel.parameters())

    def sample(self, draws: int, explore: bool, learning: bool) -> Sample:
        """Recent draws hold every mode, so paths for `learning` never explore, and all others do."""
        signal, log_wanted = self.signal, self.possible.new_zeros(1)
        if learning and len(signal.recent) and len(self.transition.reached):
            # What a profile is rebuilt from need not be exact. One pass serves, around all the modes that were drawn,
            # with the early unknowns at their means.
            self.guide = self._recent_guide()
            signal.adapt(self.guide.mean, self.profile)
            found, settled = self._weigh(Candidates.grid(self.late, self.possible), None, draws, _SCOUT_CELLS)
            self._refine(found, self.late)
            return self._sample(found, settled, 0)

        self.guide = self._first_guide()
        for unknown in self.early + self.late:
            unknown.grid = unknown.first_grid.clone()
        for channels, unknowns in ((self.absolute, self.early), (self.channels, self.late)):
            if unknowns is self.early or len(self.absolute) < len(self.channels):
                scouts = _SCOUTS if learning or unknowns is self.early else _PROFILE_SCOUTS
                log_wanted = (log_wanted[:, None] + self._scout(channels, unknowns, scouts)).flatten()
        # Later channels may overturn what the absolute ones preferred, and the tails decide the intervals.
        wanted = (0.6 * log_wanted).softmax(0)
        cells = _SCOUT_CELLS if learning else _FINAL_CELLS
        found, settled = self._weigh(Candidates.grid(self.early + self.late, wanted), wanted, draws, cells)
        sweeps = _SWEEPS if self.settings.sweeps is None else self.settings.sweeps
        return self._sample(found, settled, 0 if learning else sweeps)

    def survey(self) -> Tensor:
        """The log evidence of each candidate of the other channels' unknowns, from one pass at a scout's lattice."""
        self.guide = self._first_guide()
        self._scout(self.absolute, self.early, _SCOUTS)
        candidates = Candidates.grid(self.late, self.possible)
        return self._scout(self.channels, self.late, _FEWEST, once=True) - candidates.log_prior(self.signal)

    def evidence(self) -> Callable[[], Tensor]:
        """The log evidence, on a lattice that is laid out now and then kept, so that it is smooth in any constant."""
        with torch.no_grad():
            self.sample(_SCOUTS, explore=False, learning=True)
        layout, candidates = self._fine_layout(_SCOUT_CELLS), Candidates.grid(self.early + self.late, self.possible)
        phases = self._phases()
        return lambda: self._chain(layout, self.channels, candidates, phases).log_joint.logsumexp(0)

    def _phases(self) -> Tensor:
        return uniform(self.generator, len(self.transition.levels), len(self.transition.deviations))

    def _first_guide(self) -> Guide:
        """All that the signal would have searched, with nodes enough to show its shape."""
        signal = self.signal
        window = windows.within(signal.search if len(signal.search) else self.possible, self.possible, signal)
        level = int(self.transition.first_level().argmax())
        return Guide(signal.positions, window, window.mean(0), window.diff(dim=0)[0], slice(None), level)

    def _recent_guide(self) -> Guide:
        recent, (least, greatest) = windows.recent_summary(self.signal), self.transition.reached.tolist()
        level = int((self.transition.levels - self.transition.level.mean()).abs().argmin())
        window = windows.around(recent, 0.0) + torch.stack([-recent.std, recent.std])
        return Guide(
            self.signal.positions, window, recent.mean, recent.std, slice(max(0, least - 1), greatest + 2), level
        )

    def _scout(
        self, channels: Sequence[Emission], unknowns: Sequence[Unknown], draws: int, once: bool = False
    ) -> Tensor:
        """Close in on the posterior given some channels. Returns the log mass over the grid of these unknowns."""
        early = unknowns is self.early
        for attempt in range(self.settings.max_iterations + 1):
            guide = self.guide
            spacing = guide.window.diff(dim=0)[0] / _FIRST_CELLS
            if attempt:
                spacing = torch.minimum(spacing, guide.sharpness / _SCOUT_CELLS)
            span, held = float(self.signal.positions[-1] - self.signal.positions[0]), float(self.held[guide.level])
            if early:
                longest = max(span / 40, held)
            else:
                # Coarser cells than the latent distance for which a rate is held would blur what the profile tells,
                # unless the observations are further apart still.
                longest = min(max(held, self._observed_gap()), _SPARSE * held)
                coarsest = min(float(self.memory[guide.level]) * longest / held, self.resolution)
                finer = torch.maximum(spacing, guide.sharpness / 10).clamp(max=coarsest)
                spacing = torch.where(self._observed(), finer, spacing)
                self.signal.adapt(guide.read(self.signal.positions, guide.mean)[0], self.profile)
            layout = self._lay_out(spacing, longest or 1.0, _MOST_CELLS, attempt > 0 or not early, absolute=early)
            found = self._run(layout, channels, Candidates.grid(unknowns, spacing), draws, 0.5, prune=not early)
            if found is None:
                continue
            if early:
                self.signal.adapt(self.guide.read(self.signal.positions, self.guide.mean)[0], self.profile)
            resolved = bool((found.layout.spacing < 2 * self.guide.sharpness).double().mean() > 0.9)
            grids = [unknown.grid for unknown in unknowns]
            settled = self._widen(found) & self._refine(found, unknowns) and resolved
            if settled or once or attempt == self.settings.max_iterations:
                for unknown, grid in zip(unknowns, grids, strict=True):
                    unknown.grid = grid
                return found.log_joint
        raise windows.ImpossibleAlignmentError(self.signal.name)

    def _seen(self) -> Tensor:
        return torch.cat([channel.positions for channel in self.channels if not channel.absolute])

    def _observed_gap(self) -> float:
        """The mean distance between the positions at which the profile is observed."""
        seen = self._seen().unique()
        return float(seen[-1] - seen[0]) / len(seen)

    def _observed(self) -> Tensor:
        """[n]: which of the guide's positions lie within, or next to, the stretch where the profile is observed."""
        at, seen = self.guide.at, self._seen()
        return (torch.cat([at[1:], at[-1:]]) >= seen.min()) & (torch.cat([at[:1], at[:-1]]) <= seen.max())

    def _lay_out(
        self, spacing: Tensor, longest: float, most: int, known: bool = True, even: bool = False, absolute: bool = False
    ) -> Layout:
        """A layout around the guide. Unless its mean is `known`, steps are not lengthened to cross a cell."""
        guide = self.guide
        if not known:
            guide = dataclasses.replace(guide, mean=guide.at * float(spacing.max()) / longest * 2)
        offset = float(uniform(self.generator))
        return lay_out(self.signal, guide, self.limits, self.possible, spacing, longest, most, offset, even, absolute)

    def _fine_layout(self, cells: float, fewest: int = 1) -> Layout:
        """A layout with so many cells per σ, and half as many per latent distance for which a rate is held."""
        guide, given = self.guide, self.settings.spacing
        longest = float(self.held[guide.level]) / cells
        spacing = (guide.sharpness / cells).clamp(
            max=min(float(self.memory[guide.level]), self.resolution) * 1.5 / cells
        )
        if given is not None:
            return self._lay_out(torch.full_like(spacing, given), longest, _MOST_GIVEN_CELLS, even=True)
        layout = self._lay_out(spacing, longest, _MOST_LAST_CELLS)
        if cells > _SCOUT_CELLS and layout.size * fewest > _BUDGET:
            cells /= max(1.1, (layout.size * fewest / _BUDGET) ** 0.5)
            return self._fine_layout(max(_SCOUT_CELLS, cells), fewest)
        return layout

    def _weigh(self, candidates: Candidates, wanted: Tensor | None, draws: int, cells: float) -> tuple[_Pass, bool]:
        """The last pass, over those candidates most `wanted` or all. It is repeated if its windows were too narrow."""
        for attempt in range(self.settings.max_iterations + 1):
            layout, some = self._fine_layout(cells, min(len(candidates), _FEWEST)), candidates
            if wanted is not None:
                some = candidates.thinned(wanted, min(max(_BUDGET // layout.size, _FEWEST), _MOST), self.generator)
            found = self._run(layout, self.channels, some, draws, 1.0)
            if found is not None and ((settled := self._widen(found)) or attempt == self.settings.max_iterations):
                return found, settled
        raise windows.ImpossibleAlignmentError(self.signal.name)

    def _chain(
        self, layout: Layout, channels: Sequence[Emission], candidates: Candidates, phases: Tensor, prune: bool = False
    ) -> Chain:
        """The forward pass."""
        log_prior = candidates.log_prior(self.signal) - math.log(self.bounds[1] - self.bounds[0])
        moves = Moves(self.transition, layout, candidates, phases)
        likelihoods = Likelihoods(self.signal, channels, self.profile, layout, candidates)
        return Chain(layout, moves, likelihoods, log_prior, prune)

    def _run(
        self,
        layout: Layout,
        channels: Sequence[Emission],
        candidates: Candidates,
        draws: int,
        power: float,
        prune: bool = False,
    ) -> _Pass | None:
        """One pass, with candidates drawn by their mass to this `power`. If it finds no path, the guide is widened."""
        self.passes += 1
        phases = self._phases()
        chain = self._chain(layout, channels, candidates, phases, prune)
        if prune and not chain.log_joint.max().isfinite():
            chain = self._chain(layout, channels, candidates, phases)
        if not chain.log_joint.max().isfinite():
            self._grow(layout, torch.ones_like(layout.pinned), 4.0)
            self.guide = dataclasses.replace(self.guide, levels=slice(None))
            return None
        cumulative = (power * chain.log_joint[chain.alive]).softmax(0).cumsum(0)
        marks = (
            torch.randperm(draws, generator=self.generator, device=phases.device) + uniform(self.generator)
        ) / draws
        drawn = chain.alive[torch.searchsorted(cumulative, marks * cumulative[-1], right=True)]
        states = chain.draw(drawn, self.generator)
        paths, levels = continuous(layout, states, self.generator), states.level.add_(layout.levels.start)
        self.guide = Guide.of(layout.at, paths[:_PROFILE_SCOUTS], levels[:, : 2 * _SCOUTS], layout.spacing)
        return _Pass(layout, candidates, chain.log_joint, drawn, paths, levels)

    def _grow(self, layout: Layout, where: Tensor, factor: float) -> None:
        """Make the guide's window hold the layout's, and `where` [n] asked, so many widths more each side."""
        guide, window = self.guide, layout.window
        margin = factor * window.diff(dim=0)[0] * where
        # Windows are trimmed so that both their edges increase, so a margin has to be passed on to be kept.
        low, high = (window[0] - margin).flip(0).cummin(0).values.flip(0), (window[1] + margin).cummax(0).values
        *edges, mean, sharpness = guide.read(layout.at, *guide.window, guide.mean, guide.sharpness)
        window = windows.union(torch.stack(edges), torch.stack([low, high]))
        self.guide = Guide(layout.at, window, mean, sharpness, guide.levels, guide.level)

    def _widen(self, found: _Pass) -> bool:
        """Widen the guide wherever paths gathered at an edge of their window or their levels. True if they did not."""
        layout, few = found.layout, max(1, len(found.paths) // 100)
        possible = torch.stack(
            [
                self.possible[0, torch.searchsorted(self.signal.positions, layout.at, right=True) - 1],
                self.possible[1, torch.searchsorted(self.signal.positions, layout.at)],
            ]
        )
        crowded = windows.at_edges(found.paths, layout.window, possible) > few
        if crowded.any():
            self._grow(layout, crowded, 1.0)
        ends = {layout.levels.start, layout.levels.stop - 1} - {0, len(self.transition.levels) - 1}
        return not crowded.any() and all(
            (found.levels == end).count_nonzero() < 0.05 * found.levels.numel() for end in ends
        )

    def _refine(self, found: _Pass, unknowns: Sequence[Unknown]) -> bool:
        """Move the unknowns to their posterior means, and their grids around those. True if the grids had sufficed."""
        table, settled = found.log_joint.view([len(unknown.grid) for unknown in unknowns]), True
        for axis, unknown in enumerate(unknowns):
            log_mass = table.movedim(axis, 0).reshape(len(unknown.grid), -1).logsumexp(1).clamp(min=table.max() - 1e3)
            unknown.value = log_mass.softmax(0) @ unknown.grid
            unknown.grid, sufficed = unknown.refined(log_mass)
            settled &= sufficed
        return settled

    def _sample(self, found: _Pass, settled: bool, sweeps: int) -> Sample:
        signal, layout, drawn = self.signal, found.layout, found.candidates[found.drawn]
        for unknown, values, draws in zip(drawn.unknowns, found.candidates.values.T, drawn.values.T, strict=True):
            unknown.value, unknown.draws = found.log_joint.softmax(0) @ values, draws.clone()
        level = in_blocks(lambda some: self.transition.levels.take(some.long()).mean(1), found.levels)
        self.transition.level = at_positions(layout, level[None], signal.positions)[0]
        self.transition.reached = torch.stack([found.levels.min(), found.levels.max()]).long()
        paths = at_positions(layout, found.paths, signal.positions)
        paths, acceptance = slide(
            signal, self.profile, paths, drawn, float(layout.spacing.min()), sweeps, self.generator
        )
        log_evidence = float(found.log_joint.logsumexp(0))
        return Sample(paths, log_evidence, acceptance, self.passes, settled, len(found.candidates))
