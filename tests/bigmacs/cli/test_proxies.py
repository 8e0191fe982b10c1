import json
from pathlib import Path

import pytest

import bigmacs
from bigmacs.cli import main

FILES = {
    "K7_sst.csv": "depth (cm),SST (°C),Ti\n"
    + "".join(f"{10 * row},{15 + row % 3},{row % 4}\n" for row in range(1, 13)),
    "K7_dates.csv": "depth (cm),14C age (yr),14C error (yr)\n10,2500,40\n120,11900,80\n",
    "ice.csv": "age (yr b2k),δD,age error\n"
    + "".join(f"{1000 * row + 50},{row % 3},{10 * row}\n" for row in range(20)),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    return lambda command, flags: (main([command, "K7_sst.csv", "K7_dates.csv", *flags.split()]), *capsys.readouterr())


def test_check_shows_each_proxy_with_its_target_and_sign(run):
    flags = "--proxy SST --target ice.csv --sign -1 --proxy Ti --target none --sign -"
    code, out, _ = run("check", flags)
    assert code == 0
    assert "SST (°C): 12 rows, 0.1 to 1.2 m, values 15 to 17\n" in out
    assert "ice: δD, 20 rows, 0 to 19 ka, 1σ age error 0 to 0.19 kyr (counted)" in out
    assert all(words in out for words in ("moved by 50 years", "it falls as the target rises", "target     none"))
    sst, titanium = json.loads(run("check", f"{flags} --json")[1])["cores"][0]["proxies"]
    assert (sst["name"], sst["sign"], sst["depth"][0], sst["target"]["age_range"]) == ("SST (°C)", -1, 0.1, [0, 19])
    assert titanium["target"] is None


def test_align_says_what_its_ages_are(run):
    quick = "--no-report --executor serial --set sampler.draws=50 --set sampler.learning_draws=20"
    code, out, _ = run("align", f"--proxy SST --target ice.csv --sign + --out out {quick}")
    assert code == 0
    assert all(words in out for words in ("on the time scale of ice", "Aligned SST (°C) to ice.", "ages_absolute/"))


@pytest.mark.parametrize("command", ["align", "validate"])
def test_a_proxy_needs_a_target_to_date_by(run, command):
    code, _, err = run(command, "--proxy SST --out out")
    assert code == 2
    assert "--target" in err


@pytest.mark.parametrize(
    ("flags", "stacked"),
    [
        ("", "SST (°C)"),
        ("--of ti", "Ti"),
        ("--of d18o", "d18o"),
        ("--proxy-name T --proxy-name XRF", "T"),
        ("--of Zr", None),
    ],
)
def test_stack_takes_the_first_proxy_unless_told(run, monkeypatch, flags, stacked):
    def build_stack(inputs, proxy, **_):
        assert not any("no target" in note.message for note in inputs.notes)
        raise bigmacs.InputError(f"stacking {proxy}")

    monkeypatch.setitem(vars(bigmacs), "build_stack", build_stack)
    _, _, err = run("stack", f"--proxy sst --proxy Ti --out out {flags}")
    assert (f"stacking {stacked}\n" if stacked else "'d18o', 'SST (°C)', 'Ti'") in err
