"""What the members of each cluster of a partition have, term by term."""

from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._typing import Array

_BATCH_ROWS = 20_000


class TermTotals(NamedTuple):
    """Arrays of shape (n_labels, n_terms)."""

    total: Array
    lowest: Array
    highest: Array


def term_totals(problem: Problem, labels: Array) -> TermTotals:
    """Summarise the design matrix over the rows with each label, from 0."""
    terms, n_terms, sizes = problem.data.terms, problem.encoder.n_terms, np.bincount(labels)
    n_cells = len(sizes) * n_terms
    total, n_stored = np.zeros((2, n_cells))
    lowest, highest = np.full(n_cells, np.inf), np.full(n_cells, -np.inf)
    for first in range(0, len(labels), _BATCH_ROWS):
        starts = terms.starts[first : first + _BATCH_ROWS + 1].astype(np.int64)
        entries = slice(starts[0], starts[-1])
        label = np.repeat(labels[first : first + _BATCH_ROWS], np.diff(starts))
        cells, values = label * n_terms + terms.indices[entries], terms.values[entries]
        total += np.bincount(cells, values, n_cells)
        n_stored += np.bincount(cells, minlength=n_cells)
        np.minimum.at(lowest, cells, values)
        np.maximum.at(highest, cells, values)
    has_zero = n_stored < np.repeat(sizes, n_terms)
    lowest[has_zero] = np.minimum(lowest[has_zero], 0.0)
    highest[has_zero] = np.maximum(highest[has_zero], 0.0)
    return TermTotals(*(array.reshape(len(sizes), n_terms) for array in (total, lowest, highest)))


def informed_terms(problem: Problem, totals: TermTotals) -> Array:
    """Say which terms a cluster's rows can tell apart from nothing, or from its intercept."""
    if problem.encoder.intercept:
        return np.asarray(totals.lowest < totals.highest)[:, 1:]
    return np.asarray((totals.lowest != 0.0) | (totals.highest != 0.0))


def profile_means(problem: Problem, totals: TermTotals, sizes: Array) -> tuple[list[str], Array]:
    """Return names and posterior mean profiles; without a profile model, the members' means."""
    encoder, prior = problem.encoder, problem.prior.profile
    names: list[str] = []
    parts, position = [], 0
    for column, first, is_profiled in zip(
        encoder.columns, encoder.term_starts, encoder.is_profiled, strict=False
    ):
        if column.is_unit:
            continue
        width = column.n_value_terms
        n_missing = totals.total[:, [first + width]] if column.has_missing else 0.0
        sums, seen = totals.total[:, first : first + width], sizes[:, None] - n_missing
        if column.kind == "constant":
            value = column.keys[0] if column.keys else np.nan
            sums = seen * (1.0 if isinstance(value, str) else value)
        elif column.kind == "continuous":
            sums = sums * column.unit + sizes[:, None] * column.origin - n_missing * column.centre
        else:
            sums = sums - n_missing * np.array(column.counts[1:]) / sum(column.counts)

        if is_profiled:
            if column.kind == "continuous":
                sums, seen = sums + prior.mean_count * column.centre, seen + prior.mean_count
            else:
                counts = prior.level_counts[prior.starts[position] : prior.starts[position + 1]]
                sums, seen = sums + counts, seen + counts.sum() + prior.reference_counts[position]
            position += 1
        means = sums / np.where(seen > 0, seen, np.nan)
        if column.kind == "categorical":
            names.append(f"{column.name}={column.labels[0]}")
            parts.append(1.0 - means.sum(axis=1, keepdims=True))
        names += column.term_names[:width]
        parts.append(means)
    return names, np.hstack(parts)
