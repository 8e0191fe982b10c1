import argparse
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import made_up
import numpy as np
import pytest

import bigmacs
from bigmacs.cli import main
from bigmacs.cli.parser import build_parser
from bigmacs.settings import flatten
from bigmacs.writing.folder import atomic_folder

DATES = "depth (cm),14C age (yr),14C error (yr)\n10,2500,40\n50,5200,50\n90,8600,60\n130,11900,80\n"
QUICK = "--curve Marine20 --no-report --executor serial --set sampler.draws=50 --set sampler.learning_draws=20"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("core.csv").write_text(DATES)


@pytest.fixture
def run(capsys):
    def run(command):
        code = main(command.split())
        return code, *capsys.readouterr()

    return run


def test_align_saves_what_the_api_gives(run):
    code, out, _ = run(f"align core.csv --out out --seed 3 --model matlab {QUICK}")
    settings = {"sampler.draws": 50, "sampler.learning_draws": 20}
    direct = bigmacs.align(bigmacs.read("core.csv", curve="Marine20"), model="matlab", seed=3, settings=settings)
    assert code == 0
    assert "Dated 1 core with the matlab model" in out
    np.testing.assert_array_equal(bigmacs.load("out")["core"].draws, direct["core"].draws)
    assert not Path("out/report.html").exists()


def test_a_failed_core_gives_exit_code_1_and_the_rest_are_saved(run):
    Path("old.csv").write_text("depth (cm),14C age (yr),14C error (yr)\n10,80000,100\n")
    code, out, err = run(f"align core.csv old.csv --out out --quiet {QUICK}")
    assert (code, out) == (1, "")
    assert err.startswith("Warning: old: Not dated")
    assert [path.name for path in Path("out/ages").iterdir()] == ["core.txt"]
    assert run("check core.csv old.csv --curve Marine20")[0] == 1


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("align core.csv --out taken", "already holds a result"),
        ("validate core.csv --out taken", "already holds a result"),
        ("align core.csv --out core.csv", "is a file"),
        ("align missing.csv --out out", "missing.csv"),
        ("align core.csv --out out --set draws=5", "sampler.draws"),
        ("align core.csv --out out --set sampler.draws", "KEY=VALUE"),
        ("align core.csv --out out --set model.regime_matrix=[[1,", "Write a list"),
        ("align core.csv --out out --workers 0", "executor.workers"),
        ("calibrate 80000 100 --curve IntCal20", "older than IntCal20"),
        ("calibrate 5.7 0.03 --curve IntCal20", "looks like kyr"),
        ("report nowhere", "no result"),
    ],
)
def test_a_mistake_gives_a_short_message_before_any_sampling(run, monkeypatch, command, words):
    with atomic_folder("taken") as taken:
        (taken / "metrics.json").touch()
    for name in ("align", "validate"):
        monkeypatch.setitem(vars(bigmacs), name, lambda **_: pytest.fail("it sampled"))
    code, _, err = run(command)
    assert code == 2
    assert err.startswith("Error: ")
    assert words in err
    assert not Path("out").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_saving_leaves_nothing(run, monkeypatch, stop):
    monkeypatch.setitem(vars(bigmacs), "align", lambda **_: made_up.result())
    monkeypatch.setattr("bigmacs.writing.files.write_lipd", lambda *_: signal.raise_signal(stop))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
    try:
        code = run(f"align core.csv --out out {QUICK}")[0]
    except SystemExit as leaving:
        code = leaving.code
    signal.signal(signal.SIGINT, before)
    assert code == 128 + stop
    assert os.listdir() == ["core.csv"]


def test_a_stack_resumes_only_when_told_and_then_tidies_up(run, monkeypatch):
    found = []

    def build_stack(checkpoint, **_):
        found.append(checkpoint.exists())
        checkpoint.touch()
        if len(found) < 3:
            raise KeyboardInterrupt
        return made_up.result(built=True)

    monkeypatch.setitem(vars(bigmacs), "build_stack", build_stack)
    command = f"stack core.csv --out out {QUICK}"
    for flag, expected, words in (("", 130, "--resume"), ("", 2, "unfinished"), ("--overwrite", 130, "Interrupted")):
        code, _, err = run(f"{command} {flag}")
        assert code == expected
        assert words in err
    assert run(f"{command} --resume")[0] == 0
    assert found == [False, False, True]
    assert sorted(os.listdir()) == ["core.csv", "out"]


