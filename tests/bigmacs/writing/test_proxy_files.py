"""Proxies, their targets and the two kinds of age, in each file of a result."""

import dataclasses
import json

import made_up
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up_proxies import STRETCH, carrying, stacked, target, time_scale, with_proxy
from released.stored import contents

import bigmacs
from bigmacs import InputError, Proxy, Target
from bigmacs.writing.folder import check_output
from bigmacs.writing.names import file_stems, pair_stems
from bigmacs.writing.netcdf import write_netcdf

ODD = "=Mg/Ca, <b>\n../x"


def ice():
    """With a repeated age and a missing error, each of which adds to its remark."""
    age = np.r_[0, np.linspace(0, 40, 81)]
    return Target("Ice", age, np.sin(age), np.where(age < 30, 0.02 * age, np.nan), label="δD (‰)", citation="Frost.")


@pytest.fixture(scope="module")
def result():
    two = with_proxy(with_proxy(made_up.age_model("K7"), to=ice()), ODD, target("Cave", 12, None), 1e-9, margin=None)
    two = carrying(two, Proxy("age", np.linspace(1, 3, 11), np.arange(11)))
    two = carrying(two, Proxy("few", [0.5, 0.6], [1, 2]))
    plain = made_up.age_model("δ18O alone", seed=1)
    return made_up.result(
        two,
        dataclasses.replace(plain, time_scale=time_scale(plain, "made up", False, held_by_dates=True)),
        with_proxy(made_up.age_model("K8", depths=11, d18o=False), to=ice(), sign_margin=np.float64(7.5)),
        made_up.age_model("dated", d18o=False),
        timings={},
    )


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("proxies") / "out", report=False)


@pytest.fixture(scope="module")
def cores(saved):
    return json.loads((saved / "metrics.json").read_text(), parse_constant=pytest.fail)["cores"]


def test_it_loads_back_exactly_with_each_target_once(result, saved):
    loaded = bigmacs.load(saved)
    assert contents(loaded) == contents(result)
    sst = [core.proxies[0] for core in (loaded["K7"].core, loaded["K8"].core, loaded.inputs[0])]
    assert {(type(each), type(each.target), id(each.target)) for each in sst} == {(Proxy, Target, id(sst[0].target))}
    np.testing.assert_array_equal(loaded["K8"].absolute().draws, result["K8"].absolute().draws)


def test_xarray_finds_the_scale_and_no_false_unit(saved):
    with xr.open_datatree(saved / "results.nc") as tree:
        assert "several time scales" in tree["posterior/age"].attrs["ages_are"]
        assert tree["parameters/ages_are"].sel(core="K8") == "on the time scale of Ice"
        assert (tree["used/d18o/value"].attrs, tree["used/proxies/value"].attrs) == ({"units": "permil"}, {})
        assert len(tree["proxy_targets"].children) == 2


def test_a_model_that_was_made_absolute_is_stored_as_such(result, tmp_path):
    write_netcdf(made_up.result(result["K8"].absolute()), tmp_path / "results.nc")
    assert bigmacs.load(tmp_path)["K8"].ages_are == "absolute, with the age error of Ice"


def test_absolute_ages_have_their_own_folders_and_headers(result, saved):
    draws = result["K7"].draws
    for ending, prefix, expected in (("", "", draws), ("_absolute", "absolute_", draws * (1 + STRETCH[:, None]))):
        ages = pd.read_csv(saved / f"ages{ending}" / "K7.txt", sep=" ")
        ensemble = pd.read_csv(saved / f"ensembles{ending}" / "K7.csv", index_col=0)
        np.testing.assert_allclose(ages[f"{prefix}median(kyr)"], np.median(expected, axis=0), atol=1e-6)
        np.testing.assert_allclose(ensemble[f"{prefix}age_50(kyr)"], expected[-1], atol=1e-6)
    assert sorted(path.stem for path in (saved / "ages_absolute").iterdir()) == ["K7", "K8"]


def test_the_note_and_the_metrics_say_which_ages_are_which(saved, cores):
    _, _, seven, plain, _, dated = (saved / "time_scales.txt").read_text("utf-8").split("\n\n")
    assert "results.nc: on the time scale of Ice\n" in seven
    assert "absolute, with the age error of Ice" in seven
    assert cores["δ18O alone"]["file"] in plain
    assert "made up states no age error" in plain
    assert "calendar ages" in dated
    assert [core["time_scale"] for core in cores.values()] == ["Ice", "made up", "Ice", None]
    assert (cores["dated"]["ages_are"], cores["dated"]["absolute"]) == ("calendar ages", None)
    assert cores["K7"]["absolute"]["mean_width_95"] > 1.5 * cores["K7"]["mean_width_95"]
    expected = {"target": "Ice", "observations": 30, "outliers": 1, "sign": -1, "sign_margin": 7.5, "file": "K8_SST"}
    assert expected.items() <= cores["K8"]["proxies"]["SST"].items()


