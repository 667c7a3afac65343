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
from .assembly import ColumnPlaces, assemble
from .features import Surrogates
from .matching import FEWEST_DONORS, Donors, MatchScratch, Pattern, marginal_strata, match
from .regression import Regressions
from .sequence import scattered

# Donors are a sample of the training rows, so that a long table costs no more than a short one.
_MOST_DONORS, _FEWEST_DONORS, _DONOR_CELLS = 2_000, 200, 2**22
# A column is predicted from a block of neighbouring ones, which keeps the cost linear in width.
_BLOCK_FEATURES = 512
# Each unknown cell costs a pass over the donors. In a wide table, a row with many of them is
# matched among a sample, of a size that still holds a few donors for a category that 1% have.
_WIDE_COLUMNS, _MANY_GAPS, _SAMPLED_DONORS = 64, 8, 400


class _Block(NamedTuple):
    columns: Array
    owners: Array  # Each feature's column, in the table.
    regressions: Regressions
    effects: Array  # Of the features on y, roughly.
    donors: Donors

    def pattern(self, gaps: Array, centred: Array, lines: Array) -> Pattern:
        """Regress the columns that ``gaps`` marks on the others, for donors and for some rows."""
        unknown, columns = np.flatnonzero(gaps[self.owners]), np.flatnonzero(gaps[self.columns])
        residuals, inverse = self.regressions.residuals(unknown)
        predicted = self.regressions.predict(unknown, inverse, centred)
        cells = lines[:, self.columns[columns]]
        return Pattern(columns, *map(np.ascontiguousarray, (residuals, predicted, cells)))


class GapModel:
    """The training table's columns as regressions on one another, with donor rows."""

    def __init__(self, encoder: Encoder, terms: Rows, y: Array) -> None:
        """Learn from the encoded training rows. y only decides how to stratify."""
        rows = np.arange(len(y))
        n_donors = min(max(_DONOR_CELLS // encoder.n_terms, _FEWEST_DONORS), _MOST_DONORS)
        if len(y) > n_donors:
            rows = np.unique(scattered(n_donors, len(y)))
        self._encoder, self._layout = encoder, ColumnPlaces.of(encoder)
        self._values, y = encoder.values(terms.take(rows)), y[rows] - y[rows].mean()
        self._features = {
            index: Surrogates.learn(column, self._values[:, index], y)
            for index, column in enumerate(encoder.columns)
            if column.kind != "constant"
        }
        columns = np.array(list(self._features))
        numbers = np.cumsum([f.width for f in self._features.values()]) // _BLOCK_FEATURES
        self._blocks = [self._learn(columns[numbers == n], y) for n in np.unique(numbers)]
        self._sampled = self._blocks
        if len(columns) > _WIDE_COLUMNS and len(y) > _SAMPLED_DONORS:
            sample = np.unique(scattered(_SAMPLED_DONORS, len(y)))
            self._sampled = [self._sample(block, sample) for block in self._blocks]

    def completions(self, terms: Rows, unknown: Rows, rows: Array, count: int) -> tuple[Rows, Rows]:
        """Return the terms and statistics of some rows' completions, by completion and row."""
        values, is_missing = self._encoder.decode(terms.take(rows))
        values[unknown.take(rows).dense(values.shape[1]) > 0.0] = np.nan
        return assemble(self._layout, values, is_missing, self._fill(values, count))

    def complete(self, values: Array, count: int) -> Array:
        """Fill the NaN in ``values``, giving shape (count, n_rows, n_columns).

        A row's completions depend on that row alone, and any run of them covers the range.
        """
        result = np.repeat(values[None], count, axis=0)
        result[:, np.isnan(values)] = self._fill(values, count).T
        return result

    def _stack(self, columns: Array, values: Array) -> Array:
        return np.hstack([self._features[column].of(values[:, column]) for column in columns])

    def _learn(self, columns: Array, y: Array) -> _Block:
        features = [self._features[column] for column in columns]
        owners = np.repeat(columns, [own.width for own in features])
        places = [np.flatnonzero(owners == column) for column in columns]
        fit = Regressions.learn(self._stack(columns, self._values), places)
        donors = Donors.of(features, self._values[:, columns], fit.centred)
        return _Block(columns, owners, fit.take(np.arange(len(y))), y @ fit.scores / len(y), donors)

    def _sample(self, block: _Block, sample: Array) -> _Block:
        features, fit = [self._features[c] for c in block.columns], block.regressions.take(sample)
        donors = Donors.of(features, self._values[np.ix_(sample, block.columns)], fit.centred)
        return block._replace(regressions=fit, donors=donors)

    def _fill(self, values: Array, count: int) -> Array:
        """Return the completions of each NaN, row by row, of shape (n_cells, count)."""
        is_unknown = np.isnan(values)
        lines = np.cumsum(is_unknown).reshape(values.shape) - 1
        result = np.full((np.count_nonzero(is_unknown), count), np.nan)
        centred = [
            np.nan_to_num(self._stack(block.columns, values) - block.regressions.mean)
            for block in self._blocks
        ]
        most_targets = max((own.n_targets for own in self._features.values()), default=0)
        work = MatchScratch.of(most_targets, len(self._values), count)
        strata = np.argsort(np.argsort(scattered(count, 2**30), kind="stable"))
        for rows in _by_pattern(is_unknown):
            gaps = is_unknown[rows[0]]
            blocks = self._sampled if np.count_nonzero(gaps) > _MANY_GAPS else self._blocks
            patterns = [
                (block, block.pattern(gaps, features[rows], lines[rows]))
                for block, features in zip(blocks, centred, strict=True)
                if gaps[block.columns].any()
            ]
            if not patterns:
                continue
            # The donors that lend their ranks are spread evenly over the residuals' effect on y.
            effect = np.sum([p.residuals @ b.effects[gaps[b.owners]] for b, p in patterns], axis=0)
            order = np.argsort(effect, kind="stable")
            lenders = order[(2 * strata + 1) * len(effect) // (2 * count)]
            for block, pattern in patterns:
                self._fill_scarce(block, pattern, result)
                match(block.donors, pattern, lenders, work, result)
        return result

    def _fill_scarce(self, block: _Block, pattern: Pattern, result: Array) -> None:
        starts, columns = block.donors.starts, pattern.columns
        for number in np.flatnonzero(starts[columns + 1] - starts[columns] < FEWEST_DONORS):
            column = self._encoder.columns[block.columns[columns[number]]]
            result[pattern.cells[:, number]] = marginal_strata(column, result.shape[1])


def _by_pattern(is_unknown: Array) -> list[Array]:
    """Group the rows that have the same unknown columns."""
    groups: dict[bytes, list[int]] = {}
    for row, gaps in enumerate(is_unknown):
        groups.setdefault(gaps.tobytes(), []).append(row)
    return [np.array(rows) for rows in groups.values()]
