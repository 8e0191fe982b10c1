import dataclasses

import pytest

from bigmacs import Ages, Boundaries, Core, CoreSettings, Depths, Hiatuses, InputError, Settings, Slumps
from bigmacs.checks import screen
from bigmacs.checks.selection import select

CORE = Core("K1", ages=Ages([0.2, 1.5, 4], [2, 14, 30], 0.2), slumps=Slumps([2], [2.4]))


def checked(*depths, **parts):
    table = Boundaries(depths, origin=[f"b.csv, row {row + 2}" for row in range(len(depths))])
    used, notes = select(dataclasses.replace(CORE, boundaries=table, **parts), Settings())
    kept, found = screen(used)
    return kept.boundaries.depth.tolist(), "\n".join(map(str, notes + found))


def test_boundaries_among_the_data_and_at_the_ends_of_a_slump_pass_in_silence():
    assert checked(1, 2, 2.4) == ([1, 2, 2.4], "")


@pytest.mark.parametrize("depth", [0.1, 0.2, 4, 6])
def test_a_boundary_outside_the_data_is_kept_and_noted(depth):
    kept, said = checked(1, depth)
    assert depth in kept
    assert "b.csv, row 3: the boundary has no data on one side" in said


def test_a_boundary_among_deep_extra_depths_is_not_in_cm():
    assert checked(30, extra_depths=Depths([35]))[0] == [30]


def test_a_boundary_outside_the_chosen_depths_is_left_out_and_noted():
    kept, said = checked(1, 3, settings=CoreSettings(end_depth=2.5))
    assert kept == [1]
    assert "outside start_depth and end_depth. The first is b.csv, row 3" in said


@pytest.mark.parametrize(
    ("depths", "message"),
    [
        ((1, 2.2), r"a boundary lies within a slump \(b.csv, row 3\)"),
        ((0.5, 1, 1), r"two boundaries lie at one depth \(b.csv, row 3 and b.csv, row 4\)"),
        ((1, 300), r"b.csv, row 3: .*cm given as m\? 300 cm is 3 m"),
    ],
)
def test_refusals_name_core_row_and_cause(depths, message):
    with pytest.raises(InputError, match=f"^K1: {message}"):
        checked(*depths)


def test_a_boundary_must_be_finite():
    with pytest.raises(InputError, match=r"b.csv, row 3: depth is not a finite number"):
        checked(1, float("inf"))


def test_a_hiatus_at_the_top_of_a_slump_is_the_one_named():
    with pytest.raises(InputError, match=r"within a slump \(hiatus row 2\)"):
        checked(hiatuses=Hiatuses([1, 2], 2, 1))
