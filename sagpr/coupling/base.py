"""The base class of couplings. Subclass `Coupling`, write `update`, and pass it to the loop as one of `couplings`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from torch import nn

from sagpr.inference.em import Alignment
from sagpr.profiles.base import Profile
from sagpr.signal import Signal


class Coupling(nn.Module, ABC):
    """Parameters or latent values that signals share besides the profile. `Fit.couplings` holds what was learned.

    Signals are aligned independently, each as a copy on a worker, so refer to them by name. Between passes a coupling
    sees them all. A checkpoint saves only parameters and buffers: keep its state, and what it tells a signal, in those.
    """

    @abstractmethod
    def update(self, alignments: Sequence[Alignment], profile: Profile) -> Sequence[Alignment]:
        """Learn from one pass's alignments, and write into each one's `signal` what the next pass should know.

        They are sorted by name, without failures. Return the alignments to rebuild the profile from: these, or copies.
        """

    def passes(self, signals: Sequence[Signal]) -> int:
        """How many calls of `update` must precede the final draws. `align_and_rebuild` makes at most `max_rounds`."""
        return 1
