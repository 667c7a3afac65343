"""Seeds, backends, warm starts and diagnostics."""

import pickle
import warnings

import joblib
import numpy as np
import pytest
from arviz_stats.base import array_stats
from distributed import Client, LocalCluster
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from rpms_sklearn import make_brier_scorer
from rpms_sklearn._posterior import diagnostics

from .helpers import ESTIMATORS, assert_same_traces, binary_table, mixed_table, quick

X, y = mixed_table(80)
y = y.round()


def assert_same_fit(a, b):
    assert_same_traces(a, b)
    np.testing.assert_array_equal(a.predict(X), b.predict(X))
    np.testing.assert_array_equal(a.posterior_similarity(), b.posterior_similarity())


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_backend_changes_nothing(backend):
    with joblib.parallel_config(backend):
        parallel = quick(n_jobs=2, n_chains=3).fit(X, y)
    assert_same_fit(parallel, quick(n_chains=3).fit(X, y))


def test_dask_changes_nothing():
    local = quick(n_jobs=2).fit(X, y)
    search = GridSearchCV(
        quick(), {"noise": ["shared", "cluster"]}, scoring=make_brier_scorer(), cv=2
    )
    expected = search.fit(X, y).cv_results_["mean_test_score"]
    settings = {"processes": True, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        assert_same_fit(quick(n_jobs=-1).fit(X, y), local)
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        found = search.set_params(n_jobs=-1).fit(X, y).cv_results_["mean_test_score"]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("sampler", ["fast", "neal8"])
def test_rounds_and_spare_slots_leave_no_mark(sampler, monkeypatch):
    settings = {"n_iter": 24, "concentration_prior": 500.0, "init_clusters": 1, "sampler": sampler}
    expected = quick(n_aux=4, **settings).fit(X, y)
    assert expected.trace_["n_clusters"].min() > 24
    monkeypatch.setattr("rpms_sklearn._sampler.runner._ROUND_SECONDS", -1.0)
    monkeypatch.setattr("rpms_sklearn._sampler.chain._SPARE_SLOTS", 200)
    assert_same_fit(quick(n_aux=4, **settings).fit(X, y), expected)


@pytest.mark.parametrize("make_seed", [np.int64, np.random.RandomState, np.random.default_rng])
def test_seeds(make_seed):
    first, again, other = (quick(random_state=make_seed(s)).fit(X, y) for s in (1, 1, 2))
    assert_same_fit(first, again)
    values = np.vstack([first.trace_["concentration"], other.trace_["concentration"]])
    assert len(np.unique(values)) == values.size


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("second", "long"),
    [
        ({}, {"n_iter": 240, "burn_in": 60}),
        ({"n_iter": 7}, {"n_iter": 127, "burn_in": 60}),
        ({"burn_in": 90}, {"n_iter": 240, "burn_in": 90}),
        ({"burn_in": 200}, {"n_iter": 240, "burn_in": 200}),
    ],
)
def test_warm_start_equals_one_long_run(estimator, second, long):
    model = quick(estimator, warm_start=True).fit(X, y).set_params(**second).fit(X, y)
    expected = quick(estimator, **long).fit(X, y)
    assert_same_traces(model, expected)
    assert model.n_iter_ == long["n_iter"]
    assert 55 <= len(model.brier_posterior(X, y)) <= 60
    if not second:
        assert_same_fit(model, expected)


@pytest.mark.parametrize(
    ("change", "response", "message"),
    [
        ({}, y[::-1], "X or y"),
        ({"fit_intercept": False}, y, "encoded"),
        ({"sparsity_prior": (2, 2)}, y, "the prior"),
        ({"n_chains": 3}, y, "n_chains"),
        ({"burn_in": 5}, y, "burn_in"),
    ],
)
def test_warm_start_refuses_another_problem(change, response, message):
    model = quick(warm_start=True).fit(X, y)
    with pytest.raises(ValueError, match=f"{message}.*warm_start=False"):
        model.set_params(**change).fit(X, response)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("warm_start", [False, True])
