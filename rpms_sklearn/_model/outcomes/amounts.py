"""A count, or an amount that is positive or zero: z is on the scale of log y.

Zero stands for all that is too small to be recorded, and if every y is whole, each is rounded. In
either case a shift is added before the logarithm is taken, and effects are corrected for it.
"""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ..._tables.scaling import fences
from ..._typing import Array, Table
from .censored import SMALLEST, fill_in, fit_normal
from .response import FEWEST_IN_PILE, WILD_REACH, Response, choose_scale
from .ties import Ties, between_neighbours, count_values

# Counts repeat by nature, so it takes more rows to show that a value is a floor or a ceiling,
# or a heap that people round to.
_FEWEST_COUNTS_IN_PILE, _FEWEST_COUNTS_IN_HEAP = 20, 5
_COARSE_COUNTS = 64  # Above this, rounding to a whole number does not show in a mean.
_COUNT_SHIFT = 0.5  # Then y is the whole part of exp(z), and small counts spread more evenly.
# A count inside the interval of a heap or a floor is never predicted. It keeps this share of its
# own probability, which shows in no sum, so that one new row cannot make a log score infinite.
_ABSORBED_SHARE = 1e-6


@dataclass(frozen=True)
class LogResponse(Response):
    """A response under the log link."""

    is_log: ClassVar[bool] = True
    effect_unit: ClassVar[str] = "ratios"

    is_whole: bool
    largest: float  # Of the training rows, as fitted.
    offset: float  # The shift.
    gain: float  # The change in log y for each change in log(y + shift), at an average row.
    kind: str = field(default="log", kw_only=True)

    @classmethod
    def learn(
        cls, y: Array, *, standardize: bool, centre: bool, ties: bool, revision: int
    ) -> "LogResponse":
        """Describe the training response."""
        if not _check_sign(y).any():
            raise ValueError("y is zero in every row, but link='log' needs some positive values.")
        is_whole, limits = ties and not (y % 1.0).any(), (0.0, np.inf)
        if standardize and np.ptp(logs := np.log(y[y > 0.0])):
            low, high = np.exp(np.minimum(fences(logs, WILD_REACH), -np.log(SMALLEST)))
            limits = (float(np.floor(low)), float(np.ceil(high))) if is_whole else (low, high)
        fitted = _clip_positive(y, *limits)
        kept, largest = _find_ties(fitted, is_whole, ties), float(fitted.max())
        shift, positive = _choose_shift(fitted, is_whole), fitted[fitted > 0.0]
        raw = cls(0.0, 1.0, limits, *kept, is_whole, largest, shift, 1.0, revision=revision)
        normal = fit_normal(*raw.encode(y)[1:])
        origin, unit = choose_scale(*normal, standardize, centre)
        if is_whole and shift == _COUNT_SHIFT:
            gain = _count_gain(*normal)
        else:
            gain = 1.0 / float(np.mean(positive / (positive + shift)))
        return replace(raw, origin=origin, unit=unit, gain=gain)

    @property
    def shift(self) -> float:
        """What is added to y before its logarithm is taken."""
        return self.offset

    def effects(self, coef: Array, precision: Array) -> Array:
        """Turn coefficients into ratios: of the mean for counts, else of y where it is not 0."""
        return super().intercepts(self.gain * coef, precision)

    def intercepts(self, coef: Array, precision: Array) -> Array:
        """Turn intercepts into median values of y."""
        return np.maximum(super().intercepts(coef, precision) - self.shift, 0.0)

    def shown_units(self, name: str, share: float) -> str:
        """Name ratios of means."""
        return f"ratios of the mean of {name}"

    def shown_change(self, before: Array, after: Array) -> Array:
        """Return the log of the ratio."""
        return np.asarray(np.log(np.maximum(after, SMALLEST) / np.maximum(before, SMALLEST)))

    def read(self, y: Table, n_rows: int) -> Array:
        """Return y as floats that are not negative."""
        return _check_sign(super().read(y, n_rows))

    def draw_in(self, y: Array) -> Array:
        """Return the training response as it is fitted."""
        return _clip_positive(y, *self.limits)

    def encode(self, y: Array) -> tuple[Array, Array, Array]:
        """Return a start for each training row's z, and its bounds."""
        _, lower, upper = super().encode(y)
        return fill_in(lower, upper), lower, upper

    def intervals(self, y: Array) -> tuple[Array, Array]:
        """Return the bounds of the z behind each y."""
        return super().intervals(np.maximum(y, SMALLEST))  # A new zero, where fit saw none.

    def log_width(self, y: Array) -> Array:
        """Give a whole number its probability, and any other tied y its interval's mean density."""
        if self.is_whole:
            index, inside = self._locate(np.round(y))
            is_absorbed = inside & (np.append(self.tied, np.nan)[index] != np.round(y))
            return np.where(is_absorbed, -math.log(_ABSORBED_SHARE), 0.0)
        index = self.find_tie(y)
        untied = np.maximum(y + self.shift, SMALLEST) * self.unit
        return np.asarray(np.log(np.where(index >= 0, np.append(self.width, 1.0)[index], untied)))

    def cut(self, thresholds: Array) -> Array:
        """Return the latent values c for which y > threshold just when z > c."""
        return super().cut(np.floor(thresholds) if self.is_whole else thresholds)

    def observe(self, z: Array) -> Array:
        """Return the y that is observed for each latent value."""
        y = super().observe(z)
        return np.round(y) + 0.0 if self.is_whole else y  # Adding 0 turns -0 into 0.

    def atoms(self) -> tuple[Array, Array, Array]:
        """Return the values whose rounding shows in a mean, and their intervals."""
        whole = np.arange(min(_COARSE_COUNTS, 2.0 * self.largest) if self.is_whole else 0.0)
        whole = whole[~self._locate(whole)[1]]
        lower, upper = self._untied_bounds(whole)
        values = np.append(self.tied, whole)
        return values, np.append(self.lower, lower), np.append(self.upper, upper)

    def _untied_bounds(self, y: Array) -> tuple[Array, Array]:
        return (np.round(y) - 0.5, np.round(y) + 0.5) if self.is_whole else (y, y)


