"""The tables of Bacon, clam, Bchron and Undatable, and LiPD's workbook, each by its own conventions."""

import pytest
from made_up import rows_of

from bigmacs import InputError, Site, read

DATES = [(0.3, 2.4, 0.03, -0.07, 0.025, "Marine20"), (0.9, 6.1, 0.04, -0.07, 0.025, "Marine20")]


@pytest.mark.parametrize("tail", ["c,d.R,d.STD", "cc,r.mn,r.std", "cc,res.mean,res.sd", "c,r,std", "cc,d,delta.STD"])
@pytest.mark.parametrize("delimiter", [",", ",\t", ";"])
def test_bacon_takes_all_its_names(core_of, tail, delimiter):
    text = f"ID,age,error,depth,{tail}\ntop,-62,8,0,0,0,0\nA,2400,30,30,2,-70,25\nB,6100,40,90,2,-70,25\n"
    core = core_of(text.replace(",", delimiter))
    assert rows_of(core.radiocarbon) == DATES
    assert rows_of(core.ages) == [(0, -0.062, 0.008, "gaussian")]


def test_bacons_older_order_has_the_curve_last(core_of):
    text = "labID,age,error,depth,d.R,std,t.a,t.b,cc\nA,2400,30,30,-70,25,3,4,2\nB,6100,40,90,-70,25,3,4,2\n"
    assert rows_of(core_of(text).radiocarbon) == DATES


def test_a_row_of_units_counts_under_bacons_header(core_of):
    core = core_of("labID,age,error,depth\n#,ka BP,ka,m\nA,2.4,0.03,0.3\nB,6.1,0.04,0.9\n")
    assert rows_of(core.radiocarbon) == [(0.3, 2.4, 0.03, 0, 0, "IntCal20"), (0.9, 6.1, 0.04, 0, 0, "IntCal20")]


@pytest.mark.parametrize("whole_folder", [True, False])
@pytest.mark.parametrize(("depth", "metres"), [("depth", [0.2, 0.455]), ("depth (mm)", [0.02, 0.0455])])
def test_bacons_list_of_depths_is_in_the_unit_of_its_dates(write, whole_folder, depth, metres):
    depths = write("Fen2/Fen2_depths.txt", "20\n45.5\n")
    dates = write("Fen2/Fen2.csv", f"labID,age,error,{depth},cc\nA,900,30,15,1\nB,2500,30,80,1\n")
    write("Fen2/Fen2_17_ages.txt", "depth\tmin\tmax\tmedian\tmean\n15\t700\t900\t810\t812\n")
    write("Fen2/Fen2_settings.txt", "15 #d.min\n80 #d.max\n1 #d.by\n0 #depths.file\nNA #slump\n")
    (core,) = (read(dates.parent) if whole_folder else read(depths, dates)).cores
    assert (core.name, len(core.radiocarbon), core.extra_depths.depth.tolist()) == ("Fen2", 2, metres)


@pytest.mark.parametrize("header", ["ID,C14_age,cal_BP,error,reservoir,depth", "lab,14C age,cal_age,sd,offset,depth"])
@pytest.mark.parametrize("options", [{}, {"depth_unit": "cm", "error": "#4"}])
def test_clam(core_of, header, options):
    core = core_of(f"{header},thickness\ntop,,-55,4,,0,\nA,1800,,30,210,40,2\nB,4300,,45,,120,1\n", **options)
    assert rows_of(core.radiocarbon) == [(0.4, 1.8, 0.03, 0.21, 0, "IntCal20"), (1.2, 4.3, 0.045, 0, 0, "IntCal20")]
    assert rows_of(core.ages) == [(0, -0.055, 0.004, "gaussian")]
    assert core.radiocarbon.thickness.tolist() == [0.02, 0.01]


def test_calibrated_ages_beside_the_dates_are_not_clams(core_of):
    with pytest.raises(InputError, match="Reservoir"):
        core_of("ID,14C age (yr),Cal age (yr),14C error,Reservoir,Depth (cm)\nA,1800,1300,30,400,40\n")


