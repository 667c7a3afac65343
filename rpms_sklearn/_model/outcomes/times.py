"""A time that may be censored: z is on the scale of its logarithm."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ..._tables.censoring import read_times
from ..._typing import Array, Table
from ..._wording import count, percent
from .base import Outcome
from .censored import SMALLEST, fill_in, fit_normal
from .ties import ROUNDING, count_values


@dataclass(frozen=True)
class Times(Outcome):
    """Here y has two columns, the bounds of each time. They are equal for an event.

    Events that share a time were recorded on a grid, and happened since the event time before.
    So P(T > t) is right on that grid, and smooth in between.
    """

    is_log: ClassVar[bool] = True
    effect_unit: ClassVar[str] = "time ratios"
    is_shown_as_log: ClassVar[bool] = True
    baseline_words: ClassVar[str] = "the baseline time"
    spread_words: ClassVar[tuple[str, str]] = "log times", " Survival curves may therefore cross."

    instant: float  # An event at time zero happened before this. It is 0 if there was none.
    tied: Array  # The repeated event times, and zero, ascending.
    width: Array  # How far back each one's interval reaches.
    kind: str = field(default="times", kw_only=True)

    @classmethod
    def learn(cls, y: Array) -> "Times":
        """Describe the training times."""
        lower, upper = y.T
        if np.isinf(upper).all():
            raise ValueError("y has no events: every row is censored. At least one is needed.")
        if not (lower > 0.0).any():
            raise ValueError("No time in y is known to be above zero. At least one is needed.")
        instant = float(y[y > 0.0].min()) / 2 if (upper == 0.0).any() else 0.0
        tied, width = _find_ties(upper[lower == upper], instant)
        raw = cls(0.0, 1.0, instant, tied, width)
        origin, unit = fit_normal(*raw.intervals(y))
        return replace(raw, origin=origin, unit=unit)

    def describe(self, y: Array) -> str:
        """Count the events."""
        return f"a time to an event, which {count(np.isfinite(y[:, 1]).sum())} rows had"

    def shown_units(self, name: str, share: float) -> str:
        """Name ratios of a quantile."""
        if share == 0.5:
            return "ratios of the median time to the event"
        return f"ratios of the time by which {share:.0%} have had the event"

    def read(self, y: Table, n_rows: int) -> Array:
        """Return the bounds of each time."""
        return read_times(y, n_rows)

    def sum_up(self, y: Array, name: str) -> tuple[float, str]:
        """Give the share of the rows that had the event."""
        share = float(np.isfinite(y[:, 1]).mean())
        return share, f"{percent(share)} had the event"

    def intervals(self, y: Array) -> tuple[Array, Array]:
        """Return the bounds of the z behind each time."""
        upper, width = np.maximum(y[:, 1], self.instant or SMALLEST), self._widths(y)
        lower = np.where(y[:, 0] == y[:, 1], upper - width, np.maximum(y[:, 0], self.instant))
        return self.to_model(lower), self.to_model(upper)

    def encode(self, y: Array) -> tuple[Array, Array, Array]:
        """Return a start for each training row's z, and its bounds."""
        lower, upper = self.intervals(y)
        return fill_in(lower, upper), lower, upper

    def log_width(self, y: Array) -> Array:
        """Give an event a density, the mean over its interval if tied, and others a probability."""
        width, exact = self._widths(y), np.maximum(y[:, 1], self.instant or SMALLEST) * self.unit
        return np.log(np.where(y[:, 0] == y[:, 1], np.where(width > 0.0, width, exact), 1.0))

    def cut(self, thresholds: Array) -> Array:
        """Return the latent values c for which T > threshold just when z > c."""
        return self.to_model(np.where(thresholds < 0.0, 0.0, np.maximum(thresholds, self.instant)))

    def observe(self, z: Array) -> Array:
        """Return the time for each latent value."""
        times = self.from_model(z)
        return np.where(times <= self.instant, 0.0, times)

    def _widths(self, y: Array) -> Array:
        """Return the width of each tied time's interval, and 0 for any other."""
        index = np.searchsorted(self.tied - ROUNDING * self.width, y[:, 0], side="right") - 1
        tied, width = np.append(self.tied, 0.0)[index], np.append(self.width, 0.0)[index]
        return np.where(y[:, 0] - tied <= ROUNDING * width, width, 0.0)


def _find_ties(events: Array, instant: float) -> tuple[Array, Array]:
    if not len(events):
        return np.empty(0), np.empty(0)
    times, counts = count_values(events)
    # The first time has none before it, so it mirrors the gap that follows.
    first = min(times[1] - times[0], times[0]) if len(times) > 1 else times[0] / 2
    width = np.append(instant or first, np.diff(np.maximum(times, instant)))
    keep = (counts > 1) | (times == 0.0)
    return times[keep], width[keep]
