"""What each draw predicts for some of the training rows, with any columns set to any values.

Labels and coefficients differ between chains that predict alike. So all that is reported of
effects comes from here, for either structure and every kind of outcome.
"""

import copy
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..._model.problem import Problem
from ..._tables.rows import Rows
from ..._tables.units import NEW
from ..._typing import Array
from ..draws import AnyDraws
from ..predictive.distribution import Predictive
from ..predictive.mixture import Completed, RowMixtures
from ..predictive.pairing import mixtures
from .sample import RARE_ROWS, Sample, sample_rows
from .scales import SCALES, Values

_COMPLETIONS = 8  # A row with gaps takes one of these.

# By column: numbers or category codes; None is a gap.
FixedValues = Mapping[int, Array | float | None]


class Probe:
    """Rows are positions in ``sample``. Each gap is completed once, and every unit is a new one."""

    def __init__(self, problem: Problem, draws: AnyDraws) -> None:
        self.problem, self.sample = problem, sample_rows(problem)
        self.values = _completed(problem, self.sample)
        encoder = problem.encoder
        terms, statistics = encoder.encode_values(self.values, np.isnan(self.sample.values))
        self.terms = terms.dense(encoder.n_terms)
        self._statistics = statistics.dense(int(encoder.statistic_starts[-1]))
        self._is_number = problem.prior.profile.continuous[problem.prior.profile.owner]
        self._profile = np.cumsum(encoder.is_profiled) - 1
        self.time_share = SCALES[problem.response.kind].shown_share(problem)
        self._use(draws)

    def with_draws(self, draws: AnyDraws) -> "Probe":
        """Return a probe of the same rows."""
        other = copy.copy(self)
        other._use(draws)
        return other

    def thinned(self, most: int) -> "Probe":
        """Return one with at most so many of the draws, evenly spaced."""
        return self if self.draws.n_draws <= most else self.with_draws(self.draws.thinned(most))

    @cached_property
    def baseline(self) -> Array:
        """Each row's latent mean as it is, roughly. Rows that are spread over it stand for all."""
        return self.thinned(16).latent(np.arange(len(self.values)), {}).mean(axis=1)

    def spaced(self, rows: Array, count: int) -> Array:
        """Return at most so many of the rows, evenly spaced by their baseline."""
        if len(rows) <= count:
            return rows
        places = (2 * np.arange(count) + 1) * len(rows) // (2 * count)
        return np.asarray(rows[np.argsort(self.baseline[rows], kind="stable")[places]])

    def typical(self, count: int) -> Array:
        """Return at most so many rows that stand for all."""
        return self.spaced(np.arange(self.sample.n_random), count)

    def with_rare(self, rows: Array, features: Array) -> Array:
        """Add to some rows a few of each category of those columns that they nearly lack."""
        added = [rows]
        for feature in (f for f in features if self.problem.encoder.columns[f].counts):
            codes = self.values[:, feature].astype(int)
            counts = np.bincount(codes[rows], minlength=codes.max() + 1)
            added += [
                np.flatnonzero(codes == c)[:RARE_ROWS] for c in np.flatnonzero(counts < RARE_ROWS)
            ]
        return np.append(rows, np.setdiff1d(np.concatenate(added)[: 2 * len(rows)], rows))

    def latent(self, rows: Array, settings: FixedValues) -> Array:
        """Return ``Values.latent`` alone, which takes far less time."""
        batches = self._batches(rows, settings, None)
        return np.vstack([self._scales.latent(batch) for batch in batches])

    def predict(self, rows: Array, settings: FixedValues, weights: Array | None = None) -> Values:
        """Predict. ``weights``, by row and component, take the place of those that x gives."""
        parts = [self._scales.values(batch) for batch in self._batches(rows, settings, weights)]
        return Values(*map(np.vstack, zip(*parts, strict=True)))

    def weights(self, rows: Array, settings: FixedValues) -> tuple[Array, Array]:
        """Return each row's weight for each component, and its mean there."""
        batches, count = self._batches(rows, settings, None), len(self.draws.precision)
        weights = np.vstack([self._rows.weights(batch) for batch in batches])
        return weights, np.vstack([batch.mean[:, :count] for batch in batches])

    def _use(self, draws: AnyDraws) -> None:
        self.draws, none = draws, _as_rows(self._statistics[:0], self._is_number)
        self._rows = Predictive(self.problem, draws, none, none)
        self._scales = SCALES[self.problem.response.kind](self._rows, self.time_share)
        self.is_mixed = np.diff(draws.starts) > 1

    def _batches(
        self, rows: Array, settings: FixedValues, weights: Array | None
    ) -> list[RowMixtures]:
        encoder, terms, statistics = self.problem.encoder, self.terms[rows], self._statistics[rows]
        for index, setting in settings.items():
            column, (first, stop) = encoder.columns[index], encoder.term_starts[index : index + 2]
            is_missing = np.full(len(rows), setting is None)
            values = (
                self.values[rows, index] if setting is None else np.broadcast_to(setting, len(rows))
            )
            terms[:, first:stop] = 0.0
            for own, places, entries in column.terms(values, is_missing, first):
                terms[own, places] = entries
            if encoder.is_profiled[index]:
                first, stop = encoder.statistic_starts[self._profile[index] :][:2]
                statistics[:, first:stop] = 0.0
                for own, places, entries in column.statistics(values, first):
                    statistics[own, places] = entries
        if not self.is_mixed.any():
            statistics = statistics[:, :0]
        is_number = self._is_number[: statistics.shape[1]]
        matrices = _as_rows(terms, False), _as_rows(statistics, is_number)
        table = Completed(*matrices, np.full(len(rows), NEW))
        batches = list(mixtures(self._rows.components, table, None))
        if weights is None:
            return batches
        for batch in batches:
            wide, given = self._rows.components.wide_share, weights[batch.rows] / self.draws.n_draws
            parts = np.hstack([given * (1.0 - wide), given * wide][: batch.n_rounds])
            batch.weight[:, : parts.shape[1]] = parts
        return batches


def _completed(problem: Problem, sample: Sample) -> Array:
    values, columns = np.array(sample.values), problem.encoder.columns
    values[:, [column.kind == "constant" for column in columns]] = 0.0
    rows = np.flatnonzero(np.isnan(values).any(axis=1))
    if len(rows):
        completions = problem.gap_model.complete(values[rows], _COMPLETIONS)
        values[rows] = completions[np.arange(len(rows)) % _COMPLETIONS, np.arange(len(rows))]
    return values


def _as_rows(table: Array, is_always_stored: Array | bool) -> Rows:
    is_stored = (table != 0.0) | is_always_stored
    starts = np.append(0, np.cumsum(is_stored.sum(axis=1))).astype(np.uint64)
    return Rows(starts, np.nonzero(is_stored)[1].astype(np.uint16), table[is_stored])
