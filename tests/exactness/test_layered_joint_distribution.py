"""The joint-distribution test of Geweke (2004), as for the flat sweep."""

import math
from collections import Counter, defaultdict
from unittest import mock

import numpy as np
import pytest

from rpms_sklearn._compiled import unchecked
from rpms_sklearn._model.arrays import Data
from rpms_sklearn._model.layered_arrays import MAX_PRODUCTS
from rpms_sklearn._sampler.layered import design as designs
from rpms_sklearn._sampler.layered.clusters import _EVEN
from rpms_sklearn._sampler.layered.design import Design, make_design, make_outcome
from rpms_sklearn._sampler.layered.engine import Engine
from rpms_sklearn._sampler.layered.moves import Moves
from rpms_sklearn._sampler.layered.record import SCALARS, trace_width
from rpms_sklearn._sampler.layered.sweep import run_sweeps
from rpms_sklearn._sampler.layered.workspace import MAX_JOINT, make_workspace
from rpms_sklearn._tables.rows import Rows

from . import layered_model as g
from .generative import to_rows
from .layered_generative import Model, one_chain
from .layered_statistics import centred_statistics
from .test_joint_distribution import Z_LIMIT

N_CHAINS, N_STEPS, N_SWEEPS = 400, 10, 4  # A step draws new rows, and sweeps.

