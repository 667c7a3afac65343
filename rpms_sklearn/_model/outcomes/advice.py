"""What to tell the user about the training y."""

from collections.abc import Iterator

import numpy as np

from ..._tables.cells import read_objects
from ..._tables.classes import respelled_labels
from ..._tables.codes import find_codes, is_spelled_as_code
from ..._tables.scaling import centre_and_scale
from ..._typing import Array
from .response import Response

# At this ratio of spread to mean, a Normal distribution puts 5% of its mass below zero.
_RELATIVE_SPREAD = 0.6
_SKEWNESS = 1.25  # A half-normal has 1, an exponential 2.
# The paper's own y, a log count, lies under two standard deviations from zero, at a scale near 1.
_FAR_FROM_ZERO, _ODD_SCALE = 2.5, 10.0
_OFF_CENTRE = 1.0  # Whoever has y scaled or logged for them may well expect it to be centred.
_FEWEST_ROWS = 20  # For judging a shape.
# A study may end long after its last event, but hardly this many times as late.
_FAR_CENSORING = 100.0


def about_codes(values: Array) -> Iterator[str]:
    """Yield a warning if some values look like codes for a missing one."""
    if len(codes := find_codes(values)):
        yield (
            f"y has the value(s) {', '.join(f'{code:g}' for code in codes)} in "
            f"{np.isin(values, codes).sum()} rows, far from all others. If that is a code for a "
            "missing value, drop those rows from X and y."
        )


def about_times(bounds: Array) -> Iterator[str]:
    """Yield the warnings that the training times deserve."""
    lower, upper = bounds.T
    is_censored = np.isinf(upper)
    ends = np.where(is_censored, lower, upper)
    far = find_codes(ends)
    usual = ends[~np.isin(ends, far)].max()
    codes = [code for code in far if is_spelled_as_code(code) or code > _FAR_CENSORING * usual]
    codes += [code for code in find_codes(upper[~is_censored]) if code not in codes]
    if (is_coded := np.isin(ends, codes)).any():
        yield (
            f"y has the time(s) {', '.join(f'{code:.12g}' for code in sorted(codes))} in "
            f"{is_coded.sum()} rows, far from all others. If that is a code for no event, censor "
            "those rows at the time they were last seen, which in bounds is an upper one of inf. "
            "If it is a code for a missing value, drop them from X and y."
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
    elif len(labels) == 2 and _sort_by_spelling(labels):
        first, last = labels.tolist()
        yield (
            f"classes_ is sorted by character, with capitals first, so {first!r} comes before "
            f"{last!r}. Effects, contrasts and the last column of predict_proba are for {last!r}. "
            f"To have them for {first!r}, spell both in one letter case, or pass y == {first!r}."
        )
    if spellings := respelled_labels(labels):
        yield (
            f"y has classes that differ only in letter case, spaces or punctuation: {spellings}. "
            "If they mean the same, spell them one way."
        )


def _sort_by_spelling(labels: Array) -> bool:
    """Say whether two labels would change places if they were read as a column of X is."""
    if not all(isinstance(label, str | bytes) for label in labels.tolist()):
        return False
    try:
        keys = read_objects(labels.tolist(), "y").keys
    except ValueError:  # A word such as "inf" is a label like any other.
        return False
    return len(keys) == 2 and type(keys[0]) is type(keys[1]) and keys != sorted(keys)


def about_response(y: Array, response: Response, has_intercept: bool) -> Iterator[str]:
    """Yield the warnings that the training response deserves."""
    yield from about_codes(y)
    yield from _about_scale(y, response, has_intercept)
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


def _about_scale(y: Array, response: Response, has_intercept: bool) -> Iterator[str]:
    """Yield a warning if the model cannot reach y's level, or its priors do not suit y's spread."""
    name = "log y" if response.is_log else "y"
    mean, spread = centre_and_scale(np.log(y[y > 0.0]) if response.is_log else y)
    is_raw = (response.origin, response.unit) == (0.0, 1.0)
    limit = _FAR_FROM_ZERO if is_raw and not response.is_log else _OFF_CENTRE
    faults = []
    if not has_intercept and abs(mean) > limit * spread:
        faults.append(
            f"the model has no intercept, so it predicts {int(response.is_log)} for a row with "
            "no item"
        )
    if is_raw and not 1 / _ODD_SCALE < spread < _ODD_SCALE:
        faults.append("the priors are for a standardised y")
    if faults:
        yield (
            f"{name} has mean {mean:g} and standard deviation {spread:g}, but "
            f"{', and '.join(faults)}. Set fit_intercept=True and standardize=True, as in "
            "paper(fit_intercept=True, standardize=True). To keep the published model, fit a y "
            "that you have standardised."
        )
    elif not response.is_log and abs(mean - response.origin) > 1e4 * spread:
        yield (
            f"y has mean {mean:g} but a spread of only {spread:g}, which costs precision. "
            "Subtract a constant from y, or set fit_intercept=True and standardize=True."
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
