"""The stand-in for a censored outcome, and effects where dropout follows a column."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from rpms_sklearn import CompetingRisks, RPMSSurvival
from rpms_sklearn._model import dropout
from rpms_sklearn._posterior import completed
from rpms_sklearn._posterior.measures import read_quantity
from rpms_sklearn._posterior.predictive.own_rows import training_rows

from ..helpers import SHORT_CHAINS
from .common import cohort, fit, observe, plain_difference, product_limit

pytestmark = SHORT_CHAINS

END = 12


def stand_ins(model, quantity):
    rows = np.arange(len(quantity.outcomes))
    own = completed.Completed(training_rows(model._fit.problem, model._fit.draws), quantity, rows)
    return own.among(rows)


@pytest.mark.filterwarnings("ignore:No row of y has the cause")
def test_without_censoring_the_outcome_is_the_observed_one():
    rng, X, z = cohort(200)
    time, cause = 10 * np.exp(z), rng.integers(1, 3, 200)
    model = fit(X, observe(time, END), RPMSSurvival, n_iter=40)  # None is lost before the end.
    for key, seen in (("threshold", time > END), ("horizon", time.clip(max=END))):
        quantity = read_quantity(model._fit.problem, **{key: END})
        np.testing.assert_array_equal(stand_ins(model, quantity), seen)
    both = CompetingRisks(model).fit(X, np.column_stack([cause, time]))
    found = stand_ins(both.estimators_[1], both._quantity(2, END)[1])
    np.testing.assert_array_equal(found, (cause == 2) & (time <= END))


@pytest.mark.parametrize("place", [0, 1])
def test_the_transformation_matches_its_formula(place):
    rng, X, z = cohort(300)
    event, time = observe(np.ceil(10 * np.exp(z)), rng.integers(1, 30, 300)).T
    model, event = fit(X, np.column_stack([event, time]), RPMSSurvival, n_iter=40), event == 1
    quantity = read_quantity(model._fit.problem, **{["threshold", "horizon"][place]: END})
    y = [1.0 * ((time > END) | ~event), time.clip(max=END)][place]
    assert quantity.plain(np.arange(300)) == pytest.approx(product_limit(time, event, END)[place])

    def later(rows, times):
        return np.sin(z[:, None] + times)

    followed, expected = np.ones(300), np.zeros(300)
    for u in range(1, END):
        at_risk, is_lost = (time > u) | ((time == u) & ~event), (time == u) & ~event
        hazard = is_lost.sum() / at_risk.sum()
        followed[at_risk] *= 1 - hazard
        expected += at_risk * later(None, u)[:, 0] * (is_lost - hazard) / followed
    expected += (event | (time >= END)) * y / followed
    np.testing.assert_allclose(stand_ins(model, quantity._replace(given_survival=later)), expected)


def test_the_cox_model_maximises_breslows_likelihood():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 2))
    lost, other = np.ceil(5 * rng.exponential([np.exp(-x @ [0.8, -0.4]), np.ones(150)]))
    time, is_lost = np.minimum(lost, other), lost < other

    def loss(coef):
        at_risk = (time > time[is_lost, None]) | ((time == time[is_lost, None]) & is_lost)
        return np.sum(np.log(at_risk @ np.exp(x @ coef)) - x[is_lost] @ coef) + coef @ coef / 2

    expected = (x - x.mean(axis=0)) @ minimize(loss, np.zeros(2)).x
    np.testing.assert_allclose(np.log(dropout._cox(x, time, is_lost)), expected, atol=1e-3)


@pytest.fixture(scope="module")
def trial():
    """A useless drug, in whose arm the late patients are lost sooner. Two causes compete."""
    rng, X, _ = cohort(4000)
    X["late"] = rng.integers(0, 2, 4000)
    times = np.where(X[["late"]], [10, 20], [50, 60]) * rng.lognormal(0, 0.7, (4000, 2))
    return X, times, rng.exponential(np.where(X.late & X.arm, 7, 100)).clip(max=36)


@pytest.mark.parametrize("sees_stage", [True, False])
def test_either_model_will_do(trial, sees_stage, monkeypatch):
    (X, times, end), columns = trial, None if sees_stage else ["age"]
    settings = {"regression_features": columns, "grouping_features": columns, "n_iter": 150}
    model = fit(X, observe(times[:, 0], end), RPMSSurvival, **settings)
    is_seen, first = observe(times.min(axis=1), end).T
    both = CompetingRisks(model).fit(X, np.column_stack([is_seen * (times.argmin(1) + 1), first]))
    whole = times[:, 0] > END, times[:, 0].clip(max=END), times[:, 0] <= times[:, 1].clip(max=END)

    def errors():
        effects = [model.treatment_effect(0, 1, **{key: END}) for key in ("threshold", "horizon")]
        effects.append(both.treatment_effect(0, 1, cause=1, time=END))
        pairs = zip(effects, whole, strict=True)
        return np.abs([(e.mean - plain_difference(y, X.arm)[0]) / e.draws.std() for e, y in pairs])

    assert errors().max() < 2
    assert "predict who is censored" in " ".join(str(model.treatment_effect(0, 1)).split())
    monkeypatch.setattr(completed, "dropout_risks", lambda *_: None)
    assert errors().max() < 2 if sees_stage else errors().min() > 3


def test_censoring_at_random_is_not_said_to_follow_the_columns():
    rng, X, z = cohort(600)
    model = fit(X, observe(np.exp(z), rng.exponential(3, 600)), RPMSSurvival, n_iter=100)
    assert str(model.treatment_effect(0, 1)).endswith("No column predicts the arm.")


def test_incidences_never_fall_and_match_a_fine_grid():
    rng, X, _ = cohort(600)
    pace = 1.5 * (X[["age"]].to_numpy() - 60) / 10
    times = np.exp(rng.normal([1, 1.2], [0.5, 0.05], (600, 2)) - pace)
    is_seen, first = observe(times.min(axis=1), 50).T
    y = np.column_stack([is_seen * (times.argmin(axis=1) + 1), first])
    model = CompetingRisks(RPMSSurvival(n_iter=200, max_draws=40, random_state=0)).fit(X, y)
    rows, grid = X.sort_values("age")[::30], np.append(0, np.geomspace(0.001, 50, 1000))
    found = model.predict_cumulative_incidence(rows, grid)
    assert np.diff(found).min() > -1e-12
    np.testing.assert_allclose(
        model.predict_cumulative_incidence(rows, grid[::97]), found[..., ::97]
    )
    own, other = (each.predict_exceedance(rows, grid) for each in model.estimators_)
    fine = np.sum(-np.diff(own) * (other[:, 1:] + other[:, :-1]) / 2, axis=1)
    assert np.abs(found[:, 0, -1] - fine).mean() < 0.02


@pytest.mark.parametrize("step", [1, 3, 7])
def test_the_default_time_is_a_visit_and_the_same_for_all_causes(step):
    rng, X, _ = cohort(600)
    times = rng.exponential([2.5, 1.7], (600, 2))
    visit = np.ceil(times.min(axis=1))
    y = pd.DataFrame(
        {"cause": (visit <= 4) * (times.argmin(1) + 1), "time": step * visit.clip(max=4)}
    )
    model = CompetingRisks(RPMSSurvival(treatment="arm", n_iter=20, random_state=0)).fit(X, y)
    effects = [model.treatment_effect(0, 1, cause=cause) for cause in (1, 2)]
    effects.append(
        fit(X, np.column_stack([y.cause > 0, y.time]), RPMSSurvival, n_iter=20).treatment_effect(
            0, 1
        )
    )
    assert {effect.to_frame().quantity[0].split()[-1] for effect in effects} == {str(2 * step)}
