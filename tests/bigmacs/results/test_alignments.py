import made_up
import numpy as np
import pytest
from scipy import special

from bigmacs import Core, Slumps
from bigmacs.results.alignments import find_alignments

DEPTH = np.linspace(0, 10, 101)
ONE_MODE = {
    "normal": lambda z: 5 * z,
    "level": lambda z: 100 * special.ndtr(z),
    "skewed": lambda z: 5 * np.exp(1.5 * z),
    "heavy-tailed": lambda z: 3 * np.tan(np.pi * (special.ndtr(z) - 0.5)),
    "a peak on a shelf": lambda z: np.interp(special.ndtr(z), [0, 0.6, 1], [0, 3, 100]),
    "piled at a limit": lambda z: np.maximum(10 * z, 0),
}


def model(offsets, labels, rate=3.0, core=None):
    """Ages of σ 0.5 kyr about `rate` kyr a metre, each draw moved by the row of `offsets` that its label names."""
    wander = 0.5 * made_up.wander(len(labels), len(DEPTH), np.random.default_rng(0))
    return made_up.model_of(core or Core("core"), DEPTH, 2 + rate * DEPTH + wander + np.asarray(offsets)[labels])


def bump(at, height):
    return height * np.clip(1 - np.abs(DEPTH - at), 0, 1)


@pytest.mark.parametrize("shape", ONE_MODE)
@pytest.mark.parametrize("draws", [100, 300, 1000])
def test_one_mode_is_never_split(shape, draws):
    random = np.random.default_rng(draws)
    for _ in range(10):
        assert len(find_alignments(DEPTH, ONE_MODE[shape](made_up.wander(draws, len(DEPTH), random)))) == 1


@pytest.mark.parametrize(
    ("offsets", "counts"),
    [
        ([0 * DEPTH, 0 * DEPTH + 100], [970, 30]),
        ([0 * DEPTH, bump(6, 8)], [700, 300]),
        ([0 * DEPTH, 41 * (DEPTH > 7), -41 * (DEPTH > 7)], [500, 300, 200]),
        ([0 * DEPTH, bump(2, 9), bump(8, 9), bump(2, 9) + bump(8, 9)], [420, 280, 180, 120]),
        ([0 * DEPTH, 0 * DEPTH + 20], [60, 40]),
    ],
)
def test_each_mode_is_found_with_its_own_draws(offsets, counts):
    labels = np.random.default_rng(1).permutation(np.repeat(range(len(counts)), counts))
    dated = model(offsets, labels)
    found = dated.alignments()
    assert [each.probability for each in found] == pytest.approx(np.divide(counts, sum(counts)))
    for label, each in enumerate(found):
        assert each.members.tolist() == np.flatnonzero(labels == label).tolist()
        assert each.ages["median"].to_numpy() == pytest.approx(np.median(dated.draws[labels == label], axis=0))


def test_a_few_stray_draws_and_close_wiggles_are_no_alignment():
    assert len(model([0 * DEPTH, 0 * DEPTH + 100], np.repeat([0, 1], [990, 10])).alignments()) == 1
    assert len(find_alignments(DEPTH, DEPTH + np.repeat([[0], [0.4]], 500, axis=0))) == 1


def test_many_modes_make_five_alignments_that_hold_every_draw():
    found = model(np.outer(40 * np.arange(8), DEPTH > 5), np.arange(1000) % 8).alignments()
    assert len(found) == 5
    assert sorted(np.concatenate([each.members for each in found])) == list(range(1000))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("draws", [[[5.0]], [[5.0], [9.0]], np.full((500, 1), 5.0)])
def test_the_least_of_models_has_one_alignment_and_nothing_to_decide(draws):
    dated = made_up.model_of(Core("core"), [1], draws)
    (only,) = dated.alignments()
    assert (only.probability, dated.deciding_depth()) == (1, None)
    assert only.ages.equals(dated.ages())
    only.ages["median"] = 0.0
    assert dated.alignments()[0].ages.equals(dated.ages())


def test_the_deciding_depth_parts_all_the_alignments_and_not_just_the_farthest():
    offsets = [0 * DEPTH, bump(2, 15) + bump(5, 6), bump(2, 15) - bump(5, 6)]
    assert model(offsets, np.arange(900) % 3).deciding_depth() == pytest.approx(5, abs=0.15)


@pytest.mark.parametrize(("shallow", "expected"), [(8, 1), (1, 8)])
def test_a_depth_that_radiocarbon_reaches_is_preferred_if_it_decides(shallow, expected):
    dated = model([0 * DEPTH, bump(1, shallow) + bump(8, 60)], np.arange(1000) % 2, rate=15)
    assert dated.deciding_depth() == pytest.approx(expected, abs=0.15)


def test_the_deciding_depth_is_not_in_a_slump():
    dated = model([0 * DEPTH, bump(4, 8)], np.arange(1000) % 2, core=Core("core", slumps=Slumps([3.85], [4.5])))
    assert dated.deciding_depth() == pytest.approx(3.8)
