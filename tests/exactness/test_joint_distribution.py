"""The joint-distribution test of Geweke (2004).

Alternately drawing the data given the parameters and sweeping must leave the joint
distribution as it is. Many short chains start from exact draws, so that their averages are
independent, and each statistic is built to have mean zero under the model.
"""

import numpy as np
import pytest
from scipy.special import betainc, expit, gammainc, ndtr

from rpms_sklearn._sampler.flat.moves import Moves
from rpms_sklearn._sampler.flat.state import with_slots
from rpms_sklearn._sampler.flat.sweep import run_sweeps
from rpms_sklearn._sampler.flat.workspace import make_workspace

from . import generative as g

N_STEPS = 16
# With about 1,000 statistics in all, a correct sampler would fail for 1 seed in 130.
Z_LIMIT = 4.5

EVERYTHING = dict.fromkeys(["mixed", "intercept", "learn_mean", "cluster_noise", "ties"], True)
WIDE = {"n_binary": 70, "intercept": True, "cluster_noise": True}
FAST, NEAL8 = Moves(2, False, 48, 4, 64), Moves(3, True)
SPLIT_MERGE, GATHER_SCATTER = Moves(n_split_merge=256), Moves(n_gather_scatter=48)
SETTINGS = {
    "paper-fast": ({}, FAST),
    "paper-neal8": ({}, NEAL8),
    "options-single_rows": (EVERYTHING, Moves(1)),
    "options-neal8": (EVERYTHING, NEAL8),
    "options-split_merge": (EVERYTHING, SPLIT_MERGE),
    "options-gather_scatter": (EVERYTHING, GATHER_SCATTER),
    "fixed_concentration-fast": ({"mixed": True, "fixed_concentration": 0.6}, FAST),
    "two_blocks-cluster_moves": (WIDE, Moves(0, False, 128, 16)),
    "rescans": (EVERYTHING, Moves(n_split_merge=24, n_rescans=4000)),
    "sampled_launch": (EVERYTHING | {"n_rows": 16}, Moves(n_split_merge=256, launch_rows=4)),
    "small_tries": (EVERYTHING | {"n_rows": 16}, Moves(n_small=200)),
    "many_rows-fast": ({"n_rows": 40, "learn_mean": True, "cluster_noise": True}, FAST),
}


@pytest.mark.parametrize(
    "profiled", [True, pytest.param(False, marks=pytest.mark.slow)], ids=["RPMS", "SSP"]
)
@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("n_chains", [150, pytest.param(500, marks=pytest.mark.slow)])
def test_sweep_keeps_the_joint_distribution(profiled, setting, n_chains):
    options, moves = SETTINGS[setting]
    model = g.Model(profiled, **options)
    records = simulate(model, moves, n_chains, np.random.default_rng(0))
    assert np.mean(np.diff(records["k"].reshape(n_chains, -1)) != 0) > 0.05, "The chain is stuck."
    z_scores = {}
    for name, values in centred_statistics(model, records).items():
        means = values.reshape(n_chains, -1).mean(axis=1)
        z_scores[name] = means.mean() / means.std(ddof=1) * np.sqrt(n_chains)
    assert not {name: round(z, 1) for name, z in z_scores.items() if not abs(z) < Z_LIMIT}


def simulate(model, moves, n_chains, rng):
    prior, records, work = model.prior(), [], None
    trace = np.empty((1, 4 + 2 * model.n_terms))
    for _ in range(n_chains):
        state = with_slots(model.draw_state(rng), model.n_rows + 8)
        for _ in range(N_STEPS):
            data, terms, statistics = model.draw_data(rng, state, prior)
            work = work or make_workspace(state, np.zeros(1, dtype=bool))
            assert run_sweeps(rng, data, prior, state, work, moves, trace)
            labels, j = state.labels, state.labels[0]
            error = state.y - (terms * state.coef[:, labels].T).sum(axis=1)
            records.append(
                {
                    "k": state.n_clusters[0],
                    "together": labels[-1] == j,
                    "alone": state.size[j] == 1,
                    "alpha": state.concentration[0],
                    "noise": state.noise_precision[0],
                    "pi": state.sparsity.copy(),
                    "m": state.slab_mean.copy(),
                    "tau": state.slab_precision.copy(),
                    "coef": state.coef[:, j].copy(),
                    "new_coef": state.coef[:, state.n_clusters[0]].copy(),
                    "precision": state.precision[j],
                    "natural": state.natural[:, j].copy(),
                    "statistics": statistics[0],
                    "residual": error * np.sqrt(state.precision[labels]),
                }
            )
    return {name: np.array([record[name] for record in records]) for name in records[0]}


