"""One matrix of switching probabilities between regimes, learned from all the signals."""

from collections.abc import Sequence

from sagpr.coupling.base import Coupling
from sagpr.inference.em import Alignment
from sagpr.profiles.base import Profile
from sagpr.signal import Signal
from sagpr.transitions.regime import RegimeTransition

_EM_ITERATIONS = 3


def _learning_transitions(signal: Signal) -> list[RegimeTransition]:
    return [each for each in signal.transition.modules() if isinstance(each, RegimeTransition) and each.learn_matrix]


class SharedRegimes(Coupling):
    """The M-step of the transitions that have `learn_matrix`: their pooled expected counts, normalised by row."""

    def update(self, alignments: Sequence[Alignment], profile: Profile) -> Sequence[Alignment]:
        learners = [(own, a) for a in alignments for own in _learning_transitions(a.signal) if len(a.signal.steps)]
        pooled = sum(transition.counts(each.draws, each.signal.steps) for transition, each in learners)
        for transition, _ in learners:
            counts = transition.pseudo_counts + pooled
            transition.matrix = counts / counts.sum(1, keepdim=True)
        return alignments

    def passes(self, signals: Sequence[Signal]) -> int:
        return _EM_ITERATIONS if any(map(_learning_transitions, signals)) else 0
