"""Seeds, backends, warm starts and diagnostics."""

import pickle
import sys
import weakref

import joblib
import numba
import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from rpms_sklearn import make_brier_scorer
from rpms_sklearn._posterior import diagnostics
from rpms_sklearn._sampler.layered.sampler import LayeredSampler

from ..helpers import (
    ESTIMATORS,
    SHORT_CHAINS,
    STRUCTURES,
    assert_same_traces,
    binary_table,
    flat,
    mixed_table,
    quick,
)

pytestmark = SHORT_CHAINS

X, y = mixed_table(80)
X.loc[::9, "dose"], y = None, y.round()


def assert_same_fit(a, b):
    assert_same_traces(a, b)
    np.testing.assert_array_equal(a.predict(X), b.predict(X))
    np.testing.assert_array_equal(a.posterior_similarity(), b.posterior_similarity())


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_backend_changes_nothing(backend, structure):
    with joblib.parallel_config(backend):
        parallel = quick(structure=structure, n_jobs=2, n_chains=3).fit(X, y)
    assert_same_fit(parallel, quick(structure=structure, n_chains=3).fit(X, y))


@pytest.mark.slow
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
        assert_same_fit(flat(n_jobs=-1).fit(X, y), flat().fit(X, y))
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        found = search.set_params(n_jobs=-1).fit(X, y).cv_results_["mean_test_score"]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_rounds_and_spare_slots_leave_no_mark(estimator, monkeypatch):
    expected = quick(estimator, n_iter=40, concentration_prior=20.0).fit(X, y)
    monkeypatch.setattr("rpms_sklearn._sampler.runner._ROUND_SECONDS", -1.0)
    monkeypatch.setattr("rpms_sklearn._sampler.layered.engine._SPARE_SLOTS", 40)
    assert_same_fit(clone(expected).fit(X, y), expected)


@pytest.mark.parametrize("sampler", ["fast", "neal8"])
def test_rounds_and_spare_slots_leave_no_mark_on_a_flat_fit(sampler, monkeypatch):
    settings = {"n_iter": 24, "concentration_prior": 500.0, "init_clusters": 1, "sampler": sampler}
    expected = quick(n_aux=4, **settings).fit(X, y)
    assert expected.trace_["n_clusters"].min() > 24
    monkeypatch.setattr("rpms_sklearn._sampler.runner._ROUND_SECONDS", -1.0)
    monkeypatch.setattr("rpms_sklearn._sampler.flat.sampler._SPARE_SLOTS", 200)
    assert_same_fit(quick(n_aux=4, **settings).fit(X, y), expected)


@pytest.mark.parametrize("make_seed", [np.int64, np.random.RandomState, np.random.default_rng])
def test_seeds(make_seed):
    first, again, other = (quick(random_state=make_seed(s)).fit(X, y) for s in (1, 1, 2))
    assert_same_fit(first, again)
    values = np.vstack([first.trace_["noise_precision"], other.trace_["noise_precision"]])
    assert len(np.unique(values)) == sum(len(np.unique(chain)) for chain in values)
    assert (np.diff(values[:, ::2]) != 0).all()  # The noise is drawn every other sweep.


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
@pytest.mark.parametrize("structure", STRUCTURES)
def test_warm_start_equals_one_long_run(estimator, second, long, structure):
    model = quick(estimator, structure=structure, warm_start=True).fit(X, y)
    model.set_params(**second).fit(X, y)
    expected = quick(estimator, structure=structure, **long).fit(X, y)
    assert_same_traces(model, expected)
    assert model.n_iter_ == long["n_iter"]
    assert 55 <= len(model.brier_posterior(X, y)) <= 60
    if not second:
        assert_same_fit(model, expected)


