"""A contrast within each column's categories or thirds, beside the plain difference."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._metrics.censored import follow_up
from .._tables.columns import Column
from .._typing import Array
from .._wording import roundest, shorten
from .comparison import Comparison
from .correction import Target
from .treatment import corrected_means

_MOST_COLUMNS, _MOST_CATEGORIES = 8, 6
_LABEL_WIDTH = 26


class Subgroup(NamedTuple):
    """One line of a forest plot."""

    column: str  # "" for all rows.
    label: str
    size: int
    sides: Array  # (2, n_draws): the two averages.
    plain: float  # Among the training rows. NaN without enough of them in both arms.


def find_subgroups(
    comparison: Comparison, features: Sequence[int] | None, fewest: int
) -> list[Subgroup]:
    """Return all rows, and then each subgroup of at least ``fewest`` rows."""
    problem, (feature, codes, *_) = comparison.before.problem, comparison.setting
    encoder, lines = problem.encoder, [("", "All")]
    sets, training = [np.ones(comparison.before.n_rows, bool)], [np.ones(len(problem.y), bool)]
    for index in _default_features(comparison) if features is None else features:
        values, own = comparison.column(index), encoder.values_of(problem.data.terms, index)
        for label, low, high in _ranges(encoder.columns[index], values):
            rows, seen = (
                np.isnan(x) if np.isnan(low) else (x > low) & (x <= high) for x in (values, own)
            )
            if rows.sum() >= fewest:
                lines.append((encoder.columns[index].name, label))
                sets.append(rows)
                training.append(seen)
    arm = encoder.values_of(problem.data.terms, feature)
    arms = [np.isnan(arm) if np.isnan(code) else np.isclose(arm, code, 1e-9, 0.0) for code in codes]

    def plain(rows: Array) -> float:
        if min((rows & own).sum() for own in arms) < fewest:
            return np.nan
        sides = (np.float64(comparison.quantity.plain(problem.y[rows & own])) for own in arms)
        return float(comparison.measure.compare(*sides))

    found = [
        Subgroup(*line, int(rows.sum()), draws, plain(seen))
        for line, rows, draws, seen in zip(
            lines, sets, comparison.averages(np.array(sets))[1], training, strict=True
        )
    ]
    return _with_correction(comparison, found)


def _with_correction(comparison: Comparison, found: list[Subgroup]) -> list[Subgroup]:
    """Lead with the corrected average. The model's own stays if it differs, or is of other rows."""
    problem, setting, (first, *rest) = comparison.problem, comparison.setting, found
    if (
        setting.feature != problem.treatment
        or len(set(setting.codes) & set(problem.arms.codes)) < 2
    ):
        return found
    rows = (problem.arms.of_row == problem.arms.codes.index(code) for code in setting.codes)
    if problem.y.ndim == 2 and any(
        comparison.quantity.time > follow_up(problem.y[own]) for own in rows
    ):
        return found
    means = corrected_means(comparison, Target(np.ones(len(problem.y), bool)))
    sides, obstacle = means.pair(0, 1)
    if obstacle:
        return found
    corrected = Subgroup("", "All, doubly robust", len(problem.y), sides, first.plain)
    is_kept = means.model_differs(0, 1) or first.size != len(problem.y)
    return [corrected, *[first._replace(label="All, model")] * is_kept, *rest]


def _default_features(comparison: Comparison) -> list[int]:
    """Return the possible modifiers, and then other columns in their own order."""
    columns = comparison.before.problem.encoder.columns
    order = [modifier.split.feature for modifier in comparison.modifiers()]
    order += [index for index, column in enumerate(columns) if column.kind != "constant"]
    return [index for index in dict.fromkeys(order) if index != comparison.setting.feature][
        :_MOST_COLUMNS
    ]


def _ranges(column: Column, values: Array) -> list[tuple[str, float, float]]:
    """Return each subgroup's label, and the values above which and up to which it reaches."""
    known, gaps = np.sort(values[~np.isnan(values)]), [("missing", np.nan, np.nan)]
    if column.kind == "constant":
        return [("known", -np.inf, np.inf), *gaps]
    if column.kind != "continuous":
        counts = np.bincount(known.astype(int), minlength=len(column.labels))
        codes = np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES].tolist()
        codes.sort(key=column.ranked.index)
        return [(shorten(column.labels[c], _LABEL_WIDTH), c - 0.5, c + 0.5) for c in codes] + gaps
    thirds = np.unique(known[len(known) * np.arange(1, 3) // 3]) if len(known) else known
    cuts = [roundest(t, known[known > t][0]) for t in thirds if t < known[-1]]
    if not cuts and len(known) and known[0] < known[-1]:  # Most rows have the highest value.
        cuts = [roundest(known[known < known[-1]][-1], known[-1])]
    texts = [f"{cut:.6g}" for cut in cuts]
    labels = [f"over {low}, up to {high}" for low, high in pairwise(texts)]
    labels = [f"≤ {texts[0]}", *labels, f"> {texts[-1]}"] if cuts else ["known"]
    return [*zip(labels, [-np.inf, *cuts], [*cuts, np.inf], strict=True), *gaps]
