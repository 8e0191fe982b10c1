"""Every smoother against every feature of an emission: each cell agrees with enumeration, or is refused by name."""

import dataclasses
import functools

import numpy as np
import pytest
import scipy.stats
import tiny
import torch

import sagpr
from sagpr.emissions.autoregressive import AR1Terms, AutoregressiveEmission
from sagpr.inference.posterior import sample_posterior, smoother_for

POSITIONS, VALUES = np.array([0.0, 0.5, 0.65, 1.6]), np.array([1.1, 0.9, 0.2, 0.6])
ERRORS, WEIGHTS = np.array([0.9, 0.0, 1.2, 0.6]), np.array([2.0, 0.3, 0.0, 3.0])
COEFFICIENT, LIMITS, OFFSETS = 0.7, (1.0, 1.6), (-0.6, 0.3)
LEVELS, DEVIATIONS, FIRST_LEVEL = np.array([-0.5, 0.2]), np.array([-0.2, 0.3]), np.array([0.7, 0.3])
CELLS, SIGNIFICANCE = 600, 1e-4
WIDTH = np.ptp(tiny.BOUNDS) / CELLS
Z = tiny.BOUNDS[0] + WIDTH * (np.arange(CELLS) + 0.5)
# A channel that reads this in place of its own profile gets another posterior.
DECOY = sagpr.TableProfile(tiny.KNOTS, tiny.MEAN[::-1], tiny.SIGMA)


@dataclasses.dataclass(frozen=True)
class Features:
    errors: bool = False
    weights: bool = False
    own_profile: bool = False
    named_profile: bool = False
    limits: bool = False
    autoregression: bool = False
    unknown: bool = False


FEATURES = {field.name: Features(**{field.name: True}) for field in dataclasses.fields(Features)}
FEATURES["all but an unknown"] = Features(True, True, False, True, True, True)
FEATURES["all but autoregression"] = Features(True, True, True, False, True, False, True)
SMOOTHERS = [(name, prior) for name in ("particle", "lattice", "banded") for prior in ("gamma", "regimes")]
SMOOTHERS += [("rate_hmm", "hidden")]
TAKES = {"autoregression": ("particle", "banded"), "unknown": ("rate_hmm",)}


class Correlated(AutoregressiveEmission):
    def ar1_terms(self, rows, latent, width, profile, conditional):
        mean, variance = profile.moments(latent)
        variance = variance + self.known_errors[rows].square()
        return AR1Terms(self.values[rows] - mean, torch.full_like(mean, COEFFICIENT * conditional), variance)

    def log_jacobian(self, profile):
        return torch.zeros_like(self.values)


class Offset(sagpr.StudentEmission):
    def moments(self, latent, width, profile):
        mean, variance = super().moments(latent, width, profile)
        return mean + self.offset.value, variance


class HeldRate(sagpr.HiddenRateTransition):
    """Its rate as good as never jumps, so that its paths are straight lines, which can be listed."""

    def deviation_jumps(self):
        return self.levels.new_full((2, 2, 2), 1e-6)

    def first_level(self):
        return self.levels.new_tensor(FIRST_LEVEL)


def model(prior, features):
    kind = Correlated if features.autoregression else Offset if features.unknown else sagpr.StudentEmission
    errors = ERRORS * features.errors if features.errors or features.autoregression else None
    channel, profile = kind(POSITIONS, VALUES, 3, 3, learn_shift=False, learn_scale=False, errors=errors), tiny.PROFILE
    channel.prior = False
    if features.unknown:
        channel.offset = sagpr.Unknown(OFFSETS)
    if features.weights:
        channel.weights = torch.from_numpy(WEIGHTS)
    if features.own_profile:
        channel.read_against(tiny.PROFILE)
        profile = DECOY
    if features.named_profile:
        channel.profile_name, profile = "own", sagpr.Profiles({"other": DECOY, "own": tiny.PROFILE})
    if features.limits:
        anchor = sagpr.AnchorEmission(POSITIONS[1:2], np.mean(LIMITS), np.ptp(LIMITS) / 2, "uniform")
        channel = sagpr.ProductEmission(channel, anchor)
    transition = HeldRate(LEVELS, DEVIATIONS) if prior == "hidden" else tiny.transition(prior == "regimes")
    return sagpr.Signal("tiny", transition, channel), profile


def likelihood(features, site, before, z, offset=0.0):
    """The factor of one observation, given the latent values before it and at it."""
    mean, sigma = (np.interp(z, tiny.KNOTS, column) for column in (tiny.MEAN, tiny.SIGMA))
    if features.autoregression and site:
        mean = mean + COEFFICIENT * (VALUES[site - 1] - np.interp(before, tiny.KNOTS, tiny.MEAN))
    density = scipy.stats.t.pdf(VALUES[site], 6, mean + offset, np.hypot(sigma, ERRORS[site] * features.errors))
    allowed = ((z > LIMITS[0]) & (z < LIMITS[1])) / np.ptp(LIMITS) if features.limits and site == 1 else 1
    return density ** (WEIGHTS[site] if features.weights else 1) * allowed


