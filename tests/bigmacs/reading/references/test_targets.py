import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bigmacs import InputError, Proxy, Stack, Target

AGE, VALUE, ERROR = np.arange(1, 7) * 1.5, np.array([-3.5, -4.25, -3.75, -5.5, -4.5, -3.25]), np.arange(2, 8) / 20
YEARS = 1000 * AGE


def table(header, *columns, by=","):
    return "\n".join([header, *(by.join(f"{cell:.10g}" for cell in row) for row in zip(*columns, strict=True))]) + "\n"


def assert_same(target, error=None):
    np.testing.assert_allclose([target.age, target.value], [AGE, VALUE], atol=1e-9)
    assert target.age_error is None if error is None else target.age_error == pytest.approx(error)


ICE = "% Tied at a depth of 1372 m in 2010.\n%\n% Age    Core   Ice   Max. counting\n% (years depth  d18O  error\n"
NOAA = "# NOAA Paleoclimatology Program\n## age\tage,,,calendar years before 2000,,,,,N\n"
PANGAEA = "/* DATA DESCRIPTION:\nCitation:\tNobody (2020)\n*/\n"
READABLE = {
    "as a result writes it": (table("age(kyr),Thermocline depth (m),age_error(kyr)", AGE, VALUE, ERROR), ERROR, ""),
    "with no label": (table("age(kyr),", AGE, VALUE), None, ""),
    "a stack": (table("age(kyr) mean(permil) sigma(permil)", AGE, VALUE, ERROR, by=" "), None, "not read: 'sigma"),
    "a bare error of the value": (table("Age (ka),SST,±", AGE, VALUE, ERROR), None, "--target-error"),
    "a bare error of the age": (table("Age (ka),2σ,SST", AGE, 2 * ERROR, VALUE), ERROR, "divided by 2"),
    "a stack in another order": (table("age(kyr),sigma,mean", AGE, ERROR, VALUE), None, "not read: 'sigma"),
    "errors in the cells": ("age (ka),x\n" + table("", AGE, VALUE)[1:].replace(",", " ± 0.2,"), [0.2] * 6, ""),
    "all in comments": (
        table("# Years before A.D. 2000. Errors are MCE\nage (yr),x,error (yr)", YEARS + 50, VALUE, 2000 * ERROR),
        ERROR,
        "moved by 50 years",
    ),
    "a colour": (table("ka,a*", AGE, VALUE), None, ""),
    "a mean over years": (table("a BP,d18O (20 yr mean)", YEARS, VALUE), None, ""),
    "a rate": (table("Flux (g/cm2/kyr),sd (g/cm2/kyr),Time (Ma)", VALUE, ERROR, AGE / 1000), None, "in Myr"),
    "an error in another unit": (table("ka BP;δD;age error (yr)", AGE, VALUE, 1000 * ERROR, by=";"), ERROR, "in yr"),
    "b2k": (table("age_yrb2k\tCa\tMCE", YEARS + 50, VALUE, 2000 * ERROR, by="\t"), ERROR, "moved by 50 years"),
    "b2k in a comment": (table("# Ages are b2k\nage (ka),Ca", AGE + 0.05, VALUE), None, "moved by 50 years"),
    "b2k overruled": (table("# It was b2k once\nage (ka BP),Ca", AGE, VALUE), None, "not moved"),
    "CE": (table("Year (CE),Sr/Ca", 1950 - YEARS, VALUE), None, "turned into BP"),
    "a row of units": (table("Cave record, 2019\n\nAge,d18O\nyr BP,permil", YEARS, VALUE), None, ""),
    "an index and a depth": (table(",depth_m,age_ka,x", range(6), AGE / 7, AGE, VALUE), None, "not read"),
    "a header of three lines": (
        table(ICE + "% b2k)\t (m)   (permil) (years)", YEARS + 50, AGE, VALUE, 2000 * ERROR, by="\t"),
        ERROR,
        "divided by 2",
    ),
    "notes between spaces": ("age(ka) x note\n" + table("", AGE, VALUE, by=" ")[1:].replace("\n", " a b\n"), None, ""),
    "NOAA": (table(NOAA + "age\td18O", YEARS + 50, VALUE, by="\t"), None, "moved by 50 years"),
    "PANGAEA": (table(PANGAEA + "Age [ka BP]\tδ18O H2O [‰ SMOW]", AGE, VALUE, by="\t"), None, ""),
    "faulty rows": (table("age (ka),x\n0.1,-999", AGE, VALUE) + "20,lost\n", None, "row 9 ('lost')"),
}


@pytest.mark.parametrize(("text", "error", "remark"), READABLE.values(), ids=READABLE)
def test_a_file_is_read_and_says_how(write, text, error, remark):
    target = Target(write("ice.txt", text))
    assert_same(target, error)
    assert target.name == "ice"
    assert remark in target.remark


