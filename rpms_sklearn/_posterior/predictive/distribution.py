"""The predictive distribution of given rows, in the user's units."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, logsumexp, ndtr

from ..._model.problem import Problem
from ..._tables.rows import Rows
from ..._typing import Array
from ..draws import Draws
from ..effects import column_inclusion, user_coefficients
from . import normal_mixture
from .flat import FlatComponents
from .mixture import Components, Mixture
from .moments import Atoms, make_atoms, moments
from .pairing import Gaps, mixtures


@dataclass(frozen=True)
class Predictive:
    """Every method reads the same mixture, and returns one result for each row."""

    problem: Problem
    draws: Draws
    terms: Rows
    statistics: Rows
    unknown: Rows | None = None  # The columns to average over in each row.

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.terms.starts) - 1

    def mean_and_std(self) -> tuple[Array, Array]:
        """Return the mean and the standard deviation."""
        response, result = self.problem.response, np.empty((self.n_rows, 2))
        atoms: dict[int, Atoms] = {}
        for batch in self._batches():
            if batch.n_rounds not in atoms:
                atoms[batch.n_rounds] = make_atoms(response, batch.root_precision)
            result[batch.rows] = moments(*batch.normals, atoms[batch.n_rounds])
        return response.origin + response.unit * result[:, 0], response.unit * np.sqrt(result[:, 1])

    def exceedance(self, thresholds: Array) -> Array:
        """Return P(y > threshold), of shape (n_rows, n_thresholds)."""
        cuts = self.problem.response.cut(thresholds)
        return self._collect(lambda batch: normal_mixture.tails(*batch.normals, cuts)[0])

    def quantiles(self, levels: Array) -> Array:
        """Return quantiles, of shape (n_rows, n_levels)."""
        latent = self._collect(lambda batch: normal_mixture.quantiles(*batch.normals, levels))
        latent[:, levels == 0.0], latent[:, levels == 1.0] = -np.inf, np.inf
        return self.problem.response.observe(latent)

    def log_density(self, y: Array) -> Array:
        """Return log p(y | x)."""
        return self._collect(lambda batch: logsumexp(self._log_densities(batch, y), axis=(1, 2)))

    def latent_density(self, grid: Array) -> Array:
        """Return the density before ties are rounded, of shape (n_rows, len(grid))."""
        response = self.problem.response
        cuts = response.to_model(grid)
        return self._collect(lambda b: normal_mixture.tails(*b.normals, cuts)[1]) / response.unit

    def log_density_by_draw(self, y: Array) -> Array:
        """Return log p(y | x, draw), of shape (n_rows, n_draws)."""
        starts = self.draws.starts

        def average(batch: Mixture) -> Array:
            parts = self._log_densities(batch, y)
            top = np.maximum(np.maximum.reduceat(parts.max(axis=1), starts[:-1], axis=1), -1e300)
            scaled = np.exp(parts - np.repeat(top, np.diff(starts), axis=1)[:, None])
            return np.asarray(top + np.log(self._by_draw(scaled)))

        return self._collect(average, by_draw=True)

    def brier_by_draw(self, y: Array, thresholds: Array) -> Array:
        """Return each draw's Brier score, of shape (n_draws, n_thresholds)."""
        total = np.zeros((self.draws.n_draws, len(thresholds)))
        cuts = self.problem.response.cut(thresholds)
        for batch in self._batches(by_draw=True):
            weight, mean, root = self._by_round(batch)
            for index, cut in enumerate(cuts):
                probability = self._by_draw(weight * ndtr((mean - cut) * root))
                outcome = y[batch.rows, None] > thresholds[index]
                total[:, index] += ((probability - outcome) ** 2).sum(axis=0)
        return total / self.n_rows

    def sample_y(self, rng: Generator, n_samples: int) -> Array:
        """Return samples, of shape (n_rows, n_samples)."""
        latent = np.empty((self.n_rows, n_samples))
        for batch in self._batches():
            for row, weight, mean in zip(batch.rows, batch.weight, batch.mean, strict=True):
                chosen = _draw_components(rng, weight, n_samples)
                noise = rng.standard_normal(n_samples) / batch.root_precision[chosen]
                latent[row] = mean[chosen] + noise
        return self.problem.response.observe(latent)

    def sample_coef(self, rng: Generator, n_samples: int) -> Array:
        """Return coefficients, of shape (n_rows, n_terms, n_samples), without the intercept."""
        result = np.empty((self.n_rows, len(self.problem.encoder.term_names), n_samples))
        for batch in self._batches():
            for row, weight in zip(batch.rows, self._weights(batch), strict=True):
                chosen = _draw_components(rng, weight, n_samples)
                result[row] = user_coefficients(self.problem, self.draws.coef[:, chosen])[1]
        return result

    def inclusion(self) -> Array:
        """Return the probability that each column has an effect in the row's cluster."""
        included = column_inclusion(self.problem.encoder, self.draws.coef)
        result = self._collect(lambda batch: np.einsum("rc,fc->rf", self._weights(batch), included))
        return np.minimum(result, 1.0)

    def membership(self, y: Array | None) -> Array:
        """For draws of one partition, return each cluster's probability given x or (x, y)."""

        def total(batch: Mixture) -> Array:
            if y is None:
                parts = self._weights(batch)
            else:
                logs = self._log_densities(batch, y)
                parts = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
            return parts.reshape(len(parts), -1, self.draws.starts[1]).sum(axis=1)[:, :-1]

        totals = np.maximum(self._collect(total), 1e-300)
        return np.asarray(totals / totals.sum(axis=1, keepdims=True))

    def _components(self) -> Components:
        return FlatComponents(self.draws, self.problem.prior.profile, self.statistics)

    def _batches(self, by_draw: bool = False) -> Iterator[Mixture]:
        gaps = None
        if self.unknown is not None and len(self.unknown.indices):
            complete = partial(self.problem.gap_model.completions, self.terms, self.unknown)
            rows = np.flatnonzero(np.diff(self.unknown.starts))
            gaps = Gaps(rows, complete, self.problem.encoder.n_terms)
        return mixtures(self._components(), self.terms, self.statistics, gaps, by_draw)

    def _collect(self, function: Callable[[Mixture], Array], by_draw: bool = False) -> Array:
        rows, parts = zip(*((b.rows, function(b)) for b in self._batches(by_draw)), strict=True)
        return np.concatenate(parts)[np.argsort(np.concatenate(rows))]

    def _by_round(self, batch: Mixture) -> tuple[Array, ...]:
        """Return the batch's Normals without padding, as (..., n_rounds, n_components)."""
        width = batch.n_rounds * self.draws.starts[-1]
        return tuple(
            part[..., :width].reshape(*part.shape[:-1], batch.n_rounds, -1)
            for part in batch.normals
        )

    def _weights(self, batch: Mixture) -> Array:
        return np.asarray(self._by_round(batch)[0].sum(axis=1))

    def _by_draw(self, values: Array) -> Array:
        sums = np.add.reduceat(values.sum(axis=1), self.draws.starts[:-1], axis=1)
        return np.asarray(sums * self.draws.n_draws)

    def _log_densities(self, batch: Mixture, y: Array) -> Array:
        """Return log[weight × density] by row, round and component.

        A tied y has its interval's mean density.
        """
        response, y = self.problem.response, y[batch.rows]
        lower, upper = response.intervals(y)
        log_width = np.log(np.append(response.width, response.unit)[response.find_tie(y)])
        weight, mean, root = self._by_round(batch)
        a, b = ((bound[:, None, None] - mean) * root for bound in (lower, upper))
        with np.errstate(over="ignore"):
            result = np.log(root / math.sqrt(2.0 * math.pi)) - 0.5 * a * a
        tied = lower < upper
        result[tied] = _log_normal_mass(a[tied], b[tied])
        return np.asarray(result + np.log(weight) - log_width[:, None, None])


def _draw_components(rng: Generator, weight: Array, n_samples: int) -> Array:
    cumulative = np.cumsum(weight)
    return np.searchsorted(cumulative, rng.random(n_samples) * cumulative[-1])


def _log_normal_mass(a: Array, b: Array) -> Array:
    """Return log P(a < Z < b), from the nearer tail."""
    mirrored = a > -b
    low, high = log_ndtr(np.where(mirrored, -b, a)), log_ndtr(np.where(mirrored, -a, b))
    return np.asarray(high + np.log(np.maximum(-np.expm1(low - high), 1e-300)))
