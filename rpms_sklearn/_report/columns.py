"""How each column was read, without its extremes or its rare categories."""

from typing import NamedTuple

from .._model.problem import Problem
from .._posterior.groups.terms import missing_counts
from .._posterior.setting import column_roles
from .._tables.columns import Column
from .._wording import FEWEST_ROWS, number, percent

_MOST_CATEGORIES = 8
_KINDS = {"continuous": "number", "binary": "two levels", "constant": "constant"}
_ROLES = {
    (True, True): "effects, groups",
    (True, False): "effects only",
    (False, True): "groups only",
    (False, False): "nothing",
}


class ColumnLine(NamedTuple):
    """One line of the page's table of columns."""

    name: str
    kind: str
    values: str
    missing: str
    role: str


def describe_columns(problem: Problem) -> list[ColumnLine]:
    """Describe each column of the training table."""
    n_rows, lines = len(problem.y), []
    for index, n_missing in enumerate(missing_counts(problem)):
        column = problem.encoder.columns[index]
        if column.is_unit and problem.units is not None:
            values = f"{len(problem.units.labels):,} units"
            lines.append(ColumnLine(column.name, "unit", values, "", "random intercept"))
            continue
        kind = _KINDS.get(column.kind, f"{len(column.keys)} categories")
        missing = percent(n_missing / n_rows) if n_missing else "none"
        role = "treatment" if index == problem.treatment else _ROLES[column_roles(problem, index)]
        if column.kind == "constant" and not column.has_missing:
            role, missing = "nothing", missing if column.keys else "all"
        values = _values(column, n_rows - n_missing)
        lines.append(ColumnLine(column.name, kind, values, missing, role))
    return lines


def _values(column: Column, n_known: int) -> str:
    if n_known < FEWEST_ROWS:
        return "too few to show"
    if column.kind == "continuous":
        mean, spread = (number(value, column.scale) for value in (column.centre, column.scale))
        return f"mean {mean}, SD {spread}"
    categories = [
        pair for pair in zip(column.labels, column.counts, strict=True) if pair[1] >= FEWEST_ROWS
    ]
    categories = sorted(categories, key=lambda pair: -pair[1])[:_MOST_CATEGORIES]
    parts = [f"{label} ({percent(n_rows / n_known)})" for label, n_rows in categories]
    n_left = len(column.labels) - len(categories)
    return ", ".join(parts + [f"{n_left} rarer"] * bool(n_left))
