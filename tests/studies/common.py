"""Synthetic studies whose right answers are known."""

import re

import numpy as np
import pandas as pd

from rpms_sklearn import RPMSRegressor

# These tests judge estimates against their own standard errors, for which short chains do.
SHORT = {"n_iter": 400, "max_draws": 400, "random_state": 0}


def cohort(n_rows, seed=0):
    """Return a generator, people with a randomised arm, and their outcome without treatment."""
    rng = np.random.default_rng(seed)
    age, bmi = rng.normal(60, 10, n_rows).round(), rng.normal(27, 4, n_rows).round(1)
    X = pd.DataFrame({"age": age, "bmi": bmi, "arm": rng.integers(0, 2, n_rows)})
    return rng, X, (age - 60) / 20 + rng.normal(size=n_rows)


def fit(X, y, estimator=RPMSRegressor, **settings):
    return estimator(**{"treatment": "arm"} | SHORT | settings).fit(X, y)


def observe(time, end):
    return np.column_stack([time <= end, np.minimum(time, end)])


def plain_difference(y, arm):
    """Return the difference of means, and its standard error."""
    sides = pd.Series(np.asarray(y, float)).groupby(np.asarray(arm))
    return sides.mean().diff().iloc[1], np.hypot(*sides.sem())


def product_limit(time, event, end):
    """Return Kaplan and Meier's survival at the end, and the area under it, by a plain loop."""
    survival, area, last = 1.0, 0.0, 0.0
    for t in np.unique(time[event & (time <= end)]):
        area, last = area + survival * (t - last), t
        survival *= 1 - np.sum(event & (time == t)) / np.sum(time >= t)
    return survival, area + survival * (end - last)


def estimates(summary, word):
    """Return the printed estimates on the lines that have a word."""
    lines = " ".join(line for line in str(summary).splitlines() if word in line)
    return [float(x) for x in re.findall(r"([-+]?[\d.]+) \(-?[\d.]+ to ", lines.replace(",", ""))]
