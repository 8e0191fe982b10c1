import dataclasses
import json
import shutil
import time
import zipfile

import h5py
import made_up
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bigmacs
from bigmacs import Core, CoreSettings, Curve, Depths, Hiatuses, InputError, Radiocarbon, Settings, Slumps
from bigmacs.results.scatter import MixedScatter, StudentScatter
from bigmacs.settings import update

HEADER = "depth(m) lower_95(kyr) lower_68(kyr) median(kyr) mean(kyr) upper_68(kyr) upper_95(kyr)"
NAME = "GeoB7920-2"


@pytest.fixture(scope="module")
def result():
    full = made_up.age_model("=Côte/<b>", depths=11, seed=1, d18o=False)
    core = dataclasses.replace(
        full.core,
        radiocarbon=Radiocarbon([0.2, 1, 1], [3, 9, 99], 0.05, curve=["custom", "IntCal20", "IntCal20"]),
        hiatuses=Hiatuses([0.4], [2], [1]),
        slumps=Slumps([1.2], [1.4]),
        boundaries=bigmacs.Boundaries([0.7]),
        extra_depths=Depths([1.8]),
        initial_ages=full.core.ages,
        custom_curve=Curve("own", [0, 50], [0, 48], 0.1),
        settings=CoreSettings(shift=0.3, learn_shift=False),
    )
    diagnostics = dataclasses.replace(full.diagnostics, log_evidence=-np.inf, converged=np.False_, correlation=0.9)
    sigma, wide_sigma, reworked = np.random.default_rng(0).random((3, len(full.draws)))
    scatter = MixedScatter(sigma, wide_sigma, np.float64(0.19), 0.011, 3, 10, reworked, 4)
    models = (
        dataclasses.replace(made_up.age_model(NAME), scatter=StudentScatter(3, 4.5)),
        dataclasses.replace(full, core=core, diagnostics=diagnostics, scatter=scatter, priors="<lac>é.json"),
    )
    return made_up.result(
        *models,
        built=True,
        inputs=(Core("empty"), core, models[0].core),
        failures={"empty": "empty: no rows."},
        settings=update(Settings(), {"seed": 7, "model.regime_matrix": [[1, 2, 3]] * 4, "core.min_age": -0.05}),
    )


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("saved") / "out", report=False, scores={"rms": np.float64(0.04)})


def assert_same(ours, theirs):
    if dataclasses.is_dataclass(ours):
        assert type(ours) is type(theirs)
        for field in dataclasses.fields(ours):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, dict):
        assert_same(tuple(ours.items()), tuple(theirs.items()))
    elif isinstance(ours, tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs)


def test_a_result_loads_back_exactly(result, saved):
    assert_same(bigmacs.load(saved), dataclasses.replace(result, timings={}))


def test_a_result_without_any_stack_loads_back(tmp_path):
    result = made_up.result(made_up.age_model(d18o=False), target=None, timings={})
    assert_same(bigmacs.load(result.save(tmp_path, report=False) / "results.nc"), result)
    assert not list(tmp_path.glob("stack*"))


def test_the_tables_are_those_of_the_matlab_program(result, saved):
    model, stack = result[NAME], result.stack
    for name, header, expected in (
        (f"ages/{NAME}.txt", HEADER, model.ages().reset_index()),
        ("stack.txt", "age(kyr) mean(permil) sigma(permil)", np.c_[stack.age, stack.mean, stack.sigma]),
        ("stack_samples_mean.txt", None, result.stack_paths.T),
        ("stack_samples_noisy.txt", None, result.stack_noisy_paths.T),
    ):
        lines = (saved / name).read_text().splitlines()
        assert header is None or lines.pop(0) == header
        np.testing.assert_allclose(np.loadtxt(lines, delimiter=" "), expected, rtol=0, atol=6e-7)
    np.testing.assert_allclose(np.loadtxt(saved / "transition_parameter.txt", delimiter="\t"), 1 / 3, atol=1e-6)
    ensemble = pd.read_csv(saved / "ensembles" / f"{NAME}.csv")
    np.testing.assert_allclose(ensemble, np.c_[model.depth, model.draws.T], rtol=0, atol=6e-7)


def test_each_date_is_calibrated_on_its_own_curve_and_none_is_clipped(saved):
    stem = json.loads((saved / "metrics.json").read_text())["cores"]["=Côte/<b>"]["file"]
    table = np.loadtxt(saved / "C14_ages" / f"{stem}.txt", skiprows=1)
    date = bigmacs.calibrate(9, 0.05, "IntCal20", student_t=(3, 4))
    assert table[0, 3] == pytest.approx(3 * 50 / 48, abs=1e-3)
    assert table[1, [0, 1, 3, 4]] == pytest.approx([1, date.quantile(0.025), date.median, date.mean], abs=1e-6)
    assert np.isnan(table[2, 1:]).all()