@pytest.mark.parametrize(
    ("text", "words", "choice"),
    [
        (table("age (ka),a,b", AGE, ERROR, VALUE), "'a', 'b'.*--target-column", {"target_column": "b"}),
        (table("age,x", YEARS, VALUE), "no unit.*--target-age-unit", {"target_age_unit": "yr"}),
        (table("age BP,x", AGE, VALUE), "no unit", {"target_age_unit": "kyr"}),
        (table("", YEARS + 50, VALUE), "no unit", {"target_age_unit": "yr b2k"}),
        (table("# b2k is BP + 50\nage (ka),x", AGE, VALUE), "1950 or 2000", {"target_age_unit": "kyr BP"}),
        (table("gas age (ka),ice age (ka),x", ERROR, AGE, VALUE), "--target-age\\b", {"target_age": "ice age"}),
        (table("t,x", AGE, VALUE), "says calendar age", {"target_age": "t", "target_age_unit": "ka"}),
        (table("age (ka),x,age sd,age error", AGE, VALUE, ERROR, ERROR), "--target-error", {"target_error": "none"}),
        (table("age (ka),x", ERROR, AGE) + table("age (ka),x", AGE, VALUE), "several dated", {"target_sheet": "#2"}),
    ],
)
def test_what_is_open_is_refused_until_it_is_chosen(write, text, words, choice):
    path = write("ice.csv", text)
    with pytest.raises(InputError, match=words):
        Target(path)
    assert_same(Target(path, **choice))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("nothing here\n", "no table of numbers"),
        (table("age (ka),depth (m)", AGE, AGE), "no column of values"),
        (table("14C age (yr),x", YEARS, VALUE), "says calendar age"),
        (table("age (ka),x", YEARS, VALUE), "look like years"),
        (table("Year,x", 1900 + AGE, VALUE), "'yr CE'"),
        (table("# a title\nage (ka),x\n1,\n-5,2", AGE, VALUE), "row 4 lies in the future"),
    ],
)
def test_a_faulty_file_is_refused(write, text, words):
    with pytest.raises(InputError, match=words):
        Target(write("ice.csv", text))


def test_workbooks_and_lipd(write, workbook):
    rows = [["Ice"], ["Age", "d18O", "Age error"], ["ka", "‰", "ka"], *np.c_[AGE, VALUE, ERROR].tolist()]
    assert_same(Target(workbook("ice.xlsx", about=[["Measured in", 2019]], data=rows)), ERROR)
    columns = [{"variableName": "d18O", "units": "permil"}, {"variableName": "age", "units": "yr b2k"}]
    metadata = {"paleoData": [{"measurementTable": [{"filename": "a.csv", "columns": columns}]}]}
    with zipfile.ZipFile(path := write("ice.lpd", ""), "w") as archive:
        archive.writestr("metadata.jsonld", json.dumps(metadata))
        archive.writestr("a.csv", table("", VALUE, YEARS + 50))
    assert_same(Proxy("SST", [0], [1], str(path)).target)
    assert Target(path).label == "d18O (permil)"


def test_a_value_like_a_missing_mark_is_kept_among_its_like(write):
    values = [-95, -99.9, -104, -999, -101, -97]
    assert Target(write("wax.csv", table("age (ka),δD", AGE, values))).value.tolist() == [-95, -99.9, -104, -101, -97]


def test_a_changed_file_is_read_again(write):
    Target(write("ice.csv", table("age (ka),x", AGE, VALUE[::-1])))
    assert_same(Target(write("ice.csv", table("age (ka),x", AGE, VALUE))))


def test_what_is_no_target_names_the_choices(tmp_path):
    with pytest.raises(InputError, match=r"no target 'GRIP'.*NGRIP, EDC, China speleothems.*LR04"):
        Target("GRIP")
    with pytest.raises(InputError, match=r"stack\.txt"):
        Target(tmp_path)
    with pytest.raises(InputError, match="from a file"):
        Target(Stack("own", AGE, VALUE, 0.1), target_column="x")
    with pytest.raises(InputError, match=r"no option 'column'.*target_column"):
        Target("ice.csv", column="x")


@given(
    unit=st.sampled_from([("yr", 1000), ("ka", 1), ("Myr", 0.001)]),
    datum=st.sampled_from([("", 0), (" BP", 0), (" b2k", 0.05)]),
    sigmas=st.sampled_from([1, 2]),
    by=st.sampled_from([",", ";", "\t", "   "]),
    order=st.permutations(range(3)),
    above=st.sampled_from(["", "# Drilled to a depth of 30 m in 1999\n", "An ice core\n\n"]),
    step=st.sampled_from([1, -1]),
)
def test_any_layout_gives_the_same_target(tmp_path_factory, unit, datum, sigmas, by, order, above, step):
    names = [f"Age ({unit[0]}{datum[0]})", "δD (‰)", f"Age error ({sigmas}σ)"]
    columns = np.array([(AGE + datum[1]) * unit[1], VALUE, sigmas * ERROR * unit[1]])[order, ::step]
    path = tmp_path_factory.mktemp("target") / "ice.txt"
    path.write_text(table(above + by.join(names[place] for place in order), *columns, by=by), encoding="utf-8")
    assert_same(Target(path), ERROR)


def test_the_raw_ngrip_file_reads_as_a_users_own(data):
    own, published = Target(next(data.glob("mirror/tesselle/folio/*/data-raw/ngrip2010.txt"))), Target("NGRIP")
    # The published one also moves each value to the middle of its 20 years.
    np.testing.assert_allclose([own.age - 0.01, own.value], [published.age, published.value], atol=1e-9)
    np.testing.assert_allclose(own.age_error, published.age_error, atol=1e-3)
    assert own.error_kind == "counted"
