"""Each estimator's main path as users run it: with its defaults, and any warning an error."""

import warnings

import numpy as np
import pytest
from scipy.special import ndtr
from sklearn.model_selection import cross_val_score

import rpms_sklearn as rpms

from .helpers import checklist, trial_table

pytestmark = pytest.mark.filterwarnings("error")

SEED = 0
X, NOISE = trial_table(600)
MEAN = (0.06 * (X.age - 60) + 0.8 * X.treated).to_numpy()
Z = MEAN + NOISE  # Synthetic, so that the right answers are known.
END = np.random.default_rng(1).uniform(2, 12, len(X))
RISK_DIFFERENCE = np.mean(ndtr(MEAN + 0.8 * (1 - X.treated)) - ndtr(MEAN - 0.8 * X.treated))
# The estimator, its settings, its y, and the threshold of y at which Z is 0.
CASES = {
    "number": (rpms.RPMSRegressor, {}, Z, 0.0),
    "number-SSP": (rpms.SSPRegressor, {}, Z, 0.0),
    "amount": (rpms.RPMSRegressor, {"link": "log"}, np.exp(Z), 1.0),
    "two classes": (rpms.RPMSClassifier, {}, 1 * (Z > 0), 0),
    "ordered-SSP": (rpms.SSPClassifier, {"ordinal": True}, np.digitize(Z, [0, 1]), 0),
    "time": (rpms.RPMSSurvival, {}, np.c_[np.exp(Z) < END, np.minimum(np.exp(Z), END)], 1.0),
    "time-SSP": (rpms.SSPSurvival, {}, np.c_[np.exp(Z) < END, np.minimum(np.exp(Z), END)], 1.0),
}


def assert_near(effect, truth):
    assert abs(effect.mean - truth) < 3 * effect.draws.std() < abs(truth)


@pytest.mark.parametrize("case", CASES)
def test_a_trial(case):
    estimator, settings, y, threshold = CASES[case]
    model = estimator(treatment="treated", random_state=SEED, **settings).fit(X, y)
    assert model.converged_
    low, high = model.predict_exceedance_interval(X, [threshold], level=0.99)[:, 0].T
    assert np.mean((low < ndtr(MEAN)) & (ndtr(MEAN) < high)) > 0.8
    assert_near(model.treatment_effect(0, 1, threshold=threshold), RISK_DIFFERENCE)
    summary = model.summarize_groups()
    assert summary.n_groups == 1
    assert "age" in str(summary)


def test_units():
    unit = np.arange(len(X)) % 60
    y = Z + np.random.default_rng(2).normal(0, 0.7, 60)[unit]
    model = rpms.RPMSRegressor(treatment="treated", random_intercept="unit", random_state=SEED)
    assert_near(model.fit(X.assign(unit=unit), y).treatment_effect(0, 1), 0.8)
    assert model.trace_["unit_sd[intercept]"].mean() == pytest.approx(0.7, abs=0.2)


def test_competing_risks():
    times = np.c_[END, np.exp(Z), np.exp(np.random.default_rng(3).normal(1, 1, len(X)))]
    model = rpms.CompetingRisks(rpms.RPMSSurvival(treatment="treated", random_state=SEED))
    model.fit(X, np.c_[times.argmin(axis=1), times.min(axis=1)])
    expected = [np.mean((times.argmin(axis=1) == c) & (times[:, c] <= 2)) for c in (1, 2)]
    found = model.predict_cumulative_incidence(X, [2.0]).mean(axis=0)[:, 0]
    np.testing.assert_allclose(found, expected, atol=0.03)
    assert model.treatment_effect(0, 1, cause=1, time=2.0).interval[1] < 0


def test_cross_validation():
    scores = cross_val_score(
        rpms.RPMSRegressor(random_state=SEED), X, Z, cv=2, scoring=rpms.make_brier_scorer(0.0)
    )
    assert -scores.mean() == pytest.approx(np.mean((ndtr(MEAN) - (Z > 0)) ** 2), abs=0.01)


@pytest.mark.parametrize("make", [rpms.RPMSRegressor, rpms.RPMSRegressor.paper])
def test_a_checklist(make):
    items, profile, noise = checklist(300)
    items["smoker"] = np.arange(300) % 2
    y = items.smoker * np.array([1.5, -1.5, 0.0])[profile] + 0.4 * noise
    model = make(random_state=SEED).fit(items, (y - y.mean()) / y.std())
    if model.structure_ == "layered":  # It warns of tiny clusters, which only some chains have.
        warnings.filterwarnings("ignore", "The chains disagree on the clusters")
    summary = model.summarize_clusters()
    assert summary.stable[:3].all()
    effects = summary.marginal_coef[:3, -1] * summary.selected[:3, -1] * y.std()
    np.testing.assert_allclose(np.sort(effects), [-1.5, 0.0, 1.5], atol=0.3)
