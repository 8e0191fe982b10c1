"""The likelihood ratio of band-pass filtered observations, given a profile's bands, against no relation to them.

In band b it is t(y_b; ρ_b μ_b(z), 1 - ρ_b²) / t(y_b; 0, 1), for Student-t densities t, to the power of the
observation's degrees of freedom. y_b and μ_b are the standardised bands of the observations and of the profile, and
ρ_b is their coherence.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sagpr.numerics import compiled
from sagpr.numerics.compiled import Array, array, loop
from sagpr.numerics.tensors import in_blocks

# The degrees of freedom of each band's Student-t, for which the ratio is written. A lone peak then costs little.
STUDENT_DOF = 4
# A cell this many times as wide as a band's smooth keeps 1/e of that band.
_ATTENUATION = 7.7


class BandModels(NamedTuple):
    """V ways in which M observations may follow a profile, in B bands.

    Attributes:
        records: [R, M, 2B]: the observations' bands, and then their degrees of freedom.
        tables: [T, G, B + 1]: on the `grid`, the profile's bands, and then 1 where it has data.
        grid: [G], evenly spaced.
        sources: [V, 2]: which of the `records` and of the `tables` each way reads.
        coherence: [V, B], and 0 in the bands that are not used.
        widths: [V, B]: the σ of each band's filter.
    """

    records: Tensor
    tables: Tensor
    grid: Tensor
    sources: Tensor
    coherence: Tensor
    widths: Tensor

    def log_ratio(self, way: Tensor, rows: Tensor, latent: Tensor, width: Tensor) -> Tensor:
        """The log ratio of the observations `rows` [m] in cells of a `width` around `latent`. All four broadcast."""
        if compiled.applies(latent, self.records, self.tables):
            shape = torch.broadcast_shapes(way.shape, rows.shape, latent.shape)
            cells = (each.expand(shape).flatten() for each in (way, rows, latent.double(), width.double()))
            return in_blocks(self._compiled_log_ratio, *cells).view(shape)
        record, table = self.sources[way].unbind(-1)
        (observed, dof), found = self.records[record, rows].chunk(2, -1), look_up(self.tables, self.grid, latent, table)
        resolved = (width[..., None] / (_ATTENUATION * self.widths[way])).square().neg().exp()
        coherence = self.coherence[way] * resolved * found[..., -1:]
        variance, error = 1 - coherence.square(), observed - coherence * found[..., :-1]
        ratio = (STUDENT_DOF + observed.square()) / (STUDENT_DOF + error.square() / variance)
        return (dof * ((STUDENT_DOF + 1) * ratio.log() - variance.log())).sum(-1) / 2

    def _compiled_log_ratio(self, *cells: Tensor) -> Tensor:
        """`log_ratio` for flat arguments, by a compiled loop. The logarithm is left to NumPy, which has a SIMD one."""
        squares, dof = _squared_ratios(*map(array, (*self, *cells)))
        return torch.from_numpy(np.einsum("bc,bc->c", np.log(squares, out=squares), dof) / 2)


@loop
def _squared_ratios(
    records: Array,
    tables: Array,
    grid: Array,
    sources: Array,
    coherence: Array,
    widths: Array,
    ways: Array,
    rows: Array,
    latent: Array,
    width: Array,
) -> tuple[Array, Array]:
    """[B, cells] each: the square of each band's likelihood ratio, and the degrees of freedom that temper it."""
    last, count = len(grid) - 1, coherence.shape[1]
    squares, dof = np.ones((count, len(ways))), np.zeros((count, len(ways)))
    per_unit, resolved = last / (grid[-1] - grid[0]), np.empty(count)
    for cell in range(len(ways)):
        way = ways[cell]
        if not cell or way != ways[cell - 1] or abs(width[cell] - width[cell - 1]) > 1e-9 * width[cell]:
            for band in range(count):
                resolved[band] = coherence[way, band] * math.exp(
                    -((width[cell] / _ATTENUATION / widths[way, band]) ** 2)
                )
        index = min(max((latent[cell] - grid[0]) * per_unit, 0.0), last)
        left, record, table, row = min(int(index), last - 1), sources[way, 0], sources[way, 1], rows[cell]
        above, below = index - left, 1 - index + left
        covered = below * tables[table, left, count] + above * tables[table, left + 1, count]
        for band in range(count):
            shared = resolved[band] * covered
            if shared != 0:
                expected = shared * (below * tables[table, left, band] + above * tables[table, left + 1, band])
                observed, variance = records[record, row, band], 1 - shared * shared
                # The squared ratio of the densities is ratio⁵ variance⁴, which takes only one division.
                ratio = (STUDENT_DOF + observed * observed) / (STUDENT_DOF * variance + (observed - expected) ** 2)
                squares[band, cell] = (ratio * variance) ** 4 * ratio
                dof[band, cell] = records[record, row, count + band]
    return squares, dof


def look_up(tables: Tensor, grid: Tensor, latent: Tensor, which: Tensor | int) -> Tensor:
    """[..., K]: the table `which` of some `tables` [T, G, K] on an even `grid` [G], interpolated at `latent` [...]."""
    last, rows = len(grid) - 1, tables.flatten(0, 1)
    index = ((latent - grid[0]) * (last / (grid[-1] - grid[0]))).clamp_(0, last)
    left = index.long().clamp_(max=last - 1)
    below = left + which * len(grid)
    return torch.embedding(rows, below).lerp_(torch.embedding(rows, below + 1), (index - left)[..., None])
