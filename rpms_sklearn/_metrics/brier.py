"""The Brier score of forecasts of P(y > t), for numbers, classes and censored times."""

import numpy as np

from .._typing import Array
from .censored import kaplan_meier

# If as many scored rows should have been followed to a time, that none was is no accident.
_EXPECTED_FOLLOWED = 7.0


def brier_score(
    training: Array, y: Array, thresholds: Array, above: Array, weights: Array | None = None
) -> float:
    """Return the mean over rows and thresholds. Only censored times need the training y."""
    if above.ndim == 3:  # By competing cause, which is y's third column.
        scores = [
            censored_brier(training, y, thresholds, above[:, cause], y[:, 2:] != cause, weights)
            for cause in range(above.shape[1])
        ]
        return float(np.mean(scores))
    if y.ndim == 2:
        return censored_brier(training, y, thresholds, above, weights=weights)
    return float(np.average(squared_errors(y, thresholds, above).mean(axis=1), weights=weights))


def squared_errors(y: Array, thresholds: Array | float, above: Array) -> Array:
    """Return each forecast's, by row and then by threshold or by draw."""
    return np.asarray((above - (y[:, None] > thresholds)) ** 2)


def censored_brier(
    training: Array,
    bounds: Array,
    times: Array,
    survival: Array,
    is_spared: Array | bool = False,
    weights: Array | None = None,
) -> float:
    """Return the Brier score of P(T > t), weighted for censoring (Graf and others, 1999).

    Censoring is taken to be independent of x, and is estimated from the training rows. A row
    ``is_spared`` if its event is of a competing cause.
    """
    lower, upper = bounds[:, :1], bounds[:, 1:2]
    has_ended = upper <= times
    has_lasted = ~has_ended & (lower >= times)
    if (~has_ended & ~has_lasted & np.isfinite(upper)).any():
        raise ValueError(
            f"Some intervals in y contain one of the times {times}, so the Brier score is not "
            "defined. Choose a threshold outside them, or score with predict_log_density."
        )
    _check_follow_up(training, bounds, float(times.max()))
    is_censored, last_seen = np.isinf(training[:, 1]), _last_seen(training)
    # A row counts if it was not censored before its event, or before t.
    followed = kaplan_meier(last_seen, is_censored, np.minimum(upper, times), censoring=True)
    is_known = has_ended | has_lasted
    errors = (survival - (has_lasted | is_spared)) ** 2
    errors = np.divide(errors, followed, out=np.zeros(errors.shape), where=is_known)
    return float(np.average(errors.mean(axis=1), weights=weights))


def _last_seen(bounds: Array) -> Array:
    return np.where(np.isinf(bounds[:, 1]), bounds[:, 0], bounds[:, 1])


def _check_follow_up(training: Array, bounds: Array, time: float) -> None:
    """Refuse a time at which only events could count, since predicting no survivors would win."""
    n_expected = len(bounds) * np.mean(_last_seen(training) >= time)
    for name, rows, is_telling in (
        ("training", training, True),
        ("scored", bounds, n_expected >= _EXPECTED_FOLLOWED or not n_expected),
    ):
        if is_telling and (end := _last_seen(rows).max()) < time and np.isinf(rows[:, 1]).any():
            raise ValueError(
                f"No {name} row was followed as far as {time:g}, so the Brier score is not "
                f"defined there. Choose a time of at most {end:g}."
            )
