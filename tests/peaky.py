"""Made-up traces with sharp peaks, each under a known warp."""

import numpy as np

import sagpr

PEAKS = np.array([1.2, 2.6, 3.3, 5.0, 6.4, 7.1, 8.7])
HEIGHTS = np.array([40, 600, 15, 90, 200, 8, 30])
COUNT, WIDTH = 80, 0.16
# Matching points one to one would be off by up to this.
HALF_STEP = 10 / (COUNT - 1) / 2


def curve(time):
    return 2 + np.exp(-0.5 * ((time[:, None] - PEAKS) / WIDTH) ** 2) @ HEIGHTS


def place(time, number):
    """The position at which signal `number` shows this true time."""
    return time + 0.45 * np.sin(np.pi * time / 10) * np.sin(0.5 * time + 1.7 * number)


def trace(number, count=COUNT, start=0.0, stop=10.0, shape=curve):
    """Even positions, and values with noise in proportion to them."""
    fine = np.linspace(0, 10, 2001)
    positions = np.linspace(place(start, number), place(stop, number), count)
    values = shape(np.interp(positions, place(fine, number), fine))
    return positions, values * np.random.default_rng(number).lognormal(0, 0.05, count)


def align(signals, **arguments):
    """With little work, and no choice of the kernel or the overlap unless it is asked for."""
    quick = {
        "profile": sagpr.ProfileSettings(kernel="ou"),
        "sampler": sagpr.SamplerSettings(draws=100, learning_draws=10, max_iterations=1),
        "loop": sagpr.LoopSettings(max_rounds=1),
        "overlap": "same",
    }
    return sagpr.align_signals(signals, **quick | arguments)


def miss(fit, source, target, times=PEAKS):
    """The farthest from its place that one of these times lands, carried between the signals with those numbers."""
    return np.abs(fit.carry(place(times, source), str(source), str(target)).median - place(times, target)).max()
