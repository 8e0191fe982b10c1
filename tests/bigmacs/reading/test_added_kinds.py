"""A kind of evidence that the readers have never heard of passes through them."""

from dataclasses import dataclass

import pytest

from bigmacs.arrays import Floats, Words
from bigmacs.cores import Core
from bigmacs.errors import InputError
from bigmacs.evidence import KINDS, Kind, Table
from bigmacs.reading import read

ISOTOPES = "depth_m,d18O\n0.1,3.2\n0.2,3.9\n"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Varves(Table):
    label = "varves"
    count: Floats
    kind: Words = "annual"


class VarveKind(Kind[Varves]):
    name, table = "varves", Varves


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(KINDS, "varves", VarveKind())


def core_with(depth, count):
    return Core("K").with_tables(varves=Varves(depth=depth, count=count))


def rows(project):
    (core,) = project.cores
    varves = core.tables()["varves"]
    return list(zip(varves.depth.tolist(), varves.count.tolist(), varves.kind.tolist(), strict=True))


def test_its_table_is_joined_with_a_file_and_with_another_of_its_kind(write):
    project = read(core_with([2], [70]), write("K.csv", ISOTOPES), core_with([1], [40]))
    assert rows(project) == [(1, 40, "annual"), (2, 70, "annual")]
    assert project.cores[0].d18o.value.tolist() == [3.2, 3.9]


def test_its_rows_are_not_counted_twice():
    with pytest.raises(InputError, match="repeat the same varves rows"):
        read(core_with([1], [40]), core_with([1], [40]))


def test_a_core_without_it_gains_no_table(write):
    assert read(Core("K"), write("K.csv", ISOTOPES)).cores[0].added_tables == {}


def test_a_project_file_writes_its_rows(write):
    write("K.csv", ISOTOPES)
    varves = 'varves = [{depth_m = 2, count = 70, kind = "normal"}, {depth_m = 1, count = 40}]'
    project = read(write("cores.toml", f'[[cores]]\nfiles = "K.csv"\n{varves}'))
    assert rows(project) == [(1, 40, "annual"), (2, 70, "normal")]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("count = 40", "varves row 1 needs 'depth_m'"),
        ("depth_m = 1", "varves row 1 needs 'count'"),
        ("depth_m = 1, count = true", "count: True is not a number"),
        ("depth_m = 1, counts = 40", "Did you mean 'count'"),
    ],
)
def test_a_faulty_row_is_refused(write, row, problem):
    with pytest.raises(InputError, match=problem):
        read(write("cores.toml", f'[[cores]]\nname = "K"\nvarves = [{{{row}}}]'))