def test_each_proxy_has_a_table_even_beyond_the_dated_range(result, saved, cores):
    model, fit = result["K7"], result["K7"].proxy_fits[ODD]
    table = pd.read_csv(saved / "proxies" / f"{cores['K7']['proxies'][ODD]['file']}.csv")
    np.testing.assert_allclose(table["value"], model.core.proxies[1].value, rtol=1e-9)
    np.testing.assert_allclose(table["fitted"], fit.fitted, rtol=1e-9)
    for column, expected in (
        ("median(kyr)", model.ages(table["depth(m)"])["median"]),
        ("absolute_upper_95(kyr)", model.absolute().ages(table["depth(m)"])["upper_95"]),
        ("age_before(kyr)", fit.before),
        ("age_on_target(kyr)", fit.after),
        ("outlier_probability", fit.outlier),
    ):
        np.testing.assert_allclose(table[column], expected, atol=1e-6)
    carried = pd.read_csv(saved / "proxies" / "K7_age.csv")
    assert carried["median(kyr)"].notna().tolist() == [True] * 6 + [False] * 5


def test_each_record_that_can_be_a_target_is_written_as_one(result, saved, cores):
    table, expected = pd.read_csv(saved / "targets" / "K7_SST.csv"), result["K7"].as_target("SST")
    assert list(table) == ["age(kyr)", "SST", "age_error(kyr)"]
    np.testing.assert_allclose(table, np.c_[expected.age, expected.value, expected.age_error], atol=1e-6)
    odd = pd.read_csv(saved / "targets" / f"{cores['K7']['proxies'][ODD]['file']}.csv")
    assert list(odd)[1] == "'=Mg/Ca, <b> ../x"
    assert [(saved / "targets" / f"K7_{name}.csv").exists() for name in ("d18o", "few")] == [True, False]


def test_records_whose_names_join_alike_get_files_of_their_own():
    pairs = [("a_b", "c"), ("a", "b_c"), ("a", "SST"), ("a", "sst"), ("a", "../b"), ("a", "MS")]
    stems = pair_stems(pairs)
    assert len({stem.lower() for stem in stems.values()}) == len(pairs)
    assert not any("/" in stem for stem in stems.values())
    assert stems["a", "MS"] == file_stems(["a_MS"])["a_MS"] == "a_MS"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_lipd_carries_the_proxies_and_names_its_ages(result, saved):
    from pylipd.lipd import LiPD

    library = LiPD()
    library.load(str(saved / "lipd" / "K7.lpd"))
    whole = library.get_lipd("K7")
    columns = [column for table in whole["paleoData"][0]["measurementTable"] for column in table["columns"]]
    (odd,) = (column for column in columns if column.get("notes") == "aligned to Cave, with the sign +1")
    np.testing.assert_allclose(odd["values"], result["K7"].core.proxies[1].value, rtol=1e-9)
    (model,) = whole["chronData"][0]["model"]
    notes = {column["variableName"]: column.get("notes") for column in model["summaryTable"][0]["columns"]}
    assert notes["ageLower95"] == "on the time scale of Ice"
    assert notes["absoluteAgeLower95"] == "absolute, with the age error of Ice"
    assert len(model["ensembleTable"]) == 1


def test_a_stack_of_a_proxy_keeps_its_units_and_its_age_error(tmp_path):
    result = dataclasses.replace(stacked("MS (SI), raw", size=1e-8), timings={})
    out, stack = result.save(tmp_path, report=False), result.stack
    assert contents(bigmacs.load(out)) == contents(result)
    table = pd.read_csv(out / "stack.txt", sep=" ")
    assert list(table) == ["age(kyr)", "mean(MS_SI_raw)", "sigma(MS_SI_raw)"]
    np.testing.assert_allclose(table, np.c_[stack.age, stack.mean, stack.sigma], rtol=1e-7)
    np.testing.assert_allclose(np.loadtxt(out / "stack_samples_mean.txt"), result.stack_paths.T, rtol=1e-7)
    np.testing.assert_allclose(np.loadtxt(out / "stack_age_error.txt", skiprows=1)[:, 1], stack.age_error)
    np.testing.assert_allclose(
        pd.read_csv(out / "targets" / "stack.csv"), np.c_[stack.age, stack.mean, stack.age_error]
    )
    with xr.open_datatree(out / "results.nc") as tree:
        assert [tree[name].attrs.get("units") for name in ("stack/paths", "target/mean")] == [None, "permil"]
        assert tree["posterior/age"].attrs["ages_are"] == result["A"].ages_are


def test_the_users_own_targets_are_no_obstacle_but_their_absolute_ages_are(tmp_path):
    (tmp_path / "targets").mkdir()
    check_output(tmp_path)
    (tmp_path / "ages_absolute").mkdir()
    with pytest.raises(InputError, match="ages_absolute"):
        check_output(tmp_path)
