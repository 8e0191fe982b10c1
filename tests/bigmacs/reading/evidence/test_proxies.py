import pytest

from bigmacs import Core, InputError, Proxy, Target, read

RECORD = "Depth (cm),Age (ka),SST (°C),SST error,Fe/Ca\n10,1,18.5,0.5,0.2\n50,5,,0.5,0.4\n90,9,12.5,0.5,0.3\n"
DATES = "Depth (cm),14C age (yr),Error\n10,2150,30\n80,15400,90\n"
ICE = "age (ka),a,b\n" + "".join(f"{age},{age % 3},{age % 4}\n" for age in range(8))
OWN = Target("own", range(6), [1, 3, 2, 5, 4, 6])


def aims(core):
    return [(proxy.name, proxy.target and proxy.target.name, proxy.sign) for proxy in core.proxies]


def test_a_proxy_joins_its_cores_dates_and_its_age_model_is_no_evidence(write, said):
    project = read(write("K7_sst.csv", RECORD), write("K7_dates.csv", DATES), proxy="sst", target=OWN, sign=-1)
    (core,) = project.cores
    (sst,) = core.proxies
    assert (core.name, aims(core), len(core.radiocarbon), len(core.ages)) == ("K7", [("SST (°C)", "own", -1)], 2, 0)
    assert [sst.depth.tolist(), sst.value.tolist(), sst.origin[1]] == [[0.1, 0.9], [18.5, 12.5], "K7_sst.csv, row 4"]
    assert "left out row 3" in said(project)


@pytest.mark.parametrize(
    ("file", "core"),
    [("record", "site"), ("Fe_Ca", "site"), ("XRF K7", "K7"), ("K7_Fe-Ca_data", "K7"), ("MS-12_ms", "MS-12")],
)
def test_a_files_name_loses_the_words_for_its_proxy(core_of, file, core):
    assert core_of(RECORD, f"{file}.csv", proxy="Fe/Ca").name == core


def test_options_pair_in_order_whatever_the_order_of_the_files(write):
    files = write("K7_xrf.csv", "depth_m,Ti\n0,1\n1,2\n"), write("K7.csv", RECORD)
    ice = write("ice.csv", ICE)
    options = {"target": [ice, None, ice], "sign": ["+", "auto", "-1"], "target_column": ["b", "a"]}
    (core,) = read(files, proxy=["SST", "Fe/Ca", "Ti"], **options).cores
    assert aims(core) == [("SST (°C)", "ice b", 1), ("Fe/Ca", None, None), ("Ti", "ice a", -1)]
    (core,) = read(ice.parent, proxy=["Ti", "Ti"], target=[OWN, ice], target_column="a", core="K7").cores
    assert aims(core) == [("Ti on own", "own", None), ("Ti on ice a", "ice a", None)]


def test_d18o_that_is_a_proxy_is_not_benthic_too(core_of):
    assert len(core_of("depth_m,d18O\n0,3.1\n1,4.2\n", proxy="d18O", target=OWN).d18o) == 0
    core = core_of("depth_m,ruber d18O,Cib d18O\n0,-1,3.1\n1,0,4.2\n", proxy="ruber d18O", target=OWN)
    assert [core.proxies[0].value.tolist(), core.d18o.value.tolist()] == [[-1, 0], [3.1, 4.2]]


def test_a_proxy_may_share_a_table_with_dates(core_of):
    mixed = "depth_m,SST,sd,14C age (yr),14C error\n0.1,18,0.5,2150,30\n0.5,17,0.5,,\n0.8,12,0.5,15400,90\n"
    beside = "depth_m,SST,,depth_m,14C age (yr),error\n0.1,18,,0.2,2150,30\n0.5,17,,0.7,15400,90\n0.8,12,,,,\n"
    for text in (mixed, beside):
        core = core_of(text, proxy="SST", target=OWN)
        assert [core.proxies[0].depth.tolist(), core.radiocarbon.error.tolist()] == [[0.1, 0.5, 0.8], [0.03, 0.09]]


