"""Small simulated cores for the tests of bigmacs."""

import numpy as np

from bigmacs.simulation import simulate_core, true_stack

STACK = true_stack(170, np.random.default_rng(1))
QUICK = {"sampler.draws": 200, "sampler.learning_draws": 50, "executor.kind": "serial"}


def core(seed=0, name="A", **changes):
    shape = {"span": (1, 35), "rate": 0.05, "values": 40, "dates": 6, "lag": 0.0, "bad_dates": 0.0} | changes
    return simulate_core(name, STACK, np.random.default_rng(seed), **shape)


def cores(count=3):
    return [core(seed, f"core {seed}") for seed in range(count)]


def miss(model, simulated, depth=None):
    """The mean distance from the true ages, in the model's own standard deviations."""
    depth = simulated.core.d18o.depth if depth is None else depth
    draws = model.ensemble(depth).to_numpy()
    return np.mean(np.abs(draws.mean(1) - simulated.true_age(depth)) / draws.std(1))


def width(model, depth=None):
    ages = model.ages(depth)
    return (ages["upper_95"] - ages["lower_95"]).mean()


def said(result, *words):
    return any(all(word in str(note) for word in words) for note in result.notes)
