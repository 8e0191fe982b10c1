"""The rate HMM's forward and backward steps, compiled, for a chunk (a run) of nodes with no gamma increment.

One parameter value (candidate) goes through the whole chunk at a time, so that its forward messages stay in the cache.
Each fills one slot of a flat scratch array. A slot has a row for each log rate (slow level + fast deviation), and a row
has its latent cells between margins of zeros. SIMD vectors may therefore overhang the cells at either end.
`steps` is the reference implementation.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from numba.np.unsafe.ndarray import to_fixed_tuple
from torch import Tensor

from sagpr.inference.rate_hmm.likelihoods import LikelihoodTable
from sagpr.inference.rate_hmm.moves import GridTransition
from sagpr.inference.rate_hmm.steps import BackwardDraws, NodeChunk
from sagpr.numerics.compiled import Array, array, inlined, loop
from sagpr.numerics.simd import WIDTH, broadcast, horizontal_sum, load, multiply_add, product_above, store
from sagpr.runtime.threads import in_parallel

# What is below this, one step after a message summed to 1, is dropped: denormal numbers are slow.
_TINY = 1e-190
# The first slots hold a likelihood (on the way back, cumulative weights), rows whose deviations have moved, a message
# whose levels have, and one on coarser cells. Nodes' follow.
_LIKELIHOOD, _SWITCHED, _LEVELS_MOVED, _COARSE, _NODES = range(5)
_CACHE_LINE = 8
# About a third of a millisecond's work, which repays waking a thread.
_STATES_PER_THREAD = 500_000
# With this many deviations, as the models in use have, their weights stay in registers. That is three times as fast.
_UNROLLED = 10
_Range = tuple[int, int]
# Where a message starts in the slots, and how many cells it has.
_Window = tuple[int, int]
# A row to move: where its sources start, their stride and size, its shift, and its own start and size.
_Row = tuple[int, int, int, int, int, int]


class _ChunkArrays(NamedTuple):
    """A chunk's inputs as NumPy arrays, and the scratch memory's strides: `row` per rate, and `slot` per message."""

    first: Array
    sizes: Array
    message: Array
    kind: Array
    table: Array
    table_row: Array
    finer: Array
    shifts: Array
    switches: Array
    switch_at: Array
    level_moves: Array
    level_move_at: Array
    increments_at: Array
    law: Array
    law_least: Array
    law_start: Array
    law_mass: Array
    row: int
    slot: int


class Workspace:
    """Scratch memory for each thread. Chunks share it, since fresh memory costs more than the steps that fill it."""

    def __init__(self) -> None:
        self._numbers: dict[int, Array] = {}

    def of(self, thread: int, count: int) -> Array:
        """`count` numbers of scratch memory for the thread numbered `thread`, aligned to a cache line."""
        if len(numbers := self._numbers.get(thread, np.empty(0))) < count + _CACHE_LINE:
            self._numbers[thread] = numbers = np.empty(count * 3 // 2 + _CACHE_LINE)
        return numbers[-numbers.ctypes.data // 8 % _CACHE_LINE :][:count]


def _thread_count(steps: _ChunkArrays, candidates: int) -> int:
    """How many threads are worth waking to filter so many `candidates` through the chunk."""
    return min(candidates, candidates * int(steps.sizes.sum()) * steps.shifts[0].size // _STATES_PER_THREAD)


def _arrays(moves: GridTransition, chunk: NodeChunk, table: LikelihoodTable) -> _ChunkArrays:
    steps, alive, sizes = chunk.steps, array(chunk.alive), array(chunk.sizes)
    laws = moves.increments
    # An odd number of cache lines spreads the rows over the cache.
    row = (int(sizes.max()) // WIDTH + 4) * WIDTH + _CACHE_LINE
    return _ChunkArrays(
        *(array(chunk.first), sizes, array(chunk.message), array(moves.kind)[alive]),
        *(array(table.values), array(table.row)[alive], array(moves.finer)[steps], array(moves.shifts)[steps]),
        *(array(moves.switches), array(moves.switch_at)[steps]),
        *(array(moves.level_moves), array(moves.level_move_at)[steps]),
        *(array(moves.increments_at)[steps], array(laws.law), array(laws.least), array(laws.start), array(laws.mass)),
        *(row, row * chunk.message.shape[1] * chunk.message.shape[2]),
    )


def forward(
    moves: GridTransition, chunk: NodeChunk, table: LikelihoodTable, workspace: Workspace
) -> tuple[Tensor, Tensor]:
    """Forward-filter a chunk: its last message, and the log evidence gained [C], as `steps.forward` does."""
    steps = _arrays(moves, chunk, table)
    last, gained = np.empty((*chunk.message.shape[:3], steps.sizes[-1])), np.empty(len(chunk.alive))

    def work(thread: int, threads: int) -> None:
        _forward(steps, workspace.of(thread, (_NODES + 2) * steps.slot), thread, threads, last, gained)

    in_parallel(work, _thread_count(steps, len(gained)))
    return torch.from_numpy(last), torch.from_numpy(gained)


def backward(
    moves: GridTransition, chunk: NodeChunk, table: LikelihoodTable, draws: BackwardDraws, workspace: Workspace
) -> None:
    """Sample the states backward through a chunk. The same uniform draws give the paths of `steps.backward`."""
    steps, rows = _arrays(moves, chunk, table), array(draws.row)
    order = rows.argsort(kind="stable")
    ends = np.searchsorted(rows[order], np.arange(len(chunk.alive) + 1))
    drawn, arrays = np.flatnonzero(np.diff(ends)), BackwardDraws(*cast(Any, map(array, draws)))

    def work(thread: int, threads: int) -> None:
        slots = workspace.of(thread, (_NODES + len(steps.sizes)) * steps.slot)
        _backward(steps, slots, drawn[thread::threads].copy(), order, ends, arrays, chunk.start)

    in_parallel(work, _thread_count(steps, len(drawn)))


@loop
def _forward(steps: _ChunkArrays, slots: Array, thread: int, threads: int, last: Array, gained: Array) -> None:
    candidates, levels, deviations, size = last.shape
    end, every_level = (_NODES + (len(steps.sizes) - 1) % 2) * steps.slot + WIDTH, (np.int64(0), levels)
    for candidate in range(thread, candidates, threads):
        gained[candidate], scale = _filter_chunk(steps, slots, candidate, steps.sizes, every_level, np.int64(2))
        for level in range(levels):
            for deviation in range(deviations):
                cells = slots[end + (level * deviations + deviation) * steps.row :]
                into = last[candidate, level, deviation]
                for place in range(size):
                    into[place] = cells[place] * scale


@inlined
def _filter_chunk(
    steps: _ChunkArrays, slots: Array, candidate: int, sizes: Array, ends_in: _Range, ring: int
) -> tuple[float, float]:
    """Forward-filter one candidate in windows of these `sizes`, keeping the last `ring` messages in a ring buffer.

    After the last level transition, only the range of levels `ends_in` is computed.
    Returns the log evidence gained, and the factor that brings the last message to a sum of 1.
    """
    _, count, deviations, _ = steps.message.shape
    last_move, every = len(sizes) - 2, (np.int64(0), count)
    while last_move >= 0 and steps.level_move_at[last_move] < 0:
        last_move -= 1
    levels = ends_in if last_move < 0 else every
    for level in range(levels[0], levels[1]):
        for deviation in range(deviations):
            start = _NODES * steps.slot + (level * deviations + deviation) * steps.row
            _fill(slots, start, steps.message[candidate, level, deviation][: sizes[0]], 1.0)
    gained, scale, column = 0.0, 1.0, 0
    for step in range(len(sizes) - 1):
        size, finer, first, to_first = sizes[step], steps.finer[step], steps.first[step], steps.first[step + 1]
        source = _after_level_jumps(steps, slots, candidate, step, (_NODES + step % ring) * steps.slot, size)
        target, to_size = (_NODES + (step + 1) % ring) * steps.slot, sizes[step + 1]
        likelihood = steps.table[steps.table_row[candidate]][column : column + to_size]
        column, levels = column + steps.sizes[step + 1], ends_in if step >= last_move else every
        if finer < 0:
            size, source = _merge(steps, slots, levels, source, first, size, -finer), _COARSE * steps.slot
            first >>= -finer
        if finer <= 0:
            _fill(slots, _LIKELIHOOD, likelihood, scale)
            total = _move(steps, slots, candidate, step, levels, (source, size), (target, to_size), first - to_first)
        else:
            parents = ((to_first + to_size - 1) >> finer) - (to_first >> finer) + 1
            for place in range(parents + 3 * WIDTH):
                slots[_LIKELIHOOD + place] = scale / (1 << finer)
            ahead = first - (to_first >> finer)
            _move(steps, slots, candidate, step, levels, (source, size), (_COARSE * steps.slot, parents), ahead)
            total = _split(steps, slots, levels, target, to_first, likelihood, finer)
        gained += math.log(total)
        scale = 1 / max(total, 1e-300)
    return gained, scale


@inlined
def _fill(slots: Array, start: int, values: Array, scale: float) -> None:
    """Write `values` × `scale` into the row at `start`, with zeros in its margins."""
    store(slots, start, broadcast(0.0))
    cells = slots[start + WIDTH :]
    for place in range(len(values)):
        cells[place] = values[place] * scale
    store(cells, len(values), broadcast(0.0))


@inlined
def _after_level_jumps(steps: _ChunkArrays, slots: Array, candidate: int, step: int, source: int, size: int) -> int:
    """Apply this step's level transition, if any, to the message at `source`. Returns where the result starts."""
    if steps.level_move_at[step] < 0:
        return source
    move = steps.level_moves[steps.level_move_at[step], steps.kind[candidate]]
    level_rows = steps.slot // len(move)
    for row in range(WIDTH, level_rows, steps.row):
        for place in range(row, row + size, WIDTH):
            for level in range(len(move)):
                mass = broadcast(0.0)
                for before in range(len(move)):
                    before_jump = load(slots, source + before * level_rows + place)
                    mass = multiply_add(mass, broadcast(move[level, before]), before_jump)
                store(slots, _LEVELS_MOVED * steps.slot + level * level_rows + place, mass)
    return _LEVELS_MOVED * steps.slot


