"""The knots of the curves and the features of the gates, from the training rows."""

from collections.abc import Mapping

import numpy as np

from .._typing import Array
from .layered_arrays import MAX_KNOTS, SLOPE_GATE, STEP_GATE, TREATMENT_GATE, Curves, Features

_ROWS_PER_KNOT = 8  # Fewer between knots would let a curve follow single rows.
_MOST_CUTS = 1023  # A gate's step can then lie within a thousandth of the rows of its place.
_LEAST_SIDE = 0.02  # The share of the rows that a step has on each side.
# A continuous column counts by two standard deviations, which is like a binary one's 0 to 1.
CONTINUOUS_GAIN = 0.5


def make_curves(columns: Mapping[int, Array]) -> Curves:
    """Place knots at quantiles, given each curved term's known values in ascending order."""
    terms, parts = [], [np.zeros((4, 0))]
    for term, x in columns.items():
        knots = quantile_knots(x, min(MAX_KNOTS, len(x) // _ROWS_PER_KNOT - 1))
        if not len(knots):
            continue
        # Sums over the rows above each knot give its hinge's moments.
        above = np.searchsorted(x, knots, side="right")
        s0, s1, s2 = (np.cumsum(x[::-1] ** power)[::-1][above] / len(x) for power in range(3))
        mean, by_x = s1 - knots * s0, s2 - knots * s1
        slope = (by_x - mean * x.mean()) / x.var()
        variance = by_x - knots * mean - mean**2 - slope**2 * x.var()
        gain = 1.0 / np.sqrt(np.maximum(variance, 1e-8 * x.var()))
        terms.append(term)
        parts.append(np.array([knots, mean - slope * x.mean(), slope, gain]))
    starts = np.cumsum([part.shape[1] for part in parts], dtype=np.int64)
    return Curves(np.array(terms, np.int64), starts, *np.ascontiguousarray(np.hstack(parts)))


def quantile_knots(x: Array, most: int) -> Array:
    """Return evenly spaced quantiles of ascending values: distinct, and at neither end."""
    knots = np.unique(x[np.arange(1, most + 1) * len(x) // max(most + 1, 1)])
    return np.asarray(knots[(knots > x[0]) & (knots < x[-1])])


def step_cuts(x: Array, most: int) -> tuple[Array, Array]:
    """Return places between ascending values, and the share of the values above each."""
    shares = np.linspace(_LEAST_SIDE, 1.0 - _LEAST_SIDE, most)
    above = np.unique(np.searchsorted(x, x[(shares * len(x)).astype(int)], side="right"))
    above = above[above < len(x)]
    return (x[above - 1] + x[above]) / 2, 1.0 - above / len(x)


def make_features(
    is_open: Array, means: Array, continuous: Mapping[int, Array], arms: range = range(0)
) -> Features:
    """Give each open term a linear feature, and each continuous one a step as well."""
    terms, gains, kinds, cuts, centres = [], [], [], [np.zeros(0)], [np.zeros(0)]

    def add(term: int, kind: int, gain: float, cut: Array, centre: Array) -> None:
        terms.append(term)
        kinds.append(kind)
        gains.append(gain)
        cuts.append(cut)
        centres.append(centre)

    for term in np.flatnonzero(is_open).tolist():
        kind = TREATMENT_GATE if term in arms else SLOPE_GATE
        gain = CONTINUOUS_GAIN if term in continuous else 1.0
        add(term, kind, gain, np.array([np.inf]), means[[term]])
        if term in continuous:
            cut, centre = step_cuts(continuous[term], _MOST_CUTS)
            if len(cut):
                add(term, STEP_GATE, 1.0, cut, centre)
    return Features(
        term=np.array(terms, np.int64),
        term_starts=np.searchsorted(terms, np.arange(len(is_open) + 1)),
        gain=np.array(gains, np.float64),
        kind=np.array(kinds, np.int64),
        starts=np.cumsum([len(cut) for cut in cuts], dtype=np.int64),
        cut=np.concatenate(cuts),
        centre=np.concatenate(centres),
    )
