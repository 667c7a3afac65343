"""Measures for censored times, each given as its two bounds."""

import numpy as np

from .._typing import Array
from .._wording import FEWEST_ROWS
from .turnbull import turnbull

_VISIT_SHARE = 0.02  # Of the events. Rounding a time that more of them share would show.


def event_times(bounds: Array) -> Array:
    """Return the time by which each event is known to have happened."""
    return np.asarray(bounds[np.isfinite(bounds[:, 1]), 1])


def typical_time(bounds: Array) -> float:
    """Return the median time of an event, to two digits unless it lies on a grid of visits."""
    times = event_times(bounds)
    middle = float(np.quantile(times, 0.5, method="lower"))
    return middle if is_visit(times, middle) else float(f"{np.median(times):.2g}")


def is_visit(times: Array, time: float) -> bool:
    """Say whether so many of the events share a time that they were recorded on a grid."""
    return bool((times == time).sum() >= max(_VISIT_SHARE * len(times), FEWEST_ROWS))


def has_intervals(bounds: Array) -> bool:
    """Say whether some event is known only to lie between two times."""
    return bool(((bounds[:, 0] < bounds[:, 1]) & np.isfinite(bounds[:, 1])).any())


def survival_at(bounds: Array, time: float) -> float:
    """Estimate P(T > time) from these rows alone."""
    if has_intervals(bounds):
        return float(turnbull(bounds, np.array(time)))
    return float(kaplan_meier(bounds[:, 0], np.isfinite(bounds[:, 1]), np.array(time)))


def share_above(y: Array, cut: float) -> float:
    """Estimate P(y > cut) from these rows alone, whether or not they are censored times."""
    return survival_at(y, cut) if y.ndim == 2 else float(np.mean(y > cut))


def concordance(bounds: Array, risk: Array, weights: Array | None = None) -> float:
    """Return Harrell's C, over the pairs whose order is known. Equal risks count half."""
    lower, upper = bounds.T
    # A censored time lies above its lower bound, so it outlasts an event at that very time.
    earliest = np.where(lower < upper, np.nextafter(lower, np.inf), lower)
    order = np.argsort(-earliest)
    n_later = np.searchsorted(-earliest[order], -upper)
    weights = np.ones(len(risk)) if weights is None else weights
    if not (n_pairs := weights @ np.append(0.0, np.cumsum(weights[order]))[n_later]):
        raise ValueError("No two rows of y have times of a known order, so C is not defined.")
    ranks = np.unique(risk, return_inverse=True)[1]
    below, not_above = (
        weights @ _weight_below(ranks[order], weights[order], n_later, ranks + step)
        for step in (0, 1)
    )
    return float((below + not_above) / (2 * n_pairs))


def kaplan_meier(time: Array, is_event: Array, at: Array, *, censoring: bool = False) -> Array:
    """Estimate P(T > at). For times of censoring, which come last in a tie, P(T ≥ at)."""
    steps, n_events = np.unique(time[is_event], return_counts=True)
    n_at_risk = len(time) - np.searchsorted(np.sort(time), steps, "right" if censoring else "left")
    curve = np.append(1.0, np.cumprod(1.0 - n_events / (n_at_risk + censoring * n_events)))
    return np.asarray(curve[np.searchsorted(steps, at, "left" if censoring else "right")])


def aalen_johansen(y: Array, cause: int, at: Array) -> Array:
    """Estimate a cause's cumulative incidence. Each row's cause follows its bounds in y."""
    is_event = np.isfinite(y[:, 1])
    own = np.sort(y[is_event & (y[:, 2] == cause), 0])
    weights = 1.0 / kaplan_meier(y[:, 0], ~is_event, own, censoring=True)
    incidence = np.append(0.0, np.cumsum(weights)) / len(y)
    return np.asarray(incidence[np.searchsorted(own, at, "right")])


def _weight_below(values: Array, weights: Array, lengths: Array, limits: Array) -> Array:
    """Return for each i the weight of the ``values[: lengths[i]]`` that are below ``limits[i]``.

    Each prefix is a few blocks whose sizes are powers of two. One sort serves all of a size.
    """
    n, total = len(values), np.zeros(len(values))
    for bit in range(n.bit_length()):
        keys = (np.arange(n) >> bit) * (n + 1) + values
        order = np.argsort(keys)
        running = np.append(0.0, np.cumsum(weights[order]))
        has_block = (lengths >> bit) % 2 == 1
        block = (lengths[has_block] >> bit) - 1
        stop = np.searchsorted(keys[order], block * (n + 1) + limits[has_block])
        total[has_block] += running[stop] - running[block << bit]
    return total


def follow_up(bounds: Array) -> float:
    """Return the time up to which these rows tell the survival: for ever, if the last has died."""
    is_last = bounds[:, 0] == bounds[:, 0].max()
    return float(bounds[:, 0].max()) if np.isinf(bounds[is_last, 1]).any() else np.inf
