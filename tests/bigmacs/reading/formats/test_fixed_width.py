import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import rows_of

from bigmacs import InputError, read

TABLE = (
    "Depth (m)   Sand (%)    d18O    d13C   Note\n"
    "     0.10        7.5    2.70    1.10\n"
    "     0.30               2.90    1.00   tiny\n"
    "     0.50        9.0    3.40\n"
    "     0.70               3.90    0.60   tiny and broken\n"
)
RIGHT = [(0.1, 2.7), (0.3, 2.9), (0.5, 3.4), (0.7, 3.9)]
PROSE = [
    "Benthic d18O against depth (m)",
    "We picked 3 or 4 tests in each sample.",
    "Cruise 58 raised it on day 12 of the second leg.",
    "12 sections were cut, of 150 cm each",
    "The depth and age of each d18O value are below",
    "Lat 12.5 Lon 45.0",
    "Blank cells were not measured.",
    "",
]


@given(st.lists(st.sampled_from(PROSE), max_size=6, unique=True))
def test_prose_above_a_table_changes_nothing(tmp_path_factory, lines):
    path = tmp_path_factory.getbasetemp() / "prose.txt"
    path.write_text("\n".join([*lines, TABLE]))
    assert rows_of(read(path).cores[0].d18o) == RIGHT


def test_tables_one_below_another_have_their_own_widths(core_of):
    core = core_of(
        f"{TABLE}\nDepth (cm)  14C age (yr)  Error  Lab\n"
        "        20          2400     30\n        60          6100     40  OS\n"
    )
    assert (rows_of(core.d18o), core.radiocarbon.age.tolist()) == (RIGHT, [2.4, 6.1])


@pytest.mark.parametrize("row", ["0.30 2.90", "0.30 2.90 tiny", "0.30     2.90"])
def test_a_row_that_could_be_split_in_two_ways_is_not_guessed(write, said, row):
    project = read(write("a.txt", f"mbsf d18O d13C\n0.10 2.70 1.10\n{row}\n0.50 3.40 0.90\n0.6 3.5\n0.70 3.90 0.60\n"))
    assert rows_of(project.cores[0].d18o) == [RIGHT[0], *RIGHT[2:]]
    assert "left out row 3, 5: the values do not match" in said(project, "warning")


def test_numbers_between_two_names_are_refused(core_of):
    with pytest.raises(InputError, match="spacing does not show"):
        core_of("mbsf     d13C       d18O\n0.10           2.70\n0.30           2.90\n")


def test_names_one_space_apart_and_a_note_wider_than_its_name(core_of):
    text = (
        "We picked 3 or 4 tests in each sample.\n"
        "Depth (cm) d18O    d13C       Note\n"
        "        10 2.70    1.10\n"
        "        20         1.00\n"
        "        30 2.90    0.90  two tests\n"
    )
    assert rows_of(core_of(text).d18o) == RIGHT[:2]