@pytest.mark.parametrize(
    ("change", "response", "message"),
    [
        ({}, y[::-1], "X or y"),
        ({"covariate_types": {"cough": "continuous"}}, y, "encoded"),
        ({"structure": "flat"}, y, "structure"),
        ({"noise_precision_prior": (2, 2)}, y, "the prior"),
        ({"rules": False}, y, "the prior"),
        ({"curves": False}, y, "the prior"),
        ({"regression_features": ["dose"]}, y, "the prior"),
        ({"grouping_features": ["age"]}, y, "the prior|encoded"),
        ({"n_chains": 3}, y, "n_chains"),
        ({"burn_in": 5}, y, "burn_in"),
    ],
)
def test_warm_start_refuses_another_problem(change, response, message):
    model = quick(n_iter=12, warm_start=True).fit(X, y)
    with pytest.raises(ValueError, match=f"({message}).*warm_start=False"):
        model.set_params(**change).fit(X, response)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"fit_intercept": False}, "encoded"), ({"sparsity_prior": (2, 2)}, "the prior")],
)
def test_warm_start_refuses_another_flat_problem(change, message):
    with pytest.raises(ValueError, match=f"{message}.*warm_start=False"):
        flat(warm_start=True).fit(X, y).set_params(**change).fit(X, y)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_many_warm_starts_keep_evenly_spaced_draws(structure):
    model = quick(structure=structure, n_iter=200, n_chains=1, max_draws=50, warm_start=True)
    model.fit(X, y).set_params(n_iter=20)
    for _ in range(10):
        model.fit(X, y)
    assert 48 <= len(model.brier_posterior(X, y)) <= 50
    np.testing.assert_allclose(np.histogram(model._fit.draws.sweep, 5, (100, 400))[0], 10, atol=2)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("warm_start", [False, True])
def test_a_failed_refit_keeps_the_previous_fit(error, warm_start, monkeypatch):
    model = quick(warm_start=warm_start).fit(X, y)
    before = pickle.dumps(model)

    def fail(*_):
        raise error

    monkeypatch.setattr(diagnostics, "judge", fail)  # After the chains have run.
    with pytest.raises(error):
        model.fit(*((X, y) if warm_start else binary_table()))
    assert pickle.dumps(model) == before


def test_a_fit_holds_one_state_for_each_chain(monkeypatch):
    taken_up, n_alive, stepper = [], [], LayeredSampler.stepper

    def watched(sampler, chain, stop):
        n_alive.append(sum(labels() is not None for labels in taken_up))
        taken_up.append(weakref.ref(chain.state.components.labels))
        return stepper(sampler, chain, stop)

    monkeypatch.setattr(LayeredSampler, "stepper", watched)
    monkeypatch.setattr("rpms_sklearn._sampler.runner._ROUND_SECONDS", -1.0)
    quick(n_iter=8, structure="layered").fit(X, y)
    assert len(n_alive) > 8
    assert max(n_alive) == 0


def test_refit_forgets_the_names():
    assert not hasattr(quick().fit(X, y).fit(*binary_table()), "feature_names_in_")


def test_partitions_are_thinned_on_large_tables(monkeypatch):
    monkeypatch.setattr("rpms_sklearn._sampler.runner.MAX_LABELS", 800)
    fit = quick().fit(X, y)._fit
    assert fit.partitions.labels.size + fit.partitions.groups.size == 800
    assert fit.draws.sweep[:30].tolist() == list(range(62, 121, 2))


def test_traces(mixed_either):
    model, *_ = mixed_either
    assert model.trace_.keys() == model.rhat_.keys() == model.ess_.keys()
    assert {trace.shape for trace in model.trace_.values()} == {(2, 200)}
    trace = model.trace_["concentration"]
    within, between = trace.var(axis=1, ddof=1).mean(), trace.mean(axis=1).var(ddof=1)
    classic = np.sqrt((199 / 200 * within + between) / within)
    assert model.gelman_rubin()["concentration"] == pytest.approx(classic)


def test_flat_log_likelihood_is_of_y_and_x_in_the_users_units():
    values, response = binary_table()
    model = flat(n_chains=1, max_draws=1).fit(values, 100 * response)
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


def test_progress_bar(capsys):
    quick().fit(X, y)
    assert capsys.readouterr() == ("", "")
    quick(verbose=1).fit(X, y)
    assert "240/240" in capsys.readouterr().err


@pytest.mark.parametrize("verbose", [0, 1])
def test_a_verbose_fit_says_when_it_compiles(verbose, capsys, monkeypatch):
    def run_sweeps():
        pass

    quick(n_iter=4).fit(X, y)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(LayeredSampler, "compile", lambda *_: numba.njit(run_sweeps)())
    quick(n_iter=4, verbose=verbose).fit(X, y)
    assert capsys.readouterr().err.count("Compiling") == verbose
