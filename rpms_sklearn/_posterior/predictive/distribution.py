"""The predictive distribution of given rows, in the user's units."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, logsumexp, ndtr

from ..._model.problem import Problem
from ..._tables.rows import Rows
from ..._typing import Array
from ..draws import Draws
from ..effects import column_inclusion, user_coefficients
from . import normal_mixture
from .mixture import Mixture, mixtures
from .moments import make_atoms, moments


@dataclass(frozen=True)
class Predictive:
    """Every method reads the same mixture, and returns one result for each row."""

    problem: Problem
    draws: Draws
    terms: Rows
    statistics: Rows

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.terms.starts) - 1

    def mean_and_std(self) -> tuple[Array, Array]:
        """Return the mean and the standard deviation."""
        response, atoms, result = self.problem.response, None, np.empty((self.n_rows, 2))
        for batch in self._batches():
            atoms = atoms or make_atoms(response, batch.root_precision)
            result[batch.rows] = moments(*batch[1:], atoms)
        return response.origin + response.unit * result[:, 0], response.unit * np.sqrt(result[:, 1])

    def exceedance(self, thresholds: Array) -> Array:
        """Return P(y > threshold), of shape (n_rows, n_thresholds)."""
        cuts = self.problem.response.cut(thresholds)
        return self._collect(lambda batch: normal_mixture.tails(*batch[1:], cuts)[0])

    def quantiles(self, levels: Array) -> Array:
        """Return quantiles, of shape (n_rows, n_levels)."""
        latent = self._collect(lambda batch: normal_mixture.quantiles(*batch[1:], levels))
        latent[:, levels == 0.0], latent[:, levels == 1.0] = -np.inf, np.inf
        return self.problem.response.observe(latent)

    def log_density(self, y: Array) -> Array:
        """Return log p(y | x)."""
        return np.concatenate([logsumexp(parts, axis=1) for parts in self._log_densities(y)])

    def latent_density(self, grid: Array) -> Array:
        """Return the density before ties are rounded, of shape (n_rows, len(grid))."""
        response = self.problem.response
        cuts = response.to_model(grid)
        return self._collect(lambda b: normal_mixture.tails(*b[1:], cuts)[1]) / response.unit

    def log_density_by_draw(self, y: Array) -> Array:
        """Return log p(y | x, draw), of shape (n_rows, n_draws)."""
        starts, results = self.draws.starts, []
        for parts in self._log_densities(y):
            top = np.maximum(np.maximum.reduceat(parts, starts[:-1], axis=1), -1e300)
            scaled = np.exp(parts - np.repeat(top, np.diff(starts), axis=1))
            results.append(top + np.log(self._by_draw(scaled)))
        return np.concatenate(results)

    def brier_by_draw(self, y: Array, thresholds: Array) -> Array:
        """Return each draw's Brier score, of shape (n_draws, n_thresholds)."""
        total = np.zeros((self.draws.n_draws, len(thresholds)))
        cuts = self.problem.response.cut(thresholds)
        for rows, weight, mean, root in self._batches():
            for index, cut in enumerate(cuts):
                probability = self._by_draw(weight * ndtr((mean - cut) * root))
                outcome = y[rows, None] > thresholds[index]
                total[:, index] += ((probability - outcome) ** 2).sum(axis=0)
        return total / self.n_rows

    def sample_y(self, rng: Generator, n_samples: int) -> Array:
        """Return samples, of shape (n_rows, n_samples)."""
        latent = np.empty((self.n_rows, n_samples))
        for batch in self._batches():
            for row, weight, mean in zip(latent[batch.rows], batch.weight, batch.mean, strict=True):
                chosen = self._draw_components(rng, weight, n_samples)
                row[:] = (
                    mean[chosen] + rng.standard_normal(n_samples) / batch.root_precision[chosen]
                )
        return self.problem.response.observe(latent)

    def sample_coef(self, rng: Generator, n_samples: int) -> Array:
        """Return coefficients, of shape (n_rows, n_terms, n_samples), without the intercept."""
        result = np.empty((self.n_rows, len(self.problem.encoder.term_names), n_samples))
        for batch in self._batches():
            for row, weight in zip(result[batch.rows], batch.weight, strict=True):
                chosen = self._draw_components(rng, weight, n_samples)
                row[:] = user_coefficients(self.problem, self.draws.coef[:, chosen])[1]
        return result

    def inclusion(self) -> Array:
        """Return the probability that each column has an effect in the row's cluster."""
        included = column_inclusion(self.problem.encoder, self.draws.coef)
        n_components = included.shape[1]
        result = self._collect(
            lambda batch: np.einsum("rc,fc->rf", batch.weight[:, :n_components], included)
        )
        return np.minimum(result, 1.0)

    def membership(self, y: Array | None) -> Array:
        """For draws of one partition, return each cluster's probability given x or (x, y)."""
        shape = (-1, self.draws.n_draws, self.draws.starts[1])
        if y is None:
            parts = (batch.weight[:, : self.draws.starts[-1]] for batch in self._batches())
        else:
            parts = (np.exp(p - p.max(axis=1, keepdims=True)) for p in self._log_densities(y))
        totals = np.concatenate([part.reshape(shape).sum(axis=1)[:, :-1] for part in parts])
        totals = np.maximum(totals, 1e-300)
        return np.asarray(totals / totals.sum(axis=1, keepdims=True))

    def _batches(self) -> Iterator[Mixture]:
        return mixtures(self.draws, self.problem.prior.profile, self.terms, self.statistics)

    def _collect(self, function: Callable[[Mixture], Array]) -> Array:
        return np.concatenate([function(batch) for batch in self._batches()])

    def _by_draw(self, values: Array) -> Array:
        starts = self.draws.starts
        sums = np.add.reduceat(values[:, : starts[-1]], starts[:-1], axis=1)
        return np.asarray(sums * self.draws.n_draws)

    def _draw_components(self, rng: Generator, weight: Array, n_samples: int) -> Array:
        cumulative = np.cumsum(weight[: self.draws.starts[-1]])
        return np.searchsorted(cumulative, rng.random(n_samples) * cumulative[-1])

    def _log_densities(self, y: Array) -> Iterator[Array]:
        """Yield log[weight × density] by component. A tied y has its interval's mean density."""
        response, kept = self.problem.response, slice(self.draws.starts[-1])
        lower, upper = response.intervals(y)
        log_width = np.log(np.append(response.width, response.unit)[response.find_tie(y)])
        for rows, weight, mean, root in self._batches():
            a = (lower[rows, None] - mean[:, kept]) * root[kept]
            b = (upper[rows, None] - mean[:, kept]) * root[kept]
            with np.errstate(over="ignore"):
                result = np.log(root[kept] / math.sqrt(2.0 * math.pi)) - 0.5 * a * a
            tied = lower[rows] < upper[rows]
            result[tied] = _log_normal_mass(a[tied], b[tied])
            yield result + np.log(weight[:, kept]) - log_width[rows, None]


def _log_normal_mass(a: Array, b: Array) -> Array:
    """Return log P(a < Z < b), from the nearer tail."""
    mirrored = a > -b
    low, high = log_ndtr(np.where(mirrored, -b, a)), log_ndtr(np.where(mirrored, -a, b))
    return np.asarray(high + np.log(np.maximum(-np.expm1(low - high), 1e-300)))
