"""The likelihood of any other proxy, given its target or a stack of itself. docs/continuous.md has the model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn.functional import pad

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data import DatedRecord
from bigmacs.evidence import ProxyTable
from bigmacs.model import depth_axis
from bigmacs.model.redundancy import RecordResiduals
from sagpr import Alignment, Observations, Profile
from sagpr.extension import MatchMixture, MatchPrior, MultiscaleEmission, MultiscaleFit

# The σ of a proxy's lag, in widths of its typical band, and the constants of its match. `+exp=fit_proxies` fits them.
LAG = 1.2
PRIOR = MatchPrior(following=0.65, redraws=0.6, power=0.7, optimism=3.0, decay=0.025, contrast=0.4)
# The most joint states of a core's proxies, and the most proxies that have more than one.
_MOST_STATES, _MOST_SWITCHING = 16, 3
# A denser record is averaged down to this many values: one for every so many kyr of its target, within these counts.
_KYR_PER_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS = 2.0, 500, 1200
# A step in a target's ages that is this many times those around it is a gap, in which the target says nothing.
_GAP, _AROUND = 20.0, 25


class ProxyMatch(NamedTuple):
    """A proxy's fitted likelihood, and two log Bayes factors: against the other sign and against a chance match.

    Attributes:
        channel: Its channel in the core's signal.
        before: [N] (kyr): the median ages at the depths to date, from the core's dates alone.
        scale: [3, K] (kyr): some ages on its target's scale; the latent ages at which the proxy shows them, which
            include its lag; and their calendar ages.
    """

    channel: "MatchedProxy"
    sign_margin: float | None
    margin: float | None
    before: Floats
    scale: Floats


class StackedProxy(MultiscaleEmission):
    """The channel of a proxy that is aligned to a stack of itself and helps to rebuild it, in the stack's units.

    Args:
        bounds: The ages that the stack may span.
    """

    measured: Tensor

    def __init__(self, positions: Floats, values: Floats, bounds: tuple[float, float], spacing: float) -> None:
        super().__init__(positions, values, bounds, spacing)
        self.bounds = bounds
        self.register_buffer("measured", self.values.clone())

    def refresh(self, profile: Profile) -> None:
        """Split the rebuilt stack into frequency bands again, over the ages where its cores have data."""
        grid, covered = profile.get_buffer("grid"), profile.get_buffer("covered")
        edges = pad(covered.long(), (1, 1)).diff().nonzero()[:, 0].view(-1, 2)
        self.known = grid[edges - edges.new_tensor([0, 1])] if len(edges) else grid[None, [0, 0]]
        if len(self.widths):
            self.tabulate(profile)

    @property
    def likeliest(self) -> MultiscaleEmission:
        """The channel that describes the match: this one, since it has no rival."""
        return self

    def following(self, positions: Tensor) -> None:
        """None: whether a proxy follows a stack that it helped to build is no hypothesis of the model."""

    def for_profile(self, latent: Tensor) -> Observations:
        return Observations.alike(latent.clamp(*self.bounds), self.measured)


MatchedProxy = MatchMixture | StackedProxy


def state_counts(fits: Sequence[MultiscaleFit]) -> list[int]:
    """How many states each of a core's proxies may have in its final alignment, whose cost grows with their product.

    Of many proxies, only those that are most in doubt can have two.
    """
    switching = min(len(fits), _MOST_SWITCHING)
    doubts = [float((each.following * (1 - each.following)).mean()) for each in fits]
    ranks = np.argsort(np.argsort(np.negative(doubts), kind="stable"))
    return [int(_MOST_STATES ** (1 / switching)) if rank < switching else 1 for rank in ranks]


def with_targets(core: Core) -> list[tuple[ProxyTable, DatedRecord]]:
    """Each of the core's proxy records that has a dated target to be aligned to, with that target."""
    return [(each, each.target) for each in core.aligned if each.target is not None]


def block_means(core: Core, proxy: ProxyTable, span: float) -> tuple[Floats, Floats]:
    """A proxy averaged in blocks: their middle positions and means. There are more for a longer target `span` (kyr)."""
    at, rows = np.unique(depth_axis.position(core, proxy.depth), return_inverse=True)
    most = min(len(at), int(np.clip(span / _KYR_PER_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS)))
    run = np.arange(len(at)) * most // len(at)
    middle = np.round(np.bincount(run, np.arange(len(at))) / np.bincount(run)).astype(int)
    # A spike is cut down first, or it would swamp the values that it is averaged with.
    values = proxy.value.clip(*np.quantile(proxy.value, [0.002, 0.998]))
    return at[middle], np.bincount(run[rows], values) / np.bincount(run[rows])


def known_ranges(age: Floats) -> Floats:
    """[K, 2]: the first and last age of each stretch of a target's ages that has no long gap."""
    steps = np.diff(age)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, _AROUND, "reflect"), 2 * _AROUND + 1)
    gaps = np.flatnonzero(steps > _GAP * np.quantile(around, 0.75, axis=1))
    return np.c_[age[np.r_[0, gaps + 1]], age[np.r_[gaps, len(age) - 1]]]


def channel_of(core: Core, proxy: ProxyTable, target: DatedRecord, young: float, old: float) -> MultiscaleEmission:
    """An unfitted likelihood for a proxy that is thought to lie between the ages `young` and `old` of its target."""
    first, last = np.searchsorted(target.age, [young, old]).clip(2, len(target.age) - 2)
    spacing = float(np.median(np.diff(target.age[first - 2 : last + 2])))
    return MultiscaleEmission(*block_means(core, proxy, np.ptp(target.age)), known_ranges(target.age), spacing)


def residuals(channel: MultiscaleEmission, alignment: Alignment) -> RecordResiduals:
    """The fitted values and residuals of a proxy's channel, at the median ages of an alignment."""
    bands, covered = channel.profile_bands(alignment.draws[:, alignment.signal.sites(channel)].median(0).values)
    coherence, used = channel.posterior_bands()
    fitted = (bands @ (coherence * used)).masked_fill(covered[:, 0] == 0, np.nan)
    return RecordResiduals.of(channel.positions, channel.bands @ used, fitted)
