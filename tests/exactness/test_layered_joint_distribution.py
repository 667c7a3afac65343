"""The joint-distribution test of Geweke (2004), as for the flat sweep."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import sparse

from rpms_sklearn._sampler.layered.design import make_design, make_outcome
from rpms_sklearn._sampler.layered.engine import Engine
from rpms_sklearn._sampler.layered.moves import Moves
from rpms_sklearn._sampler.layered.record import FIRST_TERM, SCALARS
from rpms_sklearn._sampler.layered.sweep import _EVEN, run_sweeps
from rpms_sklearn._sampler.layered.workspace import make_workspace
from rpms_sklearn._tables.rows import Rows

from . import layered_model as g
from .layered_generative import Model, one_chain
from .layered_statistics import centred_statistics
from .test_joint_distribution import Z_LIMIT

N_CHAINS, N_STEPS, N_SWEEPS = 400, 10, 4  # A step draws new rows, and sweeps.

EVERY_PASS = Moves(
    n_group_tries=2, effect_period=1, share_period=1, tie_period=1, n_ruled=4.0, curve_share=0.5
)
ALL = EVERY_PASS._replace(
    cluster_period=1, idle_factor=1, gap_share=1.0, curve_share=1.0, n_cluster_tries=16
)
NONE = EVERY_PASS._replace(
    cluster_period=0,
    move_rows=False,
    n_cluster_tries=0,
    n_group_tries=0,
    redraw_shares=False,
    n_ruled=0.0,
)
FEW = ALL._replace(n_ruled=1.5, n_features=2.0, n_candidates=3.0, n_kept=3.0)
SSP = {"profiled": (), "log_evenness": (np.log(1e4), 0.0)}
# A row's cluster, and nothing else, then says much about its y.
UNEVEN = {"n_rows": 16, "rules": False, "log_evenness": (-1.0, 0.5), "fixed_rate": 3.0}
# Chains cross the κ above which clusters are updated less often.
HALF_IDLE = {"n_rows": 16, "log_evenness": (np.log(_EVEN), 1.5)}
# The model, the moves, and what must be seen to move.
SETTINGS = {
    "given_labels": ({"noise_shape": 3.0}, NONE, "groups.weight"),
    "rows": ({}, NONE._replace(cluster_period=1, move_rows=True), "clusters.labels"),
    "split_merge": (UNEVEN, NONE._replace(cluster_period=1, n_cluster_tries=48), "clusters.count"),
    "most_clusters": ({"n_rows": 36, "fixed_concentration": 150.0}, ALL, "clusters.count"),
    "split_absorb": ({"noise_shape": 3.0}, NONE._replace(n_group_tries=8), "groups.count"),
    "redraw_shares": (UNEVEN, NONE._replace(redraw_shares=True), "groups.log_share"),
    "rules": ({"n_rows": 16}, NONE._replace(n_ruled=9.0), "rules.coef"),
    "idle": (HALF_IDLE, ALL._replace(idle_factor=4), "clusters.labels"),
    "passes": (HALF_IDLE | {"gaps": True}, Moves(n_passes=2), "groups.count"),
    "subsampled": ({"closed": (3, 6), "fixed_rate": 1.5}, FEW, "effects.shared"),
    "gaps": ({"gaps": True, "noise_shape": 3.0}, ALL, "latent.gaps"),
    "gaps-a_share": ({"gaps": True}, NONE._replace(gap_share=0.3), "latent.gaps"),
    "gaps-some_profiles": ({"gaps": True, "profiled": (2, 3)}, Moves(), "latent.gaps"),
    "gaps-SSP": (SSP | {"gaps": True, "n_rows": 24}, ALL, "latent.gaps"),
    "plain-SSP": (SSP | {"rules": False, "curves": False}, Moves(), "groups.count"),
    "ties": ({"outcome": "ties", "n_rows": 19}, ALL, "groups.count"),
    "ties-seldom": ({"outcome": "ties", "noise_shape": 3.0}, Moves(tie_period=3), "latent.y"),
    "censored": ({"outcome": "censored", "noise_shape": 3.0, "gaps": True}, ALL, "groups.count"),
    "counts": ({"outcome": "counts", "fixed_concentration": 0.7}, ALL, "groups.count"),
    "two_classes": ({"outcome": "two classes", "n_rows": 30}, Moves(), "groups.noise_precision"),
    "ordered": ({"outcome": "ordered", "n_rows": 30}, Moves(), "latent.cuts"),
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_sweep_keeps_the_joint_distribution(setting):
    check(*SETTINGS[setting])


def check(options, moves, watched, sweep=run_sweeps):
    rng = np.random.default_rng(0)
    z_scores, n_changes = simulate(Model(**options), moves, watched, rng, sweep)
    assert n_changes > 0.05 * N_CHAINS * N_STEPS, "The chain is stuck."
    assert not {name: round(z, 1) for name, z in z_scores.items() if not abs(z) < Z_LIMIT}


def simulate(model, moves, watched, rng, sweep):
    state, prior = model.draw_state(rng, N_CHAINS), model.prior
    chains = [one_chain(state, chain) for chain in range(N_CHAINS)]
    work, totals = make_workspace(chains[0], np.zeros(1, bool)), defaultdict(float)
    part, field = watched.split(".")
    watched, n_changes = getattr(getattr(state, part), field), 0
    trace = np.zeros((N_SWEEPS, FIRST_TERM + 2 * g.N_TERMS))
    template = design_of(model, pattern(model), np.arange(model.n_rows))
    for _ in range(N_STEPS):
        x = model.draw_rows(rng, state)
        lower, upper = model.intervals(state.latent.y, state.latent.cuts)
        x[:, *model.gap_entries], before = 0.0, watched.copy()
        for chain, design, *bounds in zip(
            chains, refill(model, template, x), lower, upper, strict=True
        ):
            design = design._replace(outcome=make_outcome(*bounds, prior.cuts))
            assert sweep(rng, design, prior, chain, work, moves, 0, trace) == N_SWEEPS
        x[:, *model.gap_entries] = state.latent.gaps
        np.testing.assert_array_equal(
            model.intervals(state.latent.y, state.latent.cuts), (lower, upper)
        )
        n_changes += (watched != before).reshape(N_CHAINS, -1).any(axis=1).sum()
        for name, values in centred_statistics(model, state, x).items():
            totals[name] += values
    z_scores = {n: t.mean() / t.std(ddof=1) * N_CHAINS**0.5 for n, t in totals.items() if t.any()}
    return z_scores, n_changes


def pattern(model):
    """Return a table that has an entry wherever a drawn one could."""
    x = model.fixed_terms.copy()
    x[:, [first + k for first, w in zip(g.FIRST, g.WIDTH, strict=True) for k in range(w)]] = 1.0
    x[model.gap_entries] = 0.0
    return x


def design_of(model, x, order, lower=None, upper=None):
    table, zeros = sparse.csr_array(x), np.zeros(len(x))
    terms = Rows(table.indptr.astype(np.uint64), table.indices.astype(np.uint16), table.data)
    bounds = (zeros, zeros) if lower is None else (lower, upper)
    return make_design(terms, *bounds, model.layout, model.prior, order)


def statistics_of(model, x):
    parts = [x[..., :0]]
    for column in model.profiled:
        values = x[..., g.FIRST[column] : g.FIRST[column] + g.WIDTH[column]]
        parts += [values, values**2] if g.CONTINUOUS[column] else [values]
    return np.concatenate(parts, axis=-1)


def bins_of(model, x):
    curves = model.prior.curves
    bins = np.zeros((len(x), len(curves.term), model.n_rows), np.uint8)
    for d, term in enumerate(curves.term):
        knots = curves.knot[curves.starts[d] : curves.starts[d + 1]]
        bins[:, d] = (knots < x[..., [term]]).sum(axis=-1)
    return bins


def refill(model, template, x):
    """Yield each chain's design. Calling ``make_design`` for each would take most of the time."""
    tables, values = (x, x.swapaxes(1, 2), statistics_of(model, x)), []
    for matrix, table in zip(template, tables, strict=False):
        lines = np.repeat(np.arange(table.shape[1]), np.diff(matrix.starts).astype(int))
        values.append(np.zeros((len(x), len(matrix.values))))
        values[-1][:, : len(lines)] = table[:, lines, matrix.indices]
    for chain, bins in enumerate(bins_of(model, x)):
        matrices = (Rows(*m[:2], v[chain]) for m, v in zip(template, values, strict=False))
        terms, columns, statistics = matrices
        yield template._replace(terms=terms, columns=columns, statistics=statistics, bins=bins)


