"""Five rows and one binary column, whose layered posterior is a sum and a few quadratures.

The slabs' precisions are held fixed by their priors. All else that is learned is integrated out.
"""

from collections import Counter
from functools import cache, reduce
from itertools import product

import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy import stats
from scipy.special import beta, expit, factorial, gamma, poch, roots_genlaguerre, roots_hermitenorm

from rpms_sklearn._model import layered_arrays as arrays
from rpms_sklearn._model.arrays import Data, ProfilePrior
from rpms_sklearn._model.bases import make_curves, make_features
from rpms_sklearn._model.layered_priors import absent_parts
from rpms_sklearn._sampler.layered.design import make_design
from rpms_sklearn._sampler.layered.engine import Engine
from rpms_sklearn._sampler.layered.moves import Moves
from rpms_sklearn._sampler.layered.start import initial_state
from rpms_sklearn._tables.rows import Rows

X, Y = np.array([0.0, 0.0, 1.0, 1.0, 1.0]), np.array([-1.2, -0.7, 1.9, 2.3, -0.4])
ALPHA, RATE, LOG_EVENNESS, NOISE, PROFILE = 1.2, 1.5, (-0.3, 0.7), (4.0, 1.0), (0.5, 0.7)
INTERCEPT, LEVEL, SHARED, DEVIATION = 1.0, 0.8, 0.5, 0.6  # Precisions.
DENSITY, GATE_DENSITY, GATE_SCALE, CENTRE = (1.0, 2.0), (2.0, 2.0), 1.5, 0.6
STEP_DENSITY = 1.0, 30.0  # There is no step, so this must not matter.
FIRST_PRICE, SURE, N_DRAWS = 0.8, 1e8, 15_000


def partitions(n):
    return [(*p, k) for p in partitions(n - 1) for k in range(len(set(p)) + 1)] if n else [()]


def gamma_nodes(shape, n=40):
    nodes, weights = roots_genlaguerre(n, shape - 1)
    return nodes, weights / gamma(shape)


def chance_of(choices, prior):
    """Return the probability of a sequence of yes and no, whose chance is Beta."""
    return beta(prior[0] + sum(choices), prior[1] + len(choices) - sum(choices)) / beta(*prior)


@cache
def evidence(components):
    """Return p(y | components) times the expectations of 1, of [γ ≠ 0], and of λ."""
    noise, weights = gamma_nodes(NOISE[0])
    noise, result, members = (
        noise / NOISE[1],
        np.zeros(3),
        np.eye(max(components) + 1)[list(components)],
    )
    for shared, *own in product([0, 1], repeat=max(components) + 2):
        slopes = shared / SHARED + members * own @ members.T / DEVIATION
        values, vectors = np.linalg.eigh(
            1 / INTERCEPT + members @ members.T / LEVEL + np.outer(X, X) * slopes
        )
        density = stats.norm.pdf(Y @ vectors, 0, np.sqrt(values + 1 / noise[:, None])).prod(axis=1)
        mass = weights * density * chance_of([shared], DENSITY) * chance_of(own, DENSITY)
        result += mass.sum(), shared * mass.sum(), mass @ noise
    return result


@cache
def total_moments(sizes, n_components):
    """Return E[t^m / Π_c (t)_{n_c}] for each m, where t = κ Σ w."""
    (normal, a), (total, b) = roots_hermitenorm(20), gamma_nodes(n_components)
    t = np.outer(np.exp(LOG_EVENNESS[0] + LOG_EVENNESS[1] * normal), total)
    common = np.outer(a / a.sum(), b) / np.prod([poch(t, size) for size in sizes], axis=0)
    return np.array([(common * t**m).sum() for m in range(len(Y) + 1)])


def chance_of_components(components, clusters):
    """Return P(the partition into components | clusters) times the expectations of 1 and of G.

    Given w it is Π_c Π_g (κ w_g)_{n_cg} / (t)_{n_c}: a polynomial in the shares w / Σ w. Those
    are uniform, with E Π share^m = Π m! / (G)_{Σ m}.
    """
    cells, by_power = Counter(zip(components, clusters, strict=True)), np.ones(1)
    for component in set(components):
        roots = [-k for (g, _), n in cells.items() if g == component for k in range(n)]
        own = polynomial.polyfromroots(roots) * factorial(np.arange(len(roots) + 1))
        by_power = np.convolve(by_power, own)
    sizes, n_used = tuple(sorted(np.bincount(clusters))), len(set(components))
    counts = np.arange(n_used, 16)
    moments = np.array([total_moments(sizes, count) for count in counts])
    mass = moments / poch(counts[:, None], np.arange(len(Y) + 1)) @ by_power
    mass *= poch(counts - n_used + 1, n_used) * RATE ** (counts - 1) / factorial(counts - 1)
    mass *= np.exp(FIRST_PRICE * (counts == 1))
    return mass.sum(), mass @ counts


def together(labels):
    labels = np.asarray(labels)
    return labels[..., :, None] == labels[..., None, :]


def summaries(cases):
    """Average over (clusters, components, their prior mass, and that times their number)."""
    totals = Counter()
    for clusters, components, mass, by_count in cases:
        fit, shared, noise = evidence(components)
        totals.update(
            total=mass * fit,
            clusters=mass * fit * together(clusters),
            components=mass * fit * together(components),
            shared=mass * shared,
            noise=mass * noise,
            n_components=by_count * fit,
        )
    total = totals.pop("total")
    return {name: value / total for name, value in totals.items()}


