"""A file as people save it gives the same core as a clean one."""

import contextlib
import csv
import io

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bigmacs.cli.summary import describe
from bigmacs.errors import InputError
from bigmacs.reading import read
from bigmacs.reading.formats.cells import is_missing, number

CLEAN = "Depth (cm),Benthic δ18O (‰)\n2.5,3.21\n12,3.05\n1175,4.31\n"
reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)

SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Western code page": CLEAN.encode("cp1252", errors="replace"),
    "Greek code page": CLEAN.encode("cp1253"),
    "encoded twice": CLEAN.encode().decode("cp1252").encode(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas in quotes": 'depth_cm,d18O\n"2,5","3,21"\n12,"3,05"\n1175,"4,31"\n',
    "decimal commas and spaces": "depth_cm d18O\n2,5 3,21\n12 3,05\n1175 4,31\n",
    "thousands": 'depth_cm,d18O\n2.5,3.21\n12,3.05\n"1,175",4.31\n',
    "thousands points": "depth_cm;d18O\n2,5;3,21\n12;3,05\n1.175;4,31\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Depth and isotopes of core 7\nWater depth (m),3450\n\n" + CLEAN,
    "empty rows and columns": ",,,\n" + "".join(f",{line.replace(',', ',,')},\n,,,\n" for line in CLEAN.splitlines()),
    "units row": "Depth,δ18O\n(cm),(‰)\n2.5,3.21\n12,3.05\n1175,4.31",
    "units in cells": "Depth,δ18O\n2.5 cm,3.21\n12 cm,3.05\n1175 cm,4.31",
    "unsorted": "d18O,depth_cm\n4.31,1175\n3.21,2.5\n3.05,12\n",
    "missing marks": CLEAN + "20,-999\n21,−999.0\n22,NaN\n23,n.d.\n24,\n25,#N/A\n26,-99.99\n-999,3.3\n",
    "numbered samples": "sample,depth_cm,d18O\n#1,2.5,3.21\n#2,12,3.05\n#3,1175,4.31\n",
    "total": CLEAN + "Mean,3.52\n",
    "comments": "# by A. N. Other\n# depth_cm d18O\n2.5 3.21\n# 7 9.9\n12 3.05\n1175 4.31\n",
    "spaces in names": "Depth (cm) C. wuell_d18O (per mil)\n2.5 3.21\n12 3.05\n1175 4.31\n",
    "fixed width with gaps": "cm    d13C  d18O\n2.5   0.5   3.21\n12          3.05\n50    0.7\n1175  0.1   4.31",
    "stray quote": 'depth_cm,d18O,note\n2.5,3.21,"big\n12,3.05,ok\n1175,4.31,5"\n',
    "line break in a note": 'depth_cm,d18O,note\n2.5,3.21,"two\nlines"\n12,3.05,\n1175,4.31,\n',
    "intervals": "depth_cm,d18O\n2-3,3.21\n11–13,3.05\n1175,4.31\n",
    "top and bottom": "top (cm),bottom (cm),d18O\n2,3,3.21\n11,13,3.05\n1175,,4.31\n",
    "two units": "depth (cm),depth (m),d18O\n2.5,0.025,3.21\n12,0.12,3.05\n1175,11.75,4.31\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_as_people_save_it(core_of, way):
    core = core_of(SAVED[way])
    assert core.d18o.depth.tolist() == pytest.approx([0.025, 0.12, 11.75])
    assert core.d18o.value.tolist() == [3.21, 3.05, 4.31]


def test_origins_are_the_rows_an_editor_shows(core_of):
    core = core_of('Title\n\ndepth_m,d18O,note\n0.2,3.5,"two\nlines"\n\n0.1,3.2,\n')
    assert core.d18o.origin.tolist() == ["A1.csv, row 7", "A1.csv, row 4"]


def test_no_row_goes_without_a_note(write, said):
    project = read(write("A1.csv", "depth_m,d18O\n0.1,3.2\n0.2,lost\n0.3,\n,3.4\n#0.5,3.5\n0.6,3.6\n"))
    assert len(project.cores[0].d18o) == 2
    assert all(f"row {row}" in said(project) for row in (3, 4, 5, 6))
    assert "row 3 ('lost')" in said(project, "warning")


@pytest.mark.parametrize(
    ("text", "decimal", "depth"),
    [("depth_cm;d18O\n1.234;3\n", ",", 12.34), ("depth_cm\td18O\n1,234\t3\n", ",", 0.01234)],
)
def test_a_doubtful_mark_is_refused_until_given(core_of, text, decimal, depth):
    with pytest.raises(InputError, match=r"row 2.*--decimal"):
        core_of(text)
    assert core_of(text, decimal=decimal).d18o.depth[0] == pytest.approx(depth)


def test_years_have_no_thousandths(core_of):
    assert core_of("depth_cm\t14C age (yr)\terror\n10\t12,340\t50\n").radiocarbon.age[0] == 12.34


def test_unquoted_decimal_commas_are_refused(core_of):
    with pytest.raises(InputError, match="row 2 has more cells"):
        core_of("depth_cm,d18O\n10,3,21\n20,3,45\n")


def test_a_short_row_between_single_spaces_is_not_shifted(write, said):
    project = read(write("A1.txt", "depth_m d18O d13C\n0.1 3.2 0.5\n0.25 0.7\n0.3 3.4 0.6\n"))
    assert project.cores[0].d18o.value.tolist() == [3.2, 3.4]
    assert "row 3" in said(project, "warning")


def test_the_encoding_option(write, said):
    path = write("A1.csv", "core,depth_m,d18O\nŁeba,0.1,3.2\n", "cp1250")
    assert "--encoding" in said(read(path))
    assert read(path, encoding="cp1250").cores[0].name == "Łeba"
    with pytest.raises(InputError, match="--encoding"):
        read(path, encoding="klingon")


@pytest.mark.parametrize("content", [b"", b"\n\n", bytes(range(8)) * 50, b"PK\x03\x04junk", b"\xd0\xcf\x11\xe0junk"])
def test_files_that_are_no_table_are_refused_by_name(write, content):
    with pytest.raises(InputError, match=r"odd\.csv"):
        read(write("odd.csv", content))


@pytest.mark.parametrize("cell", ["inf", "1e999", "1_000", ">50000", "1,2,3", "12²", "1.2.3", "0x10"])
def test_cells_that_are_not_numbers(cell):
    assert number(cell) is None
    assert not is_missing(cell)


@reusing_files
@given(
    rows=st.lists(st.tuples(st.integers(0, 50_000), st.integers(150, 550)), min_size=1, max_size=12),
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ","), (" ", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1253"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    flipped=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_is_written_is_read(write, rows, style, encoding, ending, flipped, quoting):
    table = [("Depth (m)", "δ18O"), *([f"{cell / 100:.2f}".replace(".", style[1]) for cell in row] for row in rows)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=style[0], lineterminator=ending, quoting=quoting)
    writer.writerows(row[::-1] if flipped else row for row in table)
    table = read(write("A1.csv", text.getvalue(), encoding)).cores[0].d18o
    assert list(zip(table.depth, table.value, strict=True)) == sorted((a / 100, b / 100) for a, b in rows)


HEADERS = ["depth_m", "Depth (cm)", "top (cm)", "bottom", "d18O", "14C age", "age_ka", "error", "ΔR", "cc", "kind"]
HEADERS += ["core", "species", "hiatus (kyr)", ""]
CELLS = [
    "",
    "0",
    "1",
    "2",
    "3.5",
    "1,234",
    "-999",
    "1e308",
    "12 ± 3",
    "5-6",
    "A",
    "G. ruber",
    "uniform",
    '"',
    "#",
    "\0",
]


@settings(reusing_files, max_examples=200)
@given(
    header=st.lists(st.sampled_from(HEADERS), min_size=1, max_size=6),
    rows=st.lists(st.lists(st.sampled_from(CELLS), max_size=6), max_size=4),
    delimiter=st.sampled_from([",", ";", "\t", " "]),
    file=st.sampled_from(["A1.csv", "C14_data.txt", "additional_ages.txt", "slumps.csv"]),
)
def test_any_table_is_read_or_refused(write, header, rows, delimiter, file):
    path = write(file, "\n".join(delimiter.join(row) for row in [header, *rows]))
    with contextlib.suppress(InputError):
        assert "core" in describe(read(path))
