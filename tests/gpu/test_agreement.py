"""Each kind of run gives on a GPU what it gives on the CPU, as nearly as another seed would."""

import numpy as np
import peaky
import pytest
import simulated

import bigmacs
from bigmacs.simulation import climate, proxy_core

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DEVICE = "cuda"
WORLD = climate(60, np.random.default_rng(0), age_error=1.0)


def with_proxy(seed=0, **changes):
    shape = {"span": (5, 30), "values": 80} | changes
    return proxy_core(f"core {seed}", WORLD, np.random.default_rng(seed), **shape).core


def tied():
    return simulated.core().core.with_tables(ties=bigmacs.Ties([0.3, 1.0], [7.0, 21.0], 0.3, WORLD.target))


RUNS = {
    "dates": lambda **on: bigmacs.align(simulated.core(values=0).core, **on),
    "d18o": lambda **on: bigmacs.align(simulated.core().core, simulated.STACK, **on),
    "matlab": lambda **on: bigmacs.align(simulated.core().core, simulated.STACK, model="matlab", **on),
    "paper": lambda **on: bigmacs.align(simulated.core().core, simulated.STACK, model="paper", **on),
    "ties": lambda **on: bigmacs.align(tied(), simulated.STACK, **on),
    "proxy": lambda **on: bigmacs.align(with_proxy(dates=3), **on),
    "proxy, top age alone": lambda **on: bigmacs.align((core := with_proxy()).with_tables(ages=core.ages[:1]), **on),
    "stack": lambda **on: bigmacs.build_stack([each.core for each in simulated.cores(2)], simulated.STACK, **on),
    "proxy stack": lambda **on: bigmacs.build_stack([with_proxy(0), with_proxy(1)], proxy="SST", **on),
}


@pytest.mark.parametrize("kind", RUNS)
def test_ages_agree_with_the_cpus_and_can_be_saved(kind, tmp_path):
    settings = simulated.QUICK | {"loop.max_rounds": 2, "sampler.max_iterations": 3}
    expected, found = (RUNS[kind](settings=settings | {"device": each}) for each in ("cpu", DEVICE))
    assert not found.failures
    for name, model in expected.age_models.items():
        width = simulated.width(model)
        assert (found[name].ages()["median"] - model.ages()["median"]).abs().mean() < width / 4
        assert 0.6 < simulated.width(found[name]) / width < 1 / 0.6
    found.save(tmp_path / "run")
    assert bigmacs.load(tmp_path / "run")[name].ages().equals(found[name].ages())


def test_signals_are_aligned_to_within_half_a_step():
    fit = peaky.align([peaky.trace(number) for number in range(2)], device=DEVICE)
    assert peaky.miss(fit, 0, 1) < peaky.HALF_STEP
