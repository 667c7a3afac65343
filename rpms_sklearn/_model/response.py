"""The response's scale, and the intervals that tied values stand for.

The model describes a continuous latent z. What is observed is z itself, except that
anywhere inside a tied value's interval it is that value.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from .._tables.scaling import centre_and_scale, fences
from .._typing import Array, Pair

# A lowest or highest value that this share of the rows has is a floor or a ceiling.
_PILE_SHARE = 0.05
# Responses more than this many central ranges beyond the central range are drawn in.
_WILD_REACH = 5.0
# Values this close, relative to the usual gap between values, differ only by rounding.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Response:
    """The model sees (y - origin) / unit. All fields are in the user's units."""

    origin: float
    unit: float
    limits: Pair
    tied: Array  # The repeated values, ascending.
    lower: Array  # Their intervals, which are open beyond a floor or a ceiling.
    upper: Array
    width: Array  # Of each interval, with an open side mirrored from the other.

    @classmethod
    def learn(cls, y: Array, *, standardize: bool, centre: bool, ties: bool) -> "Response":
        """Describe the training response."""
        origin, unit, limits = 0.0, 1.0, (-np.inf, np.inf)
        mean, spread = centre_and_scale(y)
        if abs(mean) > 1e4 * spread and not (standardize and centre):
            warnings.warn(
                f"y has mean {mean:g} but a spread of only {spread:g}, which costs precision. "
                "Subtract a constant from y, or set standardize=True and fit_intercept=True.",
                UserWarning,
                stacklevel=4,
            )
        if standardize:
            origin, unit = (mean, spread) if centre else (0.0, float(np.hypot(mean, spread)))
            limits = fences(y, _WILD_REACH)
            if (wild := y[(y < limits[0]) | (y > limits[1])]).size:
                warnings.warn(
                    f"y has {len(wild)} value(s) far from all others, such as {wild[0]:g}. They "
                    f"are fitted as if at the nearer of {limits[0]:g} and {limits[1]:g}. Check "
                    "them, or transform y, for example to its logarithm.",
                    UserWarning,
                    stacklevel=4,
                )
        values, counts = _count_values(np.clip(y, *limits))
        gaps = np.diff(values) if len(values) > 1 else np.array([unit])
        middles = values[:-1] + np.diff(values) / 2
        lower = np.append(values[0] - gaps[0] / 2, middles)
        upper = np.append(middles, values[-1] + gaps[-1] / 2)
        width = upper - lower
        is_pile = counts >= min(max(_PILE_SHARE * len(y), 3), len(y))
        lower[0] = -np.inf if is_pile[0] else lower[0]
        upper[-1] = np.inf if is_pile[-1] else upper[-1]
        keep = (counts > 1) & (width > 0) & ties
        return cls(origin, unit, limits, values[keep], lower[keep], upper[keep], width[keep])

    def to_model(self, y: Array) -> Array:
        """Convert from the user's units."""
        return (y - self.origin) / self.unit

    def find_tie(self, y: Array) -> Array:
        """Return the index in ``tied`` of each y, or -1."""
        index = np.searchsorted(self.lower, y, side="right") - 1
        gap = np.abs(np.append(self.tied, np.nan)[index] - y)
        return np.where(gap <= _ROUNDING * np.append(self.width, 0.0)[index], index, -1)

    def intervals(self, y: Array) -> tuple[Array, Array]:
        """Return the bounds of the latent value behind each y, on the model's scale."""
        index = self.find_tie(y)
        lower, upper = (
            self.to_model(np.where(index >= 0, np.append(bound, np.nan)[index], y))
            for bound in (self.lower, self.upper)
        )
        return lower, upper

    def encode(self, y: Array) -> tuple[Array, Array, Array]:
        """Return the training response and its bounds, on the model's scale."""
        y = np.clip(y, *self.limits)
        if y.min() == y.max():  # Its interval is the whole line, which would tell nothing.
            return self.to_model(y), self.to_model(y), self.to_model(y)
        return self.to_model(y), *self.intervals(y)

    def cut(self, thresholds: Array) -> Array:
        """Return the latent values c for which y > threshold just when z > c."""
        index, inside = self._locate(thresholds)
        cuts = np.array(thresholds, dtype=np.float64)
        tie = index[inside]
        cuts[inside] = np.where(cuts[inside] >= self.tied[tie], self.upper[tie], self.lower[tie])
        return self.to_model(cuts)

    def observe(self, z: Array) -> Array:
        """Return the y that is observed for each latent value."""
        y = self.origin + self.unit * z
        index, inside = self._locate(y)
        y[inside] = self.tied[index[inside]]
        return y

    def _locate(self, y: Array) -> tuple[Array, Array]:
        index = np.searchsorted(self.lower, y, side="right") - 1
        return index, (index >= 0) & (y <= np.append(self.upper, np.nan)[index])


def _count_values(y: Array) -> tuple[Array, Array]:
    """Count the distinct values. Where arithmetic has blurred one, its lowest form is kept."""
    values, counts = np.unique(y, return_counts=True)
    low, high = fences(y, 0.0)
    firsts = np.flatnonzero(
        np.diff(values, prepend=-np.inf) > _ROUNDING * (high - low) / len(values)
    )
    return values[firsts], np.add.reduceat(counts, firsts)
