"""The estimators and the scorer inside scikit-learn."""

import pickle

import numpy as np
import pytest
import sklearn
from scipy.stats import norm
from sklearn.base import clone, is_regressor
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import BayesianRidge, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    ShuffleSplit,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from rpms_sklearn import (
    RPMSClassifier,
    RPMSRegressor,
    RPMSSurvival,
    SSPClassifier,
    SSPRegressor,
    SSPSurvival,
    cross_val_exceedance,
    make_brier_scorer,
)

from ..helpers import ESTIMATORS, SHORT_CHAINS, binary_table, quick

pytestmark = SHORT_CHAINS

QUARTILES = [0.25, 0.5, 0.75]


_WIDTH = "takes whatever has predict_proba for a classifier; test_tables.py covers sparse input"
KNOWN_FAILURES = {
    "check_regressors_no_decision_function": "predict_proba gives P(y > threshold)",
    "check_estimator_sparse_array": _WIDTH,
    "check_estimator_sparse_matrix": _WIDTH,
}


@parametrize_with_checks(
    [
        quick(estimator, n_iter=30, max_draws=20)
        for estimator in [*ESTIMATORS, RPMSClassifier, SSPClassifier]
    ],
    expected_failed_checks=lambda model: KNOWN_FAILURES if is_regressor(model) else {},
)
def test_estimator_checks(estimator, check):
    check(estimator)


@parametrize_with_checks(
    [quick(SSPClassifier, ordinal=True, n_iter=60, n_chains=1, max_draws=20)],
    expected_failed_checks=lambda _: {"check_classifiers_classes": "three words have no order"},
)
def test_estimator_checks_with_ordered_classes(estimator, check):
    check(estimator)


def as_times(y):
    """Turn the checks' y, which is one column, into censored times. A bad y stays bad."""
    if y is None or (values := np.asarray(y)).dtype.kind == "c":
        return y
    values = values.astype(float).ravel()
    return np.column_stack([np.arange(len(values)) % 4 < 3, 1 + np.abs(values)])


class WithTimes:
    def fit(self, X, y):
        return super().fit(X, as_times(y))

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_times(y), sample_weight)


class RPMSWithTimes(WithTimes, RPMSSurvival):
    pass


class SSPWithTimes(WithTimes, SSPSurvival):
    pass


@parametrize_with_checks(
    [quick(estimator, n_iter=30, max_draws=20) for estimator in (RPMSWithTimes, SSPWithTimes)]
)
def test_estimator_checks_with_censored_times(estimator, check):
    check(estimator)


