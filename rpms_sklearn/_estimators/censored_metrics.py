"""Measures for censored times, each given as its two bounds."""

import numpy as np

from .._typing import Array


def event_times(bounds: Array) -> Array:
    """Return the time by which each event is known to have happened."""
    return np.asarray(bounds[np.isfinite(bounds[:, 1]), 1])


def typical_time(bounds: Array) -> float:
    """Return the median time of an event, to two digits."""
    return float(f"{np.median(event_times(bounds)):.2g}")


def survival_at(bounds: Array, time: float) -> float:
    """Estimate P(T > time). An event that is known only to lie in an interval counts at its end."""
    is_event = np.isfinite(bounds[:, 1])
    ends = np.where(is_event, bounds[:, 1], bounds[:, 0])
    return float(kaplan_meier(ends, is_event, np.array(time)))


def concordance(bounds: Array, risk: Array) -> float:
    """Return Harrell's C, over the pairs whose order is known. Equal risks count half."""
    lower, upper = bounds.T
    # A censored time lies above its lower bound, so it outlasts an event at that very time.
    earliest = np.where(lower < upper, np.nextafter(lower, np.inf), lower)
    order = np.argsort(-earliest)
    n_later = np.searchsorted(-earliest[order], -upper)
    if not n_later.any():
        raise ValueError("No two rows of y have times of a known order, so C is not defined.")
    ranks = np.unique(risk, return_inverse=True)[1]
    below, not_above = (_count_below(ranks[order], n_later, ranks + step) for step in (0, 1))
    return float((below + not_above) / (2 * n_later.sum()))


def censored_brier(training: Array, bounds: Array, times: Array, survival: Array) -> float:
    """Return the Brier score of P(T > t), weighted for censoring (Graf and others, 1999).

    Censoring is taken to be independent of x, and is estimated from the training rows.
    """
    lower, upper = bounds[:, :1], bounds[:, 1:]
    has_ended = upper <= times
    has_lasted = ~has_ended & (lower >= times)
    if (~has_ended & ~has_lasted & np.isfinite(upper)).any():
        raise ValueError(
            f"Some intervals in y contain one of the times {times}, so the Brier score is not "
            "defined. Choose a threshold outside them, or score with predict_log_density."
        )
    is_censored = np.isinf(training[:, 1])
    last_seen = np.where(is_censored, training[:, 0], training[:, 1])
    # A row counts if it was not censored before its event, or before t.
    followed = kaplan_meier(last_seen, is_censored, np.minimum(upper, times), censoring=True)
    is_known = has_ended | has_lasted
    if (followed[is_known] == 0.0).any():
        raise ValueError(f"No training row was followed as far as {times.max():g}. Choose less.")
    errors = (survival - has_lasted) ** 2
    return float((errors[is_known] / followed[is_known]).sum() / errors.size)


def kaplan_meier(time: Array, is_event: Array, at: Array, *, censoring: bool = False) -> Array:
    """Estimate P(T > at). For times of censoring, which come last in a tie, P(T ≥ at)."""
    steps, n_events = np.unique(time[is_event], return_counts=True)
    n_at_risk = len(time) - np.searchsorted(np.sort(time), steps, "right" if censoring else "left")
    curve = np.append(1.0, np.cumprod(1.0 - n_events / (n_at_risk + censoring * n_events)))
    return np.asarray(curve[np.searchsorted(steps, at, "left" if censoring else "right")])


def _count_below(values: Array, lengths: Array, limits: Array) -> int:
    """Return the sum over i of the number of ``values[: lengths[i]]`` below ``limits[i]``.

    Each prefix is a few blocks whose sizes are powers of two. One sort serves all of a size.
    """
    n, total = len(values), 0
    for bit in range(n.bit_length()):
        keys = np.sort((np.arange(n) >> bit) * (n + 1) + values)
        has_block = (lengths >> bit) % 2 == 1
        block = (lengths[has_block] >> bit) - 1
        total += int(
            (np.searchsorted(keys, block * (n + 1) + limits[has_block]) - (block << bit)).sum()
        )
    return total