EVERY_SWEEP = Moves().but(
    clusters__period=2,
    components__period=1,
    turns__period=1,
    components__share_period=1,
    latent__tie_period=1,
    shape__period=1,
    components__single_factor=1,
    latent__gap_share=0.5,
    components__n_tries=2,
    components__n_gated=4.0,
    selection__n_candidates=9.0,
    selection__n_bends=5.0,
    selection__n_products=3.0,
    shape__n_spreads=4.0,
    selection__swap_share=0.5,
    selection__n_kept=1000.0,
)
ALL = EVERY_SWEEP.but(
    clusters__period=1, clusters__idle_factor=1, latent__gap_share=1.0, clusters__n_tries=16
)
NONE = EVERY_SWEEP.but(
    clusters__period=0,
    clusters__move_rows=False,
    clusters__n_tries=0,
    components__n_tries=0,
    components__redraw_shares=False,
    components__n_gated=0.0,
)
FEW = ALL.but(
    components__n_gated=1.5,
    components__n_features=2.0,
    selection__n_candidates=3.0,
    selection__n_kept=3.0,
)
USUAL = Moves()
SWAPS = NONE.but(selection__n_products=0.0, selection__n_bends=0.0, selection__swap_share=1.0)
TERMS = {"products": True, "treatment": True}
SHAPED = {"warp": True, "spread": True, "tails": True}
SSP = {"profiled": (), "log_evenness": (np.log(1e4), 0.0)}
# One component in nearly every chain, so that the shared regression has all of the rows' say.
SINGLE = SSP | {"gates": False, "fixed_rate": 0.05}
# A row's cluster, and nothing else, then says much about its y.
UNEVEN = {"n_rows": 16, "gates": False, "log_evenness": (-1.0, 0.5), "fixed_rate": 3.0}
# Chains cross the κ above which clusters are updated less often.
HALF_IDLE = {"n_rows": 16, "log_evenness": (np.log(_EVEN), 1.5)}
EVERYTHING = (
    HALF_IDLE
    | TERMS
    | SHAPED
    | {"gaps": True, "gap_prior": True, "first_price": 0.7, "noise_shape": 3.0}
)
LINKED = SINGLE | {"gaps": True, "gap_prior": True, "n_rows": 19}
# The model, the moves, and what must be seen to move.
SETTINGS = {
    "given_labels": ({"noise_shape": 3.0}, NONE, "components.weight"),
    "rows": ({}, NONE.but(clusters__period=1, clusters__move_rows=True), "clusters.labels"),
    "split_merge": (UNEVEN, NONE.but(clusters__period=1, clusters__n_tries=48), "clusters.count"),
    "most_clusters": ({"n_rows": 36, "fixed_concentration": 150.0}, ALL, "clusters.count"),
    "split_absorb": ({"noise_shape": 3.0}, NONE.but(components__n_tries=8), "components.count"),
    "redraw_shares": (UNEVEN, NONE.but(components__redraw_shares=True), "components.log_share"),
    "gates": ({"n_rows": 16}, NONE.but(components__n_gated=9.0), "gates.coef"),
    "idle": (HALF_IDLE, ALL.but(clusters__idle_factor=4), "clusters.labels"),
    "usual": (HALF_IDLE | {"gaps": True}, USUAL, "components.count"),
    "subsampled": ({"closed": (3, 6), "fixed_rate": 1.5}, FEW, "effects.shared"),
    "gaps": ({"gaps": True, "noise_shape": 3.0}, ALL, "latent.gaps"),
    "gaps-a_share": ({"gaps": True}, NONE.but(latent__gap_share=0.3), "latent.gaps"),
    "gaps-some_profiles": ({"gaps": True, "profiled": (2, 3)}, USUAL, "latent.gaps"),
    "gaps-SSP": (SSP | {"gaps": True, "n_rows": 24}, ALL, "latent.gaps"),
    "plain-SSP": (SSP | {"gates": False, "curves": False}, USUAL, "components.count"),
    "ties": ({"outcome": "ties", "n_rows": 19}, ALL, "components.count"),
    "ties-seldom": (
        {"outcome": "ties", "noise_shape": 3.0},
        Moves().but(latent__tie_period=3),
        "latent.y",
    ),
    "censored": (
        {"outcome": "censored", "noise_shape": 3.0, "gaps": True},
        ALL,
        "components.count",
    ),
    "counts": ({"outcome": "counts", "fixed_concentration": 0.7}, ALL, "components.count"),
    "two_classes": ({"outcome": "two classes", "n_rows": 30}, USUAL, "components.noise_precision"),
    "ordered": ({"outcome": "ordered", "n_rows": 30}, USUAL, "latent.cuts"),
    "many_components": (
        {"tails": True, "fixed_rate": 1.0},
        ALL.but(turns__many_components=1),
        "components.count",
    ),
    "first_price": ({"first_price": 1.5}, NONE.but(components__n_tries=4), "components.count"),
    "bends": (SINGLE | {"n_rows": 20}, NONE.but(selection__n_bends=2.0), "effects.bend"),
    "bends-swaps": (SINGLE | {"n_rows": 20}, SWAPS, "effects.bend"),
    "products": (
        SINGLE | {"products": True},
        NONE.but(selection__swap_share=0.0),
        "products.count",
    ),
    "products-swaps": (SINGLE | {"products": True}, SWAPS, "products.factors"),
    "products-subsampled": (
        {"products": True, "sparse": True, "gaps": True},
        FEW,
        "products.count",
    ),
    "treatment": (TERMS | {"closed": (3,)}, NONE, "effects.unshrunk"),
    "warp": (SINGLE | {"warp": True, "n_rows": 20}, NONE, "shape.turns"),
    "warp-ties": (
        {"warp": True, "outcome": "ties", "n_rows": 19},
        NONE.but(latent__tie_period=2),
        "shape.turns",
    ),
    "warp-censored": ({"warp": True, "outcome": "censored", "n_rows": 20}, FEW, "shape.turns"),
    "spread": (
        SINGLE | {"spread": True, "n_rows": 20, "sparse": True},
        NONE.but(shape__n_spreads=2.0),
        "shape.spread",
    ),
    "tails": ({"tails": True, "n_rows": 20, "noise_shape": 3.0}, ALL, "shape.wide_share"),
    "tails-censored": (
        SINGLE | SHAPED | {"outcome": "censored", "n_rows": 20},
        NONE,
        "shape.wide_share",
    ),
    "gaps-inside-profiles": (TERMS | SHAPED | {"gaps": True, "n_rows": 13}, ALL, "latent.gaps"),
    "gaps-inside-regressions": (
        TERMS | SHAPED | {"gaps": True, "gap_prior": True, "n_rows": 13},
        ALL,
        "latent.gaps",
    ),
    "gaps-unseen-by-profiles": (
        UNEVEN | {"gaps": True, "gap_prior": True},
        NONE.but(clusters__period=1, clusters__n_tries=48),
        "clusters.count",
    ),
    "subsets": (SINGLE | {"products": True, "subsets": True}, NONE, "products.count"),
    "subsets-swaps": (SINGLE | {"products": True, "subsets": True}, SWAPS, "products.factors"),
    "subsets-gaps": (TERMS | {"subsets": True, "gaps": True, "sparse": True}, ALL, "latent.gaps"),
    "treatment-gates": (TERMS | {"n_rows": 16, "spread": True}, FEW, "gates.coef"),
    "gaps-linked_number": (LINKED | {"link": "number"}, NONE, "latent.gaps"),
    "gaps-linked_level": (LINKED | {"link": "level"}, NONE, "latent.gaps"),
    "units": (SINGLE | {"n_unit_terms": 1, "n_rows": 20}, NONE, "units.deviation"),
    "units-slopes": (
        SINGLE | {"n_unit_terms": 3, "n_rows": 20, "sparse": True},
        NONE,
        "units.triangle",
    ),
    "units-two_classes": (
        TERMS | {"n_unit_terms": 2, "n_rows": 20, "outcome": "two classes"},
        USUAL,
        "units.effect",
    ),
    "units-everything": (
        EVERYTHING | {"n_unit_terms": 3, "outcome": "censored"},
        ALL,
        "units.effect",
    ),
    "two_classes-products": (
        TERMS | {"outcome": "two classes", "n_rows": 20},
        ALL,
        "components.noise_precision",
    ),
    "ordered-products": (TERMS | {"outcome": "ordered", "n_rows": 20}, USUAL, "latent.cuts"),
    "everything": (EVERYTHING | {"outcome": "counts"}, USUAL, "components.count"),
    "everything-seldom": (
        EVERYTHING | {"outcome": "censored"},
        ALL.but(turns__period=3, shape__period=2, components__single_factor=2),
        "components.count",
    ),
}
N_MORE_CHAINS = {"bends": 800, "warp": 1200}  # With fewer, small errors in these go unseen.
# What these cover, others cover in part.
SLOW = {"most_clusters", "idle", "usual", "subsampled", "gates", "plain-SSP", "everything"}
SLOW |= {"gaps", "gaps-a_share", "gaps-some_profiles", "gaps-SSP", "gaps-unseen-by-profiles"}
SLOW |= {"ties", "ties-seldom", "censored", "counts", "two_classes", "ordered"}
SLOW |= {"two_classes-products", "gaps-inside-profiles", "redraw_shares", "split_merge"}
SLOW |= {"many_components", "subsets-gaps", "units-two_classes", "treatment-gates"}


