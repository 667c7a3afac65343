"""Diagnostics, the warning, and going on until the chains agree."""

import dataclasses
import re
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from rpms_sklearn._posterior import agreement, convergence
from rpms_sklearn._sampler.layered.moves import Moves

from ..helpers import (
    SHORT_CHAINS,
    STRUCTURES,
    assert_same_traces,
    binary_table,
    flat,
    mixed_table,
    quick,
)

X, y = mixed_table(80)
y = y.round()


@pytest.mark.parametrize("shape", [(4, 500), (3, 101), (2, 5), (2, 8), (3, 11), (4, 14)])
@pytest.mark.parametrize("decimals", [0, 9])
@pytest.mark.parametrize("memory", [-0.7, 0.0, 0.8, 1.0])
def test_diagnostics_are_those_of_arviz(shape, decimals, memory):
    for noise in np.random.default_rng(0).normal(size=(10, *shape)):
        trace = lfilter([1.0], [1.0, -memory], noise).round(decimals)
        found = convergence.rhat(trace), convergence.rhat(trace, "classic"), convergence.ess(trace)
        with np.errstate(all="ignore"):
            expected = (
                array_stats.rhat(trace, method="rank"),
                array_stats.rhat(trace, method="identity"),
                array_stats.ess(trace, method="bulk"),
            )
        is_defined = ~np.isnan(expected)
        np.testing.assert_allclose(
            np.compress(is_defined, found), np.compress(is_defined, expected)
        )


def test_rhat_of_stuck_and_drifting_chains():
    noise = np.random.default_rng(0).normal(size=(4, 500))
    assert convergence.rhat(noise) < 1.01
    assert convergence.rhat(noise + np.linspace(0, 3, 500)) > 1.1
    assert convergence.rhat(noise * [[1], [1], [1], [9]]) > 1.1
    assert convergence.rhat(np.full((4, 500), 3)) == 1
    stuck = np.repeat([[3], [3], [5], [5]], 500, axis=1)
    assert convergence.rhat(stuck) == np.inf
    assert np.isnan(convergence.ess(stuck))
    stuck[0, 0] = 5
    assert convergence.rhat(stuck) > 2


def test_warning_of_a_flat_fit():
    settings = {"sampler": "neal8", "n_aux": 1, "init_clusters": [1, 80], "n_iter": 8, "burn_in": 0}
    with pytest.warns(ConvergenceWarning, match="n_clusters.*warm_start"):
        quick(**settings).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="Too few iterations"):
        flat(n_iter=2).fit(X, y)
    with warnings.catch_warnings(action="error"):
        flat(n_iter=2000, concentration_prior=1.0).fit(X, y)


def test_warning_of_a_layered_fit():
    with pytest.warns(ConvergenceWarning, match="Too few draws"):
        quick(n_iter=2).fit(X, y)
    with warnings.catch_warnings(action="error"):
        quick(n_iter=600).fit(*binary_table())


@SHORT_CHAINS
def test_chains_that_predict_differently_are_warned_of(monkeypatch):
    """One chain has the two groups. The other has one, and no move that could add another."""
    table, response = mixed_table()
    model = quick(n_iter=200, warm_start=True, interactions=False).fit(table, response)
    chains = model._fit.chains
    groups = chains[1].state.components
    groups.count[0], groups.labels[:], groups.log_share[0] = 1, 0, 0.0
    monkeypatch.setattr(
        "rpms_sklearn._sampler.layered.sampler.choose_moves",
        lambda *_, **__: Moves(n_component_tries=0),
    )
    with pytest.warns(ConvergenceWarning, match="chains disagree.*max_iter") as caught:
        model.set_params(burn_in=250).fit(table, response)
    chances = np.array([t.mean(axis=1) for name, t in model.trace_.items() if "prediction" in name])
    assert np.ptp(chances, axis=1).max() > 0.05
    assert "was reached" not in str(caught[0].message)
    told = float(re.search(r"by about (0\.\d+)", str(caught[0].message))[1])
    assert told == pytest.approx(np.sqrt(np.mean(np.diff(chances) ** 2) / 2), rel=0.34)
    assert max(value for name, value in model.rhat_.items() if "prediction" in name) > 1.1
    assert "The chains disagree" in str(model.summarize_groups())


@pytest.fixture(scope="module")
def divided():
    """Two chains part the rows by column 0, one by column 1 and one by column 2."""
    rng = np.random.default_rng(0)
    table = np.column_stack([rng.random((300, 3)) < 0.5, rng.normal(size=300)])
    outcomes = (3 * (table[:, :3].T - 0.5) + [[0], [2], [2]]) * table[:, 3] + rng.normal(size=300)
    model, *others = (quick(interactions=False).fit(table, y / y.std()) for y in outcomes)
    fit = model._fit
    chains = [(others[0]._fit, 0), (fit, 0), (others[1]._fit, 0), (fit, 1)]
    model._fit = dataclasses.replace(
        fit,
        draws=fit.draws.stack([each.draws.snapshots(c) for each, c in chains]),
        partitions=fit.partitions.stack([each.partitions.of_chain(c) for each, c in chains]),
    )
    return model, table, outcomes[0].std()


