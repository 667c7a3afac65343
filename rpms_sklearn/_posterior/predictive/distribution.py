"""The predictive distribution of given rows, in the user's units."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, ndtr

from ..._model.outcomes.censored import log_normal_mass
from ..._model.problem import Problem
from ..._tables.rows import Rows
from ..._typing import Array
from ..draws import AnyDraws, LayeredDraws
from ..effects import column_inclusion, user_coefficients
from . import moments, normal_mixture
from .flat import FlatComponents
from .layered import LayeredComponents
from .mixture import Components, Mixture
from .pairing import Gaps, mixtures

# The positions of a batch of rows, and their values, of shape (len(rows), n_draws).
ByDraw = tuple[Array, Array]


@dataclass(frozen=True)
class Predictive:
    """Every method reads the same mixture, and returns one result for each row."""

    problem: Problem
    draws: AnyDraws
    terms: Rows
    statistics: Rows
    unknown: Rows | None = None  # The columns to average over in each row.

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.terms.starts) - 1

    def take(self, rows: Array) -> "Predictive":
        """Return the distribution of some of the rows."""
        terms, statistics = self.terms.take(rows), self.statistics.take(rows)
        unknown = None if self.unknown is None else self.unknown.take(rows)
        return replace(self, terms=terms, statistics=statistics, unknown=unknown)

    def mean_and_std(self) -> tuple[Array, Array]:
        """Return the mean and the standard deviation."""
        result = np.empty((self.n_rows, 2))
        for batch, atoms, caps in self._batches_with_atoms():
            result[batch.rows] = moments.moments(*batch.normals, atoms, caps)
        return moments.in_user_units(self.problem.response, result[:, 0], np.sqrt(result[:, 1]))

    def latent_mean(self) -> Array:
        """Return the mean of y, or of log y, before ties are rounded."""
        response = self.problem.response
        return response.origin + response.unit * self._collect(
            lambda b: np.vecdot(b.weight, b.mean)
        )

    def latent_average_by_draw(self) -> Array:
        """Return each draw's mean of the latent outcome over all rows, on the model's scale."""
        batches = (self._by_round(batch) for batch in self._batches(by_draw=True))
        totals = [self._by_draw(weight * mean).sum(axis=0) for weight, mean, _ in batches]
        return np.asarray(np.sum(totals, axis=0) / self.n_rows)

    def exceedance(self, thresholds: Array) -> Array:
        """Return P(y > threshold), of shape (n_rows, n_thresholds)."""
        cuts = self.problem.response.cut(thresholds)
        if not len(self.problem.response.cuts):
            return self._collect(lambda batch: normal_mixture.tails(*batch.normals, cuts)[0])
        learned = self._by_component(cuts)
        return self._collect(
            lambda batch: np.column_stack([self._mass_above(batch, c).sum((1, 2)) for c in learned])
        ).clip(max=1.0)

    def mean_by_draw(self) -> Iterator[ByDraw]:
        """Yield each draw's mean of y, for batches of rows in no set order."""
        for batch, atoms, caps in self._batches_with_atoms(by_draw=True):
            means = moments.component_means(*batch.normals, atoms, caps)
            weight, means, _ = self._by_round(batch._replace(mean=means))
            values = self._by_draw(weight * means)
            yield batch.rows, moments.in_user_units(self.problem.response, values)[0]

    def exceedance_by_draw(self, threshold: float) -> Iterator[ByDraw]:
        """Yield each draw's P(y > threshold), for batches of rows in no set order."""
        (cut,) = self._by_component(self.problem.response.cut(np.array([threshold])))
        for batch in self._batches(by_draw=True):
            yield batch.rows, self._by_draw(self._mass_above(batch, cut))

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
        cuts, slope = (
            response.to_model(grid),
            response.unit * (np.maximum(grid + response.shift, 1e-300) if response.is_log else 1.0),
        )
        return self._collect(lambda b: normal_mixture.tails(*b.normals, cuts)[1]) / slope

    def log_density_parts(self, y: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield batches of rows, and by row, round and component: weight, log[weight × density]."""
        for batch in self._batches(by_draw=True):
            yield batch.rows, self._by_round(batch)[0], self._log_densities(batch, y)

    def brier_by_draw(self, y: Array, thresholds: Array) -> Array:
        """Return each draw's Brier score, of shape (n_draws, n_thresholds)."""
        total = np.zeros((self.draws.n_draws, len(thresholds)))
        cuts = self._by_component(self.problem.response.cut(thresholds))
        for batch in self._batches(by_draw=True):
            for index, cut in enumerate(cuts):
                probability = self._by_draw(self._mass_above(batch, cut))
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
                coef, precision = self.draws.coef[:, chosen], self.draws.precision[chosen]
                result[row] = user_coefficients(self.problem, coef, precision)[1]
        return result

    def inclusion(self) -> Array:
        """Return the probability that each column has an effect in the row's cluster."""
        included = column_inclusion(self.problem, self.draws)
        result = self._collect(lambda batch: np.einsum("rc,fc->rf", self._weights(batch), included))
        return np.minimum(result, 1.0)

    def membership(self, y: Array | None, destination: Any) -> Array:
        """Return P(set | x) or P(set | x, y), given each component's share in each of some sets."""

        def total(batch: Mixture) -> Array:
            if y is None:
                parts = self._weights(batch)
            else:
                logs = self._log_densities(batch, y)
                parts = np.exp(logs - logs.max(axis=(1, 2), keepdims=True)).sum(axis=1)
            return np.asarray(parts @ destination)

        totals = np.maximum(self._collect(total), 1e-300)
        return np.asarray(totals / totals.sum(axis=1, keepdims=True))

    def _components(self) -> Components:
        if isinstance(self.draws, LayeredDraws):
            return LayeredComponents(self.draws, self.problem.layered_prior)
        return FlatComponents(self.draws, self.problem.prior.profile, self.statistics)

    def _batches(self, by_draw: bool = False) -> Iterator[Mixture]:
        gaps = None
        if self.unknown is not None and len(self.unknown.indices):
            complete = partial(self.problem.gap_model.completions, self.terms, self.unknown)
            rows = np.flatnonzero(np.diff(self.unknown.starts))
            gaps = Gaps(rows, complete, self.problem.encoder.n_terms)
        return mixtures(self._components(), self.terms, self.statistics, gaps, by_draw)

    def _batches_with_atoms(
        self, by_draw: bool = False
    ) -> Iterator[tuple[Mixture, moments.Atoms, Array]]:
        atoms: dict[int, moments.Atoms] = {}
        for batch in self._batches(by_draw):
            if (key := batch.n_rounds) not in atoms:
                atoms[key] = moments.make_atoms(self.problem.response, batch.root_precision)
            yield batch, atoms[key], moments.row_caps(*batch.normals, atoms[key])

    def _by_component(self, bounds: Array) -> Array:
        """Add an axis of components, along which a starting cut point becomes each draw's own."""
        starting = self.problem.response.cuts
        if not (len(starting) and isinstance(self.draws, LayeredDraws)):
            return bounds[:, None]
        own = self.draws.cuts[np.searchsorted(starting[:-1], bounds)]
        own = np.where(np.isinf(bounds)[:, None], bounds[:, None], own)
        return np.repeat(own, np.diff(self.draws.starts), axis=1)

    def _mass_above(self, batch: Mixture, cut: Array) -> Array:
        weight, mean, root = self._by_round(batch)
        return np.asarray(weight * ndtr((mean - cut) * root))

    def _collect(self, function: Callable[[Mixture], Array]) -> Array:
        rows, parts = zip(*((b.rows, function(b)) for b in self._batches()), strict=True)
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
        """Return log[weight × density or probability] by row, round and component."""
        response, y = self.problem.response, y[batch.rows]
        lower, upper = response.intervals(y)
        weight, mean, root = self._by_round(batch)
        a, b = ((self._by_component(bound)[:, None] - mean) * root for bound in (lower, upper))
        with np.errstate(over="ignore"):
            result = np.log(root / math.sqrt(2.0 * math.pi)) - 0.5 * a * a
        tied = lower < upper
        result[tied] = log_normal_mass(a[tied], b[tied])
        return np.asarray(result + np.log(weight) - response.log_width(y)[:, None, None])


def _draw_components(rng: Generator, weight: Array, n_samples: int) -> Array:
    cumulative = np.cumsum(weight)
    return np.searchsorted(cumulative, rng.random(n_samples) * cumulative[-1])
