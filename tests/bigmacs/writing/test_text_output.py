import csv
import json
import re

import made_up
import numpy as np
import pandas as pd
import pytest

from bigmacs.writing.names import file_stems
from bigmacs.writing.tables import format_rows, write_csv, write_json


@pytest.mark.parametrize("extra", [0.0, 999_998.9999996, 1e7, np.nan, -np.inf])
def test_numbers_are_written_as_printf_writes_them(extra):
    random = np.random.default_rng(0)
    table = random.choice([-1, 1], (9000, 7)) * 10 ** random.uniform(-6, 5.9, (9000, 7))
    table[0] = [0, 1, 9.9999996, -0.5, 1000, 100_000.000001, extra]
    expected = "".join(" ".join(f"{number:.6f}" for number in row) + "\n" for row in table).replace("nan", "NaN")
    assert b"".join(format_rows(table, " ")).decode().splitlines(True) == expected.splitlines(True)


def test_csv_keeps_names_as_text_and_numbers_as_numbers(tmp_path):
    names = ["=1+1", "@x", "-2", 'a,"b"\nc', "Côte"]
    write_csv(tmp_path / "t.csv", pd.DataFrame({"core": names, "value": -1.5}).set_index("core"))
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["core", "value"]
    assert rows == [[name, "-1.5"] for name in ("'=1+1", "'@x", "'-2", 'a,"b"\nc', "Côte")]


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "t.json", {"a": np.array([1.0, np.nan]), "b": np.bool_(True), "c": (-np.inf,)})
    assert json.loads((tmp_path / "t.json").read_text()) == {"a": [1.0, None], "b": True, "c": [None]}


def test_any_names_give_distinct_safe_files():
    names = [*made_up.AWKWARD_NAMES, "..", ".", "a.", "深海", "浅海", "x" * 300, "x" * 301, "a\0b", "\udcff", "a\n"]
    stems = file_stems(names)
    assert len({stem.lower() for stem in stems.values()}) == len(names)
    assert all(re.fullmatch(r"[A-Za-z0-9][\w~-]{0,79}", stem, re.ASCII) for stem in stems.values())
    assert stems["NUL"] != "NUL"
    assert stems == file_stems(reversed(names))


def test_ordinary_names_stay():
    names = ["GeoB7920-2", "ODP 982", "MD01-2378.Xu.2008", "U1337_a"]
    assert list(file_stems(names).values()) == names
