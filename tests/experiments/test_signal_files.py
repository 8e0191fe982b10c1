import numpy as np
import pytest

from bigmacs.errors import InputError
from experiments.toys.reader import read_signal, read_signals

ROWS = [(-1.5, 0.25), (0.5, -2.0), (1.0, 3.5), (2.5, 1.0), (4.0, 0.125)]


def text(separator=" ", rows=ROWS):
    return "".join(f"{position}{separator}{value}\n" for position, value in rows)


FORMS = {
    "spaces": text().encode(),
    "tabs and Windows line ends": text("\t").replace("\n", "\r\n").encode(),
    "commas, a header and a byte-order mark": ("time (s),signal\n" + text(",")).encode("utf-8-sig"),
    "a byte-order mark before a number": text(",").encode("utf-8-sig"),
    "UTF-16": ("x\ty\n" + text("\t")).encode("utf-16"),
    "semicolons and decimal commas": text(";").replace(".", ",").encode(),
    "comments and blank lines": ("# 1 2\n\n" + text() + "\n% end\n").encode(),
    "descending": text(rows=ROWS[::-1]).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_signal(form, tmp_path):
    (tmp_path / "a.txt").write_bytes(FORMS[form])
    positions, values, notes = read_signal(tmp_path / "a.txt")
    np.testing.assert_array_equal(np.column_stack([positions, values]), ROWS)
    assert not notes


def test_swapped_columns_are_reported(tmp_path):
    (tmp_path / "a.txt").write_text(text(rows=[row[::-1] for row in ROWS]))
    assert "its first column is in no order" in read_signal(tmp_path / "a.txt")[2][0]


def test_a_missing_value_is_left_out_and_reported(tmp_path):
    (tmp_path / "a.txt").write_text(text() + "5.0 NaN\n")
    positions, _, (note,) = read_signal(tmp_path / "a.txt")
    assert len(positions) == 5
    assert "a.txt, row 6" in note


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text() + "5.0 high\n", "b.txt, row 6: 'high' is not a number"),
        (text() + "5.0 inf\n", "b.txt, row 6: 'inf' is not a number"),
        ("x y\n" + text() + "5.0 1.0 2.0\n", "b.txt, row 7: a signal has two columns"),
        ("1\n2\n3\n", "b.txt needs 2 columns"),
        ("", "b.txt has no row of two numbers"),
        (text(rows=ROWS[:3]), "b.txt: .* at least 5 different positions"),
        ("".join(f"{n},000;{n}\n" for n in range(1, 7)), "b.txt, row 6: .* decimal="),
    ],
)
def test_errors_name_the_file_and_the_row(content, message, tmp_path):
    (tmp_path / "a.txt").write_text(text())
    (tmp_path / "b.txt").write_text(content)
    with pytest.raises(InputError, match=message):
        read_signals(tmp_path)


def test_a_folder_needs_two_signals_with_names_of_their_own(tmp_path):
    with pytest.raises(InputError, match="is not a folder"):
        read_signals(tmp_path / "absent")
    for name in ("a.txt", ".hidden.txt", "plot.png"):
        (tmp_path / name).write_text(text())
    with pytest.raises(InputError, match="two or more signals"):
        read_signals(tmp_path)
    (tmp_path / "b.dat").write_text(text())
    signals, notes = read_signals(tmp_path)
    assert (list(signals), notes) == (["a", "b"], ["plot.png is not read as a signal."])
    (tmp_path / "a.csv").write_text(text(","))
    with pytest.raises(InputError, match="the name 'a'"):
        read_signals(tmp_path)
