"""Each flag that a message suggests leads to the right numbers, and `check` refuses just what `align` does."""

import json
import re
import shlex

import numpy as np
import pytest

import bigmacs
from bigmacs.cli import main
from bigmacs.data.downloads import MATLAB_DEFAULT_STACK, STACK_NAMES
from bigmacs.data.stacks import stub_stack

DATED = "Depth (m),14C age (yr),Error,{}\n1,2400,30,{}\n"
# A file; the flags that its messages suggest in turn, with what its owner would give each; and its first row then.
FOLLOWED = [
    ("Depth (m),Tie point age (ka)\n1,4\n", ["--calendar-error-years 500"], {"age": 4, "error": 0.5}),
    ("Depth (m),Age (ka)\n1,4\n", ["--calendar-age Age", "--calendar-error-years 500"], {"age": 4, "error": 0.5}),
    ("Depth (m),Cal age (ka),Range\n1,4,0.2\n", ["--calendar-age #2", "--calendar-error Range"], {"error": 0.2}),
    ("Depth (m),14C,Error\n1,50,0.5\n", ["--radiocarbon-unit pMC"], {"age": 5.568, "error": 0.080}),
    ("Depth (m),14C,Error\n1,5.5,0.05\n", ["--age-unit kyr"], {"age": 5.5, "error": 0.05}),
    ("Depth (m),F14C,Error\n1,50,0.5\n", ["--radiocarbon-unit pMC"], {"age": 5.568}),
    ("Depth (m),Fm,Fm err\n1,50,0.5\n", ["--radiocarbon-unit pMC"], {"age": 5.568, "error": 0.080}),
    ("z,14C age (yr),Error\n100,2400,30\n", ["--depth z", "--depth-unit cm"], {"depth": 1}),
    ("Depth (m),14C age (yr),Spread\n1,2400,30\n", ["--error Spread"], {"error": 0.03}),
    ("Depth (m),Age (yr),Error\n1,2400,30\n", ["--radiocarbon Age"], {"age": 2.4, "curve": "Marine20"}),
    ("position,ages,ageSds,calCurves\n100,2400,30,intcal20\n", ["--depth-unit cm"], {"depth": 1, "curve": "IntCal20"}),
    ("Depth (m),Reservoir corrected age (yr),Error\n1,2400,30\n", ["--curve SHCal20"], {"age": 2.4, "reservoir": 0}),
    (DATED.format("Res effect", 820), ["--delta-r-years 270"], {"reservoir": 0.27, "curve": "Marine20"}),
    (DATED.format("Res effect", 820), ["--delta-r #4 --curve IntCal20"], {"reservoir": 0.82, "curve": "IntCal20"}),
    (DATED.format("Total error", 45), ["--error 'Total error'"], {"error": 0.045}),
    (DATED.format("Reserr", 45), ["--delta-r-error Reserr"], {"error": 0.03, "reservoir_error": 0.045}),
    (DATED.format("ΔR for Marine13", 35), ["--curve Marine13"], {"reservoir": 0.035, "curve": "Marine13"}),
    (DATED.format("ΔR", 400), ["--curve IntCal20"], {"reservoir": 0.4, "curve": "IntCal20"}),
    (DATED.format("Curve", "Marine09"), ["--curve Marine13"], {"curve": "Marine13"}),
    (DATED.format("Method", "tephra") + "2,3000,30,AMS\n", ["--where Method=AMS"], {"age": 3}),
    (DATED.format("Method", "tephra"), ["--ignore Method"], {"age": 2.4, "curve": "Marine20"}),
]


def follow(write, capsys, text, steps):
    path, flags = str(write("a.csv", text)), []
    for step in steps:
        main(["check", path, *flags])
        said = "".join(capsys.readouterr())
        assert set(re.findall(r"--[\w-]+", step)) <= set(re.findall(r"--[\w-]+", said)), said
        flags += shlex.split(step)
    assert main(["check", path, "--json", *flags]) == 0
    (core,) = json.loads(capsys.readouterr().out)["cores"]
    return {key: column[0] for key, column in (core["ages"] if core["ages"]["age"] else core["radiocarbon"]).items()}


@pytest.mark.parametrize(("text", "steps", "right"), FOLLOWED)
def test_following_the_advice_gives_the_right_numbers(write, capsys, text, steps, right):
    row = follow(write, capsys, text, steps)
    assert {key: row[key] for key in right} == pytest.approx(right, abs=5e-4)


def test_naming_the_zone_brings_a_post_bomb_date_back(data, write, capsys):
    row = follow(write, capsys, "Depth (cm),Material,pMC,Error\n3,moss,150,1\n80,moss,80,0.3\n", ["--post-bomb NH1"])
    assert (row["age"], row["curve"]) == (pytest.approx(-3.257, abs=5e-4), "IntCal20 + NH1")


DATES = "depth_m,14C age (yr),error\n0.2,2400,30\n1.2,9000,40\n"
AGES = "depth_m,age_ka,error_ka,kind\n"
ISOTOPES = "depth_m,benthic d18O\n" + "".join(f"{depth / 10},{3 + depth / 20}\n" for depth in range(20))


@pytest.mark.parametrize(
    ("files", "flags", "words"),
    [
        ([AGES + "1,5,0,older_than\n"], "", "nothing to date it by"),
        ([AGES + "0.2,9,0.01,gaussian\n1.2,5,0.01,gaussian\n"], "", "no age model can meet"),
        ([DATES.replace("9000", "2400")], "--model matlab", "no sedimentation rate"),
        ([DATES.replace("9000", "2400")], "--set core.rate_mode=fixed", "no sedimentation rate"),
        ([DATES], "--set core.priors={0}", "is not JSON"),
        ([ISOTOPES, AGES + "0.1,20,1,gaussian\n1,45,1,gaussian\n"], "--stack {stack}", "past the old end"),
        ([ISOTOPES], "--stack {stack} --set stack_min=50", "outside the ages"),
        ([ISOTOPES], "--stack nowhere", "no stack named"),
    ],
)
def test_check_refuses_what_align_does(write, capsys, tmp_path, files, flags, words):
    paths = [str(write(f"{number}.csv", text)) for number, text in enumerate(files)]
    stack = write("stack.txt", "age mean sigma\n0 3 0.2\n20 4 0.2\n")
    common = [*paths, "--name", "A", *(word.format(*paths, stack=stack) for word in flags.split())]
    for command in (["check"], ["align", "--out", str(tmp_path / "out")]):
        assert main([*command, *common]) == 2
        assert words in "".join(capsys.readouterr())


def test_check_knows_the_span_of_a_published_stack_without_fetching_it(write, capsys):
    ages = write("ages.csv", AGES + "0.1,120,1,gaussian\n1,190,1,gaussian\n")
    command = ["check", str(write("d18O.csv", ISOTOPES)), str(ages)]
    assert (main(command), main([*command, "--stack", "DNEA"])) == (0, 2)
    assert "past the old end of stack DNEA (0 to 150 ka)" in capsys.readouterr().out


@pytest.mark.parametrize("name", [*STACK_NAMES, MATLAB_DEFAULT_STACK])
def test_the_outlines_are_those_of_the_published_stacks(data, name):
    whole = bigmacs.Stack.named(name)
    stub = stub_stack(name)
    np.testing.assert_array_equal(stub.age[[0, -1]], whole.age[[0, -1]])
    if stub.age_error is not None or whole.age_error is not None:
        assert np.interp(whole.age, stub.age, stub.age_error) == pytest.approx(whole.age_error)
    assert stub.mean.min() == pytest.approx(whole.mean.min(), abs=0.006)
