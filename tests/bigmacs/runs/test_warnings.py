import dataclasses

import made_up
import numpy as np
import pytest

from bigmacs import Core
from bigmacs.model.registry import MODELS
from bigmacs.runs.warnings import warnings_for


def warned(model, stack=None, model_name="continuous", **figures):
    diagnostics = dataclasses.replace(model.diagnostics, **figures)
    kind = MODELS[model_name].signal_class()
    return "\n".join(warnings_for(dataclasses.replace(model, diagnostics=diagnostics), kind, stack))


def two_ways(span, width, apart):
    """A core of this `span` and 95% `width` (kyr), whose ages at 5 m alone are sharp, and so far `apart` in 30%."""
    depth = np.linspace(0, 10, 11)
    noise = np.random.default_rng(0).normal(0, width / 4, (1000, 11))
    noise[:, 5] = noise[:, 5] / width / 4 + apart * (np.arange(1000) < 300)
    return made_up.model_of(Core("A"), depth, 20 + span * depth / 10 + noise)


def test_several_modes_are_named_with_their_probabilities_and_the_deciding_depth():
    message = warned(two_ways(span=100, width=2, apart=4))
    assert "several modes, with probabilities 70% and 30%, up to 4.0 kyr apart at 5.000 m" in message
    assert "A date at 5.000 m" in message


@pytest.mark.parametrize(("span", "width", "expected"), [(1000, 10, False), (1000, 2, True), (60, 10, True)])
def test_only_an_ambiguity_that_is_small_beside_both_the_intervals_and_the_span_passes(span, width, expected):
    model = two_ways(span, width, apart=4)
    assert len(model.alignments()) == 2
    assert ("several modes" in warned(model)) == expected


def test_only_em_is_said_to_have_left_a_rival_out():
    model, rival = two_ways(span=100, width=2, apart=0), {"start_margin": 1.0, "start_distance": 5.0}
    assert warned(model, **rival) == ""
    assert "describe the best one only" in warned(model, model_name="matlab", **rival)


def test_modes_at_one_depth_and_a_disagreement_read_plainly():
    model = two_ways(span=100, width=2, apart=4)
    assert "kyr apart, at 5 m." in warned(model, model_name="matlab")
    assert "ages 1.5 kyr younger" in warned(model, disagreement=-1.5, disagreement_score=3.0)


def test_each_model_says_what_has_not_converged():
    model = two_ways(span=100, width=2, apart=0)
    assert "not converged: draws gather at the edge" in warned(model, converged=False)
    assert "not converged. Raise" in warned(model, model_name="matlab", converged=False)


@pytest.mark.parametrize(
    ("name", "scatter", "expected"), [("paper", 2.5, True), ("continuous", 2.5, False), ("continuous", 4, True)]
)
def test_the_continuous_model_bears_more_scatter(name, scatter, expected):
    message = warned(made_up.age_model(), made_up.stack(), name, residual_sd=scatter)
    assert ("fits the stack badly" in message) == expected


@pytest.mark.parametrize(("young", "old", "edge"), [(0, 15, "old edge"), (10, 60, "young edge")])
def test_past_an_edge_the_continuous_ages_are_said_to_rest_on_the_rate(young, old, edge):
    model, short = made_up.age_model(), made_up.stack().between(young, old)
    assert "edge" not in warned(model, made_up.stack())
    assert edge in warned(model, short)
    assert "rest on the sedimentation rate" in warned(model, short)
    assert "rest on the sedimentation rate" not in warned(model, short, model_name="matlab")
