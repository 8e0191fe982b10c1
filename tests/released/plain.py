"""Runs of `sagpr.align_and_rebuild` as a user writes them. Checkpoints were recorded from these, so only add."""

import gpytorch
import numpy as np
import torch

import sagpr

BOUNDS = (0.0, 10.0)
SAMPLER = sagpr.SamplerSettings(draws=100, learning_draws=20, max_iterations=2)
LOOP = sagpr.LoopSettings(min_rounds=4, max_rounds=4)


class LaplaceEmission(sagpr.Emission):
    """A user's subclass, with a parameter and a plain attribute."""

    def __init__(self, positions, values, sharpness=1.4):
        super().__init__(positions, values)
        self.sharpness = sharpness
        self.offset = torch.nn.Parameter(torch.tensor(0.0))

    def log_prob(self, values, latent, profile):
        mean, variance = profile.moments(latent)
        scale = variance.sqrt() / self.sharpness
        return -(values - self.offset - mean).abs() / scale - (2 * scale).log()


def pattern(latent):
    return np.sin(1.7 * latent) + 0.3 * latent


def observations(number):
    """Positions and values, rounded so that they are the same to the last bit on any machine."""
    positions = np.linspace(0, 8, 25)
    latent = 1 + positions + 0.3 * np.sin(0.8 * positions + 2 * number)
    return positions.round(3), np.random.default_rng(number).normal(pattern(latent), 0.1).round(3)


def signals(own=LaplaceEmission):
    kinds = (sagpr.StudentEmission, sagpr.StudentEmission, own)
    return [
        sagpr.Signal(name, sagpr.GammaTransition(1.0), kind(*observations(number)))
        for number, (name, kind) in enumerate(zip("ABC", kinds, strict=True))
    ]


def profile(settings=None, **arguments):
    latent = np.arange(41) / 4
    settings = settings or sagpr.ProfileSettings(inducing_spacing=0.5, output_spacing=0.25)
    return sagpr.GaussianProcessProfile(
        sagpr.TableProfile(latent, pattern(latent).round(2), 0.4), settings, **arguments
    )


def own_kernel(shape=None, prior=(2.0, 1.0)):
    shape = shape or gpytorch.kernels.MaternKernel(1.5, lengthscale_prior=gpytorch.priors.GammaPrior(*prior))
    return gpytorch.kernels.ScaleKernel(shape)


# The starting profile of each recorded run. a9cb058 takes no kernel of the user's.
PROFILES = {"named_kernel": profile, "own_kernel": lambda: profile(kernel=own_kernel())}


def run(start, checkpoint, given=None, sampler=SAMPLER, **arguments):
    arguments = {"seed": 3, "checkpoint": sagpr.Checkpoint(checkpoint, {"batch": "first"})} | arguments
    return sagpr.align_and_rebuild(given or signals(), start, sampler, LOOP, **arguments)


def channels(number):
    """A signal with two channels, for `align_signals`."""
    positions = np.linspace(0, 10, 50)
    latent = warp(positions, number)
    values = np.c_[np.sin(1.7 * latent) + np.sin(0.6 * latent), np.cos(2.3 * latent) * (1 + 0.1 * latent)]
    return positions.round(3), np.random.default_rng(number).normal(values, 0.05).round(3)


def warp(positions, number):
    """The true latent values of that signal."""
    return positions + 0.5 * np.sin(np.pi * positions / 10) * np.sin(0.5 * positions + 1.7 * number)
