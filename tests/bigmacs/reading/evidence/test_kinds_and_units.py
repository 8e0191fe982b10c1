"""Tables that mix kinds of date, units and thicknesses, and the columns that must not be passed over."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import rows_of

from bigmacs import InputError, Site, read
from bigmacs.checks import screen

MIXED = "Depth (cm),Age (yr BP),Error (yr),{}\n10,1700,30,{}\n60,5300,80,{}\n110,8800,45,{}\n"
DATES = [(0.1, 1.7, 0.03, 0, 0, "Marine20"), (1.1, 8.8, 0.045, 0, 0, "Marine20")]


@pytest.mark.parametrize(
    ("header", "dated", "other"),
    [
        ("Dating method", "AMS 14C", "tephra"),
        ("Type", "radiocarbon", "Tie point"),
        ("Kind", "C14", "U/Th"),
        ("How", "14C", "210Pb"),
        ("Age type", "14C", "cal BP"),
        ("Unit", "14C yr BP", "cal yr BP"),
    ],
)
def test_each_row_is_read_as_its_own_kind(core_of, header, dated, other):
    core = core_of(MIXED.format(header, dated, other, dated))
    assert (rows_of(core.radiocarbon), rows_of(core.ages)) == (DATES, [(0.6, 5.3, 0.08, "gaussian")])


def test_a_tephra_among_the_materials_is_no_radiocarbon_date(core_of):
    core = core_of(MIXED.format("Material", "G. ruber", "Tephra", "G. ruber"), radiocarbon="Age")
    assert (rows_of(core.radiocarbon), len(core.ages)) == (DATES, 1)


@pytest.mark.parametrize(
    ("text", "options", "named"),
    [
        (MIXED.format("Method", "AMS", "tephra", "AMS"), {"calendar_age": "Age"}, "Method"),
        (MIXED.format("Method", "AMS", "guess", "AMS"), {}, "row 3 .'guess'"),
        (MIXED.format("Method", "AMS", "tephra", "AMS").replace("Age", "14C age"), {}, "Method"),
        (MIXED.format("Method", "Beta", "tephra", "Beta"), {}, "row 2 .'Beta'"),
        (MIXED.format("Date type", "C", "T", "C"), {}, "Date type"),
        (MIXED.format("cc", 2, 0, 2), {"calendar_age": "Age"}, "cc"),
        (MIXED.format("ΔR", 80, 0, 80), {"calendar_age": "Age"}, "ΔR"),
        (MIXED.format("Units", "BP", "AD", "BP").replace("Age", "14C age"), {}, "Units"),
    ],
)
def test_a_doubt_about_the_kind_is_refused(core_of, text, options, named):
    with pytest.raises(InputError, match=named):
        core_of(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "Depth (cm),14C age (yr),14C error,Cal age (yr),Cal error\n10,1700,30,,\n60,,,5300,80\n110,8800,45,,\n",
        "Cal age (ka),±,Depth (cm),14C age (yr),±\n1.1,0.1,10,1700,30\n5.3,0.08,60,,\n9.3,0.1,110,8800,45\n",
        "Depth (cm),14C age (yr),Tephra age (yr),Error\n10,1700,,30\n60,,5300,80\n110,8800,,45\n",
    ],
)
def test_rows_with_only_a_calendar_age_are_kept(core_of, text):
    core = core_of(text)
    assert (rows_of(core.radiocarbon), rows_of(core.ages)) == (DATES, [(0.6, 5.3, 0.08, "gaussian")])


def test_an_age_model_beside_the_dates_is_still_no_evidence(core_of):
    rows = "".join(f"{depth},,,{80 * depth},150\n" for depth in range(20, 100, 10))
    core = core_of(f"Depth (cm),14C age (yr),14C error,Cal age (yr),Cal error\n10,1700,30,1100,90\n{rows}")
    assert (len(core.radiocarbon), len(core.ages)) == (1, 0)


@pytest.mark.parametrize(
    "rows",
    [
        ["Depth (cm),Uvigerina d18O,,Depth (cm),Tephra age (ka),Error", "5,3.1,,40,5.2,0.06", "25,3.3,,,,"],
        ["Uvigerina d18O,Depth (cm),Tephra age (ka),Error,Depth (cm)", "3.1,5,5.2,0.06,40", "3.3,25,,,"],
        ["Depth (cm),Uvigerina d18O,Tephra age (ka),Error,Depth (m)", "5,3.1,5.2,0.06,0.4", "25,3.3,,,"],
        ["Tephra age (ka),Error,Depth (cm),,Uvigerina d18O,Depth (cm)", "5.2,0.06,40,,3.1,5", ",,,,3.3,25"],
    ],
)
def test_tables_side_by_side_keep_their_own_depths(core_of, rows):
    core = core_of("\n".join(rows))
    assert (rows_of(core.d18o), rows_of(core.ages)) == ([(0.05, 3.1), (0.25, 3.3)], [(0.4, 5.2, 0.06, "gaussian")])


def test_naming_one_tables_depth_does_not_give_it_to_the_other(core_of):
    text = "Depth (cm),Uvigerina d18O,,Depth (cm),Tephra age (ka),Error\n5,3.1,,40,5.2,0.06\n25,3.3,,70,9,0.1\n"
    assert core_of(text, depth="#1", calendar_age="Tephra age").ages.depth.tolist() == [0.4, 0.7]


@pytest.mark.parametrize(
    ("header", "cells", "unit"),
    [
        ("14C (pMC),Error (pMC)", "80,0.25", "pMC"),
        ("Percent modern carbon,± 1σ (%)", "80,0.25", "pMC"),
        ("F14C,F14C error", "0.8,0.0025", "F14C"),
        ("Fraction modern,2σ", "0.8,0.005", "F14C"),
        ("Fm,Fm err", "0.8,0.0025", "F14C"),
        ("F14C,Error (pMC)", "0.8,0.25", "F14C"),
        ("F¹⁴C", "0.8 ± 0.0025", "F14C"),
        ("14C age (yr BP)", "80 ± 0.25 pMC", "pMC"),
        ("14C age (yr BP),Error,Unit", "80,0.25,pMC", "pMC"),
        ("14C age (yr BP),Error,Note", "0.8,0.0025,as F14C", "F14C"),
        ("14C age (yr BP),Error,F14C,Error", ">Modern,,0.8,0.0025", "F14C"),
    ],
)
def test_an_activity_becomes_an_age(core_of, header, cells, unit):
    dates = core_of(f"Depth (cm),{header}\n10,{cells}\n").radiocarbon
    assert (dates.age[0], dates.error[0]) == pytest.approx((-8.033 * math.log(0.8), 8.033 * 0.0025 / 0.8))
    assert dates.reported.tolist() == [unit]


@given(
    st.lists(st.tuples(st.sampled_from(["pMC", "F14C", "BP", "ka"]), st.integers(300, 45000)), min_size=1, max_size=6)
)
def test_rows_in_any_mix_of_units_give_their_ages(tmp_path_factory, rows):
    def cell(unit, years):
        value = {"BP": years, "ka": years / 1000, "F14C": math.exp(-years / 8033), "pMC": 100 * math.exp(-years / 8033)}
        return f"{value[unit]:.9f},{value[unit] / 200:.9f},{unit}"

    path = tmp_path_factory.getbasetemp() / "units.csv"
    path.write_text("depth_m,14C,error,unit\n" + "".join(f"{n},{cell(*row)}\n" for n, row in enumerate(rows)))
    np.testing.assert_allclose(1000 * read(path).cores[0].radiocarbon.age, [years for _, years in rows], atol=0.01)


@pytest.mark.parametrize(
    ("cells", "words"),
    [("118.4,0.4,pMC", "118.4 ± 0.4 pMC is post-bomb.*--post-bomb"), ("118.4,0.4,", "looks like pMC")],
)
def test_a_post_bomb_row_is_never_an_age_of_118_years(write, said, cells, words):
    project = read(
        write("a.csv", f"Depth (cm),14C age (yr),Error,Unit\n5,{cells}\n40,1020,30,BP\n90,3560,35,BP\n"),
        curve="IntCal20",
    )
    core, notes = screen(project.cores[0])
    assert core.radiocarbon.age.tolist() == [1.02, 3.56]
    assert re.search(f"row 2.*{words}", f"{said(project, 'warning')} {notes}")


def test_an_activity_at_the_background_is_left_out_with_a_word(write, said):
    project = read(write("a.csv", "depth_m,F14C,error\n1,0.5,0.002\n9,-0.0004,0.0006\n"))
    assert len(project.cores[0].radiocarbon) == 1
    assert "row 3 ('-0.0004'): in F14C, this is at the background" in said(project, "warning")


@pytest.mark.parametrize("cell", ["2010 +/- 30 BP", "2010±30 14C yr BP", "2,010 ± 30 years B.P.", "2.01 ± 0.03 ka"])
def test_a_unit_after_the_error(core_of, cell):
    assert rows_of(core_of(f"Depth (cm)\t14C age\n18\t{cell}\n").radiocarbon)[0][:3] == (0.18, 2.01, 0.03)


@pytest.mark.parametrize(
    "text",
    [
        "Depth,14C age,Error\n#cm,yr BP,yr\n12,1930,30\n",
        "Depth  14C_age  Error\n# a note\n% mm  ka  ka\n120  1.93  0.03\n",
    ],
)
def test_a_commented_row_of_units(core_of, text):
    assert rows_of(core_of(text).radiocarbon)[0][:3] == (0.12, 1.93, 0.03)


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("Depth (cm),Thickness (mm)", "20,15", (0.2, 0.015, 0)),
        ("Depth (cm),Sample thickness", "20,2", (0.2, 0.02, 0)),
        ("Top (cm),Bottom (cm)", "18,22", (0.2, 0.04, 0)),
        ("Depth (m),Depth top (m),Depth bot (m)", "0.2,0.19,0.21", (0.2, 0.02, 0)),
        ("Depth top (cm),Thickness (cm)", "19,2", (0.2, 0.02, 0)),
        ("Depth (cm)", "17-23", (0.2, 0.06, 0)),
        ("Depth (cm)", "20 ± 3", (0.2, 0, 0.03)),
        ("Depth (cm),Depth error (2σ)", "20,3", (0.2, 0, 0.015)),
        ("Depth (cm),Varve thickness (mm)", "20,3", (0.2, 0, 0)),
    ],
)
def test_how_unsure_a_depth_is(core_of, header, cells, expected):
    dates = core_of(f"{header},14C age (yr),Error\n{cells},2400,30\n").radiocarbon
    ages = core_of(f"{header},Tephra age (yr),Error\n{cells},2400,30\n").ages
    for table in (dates, ages):
        assert (table.depth[0], table.thickness[0], table.depth_error[0]) == pytest.approx(expected)
        assert table.error[0] == 0.03


@pytest.mark.parametrize(
    ("header", "cell", "options", "curve"),
    [
        ("Curve", "40% intcal20 + 60% marine20", {}, "60% Marine20 + 40% IntCal20"),
        ("Note", "", {"curve": "50% IntCal20 and 50% SHCal20"}, "50% IntCal20 + 50% SHCal20"),
        ("% marine", "60", {}, "60% Marine20 + 40% IntCal20"),
        ("Marine fraction", "0.25", {"curve": "SHCal20"}, "25% Marine20 + 75% SHCal20"),
        ("Marine fraction", "0", {}, "IntCal20"),
        ("Used for calibrating", "SHCal13", {}, "SHCal13"),
        ("Curve", "nh2", {}, "IntCal20 + NH2"),
        ("Note", "", {"post_bomb": "sh1-2"}, "SHCal20 + SH1-2"),
        ("cc", "1", {"post_bomb": 5}, "IntCal20 + SH3"),
        ("cc", "2", {"post_bomb": "NH1"}, "Marine20"),
        ("Note", "", {"archive": "peat"}, "IntCal20"),
    ],
)
def test_curves(core_of, header, cell, options, curve):
    assert (
        core_of(f"Depth (m),14C age (yr),Error,{header}\n1,2400,30,{cell}\n", **options).radiocarbon.curve[0] == curve
    )


@pytest.mark.parametrize(
    "header",
    [
        "Res effect [ka] (Ventilation age of the surface water)",
        "Reservoir age (rate of 1 cm per year)",
        "ResAge",
        "Offset (yr)",
        "Hard water effect",
        "MRA",
        "Reserr",
        "Total uncertainty",
        "% marine",
    ],
)
def test_a_column_that_could_change_the_ages_is_named_in_a_refusal(core_of, header):
    text = f"Depth (m),14C age (yr),Error,Lab,{header}\n1,2400,30,OS,820\n"
    with pytest.raises(InputError, match="--ignore") as refusal:
        core_of(text)
    assert header in str(refusal.value)
    assert rows_of(core_of(text, ignore=header).radiocarbon) == [(1, 2.4, 0.03, 0, 0, "Marine20")]


@pytest.mark.parametrize(
    "others", ["d13C,±", "TOC,TOC sd", "Cal age (yr),Error", "Δ14C,Δ14C err", "Mass,14C error (2σ)"]
)
def test_the_errors_of_other_things_are_no_reason_to_refuse(core_of, others):
    assert core_of(f"Depth (m),14C age (yr),14C error,{others}\n1,2400,30,5,60\n").radiocarbon.error.tolist() == [0.03]


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("Depth (m),14C age (yr),Error,ΔR (Marine13)\n1,2400,30,35\n", True),
        ("# ΔR is relative to marine09\nDepth (m),14C age (yr),Error,ΔR\n1,2400,30,35\n", True),
        ("Depth (m),14C age (yr),Error,ΔR,Note\n1,2400,30,35,ΔR on Marine 13\n", True),
        ("Depth (m),14C age (yr),Error,ΔR\n1,2400,30,35\n# ΔR is for Marine13\n", True),
        ("# Converted from Marine13\nDepth (m),14C age (yr),Error,ΔR (Marine20)\n1,2400,30,35\n", False),
        ("Depth (m),14C age (yr),Error,ΔR (Marine13),Curve\n1,2400,30,35,Marine13\n", False),
    ],
)
def test_a_delta_r_for_an_older_curve(write, said, text, warned):
    assert ("ΔR seems to be for Marine" in said(read(write("a.csv", text)), "warning")) == warned


NOAA = (
    "# NOAA Paleoclimatology\n# Archive: Paleoceanography\n#  Site_Name: Q1\n#  Northernmost_Latitude: -52.5\n"
    "#  Easternmost_Longitude: 14.25\n#  Elevation: -3100\n# Variables\n## depth\tdepth,,,centimeter,,,,,N,\n"
    "## c14\tradiocarbon age,,,radiocarbon year before present,,,,,N,{}\n"
    "## c14_err\tradiocarbon age,,unspecified margin of error,radiocarbon year before present,,,,,N,{}\n"
    "## iso\tdelta 18O,,,per mil VPDB,,,,,N,{}\ndepth\tc14\tc14_err\tiso\n10\t2400\t60\t3.2\n"
)


def test_noaas_tenth_field_and_its_site(core_of):
    core = core_of(NOAA.format("not reservoir corrected", "2 sigma", "planktonic, mixed"))
    assert (core.radiocarbon.error.tolist(), len(core.d18o)) == ([0.03], 0)
    assert core.site == Site(-52.5, 14.25, -3100, "Paleoceanography")
    assert len(core_of(NOAA.format("", "", "benthic")).d18o) == 1


@pytest.mark.parametrize("said", ["reservoir corrected by 400 years", "a reservoir age of 440 yr was subtracted"])
def test_corrected_ages_never_reach_a_marine_curve_unsaid(core_of, said):
    with pytest.raises(InputError, match=r"reservoir-corrected.*twice"):
        core_of(NOAA.format(said, "", "benthic"))


def test_a_fault_in_noaas_chronology_does_not_stop_its_data(write, said):
    chronology = "# Chronology:\n# depth_cm\t14C.raw\t14C.raw_err\treservoir\n# 15\t9000\t50\t400\n#-------\n"
    project = read(write("a.txt", f"# NOAA\n{chronology}depth_cm\tbenthic d18O\n10\t3.2\n"))
    assert (len(project.cores[0].d18o), len(project.cores[0].radiocarbon)) == (1, 0)
    assert "its dates are not used" in said(project, "warning")
    assert "'reservoir' may be the whole" in said(project, "warning")


@pytest.mark.parametrize(
    ("text", "site"),
    [
        ("lat,lon,depth_m,d18O\n12.5,-30,1,3\n12.5,-30,2,3\n", Site(12.5, -30)),
        ("Latitude (°S),Longitude,depth_m,d18O\n12.5,30.5 W,1,3\n", Site(-12.5, -30.5)),
        ("# NOAA\n# Latitude: 3.30.00S ( -3.5)\n# Longitude: 83.00.00W ( -83)\ndepth_m\td18O\n1\t3\n", Site(-3.5, -83)),
        ("lat,lon,depth_m,d18O\n912,-30,1,3\n", Site(None, -30)),
        (
            "/*\nEvent(s):\tA * LATITUDE: -41.2 * LONGITUDE: 9.8 * ELEVATION: -4100.0 m\n*/\ndepth_m\td18O\n1\t3\n",
            Site(-41.2, 9.8, -4100),
        ),
    ],
)
def test_sites(core_of, text, site):
    assert core_of(text).site == site
    assert core_of(text, latitude=3).site == Site(3, site.longitude, site.elevation)


def test_the_project_file_takes_all_of_it(write):
    path = write(
        "p.toml",
        """[[cores]]
