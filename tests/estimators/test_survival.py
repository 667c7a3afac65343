"""Censored times."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from sklearn.model_selection import GridSearchCV

from rpms_sklearn import RPMSSurvival, SSPSurvival, make_brier_scorer, plotting
from rpms_sklearn._metrics.brier import censored_brier
from rpms_sklearn._metrics.censored import (
    concordance,
    kaplan_meier,
    survival_at,
    typical_time,
)
from rpms_sklearn._metrics.turnbull import turnbull
from rpms_sklearn._model.outcomes import Times, advice
from rpms_sklearn._report.held_out import assess
from rpms_sklearn._tables.censoring import read_times

from ..helpers import SHORT_CHAINS, assert_same_traces, quick

pytestmark = SHORT_CHAINS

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
        pd.DataFrame(BOUNDS.astype(str)),
        pl.DataFrame({"event": EVENT, "time": TIME}).cast({"event": pl.Int128}),
    ],
)
def test_forms_of_y(y):
    np.testing.assert_array_equal(read_times(y, 600), BOUNDS)


@pytest.mark.parametrize("kind", [bool, int, "boolean", object])
@pytest.mark.parametrize(
    "names",
    [
        ("flowered", "days_to_flower"),
        ("left", "months_until_left"),
        ("left", "time_right_censored"),
        ("upper_gi_bleed", "days_to_upper_gi_bleed"),
        ("cleft", "copyright"),
        ("not_censored", "time"),
        ("uncensored", "time"),
    ],
)
def test_an_event_may_have_any_name(names, kind):
    y = pd.DataFrame({names[0]: pd.Series(EVENT).astype(kind), names[1]: TIME})
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(read_times(y, 600), BOUNDS)


@pytest.mark.parametrize("names", ["lower,upper", "tleft,tright", "L,R", "lowerBound,upper_limit"])
def test_names_decide_where_bounds_look_like_events(names):
    bounds = np.array([[0, 1], [1, 2], [1, 1], [0, 2]])
    np.testing.assert_array_equal(read_times(np.rec.fromarrays(bounds.T, names=names), 4), bounds)
    np.testing.assert_array_equal(
        read_times(np.rec.fromarrays([EVENT, TIME], names=names), 600), BOUNDS
    )


@pytest.mark.parametrize(
    "name", ["CNSR", "OS_CNSR", "censored", "isCensored", "cens", "alive", "event_free"]
)
def test_a_flag_that_may_be_upside_down(name):
    with pytest.warns(UserWarning, match=f"{name!r} is read as 1 or True for an event"):
        found = read_times(pd.DataFrame({name: EVENT * 1, "AVAL": TIME}), 600)
    np.testing.assert_array_equal(found, BOUNDS)


def test_the_fields_of_scikit_survival_are_trusted():
    with warnings.catch_warnings(action="error"):
        found = read_times(np.rec.fromarrays([EVENT, TIME], names="cens,time"), 600)
    np.testing.assert_array_equal(found, BOUNDS)


@pytest.mark.parametrize("code", [999, 9999, 1e6])
def test_codes_among_times(code):
    is_coded = np.arange(600) < 40
    for y in (
        np.column_stack([EVENT & ~is_coded, np.where(is_coded, code, TIME)]),
        np.column_stack([EVENT | is_coded, np.where(is_coded, code, TIME)]),
        np.column_stack([TIME, np.where(is_coded, code, TIME + 1)]),
    ):
        (message,) = advice.about_times(read_times(y, 600))
        assert f"{code:.0f} in 40 rows" in message


def test_the_end_of_a_study_is_no_code():
    cured = np.column_stack([TRUE < 20, np.where(TRUE < 20, TRUE, 365)])
    for y in (cured, *RECORDS.values()):
        assert not list(advice.about_times(read_times(y, 600)))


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
        (np.column_stack([np.r_[np.nan, EVENT[1:]], TIME]), "event is NaN.*write False or 0"),
        (pd.DataFrame({"e": [None, *EVENT[1:]], "t": TIME}), "event is NaN.*biases"),
        (np.where(np.isinf(BOUNDS), np.nan, BOUNDS), "upper bound is NaN.*write inf"),
        (pd.DataFrame({"lower": TIME, "upper": None}), "upper bound is NaN.*write inf"),
        (np.column_stack([np.r_[np.nan, TIME[1:]], TIME]), "lower bound is NaN.*write 0"),
        (pd.DataFrame({"CNSR": np.arange(600) % 3, "AVAL": TIME}), r"\(CNSR == 0\)"),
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
    assert (curves[1].domain, curves[1].a, curves[1].b) == ((0, TIME.max()), 1, 0)
    np.testing.assert_allclose(curves[1].y, model.predict_survival_function(NEW, True)[1])
    assert curves[0](model.predict_quantiles(NEW, 0.3)[0, 0]) == pytest.approx(0.7, abs=1e-4)
    draws = model.sample_y(NEW, 20_000, 0)
    np.testing.assert_allclose((draws[:, :, None] > TIMES).mean(axis=1), expected, atol=0.012)
    np.testing.assert_allclose(model.predict(NEW), -np.log(draws).mean(axis=1), atol=0.03)
    censored = model.predict_log_density(NEW, [(False, 8.0)] * 2)
    np.testing.assert_allclose(np.exp(censored), expected[:, 1], atol=1e-6)
    times = np.linspace(7.9505, 8.0495, 100)  # The density may jump at a knot among them.
    density = np.exp(model.predict_log_density(NEW[[0] * 100], [(True, t) for t in times])).mean()
    np.testing.assert_allclose(density, -np.diff(curves[0]([7.95, 8.05])) / 0.1, rtol=1e-3)
    ((_, by_draw),) = model._predictive(NEW).exceedance_by_draw(8)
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


def ended_at(end):
    return np.column_stack([np.minimum(TRUE, end), np.where(end >= TRUE, TRUE, np.inf)])


def test_the_brier_score_ends_with_follow_up():
    def score(training, scored, time):
        return censored_brier(training, scored, np.array([time]), np.zeros((len(scored), 1)))

    assert score(ended_at(10), ended_at(10), 10) == pytest.approx(np.mean(TRUE > 10))
    assert score(ended_at(np.inf), ended_at(np.inf), 1e6) == 0
    last_is_event = np.vstack([ended_at(10), [11, 11]])
    for training, scored, time, message in (
        (ended_at(10), ended_at(10), 10.01, "No training row.*at most 10"),
        (last_is_event, last_is_event, 12, "No training row.*at most 11"),
        (ended_at(20), ended_at(10), 15, "No scored row.*at most 10"),
        (ended_at(np.inf), ended_at(10), 1e6, "No scored row"),
    ):
        with pytest.raises(ValueError, match=message):
            score(training, scored, time)


def between_visits(times, gap, rng):
    first = rng.uniform(0, gap, len(times))
    upper = first + gap * np.ceil(np.maximum(times - first, 0) / gap)
    return np.column_stack([np.maximum(upper - gap, 0), upper])


def test_turnbull_is_kaplan_meier_without_intervals():
    expected = kaplan_meier(TIME, EVENT, TIMES)
    np.testing.assert_allclose(turnbull(BOUNDS, TIMES), expected, atol=1e-4)


def test_survival_is_estimated_from_intervals():
    rng = np.random.default_rng(2)
    true, look = rng.exponential(10, 20_000), rng.uniform(0, 30, 20_000)
    seen_once = np.where((true <= look)[:, None], np.c_[0 * look, look], np.c_[look, look + np.inf])
    for bounds in (between_visits(true, 8, rng), seen_once):
        found = [survival_at(bounds, time) for time in TIMES]
        np.testing.assert_allclose(found, np.exp(-TIMES / 10), atol=0.04)


def test_a_right_model_is_calibrated_under_interval_censoring():
    y = between_visits(TRUE, 8, np.random.default_rng(3))
    forecast, seen = assess(quick(SSPSurvival).fit(X, y), X, y, None).calibration.mean(axis=0)
    assert seen == pytest.approx(forecast, abs=0.05)


def test_the_typical_time_stays_on_a_grid_of_visits():
    assert typical_time(RECORDS["interval"] * 182.5 / 4) == 547.5
    assert typical_time(BOUNDS) == round(np.median(TIME[EVENT]), 1)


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
