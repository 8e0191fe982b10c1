"""Published files, held to what pandas or numpy read from them when told exactly where to look."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlrd

from bigmacs.checks import screen
from bigmacs.data.downloads import STACK_NAMES, fetch_stack
from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError
from bigmacs.reading import read, read_stack


def pangaea(path):
    return pd.read_csv(io.StringIO(path.read_text("latin-1").split("*/")[1].partition("\n")[2]), sep="\t")


def xls(path):
    page = xlrd.open_workbook(path).sheet_by_index(0)
    return pd.DataFrame([page.row_values(row) for row in range(2, page.nrows)])


def noaa(path):
    return pd.read_csv(path, comment="#", sep=r"\s+", usecols=range(4), index_col=False, na_values=[-999])


def lipd(table):
    def load(path):
        with zipfile.ZipFile(path) as archive:
            return pd.read_csv(archive.open(next(name for name in archive.namelist() if table in name)), header=None)

    return load


def planktic_and_used(path):
    frame = pangaea(path)
    return frame[~frame["Dated material"].str.contains("benthic") & (frame["Code"] != "N")]


def with_middles(path):
    frame = lipd("chron1measurement")(path)
    return frame.assign(middle=frame[[1, 2]].mean(axis=1))


# File: what its refusal must list, the options that settle it, the twin, and its columns with their divisors.
ISOTOPES = {
    "excel/925-benthiso.xls": ("C. kullenbergi.*--species", {"species": "all"}, xls, {6: 1, 9: 1}),
    "excel/GeoB1117.xlsx": (
        "compdepth.*cw18.*--d18o",
        {"d18o": "cw18", "depth": "compdepth", "depth_unit": "m"},
        pd.read_excel,
        {2: 1, 5: 1},
    ),
    "lipd/ODP1145.Oppo.2005.lpd": (None, {}, lipd("paleo1.measurement"), {0: 100, 2: 1}),
    "noaa/odp-677-fwc.txt": (None, {}, noaa, {0: 100, 2: 1}),
    "noaa/v19-30_isot-fwc.txt": (None, {}, noaa, {0: 100, 3: 1}),
    "pangaea/DSDP607.tab": ("Cibicidoides.*Uvigerina.*--d18o", {"d18o": "Uvigerina spp. d18O"}, pangaea, {0: 1, 5: 1}),
    "pangaea/GeoB1041.tab": ("Depth c.*--depth", {"depth": "Depth c"}, pangaea, {2: 1, 6: 1}),
    "pangaea/ODP1123.tab": (
        "C. pachyderma.*--d18o",
        {"d18o": "C. wuellerstorfi δ18O", "depth": "Depth cr"},
        pangaea,
        {2: 1, 5: 1},
    ),
    "pangaea/PS75_072-4_d18O.tab": ("pachyderma.*planktic.*--d18o", {"d18o": "#3"}, pangaea, {0: 1, 2: 1}),
}
DATES = {
    "lipd/MD01-2378.Xu.2008.lpd": (None, {}, lipd("chron1measurement"), {1: 1, 3: 1000, 4: 1000}),
    "lipd/MD98_2181.Stott.2007.lpd": (None, {}, with_middles, {-1: 100, 4: 1000, 5: 1000, 6: 1000, 8: 1000}),
    "pangaea/PS1786-1_age.tab": ("Res effect.*--delta-r-years", {"delta_r_years": 300}, pangaea, {4: 1, 10: 1}),
    "pangaea/PS2606-6_age.tab": (
        "benthic.*--material",
        {"material": "planktic"},
        planktic_and_used,
        {1: 1, 8: 1, 9: 1},
    ),
    "rbacon/MSB2K.csv": (None, {}, pd.read_csv, {3: 100, 1: 1000, 2: 1000}),
}
AGE_MODEL = "rbacon/MSB2K_21_ages.txt"


def test_every_download_is_covered(data):
    found = {f"{path.parent.name}/{path.name}" for path in (data / "downloads").glob("*/*")}
    assert found == {*ISOTOPES, *DATES, AGE_MODEL}


@pytest.mark.parametrize("file", [*ISOTOPES, *DATES])
def test_downloads(data, file):
    path = data / "downloads" / file
    refusal, options, twin, divisors = (ISOTOPES | DATES)[file]
    if refusal:
        with pytest.raises(InputError, match=refusal):
            read(path)
    (core,) = read(path, **options).cores
    table, other = (core.d18o, core.radiocarbon) if file in ISOTOPES else (core.radiocarbon, core.d18o)
    expected = twin(path).iloc[:, list(divisors)].dropna().to_numpy(float) / list(divisors.values())
    ours = [column for name, column in table.columns().items() if name != "origin"][: len(divisors)]
    np.testing.assert_allclose(np.transpose(ours), sorted(expected.tolist()))
    assert len(other) == len(core.ages) == 0
    assert len(screen(core, None)[0].d18o) == len(core.d18o)


def test_an_age_model_is_refused(data):
    with pytest.raises(InputError, match=r"'median'.*--calendar-age"):
        read(data / "downloads" / AGE_MODEL)


def test_a_reservoir_column_in_the_wrong_unit_is_caught(data):
    (core,) = read(data / "downloads/pangaea/PS1786-1_age.tab", delta_r="Res effect", curve="SHCal20").cores
    with pytest.raises(InputError, match=r"ΔR of 0\.84 years"):
        screen(core, None)


def test_dates_in_a_noaa_header(data):
    path = data / "downloads/noaa/v19-30_isot-fwc.txt"
    dates = read(path, sheet=["data", "chronology"], depth_unit="cm").cores[0].radiocarbon
    assert (dates.age.tolist(), dates.error.tolist()) == ([6.09, 9.935], [0.18, 0.27])


def test_run_folders_pass_unchanged(data):
    folders = [records.parent for records in data.glob("**/Records")]
    assert len(folders) == 7
    for folder in folders:
        project = read(folder)
        assert [note for note in project.notes if note.level == "warning"] == []
        stack = Stack.named(project.stack) if isinstance(project.stack, str) else project.stack
        for core in project.cores:
            screened, _ = screen(core, stack)
            for name, file in (("d18o", "d18O_data"), ("radiocarbon", "C14_data"), ("ages", "additional_ages")):
                path = folder / "Records" / core.name / f"{file}.txt"
                rows = np.loadtxt(path, skiprows=1, ndmin=2)[:, :2].tolist() if path.exists() else []
                depth, _, value, *_ = getattr(screened, name).columns().values()
                assert np.c_[depth, value].tolist() == sorted(rows)


def test_the_older_cores(data):
    cores = {core.name: core for core in read(*data.glob("mirror/eilion/BIGMACS/f4b9ab4*/Cores")).cores}
    assert cores.keys() == {"GeoB9526-5", "SU90-08"}
    for core in cores.values():
        dates = screen(core, None)[0].radiocarbon
        assert (set(dates.reservoir), set(dates.reservoir_error), set(core.ages.kind)) == ({0}, {0.2}, {"gaussian"})
        assert core.d18o.depth[0] < dates.depth[0] < dates.depth[-1] < core.d18o.depth[-1]


def test_the_long_records(data):
    counts = pd.read_csv(data / "long/INDEX.tsv", sep="\t", index_col="core")["n"].to_dict()
    cores = [screen(core, Stack.named("LR04"))[0] for core in read(data / "long").cores]
    assert {core.name: len(core.d18o) for core in cores} == counts
    assert not any(len(core.ages) + len(core.radiocarbon) for core in cores)


@pytest.mark.usefixtures("data")
def test_published_stacks():
    for name in STACK_NAMES:
        stack, rows = read_stack(fetch_stack(name)), np.loadtxt(fetch_stack(name), skiprows=1)
        np.testing.assert_array_equal(np.c_[stack.age, stack.mean, stack.sigma], rows[rows[:, 2] > 0])
