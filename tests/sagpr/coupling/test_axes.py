import numpy as np
import torch

from sagpr.coupling.axes import basis_size, condition, radial_basis, reconcile
from sagpr.numerics.tensors import normal, seeded


def test_the_bumps_give_a_gaussian_correlation():
    phase = torch.linspace(0, 7, 40, dtype=torch.float64)
    design = radial_basis(phase, basis_size(7))
    np.testing.assert_allclose(design @ design.T, (-0.5 * (phase[:, None] - phase) ** 2).exp(), atol=1e-6)


def test_conditioning_is_the_textbook_posterior():
    generator = seeded(0)
    design, seen, root = normal(generator, 4, 9), normal(generator, 4), normal(generator, 4, 4)
    noise = root @ root.T
    mean, found = condition(design, seen, noise)
    covariance = (torch.eye(9) + design.T @ noise.inverse() @ design).inverse()
    np.testing.assert_allclose(found @ found.T, covariance, atol=1e-9)
    np.testing.assert_allclose(mean, covariance @ design.T @ noise.inverse() @ seen, atol=1e-9)


def test_a_gap_between_two_sharp_readings_is_the_error_of_the_one_that_has_any_despite_far_draws():
    draws = 0.05 * normal(seeded(1), 2, 400, 3)
    draws[1] -= 1.5
    draws[1, :20] += 30
    exact, shifted = torch.zeros(3, 1, dtype=torch.float64), torch.full((3, 1), 2.0, dtype=torch.float64)
    mean, root = reconcile(list(draws), [exact, shifted], 0.0)
    # Six readings of σ 0.05 give the gap to 0.04, which is 0.02 in the weight.
    np.testing.assert_allclose([mean[0], root[0, 0]], [0.75, 0.02], atol=0.006)


def test_an_error_is_not_fitted_to_one_of_two_modes_that_it_could_bridge():
    draws = 0.05 * normal(seeded(1), 2, 400, 1)
    draws[1, 20:] -= 4
    exact, shifted = torch.zeros(1, 1, dtype=torch.float64), torch.full((1, 1), 2.0, dtype=torch.float64)
    mean, root = reconcile(list(draws), [exact, shifted], 0.0)
    assert mean[0] < 0.5
    assert root[0, 0] > 0.8
