import json

from bigmacs.cli.summary import as_json, describe, refusals
from bigmacs.reading import read

CORES = "core,depth_cm,14C age (yr),error\nbad,10,9,0.05\ngood,10,2000,30\ngood,90,9000,50\ngood,400,80000,100\n"


def test_a_bad_core_does_not_hide_the_others(write):
    project = read(write("dates.csv", CORES))
    assert list(refusals(project)) == ["bad"]
    text = describe(project)
    assert "REFUSED: bad: dates.csv, row 2" in text
    assert "radiocarbon  2 rows, 0.1 to 0.9 m, 2 to 9 14C kyr" in text
    assert "WARNING: dates.csv, row 5: the date of 80,000 ± 100" in text


def test_json_is_in_m_and_kyr(write):
    result = json.loads(json.dumps(as_json(read(write("dates.csv", CORES))), allow_nan=False))
    bad, good = result["cores"]
    assert (result["ok"], good["error"], bad["error"][:4]) == (False, None, "bad:")
    assert [good["radiocarbon"][key] for key in ("depth", "age", "error")] == [[0.1, 0.9], [2, 9], [0.03, 0.05]]
    assert (good["name"], good["d18o"]["depth"], good["d18o"]["value"]) == ("good", [], [])


def test_rows_that_a_run_would_not_use_are_shown_but_not_screened(write):
    write("Records/A/d18O_data.txt", "depth d18O\n0.1 3.2\n")
    write("Records/A/C14_data.txt", "depth age error dR dSTD cc\n0.1 9000 50 0 0 2\n")
    result = as_json(read(write("setting_alignment.txt", "data_type: d18O").parent))
    assert (result["ok"], result["cores"][0]["radiocarbon"]["age"]) == (True, [9000])


def test_control_characters_do_not_reach_the_terminal(write):
    assert "\x1b" not in describe(read(write("a.csv", "core,depth_m,d18O\n\x1b[2Jx,1,3\n")))
