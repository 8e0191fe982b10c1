import numpy as np
import pytest
import scipy.stats
import torch

from bigmacs.model.published.priors import PUBLISHED_MODELS
from sagpr import Steps


def lognormals(v):
    first, second = (
        scipy.stats.lognorm(s, scale=np.exp(m)).cdf(v)
        for m, s in ((-0.12177247, 0.27639880), (-0.30961012, 0.64969975))
    )
    return 0.28000769 * first + 0.71999231 * second


@pytest.mark.parametrize(
    ("name", "cdf", "cuts"),
    [
        ("paper", scipy.stats.gamma(4.8946, scale=1 / 4.0287).cdf, [1 / 8, 0.9220, 1.0850, 8]),
        ("matlab", lognormals, [1 / 8, 1 / 1.0850, 1 / 0.9220, 8]),
    ],
)
def test_the_published_priors_are_as_published(name, cdf, cuts):
    """Two steps of 0.1 m at 20 kyr/m: the deeper starts the chain, and the shallower follows from it."""
    transition, steps = (
        PUBLISHED_MODELS[name].transition(np.array([20.0]), "fixed"),
        Steps.between(torch.tensor([0, 0.1, 0.2], dtype=torch.float64)),
    )
    paths = torch.tensor([[5, 5 + 2 * 0.6, 5 + 2 * (0.6 + 1.5)]], dtype=torch.float64)
    density = [
        (cdf(v + 1e-6) - cdf(v - 1e-6)) / 2e-6 / np.diff(cdf(np.array(cuts)))[k] / 2 for v, k in ((0.6, 0), (1.5, 2))
    ]
    expected = np.log(0.3768 * 0.2670 / 1.0001 * density[0] * density[1])
    assert transition.log_terms(paths, steps, transition.log_switch(steps)).sum().item() == pytest.approx(
        expected, abs=1e-6
    )