@pytest.mark.parametrize(
    "setting", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in SETTINGS]
)
def test_sweep_keeps_the_joint_distribution(setting):
    check(*SETTINGS[setting], n_chains=N_MORE_CHAINS.get(setting, N_CHAINS))


def test_sweep_keeps_the_joint_distribution_at_the_cap_on_the_block():
    moves, seen, kernel = (
        NONE.but(selection__most_joint=4, selection__n_kept=5.0),
        Counter(),
        run_sweeps,
    )

    def watch(rng, design, prior, state, work, moves, first_sweep, trace):
        nonlocal kernel
        for sweep in range(len(trace)):
            intercept, own = state.effects.shared[0], trace[sweep : sweep + 1]
            assert kernel(rng, design, prior, state, work, moves, first_sweep + sweep, own) == 1
            kernel = unchecked(kernel)
            is_skipped = state.effects.shared[0] == intercept
            seen["too many" if is_skipped else n_selectable(prior, state, work)] += 1
        return len(trace)

    check(TERMS | {"warp": True, "fixed_rate": 0.5}, moves, "products.count", watch)
    assert set(seen) == {"too many", *range(moves.selection.most_joint + 1)}
    assert min(seen["too many"], seen[moves.selection.most_joint]) > 0.1 * seen.total()


def n_selectable(prior, state, work):
    """Count the last block's coefficients, but for those that are never selected out."""
    n_arms = prior.treatment.stop - prior.treatment.first
    n_forced = 1 + state.components.count[0] + n_arms + len(prior.treatment.slopes)
    return work.block.size[0] - 1 - n_forced


def check(options, moves, watched, sweep=run_sweeps, n_chains=N_CHAINS, n_steps=N_STEPS):
    rng = np.random.default_rng(0)
    z_scores, n_changes = simulate(Model(**options), moves, watched, rng, sweep, n_chains, n_steps)
    assert n_changes > 0.05 * n_chains * n_steps, "The chain is stuck."
    assert not {name: round(z, 1) for name, z in z_scores.items() if not abs(z) < Z_LIMIT}


