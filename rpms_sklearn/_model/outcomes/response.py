"""A number: z itself is observed, except that anywhere in a tied value's interval it is that."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..._tables.scaling import centre_and_scale, fences
from ..._typing import Array, Pair
from .base import Outcome
from .ties import ROUNDING, between_neighbours, count_values

# Responses more than this many central ranges beyond the central range are drawn in.
WILD_REACH = 5.0
FEWEST_IN_PILE = 3  # Two rows can share the lowest value by chance.


@dataclass(frozen=True)
class Response(Outcome):
    """A numeric y on its own scale. The four arrays are as in ``Ties``."""

    effect_unit: ClassVar[str] = "differences in y"

    limits: Pair  # Training values beyond these are drawn in.
    tied: Array
    lower: Array
    upper: Array
    width: Array
    revision: int = field(default=1, kw_only=True)  # Of the rules of reading, as in Encoder.
    kind: str = field(default="identity", kw_only=True)

    @classmethod
    def learn(
        cls, y: Array, *, standardize: bool, centre: bool, ties: bool, revision: int
    ) -> "Response":
        """Describe the training response."""
        origin, unit = choose_scale(*centre_and_scale(y), standardize, centre)
        limits = fences(y, WILD_REACH) if standardize else (-np.inf, np.inf)
        values, counts = count_values(np.clip(y, *limits), by_range_alone=revision == 1)
        every = between_neighbours(values, counts, unit, FEWEST_IN_PILE)
        kept = every.where((counts > 1) & (every.width > 0) & ties)
        return cls(origin, unit, limits, *kept, revision=revision)

    def draw_in(self, y: Array) -> Array:
        """Return the training response as it is fitted."""
        return np.clip(y, *self.limits)

    def find_tie(self, y: Array) -> Array:
        """Return the index in ``tied`` of each y, or -1."""
        index, inside = self._locate(y)
        gap = np.abs(np.append(self.tied, np.nan)[index] - y)
        is_near = gap <= ROUNDING * np.append(self.width, 0.0)[index]
        return np.where(is_near & (inside | (self.revision == 1)), index, -1)

    def intervals(self, y: Array) -> tuple[Array, Array]:
        """Return the bounds of the z behind each y."""
        index = self.find_tie(y)
        lower, upper = (
            self.to_model(np.where(index >= 0, np.append(bound, np.nan)[index], untied))
            for bound, untied in zip((self.lower, self.upper), self._untied_bounds(y), strict=True)
        )
        return lower, upper

    def encode(self, y: Array) -> tuple[Array, Array, Array]:
        """Return the training response and its bounds, on the model's scale."""
        y = self.draw_in(y)
        if y.min() == y.max():  # Its interval is the whole line, which would tell nothing.
            return self.to_model(y), self.to_model(y), self.to_model(y)
        return self.to_model(y), *self.intervals(y)

    def log_width(self, y: Array) -> Array:
        """Give a tied y the mean density of its interval."""
        return np.asarray(np.log(np.append(self.width, self.unit)[self.find_tie(y)]))

    def cut(self, thresholds: Array) -> Array:
        """Return the latent values c for which y > threshold just when z > c."""
        index, inside = self._locate(thresholds)
        cuts, tie = np.array(self._untied_bounds(thresholds)[1], np.float64), index[inside]
        is_above = thresholds[inside] >= self.tied[tie]
        cuts[inside] = np.where(is_above, self.upper[tie], self.lower[tie])
        return self.to_model(cuts)

    def observe(self, z: Array) -> Array:
        """Return the y that is observed for each latent value."""
        y = self.from_model(z)
        index, inside = self._locate(y)
        y[inside] = self.tied[index[inside]]
        return y

    def atoms(self) -> tuple[Array, Array, Array]:
        """Return the values whose rounding shows in a mean, and their intervals."""
        return self.tied, self.lower, self.upper

    def _untied_bounds(self, y: Array) -> tuple[Array, Array]:
        return y, y

    def _locate(self, y: Array) -> tuple[Array, Array]:
        index = np.searchsorted(self.lower, y, side="right") - 1
        return index, (index >= 0) & (y <= np.append(self.upper, np.nan)[index])


def choose_scale(mean: float, spread: float, standardize: bool, centre: bool) -> Pair:
    """Return the origin and the unit. Without an intercept, the origin cannot move."""
    if not standardize:
        return 0.0, 1.0
    return (mean, spread) if centre else (0.0, float(np.hypot(mean, spread)))