@cache
def posterior_with_clusters():
    cases = []
    for clusters in partitions(len(Y)):
        members = [X[np.equal(clusters, c)] for c in set(clusters)]
        mass = np.prod([ALPHA * gamma(len(x)) * chance_of(x, PROFILE) for x in members])
        for components in partitions(len(Y)):
            cases.append(
                (clusters, components, *mass * np.array(chance_of_components(components, clusters)))
            )
    return summaries(cases)


def posterior_with_gates():
    """One cluster and two components. With a huge κ, the first one's share is uniform."""
    levels = (np.arange(80) + 0.5) / 80
    slab, odds = (
        GATE_SCALE * stats.t.ppf(levels, arrays.GATE_DEGREES),
        np.log(levels / (1 - levels)),
    )
    cases = []
    for used in product([0, 1], repeat=2):
        slope = np.subtract.outer(*(slab if is_used else np.zeros(1) for is_used in used))
        first = [expit(np.add.outer(slope * (x - CENTRE), odds)) for x in X]
        for components in product([0, 1], repeat=len(Y)):
            rows = (
                1 - p if component else p for p, component in zip(first, components, strict=True)
            )
            mass = reduce(np.multiply, rows).mean() * chance_of(used, GATE_DENSITY)
            cases.append(((0,) * len(Y), components, mass, 2 * mass))
    return summaries(cases)


def sample(has_gates, moves):
    n_profiles, rng = int(not has_gates), np.random.default_rng(0)
    slab = arrays.Slab(DENSITY, (SURE, SURE * SHARED), SURE)
    prior = arrays.LayeredPrior(
        concentration=(1.0, 1.0),
        fixed_concentration=ALPHA,
        noise=NOISE,
        cluster_noise_shape=0.0,
        min_variance=0.0,
        profile=ProfilePrior(
            np.arange(n_profiles + 1),
            np.zeros(n_profiles, bool),
            *(np.full(n_profiles, count) for count in PROFILE),
            mean_count=1.0,
            precision=(1.0, 1.0),
        ),
        regression=arrays.RegressionPrior(
            np.ones(2),
            INTERCEPT,
            level=(SURE, SURE / LEVEL),
            shared=slab,
            deviation=slab._replace(scale=(SURE, SURE * DEVIATION)),
            bend=slab,
        ),
        components=arrays.ComponentPrior(
            (1.0, 1.0),
            RATE,
            (9.0, 0.0) if has_gates else LOG_EVENNESS,
            np.array([GATE_DENSITY, STEP_DENSITY]),
            GATE_SCALE,
            FIRST_PRICE,
        ),
        curves=make_curves({}),
        features=make_features(np.array([False, has_gates]), np.array([1.0, CENTRE]), {}),
        is_scale_free=False,
        cuts=np.zeros(0),
        revision=3,
        **absent_parts(2),
    )
    layout = arrays.Layout(
        *np.array([[1], [1]]),
        np.zeros(1, bool),
        *np.array([[-1], [n_profiles - 1]]),
        np.zeros(2),
        0.0,
    )
    terms = Rows(
        np.arange(0, 11, 2, np.uint64), np.tile(np.uint16([0, 1]), 5), np.insert(X, range(5), 1.0)
    )
    data = Data(terms, terms, Y, Y, Y, Y)
    state = initial_state(rng, data, layout, prior, 2)
    design = make_design(data, layout, prior, np.arange(len(Y)))
    engine, records = Engine(rng, design, prior, state, np.zeros(1, bool)), []
    for draw in range(N_DRAWS):
        engine.run(12, moves, 12 * draw)
        clusters, components, _, effects, *_ = engine.state
        scalars = effects.shared[1] != 0, components.noise_precision[0], components.count[0]
        records.append((clusters.labels.copy(), components.labels.copy(), *scalars))
    clusters, components, shared, noise, n_components = map(np.array, zip(*records, strict=True))
    found = {"clusters": together(clusters), "components": together(components), "shared": shared}
    return {
        k: v.mean(axis=0)
        for k, v in (found | {"noise": noise, "n_components": n_components}).items()
    }


def check(found, expected):
    for name in ("clusters", "components", "shared"):
        np.testing.assert_allclose(found[name], expected[name], atol=0.02, err_msg=name)
    for name in ("noise", "n_components"):
        assert found[name] == pytest.approx(expected[name], rel=0.02), name


# The number of components mixes slowest. With these tries, its error is a quarter of the tolerance.
ALL = Moves().but(components__period=1, components__n_tries=8, turns__period=2)
SPLITS_AND_MERGES = ALL.but(
    clusters__period=1,
    clusters__move_rows=False,
    clusters__n_tries=32,
    components__redraw_shares=False,
    components__n_gated=0.0,
    selection__n_candidates=1.0,
    selection__n_kept=1.0,
)


@pytest.mark.parametrize(
    "moves",
    [ALL, pytest.param(SPLITS_AND_MERGES, marks=pytest.mark.slow)],
    ids=["all moves", "splits and merges"],
)
def test_clusters_and_components(moves):
    check(sample(False, moves), posterior_with_clusters())


def test_gates():
    check(sample(True, Moves().but(components__n_tries=0)), posterior_with_gates())
