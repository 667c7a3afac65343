"""A design that is not modelled gets its notice, and its nearest sound neighbour gets none."""

import warnings

import numpy as np
import pandas as pd
import pytest

from rpms_sklearn import RPMSClassifier, RPMSRegressor, RPMSSurvival

from ..helpers import SHORT_CHAINS
from .common import cohort, fit, observe

pytestmark = SHORT_CHAINS
RESTART, STAGGER, FEW = "numbering restarts", "at different times", "unit(s) of"
SPREAD, SPLIT = "differ in their residual spread", "groups of rows, not of units"


def notices(text):
    text = " ".join(str(text).split())
    return {kind for kind in (RESTART, STAGGER, FEW, SPREAD, SPLIT) if kind in text}


def study(X, y, estimator=RPMSRegressor, **settings):
    """Return a fit, and the kinds of notice that it gave."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = fit(X, y, estimator, **{"random_intercept": "unit", "n_iter": 150} | settings)
    return model, notices([str(warning.message) for warning in caught])


def panel(n_units, n_visits):
    unit, visit = np.divmod(np.arange(n_units * n_visits), n_visits)
    rng, X, noise = cohort(len(unit))
    return rng, X.assign(unit=unit, visit=visit), noise + rng.normal(0, 1.5, n_units)[unit]


@pytest.mark.parametrize(("name", "n_visits"), [("site", 4), ("centre_id", 1), ("place", 4)])
def test_ids_that_restart_are_named_with_their_site(name, n_visits):
    _, X, y = panel(120, n_visits)
    X[name] = X.unit // 24
    model, found = study(X.assign(unit=X.unit % 24), y)
    assert found == notices(model.summarize_groups()) == {RESTART}
    assert f"'{name}'" in str(model.treatment_effect(0, 1))
    assert RESTART in notices(model.contrast(X, "age", 50, 60))
    assert not study(X, y)[1]


def test_patients_who_visit_several_clinics_are_not_restarted_ids():
    rng, X, y = panel(80, 6)
    assert not study(X.assign(clinic=rng.choice(list("ABC"), len(X))), y)[1]


@pytest.mark.parametrize("variant", ["numbers", "words", "no units", "classes", "doses"])
def test_a_staggered_start_is_named_with_its_effect(variant):
    rng, X, y = panel(30, 8)
    X["arm"] = 1 * (X.visit > X.unit % 8)
    settings = {}
    if variant == "words":
        X["visit"] = np.array(["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug"])[X.visit]
        X["arm"] = np.where(X.arm, "programme", "usual")
    elif variant == "no units":
        X["unit"], settings = [f"Site {unit + 1}" for unit in X.unit], {"random_intercept": None}
    elif variant == "classes":
        y, settings = y > 0, {"estimator": RPMSClassifier}
    elif variant == "doses":
        X["arm"] *= rng.uniform(1, 2, len(X))
    model, found = study(X.sample(frac=1, random_state=0), rng.permutation(y), **settings)
    arms = model.arms_ if variant != "doses" else (0, 1)
    assert found == notices(model.treatment_effect(*arms)) == {STAGGER}
    assert notices(model.summarize_groups()) == {STAGGER}
    assert not notices(model.contrast(X, "bmi", 25, 30))


@pytest.mark.parametrize("design", ["parallel", "one start", "crossover", "within", "three sites"])
def test_ordinary_trials_get_no_notice(design):
    _, X, y = panel(3, 80) if design == "three sites" else panel(40, 6)
    X["arm"] = {
        "parallel": X.unit % 2,
        "one start": 1 * (X.visit > 2) * (X.unit % 2),
        "crossover": (X.unit + X.visit // 3) % 2,
    }.get(design, X.arm)
    if design != "three sites":
        X["age"] = X.groupby("unit").age.transform("first") + X.visit
    assert not study(X, y)[1]


def test_an_arm_of_few_units_is_named_where_it_is_compared():
    _, X, y = panel(21, 10)
    X["arm"] = np.where((X.unit == 0) & (X.visit > 4), "law", np.where(X.unit % 2, "a", "b"))
    model, found = study(X, y)
    assert found == notices(model.treatment_effect("a", "law")) == {FEW}
    assert "Only 1 unit(s) of 'unit' had 'arm' = law" in " ".join(
        str(model.summarize_groups()).split()
    )
    assert not notices(model.treatment_effect("a", "b"))
    with pytest.warns(UserWarning, match="Only 1 unit|only one unit") as caught:
        model.subgroup_effects("a", "law", X.visit > -1)
    assert notices([str(warning.message) for warning in caught]) == {FEW}


@pytest.mark.parametrize("noise", ["unsteady", "marked", "heavy", "serial", "skewed"])
def test_only_units_that_differ_in_an_unexplained_spread_are_named(noise):
    rng, X, _ = panel(60, 12)
    is_unsteady, z = X.unit % 5 == 0, rng.normal(size=(60, 12))
    if noise == "serial":
        z = z @ np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(*[np.arange(12)] * 2))).T
    z = rng.standard_t(3, 720) if noise == "heavy" else z.ravel()
    y = rng.normal(0, 1.5, 60)[X.unit] + z * (
        1 + 3 * is_unsteady * (noise in ("unsteady", "marked"))
    )
    if noise == "marked":
        X["frail"] = 1 * is_unsteady
    model, found = study(X, np.exp(y / 3) if noise == "skewed" else y, n_iter=300)
    assert found == ({SPREAD} if noise == "unsteady" else set())
    assert notices(model.summarize_groups()) == found


def test_hidden_groups_that_split_units_say_so():
    rng, X, _ = panel(90, 6)
    y = rng.normal(size=90)[X.unit] + rng.choice([-1, 1], 90)[X.unit] * X.visit
    y += rng.normal(0, 0.8, len(X))
    model = study(X[["unit", "visit", "age"]], y, treatment=None, n_iter=600)[0]
    with pytest.warns(UserWarning, match=SPLIT):
        summary = model.summarize_groups(max_groups=2)
    n_groups = pd.Series(summary.labels).groupby(X.unit).nunique()
    assert f"{np.mean(n_groups > 1):.0%} of the units" in " ".join(str(summary).split())


@pytest.mark.parametrize("column", ["arm", "bmi"])
@pytest.mark.parametrize(("estimator", "treatment"), [(RPMSSurvival, None), (RPMSRegressor, "arm")])
def test_a_column_that_changes_only_the_spread_is_named(column, estimator, treatment):
    rng, X, _ = cohort(800)
    z = np.exp(0.5 * (X[column] - X[column].mean()) / X[column].std()) * rng.normal(size=800)
    y = observe(np.exp(z), rng.uniform(2, 5, 800)) if estimator is RPMSSurvival else z
    text = " ".join(str(fit(X, y, estimator, treatment=treatment).summarize_groups()).split())
    assert f"changes with: {column}" in text
    assert "has a clear effect." not in text
