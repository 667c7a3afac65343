"""Diagnostics, the warning, and going on until the chains agree."""

import dataclasses
import pickle
import re
import warnings

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from rpms_sklearn import RPMSRegressor
from rpms_sklearn._posterior import convergence, stopping
from rpms_sklearn._sampler.layered.moves import Moves

from ..helpers import (
    SHORT_CHAINS,
    STRUCTURES,
    assert_same_traces,
    binary_table,
    flat,
    mixed_table,
    quick,
    trial_table,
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
    with pytest.warns(ConvergenceWarning, match="after 8 iter.*Raise n_iter.*warm_start"):
        quick(**settings).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="too few follow the burn-in"):
        flat(n_iter=2).fit(X, y)
    with warnings.catch_warnings(action="error"):
        assert flat(n_iter=8000, max_draws=1000, concentration_prior=1.0).fit(X, y).converged_


def test_warning_of_a_layered_fit():
    with pytest.warns(ConvergenceWarning, match="too few draws.*Raise max_draws"):
        assert not quick(n_iter=600, max_draws=4).fit(*binary_table()).converged_
    with warnings.catch_warnings(action="error"):
        assert quick(n_iter=600, max_draws=600).fit(*binary_table()).converged_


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
        lambda *_, **__: Moves().but(components__n_tries=0),
    )
    with pytest.warns(ConvergenceWarning, match="different explanations") as caught:
        model.set_params(burn_in=250).fit(table, response)
    chances = np.array([t.mean(axis=1) for name, t in model.trace_.items() if "prediction" in name])
    assert np.ptp(chances, axis=1).max() > 0.05
    assert "was reached" not in str(caught[0].message)
    typical = next(doubt for doubt in model._fit.doubts if doubt.name == stopping.TYPICAL)
    told = float(re.search(r"by about (0\.\d+)", typical.words)[1])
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


