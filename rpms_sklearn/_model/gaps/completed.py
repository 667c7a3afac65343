"""The training rows with each gap drawn once from its prior, for fitting the propensity."""

from collections.abc import Iterator

import numpy as np

from ..._tables.rows import Rows
from ..._typing import Array
from ..covariate_fits import dense_samples, value_columns
from ..layered_arrays import LEAST_CHANCE, GapPrior, Layout
from .prior import gap_order
from .regression import SCORES


def completed_rows(terms: Rows, layout: Layout, gaps: GapPrior) -> Iterator[tuple[Array, Array]]:
    """Yield ``dense_samples`` with each gap drawn once. Its expectation would give away the arm."""
    rng, marks = np.random.RandomState(0), terms.matrix(len(layout.frequency)).tocsc()
    gappy = np.unique(value_columns(layout)[gaps.term])
    lacking = {column: np.sort(marks[:, [layout.gap_term[column]]].indices) for column in gappy}
    first = dict(zip(gappy, np.cumsum([0, *map(len, lacking.values())]), strict=False))
    for table, order in dense_samples(terms, layout):
        result = table.copy()
        for column in (column for column in gap_order(terms, layout) if column in gappy):
            own_terms = layout.first[column] + np.arange(int(layout.width[column]))
            rows = np.flatnonzero(table[:, layout.gap_term[column]])
            own = np.searchsorted(gaps.term, own_terms)
            known, present = (x[rows][:, gaps.predictors[own]] for x in (table, result))
            predicted = np.einsum("rtp,tp->rt", known, gaps.slopes[own])
            predicted += np.einsum("rtp,tp->rt", present, gaps.linked[own])
            if layout.continuous[column]:
                tables = gaps.table[first[column] + np.searchsorted(lacking[column], order[rows])]
                values = _draw_numbers(
                    rng, predicted, gaps.precision[own[0]], gaps.quantiles[tables]
                )
            else:
                values = _draw_levels(rng, predicted, layout.frequency[own_terms])
            result[np.ix_(rows, own_terms)] = values
        yield result, order


def _draw_numbers(rng: np.random.RandomState, mean: Array, gamma: Array, quantiles: Array) -> Array:
    scores = rng.normal(mean, np.sqrt(gamma[1] / gamma[0]))
    return np.take_along_axis(quantiles, np.abs(scores - SCORES).argmin(axis=1)[:, None], axis=1)


def _draw_levels(rng: np.random.RandomState, predicted: Array, frequency: Array) -> Array:
    """Return the indicators. The reference level has what the others leave."""
    predicted = np.column_stack([predicted, 1.0 - predicted.sum(axis=1)])
    chances = np.maximum(predicted, LEAST_CHANCE * np.append(frequency, 1.0 - frequency.sum()))
    below = (chances / chances.sum(axis=1, keepdims=True))[:, :-1].cumsum(axis=1)
    level = (below < rng.random_sample((len(below), 1))).sum(axis=1, keepdims=True)
    return np.asarray(level == np.arange(len(frequency)))
