"""What the user knows and passes to `align_signals` is used."""

import gpytorch
import numpy as np
import peaky
import pytest
import torch
from peaky import HALF_STEP, PEAKS, miss, place, trace

import sagpr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_channels_share_a_warp_and_each_sees_what_the_other_cannot():
    def early(time):
        return peaky.curve(time.clip(max=4.2))

    def late(time):
        return 1000 - np.log(peaky.curve(time.clip(min=4.2))) * 200 + 500

    signals = [(trace(n)[0], {"early": trace(n, shape=early)[1], "late": trace(n, shape=late)[1]}) for n in range(2)]
    with torch.device("meta"):  # Nothing may be made on the default device.
        fit = peaky.align(signals)
    assert miss(fit, 0, 1, PEAKS[[0, 1, 3, 4]]) < HALF_STEP
    latent = torch.linspace(0, 0.9, 100, dtype=torch.float64)
    assert fit.profile["early"].moments(latent)[0].std() < fit.profile["late"].moments(latent)[0].std() / 20
    assert np.nanmax(fit.on_grid(channel="early")[1]) < 700
    with pytest.raises(ValueError, match=r"channel must be one of \['early', 'late'\]"):
        fit.on_grid()


@pytest.mark.parametrize("emission", [None, sagpr.StudentEmission])
def test_anchors_are_met_even_where_they_ask_for_an_extreme_rate(emission):
    # In a flat stretch, a layer that is thin in the first signal and twenty times as thick in the second.
    top, base = {"0": 9.5, "1": 9.25}, {"0": 9.53, "1": 9.85}
    signals = [(x, np.log(y)) for x, y in (trace(0), trace(1))]
    fit = peaky.align(signals, anchors={"top": top, "base": base}, emission=emission)
    carried = fit.carry([top["1"], base["1"]], "1", "0").median
    np.testing.assert_allclose(carried, [top["0"], base["0"]], atol=HALF_STEP)
    assert miss(fit, 0, 1, PEAKS[:-1]) < HALF_STEP
    assert not any("anchors" in warning for warning in fit.warnings)


def test_anchors_that_a_transition_resists_or_rules_out_are_named():
    def stiff(rate):
        return sagpr.GammaTransition(rate, bounds=(0.9, 1.1))

    signals = [(trace(0, 20)[0] + 100, trace(0, 20)[1]), trace(1, 20)]
    with pytest.warns(UserWarning, match="misses anchors by over 4σ: 'top' in '0'"):
        peaky.align(signals, anchors={"top": {"0": 103, "1": 3}, "base": {"0": 104, "1": 7}}, transition=stiff)
    anchors = {"top": {"0": (103, 0.001), "1": 3}, "base": {"0": (104, 0.001), "1": 7}}
    with pytest.raises(ValueError, match="signal '0' cannot meet its anchors: 'top' at 103 and 'base' at 104"):
        peaky.align(signals, anchors=anchors, transition=stiff)


@pytest.mark.parametrize("argument", ["errors", "weights"])
def test_doubtful_values_do_not_reach_the_profile(argument):
    (x, y), wrong = trace(1), np.abs(trace(1)[0] - place(4.2, 1)) < 0.35
    given = 300.0 * wrong if argument == "errors" else np.where(wrong, 1e-4, 1)
    fit = peaky.align([trace(0), (x, y + 300 * wrong)], **{argument: {"1": given}})
    emission, latent = fit.alignments["0"].signal.emission, fit.alignments["1"].quantile(0.5)[wrong]
    # Taken at their word, they raise the profile to the geometric mean of 2 and 302.
    assert (emission.shift + emission.scale * fit.profile.moments(latent)[0]).median() < 3
    assert miss(fit, 0, 1) < HALF_STEP


def test_a_kernel_and_a_mean_of_the_users_are_the_profiles(tmp_path):
    kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RQKernel())
    kernel.base_kernel.lengthscale = 0.1
    fit = peaky.align([trace(0), trace(1)], profile=None, kernel=kernel, mean=gpytorch.means.ZeroMean())
    assert isinstance(fit.profile.prior.kernel.base_kernel, gpytorch.kernels.RQKernel)
    assert isinstance(fit.profile.prior.mean, gpytorch.means.ZeroMean)
    assert miss(fit, 0, 1) < HALF_STEP
    fit.save(tmp_path / "fit")
    assert sagpr.load(tmp_path / "fit").choices.channels[""].kernel == "own"
    with pytest.raises(TypeError, match="kernel must be a gpytorch Kernel object"):
        peaky.align([trace(0), trace(1)], kernel="rq")


class Spike(sagpr.Profile):
    """A user's profile with a peak far narrower than the even grid on which a fit is saved."""

    CORNERS = (0.1001, 0.1002, 0.1003)

    def moments(self, latent):
        return (1 - (latent - self.CORNERS[1]).abs() / 1e-4).clamp(min=0), torch.ones_like(latent)


class TabulatedSpike(Spike):
    def tabulation_grid(self, points):
        return torch.tensor([self.bounds[0], *self.CORNERS, self.bounds[1]], dtype=torch.float64)


@pytest.mark.parametrize(("profile", "points"), [(Spike, 2001), (TabulatedSpike, 5)])
def test_a_profile_of_the_users_is_saved_on_the_grid_that_it_asks_for(tmp_path, profile, points):
    peaky.align([trace(0, 20), trace(1, 20)], profile=profile).save(tmp_path / "fit")
    loaded = sagpr.load(tmp_path / "fit").profile
    assert len(loaded.grid) == points
    peak, _ = loaded.moments(torch.tensor(Spike.CORNERS[1:2], dtype=torch.float64))
    assert (peak.item() == pytest.approx(1)) == (profile is TabulatedSpike)
