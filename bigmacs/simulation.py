"""Simulated cores with known ages, for demonstrations, tests and benchmarks. None of the models describes them exactly.

Sedimentation rates vary smoothly, δ18O has autocorrelated noise and a varying lag from the stack, and a few dates are
outliers. A proxy is a smoothed, nonlinear and noisy record of a climate with abrupt events, plus peaks of its own.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.ndimage import gaussian_filter1d

from bigmacs.arrays import Floats
from bigmacs.cores import D18O, Ages, Core, ProxyTable, Radiocarbon
from bigmacs.data import Curve, DatedRecord, Stack

_STEP = 0.1  # kyr
_OLDEST_DATE = 42.0  # kyr


@dataclass(frozen=True)
class Simulated:
    """A core, and its true `age` (kyr) at finely spaced `depth`s (m)."""

    core: Core
    depth: Floats
    age: Floats

    def true_age(self, depth: Floats) -> Floats:
        """The true age (kyr) at each `depth` (m), by interpolation."""
        return np.interp(depth, self.depth, self.age)


def _smooth_noise(count: int, length: float, rng: np.random.Generator) -> Floats:
    """`count` values of a unit-variance Gaussian process with a squared-exponential kernel of this `length` (kyr)."""
    reach = int(3 * length / _STEP)
    kernel = np.exp(-((np.arange(-reach, reach + 1) * _STEP / length) ** 2))
    return scipy.signal.fftconvolve(rng.normal(size=count + 2 * reach), kernel / np.linalg.norm(kernel), "valid")


def _ar1_noise(count: int, length: float, rng: np.random.Generator) -> Floats:
    """`count` values of unit-variance AR(1) noise on the time grid, with the correlation time `length` (kyr)."""
    memory = np.exp(-_STEP / length)
    shocks = rng.normal(size=count) * np.r_[1, np.full(count - 1, np.sqrt(1 - memory**2))]
    return scipy.signal.lfilter([1], [1, -memory], shocks)


def true_stack(oldest: float, rng: np.random.Generator) -> Stack:
    """Simulate a δ18O stack back to `oldest` (kyr): saw-tooth glacial cycles, orbital waves and millennial noise."""
    age = np.arange(0, oldest + _STEP / 2, _STEP)
    terminations = np.cumsum(np.r_[9, rng.uniform(80, 120, int(oldest / 80) + 2)])
    knots = np.c_[terminations - 8, terminations, terminations + 9].ravel()
    ice = np.interp(age, knots, np.tile([0.1, 0, 1], len(terminations)) * rng.uniform(0.8, 1.2, knots.size))
    waves = sum(
        size * (1 + 0.4 * _smooth_noise(len(age), 100, rng)) * np.sin(2 * np.pi * age / period + rng.uniform(0, 7))
        for size, period in ((0.17, 41), (0.13, 22))
    )
    mean = 3.3 + 1.5 * gaussian_filter1d(ice, 1 / _STEP) + waves + 0.07 * _smooth_noise(len(age), 1.2, rng)
    return Stack("simulated truth", age, mean, 0.12)


def rough_stack(truth: Stack) -> Stack:
    """A smoothed copy of the `truth` with a wider σ, as a stack to start from."""
    every = round(1 / _STEP)
    blurred = gaussian_filter1d(truth.mean, 2.5 / _STEP)
    return Stack("simulated start", truth.age[::every], blurred[::every], 0.22)


def simulate_core(
    name: str,
    stack: Stack,
    rng: np.random.Generator,
    *,
    span: tuple[float, float],
    rate: float,
    values: int,
    dates: int = 0,
    end_errors: tuple[float, float] | None = None,
    lag: float = 1.0,
    bad_dates: float = 0.05,
    hiatus: tuple[float, float] | None = None,
    reservoir: tuple[float, float] = (0.2, 0.0),
) -> Simulated:
    """Simulate one core's δ18O and dates, with its true ages.

    Args:
        name: Its name.
        stack: The true δ18O.
        rng: The source of randomness.
        span: The ages of its top and base (kyr).
        rate: Its typical sedimentation rate (m/kyr).
        values: How many δ18O values it has, evenly spaced.
        dates: How many radiocarbon dates it has.
        end_errors: If given, it has Gaussian ages at its top and base, with these σ (kyr).
        lag: The standard deviation of its lag behind the stack (kyr).
        bad_dates: The share of dates that are off by 1 to 4 kyr.
        hiatus: The ages between which nothing was deposited. The core is not told of it.
        reservoir: The σ of its dates' ΔR (kyr), and the share of that variance which is common to them all.
    """
    age = np.arange(span[0], span[1] + _STEP / 2, _STEP)
    speed = rate * np.exp(0.35 * _smooth_noise(len(age), 6, rng) + 0.25 * _smooth_noise(len(age), 60, rng))
    if hiatus is not None:
        speed[(age > hiatus[0]) & (age <= hiatus[1])] = 1e-12
    depth = np.r_[0, np.cumsum(speed[1:]) * _STEP]

    sampled = np.linspace(0, depth[-1], values).round(3).clip(max=np.floor(depth[-1] * 1000) / 1000)
    seen = np.interp(age + lag * _smooth_noise(len(age), 15, rng), stack.age, stack.mean)
    seen += 0.08 * _ar1_noise(len(age), 3, rng)
    level, shift, scale = stack.mean.mean(), rng.normal(0, 0.15), rng.normal(1, 0.05)
    d18o = level + shift + scale * (np.interp(sampled, depth, seen) - level + rng.normal(0, 0.08, values))

    radiocarbon = _simulate_dates(depth, age, dates, rng, bad_dates, reservoir)

    ends = Ages()
    if end_errors is not None:
        guesses = np.abs(rng.normal(np.interp(sampled[[0, -1]], depth, age), end_errors))
        ends = Ages(sampled[[0, -1]], guesses, end_errors)
    return Simulated(Core(name, D18O(sampled, d18o), radiocarbon, ends), depth, age)


def _simulate_dates(
    depth: Floats, age: Floats, dates: int, rng: np.random.Generator, bad_dates: float, reservoir: tuple[float, float]
) -> Radiocarbon:
    """Simulate Marine20 dates along a core with this true `age` at each `depth`. See `simulate_core` for the rest."""
    base = np.interp(_OLDEST_DATE, age, depth)
    dated = (base * (np.arange(dates) + rng.uniform(size=dates)) / max(1, dates)).round(3)
    mean, sigma = Curve.named("Marine20").at(np.interp(dated, depth, age))
    error = 0.03 * np.exp(mean / 12)
    reservoir_error, shared = reservoir
    # A stream of its own, so that the share changes nothing else about a core.
    common = np.sqrt(shared) * reservoir_error * rng.spawn(1)[0].normal()
    measured = rng.normal(mean + common, np.sqrt(sigma**2 + error**2 + (1 - shared) * reservoir_error**2))
    measured += (rng.uniform(size=dates) < bad_dates) * rng.choice([-1, 1], dates) * rng.uniform(1, 4, dates)
    return Radiocarbon(dated, measured, error, 0, reservoir_error)


def late_pleistocene_cores(stack: Stack, count: int, rng: np.random.Generator, lag: float = 1.0) -> list[Simulated]:
    """Simulate `count` cores of 30 to 130 kyr at 4 to 25 cm/kyr, with 60 to 250 δ18O values and 5 to 15 dates."""
    return [
        simulate_core(
            f"simulated-{number + 1}",
            stack,
            rng,
            span=(rng.uniform(0.3, 3), rng.uniform(30, 130)),
            rate=np.exp(rng.uniform(np.log(0.04), np.log(0.25))),
            values=int(rng.integers(60, 251)),
            dates=int(rng.integers(5, 16)),
            lag=lag,
        )
        for number in range(count)
    ]


def long_cores(stack: Stack, count: int, values: int, rng: np.random.Generator) -> list[Simulated]:
    """Simulate `count` cores at 2 to 6 cm/kyr with `values` δ18O values in all, and end ages with σ 10 and 20 kyr."""
    oldest = stack.age[-1] - 100
    lengths = rng.uniform(0.15, 1, count)
    counts = np.diff(np.rint(np.r_[0, lengths.cumsum()] / lengths.sum() * values)).astype(int)
    cores = []
    for number, own in enumerate(counts):
        length = min(oldest - 5, own * rng.uniform(2, 4))
        top = rng.uniform(1, 5) if number % 2 else rng.uniform(1, oldest - length)
        name, span, rate = f"simulated-{number + 1}", (top, top + length), rng.uniform(0.02, 0.06)
        cores.append(simulate_core(name, stack, rng, span=span, rate=rate, values=own, end_errors=(10, 20)))
    return cores


@dataclass(frozen=True)
class Climate:
    """A climate's `value` at each true `age` (kyr), and a noisy record of it, `target`, which dates it to `scale`."""

    age: Floats
    value: Floats
    scale: Floats
    target: DatedRecord


