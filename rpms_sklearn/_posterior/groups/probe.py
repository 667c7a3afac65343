"""What each draw predicts for some of the training rows, with any columns set to any values.

Labels and coefficients differ between chains that predict alike. So all that is reported of
effects comes from here, for either structure and every kind of outcome.
"""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._model.factors import members_of
from ..._model.outcomes import Classes, LogResponse, Times
from ..._model.problem import Problem
from ..._tables.rows import Rows
from ..._tables.units import NEW
from ..._typing import Array
from ..draws import AnyDraws, LayeredDraws, gather
from ..local_effects import owners, summands_of
from ..measures import reached_share
from ..predictive.distribution import Predictive
from ..predictive.mixture import Completed, RowMixtures
from ..predictive.observed import Observed
from ..predictive.pairing import mixtures
from .sample import RARE_ROWS, Sample, sample_rows

_COMPLETIONS = 8  # A row with gaps takes one of these.
_BISECTIONS = 9  # Of a quantile, which is then averaged over rows.

# By column: numbers or category codes; None is a gap.
FixedValues = Mapping[int, Array | float | None]


class Values(NamedTuple):
    """Predictions by row, or by set of rows, and then by draw."""

    latent: Array  # The mean on the scale of the regression, in standard deviations of the noise.
    shown: Array  # The mean of y, the last class's probability, or the log of a time's quantile.
    coef: Array  # The same, but the probit of that probability, or the log of the median time.
    spread: Array  # The log of the standard deviation, on the scale of the regression.
    zeros: Array  # P(y = 0), under the log link.
    shown_spread: Array  # As ``spread``, but under the identity link that of y itself.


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
        self.time_share = reached_share(problem) if problem.y.ndim == 2 else 0.5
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
        return np.vstack([self._latent(batch) for batch in self._batches(rows, settings, None)])

    def predict(self, rows: Array, settings: FixedValues, weights: Array | None = None) -> Values:
        """Predict. ``weights``, by row and component, take the place of those that x gives."""
        parts = [self._values(batch) for batch in self._batches(rows, settings, weights)]
        return Values(*map(np.vstack, zip(*parts, strict=True)))

    def weights(self, rows: Array, settings: FixedValues) -> tuple[Array, Array]:
        """Return each row's weight for each component, and its mean there."""
        batches, count = self._batches(rows, settings, None), len(self.draws.precision)
        weights = np.vstack([self._rows.weights(batch) for batch in batches])
        return weights, np.vstack([batch.mean[:, :count] for batch in batches])

    def _use(self, draws: AnyDraws) -> None:
        self.draws, none = draws, _as_rows(self._statistics[:0], self._is_number)
        self._rows = Predictive(self.problem, draws, none, none)
        self._observed = Observed(self.problem, self._rows.components)
        variance = draws.sizes / draws.precision
        starts, self.is_mixed = draws.starts[:-1], np.diff(draws.starts) > 1
        self.noise = np.sqrt(
            np.add.reduceat(variance, starts) / np.add.reduceat(draws.sizes, starts)
        )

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
        matrices = (
            _as_rows(terms, False),
            _as_rows(statistics, self._is_number[: statistics.shape[1]]),
        )
        batches = list(
            mixtures(self._rows.components, Completed(*matrices, np.full(len(rows), NEW)), None)
        )
        for batch in batches if weights is not None else ():
            assert weights is not None
            wide, given = self._rows.components.wide_share, weights[batch.rows] / self.draws.n_draws
            parts = np.hstack([given * (1.0 - wide), given * wide][: batch.n_rounds])
            batch.weight[:, : parts.shape[1]] = parts
        return batches

    def _latent(self, batch: RowMixtures) -> Array:
        latent = self._rows.average(batch, batch.mean) / self.noise
        if isinstance(self.problem.response, Classes) and self.is_mixed.any():
            cut = self._last_cut[self.draws.starts[:-1]] / self.noise
            chance = np.clip(self._above(batch, self._last_cut), 1e-9, 1.0 - 1e-9)
            latent = np.where(self.is_mixed, ndtri(chance) + cut, latent)
        return np.asarray(latent)

    def _values(self, batch: RowMixtures) -> Values:
        response, average = self.problem.response, self._rows.average
        latent = self._latent(batch)
        zeros = spread = np.zeros_like(latent)
        if isinstance(response, Classes):
            return Values(latent, self._above(batch, self._last_cut), latent, spread, zeros, spread)
        square = average(batch, batch.mean**2 + 1.0 / batch.root_precision**2)
        spread = _log_deviation(square, latent * self.noise)
        if isinstance(response, Times):
            shown = median = response.unit * self._quantiles(batch, 0.5)
            if self.time_share != 0.5:
                shown = response.unit * self._quantiles(batch, self.time_share)
            return Values(latent, shown, median, spread, zeros, spread)
        if isinstance(response, LogResponse) and (response.tied[:1] == 0.0).any():
            (cut,) = self._rows.cuts_by_component(response.cut(np.zeros(1)))
            zeros = 1.0 - self._above(batch, cut)
        means, variances = self._observed.by_component(batch)
        mean, shown_spread = average(batch, means), spread
        if not response.is_log:
            shown_spread = _log_deviation(average(batch, means**2 + variances), mean)
        mean = self._observed.in_user_units(mean)[0]
        return Values(latent, mean, mean, spread, zeros, shown_spread)

    @property
    def _last_cut(self) -> Array:
        response = self.problem.response
        assert isinstance(response, Classes)
        return self._rows.cuts_by_component(response.cut(np.array([len(response.labels) - 2])))[0]

    def _above(self, batch: RowMixtures, cut: Array) -> Array:
        cuts = np.resize(cut, batch.mean.shape[1])
        return self._rows.average(batch, ndtr((batch.mean - cuts) * batch.root_precision))

    def _quantiles(self, batch: RowMixtures, share: float) -> Array:
        """Return each draw's quantile of y, on the model's scale. It lies among its Normals'."""
        starts, mixed = self.draws.starts, np.flatnonzero(self.is_mixed | (share != 0.5))
        result, (components, own) = batch.mean[:, starts[:-1]], gather(starts, mixed)
        if len(mixed):
            rounds = components[:, None] + starts[-1] * np.arange(batch.n_rounds)
            weight, mean, root = (part[:, rounds.ravel()] for part in batch.normals[:3])
            ends = mean + ndtri(share) / root
            own = own * batch.n_rounds
            low, high = (f.reduceat(ends, own[:-1], axis=1) for f in (np.minimum, np.maximum))
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                above = weight * ndtr((mean - middle[:, owners(own)]) * root)
                is_low = np.add.reduceat(above, own[:-1], axis=1) * self.draws.n_draws > 1.0 - share
                low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
            result[:, mixed] = (low + high) / 2
        return self._rows.components.warps.take(starts[:-1]).undo(result)


def acts(problem: Problem, draws: AnyDraws) -> Array:
    """Say, by term and draw, whether the term can move any prediction at all."""
    starts, encoder = draws.starts[:-1], problem.encoder
    result = np.logical_or.reduceat(draws.coef != 0.0, starts, axis=1)
    is_mixed = np.diff(draws.starts) > 1
    is_profiled = np.repeat(encoder.is_profiled, np.diff(encoder.term_starts))
    result[int(encoder.intercept) :] |= is_profiled[:, None] & is_mixed
    if isinstance(draws, LayeredDraws):
        prior = problem.layered_prior
        summands = summands_of(prior, draws)
        terms, place = members_of(prior.products.factors, summands.factors.ravel())
        result[terms, np.tile(owners(summands.starts), 2)[place]] = True
        result[prior.units.terms] = True
        result[prior.shape.spread_terms] |= draws.spread != 0.0
        result[prior.features.term] |= is_mixed
        result |= prior.treatment.slopes.any(axis=0)[:, None]
    return np.asarray(result)


def _log_deviation(mean_square: Array, mean: Array) -> Array:
    return np.asarray(0.5 * np.log(np.maximum(mean_square - mean**2, 1e-300)))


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
