"""The raw values of one column, and how text is read."""

import datetime
import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from .._typing import Array

Key = float | str

# These mean "missing" among numbers. Among words they are categories: "none" may be a grade.
_MISSING_MARKS = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "?", ".", "-", "--"}
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?")
_LARGEST = 1e150  # Its square is still finite.
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


@dataclass(frozen=True)
class Categories:
    """A column as codes into its distinct values, with -1 for missing."""

    codes: Array
    keys: list[Key]  # Equal keys are one category: numbers by value, text without case or padding.
    labels: list[str]  # As first spelled.
    declared: bool = False  # The table's own type says categorical.
    values: Sequence[object] = ()  # Each row's, as given.
    are_ids: bool = False  # Then a key is the text as it stands, also for a number.


# Numbers with NaN for missing, or anything else as categories.
Cells = Array | Categories


def read_objects(
    values: Sequence[object], name: str, declared: bool = False, are_ids: bool = False
) -> Categories:
    """Group Python values into categories."""
    code_of_value: dict[object, int] = {}
    code_of_key: dict[Key, int] = {}
    labels: list[str] = []
    codes = []
    for value in values:
        try:
            code = code_of_value[value]
        except (KeyError, TypeError):
            key = _id_key(value) if are_ids else _key(value, name)
            code = -1 if key is None else code_of_key.setdefault(key, len(labels))
            if code == len(labels):
                labels.append(as_text(value))
            code_of_value[value] = code
        codes.append(code)
    keys = list(code_of_key)
    return Categories(np.array(codes, dtype=np.intp), keys, labels, declared, values, are_ids)


def as_categories(cells: Cells) -> Categories:
    """View any column as categories."""
    if isinstance(cells, Categories):
        return cells
    distinct = np.unique(cells[~np.isnan(cells)])
    codes = np.where(np.isnan(cells), -1, np.searchsorted(distinct, cells))
    return Categories(codes, distinct.tolist(), [as_text(value) for value in distinct.tolist()])


def as_numbers(cells: Cells, name: str) -> Array:
    """View a column as numbers, or say which value is not one."""
    if not isinstance(cells, Categories):
        return cells
    if unread := words(cells):
        raise ValueError(
            f"{name} must hold numbers, but holds {unread[0]!r}. Convert it to numbers, "
            "with NaN for a missing value."
        )
    values = [math.nan if isinstance(key, str) else key for key in cells.keys]
    return np.asarray(np.array([*values, math.nan])[cells.codes])


def words(categories: Categories) -> list[str]:
    """Return the labels that are neither numbers nor marks for a missing number."""
    return [
        label
        for key, label in zip(categories.keys, categories.labels, strict=True)
        if isinstance(key, str) and not is_missing_mark(key)
    ]


def is_missing_mark(key: Key) -> bool:
    """Say whether this is how people write a missing number."""
    return key in _MISSING_MARKS


def key_order(key: Key) -> tuple[bool, Key]:
    """Return what sorts categories: numbers, and then words."""
    return isinstance(key, str), key


def is_null(value: object) -> bool:
    """Say whether this is None, or one of pandas' two stand-ins for it."""
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def decoded(value: object) -> object:
    """Return bytes as text, and anything else as it is."""
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else value


def infinity_error(name: str) -> ValueError:
    """Build the error for a value that no model can use."""
    return ValueError(
        f"{name} contains infinity or a value too large to square. Replace it with a finite "
        "value; in X, NaN marks a missing one."
    )


def time_error(name: str) -> TypeError:
    """Build the error for dates, times and durations."""
    return TypeError(
        f"{name} holds dates, times or durations. Convert it to a number, such as days since "
        "a start date, or drop it."
    )


def check_finite(values: Array, name: str) -> Array:
    """Return the values, unless one is infinite or nearly so."""
    if (np.abs(values) > _LARGEST).any():
        raise infinity_error(name)
    return values


def _key(value: object, name: str) -> Key | None:
    if is_null(value):
        return None
    if isinstance(value, _TIMES):
        raise time_error(name)
    value = decoded(value)
    if isinstance(value, str):
        text = value.strip().casefold()
        numeral = {"true": "1", "false": "0"}.get(text, text.replace("\N{MINUS SIGN}", "-"))
        if not _NUMBER.fullmatch(numeral):
            return text or None
        value = float(numeral)
    if isinstance(value, numbers.Real | Decimal | np.bool_):
        number = float(value)
        if abs(number) > _LARGEST:
            raise infinity_error(name)
        return None if math.isnan(number) else number
    if type(value).__name__ == "Interval":  # A category made by pandas.cut.
        return str(value)
    if type(value).__name__ == "Period":
        raise time_error(name)
    raise TypeError(
        f"{name} holds a {type(value).__name__}, but each argument must be a string or a "
        "real number. Convert the column or drop it."
    )


def _id_key(value: object) -> str | None:
    return None if value is None else str(value) or None


def as_text(value: object) -> str:
    """Return a value as it is printed."""
    return f"{value:.12g}" if isinstance(value, float) else str(decoded(value)).strip()