@inlined
def _move(
    steps: _ChunkArrays, slots: Array, candidate: int, step: int, levels: _Range, old: _Window, new: _Window, ahead: int
) -> float:
    """One forward step: apply the deviation's transition, shift the cells, and multiply by the likelihood.

    The source's window starts `ahead` cells after the target's. Returns the sum of the new message.
    """
    switch, shifts = steps.switches[steps.switch_at[step], steps.kind[candidate]], steps.shifts[step]
    (source, size), (target, to_size), deviations, total = old, new, shifts.shape[1], broadcast(0.0)
    dispersed = steps.increments_at[step]
    for level in range(levels[0], levels[1]):
        rows = level * deviations * steps.row + WIDTH
        for deviation in range(deviations):
            shift, into, mass = shifts[level, deviation] + ahead, target + rows + deviation * steps.row, steps.law_mass
            if dispersed >= 0:
                law = steps.law[dispersed, level, deviation]
                shift, mass = steps.law_least[law] + ahead, mass[steps.law_start[law] : steps.law_start[law + 1]]
            row = source + rows, steps.row, size, shift, into, to_size
            if dispersed >= 0 and len(mass) > 1:
                total = _disperse_row(slots, switch[level, deviation], mass, _SWITCHED * steps.slot + WIDTH, row, total)
            elif deviations == _UNROLLED:
                weights: Any = to_fixed_tuple(switch[level, deviation], _UNROLLED)  # type: ignore[call-arg]
                total = _move_row(slots, weights, row, total)
            else:
                total = _move_row(slots, switch[level, deviation], row, total)
    return horizontal_sum(total)


