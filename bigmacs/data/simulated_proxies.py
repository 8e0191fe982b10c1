"""Simulated targets and cores with a proxy, whose true ages are known. The model does not describe them exactly.

The climate has abrupt events. A proxy sees it blurred, bent, with noise of every duration, and with peaks of its own.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from bigmacs.data.cores import Ages, Core, Floats, ProxyTable
from bigmacs.data.simulation import STEP, Simulated, rough_noise, simulate_dates, smooth_noise
from bigmacs.data.targets import DatedRecord


@dataclass(frozen=True)
class Climate:
    """A `value` at each calendar `age` (kyr), and the age that a target's `scale` gives each."""

    age: Floats
    value: Floats
    scale: Floats
    target: DatedRecord


def climate(oldest: float, rng: np.random.Generator, age_error: float | None = None, counted: bool = False) -> Climate:
    """Warm spells that start abruptly and fade, on a slow swell, and a target that records them with some noise.

    Args:
        oldest: How far back it reaches (kyr).
        rng: The source of randomness.
        age_error: The σ (kyr) by which the target's scale is wrong, and which it states.
        counted: Whether that error adds up, as a random walk that reaches this σ at the oldest age. Otherwise it is
            smooth, and rises to this σ over the youngest tenth.
    """
    age = np.arange(0, oldest + STEP / 2, STEP)
    starts = np.cumsum(rng.gamma(3, 1.0, len(age)))
    following = np.searchsorted(starts, age)
    since, length, height = starts[following] - age, *rng.uniform([[0.4], [0.7]], [[1.6], [1.6]], (2, len(age)))
    value = 2 * height[following] * np.exp(-since / length[following]) + 0.7 * smooth_noise(len(age), 12, rng)
    value += 0.25 * rough_noise(len(age), 0.7, rng)
    sigma, scale = None, age
    if age_error is not None:
        sigma = age_error * (np.sqrt(age / oldest) if counted else np.minimum(1, 10 * age / oldest))
        walk = np.r_[0, np.cumsum(rng.normal(size=len(age) - 1))] * age_error * np.sqrt(STEP / oldest)
        wrong = scipy.ndimage.gaussian_filter1d(walk, 1 / STEP) if counted else sigma * smooth_noise(len(age), 25, rng)
        scale = np.maximum.accumulate((age + wrong).clip(min=0) - age / 100) + age / 100
    seen = value + 0.2 * rng.normal(size=len(age))
    return Climate(age, value, scale, DatedRecord("simulated target", scale, seen, sigma))


def proxy_values(age: Floats, world: Climate, rng: np.random.Generator, noise: float | None = None) -> Floats:
    """What a proxy reads at each calendar `age`, with so much `noise` of its own, as a share of the climate's σ."""
    count, noise = len(world.age), rng.uniform(0.3, 0.9) if noise is None else noise
    own = rough_noise(count, rng.uniform(0.3, 2), rng) + rng.uniform(0, 2) * smooth_noise(count, 10, rng)
    own += scipy.ndimage.gaussian_filter1d(25.0 * (rng.uniform(size=count) < STEP / 25), 0.3 / STEP)
    seen = (world.value - world.value.mean()) / world.value.std() + noise * own / 2**0.5
    blurred = scipy.ndimage.gaussian_filter1d(seen, rng.uniform(0.3, 1) * np.ptp(age) / len(age) / STEP)
    values = np.interp(age, world.age, blurred) + rng.uniform(0.1, 0.3) * rng.normal(size=len(age))
    bend = rng.uniform(-0.5, 0.5)
    return np.expm1(bend * values) / bend


def proxy_core(
    name: str,
    world: Climate,
    rng: np.random.Generator,
    *,
    span: tuple[float, float],
    values: int,
    dates: int = 0,
    end_error: float | None = 1.0,
    noise: float | None = None,
) -> Simulated:
    """A core at about 10 cm/kyr with so many `values` of a proxy named SST, and so many radiocarbon `dates`.

    Its ends have Gaussian ages with this `end_error` (kyr), unless that is None.
    """
    age = np.arange(span[0], span[1] + STEP / 2, STEP)
    speed = 0.1 * np.exp(0.4 * rough_noise(len(age), 3, rng) + 0.3 * smooth_noise(len(age), 20, rng))
    depth = np.r_[0, np.cumsum(speed[1:]) * STEP]
    sampled = np.linspace(0, depth[-1] - 5e-4, values).round(3)
    true = np.interp(sampled, depth, age)
    sst = ProxyTable("SST", sampled, 15 + 2 * proxy_values(true, world, rng, noise), world.target, 1)
    ends = (
        Ages() if end_error is None else Ages(sampled[[0, -1]], np.abs(rng.normal(true[[0, -1]], end_error)), end_error)
    )
    radiocarbon = simulate_dates(depth, age, dates, rng, 0.0, (0.05, 0.0))
    return Simulated(Core(name, radiocarbon=radiocarbon, ages=ends, proxies=[sst]), depth, age)
