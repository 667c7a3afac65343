import tracemalloc

import numpy as np
import pandas as pd
import polars
import pytest
from scipy import sparse

from rpms_sklearn import RPMSClassifier, RPMSRegressor, SSPSurvival
from rpms_sklearn._posterior.predictive import distribution

from ..helpers import SHORT_CHAINS, binary_table, quick

pytestmark = SHORT_CHAINS

X, Z = binary_table(150)
TIMES = np.column_stack([Z < 1.5, np.exp(np.minimum(Z, 1.5))])
GRADES = np.digitize(Z, [0.0, 1.0]) + 1


def at(value):
    return np.column_stack([np.full(len(X), value), X[:, 1:]])


@pytest.mark.parametrize(
    ("model", "y", "threshold", "predict", "subject"),
    [
        (quick(), Z, None, lambda m, x: m.predict(x), "the mean of y"),
        (quick(structure="flat"), Z, 1, lambda m, x: m.predict_proba(x, 1)[:, 1], "P(y > 1)"),
        (quick(link="log"), np.exp(Z).round(), None, lambda m, x: m.predict(x), "the mean of y"),
        (quick(RPMSClassifier), Z > 1, None, lambda m, x: m.predict_proba(x)[:, 1], "P(y = True)"),
        (
            quick(RPMSClassifier, ordinal=True),
            GRADES,
            1,
            lambda m, x: 1 - m.predict_proba(x)[:, 0],
            "P(y > 1)",
        ),
        (quick(SSPSurvival), TIMES, 2, lambda m, x: m.predict_exceedance(x, 2)[:, 0], "to time 2"),
    ],
)
def test_it_is_the_difference_of_predictions(model, y, threshold, predict, subject):
    result = model.fit(X, y).contrast(X, 0, 0, 1, threshold=threshold)
    expected = predict(model, at(1)) - predict(model, at(0))
    np.testing.assert_allclose(result.per_row, expected, atol=1e-4, rtol=1e-4)
    assert result.mean == pytest.approx(expected.mean(), rel=1e-4)
    assert 0 < result.interval[0] < result.mean < result.interval[1]
    assert subject in str(result)
    for table in (sparse.csr_array(X), X.tolist()):
        np.testing.assert_array_equal(
            model.contrast(table, "x0", False, True, threshold=threshold).per_row, result.per_row
        )


def test_intervals_are_those_of_the_draws(mixed, monkeypatch):
    model, table, _ = mixed
    table = table.dropna(subset="age")[:40]  # Some rows lack their site.
    by_draw = np.zeros((40, 200))
    for sign, site in ((-1, "north"), (1, "west")):
        for rows, values in model._predictive(table.assign(site=site)).mean_by_draw():
            by_draw[rows] += sign * values
    monkeypatch.setattr(distribution, "_BATCH_CELLS", 7 * 200)
    for frame in (
        table,
        polars.DataFrame(table.astype(object).where(table.notna(), None).to_dict("list")),
    ):
        result = model.contrast(frame, "site", "North", "west", level=0.8)
        np.testing.assert_allclose(result.interval, np.quantile(by_draw.mean(axis=0), [0.1, 0.9]))
        np.testing.assert_allclose(
            result.per_row_interval, np.quantile(by_draw, [0.1, 0.9], axis=1).T, atol=1e-12
        )


def test_effects_follow_the_groups(mixed):
    _, table, y = mixed
    model = RPMSRegressor(n_iter=2000, random_state=0).fit(table, y)  # The worst row needs many.
    rows = table.dropna().assign(fever=lambda t: 1 * (t.age > 52)).query("age < 42 or age > 62")
    per_row = model.contrast(rows, "dose", 4, 6).per_row
    np.testing.assert_allclose(per_row, np.where(rows.age > 52, 3.0, 0.0), atol=0.5)
    # Age has no effect in either group, but moves a row from one to the other.
    assert model.contrast(rows, "age", 35, 70).mean > 8
    unknown = model.contrast(rows[:5], "age", None, 70).per_row
    expected = model.predict(rows[:5].assign(age=70)) - model.predict(rows[:5].assign(age=np.nan))
    np.testing.assert_allclose(unknown, expected, atol=0.5)


@pytest.mark.slow
def test_rows_by_draws_are_never_held(mixed, monkeypatch):
    model, rows, peaks = mixed[0], pd.concat([mixed[1].dropna()] * 20), []
    model.contrast(rows[:1], "cough", 0, 1)
    monkeypatch.setattr(distribution, "_BATCH_CELLS", 2**14)
    for table in (rows, pd.concat([rows, rows])):  # The search for modifiers takes a fixed amount.
        tracemalloc.start()
        model.contrast(table, "cough", 0, 1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 8 * len(rows) * 200 * 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("sex", 0, 1), "not a column of X"),
        (("site", "north", "east"), "b='east' is not a level of column 'site': 'south', "),
        (("cough", 2, 1), "a=2 is not a level"),
        (("dose", "low", 1), "must hold numbers"),
        (("dose", None, 1), "had no missing values"),
        (("dose", [1, 2], 1), "a must be one value"),
        (("dose", 1, np.inf), "infinity"),
    ],
)
def test_errors(mixed, arguments, message):
    with pytest.raises(ValueError, match=message):
        mixed[0].contrast(mixed[1], *arguments)


def test_answers_that_would_mislead(mixed):
    with pytest.warns(UserWarning, match="b=500 is far outside"):
        mixed[0].contrast(mixed[1][1:3], "age", 40, 500)
    table = np.column_stack([X, np.ones(len(X))])
    model = RPMSRegressor(n_iter=4, grouping_features=[1], regression_features=[1]).fit(table, Z)
    with pytest.warns(UserWarning, match="allows it no effect"):
        assert model.contrast(table, 0, 0, 1).interval == (0.0, 0.0)
    with pytest.raises(ValueError, match="never varied"):
        model.contrast(table, 4, 0, 1)
    with pytest.raises(ValueError, match="No class lies above"):
        quick(RPMSClassifier, n_iter=4).fit(X, Z > 1).contrast(X, 0, 0, 1, threshold=True)