@inlined
def _move_row(slots: Array, weights: Sequence[float], row: _Row, total: Any) -> Any:
    """Write one row of the next message, likelihood × shifted Σ `weights` × old rows. Returns `total` plus its sum."""
    source, stride, size, shift, into, to_size = row
    place, stop, end = max(0, -shift) & -WIDTH, min(size, to_size - shift), (to_size + WIDTH - 1) & -WIDTH
    _clear(slots, into, min(place + shift, end))
    while place < stop:
        mass = broadcast(0.0)
        for before in range(len(weights)):
            mass = multiply_add(mass, broadcast(weights[before]), load(slots, source + before * stride + place))
        mass = product_above(mass, load(slots, _LIKELIHOOD + WIDTH + place + shift), broadcast(_TINY))
        store(slots, into + place + shift, mass)
        total = multiply_add(total, mass, broadcast(1.0))
        place += WIDTH
    _clear(slots, into + min(place + shift, end), end - place - shift)
    return total


@inlined
def _disperse_row(slots: Array, weights: Array, law: Array, scratch: int, row: _Row, total: Any) -> Any:
    """`_move_row` for a random shift, which is the row's own plus k with the probability `law[k]`."""
    source, stride, size, shift, into, to_size = row
    begin, stop = max(0, 1 - len(law) - shift) & -WIDTH, min(size, to_size - shift)
    if begin < stop:
        _switch_row(slots, weights, source + begin, stride, stop - begin, scratch + begin)
        store(slots, scratch + begin - WIDTH, broadcast(0.0))
        store(slots, scratch + stop, broadcast(0.0))
    for cell in range(0, to_size, WIDTH):
        mass, unshifted = broadcast(0.0), cell - shift
        if begin < stop:
            for more in range(max(0, unshifted - stop + 1), min(len(law), unshifted - begin + WIDTH)):
                mass = multiply_add(mass, broadcast(law[more]), load(slots, scratch + unshifted - more))
        mass = product_above(mass, load(slots, _LIKELIHOOD + WIDTH + cell), broadcast(_TINY))
        store(slots, into + cell, mass)
        total = multiply_add(total, mass, broadcast(1.0))
    return total


