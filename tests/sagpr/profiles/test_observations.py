"""Errors and weights reach the GP, and channels keep profiles of their own."""

import gpytorch
import numpy as np
import pytest
import tiny
import torch

import sagpr

LATENT = np.linspace(0, 6, 60)
QUICK = sagpr.SamplerSettings(draws=20, learning_draws=10, max_iterations=1), sagpr.LoopSettings(max_rounds=2)


def rebuilt(kernel, errors=0.0, weights=1.0):
    """The mean of a profile of two sets of values at the same places: 1 above a sine, and 1 below it."""
    latent, values = np.tile(LATENT, 2), np.r_[np.sin(LATENT) + 1, np.sin(LATENT) - 1]
    emission = sagpr.StudentEmission(latent, values, errors=np.r_[0 * LATENT, errors + 0 * LATENT])
    emission.weights[len(LATENT) :] = weights
    settings = sagpr.ProfileSettings(kernel=kernel, noise="constant", outlier_prior=0.0, inducing_spacing=0.3)
    profile = sagpr.GaussianProcessProfile(sagpr.TableProfile(tiny.BOUNDS, 0.0, 1.0), settings)
    for _ in range(2):
        profile.rebuild_from(emission.for_profile(torch.tensor(latent)[None]), tiny.generator(), sagpr.Workers())
    offset = profile.moments(torch.tensor(LATENT))[0].numpy() - np.sin(LATENT)
    return offset.mean(), float(profile.noise.mean())


@pytest.mark.parametrize("kernel", ["ou", "se"])
def test_the_profile_is_the_mean_by_weight_and_by_precision(kernel):
    assert rebuilt(kernel)[0] == pytest.approx(0, abs=0.02)
    assert rebuilt(kernel, weights=3.0)[0] == pytest.approx((1 - 3) / (1 + 3), abs=0.02)
    offset, noise = rebuilt(kernel, errors=3.0)
    assert offset == pytest.approx(3**2 / (2 * noise + 3**2), abs=0.02)


def test_a_kernel_and_a_mean_are_copied_and_tuned():
    kernel, mean = gpytorch.kernels.ScaleKernel(gpytorch.kernels.PeriodicKernel()), gpytorch.means.LinearMean(1)
    kernel.base_kernel.period_length, mean.weights.data[:], mean.bias.data[:] = 2.05, 0.0, 0.0
    profile = sagpr.GaussianProcessProfile(sagpr.TableProfile((0, 9), 0, 1), None, False, kernel=kernel, mean=mean)
    latent, beyond = torch.tensor(LATENT), torch.linspace(7, 9, 20, dtype=torch.float64)
    for _ in range(3):
        profile.m_step(latent[None], (np.pi * latent).sin() + latent / 2, tiny.generator(), sagpr.Workers())
    # No kernel that has a name here could go on beyond the data.
    np.testing.assert_allclose(profile.moments(beyond)[0], (np.pi * beyond).sin() + beyond / 2, atol=0.1)
    assert kernel.base_kernel.period_length.item() == pytest.approx(2.05)


def two_channels(named):
    signals = []
    for number in range(2):
        channels = [sagpr.StudentEmission(LATENT, sign * np.sin(LATENT)).requires_grad_(False) for sign in (1, -1)]
        for channel, name in zip(channels, ("up", "down"), strict=True):
            channel.profile_name = name if named else ""
        pinned = sagpr.AnchorEmission(LATENT[::10], LATENT[::10], 0.01)
        signals.append(sagpr.Signal(str(number), sagpr.GammaTransition(1.0), sagpr.ProductEmission(*channels, pinned)))
    return signals


def flat():
    return sagpr.GaussianProcessProfile(sagpr.TableProfile((-1, 7), 0.0, 1.0))


def test_each_channel_rebuilds_its_own_profile():
    fit = sagpr.align_and_rebuild(two_channels(True), sagpr.Profiles({"up": flat(), "down": flat()}), *QUICK)
    for name, sign in {"up": 1, "down": -1}.items():
        assert np.abs(fit.profile[name].moments(torch.tensor(LATENT))[0].numpy() - sign * np.sin(LATENT)).mean() < 0.1


def test_channels_that_share_a_profile_draw_a_warning():
    with pytest.warns(UserWarning, match="Several channels of '0' rebuild one profile"):
        sagpr.align_and_rebuild(two_channels(False), flat(), QUICK[0], sagpr.LoopSettings(max_rounds=1))