def over_lines(features):
    """[N, CELLS]: each position's joint mass with the observations, summed over every straight path and offset."""
    masses, offsets = np.zeros((len(POSITIONS), CELLS)), OFFSETS if features.unknown else (0.0,)
    for (level, deviation), offset in ((state, each) for state in np.ndindex(2, 2) for each in offsets):
        path = Z + np.exp(LEVELS[level] + DEVIATIONS[deviation]) * POSITIONS[:, None]
        mass = np.prod([likelihood(features, n, path[n - 1], path[n], offset) for n in range(len(path))], 0)
        mass *= (path[-1] < tiny.BOUNDS[1]) * FIRST_LEVEL[level] / 2 / len(offsets) / CELLS
        masses += [np.histogram(row, CELLS, tiny.BOUNDS, weights=mass)[0] for row in path]
    return masses


def over_cells(regimes, features):
    """The same for a Markov prior, summed over every sequence of cells and regimes."""
    operands = [*tiny.prior_factors(POSITIONS, regimes, Z), likelihood(features, 0, None, Z) / CELLS, [0]]
    for site in range(1, len(POSITIONS)):
        operands += [likelihood(features, site, Z[:, None], Z) * np.ones((CELLS, 1)), [site - 1, site]]
    return np.array([np.einsum(*operands, [site], optimize=("greedy", 10**8)) for site in range(len(POSITIONS))])


@functools.cache
def exact(prior, features):
    """Each position's distribution function, and the log marginal likelihood."""
    sums = (over_lines(features) if prior == "hidden" else over_cells(prior == "regimes", features)).cumsum(1)
    return [functools.partial(np.interp, xp=Z + WIDTH / 2, fp=row / row[-1]) for row in sums], np.log(sums[0, -1])


def p_value(paths, laws):
    """Kolmogorov-Smirnov against each marginal, Bonferroni-corrected."""
    return len(laws) * min(scipy.stats.kstest(*pair).pvalue for pair in zip(paths.T.numpy(), laws, strict=True))


def run(smoother, prior, features, seed):
    signal, profile = model(prior, features)
    signal.transition.smoothers = (smoother,)
    # Enough sweeps that Metropolis-Hastings under another likelihood would pull the paths away. With a hidden rate its
    # steps are a cell long, so the cells stay wide unless they must resolve the sharp edges that limits give.
    sweeps, spacing = 100 if prior == "hidden" else 20, 0.01 if prior != "hidden" or features.limits else None
    settings = sagpr.SamplerSettings(sweeps=sweeps, spacing=spacing, particles=300)
    return sample_posterior(signal, profile, settings, 300, tiny.generator(seed))


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize(("smoother", "prior"), SMOOTHERS)
def test_a_feature_agrees_with_enumeration_or_is_refused_by_name(smoother, prior, feature):
    features = FEATURES[feature]
    for name, words in (("unknown", "an Unknown"), ("autoregression", r"an AR\(1\) residual")):
        if getattr(features, name) and smoother not in TAKES[name]:
            with pytest.raises(ValueError, match=f"'tiny'.* {words}"):
                run(smoother, prior, features, 0)
            return
    # The draws of one run share its particles, so several runs are pooled.
    runs = [run(smoother, prior, features, seed) for seed in range(5)]
    paths, estimates = torch.cat([each.paths for each in runs]), [each.log_evidence for each in runs]
    laws, log_evidence = exact(prior, features)
    assert p_value(paths, laws) > SIGNIFICANCE
    # The cells of a lattice blur the model by about a hundredth.
    assert np.mean(estimates) == pytest.approx(log_evidence, abs=0.02 + 4 * scipy.stats.sem(estimates))
    if not (features.own_profile or features.named_profile):
        assert p_value(paths, exact(prior, Features())[0]) < SIGNIFICANCE, "the check cannot see the feature"


@pytest.mark.parametrize("prior", ["gamma", "regimes", "hidden"])
def test_reading_the_wrong_profile_would_be_seen(prior):
    signal, _ = model(prior, Features())
    paths = sample_posterior(signal, DECOY, sagpr.SamplerSettings(), 1500, tiny.generator()).paths
    assert p_value(paths, exact(prior, Features())[0]) < SIGNIFICANCE


@pytest.mark.parametrize("prior", ["gamma", "regimes"])
@pytest.mark.parametrize(("setting", "chosen"), [("auto", "Banded"), ("lattice", "Banded"), ("particle", "Particle")])
def test_every_setting_chooses_a_smoother_that_carries_the_residual(prior, setting, chosen):
    signal, _ = model(prior, FEATURES["autoregression"])
    assert smoother_for(signal, sagpr.SamplerSettings(smoother=setting)).__name__ == f"{chosen}Smoother"


@pytest.mark.parametrize("prior", ["gamma", "regimes"])
@pytest.mark.parametrize("sweeps", [0, None])
def test_the_banded_smoother_needs_no_help_from_sweeps_or_a_given_spacing(prior, sweeps):
    features, settings = FEATURES["autoregression"], sagpr.SamplerSettings(sweeps=sweeps)
    paths = sample_posterior(*model(prior, features), settings, 3000, tiny.generator()).paths
    assert p_value(paths, exact(prior, features)[0]) > SIGNIFICANCE
    other = "gamma" if prior == "regimes" else "regimes"
    assert p_value(paths, exact(other, features)[0]) < SIGNIFICANCE, "the check cannot see the regimes"