def test_several_cores_share_a_name_for_their_proxy(write, workbook):
    long = write("all.csv", "core,depth_m,SST (°C)\nA,0,18\nA,1,17\nB,0,12\nB,2,11\n")
    book = workbook("more.xlsx", North=[["depth_m", "sst [C]"], [0, 9]], South=[["depth_m", "sst [C]"], [0, 8]])
    cores = read(long, book, proxy="SST", target="none").cores
    assert {core.name: aims(core) for core in cores} == {
        name: [("SST", None, None)] for name in ("A", "B", "North", "South")
    }
    (core,) = read(
        workbook("K7.xlsx", SST=[["depth_m", "T"], [0, 9]], dates=[["depth_m", "14C age", "error"], [0, 900, 30]]),
        proxy="T",
    ).cores
    assert (core.name, len(core.proxies), len(core.radiocarbon)) == ("K7", 1, 1)


def test_cores_that_are_given_keep_their_proxies(write):
    given = Core("K7", proxies=[Proxy("Ti", [0, 1], [1, 2], OWN, 1)])
    (core,) = read(write("K7.csv", RECORD), given, write("K7_dates.csv", DATES), proxy="SST", target="none").cores
    assert aims(core) == [("Ti", "own", 1), ("SST (°C)", None, None)]
    deeper = Core("K7", proxies=[Proxy("Ti", [2, 3], [1, 2], OWN, 1)])
    assert len(read(given, deeper, name="K7").cores[0].proxies[0]) == 4
    with pytest.raises(InputError, match="several tables give its Ti"):
        read(given, deeper)
    with pytest.raises(InputError, match="different targets or signs"):
        read(given, Core("K7", proxies=[Proxy("Ti", [2, 3], [1, 2], OWN, -1)]), name="K7")


def test_doubts_are_warned_of(write, said):
    record = write("a.csv", "depth_m,Species,Mg/Ca\n0,G. ruber,4\n1,G. bulloides,3\n")
    warned = said(read(record, write("b.csv", DATES), proxy="Mg/Ca"), "warning")
    assert all(words in warned for words in ("has no target", "'a' has only a proxy", "pools 'G. bulloides'"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "--proxy"),
        ({"proxy": "Ti"}, "no column 'Ti'.*'Fe/Ca'"),
        ({"d18o": "SST", "target": OWN}, "Name its column with `proxy`"),
        ({"proxy": "SST", "d18o": "SST"}, "benthic δ18O too"),
        ({"proxy": "#2"}, "holds for every table"),
        ({"proxy": "SST", "sign": 2}, r"sign must be \+, - or auto"),
        ({"proxy": "SST", "sign": ["+", "-"]}, "given 2 times"),
        ({"proxy": "SST", "target": OWN, "target_column": "a"}, "a target that is a file"),
        ({"proxy": "SST", "target": "GISP"}, "no target 'GISP'"),
        ({"proxy": ["SST", "Fe/Ca"], "proxy_name": "x"}, "two proxies are named 'x'"),
    ],
)
def test_wrong_choices_are_refused(core_of, options, words):
    with pytest.raises(InputError, match=words):
        core_of(RECORD, **options)


PROJECT = """
[[cores]]
files = ["K7_xrf.csv", { path = "K7.csv", depth_unit = "cm" }, { path = "K7_dates.csv", delta_r_years = 100 }]
sign = "-"
proxies = [
    { column = "SST", name = "T", target = "targets/ice.csv", target_column = "b", sign = 1 },
    { column = "Ti", target = "none" },
]

[[cores]]
name = "K8"
files = [{ path = "K7.csv", proxy = "Fe/Ca" }, "K7_dates.csv"]
target = "targets/ice.csv"
target_column = "a"
"""


def test_a_project_file_finds_proxies_in_any_file_and_targets_beside_itself(write):
    files = {"K7_xrf.csv": "depth_m,Ti\n0,1\n1,2\n", "K7.csv": RECORD, "K7_dates.csv": DATES, "targets/ice.csv": ICE}
    for name, text in files.items():
        write(name, text)
    first, second = read(write("cores.toml", PROJECT)).cores
    assert (aims(first), len(first.radiocarbon)) == ([("T", "ice b", 1), ("Ti", None, -1)], 2)
    assert aims(second) == [("Fe/Ca", "ice a", None)]
    for old, new, words in (
        ('{ column = "Ti"', '{ column = "Zr" }, { column = "Ti"', "core 1: none of its files.*'Zr'"),
        ('column = "Ti", ', "", "proxies row 2 needs 'column'"),
        ('name = "T"', "nam = 1", "Did you mean 'name'"),
        ('sign = "-"', 'proxy = "Ti"', "not both"),
    ):
        with pytest.raises(InputError, match=words):
            read(write("cores.toml", PROJECT.replace(old, new)))