def test_a_failed_refit_keeps_the_previous_fit(error, warm_start, monkeypatch):
    model = quick(warm_start=warm_start).fit(X, y)
    before = pickle.dumps(model)

    def fail(*_):
        raise error

    monkeypatch.setattr(diagnostics, "ess", fail)  # After the chains have run.
    with pytest.raises(error):
        model.fit(*((X, y) if warm_start else binary_table()))
    assert pickle.dumps(model) == before


def test_refit_forgets_the_names():
    assert not hasattr(quick().fit(X, y).fit(*binary_table()), "feature_names_in_")


def test_partitions_are_thinned_on_large_tables(monkeypatch):
    monkeypatch.setattr("rpms_sklearn._sampler.runner.MAX_LABELS", 800)
    fit = quick().fit(X, y)._fit
    assert fit.partitions.labels.shape == (10, 80)
    assert fit.draws.sweep[:30].tolist() == list(range(62, 121, 2))


def test_traces(mixed):
    model, *_ = mixed
    assert model.trace_.keys() == model.rhat_.keys() == model.ess_.keys()
    assert {trace.shape for trace in model.trace_.values()} == {(2, 200)}
    trace = model.trace_["concentration"]
    within, between = trace.var(axis=1, ddof=1).mean(), trace.mean(axis=1).var(ddof=1)
    classic = np.sqrt((199 / 200 * within + between) / within)
    assert model.gelman_rubin()["concentration"] == pytest.approx(classic)


def test_log_likelihood_is_of_y_and_x_in_the_users_units():
    values, response = binary_table()
    model = quick(n_chains=1, max_draws=1).fit(values, 100 * response)
    draws, labels, scale = (
        model._fit.draws,
        model._fit.partitions.labels[0],
        model._fit.problem.response,
    )
    mean = scale.origin + scale.unit * (np.c_[np.ones(80), values] * draws.coef.T[labels]).sum(
        axis=1
    )
    precision = draws.precision[labels] / scale.unit**2
    log_y = (np.log(precision / (2 * np.pi)) - precision * (100 * response - mean) ** 2) / 2
    log_x = -np.logaddexp(0, (1 - 2 * values) * draws.natural.T[labels])
    assert model.trace_["log_likelihood"][0, -1] == pytest.approx(
        log_y.sum() + log_x.sum(), rel=1e-6
    )


@pytest.mark.parametrize("shape", [(4, 500), (3, 101), (2, 5)])
@pytest.mark.parametrize("decimals", [0, 9])
def test_diagnostics_are_those_of_arviz(shape, decimals):
    trace = np.random.default_rng(0).normal(size=shape).cumsum(axis=1).round(decimals)
    assert diagnostics.rhat(trace) == pytest.approx(array_stats.rhat(trace, method="rank"))
    assert diagnostics.ess(trace) == pytest.approx(array_stats.ess(trace, method="bulk"))


def test_rhat_of_stuck_and_drifting_chains():
    noise = np.random.default_rng(0).normal(size=(4, 500))
    assert diagnostics.rhat(noise) < 1.01
    assert diagnostics.rhat(noise + np.linspace(0, 3, 500)) > 1.1
    assert diagnostics.rhat(noise * [[1], [1], [1], [9]]) > 1.1
    assert diagnostics.rhat(np.full((4, 500), 3)) == 1
    stuck = np.repeat([[3], [3], [5], [5]], 500, axis=1)
    assert diagnostics.rhat(stuck) == np.inf
    assert np.isnan(diagnostics.ess(stuck))
    stuck[0, 0] = 5
    assert diagnostics.rhat(stuck) > 2


def test_convergence_warning():
    settings = {"sampler": "neal8", "n_aux": 1, "init_clusters": [1, 80], "n_iter": 8, "burn_in": 0}
    with pytest.warns(ConvergenceWarning, match="n_clusters.*warm_start"):
        quick(**settings).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="Too few sweeps"):
        quick(n_iter=2).fit(X, y)
    with warnings.catch_warnings(action="error"):
        quick(n_iter=2000, concentration_prior=1.0).fit(X, y)


def test_progress_bar(capsys):
    quick().fit(X, y)
    assert capsys.readouterr() == ("", "")
    quick(verbose=1).fit(X, y)
    assert "240/240" in capsys.readouterr().err
