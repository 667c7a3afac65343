"""Subgroups of the rows: a column's categories, visits or thirds, or labels that the user gives."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._model.problem import Problem
from .._tables.cells import as_categories, read_objects
from .._tables.classes import declared_order
from .._tables.columns import Column
from .._tables.labels import merge_labels, review_labels
from .._tables.notices import Notices
from .._tables.positions import column_position
from .._tables.reader import as_array
from .._typing import Array
from .._wording import roundest

# A number with at most so many values is parted by them, and so is one that counts a unit's visits.
_MOST_VALUES, _MOST_VISITS = 6, 24
_MISSING = "missing"


class Range(NamedTuple):
    """The values above ``low`` and up to ``high``, or with NaN the missing ones."""

    label: str
    low: float
    high: float

    def holds(self, values: Array) -> Array:
        """Say which of some numbers or category codes lie in it."""
        if np.isnan(self.low):
            return np.asarray(np.isnan(values))
        return (values > self.low) & (values <= self.high)


def read_subgroups(problem: Problem, by: Any) -> list[tuple[Any, Array]]:
    """Return each subgroup's label and training rows, in order, from a column or from labels."""
    if np.ndim(by):
        return list(_by_labels(by, len(problem.y)))
    columns = problem.encoder.columns
    index = column_position("by", by, [column.name for column in columns])
    if index == problem.treatment or columns[index].is_unit:
        role = "treatment" if index == problem.treatment else "units' column"
        raise ValueError(
            f"by names {by!r}, which is the {role}. Name a column that was known before treatment, "
            "or give a label for each training row."
        )
    values = problem.encoder.values_of(problem.data.terms, index)
    found = (
        (own.label, np.flatnonzero(own.holds(values))) for own in ranges(problem, index, values)
    )
    return [(label, rows) for label, rows in found if len(rows)]


def ranges(problem: Problem, index: int, values: Array, most: int | None = None) -> list[Range]:
    """Cut a column, given some rows' values. Of its categories, only the commonest ``most``."""
    column, known = problem.encoder.columns[index], np.sort(values[~np.isnan(values)])
    gaps = Range(_MISSING, np.nan, np.nan)
    if column.kind == "constant":
        return [Range("known", -np.inf, np.inf), gaps]
    if column.kind != "continuous":
        return [*_categories(column, known, most), gaps]
    distinct = np.unique(known)
    if 0 < len(distinct) <= (_MOST_VISITS if _is_visit(problem, index) else _MOST_VALUES):
        cuts = np.concatenate([[-np.inf], (distinct[1:] + distinct[:-1]) / 2, [np.inf]])
        return [*map(Range, map("{:.12g}".format, distinct), cuts, cuts[1:]), gaps]
    return [*_thirds(known), gaps]


def _is_visit(problem: Problem, index: int) -> bool:
    """Say whether a column takes each of its values at most once in a unit, as a rule."""
    if problem.units is None:
        return False
    codes = as_categories(problem.encoder.values_of(problem.data.terms, index)).codes
    n_pairs = len(np.unique(np.column_stack([problem.units.codes, codes]), axis=0))
    return n_pairs > max(0.9 * len(codes), 1.5 * len(problem.units.labels))


def _categories(column: Column, known: Array, most: int | None) -> list[Range]:
    counts = np.bincount(known.astype(int), minlength=len(column.labels))
    codes = set(np.argsort(-counts, kind="stable")[:most].tolist())
    return [Range(column.labels[c], c - 0.5, c + 0.5) for c in column.ranked if c in codes]


def _thirds(known: Array) -> list[Range]:
    thirds = np.unique(known[len(known) * np.arange(1, 3) // 3]) if len(known) else known
    cuts = [roundest(t, known[known > t][0]) for t in thirds if t < known[-1]]
    if not cuts and len(known) and known[0] < known[-1]:  # Most rows have the highest value.
        cuts = [roundest(known[known < known[-1]][-1], known[-1])]
    texts = [f"{cut:.6g}" for cut in cuts]
    labels = [f"over {low}, up to {high}" for low, high in pairwise(texts)]
    labels = [f"≤ {texts[0]}", *labels, f"> {texts[-1]}"] if cuts else ["known"]
    return list(map(Range, labels, [-np.inf, *cuts], [*cuts, np.inf]))


def _by_labels(by: Any, n_rows: int) -> Iterator[tuple[Any, Array]]:
    """Yield them in their declared order, or else sorted, and then the rows that have none."""
    given = np.array(by, object) if isinstance(by, list | tuple) else as_array(by)
    given = given[:, 0] if given.shape[1:] == (1,) else given
    if given.shape != (n_rows,):
        raise ValueError(
            f"by must name one column, or have a label for each of the {n_rows} training rows; got "
            f"shape {given.shape}."
        )
    labels = (given.astype(str) if given.dtype.kind in "mM" else given).tolist()
    cells, notices = merge_labels(read_objects(labels, "by")), Notices()
    spelled = review_labels(cells, "by", notices)[1]
    notices.send()
    keys, declared = cells.keys, declared_order(by)
    places = [] if declared is None else merge_labels(read_objects(declared.tolist(), "by")).keys
    order = np.argsort(cells.codes, kind="stable")
    lacking, *members = np.split(order, np.searchsorted(cells.codes[order], range(len(keys))))

    def rank(code: int) -> Any:
        return places.index(keys[code]) if places else (isinstance(keys[code], str), keys[code])

    yield from ((labels[spelled[c]], members[c]) for c in sorted(range(len(keys)), key=rank))
    if len(lacking):
        yield _MISSING, lacking