def start(model, order, seed=0):
    """Return an engine on one draw of the model, and that draw's terms."""
    rng = np.random.default_rng(seed)
    state = model.draw_state(rng, 1)
    (x,) = model.draw_rows(rng, state)
    x[model.gap_entries] = 0.0
    (lower,), (upper,) = model.intervals(state.latent.y, state.latent.cuts)
    design = design_of(model, x, order, lower, upper)
    return Engine(rng, design, model.prior, one_chain(state, 0), np.zeros(1, bool)), x


@pytest.mark.parametrize("profiled", [(0, 1, 2, 3), (2, 3), ()])
def test_design_holds_the_table_and_its_gaps_in_any_order(profiled):
    model = Model(n_rows=21, profiled=profiled, gaps=True)
    order = np.random.default_rng(0).permutation(model.n_rows)
    engine, x = start(model, order)
    engine.run(3, ALL)
    x[model.gap_entries] = engine.state.latent.gaps
    x, (terms, columns, statistics, bins, *_) = x[order], engine.design
    np.testing.assert_array_equal(terms.dense(g.N_TERMS), x)
    columns = columns._replace(values=columns.values[: len(columns.indices)])
    np.testing.assert_array_equal(columns.dense(model.n_rows), x.T)
    expected = statistics_of(model, x)
    np.testing.assert_allclose(statistics.dense(expected.shape[1]), expected)
    np.testing.assert_array_equal(bins, bins_of(model, x[None])[0])


