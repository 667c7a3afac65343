"""Many unrelated columns must neither break a table into tiny clusters nor stall the effects."""

import numpy as np
import pytest

from rpms_sklearn import RPMSRegressor, SSPRegressor, datasets
from rpms_sklearn._model.outcomes import Response
from rpms_sklearn._model.priors import make_prior
from rpms_sklearn._model.problem import make_problem
from rpms_sklearn._model.treatment import no_treatment
from rpms_sklearn._sampler.layered import effects
from rpms_sklearn._sampler.layered.moves import Moves
from rpms_sklearn._sampler.layered.state import with_slots
from rpms_sklearn._sampler.layered.workspace import make_workspace
from rpms_sklearn._tables.reader import TableReader

from ..helpers import SHORT_CHAINS, STRUCTURES, binary_table, flat, quick

pytestmark = SHORT_CHAINS


def strengthening(X, y, **settings):
    """Return the factor by which each column's profile prior was strengthened."""
    params = RPMSRegressor(structure="flat", **settings).get_params()
    response = Response.learn(y, standardize=True, centre=True, ties=True, revision=2)
    problem = make_problem(TableReader(X), y, response, params)
    weak = make_prior(params, problem.encoder, problem.data.y).profile
    return problem.prior.profile.reference_counts / weak.reference_counts


def noise(n_rows, n_columns, frequency):
    rng = np.random.default_rng(0)
    return (rng.random((n_rows, n_columns)) < frequency).astype(float), rng.normal(size=n_rows)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_sparse_columns_leave_few_clusters(structure):
    X, error = noise(500, 200, 0.03)
    model = quick(structure=structure, n_iter=300).fit(X, 2 * X[:, 0] + error / 2)
    assert model.summarize_clusters().n_clusters < 15  # A fit leaves idle clusters as they are.


@pytest.mark.parametrize(
    "response",
    [
        lambda x, error: 4 * x[0] * x[1] + error / 2,
        lambda x, error: 4 * x[0] * x[1] + 5 * x[2] + error / 2,
        lambda x, error: 10 * x[0] + 2 * x[0] * x[1] + error / 2,
        lambda x, error: 10 ** x[0] * error,
    ],
    ids=["interaction", "behind another effect", "with its own effect", "spread"],
)
def test_a_column_that_marks_the_clusters_only_through_y_is_spared(response):
    X, error = noise(300, 100, 0.15)
    X[:, :3] = np.random.default_rng(1).random((300, 3)) < 0.5
    factor = strengthening(X, response(X.T - 0.5, error))
    assert factor[0] == 1
    assert np.median(factor) > 1000


def test_so_is_one_that_marks_them_by_its_reference_level():
    (X, error), rng = noise(600, 100, 0.05), np.random.default_rng(1)
    marked, dose = rng.random(600) < 0.5, rng.normal(size=600)
    X = np.column_stack([marked * rng.integers(1, 21, 600), dose, X])
    y = np.where(marked, 2, -2) * dose + error / 2
    assert strengthening(X, y, covariate_types={0: "categorical"})[0] == 1


@pytest.mark.parametrize("structure", STRUCTURES)
def test_an_interaction_is_predicted_among_unrelated_columns(structure):
    X, error = noise(800, 100, 0.15)
    X[:, :2] = np.random.default_rng(1).random((800, 2)) < 0.5
    y = 4 * (X[:, 0] - 0.5) * (X[:, 1] - 0.5) + error / 2
    assert (
        quick(structure=structure, n_iter=300).fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.7
    )


@pytest.mark.parametrize("gaps", [False, True])
def test_only_unrelated_columns_are_switched_off(gaps):
    symptoms, y = datasets.make_luts(1000, random_state=0)
    X, size = noise(1000, 300, 0.05)
    X = np.column_stack([size, size > 1, symptoms, X])
    if gaps:
        X[::4, 100:] = np.nan
    switched_off = strengthening(X, y) > 1000
    assert not switched_off[:2].any()
    assert switched_off[2:36].mean() < 0.15
    assert switched_off[36:].mean() > 0.95


def test_ordinary_tables_and_stated_priors_are_left_alone():
    assert strengthening(*datasets.load_nhanes(return_X_y=True)).max() == 1
    assert strengthening(*binary_table()).max() == 1
    assert strengthening(*binary_table(60, 90), profile_prior=(1, 2)).max() == 1


def test_the_strengths_are_those_that_stored_fits_have():
    """A stored fit continues only if its prior comes out the same, or is the weak one."""
    assert np.log(strengthening(*binary_table(60, 90))).sum() == pytest.approx(715.40174)


def test_a_fit_under_the_weak_prior_continues_under_it(monkeypatch):
    X, y = binary_table(20, 90)
    assert strengthening(X, y).max() > 1
    with monkeypatch.context() as patch:
        patch.setattr("rpms_sklearn._model.problem.strengthen", lambda prior, *_: prior)
        model, long = (flat(n_iter=n, burn_in=0, warm_start=True).fit(X, y) for n in (10, 20))
    np.testing.assert_equal(model.fit(X, y).trace_, long.trace_)


def test_columns_that_may_have_no_effect_do_not_slow_the_others():
    X, error = noise(300, 1000, 0.3)
    model = quick(SSPRegressor, regression_features=range(6), n_iter=400)
    model.fit(X, X[:, :6].sum(axis=1) + error)
    assert min(model.ess_[f"effect[x{column}]"] for column in range(6)) > 50


@pytest.mark.parametrize("n_groups", [1, 8, 32])
def test_the_search_does_not_choose_more_effects_than_it_can_update(n_groups):
    fit = quick(SSPRegressor, n_iter=4).fit(*noise(100, 400, 0.3))._fit
    state, rng = with_slots(fit.chains[0].state, 40), np.random.default_rng(0)
    prior, moves = fit.problem.prior, Moves()
    state.components.count[0], state.effects.density[:2] = n_groups, (0.5, 0.02)
    state.effects.shared[:] = rng.random(401) < 0.5
    state.effects.deviation[:] = rng.random(state.effects.deviation.shape) < 0.02
    block = make_workspace(state, no_treatment(0), np.zeros(1, bool)).block
    keep = moves.selection.n_kept / effects._expected_count(prior, state)
    for _ in range(20):
        n_forced = effects._choose(
            rng, prior, state, block, block.coef, keep, moves.selection.most_joint
        )
        assert n_forced == n_groups + 2  # The response and the intercepts, or 0 on overflow.
        assert block.size[0] - n_forced > moves.selection.n_kept / 2
