import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import sagpr
from sagpr.auto.inputs import read

X = np.arange(8.0)
ROWS = np.array([np.sin(X), np.cos(X)])
LONG = pd.DataFrame({"signal": np.repeat(["0", "1"], 8), "position": np.tile(X, 2), "value": ROWS.ravel()})
PAIRS = {"a": (X, ROWS[0]), "b": (X, ROWS[1])}


def contents(series):
    return {(each.name, key): np.stack(own.given[:2]).tolist() for each in series for key, own in each.channels.items()}


@pytest.mark.parametrize(
    "signals",
    [
        ROWS,
        torch.tensor(ROWS),
        list(ROWS),
        [(X, row) for row in ROWS],
        [(list(X), row[:, None]) for row in ROWS],
        [pd.Series(row[::-1], X[::-1]) for row in ROWS],
        pd.DataFrame(ROWS.T),
        pd.DataFrame(ROWS.T).astype("Float64").assign(position=X),
        LONG,
        LONG.sample(frac=1, random_state=0),
    ],
)
def test_every_form_reads_alike(signals):
    series, notes = read(signals)
    assert contents(series) == {(str(n), ""): [X.tolist(), row.tolist()] for n, row in enumerate(ROWS)}
    assert notes == []


@given(st.lists(st.booleans(), min_size=12, max_size=12).filter(lambda gaps: 0 < sum(gaps) < 8), st.integers(0, 3))
def test_gaps_are_left_out_and_counted(gaps, form):
    x, gaps = np.arange(12.0), np.array(gaps)
    holed = np.where(gaps, np.nan, x**2)
    values = [
        holed,
        np.ma.array(np.where(gaps, -999, x**2).astype(int), mask=gaps),
        pd.Series(holed).astype("Float64"),
        [None if gap else value for gap, value in zip(gaps, x**2, strict=True)],
    ]
    series, notes = read({"a": (x, values[form])})
    assert contents(series) == {("a", ""): [x[~gaps].tolist(), (x[~gaps] ** 2).tolist()]}
    assert notes == [f"Rows without a value are left out: {gaps.sum()} of 12 in signal 'a'."]


@given(st.permutations(range(8)))
def test_errors_and_weights_stay_with_their_rows(order):
    x = X[order]
    (series,), _ = read({"a": (x, {"u": np.sin(x), "v": np.cos(x)})}, {"a": {"v": x + 1}}, {"a": x})
    u, v = series.channels.values()
    np.testing.assert_array_equal(u.given, [X[1:], ROWS[0, 1:], 0 * X[1:], X[1:]])
    np.testing.assert_array_equal(v.given, [X[1:], ROWS[1, 1:], X[1:] + 1, X[1:]])
    np.testing.assert_array_equal(v.weights, X[1:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signals": ROWS.T}, r"a row for each.*\(8, 2\).*transpose"),
        ({"signals": {"a": np.c_[X, ROWS[0]]}}, "signal 'a' has shape .* where its positions are"),
        ({"signals": pd.DataFrame({"depth": X, "a": ROWS[0]})}, "column 'depth' of the table only rises"),
        ({"signals": LONG.rename(columns={"signal": "well"})}, "column 'well' of the table does not hold"),
        ({"signals": {1: ROWS[0], "1": ROWS[1]}}, "two signals are named '1'"),
        ({"signals": {"a": (X, [*"abcdefgh"])}}, "values of signal 'a' must be numbers"),
        ({"signals": {"a": (pd.date_range("2020", periods=8), X)}}, "positions of signal 'a' .* such as seconds"),
        ({"signals": {"a": (X, ROWS)}}, "signal 'a' needs one value for each position"),
        ({"signals": {"a": (X, [*X[:7], np.inf])}}, "signal 'a' has a number that is not finite in row 7"),
        ({"signals": {"a": ([np.nan, *X[1:]], X)}}, "not finite in row 0"),
        ({"signals": {"a": (X, ROWS.T), "b": (X, ROWS[0])}}, "'b' has one channel and others have several"),
        ({"signals": {"a": (X, {"u": X, "v": X}), "b": (X, {"u": X, "w": X})}}, "only one signal has the channel 'v'"),
        ({"errors": {"c": 1}}, "the errors name 'c', which is not a signal"),
        ({"errors": {"b": -X}}, "errors of signal 'b' must be finite and 0 or more, but row 1"),
        ({"weights": {"a": X[1:]}}, "weights of signal 'a' need one number, or one for each value"),
        ({"errors": 1, "emission": sagpr.StudentEmission}, "which an emission of your own is not given"),
        ({"anchors": {"a": {"top": 1}}}, "landmark 'a' in signal 'top': there is no such signal"),
        ({"anchors": {"top": {"a": 9}}}, "landmark 'top' in signal 'a' lies at 9, outside"),
        ({"anchors": {"top": {"a": 1, "b": 5}, "base": {"a": 4, "b": 2}}}, "'base' comes before 'top' in signal 'b'"),
        ({"overlap": "some"}, "overlap must be one of"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused_with_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        sagpr.align_signals(**{"signals": PAIRS} | arguments)
