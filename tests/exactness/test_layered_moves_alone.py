"""Moves outside the sweep, whose Gibbs updates of the same values would hide their errors."""

import numba
import pytest

from rpms_sklearn._sampler.layered.gates import update_gates
from rpms_sklearn._sampler.layered.latent import rescale, update_latent_outcome
from rpms_sklearn._sampler.layered.mixture import draw_components
from rpms_sklearn._sampler.layered.shares import draw_prior_shares, redraw_shares
from rpms_sklearn._sampler.layered.surface import add_open_values, load_components, load_errors
from rpms_sklearn._sampler.layered.sweep import load_mixture
from rpms_sklearn._sampler.layered.tails import draw_tails, walk_wide_share

from .test_layered_joint_distribution import NONE, SSP, TERMS, UNEVEN, check


@numba.njit
def only_rescale(rng, design, prior, state, work, moves, first_sweep, trace):
    for _ in range(200):
        rescale(rng, prior, state)
    return len(trace)


@numba.njit
def only_redraw_shares(rng, design, prior, state, work, moves, first_sweep, trace):
    load_mixture(design, prior, state, work)
    for _ in range(20):
        redraw_shares(rng, state.clusters, state.components, work.mixture)
    draw_components(rng, work.mixture, state.components.count[0], state.components.labels)
    return len(trace)


@numba.njit
def only_gates(rng, design, prior, state, work, moves, first_sweep, trace):
    load_mixture(design, prior, state, work)
    for _ in range(8):
        update_gates(rng, design.columns, prior, state, work.mixture, moves.components)
    draw_components(rng, work.mixture, state.components.count[0], state.components.labels)
    spare = state.clusters.count[0]
    draw_prior_shares(rng, state.components, state.components.log_share, spare, spare + 1)
    return len(trace)


@numba.njit
def only_wide_share(rng, design, prior, state, work, moves, first_sweep, trace):
    outcome, mixture, regression = design.outcome, work.mixture, work.regression
    load_mixture(design, prior, state, work)
    load_components(state, regression)
    load_errors(state.components.labels, mixture, regression)
    for _ in range(10):
        walk_wide_share(rng, prior, outcome, state, mixture, regression)
    draw_tails(rng, outcome, state, mixture, regression)
    add_open_values(outcome, state.latent.y, mixture.bound, regression.residual)
    update_latent_outcome(
        rng, outcome, prior.shape.knots, state.components, state.latent, regression, True
    )
    return len(trace)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"noise_shape": 3.0, "n_rows": 5}, {"outcome": "censored", "n_rows": 11}]
)
def test_wide_share(options):
    options = SSP | {"tails": True, "spread": True} | options
    check(options, NONE, "shape.wide_share", only_wide_share, n_chains=4000, n_steps=4)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"n_rows": 24}, SSP | {"n_rows": 40}])
def test_gates_and_weights(options):
    check(
        options,
        NONE.but(components__n_gated=9.0, components__n_features=4.0),
        "gates.coef",
        only_gates,
    )


@pytest.mark.slow
@pytest.mark.parametrize("n_unit_terms", [0, 2])
def test_rescale(n_unit_terms):
    """A chain then moves along one line only, so an error of one in a count takes many to see."""
    options = SSP | TERMS | {"outcome": "two classes", "n_rows": 4, "fixed_rate": 0.5}
    options |= {"n_unit_terms": n_unit_terms}
    check(options, NONE, "components.noise_precision", only_rescale, n_chains=8000, n_steps=1)


@pytest.mark.slow
def test_redraw_shares():
    check(UNEVEN, NONE, "components.log_share", only_redraw_shares)
