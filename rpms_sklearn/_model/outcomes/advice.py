"""What to tell the user about the training y."""

from collections.abc import Iterator

import numpy as np

from ..._tables.codes import find_codes
from ..._tables.scaling import centre_and_scale
from ..._typing import Array
from .response import Response

# At this ratio of spread to mean, a Normal distribution puts 5% of its mass below zero.
_RELATIVE_SPREAD = 0.6
_SKEWNESS = 1.25  # A half-normal has 1, an exponential 2.
_FEWEST_ROWS = 20  # For judging a shape.


def about_codes(values: Array) -> Iterator[str]:
    """Yield a warning if some values look like codes for a missing one."""
    if len(codes := find_codes(values)):
        yield (
            f"y has the value(s) {', '.join(f'{code:g}' for code in codes)} in "
            f"{np.isin(values, codes).sum()} rows, far from all others. If that is a code for a "
            "missing value, drop those rows from X and y."
        )


def about_classes(positions: Array, labels: Array) -> Iterator[str]:
    """Yield the warnings that the training classes deserve."""
    if labels.dtype.kind in "iuf" and len(labels) > 2:
        yield from about_codes(labels[positions].astype(np.float64))
    if (labels[1:] < labels[:-1]).any():
        yield (
            "classes_ and the columns of predict_proba follow the order of y's categories, which "
            "is not their sorted order. scikit-learn's probability metrics and cross_val_predict "
            "assume that it is: give them y's integer codes instead."
        )


def about_response(y: Array, response: Response) -> Iterator[str]:
    """Yield the warnings that the training response deserves."""
    yield from about_codes(y)
    mean, spread = centre_and_scale(y)
    if not response.is_log and abs(mean - response.origin) > 1e4 * spread:
        yield (
            f"y has mean {mean:g} but a spread of only {spread:g}, which costs precision. "
            "Subtract a constant from y, or set standardize=True and fit_intercept=True."
        )
    if (wild := y[response.draw_in(y) != y]).size:
        remedy = "" if response.is_log else ", or transform y, for example to its logarithm"
        yield (
            f"y has {len(wild)} value(s) far from all others, such as {wild[0]:g}. They are "
            f"fitted as if at the nearer of {response.limits[0]:g} and {response.limits[1]:g}. "
            f"Check them{remedy}."
        )
    has_floor = np.isinf(response.lower).any()  # Then nothing is predicted below it.
    if not (response.is_log or has_floor) and _needs_logarithm(y[~np.isin(y, find_codes(y))]):
        yield (
            "y is never negative and is strongly skewed, so some predictions may be negative. "
            'Set link="log" to model its logarithm; predictions stay in the units of y.'
        )


def _needs_logarithm(y: Array) -> bool:
    if len(y) < _FEWEST_ROWS or y.min() < 0.0:
        return False
    y = np.minimum(y, np.sort(y)[-2])  # One stray value is not a shape.
    if y.min() == y.max():
        return False
    y = y / y.max()
    skewness = np.mean(((y - y.mean()) / y.std()) ** 3)
    return bool(y.std() > _RELATIVE_SPREAD * y.mean() and skewness > _SKEWNESS)