@inlined
def _switch_row(slots: Array, weights: Array, source: int, stride: int, size: int, into: int) -> None:
    """Write at least `size` cells of Σ `weights` × rows, which start at `source`, `stride` apart."""
    for place in range(0, size, WIDTH):
        mass = broadcast(0.0)
        for before in range(len(weights)):
            mass = multiply_add(mass, broadcast(weights[before]), load(slots, source + before * stride + place))
        store(slots, into + place, mass)


@inlined
def _clear(slots: Array, start: int, count: int) -> None:
    """Set at least `count` numbers to 0. One SIMD store mostly suffices, and spares the loop's call of memset."""
    store(slots, start, broadcast(0.0))
    for place in range(WIDTH, count, WIDTH):
        store(slots, start + place, broadcast(0.0))


@inlined
def _merge(steps: _ChunkArrays, slots: Array, levels: _Range, source: int, first: int, size: int, coarser: int) -> int:
    """Sum the message at `source` into cells 2^`coarser` times as large, in the `_COARSE` slot. Returns their count."""
    parents = ((first + size - 1) >> coarser) - (first >> coarser) + 1
    level_rows = steps.shifts.shape[2] * steps.row
    for row in range(levels[0] * level_rows + WIDTH, levels[1] * level_rows, steps.row):
        cells, into = slots[source + row :], slots[_COARSE * steps.slot + row :]
        for parent in range(0, parents, WIDTH):
            store(into, parent, broadcast(0.0))
        for place in range(size):
            into[np.uint64(((first + place) >> coarser) - (first >> coarser))] += cells[place]
    return parents


@inlined
def _split(
    steps: _ChunkArrays, slots: Array, levels: _Range, target: int, first: int, likelihood: Array, finer: int
) -> float:
    """Spread a coarse message over cells 2^`finer` times as small, times their likelihood. Returns its sum."""
    total = broadcast(0.0)
    level_rows = steps.shifts.shape[2] * steps.row
    for row in range(levels[0] * level_rows + WIDTH, levels[1] * level_rows, steps.row):
        parents, into = slots[_COARSE * steps.slot + row :], slots[target + row :]
        store(into, len(likelihood), broadcast(0.0))
        for place in range(len(likelihood)):
            into[place] = parents[np.uint64(((first + place) >> finer) - (first >> finer))] * likelihood[place]
        for place in range(0, len(likelihood), WIDTH):
            total = multiply_add(total, load(into, place), broadcast(1.0))
    return horizontal_sum(total)


@loop
def _backward(
    steps: _ChunkArrays, slots: Array, drawn: Array, order: Array, ends: Array, draws: Any, start: int
) -> None:
    states, sizes, last = draws.states, np.empty_like(steps.sizes), len(steps.sizes) - 1
    for candidate in drawn:
        paths = order[ends[candidate] : ends[candidate + 1]]
        # Paths increase, so the cells above the highest path need no message. Nor do levels that no path has.
        top, low, high = 0, steps.shifts.shape[1], 0
        for path in paths:
            top, level = max(top, states[0, start + last, path]), states[1, start + last, path]
            low, high = min(low, level), max(high, level + 1)
        top += steps.first[last]
        for node in range(last, -1, -1):
            sizes[node] = max(1, min(steps.sizes[node], top - steps.first[node] + 1))
            finer, top = steps.finer[max(0, node - 1)], steps.first[node] + sizes[node] - 1
            top = top >> finer if finer > 0 else ((top + 1) << -finer) - 1
        _filter_chunk(steps, slots, candidate, sizes, (low, high), last + 1)
        choice = np.int64(0)
        for step in range(last - 1, -1, -1):
            _step_back(steps, slots, candidate, (step, start + step, choice), sizes[step], paths, draws)
            choice += np.int64(_has_open_source(steps, step)) + (steps.level_move_at[step] >= 0)


