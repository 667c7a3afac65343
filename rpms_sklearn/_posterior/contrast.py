"""The result of comparing two values of a column."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._optional import require
from .._typing import Array, Pair
from .._wording import central, number, printable, shorten
from .measures import Measure


@dataclass(frozen=True, eq=False, repr=False)
class Contrast:
    """What `contrast` and `treatment_effect` return: two averages, and how they compare.

    The intervals include the doubt about the groups, about who is in them, and about the rows'
    missing values. They are for expected values: what happens to one person varies more.

    Attributes
    ----------
    mean : float
        The difference, the ratio or the odds ratio of the two `values`.
    interval : (float, float)
        Its central credible interval.
    draws : ndarray of shape (n_draws,)
        Its posterior draws.
    values : ndarray of shape (2,)
        The averages over the rows, under a and under b.
    value_intervals : ndarray of shape (2, 2)
        The ends of each one's interval.
    """

    mean: float
    interval: Pair
    draws: Array
    values: Array
    value_intervals: Array
    _by_row: Callable[[], Array] = field(kw_only=True)
    _words: dict[str, Any] = field(kw_only=True)  # The first columns of to_frame.
    _text: str = field(kw_only=True)

    @cached_property
    def per_row(self) -> Array:
        """The model's own comparison for each row, of shape (n_samples,)."""
        return self._rows[:, 0].copy()

    @cached_property
    def per_row_interval(self) -> Array:
        """The ends of each one's interval, of shape (n_samples, 2)."""
        return self._rows[:, 1:].copy()

    def to_frame(self) -> Any:
        """Return a pandas data frame with one row, for a table of results."""
        figures = _figures(self.mean, self.interval, self.values, self.value_intervals)
        return require("pandas", "to_frame").DataFrame([self._words | figures])

    @cached_property
    def _rows(self) -> Array:
        return self._by_row()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rows": self._rows, "_by_row": None}

    def __repr__(self) -> str:
        return printable(self._text)


def make_contrast(
    sides: Array,
    measure: Measure,
    words: dict[str, Any],
    by_row: Callable[[], Array],
    notes: list[str],
) -> Contrast:
    """Sum up the draws of two averages. ``words`` says what they are."""
    values, level = sides.mean(axis=1), words["level"]
    draws = np.asarray(measure.compare(*sides))
    if np.isnan(draws).any():
        raise ValueError(
            f"The model lets {words['quantity']} be negative here, so a ratio has no meaning. Use "
            "measure='difference', or fit with link='log'."
        )
    (mean, low, high), ends = measure.figures(sides, level), central(sides, level).T
    value, interval = measure.words(mean, low, high)
    before, after = (number(v, np.ptp(own)) for v, own in zip(values, ends, strict=True))
    lines = [
        *textwrap.wrap(f"{subject(words)}:", 100),
        f"  {value} over {words['n_rows']:,} row(s), with a {100 * level:g}% interval of "
        f"{interval}: from {before} to {after}",
    ]
    for note in filter(None, notes):
        text = shorten(note, None)
        lines += textwrap.wrap(text, 100, initial_indent="  ", subsequent_indent="    ")
    return Contrast(
        mean, (low, high), draws, values, ends, _by_row=by_row, _words=words, _text="\n".join(lines)
    )


def contrast_figures(
    sides: Array | None, measure: Measure, words: dict[str, Any]
) -> dict[str, Any]:
    """Return the figures of ``to_frame``, which are NaN without any draws."""
    if sides is None:
        return _figures(np.nan, (np.nan, np.nan), np.full(2, np.nan), np.full((2, 2), np.nan))
    own = make_contrast(sides, measure, words, lambda: np.zeros((0, 3)), [])
    return _figures(own.mean, own.interval, own.values, own.value_intervals)


def _figures(mean: float, interval: Pair, values: Array, ends: Array) -> dict[str, Any]:
    figures = {"estimate": mean, "lower": interval[0], "upper": interval[1]}
    for side, value, (low, high) in zip("ab", values, ends, strict=True):
        figures |= {f"value_{side}": value, f"lower_{side}": low, f"upper_{side}": high}
    return figures


def subject(words: dict[str, Any]) -> str:
    """Say what is compared."""
    opening = (
        "Change in" if words["measure"] == "difference" else f"{words['measure'].capitalize()} of"
    )
    change = f"{words['feature']} = {words['b']} instead of {words['a']}"
    return shorten(f"{opening} {words['quantity']}, with {change}", None)
