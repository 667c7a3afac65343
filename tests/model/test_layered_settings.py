"""What each argument does to a layered fit."""

import dataclasses
import warnings

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsRegressor

from rpms_sklearn import RPMSRegressor, SSPRegressor
from rpms_sklearn._estimators.settings import FlatSettings

from ..helpers import ESTIMATORS, SHORT_CHAINS, assert_same_traces, binary_table, mixed_table, quick

pytestmark = SHORT_CHAINS

X, y = mixed_table(120)
CHANGES = {
    "link": "log",
    "ties": "ignore",
    "threshold": 2.5,
    "covariate_types": {"cough": "continuous"},
    "rules": False,
    "curves": False,
    "interactions": False,
    "warp": False,
    "treatment": "cough",
    "grouping_features": ["age"],
    "regression_features": ["dose"],
    "noise": "shared",
    "noise_precision_prior": (5.0, 1.0),
    "concentration_prior": (5.0, 1.0),
    "profile_prior": (5.0, 1.0),
    "n_iter": 9,
    "max_iter": 30,
    "burn_in": 1,
    "n_chains": 3,
    "max_draws": 2,
    "init_clusters": 2,
    "random_state": 1,
}


def test_every_argument_has_a_case():
    """Those that select the flat model are in test_errors, and the last three in test_chains."""
    elsewhere = {
        "structure",
        *dataclasses.asdict(FlatSettings()),
        "random_intercept",  # These two are in test_units.
        "random_slopes",
        "warm_start",
        "n_jobs",
        "verbose",
    }
    assert set(RPMSRegressor().get_params()) == set(CHANGES) | elsewhere


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_argument_has_an_effect(estimator):
    def answers(**change):
        settings = {"n_iter": 6, "rules": True} | change
        model = quick(estimator, **settings).fit(X, np.maximum(y.round(), 0))
        assert "n_regressions" in model.trace_
        return model.predict_proba(X[:20])

    expected, names = answers(), estimator().get_params().keys() & CHANGES.keys()
    assert not [name for name in names if np.allclose(answers(**{name: CHANGES[name]}), expected)]


def test_priors_reach_the_sampler_in_their_stated_order():
    settings = {"noise": "shared", "noise_precision_prior": (4e6, 1e6), "n_iter": 20}
    model = quick(concentration_prior=(3e6, 1e6), **settings).fit(X, y)
    assert model.trace_["concentration"].mean() == pytest.approx(3, rel=0.01)
    np.testing.assert_allclose(model._fit.draws.precision, 4, rtol=0.02)


def test_the_traced_precision_is_that_of_all_the_noise():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(3000, 1))
    noise = rng.normal(0, np.where(rng.random(3000) < 0.1, 12.5, 5))  # Wide rows make 40% of it.
    trace = quick(n_iter=200, noise="shared").fit(table, 10 * table[:, 0] + noise).trace_
    assert trace["noise_precision"].mean() * noise.var() == pytest.approx(1, rel=0.05)


def test_a_fixed_concentration():
    assert (
        quick(concentration_prior=0.5, n_iter=20).fit(X, y).trace_["concentration"] == 0.5
    ).all()


def test_log_likelihood_is_in_the_users_units():
    model = quick(n_iter=20).fit(X, y)
    scaled = quick(n_iter=20).fit(X.assign(dose=4 * X.dose), 8 * y)
    for name, factor in (("outcome_log_likelihood", 8), ("log_likelihood", 32)):
        expected = model.trace_[name] - len(y) * np.log(factor)
        np.testing.assert_allclose(scaled.trace_[name], expected, rtol=1e-6)


@pytest.mark.parametrize(("rules", "is_on"), [("auto", False), (False, False), (True, True)])
def test_only_a_rule_lets_ssp_tell_the_groups_from_x(rules, is_on):
    rng = np.random.default_rng(0)
    table = rng.uniform(-1, 1, (500, 2))
    response = np.where(table[:, 0] > 0.3, 3, -3) * table[:, 1] + rng.normal(0, 0.3, 500)
    model = quick(SSPRegressor, rules=rules, interactions=False).fit(table[:200], response[:200])
    score = model.score(table[200:], response[200:])
    assert score > 0.85 if is_on else score < 0.3


@pytest.mark.parametrize("rules", [False, True])
def test_rules_are_on_for_rpms_unless_turned_off(rules):
    model = quick(rules="auto" if rules else False, interactions=False).fit(X, y)
    assert model._fit.draws.rule.any() == rules


def test_without_curves_an_effect_is_straight():
    rng = np.random.default_rng(0)
    x, grid = rng.uniform(-2, 2, (200, 1)), np.array([[-1.5], [0.0], [1.5]])
    response = x[:, 0] ** 2 + rng.normal(0, 0.3, 200)
    bent, straight = (
        quick(SSPRegressor, curves=curves, warp=False).fit(x, response).predict(grid)
        for curves in (True, False)
    )
    np.testing.assert_allclose(bent, [2.25, 0, 2.25], atol=0.2)
    assert np.diff(straight, 2)[0] == pytest.approx(0, abs=1e-5)