@inlined
def _has_open_source(steps: _ChunkArrays, step: int) -> bool:
    """Whether a state can be reached from several cells, so that the way back has to draw one."""
    return bool(steps.finer[step] < 0 or steps.increments_at[step] >= 0)


@inlined
def _step_back(
    steps: _ChunkArrays, slots: Array, candidate: int, at: tuple[int, int, int], size: int, paths: Array, draws: Any
) -> None:
    """One step of backward sampling: draw the cell, level and deviation of some `paths` at one node.

    `at` is the step within the chunk, the node within the grid, and the next row of the further uniform draws.
    """
    (step, node, choice), states = at, draws.states
    own = (_NODES + step) * steps.slot
    source = _after_level_jumps(steps, slots, candidate, step, own, size)
    finer, first = steps.finer[step], steps.first[step]
    switch, shifts = steps.switches[steps.switch_at[step], steps.kind[candidate]], steps.shifts[step]
    level_rows, coarser, dispersed = shifts.shape[1] * steps.row, max(-finer, 0), steps.increments_at[step]
    open_source, cumulative = _has_open_source(steps, step), slots[_LIKELIHOOD * steps.slot :]
    # A rate's row is switched once, when a path first needs it. Its margin says whether it has been.
    for row in range(0, steps.slot * open_source, steps.row):
        slots[_SWITCHED * steps.slot + row] = 0
    for path in paths:
        level, deviation = np.int64(states[1, node + 1, path]), np.int64(states[2, node + 1, path])
        least, start, count = shifts[level, deviation], 0, 1
        if dispersed >= 0:
            law = steps.law[dispersed, level, deviation]
            least, start = steps.law_least[law], steps.law_start[law]
            count = steps.law_start[law + 1] - start
        cell = ((states[0, node + 1, path] + steps.first[step + 1]) >> max(finer, 0)) - least
        weights, rows = switch[level, deviation], source + level * level_rows + WIDTH
        place = min(max(((cell - count + 1) << coarser) - first, 0), size - 1)
        if open_source:
            switched = _SWITCHED * steps.slot + level * level_rows + deviation * steps.row + WIDTH
            if not slots[switched - WIDTH]:
                _switch_row(slots, weights, rows, steps.row, size, switched)
                slots[switched - WIDTH] = 1
            stop, total = min(((cell + 1) << coarser) - first, size), 0.0
            for child in range(place, stop):
                more = np.uint64(start + cell - ((first + child) >> coarser))
                total += (steps.law_mass[more] if dispersed >= 0 else 1.0) * slots[np.uint64(switched + child)]
                cumulative[np.uint64(child)] = total
            mark = draws.further_chances[choice, path] * total
            while place < stop - 1 and cumulative[np.uint64(place)] < mark:
                place += 1
        deviation = _choose(slots, rows + place, steps.row, weights, draws.deviation_chances[step, path])
        if steps.level_move_at[step] >= 0:
            weights = steps.level_moves[steps.level_move_at[step], steps.kind[candidate], level]
            start = own + deviation * steps.row + WIDTH + place
            level = _choose(slots, start, level_rows, weights, draws.further_chances[choice + open_source, path])
        states[0, node, path], states[1, node, path], states[2, node, path] = place, level, deviation


@inlined
def _weighted(slots: Array, start: int, stride: int, weights: Array) -> float:
    total = 0.0
    for index in range(len(weights)):
        total += weights[index] * slots[np.uint64(start + index * stride)]
    return total


@inlined
def _choose(slots: Array, start: int, stride: int, weights: Array, chance: float) -> int:
    """Draw an index i in proportion to weights[i] × slots[start + i × stride], by inverting the uniform `chance`."""
    mark, total, passed = chance * _weighted(slots, start, stride, weights), 0.0, 0
    for index in range(len(weights) - 1):
        total += weights[index] * slots[np.uint64(start + index * stride)]
        passed += total < mark
    return passed
