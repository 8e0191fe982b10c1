"""What is done with a fit: one of three traces, made once, the last with a long gap."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import peaky
import pytest
import torch
from faults import fill_disk
from peaky import HALF_STEP, PEAKS, miss, place, trace

import sagpr

GAP = slice(28, 41)


@pytest.fixture(scope="module")
def fit():
    x, y = trace(2)
    y[GAP] = np.nan
    with pytest.warns(UserWarning, match="left out: 13 of 80 in signal '2'"):
        return peaky.align([trace(0), trace(1), (x, y)])


def test_tall_peaks_keep_their_height_under_a_transform(fit):
    assert fit.choices.channels[""].transform == "asinh"
    emission, latent = fit.alignments["0"].signal.emission, torch.linspace(-1, 1, 1000, dtype=torch.float64)
    height = emission.shift + emission.scale * fit.profile.moments(latent)[0].max()
    # The samples miss the very top by up to 8%, and have 5% of noise.
    assert height.item() == pytest.approx(600, rel=0.2)


def test_a_position_is_carried_with_an_interval_that_holds_it(fit):
    carried, truth = fit.carry(place(PEAKS, 0), "0", "1"), place(PEAKS, 1)
    assert np.abs(carried.median - truth).max() < HALF_STEP
    assert ((carried.lower < truth) & (truth < carried.upper)).all()
    assert (carried.upper - carried.lower).max() < 2 * peaky.WIDTH  # They lie within their peaks.
    assert fit.carry(4.321, "1", "1").median == pytest.approx(4.321)
    with pytest.raises(ValueError, match="11 lies outside signal '0'"):
        fit.carry([1, 11], "0", "1")
    with pytest.raises(KeyError, match="no signal 'x'"):
        fit.carry(1, "0", "x")


def test_on_a_grid_the_signals_agree_and_nothing_is_made_up(fit):
    latent, rows = fit.on_grid(400)
    assert rows.shape == (3, 400)
    assert np.nanmedian(np.abs(np.log(rows[0] / rows[1]))) < 0.1
    assert np.nanargmax(rows[0]) == pytest.approx(np.nanargmax(rows[1]), abs=400 / peaky.COUNT)
    median = fit.alignments["2"].quantile(0.5).numpy()
    in_gap = (latent > median[GAP.start - 1]) & (latent < median[GAP.start])
    np.testing.assert_array_equal(np.isnan(rows[2]), in_gap | (latent < median[0]) | (latent > median[-1]))
    np.testing.assert_allclose(fit.on_grid(fit.alignments["1"].quantile(0.5))[1][1], trace(1)[1])


def test_a_new_signal_is_aligned_in_its_own_units_and_the_fit_stays(fit):
    (x, y), piece = trace(3), trace(4, 45, 2.0, 7.7)
    with warnings.catch_warnings(action="error", category=UserWarning):
        more = fit.align([(x, 1e3 * y + 7), piece])
    assert miss(more, 3, 0) < HALF_STEP
    assert miss(more, 4, 0, PEAKS[1:6]) < HALF_STEP
    assert more.carry(0.5, "0", "4").median == -np.inf
    assert list(fit.alignments) == ["0", "1", "2"]
    assert more.alignments["0"] is fit.alignments["0"]


def test_a_new_signal_that_does_not_belong_is_named(fit):
    x, y = trace(3)
    with pytest.warns(UserWarning, match="'reversed'"):
        assert "'reversed'" in fit.align({"reversed": (x, y[::-1])}, overlap="same").warnings[1]


def test_the_plot_shows_each_signal_before_and_after_and_names_stay_text(fit, tmp_path):
    before, after = fit.align({r"_$\x$": trace(3)}, overlap="same").plot(tmp_path / "fit.png").axes
    np.testing.assert_array_equal(before.lines[1].get_data(), trace(1))
    np.testing.assert_array_equal(after.lines[1].get_xdata(), fit.alignments["1"].quantile(0.5))
    assert np.isnan(after.lines[2].get_ydata()).sum() == 1
    assert len(after.figure.legends[0].texts) == 6
    assert (tmp_path / "fit.png").stat().st_size


def test_a_fit_that_finds_its_disk_full_is_kept_on_another(fit, places, monkeypatch):
    fill_disk(monkeypatch, places[0])
    with pytest.raises(OSError, match="No space left") as caught:
        fit.save(places[0] / "fit.npz")
    assert sagpr.load(str(caught.value).rpartition(" kept as ")[2]).changes == fit.changes
    assert not list(places[0].iterdir())


def test_a_saved_fit_does_all_that_the_fit_did(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fit.save(tmp_path / "fit.npz")
    sagpr.load(tmp_path / "fit.npz").save(tmp_path / "fit.npz", overwrite=True)
    loaded, latent = sagpr.load(tmp_path / "fit.npz"), torch.linspace(-1, 1, 50, dtype=torch.float64)
    assert (loaded.choices, loaded.warnings, loaded.changes) == (fit.choices, fit.warnings, fit.changes)
    np.testing.assert_array_equal(loaded.on_grid(levelled=True)[1], fit.on_grid(levelled=True)[1])
    np.testing.assert_allclose(loaded.profile.moments(latent), fit.profile.moments(latent))
    first, second = (each.align([trace(3)], overlap="same").alignments["3"].draws for each in (fit, loaded))
    np.testing.assert_allclose(first, second)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.npz"]


FORMAT_1 = Path(__file__).with_name("format_1.npz")


def test_format_1_opens():
    """The file holds traces 0 and 1 of 50 points, with the tallest peak as an anchor. It is never written again."""
    loaded = sagpr.load(FORMAT_1)
    np.testing.assert_allclose(loaded.alignments["1"].signal.emission.values, trace(1, 50)[1])
    more = loaded.align([trace(2, 50)], overlap="same", anchors={"tallest": {"2": place(PEAKS[1], 2)}})
    assert max(miss(more, 0, 1), miss(more, 2, 1)) < 10 / 49 / 2


class Runs:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_damaged_a_newer_or_a_pickled_file_is_refused_and_nothing_is_run(tmp_path):
    arrays, ran = dict(np.load(FORMAT_1)), tmp_path / "ran"
    newer = json.loads(str(arrays["header"])) | {"format_version": 2}
    np.savez(tmp_path / "newer.npz", **arrays | {"header": json.dumps(newer)})
    with pytest.raises(ValueError, match=r"newer\.npz has format 2, from a newer release"):
        sagpr.load(tmp_path / "newer.npz")
    np.savez(tmp_path / "object.npz", **arrays | {"signal0.draws": np.array([Runs(ran)])})
    np.savez(tmp_path / "other.npz", header=json.dumps({"format": "other", "format_version": 1}))
    (tmp_path / "pickle.npz").write_bytes(pickle.dumps(Runs(ran)))
    (tmp_path / "cut.npz").write_bytes(FORMAT_1.read_bytes()[:-500])
    (tmp_path / "empty.npz").touch()
    for name in ("object", "other", "pickle", "cut", "empty"):
        with pytest.raises(ValueError, match=f"{name}.npz is not a saved fit, or is damaged"):
            sagpr.load(tmp_path / f"{name}.npz")
    assert not ran.exists()
