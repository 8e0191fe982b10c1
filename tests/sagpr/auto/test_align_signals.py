import numpy as np
import pytest
import torch

import sagpr

PROFILE = sagpr.ProfileSettings(kernel="ou")
SAMPLER = sagpr.SamplerSettings(draws=100, learning_draws=20, max_iterations=2)
LOOP = sagpr.LoopSettings(max_rounds=2)
NOISE = 0.05


def curve(time):
    return np.sin(time) + np.sin(0.37 * time + 1) + 0.6 * np.sin(2.3 * time + 0.05 * time**2)


def piece(start, stop, count, seed):
    """The true times, positions that are a smooth warp of them, and noisy values."""
    rng = np.random.default_rng(seed)
    time = np.linspace(start, stop, count)
    return time, time + 0.3 * np.sin(time / 2 + seed), rng.normal(curve(time), NOISE)


def align(signals, seed=0):
    return sagpr.align_signals(signals, PROFILE, SAMPLER, LOOP, seed=seed)


def error(fit, times, name, other):
    """The rms distance between the true times of the points that two signals put at one latent value."""
    own, theirs = (fit.alignments[each].quantile(0.5).numpy() for each in (name, other))
    rows = (times[name] > times[other][0]) & (times[name] < times[other][-1])
    return np.sqrt(np.mean((np.interp(own, theirs, times[other]) - times[name])[rows] ** 2))


def test_units_origin_and_length_need_not_match():
    (first_times, x, y), (times, other_x, other_y) = piece(0, 15, 70, 1), piece(3, 12, 55, 2)
    fit = align({"a": (x, y), "b": (1e3 * other_x + 1.7e9, 2e-6 * other_y + 5)})
    # Half a step of the first signal is what matching points one to one would be off by.
    assert error(fit, {"a": first_times, "b": times}, "b", "a") < 15 / 70 / 2
    a, b = (fit.alignments[name].signal for name in "ab")
    assert (b.emission.scale / a.emission.scale).item() == pytest.approx(2e-6, rel=5 * NOISE / 55**0.5 + 0.05)
    np.testing.assert_array_equal(b.positions, 1e3 * other_x + 1.7e9)
    np.testing.assert_array_equal(b.emission.values, 2e-6 * other_y + 5)
    assert b.emission.residuals(fit.alignments["b"].draws, fit.profile).square().mean() < 2


def test_a_piece_that_misses_the_first_is_joined_through_another():
    pieces = {"left": piece(0, 10, 60, 1), "right": piece(11, 21, 60, 2), "middle": piece(4, 17, 75, 3)}
    fit = align({name: (x, y) for name, (_, x, y) in pieces.items()})
    times = {name: time for name, (time, *_) in pieces.items()}
    assert (list(fit.alignments), fit.choices.overlap) == (list(pieces), "partial")
    assert max(error(fit, times, end, "middle") for end in ("left", "right")) < 10 / 60


def test_shifting_positions_and_shuffling_rows_change_nothing():
    (_, x, y), (_, other_x, other_y) = piece(0, 8, 30, 1), piece(0, 8, 25, 2)
    other_x[4] = other_x[3]
    order = np.random.default_rng(0).permutation(25)
    threads, state = torch.get_num_threads(), torch.get_rng_state()
    plain = align({"a": (x, y), "b": (other_x, other_y)})
    moved = align({"a": (x - 77.7, y), "b": (other_x[order] + 1234.56, other_y[order])})
    for name in "ab":
        assert torch.equal(plain.alignments[name].draws, moved.alignments[name].draws)
    assert plain.alignments["b"].draws.shape == (100, 24)
    assert threads == torch.get_num_threads()
    assert torch.equal(state, torch.get_rng_state())


def test_a_signal_that_matches_nothing_draws_a_warning():
    x = np.linspace(0, 1, 40)
    with pytest.warns(UserWarning, match="Nothing in 'hiss' clearly matches"):
        align({"ramp": (x, x), "hiss": (x, np.random.default_rng(0).normal(size=40))})


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (None, "at least two signals"),
        (([1, 2, 3, 4, 5], [1, 2, 3]), "one value for each position"),
        (([1, 2, 3, 4, 5], [1, 2, np.inf, 4, 5]), "not finite"),
        (([1, 2, 2, 3, 3], [1, 2, 3, 4, 5]), "at least 5 different positions"),
        (([1, 2, 3, 4, 5], [7, 7, 7, 7, 7]), "the same value everywhere"),
    ],
)
def test_signals_that_cannot_be_aligned_are_refused(other, message):
    with pytest.raises(ValueError, match=message):
        align({"a": piece(0, 8, 30, 1)[1:]} | ({"b": other} if other else {}))
