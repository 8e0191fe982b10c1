"""Generate the paper's toy problems, with their true alignments and curves. With `vary`, a random variant of each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = Callable[[Array], Array]
Signals = Mapping[str, tuple[Array, Array]]


@dataclass(frozen=True)
class Problem:
    """A toy alignment problem: signals sorted by position, and whatever is known of their truth.

    Attributes:
        signals: Positions and values, by name. Errors are measured along the first signal's position axis.
        places: The true alignment: by signal, the position in the first signal that each point corresponds to.
        curve: The noise-free value, as a function of position in the first signal.
        noise: The standard deviation of the noise, as a function of position in the first signal.
        outliers: Which points are outliers.
    """

    signals: Signals
    places: Mapping[str, Array] = field(default_factory=dict)
    curve: Function | None = None
    noise: Function | None = None
    outliers: Mapping[str, NDArray[np.bool_]] = field(default_factory=dict)


def _unwarped(curve: Function, *pieces: Array) -> Problem:
    places = {f"signal_{number:02}": piece for number, piece in enumerate(pieces, 1)}
    return Problem({name: (x, curve(x)) for name, x in places.items()}, places, curve)


def _cosine(rng: np.random.Generator, vary: bool) -> Function:
    frequency, phase = (rng.uniform(0.8, 1.2), rng.uniform(0, 2 * np.pi)) if vary else (1.0, 0.0)
    return lambda x: np.cos(7 * np.pi * frequency * x / 18 + phase)


def asynchronous(rng: np.random.Generator, vary: bool = False) -> Problem:
    """Example 1: two signals that take alternate points of a cosine. `vary` draws its frequency and its phase."""
    x = np.linspace(-10, 10, 100)
    return _unwarped(_cosine(rng, vary), x[::2], x[1::2])


def asynchronous_random(rng: np.random.Generator, vary: bool = False) -> Problem:
    """The supplement's example: two signals that take alternate points of a cosine at 200 random positions."""
    x = np.sort(rng.uniform(-12.5, 12.5, 200))
    return _unwarped(_cosine(rng, vary), x[::2], x[1::2])


def partial(rng: np.random.Generator, vary: bool = False) -> Problem:
    """Example 4: three half-length pieces of one curve. `vary` draws its phase and where the middle piece lies."""
    phase, start = (rng.uniform(0, 2 * np.pi), rng.integers(35, 66)) if vary else (0.0, 50)
    x = np.linspace(-5, 10, 200)
    return _unwarped(lambda x: x**2 * np.cos(np.pi * x / 2 + phase) / 10, x[start : start + 100], x[:100], x[100:])


def _randomly_warped(rng: np.random.Generator, curve: Function, noise: Function) -> Problem:
    """Four signals of 200 points, each at its own random times in [-10, 10] and under its own smooth warp."""
    time = np.linspace(-10, 10, 2001)
    waves = np.cos(np.pi * np.arange(1, 7)[:, None] * (time + 10) / 20)
    signals, places, warps = {}, {}, []
    for number in range(1, 5):
        # The log of the warp's slope has a standard deviation of about 0.2.
        warp = np.cumsum(np.exp(rng.normal(0, 0.12, len(waves)) @ waves))
        warps.append(20 * (warp - warp[0]) / np.ptp(warp) - 10)
        times, name = np.sort(rng.uniform(-10, 10, 200)), f"signal_{number:02}"
        signals[name] = np.interp(times, time, warps[-1]), rng.normal(curve(times), noise(times))
        places[name] = np.interp(times, time, warps[0])
    return Problem(
        signals, places, lambda x: curve(np.interp(x, warps[0], time)), lambda x: noise(np.interp(x, warps[0], time))
    )


def outliers(rng: np.random.Generator, vary: bool = False) -> Problem:
    """Example 2: a random rough curve with noise of σ 0.05, and a further N(0, 1) on 5% of the points."""
    order = np.arange(1, 41)
    sizes, phases = rng.normal(0, 1, 40) / np.hypot(order, 4), rng.uniform(0, 2 * np.pi, 40)
    sizes *= 0.3 / np.sqrt(np.sum(sizes**2) / 2)
    clean = _randomly_warped(
        rng, lambda x: np.cos(np.pi * x[:, None] * order / 20 + phases) @ sizes, lambda x: np.full_like(x, 0.05)
    )
    is_outlier = {name: rng.uniform(size=len(x)) < 0.05 for name, (x, _) in clean.signals.items()}
    signals = {name: (x, y + is_outlier[name] * rng.normal(0, 1, len(x))) for name, (x, y) in clean.signals.items()}
    return Problem(signals, clean.places, clean.curve, clean.noise, is_outlier)


def heteroscedastic(rng: np.random.Generator, vary: bool = False) -> Problem:
    """Example 3: a cubic with noise of σ 0.02, which rises to 0.2 and to 0.3 in two stretches."""

    def noise(x: Array) -> Array:
        return 0.02 + 0.18 * np.exp(-0.5 * (x + 5) ** 2) + 0.28 * np.exp(-0.5 * ((x - 4.5) / 1.3) ** 2)

    return _randomly_warped(rng, lambda x: (x + 12) * (x - 1) * (x - 5) / 600, noise)


KINDS: dict[str, Callable[[np.random.Generator, bool], Problem]] = {
    "async": asynchronous,
    "async_random": asynchronous_random,
    "outliers": outliers,
    "heteroscedastic": heteroscedastic,
    "partial": partial,
}