@pytest.mark.parametrize("outcome", ["censored", "two classes", "ordered"])
def test_draws_depend_on_neither_scratch_space_nor_spare_slots(outcome):
    model = Model(**HALF_IDLE, gaps=True, outcome=outcome)
    whole, pieces = (start(model, np.arange(model.n_rows))[0] for _ in range(2))
    expected = whole.run(300, Moves())
    for sweep, record in enumerate(expected):
        pieces.load(pieces.state, pieces.state.groups.count[0] + sweep % 3 * 9 - 5)
        np.testing.assert_array_equal(pieces.run(1, Moves(), sweep)[0], record)


def test_a_sweep_of_three_passes_is_three_sweeps_of_one():
    model = Model(**HALF_IDLE, gaps=True)
    single, triple = (start(model, np.arange(model.n_rows))[0] for _ in range(2))
    found = [triple.run(7, Moves(n_passes=3), sweep) for sweep in range(0, 70, 7)]
    np.testing.assert_array_equal(np.vstack(found), single.run(210, Moves())[2::3])


@pytest.mark.parametrize(("evenness", "period"), [(_EVEN / 2, 2), (_EVEN * 2, 6)])
def test_idle_clusters_are_updated_less_often(evenness, period):
    model = Model(log_evenness=(np.log(evenness), 0.0))
    trace = start(model, np.arange(model.n_rows))[0].run(25, Moves(cluster_period=2, idle_factor=3))
    changes = np.flatnonzero(np.diff(trace[:, SCALARS.index("concentration")])) + 1
    assert changes.tolist() == list(range(period, 25, period))
