import re
from pathlib import Path

import pytest

from bigmacs.cli.summary import refusals
from bigmacs.errors import InputError
from bigmacs.model.continuous.priors import SHIPPED
from bigmacs.reading import ReadOptions, read
from bigmacs.reading.matlab.settings_files import CORE_KEYS, RUN_KEYS

DOCS = Path(__file__).parents[3] / "docs"


def test_the_documented_project_file(write, workbook):
    (text,) = re.findall(r"```toml\n(.*?)```", (DOCS / "inputs.md").read_text(encoding="utf-8"), re.DOTALL)
    write("north_d18O.csv", "depth,d18O\n10,3.2\n150,4.8\n420,4.1\n")
    write("north_dates.csv", "depth,14C age,error\n20,2500,30\n110,12000,60\n")
    workbook("south.xlsx", isotopes=[["mbsf", "mcd", "Cib d18O", "Uvi d18O"], [0.1, 0.2, 3.1, 3.8]])
    project = read(write("cores.toml", text))
    north, south = project.cores
    assert (project.stack, project.settings) == ("DNEA", {"seed": 1, "sampler.draws": 2000})
    assert north.d18o.depth.tolist() == [0.1, 1.5, 4.2]
    assert north.radiocarbon.reservoir.tolist() == [0.12, 0.12]
    assert north.ages.kind.tolist() == ["gaussian", "older_than"]
    assert [north.hiatuses.length, north.slumps.bottom, north.settings.max_age] == [5, 2.4, 140]
    assert (south.name, south.d18o.depth, south.d18o.value) == ("South", 0.2, 3.1)
    assert refusals(project) == {}
    assert [core.name for core in read(write("cores.toml", text), core="South").cores] == ["South"]


def test_every_option_and_key_is_documented():
    inputs, matlab = ((DOCS / page).read_text(encoding="utf-8") for page in ("inputs.md", "matlab.md"))
    assert [name for name in ReadOptions.__dataclass_fields__ if f"`{name}`" not in inputs] == []
    for name, key in (RUN_KEYS | CORE_KEYS).items():
        (line,) = (line for line in matlab.splitlines() if line.startswith("|") and f"`{name}`" in line)
        assert f"`{key.setting}`" in line if key.setting else "no effect" in line


def test_paths_are_relative_to_the_file(write):
    write("data/stack.csv", "age,mean,sigma\n0,3,0.1\n9,4,0.1\n")
    write("data/curve.csv", "0,400,20\n20000,17000,80\n")
    write("data/all.csv", "core,depth_m,14C age,error\nA-1,1,9000,50\nB-1,1,8000,50\n")
    text = "stack = 'data/stack.csv'\n[[cores]]\nfiles = 'data\\all.csv'\ncurve = 'data/curve.csv'\nsettings.scale = 2"
    project = read(write("p.toml", text, "utf-8-sig"))
    assert project.stack.age.tolist() == [0, 9]
    assert [(core.name, core.custom_curve.name, core.settings.scale) for core in project.cores] == [
        ("A-1", "curve.csv", 2),
        ("B-1", "curve.csv", 2),
    ]


def test_a_file_of_priors_is_relative_to_the_project_file(write, monkeypatch):
    own = ["priors = 'land'", "priors = 'fits/own.json'", "priors = 'lake'", ""]
    write("a.csv", "depth_m,d18O\n1,3\n")
    entries = [f"[[cores]]\nname = 'K{n}'\nfiles = 'a.csv'\nsettings = {{ {line} }}\n" for n, line in enumerate(own)]
    file = write("p.toml", "[settings]\ncore.priors = 'all.json'\n" + "".join(entries))
    shared, fitted = (write(name, SHIPPED.read_bytes()).resolve() for name in ("all.json", "fits/own.json"))
    monkeypatch.chdir(file.parents[1])
    project = read("site/p.toml")
    assert project.settings == {"core.priors": str(shared)}
    assert [core.settings.priors for core in project.cores[:2]] == ["land", str(fitted)]
    ((name, why),) = refusals(project).items()
    assert name == "K2"
    assert why.endswith("lake', which is no file, and not marine or land.")


def test_a_core_written_out_in_full(write):
    text = "[[cores]]\nname='A'\nradiocarbon_dates=[{depth_m=1, age_kyr=9, error_kyr=0.05, curve='marine20'}]"
    dates = read(write("p.toml", text)).cores[0].radiocarbon
    assert (dates.age[0], dates.curve[0], dates.origin[0]) == (9, "Marine20", "p.toml, core 1, radiocarbon_dates row 1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[cores]", "not valid TOML"),
        ("stack = 'DNEA'", "lists no cores"),
        ("[[core]]\nname = 'A'", "Did you mean 'cores'"),
        ("[[cores]]\nfile = 'a.csv'", "Did you mean 'files'"),
        ("[[cores]]\nfiles = 'b.csv'", "no file or folder"),
        ("[[cores]]\nfiles = 'p.toml'", "cannot list another"),
        ("[[cores]]\nfiles = 'a.csv'\n[[cores]]\nfiles = 'a.csv'", "'a' twice"),
        ("[[cores]]\nfiles = 'a.csv'\nages = [{depth_m = 1, age_kyr = 9}]", "ages row 1 needs 'error_kyr'"),
        ("[[cores]]\nfiles = 'a.csv'\nslumps = [{top = 1, bottom = 2}]", "Did you mean 'top_m'"),
        ("[[cores]]\nfiles = 'a.csv'\nslumps = [{top_m = 2, bottom_m = 1}]", "slumps row 1: the bottom"),
        ("[[cores]]\nfiles = 'a.csv'\nextra_depths_m = [true]", "not a number"),
        ("[[cores]]\nfiles = 'a.csv'\nsettings.shfit = 1", "core 1.*Did you mean 'shift'"),
        ("settings.draws = 50\n[[cores]]\nfiles = 'a.csv'", "sampler.draws"),
        ("stack = 'LR05'\n[[cores]]\nfiles = 'a.csv'", "LR04"),
    ],
)
def test_faults_are_named(write, text, message):
    write("a.csv", "depth_m,d18O\n1,3\n")
    with pytest.raises(InputError, match=message):
        read(write("p.toml", text))
