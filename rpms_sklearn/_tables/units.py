"""The column that says which patient, site or other *unit* each row belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from .notices import warn
from .positions import column_position, column_positions
from .reader import TableReader

NEW = -1  # The code of a unit that was not seen in fit.
_ROLES = ("treatment", "grouping_features", "regression_features", "random_slopes")


@dataclass(frozen=True)
class Units:
    """The training rows' units, in the order in which they first come."""

    column: int
    labels: list[Any]  # Numbers or text. None stands for a row whose unit was blank.
    codes: Array

    @classmethod
    def learn(cls, table: TableReader, column: int) -> "Units":
        """Read the training rows' units, and refuse or remark on what cannot serve."""
        name, (labels, codes) = table.names[column], group_rows(table, column)
        n_blank = labels.count(None)
        if len(labels) - n_blank < 2:
            found = "one unit" if len(labels) > n_blank else "blanks"
            raise ValueError(
                f"random_intercept names column {name!r}, which has only {found}. "
                "The variance between units needs at least two."
            )
        if n_blank:
            warn(f"Column {name!r} is blank in {n_blank} row(s). Each is fitted as its own unit.")
        if len(labels) == len(codes):
            warn(
                f"Every unit in column {name!r} has one row, so the variance between units cannot "
                "be told from the residual variance. Leave random_intercept=None."
            )
        return cls(column, labels, codes)

    def read(self, table: TableReader) -> Array:
        """Return the codes of new rows."""
        labels = map(_label, table.labels(self.column))
        known = self._code_of
        return np.array([NEW if x is None else known.get(str(x), NEW) for x in labels], np.int64)

    @cached_property
    def _code_of(self) -> dict[str, int]:
        return {str(label): code for code, label in enumerate(self.labels) if label is not None}


def group_rows(table: TableReader, column: int) -> tuple[list[Any], Array]:
    """Return a column's labels, and each row's position among them. Each blank is its own."""
    code_of: dict[int | str, int] = {}
    labels: list[Any] = []
    codes = []
    for row, label in enumerate(map(_label, table.labels(column))):
        codes.append(code_of.setdefault(row if label is None else str(label), len(labels)))
        if codes[-1] == len(labels):
            labels.append(label)
    return labels, np.array(codes, np.int64)


def unit_position(params: Mapping[str, Any], names: list[str]) -> int | None:
    """Return the position of the units' column, or None. Refuse one that has another role too."""
    if params["random_intercept"] is None:
        return None
    index = column_position("random_intercept", params["random_intercept"], names)
    for role in _ROLES:
        listed = [params[role]] if role == "treatment" else params[role]
        if params[role] is not None and index in column_positions(role, listed, names):
            raise ValueError(
                f"Column {names[index]!r} is the random_intercept, and is also named in {role}. "
                "The units' column is no covariate: give it one of the two roles."
            )
    if len(names) == 1:
        raise ValueError(f"X has no covariate, but only the units' column {names[0]!r}.")
    return index


def _label(cell: Any) -> int | float | str | None:
    """Return a cell as a built-in value. 7 and 7.0 are one unit, but "007" and "7" are two."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if cell is None or type(cell).__name__ in ("NAType", "NaTType") or cell != cell:
        return None
    if isinstance(cell, int | float):
        return int(cell) if cell % 1 == 0 else cell
    return (
        cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)
    ).strip() or None
