"""Some of the training rows in the user's units, so that telling of them takes bounded time."""

from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._typing import Array

_MOST_ROWS, _FEWEST_ROWS, _MOST_CELLS = 10_000, 400, 2**22


class Sample(NamedTuple):
    """Positions of rows, and their numbers or level codes, with NaN where missing."""

    rows: Array
    values: Array  # (len(rows), n_columns)


def sample_rows(problem: Problem) -> Sample:
    """Take the same rows every time."""
    count = min(max(_MOST_CELLS // problem.encoder.n_terms, _FEWEST_ROWS), _MOST_ROWS)
    rows = np.sort(np.random.RandomState(0).permutation(len(problem.y))[:count])
    values, is_missing = problem.encoder.decode(problem.data.terms.take(rows))
    for index, column in enumerate(problem.encoder.columns):
        if column.kind == "continuous":  # Undo the rounding errors of scaling.
            decimals = 10 - int(np.log10(abs(column.centre) + column.scale))
            values[:, index] = np.round(values[:, index], min(decimals, 300))
    return Sample(rows, np.asfortranarray(np.where(is_missing, np.nan, values)))
