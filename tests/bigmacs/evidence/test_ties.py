"""The table of ties, and its checks."""

import json

import numpy as np
import pytest
from made_up import stack
from made_up_proxies import target

from bigmacs import D18O, Ages, Core, InputError, Proxy, Slumps, Stack, Ties
from bigmacs.checks import screen
from bigmacs.checks.selection import select
from bigmacs.cli import main
from bigmacs.data import stub_stack
from bigmacs.settings import Settings

ICE = target()
DEPTH = np.linspace(0, 3, 12)


def warnings_of(ties, stack=None, **tables):
    return "\n".join(str(note) for note in screen(Core("K7", ties=ties, **tables), stack)[1] if note.level == "warning")


def test_ties_keep_their_target_and_join_only_those_with_the_same():
    ties = Ties([2, 1], [20, 10], 0.1, ICE)
    assert (ties[1:].age.tolist(), ties[1:].target) == ([20], ICE)
    assert (Core("K7").ties + ties + Ties([3], [30], 0.2, target())).age.tolist() == [10, 20, 30]
    assert Ties([1], [10], 0.1, stack("mine")).target.name == "mine"
    for other, words in (
        (target("Cave"), "is tied to Cave"),
        (None, "names no"),
        (target(error=0.03), "another record"),
    ):
        with pytest.raises(InputError, match=f"one target, but tie row 2 is tied to Ice, and tie row 1 .*{words}"):
            ties + Ties([3], [30], 0.2, other)
    with pytest.raises(InputError, match=r"K7: ties must be a bigmacs\.Ties"):
        Core("K7", ties=Ages([1], [10], 0.1))


@pytest.mark.parametrize(
    ("ties", "tables", "message"),
    [
        (Ties([1, 2], [10, 20], [0.1, 0], ICE), {}, "tie row 2: a tie's error must be above 0, not 0"),
        (Ties([1, 2], [10, 20], [-1, 1], ICE), {}, "tie row 1: a tie's error must be above 0, not -1"),
        (Ties([1, 2], [10e3, 20e3], 100, ICE), {}, "tie row 1, tie row 2: .* outside Ice.* Are years given as kyr"),
        (Ties([1, 2], [10, 20], 100, ICE), {}, "tie row 1, tie row 2: an error of 100 kyr is longer than all of Ice"),
        (Ties([1, 2], [10e3, 20e3], 100), {}, "tie row 2: .* Are years given as kyr"),
        (
            Ties([1, 2], [10, 45], 0.1, ICE),
            {},
            "tie row 2: a tie at 45 ka lies outside Ice, which spans 0 to 40 ka. Ch",
        ),
        (Ties([1], [45], 0.1), {"proxies": [Proxy("SST", DEPTH, DEPTH, ICE)]}, "tie row 1: .* outside Ice"),
        (Ties([1], [65], 0.1), {"d18o": D18O(DEPTH, 4)}, "tie row 1: .* outside made up"),
        (Ties([1, 2], [10, 20], 0.1, ICE), {"slumps": Slumps([1.5], [2.5])}, "tie row 2: .* within a slump"),
    ],
)
def test_an_impossible_tie_is_refused(ties, tables, message):
    with pytest.raises(InputError, match=f"^K7: {message}"):
        warnings_of(ties, stack(), **tables)


def test_the_error_of_the_scale_excuses_a_reversal_against_a_date_but_not_among_ties():
    tephra = Ages([2.05], [29.2], 0.05)
    assert warnings_of(Ties([1, 2], [15, 30], 0.05, ICE), ages=tephra) == ""
    assert "tie row 2 at 2 m is older" in warnings_of(Ties([1, 2], [15, 30], 0.05, target(error=0.001)), ages=tephra)
    assert "tie row 2 at 2 m is older" in warnings_of(Ties([1, 2], [15, 32], 0.05, ICE), ages=tephra)
    for age in (29.2, 20):
        said = warnings_of(Ties([1, 2, 2.05], [15, 30, age], 0.05, ICE))
        assert (
            said
            == "K7: Reversed dates: tie row 2 at 2 m is older, beyond their errors, than tie row 3, at or below it."
        )


def test_the_stand_in_for_a_stack_excuses_what_the_stack_does():
    tables = {"ages": Ages([2.05], [127], 0.1), "d18o": D18O(DEPTH, 4)}
    assert "Reversed" not in warnings_of(Ties([2], [130], 0.1), stub_stack("LR04"), **tables)
    assert "Reversed" in warnings_of(Ties([2], [130], 0.1), Stack("exact", [0, 200], 4, 1), **tables)


def test_ties_with_no_scale_or_beside_a_calendar_age_draw_a_warning():
    ties = Ties([1, 2], [10, 20], 0.1)
    assert "taken as calendar ages" in warnings_of(ties)
    assert warnings_of(ties, proxies=[Proxy("SST", DEPTH, DEPTH, ICE)]) == ""
    assert "tie row 2: a tie at the depth of a calendar" in warnings_of(ties, ages=Ages([2], [20], 0.1))


def test_a_tie_places_a_buried_section_and_is_no_radiocarbon():
    core = Core("K7", d18o=D18O(DEPTH + 6, 4), ties=Ties([7], [50], 1))
    screen(core, stack(), Settings())
    kept, notes = select(core, Settings(proxies="radiocarbon"))
    assert len(kept.ties) == 0
    assert "Its 1 tie rows are not used: proxies is radiocarbon." in [note.message for note in notes]


def test_check_lists_the_ties_with_their_target(write, capsys):
    ties = write("K7_ties.csv", "depth_m,age_ka,error_ka\n1,10,0.1\n2,20,0.2\n")
    ice = write("ice.csv", "age_ka,dD\n" + "".join(f"{age},{age % 3}\n" for age in range(30)))
    tephra = write("K7_tephras.csv", "depth_m,age_ka,error_ka\n3,30,0.1\n")
    command = ["check", str(ties), str(tephra), "--tie-target", str(ice)]
    assert main(command) == 0
    out = capsys.readouterr().out
    assert "ties         2 rows, 1 to 2 m, 10 to 20 ka, 1σ error 0.1 to 0.2 kyr\n    target     ice: " in out
    assert main([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["cores"][0]["ties"]
    assert (found["age"], found["target"]["name"]) == ([10, 20], "ice")
