"""The window loop's decisions, on passes whose outcomes are scripted."""

import math
from typing import NamedTuple

import numpy as np
import pytest
import tiny

import sagpr
from sagpr.inference.adaptive import AdaptiveSmoother


class Pass(NamedTuple):
    outcome: str
    number: int
    log_evidence: float


class Scripted(AdaptiveSmoother):
    """Its windows are the words that say how each came about."""

    most_passes = 4

    def sample(self, draws, explore, learning):
        raise NotImplementedError

    def after_miss(self, missed):
        return "retried"

    def truncates(self, found):
        return found.outcome == "cut"

    def widened(self, found):
        return "widened"

    def narrowed(self, found):
        return "narrowed"

    def resolved(self, found, narrowed):
        return found.outcome == "fine"


def run(script, may_miss=False, once=False):
    """The windows that were searched, the number of the pass that was kept, and whether it converged."""
    signal = tiny.signal(np.array([0.0, 1.0]), np.array([2.2, 2.4]), False)
    smoother, searched = Scripted(signal, tiny.PROFILE, sagpr.SamplerSettings(), tiny.generator()), []
    smoother.may_miss = may_miss

    def run_pass(window, previous, number):
        searched.append(window)
        outcome = script.split()[number - 1]
        return Pass(outcome, number, -math.inf if outcome == "miss" else 0.0)

    found, _, converged = smoother.coarse_to_fine("first", run_pass, once)
    return " ".join(searched), found.number, converged


@pytest.mark.parametrize(
    ("script", "options", "expected"),
    [
        ("fine", {}, ("first", 1, True)),
        ("miss cut coarse fine", {}, ("first retried widened narrowed", 4, True)),
        ("coarse coarse coarse cut", {}, ("first narrowed narrowed narrowed", 4, False)),
        ("coarse miss miss miss", {"may_miss": True}, ("first narrowed retried retried", 1, False)),
        ("miss cut", {"once": True}, ("first retried", 2, False)),
    ],
)
def test_each_outcome_of_a_pass_leads_to_its_own_next_window(script, options, expected):
    assert run(script, **options) == expected


@pytest.mark.parametrize(("script", "may_miss"), [("miss miss miss miss", True), ("coarse cut cut miss", False)])
def test_a_search_that_ends_without_a_path_is_refused(script, may_miss):
    with pytest.raises(sagpr.ImpossibleAlignmentError, match="tiny"):
        run(script, may_miss)
