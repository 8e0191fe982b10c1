"""The base class of couplings. Subclass `Coupling`, write `update`, and pass it to the loop as one of `couplings`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from torch import nn

from sagpr.inference.em import Alignment
from sagpr.profiles.base import Profile
from sagpr.signal import Signal


class Coupling(nn.Module, ABC):
    """Parameters or latent values that signals share besides the profile.

    Signals are aligned independently, each as a copy on a worker. Between those passes a coupling sees them all, and
    passes on what they tell each other. A checkpoint saves its parameters and buffers.
    """

    @abstractmethod
    def update(self, alignments: Sequence[Alignment], profile: Profile) -> Sequence[Alignment]:
        """Learn from one pass over all the signals, in order of their names, and write the result into each `signal`.

        Returns the alignments that the profile is rebuilt from: those given, or copies with other draws.
        """

    def passes(self, signals: Sequence[Signal]) -> int:
        """How many passes and updates it needs before the final draws, if the profile is fixed. By default 1."""
        return 1