def test_bchron_in_any_order(core_of):
    text = (
        "calCurves,position,ageSds,ages,resErrors,resOffsets,thickness\n"
        "marine20,30,30,2400,25,-70,4\nnormal,55,90,3900,0,0,0\nmarine20,90,40,6100,25,-70,1\n"
    )
    core = core_of(text, depth_unit="cm")
    assert rows_of(core.radiocarbon) == DATES
    assert (core.radiocarbon.thickness.tolist(), rows_of(core.ages)) == ([0.04, 0.01], [(0.55, 3.9, 0.09, "gaussian")])
    with pytest.raises(InputError, match="--depth-unit"):
        core_of(text)


def test_bchrons_default_curve_is_intcal(core_of):
    assert core_of("ages,ageSds,positions\n2400,30,0.3\n", depth_unit="m").radiocarbon.curve.tolist() == ["IntCal20"]


@pytest.mark.parametrize("options", [{}, {"depth": "Depth 1"}])
def test_undatable(core_of, options):
    text = (
        "Sample ID|Depth 1|Depth 2|Age|Age error|Date type|Calibration|Resage|Reserr|Bootstrap\n"
        "A|28|32|2400|30|14C marine fossil|Marine20|-70|25|Yes\n"
        "Ash|50|51|4100|60|tephra|None|NaN|NaN|No\n"
        "Dated ash|70|70|4900|35|tephra|SHCal20|NaN|NaN|No\n"
        "B|90|3|6100|40|14C marine fossil|Marine20|-70|25|Yes\n"
        "Tie|140|6|9800|250|tie point|none|NaN|NaN|Yes\n"
    )
    core = core_of(text.replace("|", "\t"), depth_unit="cm", **options)
    dates, ages = core.radiocarbon, core.ages
    assert rows_of(dates) == [DATES[0], (0.7, 4.9, 0.035, 0, 0, "SHCal20"), DATES[1]]
    assert (dates.thickness.tolist(), dates.depth_error.tolist()) == ([0.04, 0, 0], [0, 0, 0.03])
    assert rows_of(ages) == [(0.505, 4.1, 0.06, "gaussian"), (1.4, 9.8, 0.25, "gaussian")]
    assert (ages.thickness.tolist(), ages.depth_error.tolist()) == ([0.01, 0], [0, 0.06])


def template(variables, header, *data):
    top = [["Notes:"], [], ["Variables", "Use one row for each"], ["variableName", "Units", "Description"]]
    return [*top, *variables, [], ["Data", "Paste it below"], ["Missing Value", -77], header, *data]


def test_lipds_workbook(workbook):
    about = [["Dataset Name (siteName.firstAuthor.year)", "Loch4"], ["Archive Type", "lake sediment"]]
    about += [["Northernmost latitude (decimal degree, South negative)", 57.2], ["Easternmost longitude", -4.6]]
    ages = [["depth", "mm", ""], ["age14C", "yr BP", ""], ["age14CUncertainty", "yr", "2 sigma"]]
    isotopes = [["d18O", "permil", "Cibicidoides sp."], ["depth", "cm", ""]]
    path = workbook(
        "any.xlsx",
        Guidelines=[["Fill in depth and age"]],
        Metadata=about,
        paleo1measurementTable1=template(isotopes, ["depth", "d18O"], [5, 3.1], [25, -77], [45, 3.4]),
        chron1measurementTable1=template(ages, ["variable1", "variable2", "variable3"], [120, 1900, 60]),
        chron1model1summaryTable1=template(ages, ["depth", "age14C", "age14CUncertainty"], [1, 2, 3]),
    )
    (core,) = read(path).cores
    assert (core.name, core.site) == ("Loch4", Site(57.2, -4.6, None, "lake sediment"))
    assert rows_of(core.d18o) == [(0.05, 3.1), (0.45, 3.4)]
    assert rows_of(core.radiocarbon) == [(0.12, 1.9, 0.03, 0, 0, "IntCal20")]
