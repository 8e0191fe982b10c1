"""Read and check the arrays and tables that `align_signals` takes. Input that could be read in two ways is refused."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from sagpr.auto.standard import Array, GivenColumns, StandardSignal

_FEWEST_POSITIONS = 5
_Columns = dict[str, Array]
_Anchors = dict[str, tuple[float, float | None]]


def _numbers(given: Any, what: str) -> Array:
    """Convert input to a float array, with NaN for whatever is masked or missing. Errors call it `what`."""
    if isinstance(given, torch.Tensor):
        given = given.detach().cpu().numpy()
    try:
        if isinstance(given, pd.Series | pd.Index) and given.dtype.kind not in "mMc":
            given = given.to_numpy(np.float64, na_value=np.nan)
        array = np.ma.asarray(given)
        if array.dtype.kind in "mMc":
            raise TypeError("times and complex numbers must first be turned into plain numbers, such as seconds")
        return np.ma.filled(array.astype(np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be numbers: {error}") from None


def _named(table: Any, what: str) -> dict[str, Any]:
    """The entries of a mapping, or the columns of a DataFrame, by their names as text."""
    names = [str(name) for name in table]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two {what} are named {repeated[0]!r}")
    return {str(name): entry for name, entry in table.items()}


def _columns(given: Any, what: str) -> _Columns:
    """Split input into float columns, keyed by their names or their numbers. A single column has the name ""."""
    if isinstance(given, Mapping | pd.DataFrame):
        columns = {name: _numbers(each, f"{what} ({name})") for name, each in _named(given, f"of {what}").items()}
    else:
        array = _numbers(given, what)
        columns = {str(number): column for number, column in enumerate(array.T)} if array.ndim == 2 else {"": array}
    return {"": next(iter(columns.values()))} if len(columns) == 1 else columns


def _indexed(table: pd.DataFrame, what: str) -> pd.DataFrame:
    """The table with its positions as the index. Refuses one in which a rising column may be meant as the positions."""
    if "position" in table.columns:
        return table.set_index("position")
    if table.index.equals(pd.RangeIndex(len(table))):
        for name, column in table.items():
            if column.dtype.kind in "iufM" and column.is_monotonic_increasing and column.nunique() > 1:
                raise ValueError(
                    f"column {name!r} of {what} only rises, so it may hold positions. If so, use "
                    f"set_index({name!r}). If it holds values, give each signal as a pair (positions, values)"
                )
    return table


def _positions_and_values(name: str, given: Any) -> tuple[Any, Any]:
    if isinstance(given, pd.DataFrame):
        table = _indexed(given, f"signal {name!r}")
        return table.index, table
    if isinstance(given, pd.Series):
        return given.index, given
    if hasattr(given, "__len__") and len(given) == 2 and not isinstance(given, Mapping | str):
        return given[0], given[1]
    if not hasattr(given, "__len__") and hasattr(given, "__iter__"):
        return _positions_and_values(name, tuple(given))
    if (values := _numbers(given, f"signal {name!r}")).ndim != 1:
        raise ValueError(
            f"signal {name!r} has shape {values.shape}, which does not say where its positions are. "
            "Give it as a pair (positions, values), with a column of values for each channel"
        )
    return np.arange(len(values)), values


def _by_name(signals: Any, first_number: int) -> dict[str, Any]:
    if isinstance(signals, pd.DataFrame):
        if {"signal", "position"} <= set(signals.columns):
            if signals["signal"].isna().any():
                raise ValueError(f"row {signals.index[signals['signal'].isna()][0]!r} of the table names no signal")
            groups = signals.groupby("signal", sort=False, observed=True)
            return _named({name: rows.drop(columns="signal") for name, rows in groups}, "signals")
        if words := [name for name, column in signals.items() if column.dtype.kind not in "iufb"]:
            raise ValueError(
                f"column {words[0]!r} of the table does not hold plain numbers. A table has a column for each signal, "
                "and positions as its index; or the columns 'signal' and 'position', and one for each channel"
            )
        return _named(_indexed(signals, "the table"), "signals")
    if isinstance(signals, Mapping):
        _named(signals, "signals")
        return dict(signals)
    if isinstance(signals, np.ndarray | torch.Tensor):
        if signals.ndim != 2 or signals.shape[0] > signals.shape[1]:
            raise ValueError(
                f"an array of signals needs a row for each, and no more rows than columns, but its shape is "
                f"{tuple(signals.shape)}. If the columns are the signals, transpose it. If the rows are, pass "
                "dict(enumerate(array))"
            )
    elif not isinstance(signals, list | tuple):
        raise TypeError(f"signals must be a mapping, a list, a 2-D array or a DataFrame, not {type(signals).__name__}")
    return {str(number): each for number, each in enumerate(signals, first_number)}


def _like_values(given: Any, values: _Columns, usual: float, what: str) -> _Columns:
    """Check errors or weights, and broadcast them to each channel of `values`. If there are none, all are `usual`."""
    by_channel = isinstance(given, Mapping | pd.DataFrame) and list(values) != [""]
    if by_channel:
        columns = {key: _numbers(each, what) for key, each in _named(given, f"of {what}").items()}
    else:
        columns = _columns(usual if given is None else given, what)
        if len(columns) == len(values):
            columns = dict(zip(values, columns.values(), strict=True))
    if unknown := set(columns) - {"", *values}:
        raise ValueError(f"{what} name a channel {unknown.pop()!r}, but the channels are {list(values)}")
    broadcast = {}
    for key, column in values.items():
        own = columns.get(key, columns.get("", np.array(usual)))
        if own.shape not in ((), column.shape):
            raise ValueError(f"{what} need one number, or one for each value: not {own.shape} for {column.shape}")
        own = broadcast[key] = np.broadcast_to(own, column.shape)
        if (bad := ~np.isnan(column) & ~(np.isfinite(own) & (own >= 0))).any():
            raise ValueError(f"{what} must be finite and 0 or more, but row {bad.argmax()} has {own[bad][0]}")
    return broadcast


def _channels(name: str, given: Any, errors: Any, weights: Any, notes: list[str]) -> dict[str, GivenColumns]:
    """Check one signal, and return each channel's rows that have a value. Missing values are counted in `notes`."""
    raw_positions, raw_values = _positions_and_values(name, given)
    positions = _numbers(raw_positions, f"the positions of signal {name!r}")
    values = _columns(raw_values, f"the values of signal {name!r}")
    for column in values.values() or [np.empty(0)]:
        if positions.ndim != 1 or column.shape != positions.shape:
            shapes = f"{getattr(raw_values, 'shape', column.shape)} for {positions.shape}"
            raise ValueError(f"signal {name!r} needs one value for each position, not {shapes}")
    errors = _like_values(errors, values, 0.0, f"the errors of signal {name!r}")
    weights = _like_values(weights, values, 1.0, f"the weights of signal {name!r}")
    tables = {}
    for key, column in values.items():
        where, kept = f"signal {name!r}" + f", channel {key!r}," * bool(key), ~np.isnan(column) & (weights[key] > 0)
        if (bad := kept & ~np.isfinite(positions + column)).any():
            pair = f"position {positions[bad][0]:g}, value {column[bad][0]:g}"
            raise ValueError(f"{where} has a number that is not finite in row {bad.argmax()}: {pair}")
        if missing := int(np.isnan(column).sum()):
            notes.append(f"{missing} of {len(column)} in {where.rstrip(',')}")
        if not kept.any() and len(values) > 1:
            continue
        if len(np.unique(positions[kept])) < _FEWEST_POSITIONS:
            raise ValueError(f"{where} needs at least {_FEWEST_POSITIONS} different positions with a value")
        if not np.ptp(column[kept]):
            raise ValueError(f"{where} has the same value everywhere, so there is nothing to align it by")
        tables[key] = GivenColumns(positions[kept], column[kept], errors[key][kept], weights[key][kept])
    if not tables:
        raise ValueError(f"signal {name!r} has no values")
    return tables


