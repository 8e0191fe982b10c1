"""Ties, and the probability that a proxy follows its target, in everything that a run stores or says."""

import json
import re
import zipfile
from types import SimpleNamespace

import made_up
import numpy as np
import pandas as pd
import pytest
from made_up_proxies import refitted, target, with_proxy, with_ties
from released.stored import contents

import bigmacs
from bigmacs.cli.run_commands import _summary
from bigmacs.runs.checkpoints import _inputs

FOLLOWS = np.linspace(1, 0.1, 30)
CAVE = "<i>{Cave}"


@pytest.fixture(scope="module")
def result():
    first = with_ties(with_proxy(made_up.age_model("A"), probability=0.87, follows=FOLLOWS))
    second = with_ties(with_proxy(made_up.age_model("B", seed=1)), target(CAVE, citation="Drip 2001."))
    return made_up.result(made_up.age_model("none"), first, second)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("ties") / "out")
    return folder


def test_ties_their_targets_and_the_probabilities_load_as_they_were(result, folder):
    loaded = bigmacs.load(folder)
    for name in result:
        assert contents(loaded[name].core.ties) == contents(result[name].core.ties)
        assert contents(loaded[name].proxy_fits) == contents(result[name].proxy_fits)
    assert [core.ties.target and core.ties.target.name for core in loaded.inputs] == [None, None, CAVE]
    assert repr(loaded["A"].proxy_fits["SST"]).endswith("margin 12.0, probability 0.87)")
    assert repr(loaded["B"].proxy_fits["SST"]).endswith("margin 12.0)")


def test_the_tables_and_the_summaries_hold_them(result, folder):
    assert pd.read_csv(folder / "proxies/A_SST.csv")["follows_probability"].to_numpy() == pytest.approx(FOLLOWS, 1e-5)
    assert "follows_probability" not in pd.read_csv(folder / "proxies/B_SST.csv")
    cores = json.loads((folder / "metrics.json").read_text())["cores"]
    assert [cores[name]["proxies"]["SST"]["probability"] for name in "AB"] == [0.87, None]
    assert [each["time_scale_of_ties"] for each in cores.values()] == [None, "Ice", CAVE]
    assert cores["A"]["observations"]["ties"] == 2
    said = [line for line in _summary(result) if "probability" in line]
    assert said == ["A: the probability that its SST follows Ice is 87%."]
    assert "is over 99%." in "".join(_summary(made_up.result(refitted(result["A"], probability=0.9999))))


def test_lipd_holds_the_ties_with_their_scale(result, folder):
    with zipfile.ZipFile(folder / "lipd/B.lpd") as archive:
        table = json.loads(archive.read("bag/data/metadata.jsonld"))["chronData"][0]["measurementTable"][-1]
        rows = pd.read_csv(archive.open(f"bag/data/{table['filename']}"), header=None).to_numpy()
    ties = result["B"].core.ties
    assert rows == pytest.approx(np.c_[ties.depth, ties.age, ties.error], abs=1e-6)
    assert [table["columns"][1][key] for key in ("variableName", "notes")] == ["tieAge", f"on the time scale of {CAVE}"]


def test_the_report_lists_ties_beside_the_default_ages_and_cites_their_target(result, folder):
    page = (folder / "report.html").read_text("utf-8")
    table = re.search("<caption>Ties</caption>.*?</table>", page, re.S)[0]
    default, absolute = (each.ages(1.5)["median"].item() for each in (result["A"], result["A"].absolute()))
    assert (f"<td>{default:.2f} (" in table, f"<td>{absolute:.2f} (" in table) == (True, False)
    assert "Age model, on the time scale of Ice, with" in table
    assert "<caption>Ties to &lt;i&gt;{Cave}</caption>" in page
    assert "<dt>Target &lt;i&gt;{Cave}</dt><dd>Drip 2001.</dd>" in page
    assert "The 2 ties are met on the time scale of Ice" in page
    assert page.count("may differ from the ties") == page.count("The probability that the proxy follows") == 1
    assert "averaged along the core, is 87%. At 17 of the 30 values" in page


def test_a_checkpoint_knows_the_ties_and_their_target_and_adds_nothing_for_none():
    def identity(ties):
        core = made_up.age_model().core.with_tables(ties=ties)
        return _inputs(SimpleNamespace(settings=bigmacs.Settings(), stack=None, inputs=[core]))

    targets = (None, target(), target("Cave"), target(error=0.03), target(error_kind="smooth"))
    tables = [*(bigmacs.Ties([1], [10], 0.1, each) for each in targets), bigmacs.Ties([1], [10], 0.2)]
    assert len({str(identity(each)) for each in tables}) == len(tables)
    assert identity(tables[1]) == identity(bigmacs.Ties([1], [10], 0.1, target()))
    assert [key for key in identity(tables[1][:0]) if re.search(r"\bties\b", key)] == []
