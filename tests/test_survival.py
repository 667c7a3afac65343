"""Censored times."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from sklearn.model_selection import GridSearchCV

from rpms_sklearn import RPMSSurvival, SSPSurvival, make_brier_scorer, plotting
from rpms_sklearn._estimators.censored_metrics import censored_brier, concordance
from rpms_sklearn._model.outcomes import Times
from rpms_sklearn._tables.censoring import read_times

from .helpers import assert_same_traces, quick

rng = np.random.default_rng(0)
X = np.column_stack([rng.random(600) < 0.5, rng.normal(size=600)])
TRUE = np.exp(2 + np.log(2) * X[:, 0] + 0.7 * rng.normal(size=600))
LEFT_AT = rng.uniform(0, 40, 600)
EVENT, TIME = TRUE <= LEFT_AT, np.minimum(TRUE, LEFT_AT)
Y = np.rec.fromarrays([EVENT, TIME], names="died,days")
BOUNDS = np.column_stack([TIME, np.where(EVENT, TIME, np.inf)])
NEW, TIMES = np.array([[0.0, 0.0], [1.0, 0.0]]), np.array([4.0, 8.0, 16.0])
RECORDS = {
    "right": Y,
    "on a grid": np.column_stack([TRUE <= 20, np.minimum(4 * np.ceil(TRUE / 4), 20)]),
    "interval": np.column_stack([4 * np.floor(TRUE / 4), 4 * np.ceil(TRUE / 4)]),
    "detection limit": np.column_stack([np.where(TRUE < 6, 0, TRUE), np.maximum(TRUE, 6)]),
    "events at zero": np.column_stack([EVENT, np.where(TIME < 2, 0, TIME)]),
}


@pytest.fixture(scope="module")
def model():
    return quick(RPMSSurvival, burn_in=60).fit(X, Y)


@pytest.mark.parametrize("record", RECORDS)
def test_a_log_normal_model_is_recovered(record):
    model = quick(SSPSurvival, n_iter=300).fit(X, RECORDS[record])
    expected = stats.norm.sf(np.log(TIMES), 2 + np.log(2) * NEW[:, :1], 0.7)
    np.testing.assert_allclose(model.predict_exceedance(NEW, TIMES), expected, atol=0.07)
    assert np.median(model.sample_coef(NEW[:1], 400, 0)[0, 0]) == pytest.approx(2, rel=0.2)
    assert np.isfinite(model.predict_log_density(X, RECORDS[record])).all()


def test_the_latent_scale_allows_for_censoring():
    outcome = Times.learn(read_times(np.column_stack([TRUE <= 8, np.minimum(TRUE, 8)]), 600))
    expected = np.log(TRUE).mean(), np.log(TRUE).std()
    assert (outcome.origin, outcome.unit) == pytest.approx(expected, abs=0.1)


@given(st.lists(st.tuples(st.booleans(), st.sampled_from([0, 1e-3, 1, 2, 3, 7.5, 1e6]))))
def test_any_times_get_intervals_that_agree_with_them(rows):
    assume(any(event for event, _ in rows) and any(time for _, time in rows))
    y = read_times(rows, len(rows))
    outcome = Times.learn(y)
    start, lower, upper = outcome.encode(y)
    assert np.isfinite(start).all()
    assert ((lower <= start) & (start <= upper)).all()
    assert np.isfinite(outcome.log_width(y)).all()
    is_event, cut = np.isfinite(y[:, 1]), outcome.cut(y[:, 0])
    np.testing.assert_array_equal(np.where(is_event, upper, lower), cut)


@pytest.mark.parametrize(
    "y",
    [
        Y,
        pd.DataFrame({"status": EVENT * 1, "time": TIME}),
        pl.DataFrame({"a": EVENT, "b": TIME}),
        list(zip(EVENT, TIME, strict=True)),
        BOUNDS,
        pd.DataFrame(BOUNDS, columns=["lower", "upper"]),
        np.rec.fromarrays(BOUNDS.T, names="left,right"),
    ],
)
def test_forms_of_y(y):
    np.testing.assert_array_equal(read_times(y, 600), BOUNDS)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (None, "y is None"),
        (TIME, "1 column"),
        (Y[1:], "inconsistent"),
        (np.column_stack([0 * EVENT, TIME]), "no events"),
        (np.column_stack([EVENT, 0 * TIME]), "above zero"),
        (np.column_stack([EVENT, TIME - 5]), "negative"),
        (np.rec.fromarrays([EVENT, BOUNDS[:, 1]]), "infinite"),
        (np.column_stack([EVENT, np.r_[np.nan, TIME[1:]]]), "missing value"),
        (np.column_stack([EVENT + 1, TIME + 2]), "coding as 1/2"),
        (pd.DataFrame({"status": EVENT * 9, "time": TIME + 9}), "must be True or 1"),
        (np.rec.fromarrays([TIME, EVENT]), "swapped"),
        (BOUNDS[:, ::-1] + 1, "swapped"),
        (np.column_stack([TIME, np.r_[TIME[0] / 2, TIME[1:] + 1]]), "crossed.*position 0"),
        (pd.DataFrame({"start": TIME, "stop": TIME + 1}), "delayed entry"),
    ],
)
def test_bad_times(y, message):
    with pytest.raises(ValueError, match=message):
        RPMSSurvival().fit(X, y)


def test_the_methods_agree(model):
    expected = model.predict_exceedance(NEW, TIMES)
    curves = model.predict_survival_function(NEW)
    np.testing.assert_allclose([curve(TIMES) for curve in curves], expected)
    assert curves[1](8) == pytest.approx(expected[1, 1])
    assert curves[1](0) == 1
    np.testing.assert_allclose(curves[1].y, model.predict_survival_function(NEW, True)[1])
    assert curves[0](model.predict_quantiles(NEW, 0.3)[0, 0]) == pytest.approx(0.7, abs=1e-4)
    draws = model.sample_y(NEW, 20_000, 0)
    np.testing.assert_allclose((draws[:, :, None] > TIMES).mean(axis=1), expected, atol=0.012)
    np.testing.assert_allclose(model.predict(NEW), -np.log(draws).mean(axis=1), atol=0.03)
    censored = model.predict_log_density(NEW, [(False, 8.0)] * 2)
    np.testing.assert_allclose(np.exp(censored), expected[:, 1], atol=1e-6)
    density = np.exp(model.predict_log_density(NEW[:1], [(True, 8.0)]))
    np.testing.assert_allclose(density, -np.diff(curves[0]([7.95, 8.05])) / 0.1, rtol=1e-3)
    ((_, by_draw),) = model._values_by_draw(model._predictive(NEW), 8)
    np.testing.assert_allclose(by_draw.mean(axis=1), expected[:, 1], atol=1e-6)


@given(st.lists(st.tuples(st.booleans(), st.integers(1, 6), st.integers(0, 4)), min_size=2))
def test_concordance_matches_a_count_of_pairs(rows):
    scores = [
        (1 + np.sign(risk - other_risk)) / 2
        for event, time, risk in rows
        for other_event, other_time, other_risk in rows
        if event and (time < other_time or (time == other_time and not other_event))
    ]
    assume(scores)
    table = np.array(rows, dtype=float)
    found = concordance(read_times(table[:, :2], len(rows)), table[:, 2])
    assert found == pytest.approx(np.mean(scores))


@pytest.mark.parametrize("step", [1e-9, 4.0])
def test_the_weighted_brier_score_undoes_censoring(step):
    rng = np.random.default_rng(1)
    true, left_at = step * np.ceil(rng.exponential(10, (2, 100_000)) / step)
    bounds = np.column_stack([np.minimum(true, left_at), np.where(true <= left_at, true, np.inf)])
    survival = np.full((100_000, 3), 0.3)
    expected = np.mean((survival - (true[:, None] > TIMES)) ** 2)
    assert censored_brier(bounds, bounds, TIMES, survival) == pytest.approx(expected, rel=0.01)


def test_scores_in_a_search(model):
    assert model.score(X, Y) == pytest.approx(concordance(BOUNDS, -X[:, 0]), abs=0.03)
    search = GridSearchCV(
        quick(SSPSurvival, n_iter=20), {"n_chains": [1]}, scoring=make_brier_scorer(), cv=2
    )
    assert -0.22 < search.fit(X, Y).best_score_ < -0.1
    with pytest.raises(ValueError, match="intervals in y contain"):
        make_brier_scorer(5.0)(model, X, RECORDS["interval"])


def test_storage_warm_start_and_export(model):
    loaded = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    long = quick(RPMSSurvival, n_iter=140, burn_in=60).fit(X, Y)
    assert_same_traces(loaded.set_params(warm_start=True, n_iter=20).fit(X, Y), long)
    exported = model.to_arviz()
    np.testing.assert_array_equal(exported.observed_data["y"].sel(bound="lower"), TIME)
    assert (exported.log_likelihood["y"].values[..., ~EVENT] <= 1e-6).all()


def test_figures(model):
    ax = plotting.plot_survival(model, np.where(X[:, 0], "$treated$", "control"))
    assert ax.get_legend().get_texts()[0].get_text() == f"$treated$ ({X[:, 0].sum():.0f} rows)"
    for smooth, steps in zip(ax.lines[::2], ax.lines[1::2], strict=True):
        predicted, seen = (np.interp(TIMES, *line.get_data()) for line in (smooth, steps))
        np.testing.assert_allclose(predicted, seen, atol=0.07)
    assert plotting.plot_survival(model, model.summarize_groups()).lines
    assert plotting.plot_coefficients(model, NEW[:1])[0].get_xlabel() == "Log ratio"
    assert len(plotting.plot_predictive(model, NEW).lines) == 2
    with pytest.raises(TypeError, match="needs a regressor or a classifier; got RPMSSurvival"):
        plotting.plot_calibration(model, X, Y)
