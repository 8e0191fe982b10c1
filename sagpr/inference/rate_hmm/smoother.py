"""The smoother for a hidden rate: coarse passes find all the modes, and a final pass sums over the unknowns.

The absolute channels come first, with their unknowns and the transition's, over every level. Then the other channels
join, and the grids of their unknowns are refined. The final pass weights joint candidates by marginal likelihood.
Its windows lie on nodes that change from pass to pass, so it does not share the loop of `adaptive`.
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
from sagpr.inference.rate_hmm.ffbs import ForwardFilter
from sagpr.inference.rate_hmm.grid import SearchRegion, StateGrid, make_grid, possible_at
from sagpr.inference.rate_hmm.likelihoods import GridLikelihood
from sagpr.inference.rate_hmm.moves import GridTransition
from sagpr.inference.rate_hmm.paths import at_positions, continuous_paths, translation_sweeps
from sagpr.numerics.tensors import in_blocks, uniform
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.transitions.hidden import HiddenRateTransition
from sagpr.unknown import Unknown, unknowns_of

# The next pass looks only around a coarse pass's draws. Where a profile may give far modes, there are enough to keep
# one of 0.5% in 99 passes of 100.
_COARSE_DRAWS, _PROFILE_DRAWS = 200, 1000
# Cells across an unexplored window; and the most in a coarse pass, the final one, and at a given spacing.
_FIRST_CELLS, _MOST_CELLS, _MOST_LAST_CELLS, _MOST_GIVEN_CELLS = 64, 2048, 512, 4096
# Cells per σ of the narrowest mode, and steps per distance for which a rate is held, in a coarse and in the final
# pass. At 3 the cells add 2% to that mode's variance, and the steps 1% to what the rate gives. At 1.5, four times that.
_COARSE_CELLS, _FINAL_CELLS = 1.5, 3.0
# A coarse pass gives that mode no more cells per σ than this, unless the profile's detail needs them.
_FINEST_CELLS = 10
# The last pass weighs as many candidates as make this many cells of a level, within these counts. If the fewest make
# more, its cells grow, up to those of a coarse pass.
_BUDGET, _FEWEST, _MOST = 2_000_000, 16, 64
# Between sparse observations coarse steps and cells grow up to this many times. That only widens the paths.
_SPARSE = 2.0
_SWEEPS = 2
# Candidates are proposed by their mass to these powers, which flatten it: in a coarse pass, so that the next one looks
# around the unlikely ones too; and for the final pass, since the tails decide the intervals and later channels may
# overturn what the absolute ones preferred.
_COARSE_TEMPERING, _FINAL_TEMPERING = 0.5, 0.6
# A pass over the absolute channels has no more steps than this, besides those to the observations.
_ABSOLUTE_STEPS = 40
# A coarse pass resolves the posterior if this share of its nodes have cells within 2 σ of the narrowest mode.
_RESOLVED_SHARE = 0.9
# Paths are cut short if more than one in so many lie at a window's edge, or this share at the outermost level tried.
_PATHS_PER_STRAY, _END_LEVEL_SHARE = 100, 0.05


@dataclass(frozen=True)
class _GridPass:
    """One FFBS pass: each candidate's log joint mass [C], and the draws' candidates [L], paths [L, n] and levels."""

    grid: StateGrid
    candidates: Candidates
    log_joint: Tensor
    drawn: Tensor
    paths: Tensor
    levels: Tensor


class RateSmoother(Smoother):
    """FFBS in a hidden Markov model (HMM) of rate and latent value. It leaves the unknowns' posterior in the signal.

    Attributes:
        first_unknowns: The marginalised parameters of the transition and of the absolute channels.
        other_unknowns: The marginalised parameters of the channels that read a profile.
        holding_distance: [G]: at each level, the typical distance in position between jumps of the deviation.
        holding_time: [G]: the same distance in latent units.
        region: Where the next pass looks.
    """

    takes_unknowns = True

    def __init__(self, signal: Signal, profile: Profile, settings: SamplerSettings, generator: torch.Generator) -> None:
        super().__init__(signal, profile, settings, generator)
        self.transition, self.passes = cast(HiddenRateTransition, signal.transition), 0
        self.possible, self.limits = windows.feasible(signal, profile), windows.binding_limits(signal, profile)
        self.bounds = signal.bounds or profile.bounds
        self.channels = [channel for channel in signal.emission.channels() if len(channel.positions)]
        self.absolute = [channel for channel in self.channels if channel.absolute]
        self.first_unknowns = unknowns_of(self.transition, *self.absolute)
        self.other_unknowns = [unknown for unknown in unknowns_of(*self.channels) if unknown not in self.first_unknowns]
        self.unknowns = self.first_unknowns + self.other_unknowns
        self.holding_distance = self.transition.held()
        rates = self.transition.levels.exp() * (self.transition.stationary() @ self.transition.deviations).exp()
        self.holding_time = self.holding_distance * rates
        self.resolution = min((channel.resolution for channel in self.channels), default=math.inf)

    @classmethod
    def needs_em(cls, signal: Signal) -> bool:
        """Only a channel that has free parameters and no unknowns leaves EM anything to fit."""
        channels = [channel for channel in signal.emission.channels() if not unknowns_of(channel)]
        return any(parameter.requires_grad for channel in channels for parameter in channel.parameters())

    def sample(self, draws: int, explore: bool, learning: bool) -> Sample:
        """Draw paths from the whole search window or, for `learning`, around any recent draws. `explore` is ignored."""
        signal, log_mass = self.signal, self.possible.new_zeros(1)
        if learning and self.recent and len(self.transition.reached):
            # What a profile is rebuilt from need not be exact. One pass serves, around all the modes that were drawn,
            # with the first unknowns at their means.
            self.region = self._recent_region(self.recent)
            signal.adapt(self.region.mean, self.profile)
            candidates = Candidates.grid(self.other_unknowns, self.possible)
            found, settled = self._final_pass(candidates, None, draws, _COARSE_CELLS)
            self._update_unknowns(found, self.other_unknowns)
            return self._finish(found, settled, 0)

        self.region = self._first_region()
        for unknown in self.unknowns:
            unknown.grid = unknown.first_grid.clone()
        for channels, unknowns in ((self.absolute, self.first_unknowns), (self.channels, self.other_unknowns)):
            if unknowns is self.first_unknowns or len(self.absolute) < len(self.channels):
                count = _COARSE_DRAWS if learning or unknowns is self.first_unknowns else _PROFILE_DRAWS
                log_mass = (log_mass[:, None] + self._coarse_passes(channels, unknowns, count)).flatten()
        wanted = (_FINAL_TEMPERING * log_mass).softmax(0)
        cells = _COARSE_CELLS if learning else _FINAL_CELLS
        found, settled = self._final_pass(Candidates.grid(self.unknowns, wanted), wanted, draws, cells)
        sweeps = _SWEEPS if self.settings.sweeps is None else self.settings.sweeps
        return self._finish(found, settled, 0 if learning else sweeps)

    def coarse_log_evidence(self) -> Tensor:
        """[C]: a coarse log marginal likelihood at each grid point of the parameters in `other_unknowns`."""
        self.region = self._first_region()
        self._coarse_passes(self.absolute, self.first_unknowns, _COARSE_DRAWS)
        candidates = Candidates.grid(self.other_unknowns, self.possible)
        log_mass = self._coarse_passes(self.channels, self.other_unknowns, _FEWEST, once=True)
        return log_mass - candidates.log_prior(self.signal)

    def evidence(self) -> Callable[[], Tensor]:
        """A function that gives the log marginal likelihood on one fixed grid, and so is differentiable."""
        with torch.no_grad():
            self.sample(_COARSE_DRAWS, explore=False, learning=True)
        grid, candidates = self._fine_grid(_COARSE_CELLS), Candidates.grid(self.unknowns, self.possible)
        dither = self._dither()
        return lambda: self._filter(grid, self.channels, candidates, dither).log_joint.logsumexp(0)

    def _dither(self) -> Tensor:
        """[G, D]: uniform offsets, one for each rate, added before its travel is rounded down to whole cells."""
        return uniform(self.generator, len(self.transition.levels), len(self.transition.deviations))

    def _first_region(self) -> SearchRegion:
        """The region of the first pass: the signal's whole search window, at every level."""
        signal = self.signal
        window = windows.within(signal.search if len(signal.search) else self.possible, self.possible, signal)
        level = int(self.transition.first_level().argmax())
        return SearchRegion(signal.positions, window, window.mean(0), window.diff(dim=0)[0], slice(None), level)

    def _recent_region(self, recent: windows.PathSummary) -> SearchRegion:
        """The region around the signal's latest draws, and the levels that they reached."""
        least, greatest = self.transition.reached.tolist()
        level = int((self.transition.levels - self.transition.level.mean()).abs().argmin())
        window = windows.around(recent, 0.0) + torch.stack([-recent.std, recent.std])
        levels = slice(max(0, least - 1), greatest + 2)
        return SearchRegion(self.signal.positions, window, recent.mean, recent.std, levels, level)

    def _coarse_passes(
        self, channels: Sequence[Emission], unknowns: Sequence[Unknown], draws: int, once: bool = False
    ) -> Tensor:
        """Narrow the region to the posterior given `channels`. Returns the unknowns' unnormalised log posterior [C]."""
        absolute = unknowns is self.first_unknowns
        for attempt in range(self.settings.max_iterations + 1):
            region = self.region
            spacing = region.window.diff(dim=0)[0] / _FIRST_CELLS
            if attempt:
                spacing = torch.minimum(spacing, region.mode_std / _COARSE_CELLS)
            span = float(self.signal.positions[-1] - self.signal.positions[0])
            held = float(self.holding_distance[region.level])
            if absolute:
                longest = max(span / _ABSOLUTE_STEPS, held)
            else:
                # Coarser cells than the latent distance for which a rate is held would blur what the profile tells,
                # unless the observations are further apart still.
                longest = min(max(held, self._observed_gap()), _SPARSE * held)
                coarsest = min(float(self.holding_time[region.level]) * longest / held, self.resolution)
                finer = torch.maximum(spacing, region.mode_std / _FINEST_CELLS).clamp(max=coarsest)
                spacing = torch.where(self._observed(), finer, spacing)
                self.signal.adapt(region.read(self.signal.positions, region.mean)[0], self.profile)
            grid = self._grid(spacing, longest or 1.0, _MOST_CELLS, attempt > 0 or not absolute, absolute=absolute)
            candidates = Candidates.grid(unknowns, spacing)
            found = self._run(grid, channels, candidates, draws, _COARSE_TEMPERING, prune=not absolute)
            if found is None:
                continue
            if absolute:
                self.signal.adapt(self.region.read(self.signal.positions, self.region.mean)[0], self.profile)
            resolved = bool((found.grid.spacing < 2 * self.region.mode_std).double().mean() > _RESOLVED_SHARE)
            grids = [unknown.grid for unknown in unknowns]
            settled = self._widen(found) & self._update_unknowns(found, unknowns) and resolved
            if settled or once or attempt == self.settings.max_iterations:
                for unknown, values in zip(unknowns, grids, strict=True):
                    unknown.grid = values
                return found.log_joint
        raise windows.ImpossibleAlignmentError(self.signal.name)

    def _profile_positions(self) -> Tensor:
        return torch.cat([channel.positions for channel in self.channels if not channel.absolute])

    def _observed_gap(self) -> float:
        """The mean distance between the positions at which the profile is observed."""
        seen = self._profile_positions().unique()
        return float(seen[-1] - seen[0]) / len(seen)

    def _observed(self) -> Tensor:
        """[n]: which of the region's positions lie within, or next to, the stretch that observes a profile."""
        at, seen = self.region.at, self._profile_positions()
        return (torch.cat([at[1:], at[-1:]]) >= seen.min()) & (torch.cat([at[:1], at[:-1]]) <= seen.max())

    def _grid(
        self, spacing: Tensor, longest: float, most: int, known: bool = True, even: bool = False, absolute: bool = False
    ) -> StateGrid:
        """`make_grid` at a random offset. Unless the region's mean path is `known`, it does not lengthen any step."""
        region = self.region
        if not known:
            region = dataclasses.replace(region, mean=region.at * float(spacing.max()) / longest * 2)
        offset = float(uniform(self.generator))
        return make_grid(
            self.signal, region, self.limits, self.possible, spacing, longest, most, offset, even, absolute
        )

    def _fine_grid(self, cells: float, fewest: int = 1) -> StateGrid:
        """A grid of `cells` per σ of the narrowest mode, coarsened while `fewest` candidates exceed the `_BUDGET`."""
        region, given = self.region, self.settings.spacing
        longest = float(self.holding_distance[region.level]) / cells
        coarsest = min(float(self.holding_time[region.level]), self.resolution) * _COARSE_CELLS / cells
        spacing = (region.mode_std / cells).clamp(max=coarsest)
        if given is not None:
            return self._grid(torch.full_like(spacing, given), longest, _MOST_GIVEN_CELLS, even=True)
        grid = self._grid(spacing, longest, _MOST_LAST_CELLS)
        if cells > _COARSE_CELLS and grid.size * fewest > _BUDGET:
            cells /= max(1.1, (grid.size * fewest / _BUDGET) ** 0.5)
            return self._fine_grid(max(_COARSE_CELLS, cells), fewest)
        return grid

    def _final_pass(
        self, candidates: Candidates, wanted: Tensor | None, draws: int, cells: float
    ) -> tuple[_GridPass, bool]:
        """Run FFBS on all candidates, or a subsample in proportion to `wanted` [C]. The flag: no path was cut off."""
        for attempt in range(self.settings.max_iterations + 1):
            grid, some = self._fine_grid(cells, min(len(candidates), _FEWEST)), candidates
            if wanted is not None:
                some = candidates.subsample(wanted, min(max(_BUDGET // grid.size, _FEWEST), _MOST), self.generator)
            found = self._run(grid, self.channels, some, draws, 1.0)
            if found is not None and ((settled := self._widen(found)) or attempt == self.settings.max_iterations):
                return found, settled
        raise windows.ImpossibleAlignmentError(self.signal.name)

    def _filter(
        self, grid: StateGrid, channels: Sequence[Emission], candidates: Candidates, dither: Tensor, prune: bool = False
    ) -> ForwardFilter:
        """Run the forward filter on a grid."""
        log_prior = candidates.log_prior(self.signal) - math.log(self.bounds[1] - self.bounds[0])
        moves = GridTransition(self.transition, grid, candidates, dither)
        likelihoods = GridLikelihood(self.signal, channels, self.profile, grid, candidates)
        return ForwardFilter(grid, moves, likelihoods, log_prior, prune)

    def _run(
        self,
        grid: StateGrid,
        channels: Sequence[Emission],
        candidates: Candidates,
        draws: int,
        power: float,
        prune: bool = False,
    ) -> _GridPass | None:
        """One FFBS pass that updates the region, or None if no path fits. `power` tempers the candidates' posterior."""
        self.passes += 1
        dither = self._dither()
        forward = self._filter(grid, channels, candidates, dither, prune)
        if prune and not forward.log_joint.max().isfinite():
            forward = self._filter(grid, channels, candidates, dither)
        if not forward.log_joint.max().isfinite():
            self._grow(grid, torch.ones_like(grid.pinned), 4.0)
            self.region = dataclasses.replace(self.region, levels=slice(None))
            return None
        cumulative = (power * forward.log_joint[forward.alive]).softmax(0).cumsum(0)
        ranks = torch.randperm(draws, generator=self.generator, device=dither.device)
        marks = (ranks + uniform(self.generator)) / draws
        drawn = forward.alive[torch.searchsorted(cumulative, marks * cumulative[-1], right=True)]
        states = forward.draw(drawn, self.generator)
        paths, levels = continuous_paths(grid, states, self.generator), states.level.add_(grid.levels.start)
        self.region = SearchRegion.of(grid.at, paths[:_PROFILE_DRAWS], levels[:, : 2 * _COARSE_DRAWS], grid.spacing)
        return _GridPass(grid, candidates, forward.log_joint, drawn, paths, levels)

    def _grow(self, grid: StateGrid, where: Tensor, factor: float) -> None:
        """Extend the region to cover the grid's window, plus `factor` widths each side at the nodes `where` [n]."""
        region, window = self.region, grid.window
        margin = factor * window.diff(dim=0)[0] * where
        # Windows are trimmed so that both their edges increase, so a margin has to be passed on to be kept.
        low, high = (window[0] - margin).flip(0).cummin(0).values.flip(0), (window[1] + margin).cummax(0).values
        *edges, mean, mode_std = region.read(grid.at, *region.window, region.mean, region.mode_std)
        window = windows.union(torch.stack(edges), torch.stack([low, high]))
        self.region = SearchRegion(grid.at, window, mean, mode_std, region.levels, region.level)

    def _widen(self, found: _GridPass) -> bool:
        """Widen the region where paths crowd its edge. True if neither the window nor the levels cut them off."""
        grid, few = found.grid, max(1, len(found.paths) // _PATHS_PER_STRAY)
        possible = possible_at(grid.at, self.signal, self.possible)
        crowded = windows.at_edges(found.paths, grid.window, possible) > few
        if crowded.any():
            self._grow(grid, crowded, 1.0)
        ends = {grid.levels.start, grid.levels.stop - 1} - {0, len(self.transition.levels) - 1}
        most = _END_LEVEL_SHARE * found.levels.numel()
        return not crowded.any() and all((found.levels == end).count_nonzero() < most for end in ends)

    def _update_unknowns(self, found: _GridPass, unknowns: Sequence[Unknown]) -> bool:
        """Set the unknowns to their posterior means, and refine their grids. True if the old grids resolved them."""
        table, settled = found.log_joint.view([len(unknown.grid) for unknown in unknowns]), True
        for axis, unknown in enumerate(unknowns):
            log_mass = table.movedim(axis, 0).reshape(len(unknown.grid), -1).logsumexp(1).clamp(min=table.max() - 1e3)
            unknown.value = log_mass.softmax(0) @ unknown.grid
            unknown.grid, sufficed = unknown.refined(log_mass)
            settled &= sufficed
        return settled

    def _finish(self, found: _GridPass, settled: bool, sweeps: int) -> Sample:
        """Store a pass's posterior in the signal, and give its paths at all positions after Metropolis `sweeps`."""
        signal, grid, drawn = self.signal, found.grid, found.candidates[found.drawn]
        for unknown, values, draws in zip(drawn.unknowns, found.candidates.values.T, drawn.values.T, strict=True):
            unknown.value, unknown.draws = found.log_joint.softmax(0) @ values, draws.clone()
        level = in_blocks(lambda some: self.transition.levels.take(some.long()).mean(1), found.levels)
        self.transition.level = at_positions(grid, level[None], signal.positions)[0]
        self.transition.reached = torch.stack([found.levels.min(), found.levels.max()]).long()
        paths = at_positions(grid, found.paths, signal.positions)
        cell = float(grid.spacing.min())
        paths, acceptance = translation_sweeps(signal, self.profile, paths, drawn, cell, sweeps, self.generator)
        log_evidence = float(found.log_joint.logsumexp(0))
        return Sample(paths, log_evidence, acceptance, self.passes, settled, len(found.candidates))
