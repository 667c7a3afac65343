"""Some of the training rows in the user's units, so that telling of them takes bounded time."""

from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._typing import Array
from ..picking import shuffled

_MOST_ROWS, _MOST_CELLS = 3000, 2**20
RARE_ROWS = 8  # Every category is judged on this many of its rows, however rare it is.


class Sample(NamedTuple):
    """Positions of rows, and their numbers or category codes, with NaN where missing.

    Those from ``n_random`` on are there only so that rare categories have some.
    """

    rows: Array
    values: Array  # (len(rows), n_columns)
    n_random: int

    def column(self, feature: int) -> Array:
        """Return a column's known values in the random rows."""
        values = self.values[: self.n_random, feature]
        return np.asarray(values[~np.isnan(values)])


def sample_rows(problem: Problem) -> Sample:
    """Take the same rows every time."""
    encoder, order = problem.encoder, shuffled(len(problem.y))
    count = min(max(_MOST_CELLS // encoder.n_terms, _MOST_ROWS // 8), _MOST_ROWS, len(order))
    rows, rare = np.sort(order[:count]), [np.zeros(0, int)]
    for index, column in enumerate(encoder.columns if count < len(order) else ()):
        is_rare = np.array(column.counts) * count < 2 * RARE_ROWS * len(order)
        if is_rare.any() and sum(map(len, rare)) < count // 10:
            values = encoder.values_of(problem.data.terms, index)[order[count:]]
            rare += [order[count:][values == code][:RARE_ROWS] for code in np.flatnonzero(is_rare)]
    rows = np.append(rows, np.unique(np.concatenate(rare)[: count // 10]))
    values, is_missing = encoder.decode(problem.data.terms.take(rows))
    for index, column in enumerate(encoder.columns):
        values[:, index] = column.rounded(values[:, index])
    return Sample(rows, np.asfortranarray(np.where(is_missing, np.nan, values)), count)