name = "A"
post_bomb = "NH3"
latitude = 8.5
archive = "peat"
settings = { shared_delta_r = 1 }
ages = [{ depth_m = 0.5, age_kyr = 1, error_kyr = 0.1, depth_error_m = 0.02 }]
radiocarbon_dates = [
    { depth_m = 0.1, pmc = 120, pmc_error = 0.3, curve = "IntCal20", thickness_m = 0.01 },
    { depth_m = 0.6, f14c = 0.8, f14c_error = 0.002, curve = "30% Marine20 + 70% IntCal20", delta_r_kyr = 0.1 },
]
""",
    )
    (core,) = read(path).cores
    dates = core.radiocarbon
    assert dates.age == pytest.approx(-8.033 * np.log([1.2, 0.8]))
    assert dates.curve.tolist() == ["IntCal20 + NH3", "30% Marine20 + 70% IntCal20"]
    assert (dates.thickness[0], core.ages.depth_error[0], dates.offset[1]) == pytest.approx((0.01, 0.02, 0.03))
    assert (core.site, core.settings.shared_delta_r) == (Site(8.5, archive="peat"), 1)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Shell thickness (µm)", "30"),
        ("Thickness", "1"),
        ("Marine carbonate (%)", "45"),
        ("Sample type", "surface dweller"),
        ("Pretreatment method", "surface leach"),
        ("Unit", "A"),
        ("Volume (cc)", "1"),
        ("Offset (cm)", "12"),
        ("Offset", "0"),
        ("Median (cal BP),1σ min", "1900,1820"),
    ],
)
def test_a_column_that_only_sounds_alike_changes_nothing(core_of, header, cell):
    dates = core_of(f"Depth top (m),14C age (ka),Error,{header}\n1,2.4,0.03,{cell}\n").radiocarbon
    assert (rows_of(dates), dates.thickness[0]) == ([(1, 2.4, 0.03, 0, 0, "Marine20")], 0)


@pytest.mark.parametrize("others", ["ΔR\n2,1.045,0.004,120", "Archive\n2,1.045,0.004,marine sediment"])
def test_a_zone_does_not_move_marine_dates_to_land(core_of, others):
    assert core_of(f"Depth (cm),F14C,±,{others}\n", post_bomb="NH1").radiocarbon.curve.tolist() == ["Marine20"]


@pytest.mark.parametrize(
    "top", ["# errors are 2σ\n{}Error", "All uncertainties 2 sigma.\n{}±", "{}2 St. Dev.", "{}2xSD", "{}Error (k=2)"]
)
def test_two_sigma_however_it_is_said(core_of, top):
    assert core_of(top.format("Depth (m),14C age (yr),") + "\n1,2400,60\n").radiocarbon.error.tolist() == [0.03]


def test_a_title_may_say_that_the_ages_are_corrected(core_of):
    table = "\nDepth (m),14C age (yr),Error\n1,2400,30\n"
    with pytest.raises(InputError, match="The file says 'Ages are reservoir corrected"):
        core_of(f"Ages are reservoir corrected (400 yr subtracted){table}")
    assert core_of(table.replace("(yr)", "(yr; not reservoir corrected)")).radiocarbon.curve.tolist() == ["Marine20"]


def test_a_table_beside_another_never_borrows_its_depths(core_of):
    text = "Depth (cm),Uvigerina d18O,,Level (cm),14C age,Error\n5,2.6,,20,2480,30\n35,2.7,,85,6120,40\n"
    with pytest.raises(InputError, match="--depth"):
        core_of(text)
    assert core_of(text, depth="Level").radiocarbon.depth.tolist() == [0.2, 0.85]


def test_noaas_chronology_yields_to_a_table_of_dates(write, said):
    noaa = write(
        "K1.txt",
        "# NOAA\n# Chronology:\n# depth_cm\t14C.raw\t14C.raw_err\n# 15\t9000\t50\n#-----\ndepth_cm\td18O\n9\t3\n",
    )
    project = read(noaa, write("K1_dates.csv", "depth_cm,14C age,error,ΔR\n15,9000,50,80\n"))
    assert project.cores[0].radiocarbon.reservoir.tolist() == [0.08]
    assert "another table gives the dates" in said(project, "warning")