def climate(oldest: float, rng: np.random.Generator, age_error: float | None = None, counted: bool = False) -> Climate:
    """Simulate a climate of abrupt, decaying warmings on a slow trend, and a noisy dated record of it as a target.

    Args:
        oldest: How far back it reaches (kyr).
        rng: The source of randomness.
        age_error: The σ (kyr) of the error in the target's ages, which the target also states. None makes them exact.
        counted: Whether that error adds up, as a random walk that reaches this σ at the oldest age. Otherwise it is
            smooth, and rises to this σ over the youngest tenth.
    """
    age = np.arange(0, oldest + _STEP / 2, _STEP)
    starts = np.cumsum(rng.gamma(3, 1.0, len(age)))
    following = np.searchsorted(starts, age)
    since, length, height = starts[following] - age, *rng.uniform([[0.4], [0.7]], [[1.6], [1.6]], (2, len(age)))
    value = 2 * height[following] * np.exp(-since / length[following]) + 0.7 * _smooth_noise(len(age), 12, rng)
    value += 0.25 * _ar1_noise(len(age), 0.7, rng)
    sigma, scale = None, age
    if age_error is not None:
        sigma = age_error * (np.sqrt(age / oldest) if counted else np.minimum(1, 10 * age / oldest))
        walk = np.r_[0, np.cumsum(rng.normal(size=len(age) - 1))] * age_error * np.sqrt(_STEP / oldest)
        wrong = gaussian_filter1d(walk, 1 / _STEP) if counted else sigma * _smooth_noise(len(age), 25, rng)
        scale = np.maximum.accumulate((age + wrong).clip(min=0) - age / 100) + age / 100
    seen = value + 0.2 * rng.normal(size=len(age))
    return Climate(age, value, scale, DatedRecord("simulated target", scale, seen, sigma))


