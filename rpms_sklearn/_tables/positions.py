"""Columns that an argument names."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any


def column_positions(
    argument: str, columns: Iterable[Any] | None, names: Sequence[str]
) -> list[int]:
    """Return the ascending positions of columns given by name or position. None is all."""
    if columns is None:
        return list(range(len(names)))
    return sorted({column_position(argument, column, names) for column in columns})


def column_position(argument: str, column: Any, names: Sequence[str]) -> int:
    """Return the position of one column. A label that is a number comes before a position."""
    if str(column) in names:
        return names.index(str(column))
    if isinstance(column, numbers.Integral) and 0 <= int(column) < len(names):
        return int(column)
    raise ValueError(f"{argument} names {column!r}, which is not a column of X.")
