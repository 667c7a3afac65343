"""Which columns predict each column's gaps, and by a regression or by a forest."""

import numpy as np

from ..._tables.rows import Rows
from ..._typing import Array
from ..covariate_fits import dense_samples, value_columns
from ..layered_arrays import GapPrior, Layout
from .regression import Regression, n_places, regress, try_forest

# The arm is always a predictor, and hardly shrunk: what it misses of a confounder is bias.
_ARM_GAIN = 30.0
# Two columns are missing together if a gap in one makes one in the other this much likelier.
_TOGETHER = 0.4
# Forests take time, so they are for a few columns: those with most gaps, and with enough of both.
_MOST_FORESTS, _LEAST_GAP_SHARE, _FEWEST_FOR_FOREST = 12, 0.1, 40


def no_gap_prior() -> GapPrior:
    """Return the prior of a table without gaps."""
    table, places = np.zeros((0, 2)), np.zeros(0, np.int64)
    return GapPrior(places, table.astype(np.int64), table, table, table, table, places)


def fit_gaps(terms: Rows, layout: Layout, arms: range) -> GapPrior:
    """Regress each term of each column with gaps on the known cells of the others."""
    gappy = np.flatnonzero((layout.gap_term >= 0) & (layout.width > 0))
    if not len(gappy):
        return no_gap_prior()
    table = _Table(terms, layout, arms, gappy)
    fits: list[Regression] = []
    local: list[Array] = []  # The tables of quantiles that belong to single gaps.
    places, n_terms = [], int(layout.width[gappy].sum())
    for column in gappy.tolist():
        own, forest = table.fit(column)
        if forest is None:
            places.append(np.full(len(table.gap_rows(column)), len(fits)))
        else:
            places.append(n_terms + sum(map(len, local)) + forest[1])
            local.append(forest[0])
        fits += own
    *fields, quantiles = map(np.array, zip(*fits, strict=True))
    return GapPrior(*[*fields, np.vstack([quantiles, *local]), np.concatenate(places)])


def gap_order(terms: Rows, layout: Layout) -> Array:
    """Return the columns in the order in which their gaps are drawn: the fullest first."""
    counts = np.bincount(terms.indices, minlength=len(layout.frequency))
    return np.argsort(counts[layout.gap_term] * (layout.gap_term >= 0), kind="stable")


class _Table:
    """The training rows' terms, and a dense sample of them to fit on."""

    def __init__(self, terms: Rows, layout: Layout, arms: range, gappy: Array) -> None:
        self._layout, self._gappy, self._column = layout, gappy, value_columns(layout)
        self._matrix = terms.matrix(len(self._column)).tocsc()
        self._sample = sample = next(dense_samples(terms, layout))[0]
        self._turn = np.argsort(gap_order(terms, layout))
        spread = np.where(np.ptp(sample, axis=0), sample.std(axis=0), np.inf)
        self._gain = (self._column >= 0) / spread
        self._gain[arms] *= _ARM_GAIN
        self._marks = sample[:, layout.gap_term[gappy]] > 0.0
        shares = self._marks.mean(axis=0) * layout.continuous[gappy]
        most = np.argsort(-shares, kind="stable")[:_MOST_FORESTS]
        self._wooded = gappy[most[shares[most] >= _LEAST_GAP_SHARE]]

    def gap_rows(self, column: int) -> Array:
        """Return the rows that lack a column, ascending."""
        return np.sort(self._matrix[:, [self._layout.gap_term[column]]].indices)

    def fit(self, column: int) -> tuple[list[Regression], tuple[Array, Array] | None]:
        """Return a regression for each of its terms, and a forest's tables if those do better."""
        layout, is_gap = self._layout, self._sample[:, self._layout.gap_term[column]] > 0.0
        (gain, is_linked), known, fits = self._predictors(column, is_gap), self._sample[~is_gap], []
        for term in np.flatnonzero(self._column == column).tolist():
            frequency = None if layout.continuous[column] else layout.frequency[term]
            fit = regress(known, term, frequency, gain, n_places(self._gain))
            linked = fit.slopes * is_linked[fit.predictors]
            fits.append(fit._replace(slopes=fit.slopes - linked, linked=linked))
        if column in self._wooded and len(known) >= _FEWEST_FOR_FOREST and not is_linked.any():
            lacking = self._matrix[:, fit.predictors].tocsr()[self.gap_rows(column)].toarray()
            if forest := try_forest(fit, known, lacking):  # Its scores are standard Normal.
                unit = np.full(2, fit.precision[0])
                return [fits[0]._replace(slopes=np.zeros_like(fit.slopes), precision=unit)], forest
        return fits, None

    def _predictors(self, column: int, is_gap: Array) -> tuple[Array, Array]:
        """Return each term's gain as a predictor, and whether it is read even where it is latent.

        Columns that are missing together tell nothing of each other by their known cells. So each
        is regressed on those of them that come earlier, latent or not, and not on the later ones.
        """
        rates = [self._marks[rows].sum(axis=0) / max(rows.sum(), 1) for rows in (is_gap, ~is_gap)]
        together = self._gappy[rates[0] - rates[1] > _TOGETHER]
        is_linked = np.isin(self._column, together[self._turn[together] < self._turn[column]])
        is_apart = ~np.isin(self._column, together) & (self._column != column)
        return self._gain * (is_linked | is_apart), is_linked
