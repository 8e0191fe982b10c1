import dataclasses

import numpy as np
import pytest
import scipy.stats
import simulated
import tiny
import torch

import bigmacs
from bigmacs import D18O, Ages, Core, Depths, ModelSettings, Radiocarbon
from bigmacs.model.age_errors import _LAG_TIME, LAG_SIGMA, add_core_errors, add_lag
from bigmacs.model.continuous.signal import ContinuousSignal

DRAWS = 4000


def test_a_lag_has_the_variance_of_a_gaussian_process_that_is_zero_at_the_pin():
    ages = torch.tensor([100, 100.5, 103, 110, 160], dtype=torch.float64)
    lags = (add_lag(ages.repeat(DRAWS, 1), ages == 100, *torch.tensor([0.0, 1e3]), tiny.generator()) - ages).numpy()
    correlation = np.exp(-0.5 * ((ages.numpy()[1:] - 100) / _LAG_TIME) ** 2)
    assert not lags[:, 0].any()
    assert lags[:, 1:].var(0) == pytest.approx(LAG_SIGMA**2 * (1 - correlation**2), rel=4 * (2 / DRAWS) ** 0.5)
    assert scipy.stats.kstest(lags[:, -1], scipy.stats.norm(0, LAG_SIGMA).cdf).pvalue > 1e-3


@pytest.mark.parametrize(("age", "correlation_time"), [(100.0, 10.0), (2000.0, 100.0)])
def test_a_lag_lasts_as_long_as_a_smooth_error_of_its_size(age, correlation_time):
    ages = age + correlation_time * torch.tensor([-0.5, 0.5], dtype=torch.float64)
    lags = add_lag(ages.repeat(DRAWS, 1), ages < 0, *torch.tensor([0.0, 1e4]), tiny.generator()) - ages
    expected = np.exp(-0.5)
    assert lags.T.corrcoef()[0, 1] == pytest.approx(expected, abs=4 * (1 - expected**2) / DRAWS**0.5)


def test_close_dates_with_unlike_errors_of_delta_r_leave_every_step_some_time():
    depth = np.array([0.5, 1, 1.01, 1.02, 1.5])
    dates = Radiocarbon(depth, 10 * depth, 0.05, reservoir_error=[0.4, 0.4, 0.22, 0.4, 0.4])
    core = Core("A", radiocarbon=dates)
    assert ContinuousSignal(core, ModelSettings(), None).delta_r_response is not None
    model = bigmacs.align(core, settings={"executor.kind": "serial"})["A"]
    assert (np.diff(model.draws) > 0).all()


def test_lagged_ages_stay_in_order_and_within_their_bounds():
    ages = torch.linspace(2, 40, 400, dtype=torch.float64)
    moved = add_lag(ages.repeat(500, 1), torch.arange(400) == 90, *ages[[0, -1]], tiny.generator())
    assert (moved.diff() > 0).all()
    assert (moved[:, [0, -1]] == ages[[0, -1]]).all()


@pytest.mark.parametrize(
    ("parts", "pinned"),
    [
        ({"radiocarbon": Radiocarbon([1.0], [17], 0.1)}, True),
        ({"ages": Ages([1.0], [20], 0.1)}, True),
        ({"ages": Ages([1.0], [20], 5, "uniform")}, True),
        ({"ages": Ages([1.0], [20], 5)}, False),
    ],
    ids=["radiocarbon", "a tephra", "a wide limit", "a loose age"],
)
def test_a_date_pins_the_lag_and_a_core_without_d18o_has_none(parts, pinned):
    core = dataclasses.replace(simulated.core(dates=0).core, **parts)
    for own in (core, dataclasses.replace(core, d18o=D18O(), extra_depths=Depths([2.0]))):
        signal = ContinuousSignal(own, ModelSettings(), simulated.STACK)
        draws = (20 * signal.positions).repeat(50, 1)
        moved = (add_core_errors(signal, draws, tiny.generator()) != draws[:, signal.columns].numpy()).any(0)
        assert moved[signal.depth == 1].item() == (own is core and not pinned)
        assert moved.any() == (own is core)
