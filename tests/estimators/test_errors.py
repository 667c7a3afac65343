"""Bad input is refused, by name, before any kernel runs."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError

from rpms_sklearn import RPMSRegressor
from rpms_sklearn._estimators.parameters import resolve_structure

from ..helpers import SHORT_CHAINS, binary_table

pytestmark = SHORT_CHAINS

X, y = binary_table()
BAD_PARAMETERS = {
    "link": ["logit", None],
    "structure": ["deep", None],
    "rules": ["on", 1, None],
    "curves": ["auto"],
    "interactions": ["auto", None],
    "warp": ["log", 1],
    "treatment": ["nope", 4, 0.5, [0], True],
    "random_intercept": ["nope", 4, [0], True],
    "random_slopes": [[0], "age"],
    "grouping_features": ["age", 0, [0.5], [True, False], [[0]]],
    "regression_features": ["age", {"age": 1}],
    "max_iter": [0, 2000.0],
    "fit_intercept": ["yes", None],
    "standardize": [1],
    "covariate_types": ["ordinal", ["binary"], {"nope": "binary"}, {0: "count"}, 3],
    "slab_mean": ["auto", np.nan, None],
    "slab_precision_prior": [1.0, (1, 0), (1, 2, 3), "ab"],
    "sparsity_prior": [(-1, 1)],
    "spike_weight_prior": [(1, np.inf)],
    "noise_precision_prior": [(1, np.nan)],
    "concentration_prior": [0, True, "learn"],
    "profile_prior": ["flat", 2.0],
    "noise": ["own"],
    "ties": [True],
    "threshold": ["median", np.nan],
    "n_iter": [0, 10.5, True, 10**12],
    "burn_in": [-1, 10**6, 0.5],
    "n_chains": [0, 10**9],
    "max_draws": [0, None],
    "init_clusters": [0, 81, [1, 2], "many"],
    "sampler": ["neal"],
    "n_aux": [0, 10**10],
    "cluster_moves": [None, 3],
    "warm_start": ["no"],
    "n_jobs": [0, 1.5],
    "random_state": [-1, "seed"],
    "verbose": [-1],
}


@pytest.fixture
def no_sampling(monkeypatch):
    target = "rpms_sklearn._fitting.run._start_chains"
    monkeypatch.setattr(target, lambda *_: pytest.fail("It ran."))


def test_every_parameter_has_a_case():
    assert set(BAD_PARAMETERS) == set(RPMSRegressor().get_params())


@pytest.mark.usefixtures("no_sampling")
@pytest.mark.parametrize(
    ("name", "value"), [(k, v) for k, vs in BAD_PARAMETERS.items() for v in vs]
)
def test_bad_parameter(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        RPMSRegressor(**{name: value}).fit(X, y)


@pytest.mark.usefixtures("no_sampling")
@pytest.mark.parametrize(
    ("table", "response", "message"),
    [
        (X, None, "y is None"),
        (X, y[1:], "inconsistent numbers of samples: 80 and 79"),
        (X, X, "1d array"),
        (X, np.r_[y[1:], np.nan], "y contains NaN.*position 79"),
        (X, pd.Series([pd.NA, *y[1:]], dtype="Float64"), "y contains NaN"),
        (X, np.r_[y[1:], np.inf], "y contains infinity"),
        (X, ["high"] * 80, "y must hold numbers"),
        (X, pd.date_range("2020", periods=80), "y holds dates"),
        (np.where(X, np.inf, 0), y, "'x0' contains infinity"),
        (X[:0], y[:0], "0 sample"),
        (X[:, :0], y, "0 feature"),
        (pd.DataFrame(X)[:0], y[:0], "X is empty"),
        (X[:, 0], y, "Reshape your data"),
        (X[:, :, None], y, "dim 3"),
        ([[1, 2], [3]], [1, 2], "different lengths"),
        (sparse.eye(80, 20_001), y, "20,001 terms.*limit is 20,000"),
    ],
)
def test_bad_data(table, response, message):
    with pytest.raises((ValueError, TypeError), match=message):
        RPMSRegressor().fit(table, response)


FLAT_ONLY = {
    "fit_intercept": False,
    "standardize": False,
    "slab_mean": 0.0,
    "slab_precision_prior": (1, 1),
    "sparsity_prior": (1, 1),
    "spike_weight_prior": (1, 1),
    "sampler": "neal8",
    "n_aux": 3,
    "cluster_moves": "none",
}
LAYERED_ONLY = {"rules": True, "grouping_features": [0], "regression_features": np.array([0, 1])}


def structure(**params):
    return resolve_structure(RPMSRegressor(**params).get_params())


def test_defaults_are_layered_however_they_are_spelled():
    assert structure() == structure(sparsity_prior=[2, 0.2], **LAYERED_ONLY) == "layered"
    assert structure(structure="flat", rules=False, curves=False) == "flat"
    assert RPMSRegressor.paper().structure == "flat"


@pytest.mark.usefixtures("no_sampling")
@pytest.mark.parametrize(("name", "value"), FLAT_ONLY.items())
def test_a_flat_setting_is_never_ignored(name, value):
    assert structure(**{name: value}) == "flat"
    with pytest.raises(ValueError, match=f"flat model has {name}="):
        RPMSRegressor(structure="layered", **{name: value}).fit(X, y)


@pytest.mark.usefixtures("no_sampling")
@pytest.mark.parametrize(("name", "value"), LAYERED_ONLY.items())
@pytest.mark.parametrize(("cause", "setting"), [("structure", "flat"), ("n_aux", 3)])
def test_a_layered_setting_is_never_ignored(name, value, cause, setting):
    with pytest.raises(ValueError, match=f"layered model has {name}=.*but {cause}="):
        RPMSRegressor(**{name: value, cause: setting}).fit(X, y)


@pytest.mark.usefixtures("no_sampling")
def test_limits_name_the_remedy():
    with pytest.raises(ValueError, match=r"kept draws would need.*Lower max_draws"):
        RPMSRegressor(n_iter=10**7, max_draws=10**8).fit(X, y)
    codes = pd.DataFrame({"code": np.arange(30_000)})
    with pytest.raises(ValueError, match="widest column is 'code'"):
        RPMSRegressor(covariate_types="categorical").fit(codes, codes.code)
    with pytest.raises(ValueError, match="'x0' is binary, but it has 80 values"):
        RPMSRegressor(covariate_types="binary").fit(y[:, None], y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, X: m.predict_proba(X, np.nan), "threshold"),
        (lambda m, X: m.predict_proba(X, [1, 2]), "predict_exceedance"),
        (lambda m, X: m.predict_exceedance(X, []), "thresholds"),
        (lambda m, X: m.predict_exceedance(X, ["a"]), "thresholds"),
        (lambda m, X: m.predict_quantiles(X, [50]), r"quantiles must lie in \[0, 1\]"),
        (lambda m, X: m.predict_log_density(X, [1.0]), "inconsistent"),
        (lambda m, X: m.sample_y(X, 0), "n_samples"),
        (lambda m, X: m.summarize_clusters("rand"), "loss"),
        (lambda m, X: m.summarize_clusters(costs=(1, 0)), "costs"),
        (lambda m, X: m.summarize_clusters(level=95), "level"),
        (lambda m, X: m.summarize_clusters(max_clusters=0), "max_clusters"),
        (lambda m, X: m.posterior_similarity([0.5]), "rows"),
        (lambda m, X: m.posterior_similarity([200]), "rows"),
        (lambda m, X: m.posterior_similarity([0] * 20_001), "limit is 20,000.*summarize_clusters"),
    ],
)
def test_bad_argument(mixed, call, message):
    model, table, _ = mixed
    with pytest.raises((ValueError, TypeError), match=message):
        call(model, table)


@pytest.mark.parametrize(
    "method", ["summarize_clusters", "posterior_similarity", "to_arviz", "gelman_rubin"]
)
def test_not_fitted(method):
    with pytest.raises(NotFittedError):
        getattr(RPMSRegressor(), method)()
