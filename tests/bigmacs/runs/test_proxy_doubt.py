"""A proxy that does not follow its target, in the whole core or along a stretch, leaves the intervals honest."""

import dataclasses

import numpy as np
import pytest

import bigmacs
from bigmacs.simulation import climate, proxy_core, proxy_values

slow = pytest.mark.usefixtures("data")
SMALL = {"sampler.draws": 400}
WORLD = climate(100, np.random.default_rng(1))
MADE = proxy_core("K7", WORLD, np.random.default_rng(2), span=(10, 50), values=200, noise=0.4)
[SST] = MADE.core.proxies
TRUE = MADE.true_age(SST.depth)


def aligned(*values):
    proxies = [bigmacs.Proxy(f"p{n}", SST.depth, each, WORLD.target, 1) for n, each in enumerate(values)]
    core = dataclasses.replace(MADE.core, proxies=proxies, extra_depths=bigmacs.Depths(SST.depth))
    return bigmacs.align(core, settings=SMALL)


def widths_and_hits(model):
    low, high = model.ages(SST.depth)[["lower_95", "upper_95"]].to_numpy().T
    return high - low, (low < TRUE) & (high > TRUE)


def test_white_noise_is_doubted_and_hardly_narrows_the_intervals():
    results = [aligned(np.random.default_rng(seed).normal(size=200)) for seed in (0, 1)]
    models = [each["K7"] for each in results]
    warned = [any("probably does not follow" in note.message for note in each.notes) for each in results]
    assert warned == [(each.proxy_fits["p0"].follows < 0.5).any() for each in models]
    assert any(warned)
    assert np.mean([each.proxy_fits["p0"].probability for each in models]) < 0.6
    alone = widths_and_hits(aligned()["K7"])[0].mean()
    assert np.mean([widths_and_hits(each)[0].mean() for each in models]) > 0.7 * alone


def test_a_stretch_that_does_not_follow_has_wide_intervals_that_hold():
    astray, value = (np.arange(200) >= 70) & (np.arange(200) < 135), SST.value.copy()
    value[astray] = 2 * value.mean() - value[astray]
    model = aligned(value)["K7"]
    fit, (width, held) = model.proxy_fits["p0"], widths_and_hits(model)
    assert fit.probability == pytest.approx(fit.follows.mean())
    assert width[astray].mean() > 1.3 * width[~astray].mean()
    assert held.mean() > 0.9


def test_the_ages_on_the_target_are_the_exported_medians():
    model = aligned(SST.value)["K7"]
    assert model.proxy_fits["p0"].probability > 0.95
    np.testing.assert_array_equal(model.proxy_fits["p0"].after, model.ages(SST.depth)["median"])


@slow
def test_more_proxies_than_can_switch_all_get_a_probability():
    rng = np.random.default_rng(4)
    model = aligned(*(proxy_values(TRUE, WORLD, rng, 0.5) for _ in range(4)), rng.normal(size=200))["K7"]
    *true, noise = (fit.probability for fit in model.proxy_fits.values())
    assert min(true) > 0.8 > noise
    assert widths_and_hits(model)[1].mean() > 0.85
