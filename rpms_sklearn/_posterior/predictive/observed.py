"""The moments of the observed y: with ties rounded, and under the log link with a cap."""

import math

import numpy as np

from ..._model.outcomes import LogResponse
from ..._model.problem import Problem
from ..._typing import Array
from . import moments, normal_mixture
from .mixture import DrawnComponents, RowMixtures
from .segments import Breaks, break_moments, make_segments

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
        self._problem, self._components, response = problem, components, problem.response
        self._cap, self._is_ceiling = math.inf, True
        if isinstance(response, LogResponse):
            self._is_ceiling = bool(np.isposinf(response.upper).any())
            top = response.largest * (1.0 if self._is_ceiling else _TIMES_LARGEST)
            self._cap = min(float(response.to_model(np.array(top))), self._highest_cap)
        self._horizon = horizon
        if horizon < math.inf and response.is_log:
            self._cap, self._is_ceiling = float(response.to_model(np.array(2.0 * horizon))), True
        self._atoms: dict[int, moments.Atoms] = {}
        self._breaks: dict[tuple[float, int], Breaks] = {}

    def by_component(self, batch: RowMixtures, has_variance: bool = True) -> tuple[Array, Array]:
        """Return the mean, and if asked the variance, for each row and column of the batch."""
        problem, components, caps = self._problem, self._components, self._row_caps(batch)
        is_plain = not (
            components.has_spread or components.has_units or components.wide_share.any()
        )
        if len(batch.warps.knots) or self._horizon < math.inf or not is_plain:
            if not np.ptp(np.minimum(caps, 1e300)):
                return break_moments(batch, self._breaks_under(batch, caps[0]), has_variance)
            parts = [self.by_component(batch.take(np.array([row]))) for row in range(len(caps))]
            return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
        root = batch.root_precision[0]
        if batch.n_rounds not in self._atoms:
            self._atoms[batch.n_rounds] = moments.make_atoms(problem.response, root, self._cap)
        return moments.moments(batch.weight, batch.mean, root, self._atoms[batch.n_rounds], caps)

    def in_user_units(self, mean: Array, std: Array | float = 0.0) -> tuple[Array, Array]:
        """Convert a mean and a standard deviation."""
        response = self._problem.response
        if not response.is_log:
            return response.origin + response.unit * mean, response.unit * np.asarray(std)
        unit = math.exp(response.origin)
        return np.maximum(unit * mean - response.shift, 0.0), unit * np.asarray(std)

    def _breaks_under(self, batch: RowMixtures, cap: float) -> Breaks:
        if (key := (cap, batch.n_rounds)) in self._breaks:
            return self._breaks[key]
        problem, components = self._problem, self._components
        reach = float(problem.data.y.min()), cap, self._horizon
        segments = make_segments(problem.response, components.warps, components.precision, *reach)
        breaks = Breaks.of(segments, batch.warps, cap)
        return self._breaks.setdefault(key, breaks) if cap == self._cap else breaks

    @property
    def _highest_cap(self) -> float:
        return _LARGEST_LOG_CAP / self._problem.response.unit

    def _row_caps(self, batch: RowMixtures) -> Array:
        """Return each row's cap: the common one, unless the row is expected to come near it."""
        caps = np.full(len(batch.rows), self._cap)
        if not self._is_ceiling:
            margin = math.log(_TIMES_MEDIAN) / self._problem.response.unit
            is_high = normal_mixture.tails(*batch.normals, caps[:1] - margin)[0][:, 0] > 0.5
            if is_high.any():
                median = normal_mixture.quantiles(*batch.take(is_high).normals, np.array([0.5]))
                caps[is_high] = np.clip(median[:, 0] + margin, self._cap, self._highest_cap)
        return caps