def centred_statistics(model, r):
    alpha, n = r["alpha"], model.n_rows
    centred = {
        "k": r["k"] - (alpha[:, None] / (alpha[:, None] + np.arange(n))).sum(axis=1),
        "together": r["together"] - 1 / (1 + alpha),
        "alone": r["alone"] - alpha / (alpha + n - 1),
    }
    noise = 1 / r["noise"] if model.cluster_noise else r["noise"]
    uniform = {"noise": gamma_cdf(noise, *g.NOISE), "residual": ndtr(r["residual"])}
    if not model.fixed_concentration:
        uniform["alpha"] = gamma_cdf(alpha, *g.CONCENTRATION)
    if model.cluster_noise:
        uniform["precision"] = gamma_cdf(r["precision"], g.NOISE_SHAPE, g.NOISE_SHAPE / r["noise"])

    # Each of the first terms, the last one, and all that can be selected out.
    p, first = model.n_terms, int(model.intercept)
    for d in [*range(min(p - 1, 6)), p - 1, slice(first, p)]:
        is_intercept = model.intercept and d == 0
        uniform[f"tau {d}"] = gamma_cdf(r["tau"][:, d], *g.SLAB_PRECISION)
        if model.learn_mean:
            uniform[f"m {d}"] = ndtr((r["m"][:, d] - g.SLAB_CENTRE) / np.sqrt(g.SLAB_VARIANCE))
        if not is_intercept:
            uniform[f"pi {d}"] = betainc(*g.SPARSITY, r["pi"][:, d])
        for name in ["coef", "new_coef"] if isinstance(d, slice) else ["coef"]:
            coef = r[name][:, d]
            if not is_intercept:
                centred[f"{name} {d} is zero"] = (coef == 0) - r["pi"][:, d] * g.SPIKE_WEIGHT
            u = ndtr((coef - r["m"][:, d]) * np.sqrt(r["tau"][:, d]))
            centred[f"{name} {d}"] = (coef != 0) * (u - 1 / 2)
            centred[f"{name} {d} spread"] = (coef != 0) * ((u - 1 / 2) ** 2 - 1 / 12)

    if model.profiled:
        natural, statistics, b = r["natural"], r["statistics"], model.n_binary
        zeta, known = expit(natural[:, :b]), 1 - statistics[:, b + 4 :] if model.mixed else None
        uniform["zeta"] = betainc(*g.BINARY, zeta)
        centred["x"] = (statistics[:, :b] - zeta) * zeta * (known[:, :b] if model.mixed else 1)
    if model.profiled and model.mixed:
        odds = np.exp(natural[:, b : b + 2])
        for level, count in enumerate(g.CATEGORICAL[1:]):
            share = odds[:, level] / (1 + odds.sum(axis=1))
            uniform[f"level {level}"] = betainc(count, sum(g.CATEGORICAL) - count, share)
            centred[f"x level {level}"] = known[:, b] * (statistics[:, b + level] - share) * share
        precision = -2 * natural[:, b + 3]
        mean = natural[:, b + 2] / precision
        uniform["x precision"] = gamma_cdf(precision, *g.NORMAL_PRECISION)
        uniform["x mean"] = ndtr(mean * np.sqrt(g.MEAN_COUNT * precision))
        centred["x spread"] = known[:, b + 1] * ((statistics[:, b + 2] - mean) ** 2 * precision - 1)

    for name, u in uniform.items():
        centred[name], centred[f"{name} spread"] = u - 1 / 2, (u - 1 / 2) ** 2 - 1 / 12
    return centred


def gamma_cdf(x, shape, rate):
    return gammainc(shape, rate * x)
