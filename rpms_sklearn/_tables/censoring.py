"""A y that holds censored times: (event, time), or the lower and upper bound of each time."""

import re
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np

from .._typing import Array, Table
from .reader import read_response

_FORMS = (
    "Pass a structured array, a data frame or a matrix with two columns: (event, time), or the "
    "bounds (lower, upper) of each time."
)
_NAMES_BOUND = re.compile(r"lower|upper|left|right|^(lo|low|hi|high|lb|ub|l|r)$", re.IGNORECASE)
_NAMES_EVENT = re.compile(r"event|status|cens|dead|death|died", re.IGNORECASE)
_NAMES_ENTRY = re.compile(r"^t?(start|entry|enter)$", re.IGNORECASE)
_STATUS_CODES = np.arange(-1, 5)  # Few enough whole numbers to be codes, not times.


def read_times(y: Table, n_rows: int) -> Array:
    """Return each time's bounds, in two columns. The upper is inf after right censoring."""
    names, columns = _two_columns(y)
    first, second = (_as_numbers(column, n_rows) for column in columns)
    if _NAMES_ENTRY.search(names[0]):
        raise ValueError(
            f"y has a column {names[0]!r}, but delayed entry is not modelled. {_FORMS}"
        )
    if all(map(_NAMES_BOUND.search, names)):
        return _from_bounds(first, second)
    if np.isin(first, (0, 1)).all() and not (np.isinf(second).any() and columns[0].dtype != bool):
        _check_times(second)
        return np.column_stack([second, np.where(first == 1, second, np.inf)])
    for place, values in enumerate((first, second)):
        is_named = _NAMES_EVENT.search(names[place]) and not _NAMES_EVENT.search(names[1 - place])
        if is_named or np.isin(values, _STATUS_CODES).all():
            raise _event_error(values, is_second=place == 1)
    return _from_bounds(first, second)


def _two_columns(y: Table) -> tuple[list[str], list[Array]]:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    frame = nw.from_native(y, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        names, columns = frame.columns, [column.to_numpy() for column in frame.iter_columns()]
    elif (array := np.asanyarray(y)).dtype.names:
        names, columns = list(array.dtype.names), [array[name] for name in array.dtype.names]
    else:
        columns = list(array.T) if array.ndim == 2 else [array]
        names = [""] * len(columns)
    if len(columns) != 2:
        raise ValueError(f"y has {len(columns)} column(s). {_FORMS}")
    return list(map(str, names)), columns


def _as_numbers(column: Any, n_rows: int) -> Array:
    """Read a column as a response is read, but let it be infinite."""
    is_open = [isinstance(cell, float | np.floating) and np.isinf(cell) for cell in column]
    if not any(is_open):
        return read_response(column, n_rows)
    values = read_response(np.where(is_open, 0.0, column), n_rows)
    values[is_open] = column[is_open]
    return values


def _from_bounds(lower: Array, upper: Array) -> Array:
    lower = np.where(lower == -np.inf, np.minimum(upper, 0.0), lower)
    if (crossed := np.flatnonzero(lower > upper)).size:
        row, state = crossed[0], "swapped" if (lower >= upper).all() else "crossed"
        raise ValueError(
            f"The bounds in y are {state}: lower is above upper in {len(crossed)} row(s), first "
            f"({lower[row]:g}, {upper[row]:g}) at position {row}. {_FORMS}"
        )
    _check_times(lower)
    return np.column_stack([lower, upper])


def _check_times(times: Array) -> None:
    if (bad := np.flatnonzero((times < 0.0) | np.isinf(times))).size:
        raise ValueError(
            f"y has {len(bad)} negative or infinite time(s), first {times[bad[0]]:g} at position "
            f"{bad[0]}. Times count from zero, and only an upper bound may be infinite."
        )


def _event_error(values: Array, is_second: bool) -> ValueError:
    shown = ", ".join(f"{value:g}" for value in np.unique(values)[:6])
    problem = (
        "The columns of y seem swapped: it must be (event, time), in that order, but its second"
        if is_second
        else "An event must be True or 1, and censoring False or 0 (for R's coding as 1/2, pass "
        "status == 2), but y's first"
    )
    return ValueError(
        f"{problem} column holds {shown}. If the columns are bounds, name them lower and upper."
    )