@SHORT_CHAINS
def test_unlike_groups_are_not_averaged(divided):
    model, table, scale = divided
    with pytest.warns(ConvergenceWarning, match="disagree on the groups"):
        unsettled, candidates = model.summarize_groups(), model.summarize_groups(max_groups=2)
    assert unsettled.n_groups == 1
    assert "not settled" in str(unsettled)
    assert "those of 2 of the 4 chains" in " ".join(str(candidates).split())
    assert adjusted_rand_score(table[:, 0], candidates.labels) > 0.95
    np.testing.assert_allclose(np.sort(candidates.coef[:, 3]) * scale, [-1.5, 1.5], atol=0.3)


@SHORT_CHAINS
def test_a_contrast_says_when_its_chains_disagree(divided, mixed):
    model, table, _ = divided
    assert "chains disagree" in str(model.contrast(table, 3, 0, 1))
    assert "chains disagree" not in str(mixed[0].contrast(mixed[1], "dose", 4, 6))


def agreement_of(values, n_chains, monkeypatch):
    """Judge made-up probabilities, by row and draw."""
    monkeypatch.setattr(agreement, "_probabilities", lambda *_: values)
    chain = np.repeat(np.arange(n_chains), values.shape[1] // n_chains)
    return agreement.measure_agreement(None, SimpleNamespace(n_draws=len(chain), chain=chain))


@pytest.mark.parametrize("n_chains", [2, 4, 16])
def test_the_difference_between_seeds_is_foretold(n_chains, monkeypatch):
    one, other = np.random.default_rng(0).normal(0.5, 0.04, (2, 2000, n_chains))
    actual = np.sqrt(np.mean((one.mean(axis=1) - other.mean(axis=1)) ** 2))
    found = agreement_of(one.repeat(6, axis=1), n_chains, monkeypatch)
    assert found.between_seeds == pytest.approx(actual, rel=0.08)
    assert (found.warning() is not None) == (actual > 0.02)


@pytest.mark.parametrize("n_chains", [1, 4])
def test_chains_that_drift_alike_are_warned_of(n_chains, monkeypatch):
    def warning(change):
        values = np.tile(0.5 + np.linspace(0, change, 40), (3, n_chains))
        return agreement_of(values, n_chains, monkeypatch).warning()

    assert warning(0.01) is None
    assert ("still drifting" if n_chains > 1 else "disagree") in warning(0.2)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_max_iter_goes_on_until_the_chains_agree_and_no_further(structure):
    data = binary_table()
    model = quick(structure=structure, n_iter=4, max_iter=50_000).fit(*data)
    assert 4 < model.n_iter_ < 5000
    long = quick(structure=structure, n_iter=model.n_iter_, max_iter=50_000).fit(*data)
    assert_same_traces(model, long)
    n_kept = 2 * model.trace_["n_clusters"].shape[1]
    assert len(model.brier_posterior(*data)) >= 0.9 * min(60, n_kept)


@SHORT_CHAINS
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("burn_in", [None, 10])
def test_max_iter_limits_each_call(structure, burn_in, monkeypatch):
    monkeypatch.setattr(agreement, "RHAT_LIMIT", 0.0)  # No chains ever agree.
    monkeypatch.setattr(agreement, "LIMIT", 0.0)
    settings = {"structure": structure, "burn_in": burn_in}
    model = quick(n_iter=20, max_iter=70, warm_start=True, **settings)
    for n_sweeps in (70, 140):
        with pytest.warns(ConvergenceWarning, match="chains disagree.*max_iter was reached"):
            model.fit(X, y)
        assert model.n_iter_ == n_sweeps
        assert_same_traces(model, quick(n_iter=n_sweeps, **settings).fit(X, y))
        assert 55 <= len(model.brier_posterior(X, y)) <= 60


def test_max_iter_goes_on_while_a_layered_fit_would_warn(monkeypatch):
    monkeypatch.setattr(agreement, "RHAT_LIMIT", np.inf)
    monkeypatch.setattr(agreement, "LIMIT", 0.0)
    with pytest.warns(ConvergenceWarning, match="max_iter was reached"):
        assert quick(n_iter=20, max_iter=50).fit(X, y).n_iter_ == 50


def test_the_default_runs_until_the_rule_holds_or_warns_at_its_cap(monkeypatch):
    data = binary_table()
    model = quick(n_iter="auto", n_chains=4).fit(*data)
    names = [name for name in model.rhat_ if name.startswith(("prediction[", "effect["))]
    assert not [n for n in names if model.rhat_[n] > 1.05 or model.ess_[n] < 100]
    assert model.n_iter_ < 5000
    assert_same_traces(model, quick(n_iter="auto", n_chains=4, n_jobs=2).fit(*data))
    done = model.n_iter_
    assert model.set_params(warm_start=True).fit(*data).n_iter_ > done
    monkeypatch.setattr("rpms_sklearn._posterior.stopping.LEAST_ESS", 1e9)
    with pytest.warns(ConvergenceWarning, match="after 1,300 iterations"):
        capped = quick(n_iter="auto", max_iter=1300, burn_in=50).fit(*data)
    assert capped.trace_["n_clusters"].shape == (2, 1250)