def simulate(model, moves, watched, rng, sweep, n_chains, n_steps):
    state, prior = model.draw_state(rng, n_chains), model.prior
    chains = [one_chain(state, chain) for chain in range(n_chains)]
    work = make_workspace(chains[0], prior.treatment, np.zeros(1, bool))
    part, field = watched.split(".")
    watched, n_changes, totals = getattr(getattr(state, part), field), 0, defaultdict(float)
    # Between turns, what the mixture's updates sum out is stale. So a step ends with a turn.
    period = moves.turns.period * (
        1 if moves.turns.many_components == USUAL.turns.many_components else 2
    )
    n_sweeps = math.ceil(N_SWEEPS / period) * period
    trace, call = np.zeros((n_sweeps, trace_width(prior))), sweep
    template = design_of(model, pattern(model), np.arange(model.n_rows))
    for step in range(n_steps):
        x = model.draw_rows(rng, state)
        lower, upper = model.intervals(state.latent.y, state.latent.cuts)
        x[:, *model.gap_entries], before = 0.0, watched.copy()
        for chain, design, *bounds in zip(
            chains, refill(model, template, x), lower, upper, strict=True
        ):
            design = design._replace(outcome=make_outcome(*bounds, prior.cuts))
            assert call(rng, design, prior, chain, work, moves, step * n_sweeps, trace) == n_sweeps
            if call is sweep:  # Later arguments have the same types.
                call = unchecked(sweep)
        x[:, *model.gap_entries] = model.gap_values(state.latent.gaps)
        np.testing.assert_array_equal(
            model.intervals(state.latent.y, state.latent.cuts), (lower, upper)
        )
        n_changes += (watched != before).reshape(n_chains, -1).any(axis=1).sum()
        for name, values in centred_statistics(model, state, x).items():
            totals[name] += values
    # A statistic that is zero by its form leaves only rounding.
    totals = {name: total for name, total in totals.items() if not abs(total).max() < 1e-9}
    return {n: t.mean() / t.std(ddof=1) * n_chains**0.5 for n, t in totals.items()}, n_changes


def pattern(model):
    """Return a table that has an entry wherever a drawn one could."""
    x = model.fixed_terms.copy()
    x[:, [first + k for first, w in zip(g.FIRST, g.WIDTH, strict=True) for k in range(w)]] = 1.0
    x[model.gap_entries] = 0.0
    return x


def design_of(model, x, order, lower=None, upper=None):
    zeros = np.zeros(len(x))
    bounds = (zeros, zeros) if lower is None else (lower, upper)
    data = Data(to_rows(x), to_rows(statistics_of(model, x)), zeros, zeros, *bounds)
    with mock.patch.object(designs, "_DENSE_CELLS", 0 if model.sparse else x.size):
        return make_design(
            data, model.layout, model.prior, order, model.unit if model.n_units else None
        )


def statistics_of(model, x):
    """Return what the profiles see. Under a ``GapPrior`` they see only where the gaps are."""
    parts, is_hidden = [x[..., :0]], model.is_gap & model.gap_prior
    for column in model.profiled:
        values = x[..., g.FIRST[column] :][..., : g.WIDTH[column]] * ~is_hidden[:, [column]]
        parts += [values, values**2] if g.CONTINUOUS[column] else [values]
    marks = is_hidden[:, list(model.profiled)] * np.ones_like(x[..., :1])
    return np.concatenate([*parts, marks], axis=-1)


def refill(model, template, x):
    """Yield each chain's design. Calling ``make_design`` for each would take most of the time."""
    tables, values = (x, x.swapaxes(1, 2), statistics_of(model, x)), []
    for matrix, table in zip(template, tables, strict=False):
        lines = np.repeat(np.arange(table.shape[1]), np.diff(matrix.starts).astype(int))
        values.append(np.zeros((len(x), len(matrix.values))))
        values[-1][:, : len(lines)] = table[:, lines, matrix.indices]
    for chain in range(len(x)):
        matrices = (Rows(*m[:2], v[chain]) for m, v in zip(template, values, strict=False))
        yield Design(*matrices, *template[3:])