def _for_each(given: Any, names: list[str], what: str) -> dict[str, Any]:
    """Split errors or weights by signal: from a mapping, a table's columns, a sequence's entries, or one number."""
    if given is None or np.isscalar(given):
        return dict.fromkeys(names, given)
    if isinstance(given, Mapping | pd.DataFrame):
        named = _named(given, f"of the {what}")
        if unknown := set(named) - set(map(str, names)):
            raise ValueError(f"the {what} name {unknown.pop()!r}, which is not a signal")
        return {name: named.get(str(name)) for name in names}
    if len(given) != len(names):
        raise ValueError(f"the {what} need an entry for each of the {len(names)} signals, not {len(given)}")
    return dict(zip(names, given, strict=True))


def _anchors(anchors: Any, tables: Mapping[str, Mapping[str, GivenColumns]]) -> dict[str, _Anchors]:
    """Check the user's anchors, and regroup them as {signal: {landmark: (position, σ or None)}}."""
    names = {str(name): name for name in tables}
    found: dict[str, _Anchors] = {name: {} for name in tables}
    for landmark, places in _named(anchors, "landmarks").items():
        if not isinstance(places, Mapping | pd.Series):
            raise ValueError(f"landmark {landmark!r} must map the names of signals to positions, not be {places!r}")
        for name, place in places.items():
            what = f"landmark {landmark!r} in signal {name!r}"
            if str(name) not in names:
                raise ValueError(f"{what}: there is no such signal. Anchors are {{landmark: {{signal: position}}}}")
            position, *error = np.atleast_1d(_numbers(place, what)).tolist()
            if np.isnan(position):
                continue
            if len(error) > 1 or not all(0 < each < np.inf for each in error):
                raise ValueError(f"{what} must be a position, or a position and a σ above 0, not {place!r}")
            every = np.concatenate([table.positions for table in tables[names[str(name)]].values()])
            if not every.min() <= position <= every.max():
                raise ValueError(f"{what} lies at {position:g}, outside its values: {every.min():g} to {every.max():g}")
            found[names[str(name)]][landmark] = position, error[0] if error else None
    orders: dict[tuple[str, str], str] = {}
    for name, marks in found.items():
        at = {landmark: position for landmark, (position, _) in marks.items()}
        for first, second in itertools.combinations(sorted(at, key=at.__getitem__), 2):
            if at[first] == at[second]:
                raise ValueError(f"landmarks {first!r} and {second!r} have the same position in signal {name!r}")
            if other := orders.get((second, first)):
                order = f"landmark {first!r} comes before {second!r} in signal {name!r}"
                raise ValueError(f"{order}, but after it in {other}")
            orders[first, second] = repr(name)
    return found


def read(
    signals: Any, errors: Any = None, weights: Any = None, anchors: Any = None, first_number: int = 0
) -> tuple[list[StandardSignal], list[str]]:
    """Check the user's signals, and return (the signals in standard form, a warning if rows had no value).

    Raises:
        ValueError: With the signal, the row and the cause.
    """
    given, gaps = _by_name(signals, first_number), list[str]()
    if not given:
        raise ValueError("there are no signals")
    errors, weights = _for_each(errors, list(given), "errors"), _for_each(weights, list(given), "weights")
    tables = {name: _channels(name, each, errors[name], weights[name], gaps) for name, each in given.items()}
    if len({"" in each for each in tables.values()}) > 1:
        single = next(name for name, each in tables.items() if "" in each)
        raise ValueError(f"signal {single!r} has one channel and others have several: give NaN for those that it lacks")
    marks = _anchors({} if anchors is None else anchors, tables)
    more = f", and in {len(gaps) - 5} more" * (len(gaps) > 5)
    notes = [f"Rows without a value are left out: {'; '.join(gaps[:5])}{more}."] if gaps else []
    return [StandardSignal.of(name, each, marks[name]) for name, each in tables.items()], notes
