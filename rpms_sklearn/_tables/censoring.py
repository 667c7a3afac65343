"""A y that holds censored times: (event, time), or the lower and upper bound of each time."""

import re

import numpy as np

from .._typing import Array, Table
from .notices import warn
from .reader import as_array, as_frame, read_numbers, require_y

_FORMS = (
    "Pass a structured array, a data frame or a matrix with two columns: (event, time), or the "
    "bounds (lower, upper) of each time."
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_OPPOSITES = {"lower": "upper", "left": "right", "low": "high", "lo": "hi", "lb": "ub", "l": "r"}
_NAMES_EVENT = re.compile(r"event|status|cens|cnsr|dead|death|died", re.IGNORECASE)
_NAMES_ENTRY = re.compile(r"^t?(start|entry|enter)$", re.IGNORECASE)
# Flags that are 1 where no event was seen. These match a name's words, joined by spaces.
_NAMES_NO_EVENT = re.compile(
    r"(?<!not )(?<!non )(?<!un )\b((is|right|r)?(cnsr|cens|censor\w*)|alive|survived|ongoing)\b"
    r"|\b(no event|event free)\b"
)
# Boolean fields of these names are True for an event in scikit-survival's own data sets.
_CUSTOMARY_EVENTS = ("cens", "censor", "censor_d")
_INFINITY = re.compile(r"\s*[-+]?inf(inity)?\s*", re.IGNORECASE)
_STATUS_CODES = np.arange(-1, 5)  # Few enough whole numbers to be codes, not times.
_FOR_A_BLANK = {
    "event": "If no event was seen, write False or 0, with the time at which the row was last seen",
    "time": "A censored row needs the time at which it was last known to be free of the event",
    "lower bound": "If the event came before the first look, write 0",
    "upper bound": "If no event was seen, the time is right-censored: write inf",
}


def read_times(y: Table, n_rows: int) -> Array:
    """Return each time's bounds, in two columns. The upper is inf after right censoring."""
    names, columns = two_columns(y)
    first, second = (_as_numbers(column, n_rows) for column in columns)
    is_boolean = _is_boolean(columns[0])
    if is_boolean or not _are_bounds(names, first, second):
        _refuse_blanks({"event": first, "time": second})
        _check_times(second)
        if not (is_boolean and names[0] in _CUSTOMARY_EVENTS):
            _doubt_flag(names[0], first)
        return np.column_stack([second, np.where(first == 1, second, np.inf)])
    _refuse_blanks({"upper bound": second, "lower bound": first})
    return _from_bounds(first, second)


def _are_bounds(names: list[str], first: Array, second: Array) -> bool:
    """Tell bounds from (event, time), and refuse what is neither."""
    if _NAMES_ENTRY.search(names[0]):
        raise ValueError(
            f"y has a column {names[0]!r}, but delayed entry is not modelled. {_FORMS}"
        )
    known = [values[~np.isnan(values)] for values in (first, second)]
    is_flag = np.isin(known[0], (0, 1)).all() and not np.isinf(second).any()
    if _are_mirrored(*names) or _are_mirrored(*names[::-1]):
        return True
    if _hold_opposites(*names) and not (is_flag and len(np.unique(known[1])) > len(_STATUS_CODES)):
        return True
    if is_flag:
        return False
    for place, values in enumerate(known):
        is_named = _NAMES_EVENT.search(names[place]) and not _NAMES_EVENT.search(names[1 - place])
        if is_named or (len(values) and np.isin(values, _STATUS_CODES).all()):
            raise _event_error(values, names[place], is_second=place == 1)
    return True


def _hold_opposites(first: str, second: str) -> bool:
    """Say whether one name has a word for a lower bound, and the other one for an upper."""
    own, other = set(_words(first)), set(_words(second))
    return bool((own - other) & _OPPOSITES.keys() and (other - own) & set(_OPPOSITES.values()))


def _are_mirrored(first: str, second: str) -> bool:
    """Say whether two names differ in nothing but "lower" and "upper", or the like."""
    return any(
        low in first.lower() and first.lower().replace(low, high) == second.lower()
        for low, high in _OPPOSITES.items()
    )


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name)]


def _names_no_event(name: str) -> bool:
    return bool(_NAMES_NO_EVENT.search(" ".join(_words(name))))


def _doubt_flag(name: str, flags: Array) -> None:
    """Warn of a name that suggests the opposite. Both codings are in use, so it cannot decide."""
    if _names_no_event(name):
        warn(
            f"y's column {name!r} is read as 1 or True for an event, which {flags.sum():,.0f} of "
            f"{len(flags):,} rows have, but its name suggests that these are the censored rows. If "
            f"they are, every answer is wrong: pass event = ({name} == 0) in its place. If not, "
            "rename it 'event'."
        )


def two_columns(y: Table, advice: str = _FORMS) -> tuple[list[str], list[Array]]:
    """Return the names and the values of y's two columns."""
    require_y(y)
    if (frame := as_frame(y, "y")) is not None:
        names, columns = frame.columns, [as_array(c.to_native()) for c in frame.iter_columns()]
    elif (array := np.asanyarray(y)).dtype.names:
        names, columns = list(array.dtype.names), [array[name] for name in array.dtype.names]
    else:
        columns = list(array.T) if array.ndim == 2 else [array]
        names = [""] * len(columns)
    if len(columns) != 2:
        raise ValueError(f"y has {len(columns)} column(s). {advice}")
    return list(map(str, names)), columns


def _is_boolean(column: Array) -> bool:
    if column.dtype == object:
        return any(isinstance(cell, bool | np.bool_) for cell in column) and all(
            cell in (0, 1) for cell in column if isinstance(cell, int | float | str)
        )
    return bool(column.dtype == bool)


def _as_numbers(column: Array, n_rows: int) -> Array:
    """Read a column as a response is read, but let it be infinite or missing."""
    is_open = np.zeros(len(column), bool)
    if column.dtype.kind in "OU":
        is_open[:] = [bool(_INFINITY.fullmatch(str(cell))) for cell in column]
    elif column.dtype.kind == "f":
        is_open[:] = np.ma.filled(np.isinf(column), False)
    if not is_open.any():
        return read_numbers(column, n_rows)
    finite = column.copy()
    finite[is_open] = 0
    values = read_numbers(finite, n_rows)
    values[is_open] = column[is_open].astype(np.float64)
    return values


def _refuse_blanks(columns: dict[str, Array]) -> None:
    for role, values in columns.items():
        if (rows := np.flatnonzero(np.isnan(values))).size:
            raise ValueError(
                f"y's {role} is NaN or a missing value in {len(rows)} row(s), first at position "
                f"{rows[0]}. {_FOR_A_BLANK[role]}. Leaving censored rows out biases every answer, "
                "so do that only where nothing is known."
            )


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


def _event_error(values: Array, name: str, is_second: bool) -> ValueError:
    shown = ", ".join(f"{value:g}" for value in np.unique(values)[:6])
    problem = (
        "The columns of y seem swapped: it must be (event, time), in that order, but its second"
        if is_second
        else "An event must be True or 1, and censoring False or 0 (for R's coding as 1/2, pass "
        "status == 2), but y's first"
    )
    has_several = len(np.unique(values)) > 2
    causes = " If those are competing causes, use CompetingRisks(estimator)." * has_several
    flag = f" If {name!r} is 0 for an event, pass event = ({name} == 0)." * _names_no_event(name)
    return ValueError(
        f"{problem} column holds {shown}.{causes}{flag} If the columns are bounds, name them "
        "lower and upper."
    )
