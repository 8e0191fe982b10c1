"""Parameters that the signals' transitions share, such as one matrix of switching probabilities between regimes."""

from collections.abc import Callable, Sequence

from sagpr.coupling.base import Coupling
from sagpr.inference.em import Alignment
from sagpr.profiles.base import Profile
from sagpr.signal import Signal
from sagpr.transitions.base import Transition

_EM_ITERATIONS = 3


def _joint_learners(signal: Signal) -> list[tuple[Transition, Callable]]:
    """Each transition of a signal that has a `joint_m_step`, with that function. One may lie inside another."""
    transitions = (module for module in signal.transition.modules() if isinstance(module, Transition))
    return [(transition, m_step) for transition in transitions if (m_step := transition.joint_m_step())]


class SharedRegimes(Coupling):
    """Run each distinct `Transition.joint_m_step` once, on the draws of all the signals whose transitions have it."""

    def update(self, alignments: Sequence[Alignment], profile: Profile) -> Sequence[Alignment]:
        groups: dict[Callable, list] = {}
        for each in alignments:
            for transition, m_step in _joint_learners(each.signal):
                if len(steps := each.signal.steps):
                    groups.setdefault(m_step, []).append((transition, each.draws, steps))
        for m_step, members in groups.items():
            m_step(members)
        return alignments

    def passes(self, signals: Sequence[Signal]) -> int:
        return _EM_ITERATIONS if any(map(_joint_learners, signals)) else 0
