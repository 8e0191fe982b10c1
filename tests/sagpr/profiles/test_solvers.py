import numpy as np
import pytest
import scipy.stats
import tiny
import torch
from sklearn.gaussian_process import kernels

from sagpr.profiles.solvers.base import Prior
from sagpr.profiles.solvers.markov import MarkovSolver
from sagpr.profiles.solvers.variational import VariationalSolver

MEAN, VARIANCE, LENGTH = 0.4, 0.7, 1.3
TWINS = {
    "ou": kernels.Matern(LENGTH, nu=0.5),
    "matern32": kernels.Matern(LENGTH, nu=1.5),
    "matern52": kernels.Matern(LENGTH, nu=2.5),
    "se": kernels.RBF(LENGTH),
}
EVERY = pytest.mark.parametrize(("solver", "kernel"), [(MarkovSolver, "ou"), *((VariationalSolver, k) for k in TWINS)])


def make_prior(kernel):
    prior = Prior(kernel, (0.01, 100))
    prior.assign(*torch.tensor([MEAN, VARIANCE, LENGTH], dtype=torch.float64))
    return prior


def problem(draws, points):
    rng = np.random.default_rng(0)
    latent = np.sort(rng.uniform(0, 10, points)) + rng.normal(0, 0.05, (draws, points))
    values = np.sin(latent[0]) + rng.normal(0, 0.2, points)
    noise, kept = rng.uniform(0.02, 0.1, latent.shape), rng.uniform(size=latent.shape) > 0.1
    grid = np.tile(np.linspace(-1, 11, 37), (draws, 1))
    return [torch.tensor(array) for array in (latent, values, noise, kept, grid)]


@pytest.mark.parametrize(("points", "inducing"), [(60, 2), (60, 21), (900, 32), (200, 850)])
def test_the_solvers_agree(points, inducing):
    latent, values, noise, kept, grid = problem(2, points)
    inducing_points = torch.linspace(0.5, 9.5, inducing, dtype=torch.float64) + torch.tensor([[0.0], [0.13]])
    outcomes = []
    for solver in (MarkovSolver, VariationalSolver):
        prior = make_prior("ou")
        solved = solver(prior, inducing_points, latent)
        bound = solved.condition(values, noise, kept)
        gradient = torch.cat([g.flatten() for g in torch.autograd.grad(bound.sum(), list(prior.parameters()))])
        outcomes.append((bound, *solved.predict(grid), *solved.predict(latent), gradient / 100))
    for ours, theirs in zip(*outcomes, strict=True):
        torch.testing.assert_close(ours, theirs, atol=1e-6, rtol=0)


def exact_posterior(kernel, latent, values, noise, grid):
    twin = VARIANCE * TWINS[kernel]
    covariance = twin(latent[:, None]) + np.diag(noise)
    gain = np.linalg.solve(covariance, twin(latent[:, None], grid[:, None])).T
    evidence = scipy.stats.multivariate_normal(np.full(len(latent), MEAN), covariance).logpdf(values)
    return evidence, MEAN + gain @ (values - MEAN), twin(grid[:, None]) - gain @ twin(latent[:, None], grid[:, None])


@EVERY
@torch.no_grad()
def test_inducing_points_at_the_data_give_the_exact_gp(solver, kernel):
    latent, values, noise, kept, grid = problem(1, 25)
    solved = solver(make_prior(kernel), latent.sort().values, latent)
    bound = solved.condition(values, noise, kept)
    evidence, mean, covariance = exact_posterior(
        kernel, *(a.numpy() for a in (latent[kept], values[kept[0]], noise[kept], grid[0]))
    )
    # Smooth kernels need a jitter of 1e-9, which 25 noisy points magnify.
    tolerance = 1e-6 if kernel == "ou" else 2e-5
    np.testing.assert_allclose(bound, evidence, atol=tolerance)
    np.testing.assert_allclose(torch.cat(solved.predict(grid)), [mean, np.diag(covariance)], atol=tolerance)


@EVERY
@torch.no_grad()
def test_sample_paths_have_the_posterior_covariance(solver, kernel):
    draws = 3000
    latent, values, noise, _, grid = problem(1, 8)
    _, mean, covariance = exact_posterior(kernel, latent[0].numpy(), values.numpy(), noise[0].numpy(), grid[0].numpy())
    latent, noise, grid = (tensor.repeat(draws, 1) for tensor in (latent, noise, grid))
    solved = solver(make_prior(kernel), latent.sort().values, latent)
    solved.condition(values, noise, noise > 0)
    paths = solved.sample(grid, tiny.generator()).numpy()
    sigma = np.sqrt(np.diag(covariance))
    assert np.abs((paths.mean(0) - mean) / sigma).max() < 4.5 / draws**0.5
    assert np.abs((np.cov(paths.T) - covariance) / np.outer(sigma, sigma)).max() < 4.5 * (2 / draws) ** 0.5