def test_a_stack_of_ones_own_is_named_in_words(run, monkeypatch):
    monkeypatch.setitem(vars(bigmacs), "align", lambda **_: made_up.result(target=made_up.stack("built")))
    assert "against the built stack with" in run(f"align core.csv --out out {QUICK}")[1]


def test_validate_prints_and_saves_the_chosen_models(run):
    code, out, _ = run(f"validate core.csv --model paper --folds 2 --out out {QUICK}")
    assert code == 0
    assert "paper" in out
    assert "A higher log score is better" in out
    assert list(json.loads(Path("out/metrics.json").read_text())["scores"]) == ["paper"]


def test_report_redraws_and_leaves_the_numbers_alone(run):
    out = made_up.result(made_up.age_model(d18o=False)).save("out", report=False)
    before = {path: path.read_bytes() for path in out.rglob("*.*") if path.name != "manifest.txt"}
    assert run("report out")[0] == run("report out/results.nc")[0] == 0
    assert "GeoB7920-2" in (out / "report.html").read_text(encoding="utf-8")
    assert {path: path.read_bytes() for path in before} == before


def test_calibrate_takes_and_gives_years(run):
    _, out, _ = run("calibrate 3000 50 --curve marine20 --delta-r 80 --delta-r-error 30 --json")
    assert json.loads(out)["regions"]["95"][0][:2] == pytest.approx([2332, 2705], abs=2)
    assert "median 6477 cal BP" in run("calibrate 5700 30 --curve IntCal20")[1]
    assert "runs off the end" in run("calibrate 50000 1500 --curve Marine20")[2]


def test_download_fills_the_folder(run, monkeypatch):
    monkeypatch.setattr("bigmacs.data.downloads._retrieve", lambda path, root: fetched.append(root / path))
    fetched = []
    code, out, _ = run("download offline")
    assert code == 0
    assert f"BIGMACS_DATA={Path('offline').resolve()}" in out
    assert any(path.name == "LR04.txt" and path.is_relative_to("offline") for path in fetched)


def test_calibrate_takes_an_activity_and_a_mix(run):
    given = ("0.5 0.002 --unit f14c", "50 0.2 --unit pMC", "5568 32")
    medians = [
        json.loads(run(f"calibrate {date} --curve 60%Marine20+40%IntCal20 --json")[1])["median"] for date in given
    ]
    assert max(medians) - min(medians) <= 1
    assert "give --unit" in run("calibrate 0.5 0.002 --curve IntCal20")[2]
    assert "whole reservoir age" in run("calibrate 5000 30 --curve Marine20 --delta-r 400")[2]


def test_calibrate_gives_a_post_bomb_date_in_years_ad(data, run):
    assert "1971.70 to 1972.54" in run("calibrate 1.5 0.01 --unit F14C --post-bomb NH1")[1]


def test_check_prints_json_in_m_and_kyr(run):
    code, out, _ = run("check core.csv --curve Marine20 --json")
    dates = json.loads(out)["cores"][0]["radiocarbon"]
    assert (code, dates["depth"][0], dates["age"][0], dates["error"][0]) == (0, 0.1, 2.5, 0.04)


def test_check_imports_nothing_heavy_and_prints_on_an_ascii_terminal():
    Path("core.csv").write_text("depth (cm),benthic d18O\n10,3.2\n50,3.4\n90,4.1\n")
    command = [sys.executable, "-X", "importtime", "-m", "bigmacs", "check", "core.csv", "--name", "Côte"]
    done = subprocess.run(command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"}, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert "numpy" in imported
    assert not imported & {"torch", "matplotlib", "xarray", "h5py"}
    assert all(words in done.stdout.decode("ascii") for words in ("d18O", "permil", r"C\xf4te"))


@pytest.mark.parametrize("command", ["", "check", "align", "stack", "validate", "calibrate", "report", "download"])
def test_the_help_prints_on_a_cp1252_console(monkeypatch, command):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    assert console.buffer.getvalue().startswith(f"usage: bigmacs {command}".encode())


def test_the_reference_names_every_setting_command_and_flag():
    page = (Path(__file__).parents[3] / "docs" / "settings.md").read_text(encoding="utf-8")
    (commands,) = (
        action.choices for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)
    )
    actions = [action for command in commands.values() for action in command._actions]
    flags = {action.option_strings[0] for action in actions if action.option_strings}
    wanted = [*(f"`{key}`" for key in flatten(bigmacs.Settings())), *(f"`bigmacs {name}" for name in commands)]
    assert [word for word in (*wanted, *(f"`{flag}" for flag in flags - {"-h"})) if word not in page] == []
