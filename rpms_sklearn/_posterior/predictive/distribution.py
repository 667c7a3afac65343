"""The predictive distribution of given rows, in the user's units."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, ndtr, ndtri

from ..._metrics.brier import squared_errors
from ..._model.outcomes.censored import log_normal_mass
from ..._model.problem import Problem
from ..._tables.gaps.model import GapModel
from ..._tables.reader import TableReader
from ..._tables.rows import Rows
from ..._tables.units import NEW
from ..._typing import Array
from ..._wording import central
from ..draws import AnyDraws, LayeredDraws
from ..effects import user_coefficients
from ..regressions import LayeredRegressions, regressions_of
from . import normal_mixture
from .flat import FlatComponents
from .layered import LayeredComponents
from .mixture import Completed, DrawnComponents, RowMixtures
from .observed import Observed
from .pairing import GapRows, mixtures
from .segments import Breaks, break_moments, plain_segments

_BATCH_CELLS = 2**21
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
    unit: Array | None = None  # Each row's code. None is a new unit for all.
    # A column's position, and the number or code that it is set to once the gaps are completed.
    setting: tuple[int, float] | None = None
    # For results by draw: the completions of a row's gaps that each draw averages over. With few,
    # the draws also differ by what is not known of the row.
    n_completions: int = 32
    gap_model: GapModel | None = None  # In place of the problem's own.

    @classmethod
    def of(
        cls,
        problem: Problem,
        draws: AnyDraws,
        table: TableReader,
        fixed: tuple[int, float | None] | None = None,
    ) -> "Predictive":
        """Read a table, as ``Encoder.encode`` does."""
        encoded = problem.encoder.encode(table, fixed)
        unit = problem.units.read(table, problem.encoder.revision) if problem.units else None
        return cls(problem, draws, *encoded, unit)

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.terms.starts) - 1

    def take(self, rows: Array) -> "Predictive":
        """Return the distribution of some of the rows."""
        fields = {name: getattr(self, name) for name in ("terms", "statistics", "unknown", "unit")}
        result = replace(self, **{k: v.take(rows) for k, v in fields.items() if v is not None})
        vars(result)["components"] = self.components
        return result

    def with_draws(self, draws: AnyDraws) -> "Predictive":
        """Return that of the same rows under other draws."""
        return replace(self, draws=draws)

    def with_value(self, feature: int, code: float) -> "Predictive":
        """Return that of the same rows with one column set. That changes no belief about gaps."""
        return replace(self, setting=(feature, code))

    def mean(self) -> Array:
        """Return the mean."""
        observed = Observed(self.problem, self.components)
        means = self._collect(lambda b: np.vecdot(b.weight, observed.by_component(b, False)[0]))
        return observed.in_user_units(means)[0]

    def mean_and_std(self) -> tuple[Array, Array]:
        """Return the mean and the standard deviation."""
        observed = Observed(self.problem, self.components)

        def pool(batch: RowMixtures) -> Array:
            (means, variances), weight = observed.by_component(batch), batch.weight
            mean = np.vecdot(weight, means)
            return np.column_stack(
                [mean, np.vecdot(weight, variances + (means - mean[:, None]) ** 2)]
            )

        mean, variance = self._collect(pool).T
        return observed.in_user_units(mean, np.sqrt(variance))

    def variance_factor(self) -> Array:
        """Return each draw's average factor on the noise's variance, for rows of known units."""
        first, precision = self.draws.starts[:-1], self.components.precision

        def factors(batch: RowMixtures) -> Array:
            own = 1.0 / (batch.root_precision[:, first] ** 2 / precision[first])
            return np.broadcast_to(own, (len(batch.rows), len(first)))

        return np.asarray(self._collect(factors).mean(axis=0))

    def latent_mean(self) -> Array:
        """Return the mean of y, or of log y, before ties are rounded."""
        response = self.problem.response
        means = self._collect(lambda batch: np.vecdot(batch.weight, unrounded_means(batch)))
        return response.origin + response.unit * means

    def exceedance(self, thresholds: Array) -> Array:
        """Return P(y > threshold), of shape (n_rows, n_thresholds)."""
        cuts = self.problem.response.cut(thresholds)
        if not len(self.problem.response.cuts):
            return self._collect(lambda batch: normal_mixture.tails(*batch.normals, cuts)[0])
        learned = self.components.cuts(cuts)
        return self._collect(
            lambda batch: np.column_stack([self._mass_above(batch, c).sum((1, 2)) for c in learned])
        ).clip(max=1.0)

    def mean_by_draw(self, horizon: float = math.inf) -> Iterator[ByDraw]:
        """Yield each draw's mean of min(y, horizon), for batches of rows in no set order."""
        observed = Observed(self.problem, self.components, horizon)
        for batch in self.batches(by_draw=True):
            means = self.average(batch, observed.by_component(batch, has_variance=False)[0])
            yield batch.rows, observed.in_user_units(means)[0]

    def exceedance_by_draw(self, threshold: float) -> Iterator[ByDraw]:
        """Yield each draw's P(y > threshold), for batches of rows in no set order."""
        (cut,) = self.components.cuts(self.problem.response.cut(np.array([threshold])))
        for batch in self.batches(by_draw=True):
            yield batch.rows, self._by_draw(self._mass_above(batch, cut))

    def exceedances_by_draw(self, thresholds: Array) -> Array:
        """Return the same for several thresholds, of shape (n_rows, n_thresholds, n_draws)."""
        cuts = self.components.cuts(self.problem.response.cut(thresholds))
        result = np.empty((self.n_rows, len(cuts), self.draws.n_draws))
        for batch in self.batches(by_draw=True):
            for index, cut in enumerate(cuts):
                result[batch.rows, index] = self._by_draw(self._mass_above(batch, cut))
        return result

    def exceedance_interval(self, thresholds: Array, level: float) -> Array:
        """Return the ends of the draws' P(y > threshold), of shape (n_rows, n_thresholds, 2)."""
        ends, is_new = np.empty((2, self.n_rows, len(thresholds))), self._units == NEW
        is_new &= self.problem.units is not None
        for rows in filter(len, map(np.flatnonzero, (is_new, ~is_new))):
            own = self._in_one_new_unit() if is_new[rows[0]] else self
            for batch in row_batches(len(rows), len(thresholds) * self.draws.n_draws):
                chances = own.take(rows[batch]).exceedances_by_draw(thresholds)
                ends[:, rows[batch]] = central(chances, level)
        return np.moveaxis(ends, 0, -1).clip(0.0, 1.0)

    def tails_by_draw(self, cuts: Array) -> Iterator[Array]:
        """Yield the same for some cuts on the model's scale, a cut and a batch at a time."""
        for batch in self.batches(by_draw=True):
            for cut in self.components.cuts(cuts):
                yield self._by_draw(self._mass_above(batch, cut))

    def mass_below(self, bounds: Array) -> Array:
        """Return the probability under bounds on the model's scale, of shape (n_sets, n_rows)."""

        def below(batch: RowMixtures) -> Array:
            cuts = (self.components.cuts(own[batch.rows])[:, None] for own in bounds)
            return np.column_stack([1.0 - self._mass_above(batch, c).sum((1, 2)) for c in cuts])

        return self._collect(below).T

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
        slope = response.unit * (
            np.maximum(grid + response.shift, 1e-300) if response.is_log else 1.0
        )
        return self._collect(lambda b: normal_mixture.tails(*b.normals, cuts)[1]) / slope

    def log_density_parts(self, y: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield batches of rows, and by row, completion and component: weight, log[weight × p]."""
        for batch in self.batches(by_draw=True):
            shape = len(batch.rows), -1, batch.n_completions, self.draws.starts[-1]
            weight, logs = self._by_round(batch)[0], self._log_densities(batch, y)
            yield (
                batch.rows,
                weight.reshape(shape).sum(axis=1),
                np.logaddexp.reduce(logs.reshape(shape), axis=1),
            )

    def brier_by_draw(self, y: Array, thresholds: Array) -> Array:
        """Return each draw's Brier score, of shape (n_draws, n_thresholds)."""
        total = np.zeros((self.draws.n_draws, len(thresholds)))
        cuts = self.components.cuts(self.problem.response.cut(thresholds))
        for batch in self.batches(by_draw=True):
            for index, cut in enumerate(cuts):
                probability = self._by_draw(self._mass_above(batch, cut))
                errors = squared_errors(y[batch.rows], thresholds[index], probability)
                total[:, index] += errors.sum(axis=0)
        return total / self.n_rows

    def sample_y(self, rng: Generator, n_samples: int) -> Array:
        """Return samples, of shape (n_rows, n_samples)."""
        latent = np.empty((self.n_rows, n_samples))
        for batch in self.batches():
            roots = np.broadcast_to(batch.root_precision, batch.mean.shape)
            for row, weight, mean, root in zip(*batch[:3], roots, strict=True):
                chosen = _draw_components(rng, weight, n_samples)
                z = mean[chosen] + rng.standard_normal(n_samples) / root[chosen]
                latent[row] = batch.warps.take(chosen).undo(z)
        return self.problem.response.observe(latent)

    def sample_coef(self, rng: Generator, n_samples: int) -> Array:
        """Return coefficients, of shape (n_rows, n_terms, n_samples), without the intercept."""
        result = np.empty((self.n_rows, len(self.problem.encoder.term_names), n_samples))
        for batch in self.batches():
            chosen = np.ravel([_draw_components(rng, w, n_samples) for w in self.weights(batch)])
            x = np.repeat(self._dense(batch), n_samples, axis=0)
            coef = user_coefficients(
                self.problem, *regressions_of(self.problem, self.draws).lines(x, chosen)
            )[1]
            result[batch.rows] = coef.reshape(-1, len(batch.rows), n_samples).swapaxes(0, 1)
        return result

    def inclusion(self) -> Array:
        """Return the probability that each column has an effect for each row."""
        inclusion = regressions_of(self.problem, self.draws).inclusion()
        return self._collect(lambda b: inclusion.by_row(self._dense(b), self.weights(b)))

    def membership(self, y: Array | None, destination: Any) -> Array:
        """Return P(set | x) or P(set | x, y), given each component's share in each of some sets."""

        def total(batch: RowMixtures) -> Array:
            if y is None:
                parts = self.weights(batch)
            else:
                logs = self._log_densities(batch, y)
                parts = np.exp(logs - logs.max(axis=(1, 2), keepdims=True)).sum(axis=1)
            return np.asarray(parts @ destination)

        totals = np.maximum(self._collect(total), 1e-300)
        return np.asarray(totals / totals.sum(axis=1, keepdims=True))

    @cached_property
    def components(self) -> DrawnComponents:
        """The draws, ready to be asked about these rows."""
        if isinstance(self.draws, LayeredDraws):
            return LayeredComponents(LayeredRegressions(self.problem, self.draws))
        return FlatComponents(self.draws, self.problem.prior.profile, self.statistics)

    def batches(self, by_draw: bool = False) -> Iterator[RowMixtures]:
        """Yield the rows' mixtures. With ``by_draw``, each draw averages over gaps by itself."""
        gaps = None
        if self.unknown is not None and len(self.unknown.indices):
            rows = np.flatnonzero(np.diff(self.unknown.starts))
            complete = partial(self._completions, self.unknown)
            gaps = GapRows(
                rows, complete, self.problem.encoder.n_terms, self.n_completions if by_draw else 1
            )
        return mixtures(self.components, self._set(self.terms, self.statistics, self._units), gaps)

    def average(self, batch: RowMixtures, values: Array) -> Array:
        """Return each draw's average of a figure that is given for each row and column."""
        weight, values, _ = self._by_round(batch._replace(mean=values))
        return self._by_draw(weight * values)

    @property
    def _units(self) -> Array:
        return np.full(self.n_rows, NEW) if self.unit is None else self.unit

    def _in_one_new_unit(self) -> "Predictive":
        """Give the rows a unit whose effects differ from draw to draw as those of units do."""
        assert isinstance(self.draws, LayeredDraws)
        root, n_draws = self.draws.unit_root, self.draws.n_draws
        scores = np.tile(ndtri(np.arange(0.5, n_draws) / n_draws), (len(root), 1))
        scores = np.random.default_rng(0).permuted(scores, axis=1)
        effects = np.einsum("kmd,md->kd", root, scores)[None].astype(self.draws.unit_effect.dtype)
        draws = self.draws._replace(unit_effect=effects)
        return replace(self, draws=draws, unit=np.zeros(self.n_rows, np.intp))

    def _completions(self, unknown: Rows, rows: Array, count: int) -> Completed:
        model = self.gap_model or self.problem.gap_model
        encoded = model.completions(self.terms, unknown, rows, count)
        return self._set(*encoded, np.tile(self._units[rows], count))

    def _set(self, terms: Rows, statistics: Rows, unit: Array) -> Completed:
        if self.setting is not None:
            terms, statistics = self.problem.encoder.with_value(terms, statistics, *self.setting)
        return Completed(terms, statistics, unit)

    def _dense(self, batch: RowMixtures) -> Array:
        return self.terms.take(batch.rows).dense(self.problem.encoder.n_terms)

    def _mass_above(self, batch: RowMixtures, cut: Array) -> Array:
        weight, mean, root = self._by_round(batch)
        return np.asarray(weight * ndtr((mean - cut) * root))

    def _collect(self, function: Callable[[RowMixtures], Array]) -> Array:
        result = None
        for batch in self.batches():
            part = function(batch)
            result = np.empty((self.n_rows, *part.shape[1:])) if result is None else result
            result[batch.rows] = part
        assert result is not None
        return result

    def _by_round(self, batch: RowMixtures) -> tuple[Array, ...]:
        """Return the batch's Normals without padding, as (..., n_rounds, n_components)."""
        width = batch.n_rounds * self.draws.starts[-1]
        return tuple(
            part[..., :width].reshape(*part.shape[:-1], batch.n_rounds, -1)
            for part in batch.normals[:3]
        )

    def weights(self, batch: RowMixtures) -> Array:
        """Return each row's weight for each component."""
        return np.asarray(self._by_round(batch)[0].sum(axis=1))

    def _by_draw(self, values: Array) -> Array:
        sums = values.sum(axis=1)
        if sums.shape[1] > self.draws.n_draws:
            sums = np.add.reduceat(sums, self.draws.starts[:-1], axis=1)
        return np.asarray(sums * self.draws.n_draws)

    def _log_densities(self, batch: RowMixtures, y: Array) -> Array:
        """Return log[weight × density or probability] by row, round and component."""
        response, y = self.problem.response, y[batch.rows]
        lower, upper = response.intervals(y)
        weight, mean, root = self._by_round(batch)
        a, b = ((self.components.cuts(bound)[:, None] - mean) * root for bound in (lower, upper))
        slope = self.components.warps.apply(lower)[1][:, None]
        with np.errstate(over="ignore"):
            result = np.log(root * slope / math.sqrt(2.0 * math.pi)) - 0.5 * a * a
        tied = lower < upper
        result[tied] = log_normal_mass(a[tied], b[tied])
        with np.errstate(divide="ignore"):  # A draw may have no wide Normal.
            return np.asarray(result + np.log(weight) - response.log_width(y)[:, None, None])


def row_batches(n_rows: int, row_cells: int) -> list[Array]:
    """Cut the rows into runs whose results by draw can be held at once."""
    size = max(_BATCH_CELLS // row_cells, 1)
    return np.split(np.arange(n_rows), range(size, n_rows, size))


def unrounded_means(batch: RowMixtures) -> Array:
    """Return each row's mean in each component, on the model's scale, before ties are rounded."""
    if not len(batch.warps.knots):
        return batch.mean
    breaks = Breaks.of(plain_segments(batch.warps.knots), batch.warps)
    return break_moments(batch, breaks, has_variance=False)[0]


def _draw_components(rng: Generator, weight: Array, n_samples: int) -> Array:
    cumulative = np.cumsum(weight)
    return np.searchsorted(cumulative, rng.random(n_samples) * cumulative[-1])
