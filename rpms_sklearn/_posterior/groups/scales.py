"""The scales on which a summary reads predictions, for each kind of outcome."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._model.problem import Problem
from ..._typing import Array
from ..draws import gather, over_rows, owners
from ..measures import reached_share
from ..predictive.distribution import Predictive
from ..predictive.mixture import RowMixtures
from ..predictive.observed import Observed

_BISECTIONS = 9  # Of a quantile, which is then averaged over rows.


class Values(NamedTuple):
    """Predictions by row, or by set of rows, and then by draw."""

    latent: Array  # The mean on the scale of the regression, in standard deviations of the noise.
    shown: Array  # The mean of y, the last class's probability, or the log of a time's quantile.
    coef: Array  # The same, but the probit of that probability, or the log of the median time.
    spread: Array  # The log of the standard deviation, on the scale of the regression.
    zeros: Array  # P(y = 0), under the log link.
    shown_spread: Array  # As ``spread``, but under the identity link that of y itself.


class Scales:
    """Reads batches of rows under some draws. This one is for a number."""

    def __init__(self, rows: Predictive, share: float) -> None:
        self._rows, self._outcome, self._draws = rows, rows.problem.response, rows.draws
        self._share, self._is_mixed = share, np.diff(rows.draws.starts) > 1
        self._noise = np.sqrt(over_rows(rows.draws, 1.0 / rows.draws.precision))

    @staticmethod
    def shown_share(problem: Problem) -> float:
        """Return the level of the quantile that is shown, where one is."""
        return 0.5

    def latent(self, batch: RowMixtures) -> Array:
        """Return ``Values.latent``."""
        return np.asarray(self._rows.average(batch, batch.mean) / self._noise)

    def values(self, batch: RowMixtures) -> Values:
        """Return all of them."""
        latent, (means, variances) = self.latent(batch), self._observed.by_component(batch)
        mean = self._rows.average(batch, means)
        shown, spread = self._observed.in_user_units(mean)[0], self._spread(batch, latent)
        of_y = _log_deviation(self._rows.average(batch, means**2 + variances), mean)
        return Values(latent, shown, shown, spread, np.zeros_like(latent), of_y)

    @cached_property
    def _observed(self) -> Observed:
        return Observed(self._rows.problem, self._rows.components)

    def _spread(self, batch: RowMixtures, latent: Array) -> Array:
        square = self._rows.average(batch, batch.mean**2 + 1.0 / batch.root_precision**2)
        return _log_deviation(square, latent * self._noise)

    def _cut(self, threshold: float) -> Array:
        return np.asarray(self._rows.components.cuts(self._outcome.cut(np.array([threshold])))[0])

    def _above(self, batch: RowMixtures, threshold: float) -> Array:
        cuts = np.resize(self._cut(threshold), batch.mean.shape[1])
        return self._rows.average(batch, ndtr((batch.mean - cuts) * batch.root_precision))


class _OfAmounts(Scales):
    def values(self, batch: RowMixtures) -> Values:
        found = super().values(batch)
        zeros = 1.0 - self._above(batch, 0.0) if 0.0 in self._outcome.piles else found.zeros
        return found._replace(zeros=zeros, shown_spread=found.spread)


class _OfClasses(Scales):
    def latent(self, batch: RowMixtures) -> Array:
        """Where there is a mixture, take the probit of the last class's probability."""
        latent = super().latent(batch)
        if not self._is_mixed.any():
            return latent
        cut = self._cut(self._last_but_one)[self._draws.starts[:-1]] / self._noise
        chance = np.clip(self._above(batch, self._last_but_one), 1e-9, 1.0 - 1e-9)
        return np.where(self._is_mixed, ndtri(chance) + cut, latent)

    def values(self, batch: RowMixtures) -> Values:
        latent, chance = self.latent(batch), self._above(batch, self._last_but_one)
        return Values(latent, chance, latent, *np.zeros((3, *latent.shape)))

    @property
    def _last_but_one(self) -> int:
        return max(len(self._outcome.cuts) - 1, 0)


class _OfTimes(Scales):
    shown_share = staticmethod(reached_share)

    def values(self, batch: RowMixtures) -> Values:
        latent, unit = self.latent(batch), self._outcome.unit
        spread, median = self._spread(batch, latent), unit * self._quantiles(batch, 0.5)
        shown = median if self._share == 0.5 else unit * self._quantiles(batch, self._share)
        return Values(latent, shown, median, spread, np.zeros_like(latent), spread)

    def _quantiles(self, batch: RowMixtures, share: float) -> Array:
        """Return each draw's quantile of y, on the model's scale. It lies among its Normals'."""
        starts, mixed = self._draws.starts, np.flatnonzero(self._is_mixed | (share != 0.5))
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
                is_low = (
                    np.add.reduceat(above, own[:-1], axis=1) * self._draws.n_draws > 1.0 - share
                )
                low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
            result[:, mixed] = (low + high) / 2
        return self._rows.components.warps.take(starts[:-1]).undo(result)


SCALES: dict[str, type[Scales]] = {
    "identity": Scales,
    "log": _OfAmounts,
    "classes": _OfClasses,
    "times": _OfTimes,
}


def _log_deviation(mean_square: Array, mean: Array) -> Array:
    return np.asarray(0.5 * np.log(np.maximum(mean_square - mean**2, 1e-300)))