def test_a_survival_pipeline_scores_with_routing():
    X, z = binary_table()
    y, weights = as_times(z), np.arange(len(z)) % 3
    plain = quick(SSPSurvival).fit(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        model = quick(SSPSurvival).set_score_request(sample_weight=True)
        pipeline = make_pipeline(StandardScaler(), model).fit(X, y)
        assert pipeline.score(X, y) == plain.score(X, y)
        weighted = pipeline.score(X, y, sample_weight=weights)
    assert weighted == pytest.approx(plain.score(X.repeat(weights, 0), y.repeat(weights, 0)))
    with pytest.raises(ValueError, match="sample_weight must hold 80 numbers"):
        plain.score(X, y, -weights)


class Short(SSPRegressor):
    def __init__(self, sweeps=10):
        super().__init__(n_iter=sweeps, n_chains=1)
        self.sweeps = sweeps


def test_a_subclass_with_its_own_parameters_fits():
    assert clone(Short(12)).fit(*binary_table()).n_iter_ == 12


def brier(probability, y, thresholds):
    return np.mean((probability - (y[:, None] > thresholds)) ** 2)


def test_paper_settings_and_shared_defaults():
    assert RPMSRegressor().get_params() == SSPRegressor().get_params() | {"profile_prior": "auto"}
    params = clone(RPMSRegressor.paper(n_chains=2)).get_params()
    expected = {
        "fit_intercept": False,
        "standardize": False,
        "slab_mean": 0,
        "noise": "shared",
        "ties": "ignore",
        "n_iter": 10_000,
        "burn_in": 1000,
        "n_chains": 2,
        "sparsity_prior": (1, 0.15),
        "spike_weight_prior": (1, 0.15),
    } | {
        f"{x}_prior": (1, 1)
        for x in ["profile", "slab_precision", "noise_precision", "concentration"]
    }
    assert {name: params[name] for name in expected} == expected
    assert SSPRegressor.paper(n_iter=500).burn_in == 50


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("routing", [False, True])
def test_pipeline_after_scaler(estimator, routing):
    X, y = binary_table()
    plain = quick(estimator).fit(X, y)
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(StandardScaler(), quick(estimator)).fit(X, y)
        probability = pipeline.predict_proba(X, threshold=1.0)
        np.testing.assert_array_equal(probability, plain.predict_proba(X, 1.0))
        np.testing.assert_array_equal(pipeline.predict(X, return_std=True), plain.predict(X, True))
        # scikit-learn 1.6.0 needs the empty params when routing is on.
        scores = cross_val_score(pipeline, X, y, cv=2, scoring=make_brier_scorer(), params={})
    np.testing.assert_array_equal(
        scores, cross_val_score(plain, X, y, cv=2, scoring=make_brier_scorer())
    )


@pytest.mark.parametrize("threshold", [None, 0.0, 0.7])
def test_cross_val_score_matches_a_direct_calculation(threshold):
    X, y = binary_table()
    expected = []
    for train, test in KFold(3).split(X):
        thresholds = np.quantile(y[train], QUARTILES) if threshold is None else [threshold]
        probability = quick().fit(X[train], y[train]).predict_exceedance(X[test], thresholds)
        expected.append(-brier(probability, y[test], thresholds))
    scores = cross_val_score(quick(), X, y, cv=3, scoring=make_brier_scorer(threshold))
    np.testing.assert_allclose(scores, expected)


def test_grid_search_in_processes_and_nested():
    X, y = binary_table()
    grid = {"rpmsregressor__slab_precision_prior": [(1e6, 1e-3), (1, 1)]}
    pipeline = make_pipeline(
        StandardScaler(), quick(slab_mean=0.0, concentration_prior=1e-9, init_clusters=1)
    )
    search = GridSearchCV(pipeline, grid, scoring=make_brier_scorer(), cv=2, n_jobs=2)
    best = pickle.loads(pickle.dumps(search.fit(X, y))).best_params_
    assert list(best.values()) == [(1, 1)]

    search.set_params(n_jobs=None)
    train, test = np.arange(50), np.arange(50, 80)
    (score,) = cross_val_score(search, X, y, cv=[(train, test)], scoring=make_brier_scorer(0.5))
    probability = search.fit(X[train], y[train]).best_estimator_.predict_proba(
        X[test], threshold=0.5
    )
    assert score == pytest.approx(-brier(probability[:, 1:], y[test], 0.5))
    assert make_brier_scorer(0.5)(FrozenEstimator(search), X[test], y[test]) == score


@pytest.mark.parametrize("threshold", [None, 3.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_transformed_target_with_ties(threshold, sign):
    X, z = binary_table()
    y = np.ceil(np.exp(z / 2) * 2)
    wrapped = TransformedTargetRegressor(
        quick(), func=lambda v: sign * np.log(v), inverse_func=lambda v: np.exp(sign * v)
    )
    thresholds = np.quantile(y, QUARTILES) if threshold is None else np.array([threshold])
    assert np.isin(thresholds, y).all()
    inner = wrapped.fit(X, y).regressor_.predict_exceedance(X, sign * np.log(thresholds + 1e-7))
    expected = brier(inner if sign > 0 else 1 - inner, y, thresholds)
    assert make_brier_scorer(threshold)(wrapped, X, y) == pytest.approx(-expected)


def test_only_predict_proba_requests_a_threshold():
    routing = RPMSRegressor().get_metadata_routing()
    assert routing.predict.requests == {"return_std": True}
    assert routing.predict_proba.requests == {"threshold": True}


def test_out_of_fold_exceedance():
    X, y = binary_table()
    folds, model = KFold(2, shuffle=True, random_state=0), quick(n_iter=20)
    pipeline = make_pipeline(StandardScaler(), model)
    found = cross_val_exceedance(pipeline, X, y, [0.0, 1.0], cv=folds)
    for train, test in folds.split(X):
        expected = model.fit(X[train], y[train]).predict_exceedance(X[test], [0.0, 1.0])
        np.testing.assert_array_equal(found[test], expected)
    with pytest.raises(ValueError, match="exactly one test set"):
        cross_val_exceedance(model, X, y, 0.0, cv=ShuffleSplit(2))
    for estimator in (model, pipeline):
        assert not hasattr(estimator, "classes_")
        with pytest.raises(AttributeError, match=r"is a regressor.*cross_val_exceedance"):
            cross_val_predict(estimator, X, y, cv=2, method="predict_proba")


def test_select_from_model():
    X, y = binary_table(200)
    assert SelectFromModel(quick(), threshold=0.15).fit(X, y).get_support(True).tolist() == [0, 1]


def test_scorer_errors():
    X, y = binary_table()
    with pytest.raises(TypeError, match="got Ridge"):
        make_brier_scorer()(Ridge().fit(X, y), X, y)
    with pytest.raises(ValueError, match="threshold"):
        make_brier_scorer(np.nan)
    with pytest.raises(ValueError, match="quantiles"):
        make_brier_scorer(quantiles=[25, 50])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("wrapper", ["none", "pipeline", "target"])
def test_a_baseline_is_scored_as_normal(wrapper, sign):
    X, y = binary_table()
    scaled = FunctionTransformer(lambda y: sign * y, lambda y: sign * y)
    model = {
        "none": BayesianRidge(),
        "pipeline": make_pipeline(FunctionTransformer(), BayesianRidge()),
        "target": TransformedTargetRegressor(BayesianRidge(), transformer=scaled),
    }[wrapper].fit(X[:50], y[:50])
    mean, std = BayesianRidge().fit(X[:50], y[:50]).predict(X[50:], return_std=True)

    def expected(t):
        return -np.mean((norm.sf(t, mean, std) - (y[50:] > t)) ** 2)

    assert make_brier_scorer(sign * 0.5)(model, X[50:], y[50:]) == pytest.approx(
        expected(sign * 0.5)
    )
    with pytest.warns(UserWarning, match="quantiles of the held-out y"):
        score = make_brier_scorer()(model, X[50:], y[50:])
    assert score == pytest.approx(
        np.mean([expected(t) for t in np.quantile(y[50:], [0.25, 0.5, 0.75])])
    )


def test_one_search_sets_a_model_beside_baselines():
    X, y = binary_table()
    grid = {"model": [quick(), BayesianRidge(), DummyRegressor()]}
    search = GridSearchCV(Pipeline([("model", quick())]), grid, cv=2, error_score="raise")
    scores = search.set_params(scoring=make_brier_scorer(0.5)).fit(X, y).cv_results_
    ours, ridge, constant = -scores["mean_test_score"]
    assert ours == pytest.approx(ridge, abs=0.02)
    assert constant > 3 * ours
