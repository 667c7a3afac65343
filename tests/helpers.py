"""Small tables and quick settings that many tests share."""

import numpy as np
import pandas as pd
import pytest

from rpms_sklearn import RPMSRegressor, SSPRegressor

ESTIMATORS = [RPMSRegressor, SSPRegressor]
STRUCTURES = ["layered", "flat"]
QUICK = {"n_iter": 120, "n_chains": 2, "max_draws": 60, "random_state": 0}
SETTLED = {"n_iter": 400, "max_iter": 3000, "n_chains": 4, "max_draws": 200}
# For tests whose chains are too short to agree, on purpose. Elsewhere the warning is an error.
SHORT_CHAINS = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def slow(*cases):
    """Mark cases of one parameter that repeat a quicker case at more length."""
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


def quick(estimator=RPMSRegressor, **overrides):
    return estimator(**QUICK | overrides)


def flat(estimator=RPMSRegressor, **overrides):
    return quick(estimator, structure="flat", **overrides)


def mixed_table(n_rows=200, seed=0):
    """Two groups, marked by age and fever. Dose matters in one of them, and cough in the other."""
    rng = np.random.default_rng(seed)
    group = rng.random(n_rows) < 0.4
    X = pd.DataFrame(
        {
            "age": rng.normal(40 + 25 * group, 6),
            "dose": rng.normal(5, 2, n_rows),
            "fever": (rng.random(n_rows) < 0.1 + 0.8 * group).astype(int),
            "cough": rng.integers(0, 2, n_rows),
            "site": rng.choice(["north", "south", "west"], n_rows, p=[0.3, 0.5, 0.2]),
        }
    )
    y = np.where(group, 10 + 1.5 * X.dose, 4 - 3 * X.cough) + rng.normal(0, 1, n_rows)
    return X, y


def binary_table(n_rows=80, n_columns=4, seed=0):
    rng = np.random.default_rng(seed)
    X = (rng.random((n_rows, n_columns)) < 0.4).astype(float)
    return X, 2 * X[:, 0] - X[:, 1] + rng.normal(0, 0.5, n_rows)


def checklist(n_rows, seed=0):
    """Return twelve yes/no items that follow three profiles, each row's, and Normal noise."""
    rng = np.random.default_rng(seed)
    profile = rng.integers(0, 3, n_rows)
    chances = np.where(np.arange(12) % 3 == profile[:, None], 0.8, 0.15)
    X = pd.DataFrame(1 * (rng.random(chances.shape) < chances)).add_prefix("item")
    return X, profile, rng.normal(size=n_rows)


def trial_table(n_rows=400, seed=0):
    """Return people with a randomised arm, and standard Normal noise for an outcome."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.normal(60, 10, n_rows).round(),
            "sex": rng.choice(["female", "male"], n_rows),
            "site": rng.choice(["north", "south", "west"], n_rows),
            "treated": rng.integers(0, 2, n_rows),
        }
    )
    return X, rng.normal(size=n_rows)


def assert_on_one_screen(text):
    lines = text.splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 100


def assert_same_traces(a, b):
    assert a.trace_.keys() == b.trace_.keys()
    for name in a.trace_:
        np.testing.assert_array_equal(a.trace_[name], b.trace_[name], err_msg=name)


def assert_sound(model, X):
    probability, quantiles = model.predict_proba(X), model.predict_quantiles(X, [0.1, 0.5, 0.9])
    results = [*model.predict(X, return_std=True), quantiles, model.feature_importances_]
    results += [*model.trace_.values(), model.sample_y(X, random_state=0)]
    assert all(np.isfinite(result).all() for result in results)
    assert (np.diff(quantiles) >= 0).all()
    for values in (probability, model.predict_inclusion(X), model.inclusion_probabilities_):
        assert ((values >= 0) & (values <= 1)).all()