def test_metrics_hold_the_runs_figures(saved):
    metrics = json.loads((saved / "metrics.json").read_text(), parse_constant=pytest.fail)
    assert (metrics["seed"], metrics["scores"], metrics["timings"]) == (7, {"rms": 0.04}, {"align": 1.5})
    assert metrics["failures"] == {"empty": "empty: no rows."}
    assert metrics["warnings"] == [{"core": NAME, "message": "A date is an outlier."}]
    assert [core["shift"] for core in metrics["cores"].values()] == [0.2, None]
    assert metrics["cores"][NAME]["outliers"]["radiocarbon"] == 1
    assert (metrics["cores"][NAME]["alignments"], metrics["cores"][NAME]["deciding_depth"]) == ([1], None)


def test_xarray_opens_the_result(result, saved):
    with xr.open_datatree(saved / "results.nc") as tree:
        age, constant = tree["posterior/age"], tree["constant_data"]
        assert age.dims == ("chain", "draw", "point")
        assert set(age.coords) == {"chain", "draw"}
        points = (constant["core"] == "=Côte/<b>").values
        np.testing.assert_array_equal(age[0, :, points], result["=Côte/<b>"].draws)
        np.testing.assert_array_equal(constant["depth"][points], result["=Côte/<b>"].depth)
        assert tree.attrs["seed"] == 7
        np.testing.assert_array_equal(tree["scatter/sigma"].sel(core="=Côte/<b>"), result["=Côte/<b>"].scatter.sigma)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pylipd_opens_every_core(result, saved):
    from pylipd.lipd import LiPD

    for path, model in zip(sorted((saved / "lipd").iterdir()), reversed(result.age_models.values()), strict=True):
        library = LiPD()
        library.load(str(path))
        (table,) = library.get_ensemble_tables(ensembleVarName="ageEnsemble").to_dict("records")
        np.testing.assert_allclose(table["ensembleVariableValues"], model.draws.T, rtol=0, atol=6e-7)
        np.testing.assert_allclose(table["ensembleDepthValues"], model.depth)
        assert (table["ensembleVariableUnits"], table["ensembleDepthUnits"]) == ("yr ka", "m")
    series = library.get_timeseries(library.get_all_dataset_names())[NAME]
    (d18o,) = (each for each in series if each["paleoData_variableName"] == "d18O")
    np.testing.assert_allclose(d18o["paleoData_values"], model.core.d18o.value, atol=1e-6)


def test_our_own_reader_takes_the_measurements_back_from_lipd(tmp_path):
    model = made_up.age_model(NAME)
    dates = Radiocarbon([0.1, 1, 1.9], [3, 11, 18], 0.05, 0.12, 0.03, "Marine13")
    model = dataclasses.replace(model, core=dataclasses.replace(model.core, radiocarbon=dates))
    (core,) = bigmacs.read(made_up.result(model).save(tmp_path, report=False) / "lipd" / f"{NAME}.lpd").cores
    assert set(core.radiocarbon.curve) == {"Marine13"}
    for table in ("d18o", "radiocarbon", "ages"):
        for name, column in getattr(model.core, table).columns().items():
            if column.dtype.kind == "f":
                assert getattr(getattr(core, table), name) == pytest.approx(column, abs=1e-6)


def test_equal_results_give_equal_bytes_at_any_time(tmp_path, monkeypatch):
    result = made_up.result(built=True)
    first = result.save(tmp_path / "first")
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    time.sleep(1)  # HDF5 would keep its times to the second.
    second = dataclasses.replace(result, timings={"align": 9.0}).save(tmp_path / "second")
    files = [path.relative_to(first) for path in first.rglob("*.*")]
    assert {".png", ".pdf", ".html", ".lpd", ".nc"} <= {path.suffix for path in files}
    assert [str(path) for path in files if (first / path).read_bytes() != (second / path).read_bytes()] == [
        "metrics.json"
    ]
    with zipfile.ZipFile(first / "lipd" / f"{NAME}.lpd") as archive:
        assert {entry.date_time[0] for entry in archive.infolist()} == {1980}


def test_a_newer_format_is_refused(saved, tmp_path):
    with h5py.File(shutil.copy(saved / "results.nc", tmp_path), "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(InputError, match="Upgrade"):
        bigmacs.load(tmp_path)


def test_what_is_not_a_result_is_refused(saved, tmp_path):
    (tmp_path / "cut.nc").write_bytes((saved / "results.nc").read_bytes()[:5000])
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for path in (tmp_path, tmp_path / "cut.nc", tmp_path / "other.nc", saved / "stack.txt"):
        with pytest.raises(InputError, match="result"):
            bigmacs.load(path)
