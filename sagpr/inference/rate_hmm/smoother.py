"""The smoother for a hidden rate: coarse passes find all the modes, and a final pass sums over the unknowns.

The log rate is a slow level plus a fast deviation, and the unknowns are the parameters that are integrated out.
The absolute channels, which read no profile, come first, with their unknowns and the transition's. Then the other
channels join, and the grids of their unknowns are refined. The final pass weights each joint value of the unknowns (a
candidate) by its marginal likelihood. Each of these three stages runs the coarse-to-fine loop.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from sagpr.emissions.base import Emission
from sagpr.inference import windows
from sagpr.inference.adaptive import AdaptiveSmoother
from sagpr.inference.base import Sample
from sagpr.inference.rate_hmm.candidates import Candidates
from sagpr.inference.rate_hmm.ffbs import ForwardFilter
from sagpr.inference.rate_hmm.grid import SearchRegion, StateGrid, make_grid, possible_at
from sagpr.inference.rate_hmm.likelihoods import GridLikelihood
from sagpr.inference.rate_hmm.moves import GridTransition
from sagpr.inference.rate_hmm.paths import at_positions, continuous_paths, translation_sweeps
from sagpr.inference.rate_hmm.strata import Stratum
from sagpr.inference.rate_hmm.switches import switches_on, values_by_segment
from sagpr.numerics.tensors import in_blocks, uniform
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.transitions.hidden import HiddenRateTransition
from sagpr.unknown import unknowns_of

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
# Known modes are a stratum of their own if they are this many times sharper than what the whole region gives. The rest
# is not sampled at these log odds, at which it lies outside a 95% interval.
_SHARPER, _DECISIVE = 1.5, math.log(40)
# A window that holds no path grows by this many of its widths on each side.
_WIDTHS_AFTER_MISS = 4.0


@dataclass(frozen=True)
class _GridPass:
    """One pass of FFBS on a `grid` of n nodes, for C `candidates`. If it found no path, it has no draws.

    Attributes:
        log_joint: [C]: each candidate's log prior mass plus its log marginal likelihood.
        drawn: Each unknown's values [L, segments] in the draws, whose `paths` are [L, n] and rate `levels` [n, L].
        region: The surroundings of the paths or, if there are none, the region that was searched.
        resolved: Whether the cells and the unknowns' grids were fine enough.
        grids: The grid that each of the candidates' unknowns had during a coarse pass.
    """

    grid: StateGrid
    candidates: Candidates
    log_joint: Tensor
    drawn: Sequence[Tensor]
    paths: Tensor
    levels: Tensor
    region: SearchRegion
    resolved: bool = True
    grids: Sequence[Tensor] = ()

    @property
    def log_evidence(self) -> float:
        return float(self.log_joint.logsumexp(0))


class RateSmoother(AdaptiveSmoother[SearchRegion, _GridPass]):
    """FFBS in a hidden Markov model (HMM) of rate and latent value. It leaves the unknowns' posterior in the signal.

    Attributes:
        first_unknowns: The marginalised parameters of the transition and of the absolute channels.
        other_unknowns: The marginalised parameters of the channels that read a profile.
        holding_distance: [G]: at each level, the typical distance in position between jumps of the deviation.
        holding_time: [G]: the same distance in latent units.
        last_region: After `sample`, the region around its draws.
    """

    takes_unknowns = True

    def __init__(self, signal: Signal, profile: Profile, settings: SamplerSettings, generator: torch.Generator) -> None:
        super().__init__(signal, profile, settings, generator)
        self.transition, self.passes = cast(HiddenRateTransition, signal.transition), 0
        self.most_passes = settings.max_iterations + 1
        self.limits, self.bounds = windows.binding_limits(signal, profile), signal.bounds or profile.bounds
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
        if learning and self.recent and len(self.transition.reached):
            # What a profile is rebuilt from need not be exact. One pass serves, around all the modes that were drawn,
            # with the first unknowns at their means.
            region = self._recent_region(self.recent)
            self.signal.adapt(region.mean, self.profile)
            candidates = Candidates.grid(self.other_unknowns, self.possible)
            run_pass = functools.partial(self._final_pass, candidates, None, draws, _COARSE_CELLS)
            found, self.last_region, settled = self.coarse_to_fine(region, run_pass)
            candidates.update_unknowns(found.log_joint)
            return self._finish(found, settled, 0)

        for unknown in self.unknowns:
            unknown.grid = unknown.first_grid.clone()
        first_mass, region = self._coarse_stage(self._first_region(), _COARSE_DRAWS, absolute=True)
        final_stage = functools.partial(self._final_stage, first_mass, draws, learning)
        if len(self.absolute) == len(self.channels):
            return final_stage(first_mass.new_zeros(1), region)
        coarse_draws = _COARSE_DRAWS if learning else _PROFILE_DRAWS
        log_mass, whole = self._coarse_stage(region, coarse_draws, absolute=False)
        if not len(self.signal.modes):
            return final_stage(log_mass, whole)

        # Coarse cells understate a sharp mode, so beside a broad one it would be lost. It gets passes of its own.
        known = self._around(windows.PathSummary(*self.signal.modes), region.levels, whole.level)
        if (whole.read(known.at, whole.mode_std)[0] / known.mode_std).median() < _SHARPER:
            return final_stage(log_mass, whole.including(known))
        grids = [unknown.grid for unknown in self.other_unknowns]
        near_mass, near = self._coarse_stage(known, coarse_draws, absolute=False, once=True)
        if near_mass.logsumexp(0) > log_mass.logsumexp(0) + _DECISIVE:
            return final_stage(near_mass, near.including(known))
        near = dataclasses.replace(known, mode_std=near.read(known.at, near.mode_std)[0], levels=near.levels)
        sharp = Stratum.of(final_stage(near_mass, near, once=True), self.unknowns, self.transition)
        for unknown, grid in zip(self.other_unknowns, grids, strict=True):
            unknown.grid = grid
        broad = Stratum.of(final_stage(log_mass, whole), self.unknowns, self.transition)
        return broad.refined_by(sharp, known.window, self.generator).stored_in(self.unknowns, self.transition)

    def _final_stage(
        self, first_mass: Tensor, draws: int, learning: bool, log_mass: Tensor, region: SearchRegion, once: bool = False
    ) -> Sample:
        """Draw paths in a region, given the coarse stages' log masses of the first unknowns and of the others."""
        wanted = (_FINAL_TEMPERING * (first_mass[:, None] + log_mass).flatten()).softmax(0)
        cells = _COARSE_CELLS if learning else _FINAL_CELLS
        run_pass = functools.partial(self._final_pass, Candidates.grid(self.unknowns, wanted), wanted, draws, cells)
        found, self.last_region, settled = self.coarse_to_fine(region, run_pass, once)
        sweeps = _SWEEPS if self.settings.sweeps is None else self.settings.sweeps
        return self._finish(found, settled, 0 if learning else sweeps)

    def coarse_log_evidence(self) -> Tensor:
        """[C]: a coarse log marginal likelihood at each grid point of the parameters in `other_unknowns`."""
        _, region = self._coarse_stage(self._first_region(), _COARSE_DRAWS, absolute=True)
        log_mass, _ = self._coarse_stage(region, _FEWEST, absolute=False, once=True)
        return log_mass - Candidates.grid(self.other_unknowns, self.possible).log_prior(self.signal)

    def evidence(self) -> Callable[[], Tensor]:
        """A function that gives the log marginal likelihood on one fixed grid, and so is differentiable."""
        with torch.no_grad():
            self.sample(_COARSE_DRAWS, explore=False, learning=True)
        grid, dither = self._fine_grid(self.last_region, _COARSE_CELLS), self._dither()
        candidates = Candidates.grid(self.unknowns, self.possible)
        return lambda: self._filter(grid, self.channels, candidates, dither).log_joint.logsumexp(0)

    def after_miss(self, missed: _GridPass) -> SearchRegion:
        everywhere = torch.ones_like(missed.grid.pinned)
        return dataclasses.replace(missed.region.grown(missed.grid, everywhere, _WIDTHS_AFTER_MISS), levels=slice(None))

    def truncates(self, found: _GridPass) -> bool:
        ends = {found.grid.levels.start, found.grid.levels.stop - 1} - {0, len(self.transition.levels) - 1}
        most = _END_LEVEL_SHARE * found.levels.numel()
        return bool(self._crowded(found).any()) or any((found.levels == end).count_nonzero() >= most for end in ends)

    def widened(self, found: _GridPass) -> SearchRegion:
        # The paths' region already reaches one level beyond theirs.
        return found.region.grown(found.grid, crowded, 1.0) if (crowded := self._crowded(found)).any() else found.region

    def narrowed(self, found: _GridPass) -> SearchRegion:
        return found.region

    def resolved(self, found: _GridPass, narrowed: SearchRegion) -> bool:
        return found.resolved

    def _crowded(self, found: _GridPass) -> Tensor:
        """[n]: the nodes at which more than a few stray paths lie at an edge of the pass's window."""
        possible, strays = possible_at(found.grid.at, self.signal, self.possible), len(found.paths) // _PATHS_PER_STRAY
        return windows.at_edges(found.paths, found.grid.window, possible) > max(1, strays)

    def _dither(self) -> Tensor:
        """[G, D]: a uniform draw for each rate, added before its total increment is rounded down to whole cells."""
        return uniform(self.generator, len(self.transition.levels), len(self.transition.deviations))

    def _first_region(self) -> SearchRegion:
        """The region of the first pass: the signal's whole search window, at every level."""
        signal = self.signal
        window = windows.within(signal.search if len(signal.search) else self.possible, self.possible, signal)
        level = int(self.transition.first_level().argmax())
        # Between two positions a path may lie anywhere from the first's floor to the second's ceiling. Interpolating
        # their windows would hold it to the line between two sharp anchors.
        at, (low, high) = signal.positions.repeat_interleave(2), window.repeat_interleave(2, 1)
        at, window = (at[:-1] + at[1:]) / 2, torch.stack([low[:-1], high[1:]])
        return SearchRegion(at, window, window.mean(0), window.diff(dim=0)[0], slice(None), level)

    def _recent_region(self, recent: windows.PathSummary) -> SearchRegion:
        """The search region around the signal's latest draws, with the levels that they reached."""
        least, greatest = self.transition.reached.tolist()
        level = int((self.transition.levels - self.transition.level.mean()).abs().argmin())
        return self._around(recent, slice(max(0, least - 1), greatest + 2), level)

    def _around(self, recent: windows.PathSummary, levels: slice, level: int) -> SearchRegion:
        """The search region around some draws at the signal's positions, with these `levels` and mean `level`."""
        window = windows.around(recent, 0.0) + torch.stack([-recent.std, recent.std])
        return SearchRegion(self.signal.positions, window, recent.mean, recent.std, levels, level)

    def _coarse_stage(
        self, region: SearchRegion, draws: int, absolute: bool, once: bool = False
    ) -> tuple[Tensor, SearchRegion]:
        """The log joint mass [C] of the first unknowns given the `absolute` channels, or of the others given all.

        Also returns the `region`, narrowed to that posterior.
        """
        found, region, _ = self.coarse_to_fine(region, functools.partial(self._coarse_pass, draws, absolute), once)
        for unknown, values in zip(found.candidates.unknowns, found.grids, strict=True):
            unknown.grid = values
        return found.log_joint, region

    def _coarse_pass(self, draws: int, absolute: bool, region: SearchRegion, _: object, number: int) -> _GridPass:
        """Run FFBS on coarse cells for every candidate, and refine the grids of the stage's unknowns."""
        signal, held = self.signal, float(self.holding_distance[region.level])
        spacing = region.window.diff(dim=0)[0] / _FIRST_CELLS
        if number > 1:
            spacing = torch.minimum(spacing, region.mode_std / _COARSE_CELLS)
        if absolute:
            channels, unknowns = self.absolute, self.first_unknowns
            longest = max(float(signal.positions[-1] - signal.positions[0]) / _ABSOLUTE_STEPS, held)
        else:
            channels, unknowns = self.channels, self.other_unknowns
            # Coarser cells than the latent distance for which a rate is held would blur what the profile tells,
            # unless the observations are further apart still.
            seen = torch.cat([channel.positions for channel in channels if not channel.absolute]).unique()
            longest = min(max(held, float(seen[-1] - seen[0]) / len(seen)), _SPARSE * held)
            coarsest = min(float(self.holding_time[region.level]) * longest / held, self.resolution)
            finer = torch.maximum(spacing, region.mode_std / _FINEST_CELLS).clamp(max=coarsest)
            spacing = torch.where(region.touches(seen[0], seen[-1]), finer, spacing)
            signal.adapt(region.read(signal.positions, region.mean)[0], self.profile)
        # Before the first pass the region's mean is only the middle of its window.
        explored = not absolute or number > 1
        grid = self._grid(region, spacing, longest or 1.0, _MOST_CELLS, absolute=absolute, lengthen=explored)
        candidates, grids = Candidates.grid(unknowns, spacing), [unknown.grid for unknown in unknowns]
        found = self._ffbs(region, grid, channels, candidates, draws, _COARSE_TEMPERING, prune=not absolute)
        if not len(found.paths):
            return found
        if absolute:
            signal.adapt(found.region.read(signal.positions, found.region.mean)[0], self.profile)
        fine = bool((grid.spacing < 2 * found.region.mode_std).double().mean() > _RESOLVED_SHARE)
        grids_sufficed = candidates.update_unknowns(found.log_joint)
        return dataclasses.replace(found, resolved=fine and grids_sufficed, grids=grids)

    def _final_pass(
        self, candidates: Candidates, wanted: Tensor | None, draws: int, cells: float, region: SearchRegion, *_: object
    ) -> _GridPass:
        """Run FFBS at `cells` cells per σ, for all `candidates` or for a subsample in proportion to `wanted` [C]."""
        grid = self._fine_grid(region, cells, min(len(candidates), _FEWEST))
        if wanted is not None:
            candidates = candidates.subsample(wanted, min(max(_BUDGET // grid.size, _FEWEST), _MOST), self.generator)
        return self._ffbs(region, grid, self.channels, candidates, draws, 1.0)

    def _grid(self, region: SearchRegion, spacing: Tensor, longest: float, most: int, **options: bool) -> StateGrid:
        """The HMM's grid, randomly offset: steps up to `longest`, and at each up to `most` cells of this `spacing`."""
        offset = float(uniform(self.generator))
        return make_grid(self.signal, region, self.limits, self.possible, spacing, longest, most, offset, **options)

    def _fine_grid(self, region: SearchRegion, cells: float, fewest: int = 1) -> StateGrid:
        """A grid of `cells` per σ of the narrowest mode, or coarser if `fewest` candidates would cost too much."""
        longest = float(self.holding_distance[region.level]) / cells
        coarsest = min(float(self.holding_time[region.level]), self.resolution) * _COARSE_CELLS / cells
        spacing = (region.mode_std / cells).clamp(max=coarsest)
        if (given := self.settings.spacing) is not None:
            return self._grid(region, torch.full_like(spacing, given), longest, _MOST_GIVEN_CELLS, even=True)
        grid = self._grid(region, spacing, longest, _MOST_LAST_CELLS)
        if cells > _COARSE_CELLS and grid.size * fewest > _BUDGET:
            cells /= max(1.1, (grid.size * fewest / _BUDGET) ** 0.5)
            return self._fine_grid(region, max(_COARSE_CELLS, cells), fewest)
        return grid

    def _filter(
        self, grid: StateGrid, channels: Sequence[Emission], candidates: Candidates, dither: Tensor, prune: bool = False
    ) -> ForwardFilter:
        """Run the forward filter on a grid."""
        log_prior = candidates.log_prior(self.signal) - math.log(self.bounds[1] - self.bounds[0])
        moves = GridTransition(self.transition, grid, candidates, dither)
        likelihoods = GridLikelihood(self.signal, channels, self.profile, grid, candidates)
        return ForwardFilter(grid, moves, likelihoods, log_prior, prune, switches_on(grid, candidates))

    def _ffbs(
        self,
        region: SearchRegion,
        grid: StateGrid,
        channels: Sequence[Emission],
        candidates: Candidates,
        draws: int,
        power: float,
        prune: bool = False,
    ) -> _GridPass:
        """Filter on a `grid` over the `region`, and draw candidates by their posterior to this `power`, then paths."""
        self.passes += 1
        dither = self._dither()
        forward = self._filter(grid, channels, candidates, dither, prune)
        if prune and not forward.log_joint.max().isfinite():
            forward = self._filter(grid, channels, candidates, dither)
        if not forward.log_joint.max().isfinite():
            none = dither.new_empty(0)
            return _GridPass(grid, candidates, forward.log_joint, (), none, none, region)
        cumulative = (power * forward.log_joint[forward.alive]).softmax(0).cumsum(0)
        ranks = torch.randperm(draws, generator=self.generator, device=dither.device)
        marks = (ranks + uniform(self.generator)) / draws
        drawn = forward.alive[torch.searchsorted(cumulative, marks * cumulative[-1], right=True)]
        states, before = forward.draw(drawn, self.generator)
        values = values_by_segment(candidates, drawn, before)
        paths, levels = continuous_paths(grid, states, self.generator), states.level.add_(grid.levels.start)
        region = SearchRegion.of(grid.at, paths[:_PROFILE_DRAWS], levels[:, : 2 * _COARSE_DRAWS], grid.spacing)
        return _GridPass(grid, candidates, forward.log_joint, values, paths, levels, region)

    def _finish(self, found: _GridPass, settled: bool, sweeps: int) -> Sample:
        """Store a pass's posterior in the signal, and give its paths at all positions after Metropolis `sweeps`."""
        signal, grid, drawn = self.signal, found.grid, dict(zip(found.candidates.unknowns, found.drawn, strict=True))
        for (unknown, draws), values in zip(drawn.items(), found.candidates.values.T, strict=True):
            unknown.value, unknown.draws = found.log_joint.softmax(0) @ values, draws.squeeze(1)
        level = in_blocks(lambda some: self.transition.levels.take(some.long()).mean(1), found.levels)
        self.transition.level = at_positions(grid, level[None], signal.positions)[0]
        self.transition.reached = torch.stack([found.levels.min(), found.levels.max()]).long()
        paths = at_positions(grid, found.paths, signal.positions)
        cell = float(grid.spacing.min())
        paths, acceptance = translation_sweeps(signal, self.profile, paths, drawn, cell, sweeps, self.generator)
        return Sample(paths, found.log_evidence, acceptance, self.passes, settled, len(found.candidates))