def start(model, order, seed=0):
    """Return an engine on one draw of the model, and that draw's terms."""
    rng = np.random.default_rng(seed)
    state = model.draw_state(rng, 1)
    (x,) = model.draw_rows(rng, state)
    x[model.gap_entries] = 0.0
    (lower,), (upper,) = model.intervals(state.latent.y, state.latent.cuts)
    design = design_of(model, x, order, lower, upper)
    return Engine(rng, design, model.prior, one_chain(state, 0), np.zeros(1, bool)), x


@pytest.mark.parametrize("gap_prior", [False, True])
@pytest.mark.parametrize("profiled", [(0, 1, 2, 3), (2, 3), ()])
def test_design_holds_the_table_and_its_gaps_in_any_order(profiled, gap_prior):
    model = Model(n_rows=21, profiled=profiled, gaps=True, gap_prior=gap_prior, sparse=gap_prior)
    order = np.random.default_rng(0).permutation(model.n_rows)
    engine, x = start(model, order)
    engine.run(3, ALL)
    x[model.gap_entries] = model.gap_values(engine.state.latent.gaps)
    terms, columns, statistics, _, gaps, _ = engine.design
    np.testing.assert_allclose(terms.dense(g.N_TERMS), x[order], atol=1e-12)
    columns = columns._replace(values=columns.values[: len(columns.indices)])
    np.testing.assert_array_equal(columns.dense(model.n_rows).T, terms.dense(g.N_TERMS))
    expected = statistics_of(model, x)[order]
    np.testing.assert_allclose(statistics.dense(expected.shape[1]), expected)
    if gap_prior:
        fits = [model.gap_fit(column)[model.is_gap[:, column]].ravel() for column in range(3)]
        np.testing.assert_allclose(gaps.expected, np.concatenate(fits))


@pytest.mark.parametrize(
    "options",
    [
        SHAPED | {"outcome": "censored", "gap_prior": True},
        SHAPED | {"outcome": "ties", "sparse": True},
        {"outcome": "two classes"},
        {"outcome": "ordered"},
        SHAPED | {"outcome": "counts", "n_unit_terms": 2, "subsets": True},
    ],
    ids=lambda options: options["outcome"],
)
def test_draws_depend_on_neither_scratch_space_nor_spare_slots(options):
    model = Model(**HALF_IDLE | TERMS | options, gaps=True)
    whole, pieces = (start(model, np.arange(model.n_rows))[0] for _ in range(2))
    expected = whole.run(300, USUAL)
    for sweep, record in enumerate(expected):
        pieces.load(pieces.state, pieces.state.components.count[0] + sweep % 3 * 9 - 5)
        np.testing.assert_array_equal(pieces.run(1, USUAL, sweep)[0], record)


def test_products_and_the_block_stop_at_their_limits():
    model = Model(n_rows=30, **SHAPED, **TERMS)
    engine, _ = start(model, np.arange(model.n_rows))
    regression, products = model.prior.regression, model.prior.products
    engine.prior = model.prior._replace(
        products=products._replace(rate=products.rate * [300.0, 1.0]),
        regression=regression._replace(deviation=regression.deviation._replace(density=(1e3, 1e2))),
        components=model.prior.components._replace(fixed_rate=8.0),
    )
    engine.state.components.rate[0], counts, sizes = 8.0, [], []
    for sweep in range(400):
        trace = engine.run(1, ALL.but(selection__n_products=20.0), sweep)
        assert np.isfinite(trace).all()
        counts.append(engine.state.products.count[0])
        sizes.append(n_selectable(engine.prior, engine.state, engine.work))
    assert (max(counts), max(sizes)) == (MAX_PRODUCTS, MAX_JOINT)


@pytest.mark.parametrize(("evenness", "period"), [(_EVEN / 2, 2), (_EVEN * 2, 6)])
def test_idle_clusters_are_updated_less_often(evenness, period):
    model = Model(log_evenness=(np.log(evenness), 0.0), fixed_rate=9.0)
    moves = NONE.but(clusters__period=2, clusters__idle_factor=3)
    trace = start(model, np.arange(model.n_rows))[0].run(25, moves)
    changes = np.flatnonzero(np.diff(trace[:, SCALARS.index("concentration")])) + 1
    assert changes.tolist() == list(range(period, 25, period))
