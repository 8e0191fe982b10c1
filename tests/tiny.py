"""Small skewed models whose posteriors can be enumerated or simulated, written without the code under test."""

import numpy as np
import scipy.stats
import torch

import sagpr

CUTS = (0.2, 0.8, 1.3, 4.0)
MATRIX = np.array([[0.2, 0.3, 0.5], [0.8, 0.1, 0.1], [0.3, 0.5, 0.2], [0.05, 0.15, 0.8]])
LAW = scipy.stats.gamma(3.0, scale=1 / 3.0)
BOUNDS = (0.0, 6.0)
KNOTS = np.linspace(*BOUNDS, 601)
MEAN, SIGMA = np.sin(1.7 * KNOTS) + 0.3 * KNOTS, 0.2 + 0.04 * KNOTS
PROFILE = sagpr.TableProfile(KNOTS, MEAN, SIGMA)


def law(v):
    return 2 * v.log() - 3 * v


def transition(regimes, rate=1.0):
    if regimes:
        return sagpr.RegimeTransition(rate, law, CUTS, MATRIX, rate_mode="fixed")
    return sagpr.GammaTransition(rate, 3.0, (CUTS[0], CUTS[-1]), max_shape=None, rate_mode="fixed")


def signal(positions, values, regimes, rate=1.0, name="tiny"):
    emission = sagpr.StudentEmission(positions, values, learn_shift=False, learn_scale=False)
    return sagpr.Signal(name, transition(regimes, rate), emission)


def noise(z):
    return scipy.stats.t(6, np.interp(z, KNOTS, MEAN), np.sqrt(4 / 3) * np.interp(z, KNOTS, SIGMA))


def prior_factors(positions, regimes, z):
    """The prior on the even grid `z`, as operands of einsum. Position n has the index n, and its regime 10 + n."""
    width, increments = z[1] - z[0], z[None, :] - z[:, None]
    cuts = np.array(CUTS if regimes else CUTS[::3])
    operands = []
    for step, gap in enumerate(np.diff(positions)):
        edges = [
            np.clip((increments + side * width / 2) / gap, cuts[:-1, None, None], cuts[1:, None, None])
            for side in (-1, 1)
        ]
        mass = (LAW.cdf(edges[1]) - LAW.cdf(edges[0])) / np.diff(LAW.cdf(cuts))[:, None, None]
        operands += [mass, [10 + step, step, step + 1]]
        if regimes:
            last = step == len(positions) - 2
            operands += [MATRIX[0], [10 + step]] if last else [MATRIX[1:], [11 + step, 10 + step]]
    return operands


def enumerate_posterior(positions, values, regimes, cells=600):
    """The grid, each position's marginal on it, and the log evidence, by dense sums."""
    z = BOUNDS[0] + (BOUNDS[1] - BOUNDS[0]) / cells * (np.arange(cells) + 0.5)
    operands = prior_factors(positions, regimes, z)
    for site, value in enumerate(values):
        operands += [noise(z).pdf(value), [site]]

    def marginal(*sites):
        return np.einsum(*operands, list(sites), optimize=("greedy", 10**8))

    total = marginal(0).sum()
    marginals = np.array([marginal(site) for site in range(len(positions))]) / total
    return z, marginals, np.log(total / cells)


def simulate(positions, regimes, rate, rng):
    """A true path from the prior, and values from the likelihood."""
    cuts = np.array(CUTS if regimes else CUTS[::3])
    while True:
        states = [rng.choice(3, p=MATRIX[0]) if regimes else 0]
        for _ in positions[2:]:
            states.append(rng.choice(3, p=MATRIX[1 + states[-1]]) if regimes else 0)
        states = np.array(states[::-1])
        v = LAW.ppf(rng.uniform(LAW.cdf(cuts[states]), LAW.cdf(cuts[states + 1])))
        path = rng.uniform(*BOUNDS) + np.r_[0, np.cumsum(v * rate * np.diff(positions))]
        if path[-1] < BOUNDS[1]:
            return path, noise(path).rvs(random_state=rng)


def generator(seed=0):
    return torch.Generator().manual_seed(seed)
