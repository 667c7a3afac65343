"""Two moves outside the sweep, whose Gibbs updates of the same values would hide their errors."""

import numba

from rpms_sklearn._sampler.layered.latent import rescale
from rpms_sklearn._sampler.layered.mixture import draw_groups
from rpms_sklearn._sampler.layered.shares import redraw_shares
from rpms_sklearn._sampler.layered.sweep import _load_mixture

from .test_layered_joint_distribution import NONE, UNEVEN, check


@numba.njit
def only_rescale(rng, design, prior, state, work, moves, first_sweep, trace):
    for _ in range(50):
        rescale(rng, prior, state.groups, state.effects, state.latent.y)
    return len(trace)


@numba.njit
def only_redraw_shares(rng, design, prior, state, work, moves, first_sweep, trace):
    _load_mixture(design, prior, state, work)
    for _ in range(20):
        redraw_shares(rng, state.clusters, state.groups, work.mixture)
    draw_groups(rng, work.mixture, state.groups.count[0], state.groups.labels)
    return len(trace)


def test_rescale():
    check({"outcome": "two classes"}, NONE, "groups.noise_precision", only_rescale)


def test_redraw_shares():
    check(UNEVEN, NONE, "groups.log_share", only_redraw_shares)
