"""The moments of the observed y: with ties rounded, and under the log link with a cap."""

import math
from functools import cached_property

import numpy as np

from ..._model.problem import Problem
from ..._typing import Array
from . import normal_mixture
from .mixture import DrawnComponents, RowMixtures
from .segments import Breaks, Segments, break_moments, log_grid, make_segments

# exp(z) has no finite posterior mean: a rare draw of wide noise outweighs all others. So moments
# are of y held below a multiple of the largest training value or, if that is higher, of the row's
# own median, so that a trend can go on past the training rows.
_TIMES_LARGEST, _TIMES_MEDIAN = 2.0, 10.0
_LARGEST_LOG_CAP = 150.0  # Beyond it the second moment could overflow.


class Observed:
    """Works them out for batches of rows. They are of y on the model's scale, or of exp(unit z)."""

    def __init__(
        self, problem: Problem, components: DrawnComponents, horizon: float = math.inf
    ) -> None:
        """Prepare for y, or for the lesser of y and a horizon."""
        self._problem, self._components, self._horizon = problem, components, horizon
        self._breaks: dict[int, tuple[float, Breaks]] = {}  # By rounds, with how high they reach.

    def by_component(self, batch: RowMixtures, has_variance: bool = True) -> tuple[Array, Array]:
        """Return the mean, and if asked the variance, for each row and column of the batch."""
        caps = self._caps(batch) if self._problem.response.is_log else None
        breaks = self._breaks_up_to(math.inf if caps is None else float(caps.max()), batch)
        return break_moments(batch, breaks, has_variance, caps)

    def in_user_units(self, mean: Array, std: Array | float = 0.0) -> tuple[Array, Array]:
        """Convert a mean and a standard deviation."""
        response = self._problem.response
        if not response.is_log:
            return response.origin + response.unit * mean, response.unit * np.asarray(std)
        unit = math.exp(response.origin)
        return np.maximum(unit * mean - response.shift, 0.0), unit * np.asarray(std)

    def _breaks_up_to(self, top: float, batch: RowMixtures) -> Breaks:
        if batch.n_rounds not in self._breaks or self._breaks[batch.n_rounds][0] < top:
            self._breaks[batch.n_rounds] = top, Breaks.of(self._segments(top), batch.warps)
        return self._breaks[batch.n_rounds][1]

    def _segments(self, top: float) -> Segments:
        response, own, horizon = self._problem.response, self._components, self._horizon
        noise, grid = 1.0 / math.sqrt(np.median(own.precision)), np.zeros(0)
        if response.is_log:
            lowest = float(min(self._problem.data.y.min(), response.to_model(np.array(horizon))))
            grid = log_grid(response.unit, noise, lowest, top, not self._keeps_coarse_grid)
        return make_segments(response, own.warps, noise, grid, horizon)

    @property
    def _keeps_coarse_grid(self) -> bool:
        """Whether the fit was stored with one. A fine grid could move its means too far."""
        own = self._components
        is_shaped = len(own.warps.knots) or own.has_spread or own.has_units or own.wide_share.any()
        return self._problem.encoder.revision <= 2 and bool(is_shaped or self._horizon < math.inf)

    def _caps(self, batch: RowMixtures) -> Array:
        """Return each row's cap: a common one, unless the row is expected to come near it."""
        response, n_rows = self._problem.response, len(batch.rows)
        if self._horizon < math.inf:
            return response.to_model(np.full(n_rows, 2.0 * self._horizon))
        top = self._largest * (1.0 if response.has_ceiling else _TIMES_LARGEST)
        highest = _LARGEST_LOG_CAP / response.unit
        caps = np.minimum(response.to_model(np.full(n_rows, top)), highest)
        if not response.has_ceiling:
            margin = math.log(_TIMES_MEDIAN) / response.unit
            is_high = normal_mixture.tails(*batch.normals, caps[:1] - margin)[0][:, 0] > 0.5
            if is_high.any():
                median = normal_mixture.quantiles(*batch.take(is_high).normals, np.array([0.5]))
                caps[is_high] = np.clip(median[:, 0] + margin, caps[0], highest)
        return caps

    @cached_property
    def _largest(self) -> float:
        return float(self._problem.response.draw_in(self._problem.y).max())
