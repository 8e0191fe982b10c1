"""A small skewed model with a hidden rate, and a simulation of its prior that does not use the code under test."""

import numpy as np

import sagpr

LEVELS, DEVIATIONS = np.array([-0.4, 0.3]), np.array([-0.7, 0.0, 0.5])
FIRST, RESTART = np.array([0.7, 0.3]), np.array([0.1, 0.9])
LEVEL_JUMPS = np.array([[0, 0.5], [0.15, 0]])
# Not reversible, and not alike at the two levels, so that a transposed or a misplaced table shows.
JUMPS = np.array([[[0, 1.5, 0.2], [0.3, 0, 1.0], [1.2, 0.4, 0]], [[0, 0.4, 1.6], [1.5, 0, 0.3], [0.3, 0.9, 0]]])
PACES = (0.5, 2.0)


class Gears(sagpr.HiddenRateTransition):
    """The deviation jumps at `JUMPS` times an unknown pace, whose prior is in proportion to itself.

    The increments' dispersion is what the rate gains over a `layer`.
    """

    def __init__(self, restarts=(), leaps=(), layer=0.0):
        super().__init__(LEVELS, DEVIATIONS, restarts, leaps)
        self.pace, self.layer = sagpr.Unknown(PACES), layer

    def dispersion(self, rates):
        return self.layer * rates

    def deviation_jumps(self):
        return self.pace.value * self.levels.new_tensor(JUMPS)

    def level_jumps(self):
        return self.levels.new_tensor(LEVEL_JUMPS)

    def first_level(self):
        return self.levels.new_tensor(FIRST)

    def restart_level(self):
        return self.levels.new_tensor(RESTART)

    def log_prior(self):
        return (self.pace.value / np.mean(PACES)).log()


class Offset(sagpr.Emission):
    """Gaussian noise about the profile's mean plus an unknown offset, whose prior is N(0, `spread`)."""

    def __init__(self, positions, values, sigma, spread, grid, continuous=True):
        super().__init__(positions, values)
        self.sigma, self.spread, self.offset = sigma, spread, sagpr.Unknown(grid, continuous)

    def log_prob(self, values, latent, profile):
        return log_normal(values - profile.moments(latent)[0] - self.offset.value, self.sigma)

    def log_prior(self):
        return log_normal(self.offset.value, self.spread)


def log_normal(x, sigma):
    return -0.5 * (x / sigma) ** 2 - float(np.log(sigma * np.sqrt(2 * np.pi)))


def flow(jumps):
    return jumps - np.diag(jumps.sum(1))


def stationary():
    """[G, D]: the eigenvectors with eigenvalue 0."""
    vectors = np.array([np.linalg.svd(flow(jumps).T)[2][-1] for jumps in JUMPS])
    return vectors / vectors.sum(1, keepdims=True)


def _pick(weights, rng):
    cumulative = weights.cumsum(1)
    return (cumulative < rng.random((len(weights), 1)) * cumulative[:, -1:]).sum(1)


def simulate(positions, count, rng, restarts=(), leaps=(), layer=0.0):
    """Paces [count], and paths [count, N] from 0, jump by jump in continuous position (Gillespie's method)."""
    pace = rng.choice(PACES, count, p=np.divide(PACES, sum(PACES)))
    level, leaps = rng.choice(2, count, p=FIRST), {step: law for step, *law in leaps}
    deviation, increments = _pick(stationary()[level], rng), np.zeros((len(positions), count))
    for step, gap in enumerate(np.diff(positions)):
        if step in restarts:
            level = rng.choice(2, count, p=RESTART)
        if step in restarts or step - 1 in leaps:
            deviation = _pick(stationary()[level], rng)
        rows, left = np.arange(count), np.full(count, gap)
        while len(rows):
            rates = np.c_[pace[rows, None] * JUMPS[level[rows], deviation[rows]], LEVEL_JUMPS.sum(1)[level[rows]]]
            held = rng.exponential(1 / rates.sum(1))
            covered = rng.gamma(np.minimum(held, left) / layer, layer) if layer else np.minimum(held, left)
            increments[step + 1, rows] += covered * np.exp(LEVELS[level[rows]] + DEVIATIONS[deviation[rows]])
            jumped = held < left
            rows, left, to = rows[jumped], (left - held)[jumped], _pick(rates[jumped], rng)
            level[rows] ^= to == 3
            deviation[rows] = np.where(to == 3, deviation[rows], to)
        if step in leaps:
            mean, sigma = leaps[step]
            increments[step + 1] = rng.gamma((mean / sigma) ** 2, sigma**2 / mean, count)
    return pace, increments.cumsum(0).T