def error_of(values, n_chains):
    """Judge made-up probabilities, by row and draw."""
    chain = np.repeat(np.arange(n_chains), values.shape[1] // n_chains)
    return stopping.typical_error(values, chain)


@pytest.mark.parametrize("n_chains", [2, 4, 16])
def test_the_difference_between_seeds_is_foretold(n_chains):
    one, other = np.random.default_rng(0).normal(0.5, 0.04, (2, 2000, n_chains))
    actual = np.sqrt(np.mean((one.mean(axis=1) - other.mean(axis=1)) ** 2))
    assert 2**0.5 * error_of(one.repeat(6, axis=1), n_chains) == pytest.approx(actual, rel=0.08)


@pytest.mark.parametrize("n_chains", [1, 4])
def test_chains_that_drift_alike_are_in_doubt(n_chains):
    small, large = (np.tile(np.linspace(0, end, 40), (3, n_chains)) for end in (0.01, 0.2))
    assert error_of(small, n_chains) < stopping.PROBABILITY_ERROR < error_of(large, n_chains)


@pytest.mark.parametrize("n_chains", [1, 4])
def test_the_monte_carlo_error_is_that_of_an_autoregression(n_chains):
    traces = lfilter(
        [1.0], [1.0, -0.8], np.random.default_rng(0).normal(size=(400, n_chains, 1603))
    )
    found = np.sqrt(np.mean(convergence.monte_carlo_error(traces) ** 2))
    assert found == pytest.approx(1 / (1 - 0.8) / np.sqrt(n_chains * 1603), rel=0.06)


@pytest.fixture(scope="module")
def trial():
    table, noise = trial_table(600)
    table["ward"] = np.arange(600) % 30
    settings = {"treatment": "treated", "random_intercept": "ward", "random_state": 0}
    return RPMSRegressor(**settings).fit(table, 100 * noise)


@pytest.mark.parametrize(
    ("name", "immaterial"),
    [
        ("prediction[3]", 0.01),
        ("effect[age]", 0.02 * 100 / 10),
        ("effect[sex=male]", 0.02 * 100 / 0.5),
        ("effect[treated]", 0.0),
        ("unit_sd[intercept]", 0.0),
    ],
)
def test_a_trace_passes_if_it_mixes_or_its_error_is_immaterial(trial, name, immaterial):
    def is_doubted(trace):
        doubts = stopping.find_doubts(
            trial._fit.problem, trial.trace_ | {name: trace}, trial._fit.draws
        )
        return name in [doubt.name for doubt in doubts if doubt.growth > 1]

    noise = np.random.default_rng(0).normal(size=trial.trace_[name].shape)
    stuck = noise / 20 + [[-1], [-1], [1], [1]]  # Its mean has an error of about 1 / 2.
    assert trial.converged_
    assert not is_doubted(1000 * noise)
    assert is_doubted(4 * (immaterial or 1) * stuck)
    assert is_doubted((immaterial or 1e-6) * stuck) == (not immaterial)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_max_iter_goes_on_until_the_chains_agree_and_no_further(structure):
    data, settings = binary_table(), {"structure": structure, "max_draws": 1000}
    model = quick(n_iter=4, max_iter=50_000, **settings).fit(*data)
    assert 4 < model.n_iter_ < 5000
    assert_same_traces(model, quick(n_iter=model.n_iter_, max_iter=50_000, **settings).fit(*data))
    n_kept = 2 * model.trace_["n_clusters"].shape[1]
    assert len(model.brier_posterior(*data)) >= 0.9 * min(1000, n_kept)


def doubt_always(monkeypatch, *fields):
    monkeypatch.setattr(
        "rpms_sklearn._fitting.fit.find_doubts", lambda *_: [stopping.Doubt(*fields)]
    )


@SHORT_CHAINS
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("burn_in", [None, 10])
def test_max_iter_limits_each_call(structure, burn_in, monkeypatch):
    doubt_always(monkeypatch, "concentration", 1.2, "")
    settings = {"structure": structure, "burn_in": burn_in}
    model = quick(n_iter=20, max_iter=70, warm_start=True, **settings)
    for n_sweeps in (70, 140):
        with pytest.warns(ConvergenceWarning, match="chains disagree.*max_iter was reached"):
            model.fit(X, y)
        assert model.n_iter_ == n_sweeps
        assert_same_traces(model, quick(n_iter=n_sweeps, **settings).fit(X, y))
        assert 55 <= len(model.brier_posterior(X, y)) <= 60


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_default_runs_until_the_rule_holds(structure):
    data, settings = binary_table(), {"structure": structure, "random_state": 0}
    model = RPMSRegressor(**settings).fit(*data)
    assert model.converged_
    assert 300 <= model.n_iter_ < 5000
    assert_same_traces(model, RPMSRegressor(n_jobs=2, **settings).fit(*data))
    assert pickle.loads(pickle.dumps(model)).converged_
    done, rhat = model.n_iter_, model.rhat_
    assert model.set_params(warm_start=True).fit(*data).n_iter_ > done
    assert model.rhat_ != rhat


@pytest.mark.parametrize(
    ("doubt", "settings", "n_iter", "advice"),
    [
        (("effect[x0]", 1.1, ""), {"max_iter": 1300, "burn_in": 50}, 1300, "max_iter was reached"),
        (("effect[x0]", 9.0, ""), {}, 1229, "max_iter would not be enough"),
        ((stopping.TYPICAL, 3.0, "", True), {}, 1229, r"help little.*n_chains=6\)"),
        ((stopping.MODES, np.inf, ""), {"max_iter": 50_000}, 1229, "seldom mend"),
        ((stopping.TYPICAL, 3.0, "", True, True), {"max_iter": 50_000}, 300, "Raise max_draws.$"),
    ],
)
def test_a_run_stops_where_more_would_not_help(doubt, settings, n_iter, advice, monkeypatch):
    doubt_always(monkeypatch, *doubt)
    with pytest.warns(ConvergenceWarning, match=advice):
        model = quick(n_iter="auto", **settings).fit(*binary_table())
    assert (model.n_iter_, model.converged_) == (n_iter, False)


@pytest.mark.parametrize(
    ("n_iter", "growth", "advice"),
    [
        (1200, 1.2, "Raise n_iter, set it to 'auto', or continue"),
        (5000, 1.2, "Raise n_iter, or continue"),
        (5000, 4.0, r"help little.*n_chains=8\)"),
    ],
)
def test_advice_for_a_whole_number_of_iterations(n_iter, growth, advice, monkeypatch):
    doubt_always(monkeypatch, stopping.TYPICAL, growth, "", True)
    with pytest.warns(ConvergenceWarning, match=advice):
        assert quick(n_iter=n_iter).fit(*binary_table()).n_iter_ == n_iter


def test_a_run_that_barely_passes_goes_on_a_little_without_a_warning(monkeypatch):
    doubt_always(monkeypatch, stopping.TYPICAL, 0.8, "")
    assert 900 <= quick(n_iter="auto").fit(*binary_table()).n_iter_ < 1400
    assert quick(n_iter=40, max_iter=400).fit(*binary_table()).n_iter_ == 40


@SHORT_CHAINS
def test_the_published_model_can_run_by_the_rule():
    table, response = binary_table()
    model = RPMSRegressor.paper(n_iter="auto", max_iter=400, random_state=0)
    assert 300 <= model.fit(table, response / response.std()).n_iter_ <= 400


def test_a_treatment_that_interacts_gets_longer_chains():
    table, noise = trial_table()
    y = 2 * table.treated * (table.sex == "male") + noise
    assert RPMSRegressor(treatment="treated", random_state=0).fit(table, y).n_iter_ >= 900


@SHORT_CHAINS
def test_gelman_rubin_of_rows_is_that_of_their_draws(mixed_either):
    model, table, y = mixed_either
    found = model.gelman_rubin(table[:3])
    assert list(found) == [*model.trace_, *(f"probability[{row}]" for row in range(3))]
    for row in range(3):  # For a y below the threshold, a draw's Brier score is its P squared.
        chains = np.sqrt(model.brier_posterior(table[row : row + 1], [y.min()])).reshape(2, -1)
        within, n = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
        expected = np.sqrt((n - 1) / n + chains.mean(axis=1).var(ddof=1) / within)
        assert found[f"probability[{row}]"] == pytest.approx(expected)
