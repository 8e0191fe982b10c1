import numpy as np

from bigmacs import Core, Curve, ModelSettings, Radiocarbon
from bigmacs.model.continuous.dates import LOG_NOISE
from bigmacs.model.continuous.fitting import START, fit_priors, without_each_fold
from bigmacs.model.continuous.signal import ContinuousSignal

LEVEL, NOISE = 2.6, 0.25


def signal(number, rng, noise=NOISE):
    """Replicated dates on a straight line, which scatter by far more than they state."""
    rate = np.exp(rng.normal(LEVEL, 0.2))
    depth = np.repeat([0, 3, 6], 3) / rate
    mean, sigma = Curve.named("Marine20").at(age := 2 + rate * depth)
    own = noise * np.exp(LOG_NOISE[number % 3]) * (1 + age / START.doubling_age)
    measured = rng.normal(mean, np.sqrt(sigma**2 + 0.03**2 + own**2))
    core = Core(f"core {number}", radiocarbon=Radiocarbon(depth, measured, 0.03, 0, 0))
    return ContinuousSignal(core, ModelSettings(), None)


def test_the_fit_recovers_the_mean_level_and_the_noise_of_the_dates():
    rng = np.random.default_rng(0)
    fitted = fit_priors([signal(number, rng) for number in range(6)], seed=0)
    for name, truth in (("level_mean", LEVEL), ("noise", NOISE)):
        start, found, error = (getattr(each, name) for each in (START, fitted.priors, fitted.errors))
        assert abs(found - truth) < 3 * error
        assert abs(found - truth) < abs(start - truth) / 2


def test_a_folds_constants_follow_the_other_folds_and_owe_nothing_to_its_own_cores():
    def fits(noise):
        rng = np.random.default_rng(0)
        signals = [signal(number, rng, each) for number, each in enumerate(3 * [0.15] + 3 * [noise])]
        return without_each_fold(signals, [0, 0, 0, 1, 1, 1], seed=0)

    quiet, noisy = fits(0.01), fits(0.6)
    assert quiet[1] == noisy[1]
    assert quiet[0].noise < quiet[1].noise < noisy[0].noise
