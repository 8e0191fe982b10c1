"""What a fitted age model says of new dates, against a known truth and against fitting again with the date."""

import dataclasses

import numpy as np
import pytest
import scipy.stats
from simulated import QUICK

import bigmacs
from bigmacs import D18O, Ages, Core, Curve, Radiocarbon, Stack

DRAWS = 1000


def date(core, stack=None):
    return bigmacs.align(core, stack, settings=QUICK | {"sampler.draws": DRAWS})["A"]


def test_two_like_cycles_are_two_alignments_until_the_deciding_depth_is_dated():
    """The top's age is 110 or 150 ka by the δ18O, and its Gaussian prior is e times as dense at the first."""
    age, depth = np.arange(0, 300.0), np.linspace(0, 3, 30)
    stack = Stack("cycles", age, 4 + np.sin(2 * np.pi * age / 40), 0.1)
    core = Core("A", D18O(depth, stack.at(110 + 10 * depth)[0]), ages=Ages([0], [126.4], 12))
    model = date(core, stack)
    first, second = model.alignments()
    assert [each.ages["median"].iloc[0] for each in (first, second)] == pytest.approx([110, 150], abs=2)
    assert first.probability == pytest.approx(1 / (1 + np.exp(-1)), abs=4 * (0.2 / DRAWS) ** 0.5)
    deciding = model.deciding_depth()
    ages = Ages([0, deciding], [126.4, 150 + 10 * deciding], [12, 2])
    (only,) = date(dataclasses.replace(core, ages=ages), stack).alignments()
    assert only.ages["median"].iloc[0] == pytest.approx(150, abs=2)


@pytest.fixture(scope="module")
def gapped():
    depth = np.array([0, 0.1, 0.2, 0.3, 2.3])
    return date(Core("A", radiocarbon=Radiocarbon(depth, Curve.named("Marine20").at(2 + 8 * depth)[0], 0.05, 0, 0.05)))


def test_the_next_date_is_in_the_middle_of_the_gap(gapped):
    assert gapped.next_dates(1).index.item() == pytest.approx(1.3, abs=0.5)


def test_a_predicted_date_calibrates_to_the_ages_at_its_depth(gapped):
    """In the gap the ages are so unsure that a date's own error adds little to them."""
    curve, predicted = Curve.named("Marine20"), gapped.predict_radiocarbon([1.3], 0.05, "Marine20", reservoir=2.0)
    exact = curve.at(gapped.ensemble([1.3]).to_numpy()[0])[0] + 2
    assert scipy.stats.ks_2samp(predicted.to_numpy()[0], exact).pvalue > 1e-3
