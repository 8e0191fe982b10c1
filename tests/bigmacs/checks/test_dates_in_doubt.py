import pytest

from bigmacs import Core, InputError, Radiocarbon, Site
from bigmacs.checks import screen


def warnings(ages=(3, 15), reservoir=0.0, curve="Marine20", latitude=None):
    dates = Radiocarbon([0.2, 1.5], ages, 0.05, reservoir, 0.05, curve)
    return " ".join(note.message for note in screen(Core("A", radiocarbon=dates, site=Site(latitude)))[1])


@pytest.mark.parametrize(
    ("reservoir", "curve", "warned"),
    [(0.4, "Marine20", True), (0.44, "Marine13", True), (0.4, "IntCal20", False), (0.18, "Marine20", False)],
)
def test_a_delta_r_like_a_whole_reservoir_age(reservoir, curve, warned):
    assert ("whole reservoir age" in warnings(reservoir=reservoir, curve=curve)) == warned


def test_glacial_dates_from_a_polar_site():
    assert "radiocarbon row 2: Marine20 is not made for polar sites" in warnings(latitude=-62)
    assert warnings(latitude=25) == warnings((3, 9), latitude=70) == warnings(curve="IntCal20", latitude=70) == ""
    assert warnings() == ""


def test_samples_as_thick_as_the_core_are_refused():
    with pytest.raises(InputError, match=r"unsure by up to 2 m. Are cm given as m"):
        screen(Core("A", radiocarbon=Radiocarbon([0.2, 1.5], [3, 15], 0.05, thickness=2)))