def proxy_values(age: Floats, world: Climate, rng: np.random.Generator, noise: float | None = None) -> Floats:
    """Simulate a proxy of the climate `world` at each `age` (kyr). `noise` is in units of the climate's σ."""
    count, noise = len(world.age), rng.uniform(0.3, 0.9) if noise is None else noise
    own = _ar1_noise(count, rng.uniform(0.3, 2), rng) + rng.uniform(0, 2) * _smooth_noise(count, 10, rng)
    own += gaussian_filter1d(25.0 * (rng.uniform(size=count) < _STEP / 25), 0.3 / _STEP)
    seen = (world.value - world.value.mean()) / world.value.std() + noise * own / 2**0.5
    blurred = gaussian_filter1d(seen, rng.uniform(0.3, 1) * np.ptp(age) / len(age) / _STEP)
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
    """Simulate a core at about 10 cm/kyr, with `values` values of a proxy named SST and `dates` radiocarbon dates.

    Its ends have Gaussian ages with this `end_error` (kyr), unless that is None.
    """
    age = np.arange(span[0], span[1] + _STEP / 2, _STEP)
    speed = 0.1 * np.exp(0.4 * _ar1_noise(len(age), 3, rng) + 0.3 * _smooth_noise(len(age), 20, rng))
    depth = np.r_[0, np.cumsum(speed[1:]) * _STEP]
    sampled = np.linspace(0, depth[-1] - 5e-4, values).round(3)
    true = np.interp(sampled, depth, age)
    sst = ProxyTable("SST", sampled, 15 + 2 * proxy_values(true, world, rng, noise), world.target, 1)
    ends = Ages()
    if end_error is not None:
        ends = Ages(sampled[[0, -1]], np.abs(rng.normal(true[[0, -1]], end_error)), end_error)
    radiocarbon = _simulate_dates(depth, age, dates, rng, 0.0, (0.05, 0.0))
    return Simulated(Core(name, radiocarbon=radiocarbon, ages=ends, proxies=[sst]), depth, age)
