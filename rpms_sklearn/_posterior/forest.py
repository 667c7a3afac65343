"""The lines of a forest plot: an effect in all rows, and within each of some columns' subgroups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .._wording import shorten
from .comparison import Comparison
from .subgroup_effects import effects_within
from .subgroups import ranges
from .treatment import compare_arms

_MOST_COLUMNS, _MOST_CATEGORIES = 8, 6
_LABEL_WIDTH = 26


class Line(NamedTuple):
    """One subgroup. Averages have the shape (2, n_draws)."""

    column: str  # "" for all rows.
    label: str
    size: int
    model: Array  # Over the comparison's rows. NaN if it has none in the subgroup.
    plain: float  # Among the training rows. NaN without enough of them in both arms.
    corrected: Array | None = None  # Among the training rows.
    obstacle: str = ""  # Why a treatment has none.


def forest_lines(comparison: Comparison, features: Sequence[int] | None, fewest: int) -> list[Line]:
    """Return all rows, and then each subgroup of at least ``fewest`` rows.

    Those are training rows if two arms of the treatment are compared, and else the comparison's.
    """
    problem, (feature, codes, *_) = comparison.problem, comparison.setting
    has_arms = feature == problem.treatment and len(set(codes) & set(problem.arms.codes)) == 2
    encoder, names = problem.encoder, [("", "All")]
    sets, training = [np.ones(comparison.before.n_rows, bool)], [np.arange(len(problem.y))]
    for index in _default_features(comparison) if features is None else features:
        values, seen = comparison.column(index), encoder.values_of(problem.data.terms, index)
        counted = seen if has_arms else values
        for own in ranges(problem, index, counted, _MOST_CATEGORIES):
            if own.holds(counted).sum() >= fewest:
                names.append((encoder.columns[index].name, shorten(own.label, _LABEL_WIDTH)))
                sets.append(own.holds(values))
                training.append(np.flatnonzero(own.holds(seen)))
    arms = comparison.setting.holders(problem)

    def plain(rows: Array) -> float:
        if min(own[rows].sum() for own in arms) < fewest:
            return np.nan
        sides = (np.float64(comparison.quantity.plain(rows[own[rows]])) for own in arms)
        return float(comparison.measure.compare(*sides))

    by_set = comparison.averages(np.array(sets))[1]
    lines = [
        Line(*name, len(rows) if has_arms else int(own.sum()), sides, plain(rows))
        for name, own, sides, rows in zip(names, sets, by_set, training, strict=True)
    ]
    if not has_arms:
        return lines
    draws = comparison.before.draws
    found = effects_within(compare_arms(problem, draws, *comparison[2:]), training, draws.n_draws)
    return [
        line._replace(corrected=None if obstacle else sides, obstacle=obstacle)
        for line, (sides, obstacle) in zip(lines, found, strict=True)
    ]


def _default_features(comparison: Comparison) -> list[int]:
    """Return the possible modifiers, and then other columns in their own order."""
    columns = comparison.problem.encoder.columns
    order = [modifier.split.feature for modifier in comparison.modifiers()]
    order += [index for index, column in enumerate(columns) if column.kind != "constant"]
    others = [index for index in dict.fromkeys(order) if index != comparison.setting.feature]
    return others[:_MOST_COLUMNS]
