"""Completions of a row: equally likely values of its unknown cells, with no random numbers.

Each unknown cell gets evenly spaced quantiles of its own distribution given the known cells.
The cells are then tied together by giving them the ranks that the residuals of real training
rows have (the Schaake shuffle).
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..encoding import Encoder
from ..rows import Rows
from .features import Features
from .matching import Matcher
from .regression import Regressions
from .sequence import scattered

# Donors are a sample of the training rows, so that a long table costs no more than a short one.
_MOST_DONORS, _FEWEST_DONORS, _DONOR_CELLS = 2_000, 200, 2**22
# A column is predicted from a block of neighbouring ones, which keeps the cost linear in width.
_BLOCK_FEATURES = 512


class _Block(NamedTuple):
    places: dict[int, Array]  # Each column's features among the block's.
    regressions: Regressions
    effects: Array  # Of the features on y, roughly.


class _Cell(NamedTuple):
    column: int
    block: int
    slopes: Array
    matcher: Matcher
    ranks: Array  # The stratum that each completion takes.


class GapModel:
    """The training table's columns as regressions on one another, with donor rows."""

    def __init__(self, encoder: Encoder, terms: Rows, y: Array) -> None:
        """Learn from the encoded training rows. y only decides how to stratify."""
        rows = np.arange(len(y))
        n_donors = min(max(_DONOR_CELLS // encoder.n_terms, _FEWEST_DONORS), _MOST_DONORS)
        if len(y) > n_donors:
            rows = np.unique(scattered(n_donors, len(y)))
        self._encoder = encoder
        values, is_missing = encoder.decode(terms.take(rows))
        self._values, y = np.where(is_missing, np.nan, values), y[rows] - y[rows].mean()
        self._features = {
            index: Features.learn(column, self._values[:, index], y)
            for index, column in enumerate(encoder.columns)
            if column.kind != "constant"
        }
        columns = np.array(list(self._features))
        numbers = np.cumsum([f.width for f in self._features.values()]) // _BLOCK_FEATURES
        self._blocks = [self._learn(columns[numbers == n].tolist(), y) for n in np.unique(numbers)]

    def completions(self, terms: Rows, unknown: Rows, rows: Array, count: int) -> tuple[Rows, Rows]:
        """Return the terms and statistics of some rows' completions, by completion and row."""
        values, is_missing = self._encoder.decode(terms.take(rows))
        values[unknown.take(rows).dense(values.shape[1]) > 0.0] = np.nan
        completed = self.complete(values, count).reshape(-1, values.shape[1])
        return self._encoder.encode_values(completed, np.tile(is_missing, (count, 1)))

    def complete(self, values: Array, count: int) -> Array:
        """Fill the NaN in ``values``, giving shape (count, n_rows, n_columns).

        A row's completions depend on that row alone, and any run of them covers the range.
        """
        result = np.repeat(values[None], count, axis=0)
        features = [
            np.nan_to_num(self._stack(block.places, values) - block.regressions.mean)
            for block in self._blocks
        ]
        by_pattern: dict[bytes, list[int]] = {}
        for row, is_unknown in enumerate(np.isnan(values)):
            by_pattern.setdefault(is_unknown.tobytes(), []).append(row)
        for rows in by_pattern.values():
            for cell in self._plan(np.isnan(values[rows[0]]), count):
                for row in rows:
                    predicted = (cell.slopes * features[cell.block][row]).sum(axis=1)
                    result[:, row, cell.column] = cell.matcher.strata(predicted, count)[cell.ranks]
        return result

    def _stack(self, places: dict[int, Array], values: Array) -> Array:
        return np.hstack([self._features[column].of(values[:, column]) for column in places])

    def _learn(self, columns: list[int], y: Array) -> _Block:
        ends = np.cumsum([self._features[column].width for column in columns])
        places = dict(zip(columns, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        regressions = Regressions.learn(self._stack(places, self._values), list(places.values()))
        return _Block(places, regressions, y @ regressions.scores / len(y))

    def _plan(self, is_unknown: Array, count: int) -> list[_Cell]:
        """Prepare each unknown cell of one pattern of gaps."""
        cells, effect = [], np.zeros(len(self._values))
        for number, (places, regressions, effects) in enumerate(self._blocks):
            if not (columns := [column for column in places if is_unknown[column]]):
                continue
            unknown = np.concatenate([places[column] for column in columns])
            residuals, slopes = regressions.residuals(unknown)
            effect += residuals @ effects[unknown]
            for column in columns:
                features = self._features[column]
                own = np.searchsorted(unknown, places[column][: features.n_targets])
                actual, errors = regressions.centred[:, unknown[own]], residuals[:, own]
                matcher = Matcher(features, self._values[:, column], actual, errors)
                cells.append(
                    _Cell(column, number, slopes[own], matcher, errors @ features.direction)
                )
        # The donors that lend their ranks are spread evenly over the residuals' joint effect on y.
        strata = _ranks(scattered(count, 2**30))
        lenders = np.argsort(effect, kind="stable")[(2 * strata + 1) * len(effect) // (2 * count)]
        return [cell._replace(ranks=_ranks(cell.ranks[lenders])) for cell in cells]


def _ranks(values: Array) -> Array:
    return np.argsort(np.argsort(values, kind="stable"))