CURVES = {
    "dip": lambda t: 40 * np.exp(-(((t - 32) / 4) ** 2)) - 120 * np.exp(-(((t - 21) / 5) ** 2)),
    "step": lambda t: 100.0 * (t > 37),
    "waves": lambda t: 60 * np.sin(t / 3),
    "peak": lambda t: 150 * np.exp(-abs(t - 40) / 3),
}


@pytest.mark.parametrize("curve", CURVES)
def test_sharp_curves_are_followed_about_as_well_as_by_neighbours(curve):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 60, (1300, 1))
    response = CURVES[curve](x[:, 0]) + rng.normal(0, 10, 1300)
    ours, theirs = (
        1 - model.fit(x[:300], response[:300]).score(x[300:], response[300:])
        for model in (quick(), KNeighborsRegressor(10))
    )
    assert ours < 1.25 * theirs


@pytest.mark.parametrize("argument", ["grouping_features", "regression_features"])
def test_features_by_name_or_position(argument):
    first, *others = (
        quick(n_iter=10, **{argument: columns}).fit(X, y)
        for columns in (
            ["age", "site"],
            (4, 0),
            np.array([0, 4]),
            X.columns[[0, 4]],
            ["site", 0, 0],
        )
    )
    for other in others:
        assert_same_traces(first, other)
    everything = quick(n_iter=10, **{argument: list(X)}).fit(X, y)
    assert_same_traces(everything, quick(n_iter=10).fit(X, y))


@pytest.mark.parametrize("argument", ["grouping_features", "regression_features"])
@pytest.mark.parametrize("columns", [["weight"], [5], [-1], "age", [True], [1.0]])
def test_features_that_are_no_columns(argument, columns):
    with pytest.raises(ValueError, match=f"{argument} (names .* not a column|must be a list)"):
        quick(**{argument: columns}).fit(X, y)


def test_grouping_features_are_refused_where_nothing_groups():
    with pytest.raises(ValueError, match=r"no effect.*rules and interactions are off"):
        quick(SSPRegressor, interactions=False, grouping_features=["age"]).fit(X, y)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("interactions", [False, True])
def test_a_column_acts_only_where_it_is_listed(estimator, interactions):
    table = X.assign(site=X.site.mask(X.index % 9 == 0))
    lists = {"grouping_features": ["age", "fever"], "regression_features": ["dose", "fever"]}
    model = quick(estimator, rules=True, interactions=interactions, **lists).fit(table, y)
    unlisted = table.assign(cough=1 - X.cough, site=table.site[::-1].to_numpy())
    np.testing.assert_allclose(model.predict(unlisted), model.predict(table), atol=1e-5)
    assert not model.inclusion_probabilities_[[3, 4]].any()
    assert interactions or model.inclusion_probabilities_[0] == 0  # Age may be in a product.
    assert model.inclusion_probabilities_[1] > 0.9
    summary = model.summarize_groups()
    assert summary.n_groups == 2
    np.testing.assert_allclose(
        summary.predict_membership(table.assign(dose=0.0)),
        summary.predict_membership(table),
        atol=1e-6,
    )
    assert not summary.coef[:, ~np.isin(summary.term_names, ["age", "dose", "fever"])].any()


def test_empty_lists_leave_a_column_nothing_to_do():
    model = quick(grouping_features=[], regression_features=[]).fit(X, y)
    np.testing.assert_allclose(model.predict(X), model.predict(X[:1])[0], atol=1e-5)
    assert model.predict(X[:1])[0] == pytest.approx(y.mean(), abs=0.15 * y.std())


def test_gaps_at_random_make_no_clusters_or_groups():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(400, 3))
    response = 3 * table[:, 0] + rng.normal(0, 0.5, 400)
    whole = RPMSRegressor(random_state=0).fit(table, response)
    table[rng.random(400) < 0.2, 0] = np.nan
    model = RPMSRegressor(random_state=0).fit(table, response)
    assert model.trace_["n_clusters"].mean() < whole.trace_["n_clusters"].mean() + 2
    summary = model.summarize_groups()
    assert summary.n_groups == 1
    assert summary.coef[0, 0] == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("setting", [{"sparsity_prior": (1, 1)}, {"standardize": False}])
def test_a_switch_to_the_flat_model_is_told(setting):
    X, y = binary_table()
    with pytest.warns(UserWarning, match=f"Only the flat model has {next(iter(setting))}=") as told:
        assert quick(**setting).fit(X, y).structure_ == "flat"
    assert told[0].filename == __file__
    with warnings.catch_warnings(record=True, action="always") as told:
        assert quick(structure="flat", **setting).fit(X, y).structure_ == "flat"
        assert quick().fit(X, y).structure_ == "layered"
    assert not [warning for warning in told if warning.category is UserWarning]