def _find_ties(y: Array, is_whole: bool, ties: bool) -> Ties:
    values, counts = count_values(y)
    fewest_in_pile = _FEWEST_COUNTS_IN_PILE if is_whole else FEWEST_IN_PILE
    _, lower, upper, width = between_neighbours(values, counts, values[0], fewest_in_pile)
    if is_whole:  # Round inwards, so that a count that happens to be absent stays possible.
        lower, upper = np.floor(lower) + 0.5, np.ceil(upper) - 0.5
        with np.errstate(invalid="ignore"):
            width = np.where(np.isfinite(upper - lower), upper - lower, np.ceil(width))
    lower[values == 0.0] = -np.inf
    is_tied = (counts >= (_FEWEST_COUNTS_IN_HEAP if is_whole else 2)) & (width > 0) & ties
    return Ties(values, lower, upper, width).where(is_tied | (values == 0.0))


def _choose_shift(y: Array, is_whole: bool) -> float:
    """Return a shift that is negligible with few zeros, and near a typical value with many.

    Without it, one Normal that has most of its mass at zero is so wide on the log scale that its
    mean is several times too high, and chains are slow to give the zeros their own component.
    """
    shift = float(np.median(y[y > 0.0]) * np.mean(y == 0.0) ** 2)
    return _COUNT_SHIFT if is_whole and shift < 1.0 else shift


def _count_gain(mean: float, spread: float) -> float:
    """Return d log E[y] / d mean, where y is the whole part of exp(Normal(mean, spread²)).

    E[y] is the sum of P(y ≥ k), which past the small counts is as good as an integral.
    """
    scores, rest = (mean - np.log(np.arange(1, _COARSE_COUNTS))) / spread, _COARSE_COUNTS - 0.5
    last = (mean - math.log(rest)) / spread
    tail = math.exp(min(mean + spread**2 / 2, -math.log(SMALLEST))) * ndtr(last + spread)
    slope = np.exp(-(scores**2) / 2).sum() / (spread * math.sqrt(2.0 * math.pi)) + tail
    return float(slope / (ndtr(scores).sum() + tail - rest * ndtr(last)))


def _clip_positive(y: Array, low: float, high: float) -> Array:
    return np.where(y > 0.0, np.clip(y, low, high), 0.0)


def _check_sign(y: Array) -> Array:
    if (negative := np.flatnonzero(y < 0.0)).size:
        raise ValueError(
            f"With link='log', y must not be negative, but {len(negative)} value(s) are, first "
            f"{y[negative[0]]:g} at position {negative[0]}. Correct them, or use link='identity'."
        )
    return y
