"""Five rows and one component, with a treatment, a bend, products, a warp, a spread and tails.

The posterior is a sum over which coefficients are in use and which rows are wide, and quadratures
over the noise, the spread and the warp. The slabs' precisions are held fixed by their priors.
"""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import factorial, poch, roots_hermitenorm

from rpms_sklearn._model import layered_arrays as arrays
from rpms_sklearn._model.arrays import Data, ProfilePrior
from rpms_sklearn._model.bases import make_curves, make_features
from rpms_sklearn._model.factors import single_factors, with_bends, with_wholes
from rpms_sklearn._model.gaps import no_gap_prior
from rpms_sklearn._model.layered_priors import absent_parts
from rpms_sklearn._sampler.layered.design import make_design
from rpms_sklearn._sampler.layered.engine import Engine
from rpms_sklearn._sampler.layered.moves import Moves
from rpms_sklearn._sampler.layered.start import initial_state

from .generative import to_rows
from .test_joint_distribution import Z_LIMIT
from .test_layered_exact_posterior import SURE, chance_of, gamma_nodes

# The terms are the intercept, the treatment, a binary column and a number.
X = np.array([[1, 0, 0, -1.1], [1, 1, 0, 0.9], [1, 0, 1, 1.4], [1, 1, 1, -0.6], [1, 1, 1, 0.2]])
Y = np.array([-1.1, 0.2, -0.6, 3.6, 0.9])
CENTRES, GAINS = np.array([0.0, 0.6, 0.5, 0.1]), np.array([1.0, 2.0, 1.8, 1.1])  # Of the lines.
PROPENSITY, BEND_SHAPE = np.array([-0.2, 0.0, 0.5, -0.3]), (0.3, 0.25, 0.4, 2.0)
# Precisions.
INTERCEPT, LEVEL, ARM, SHARED, BEND, PRODUCT, TURN, SPREAD = 2.0, 3.0, 1.5, 1.2, 1.7, 2.5, 6.0, 9.0
DENSITY, BEND_DENSITY, SPREAD_DENSITY, WIDE_SHARE = (1.0, 1.5), (1.0, 2.0), (2.0, 1.5), (1.2, 2.5)
NOISE, KNOTS = (8.0, 3.0), np.array([-0.8, 0.6])
LEFT, RIGHT, IDLE, RATE = (1, 2), (2, 3), 0.2, (6.0, 8.0)
PAIRS = [(a, b) for a in LEFT for b in RIGHT if a != b]
MOST_PRODUCTS = 5  # The prior gives more than this a chance of under 0.0005.
N_DRAWS, N_BATCHES = 30_000, 50


def normal_nodes(precision, n):
    nodes, weights = roots_hermitenorm(n)
    return nodes / precision**0.5, weights / weights.sum()


def regressions():
    """Yield each choice of coefficients, with its prior mass and the covariance of its mean."""
    lines, (knot, level, slope, gain) = (X - CENTRES) * GAINS, BEND_SHAPE
    bend = (np.maximum(X[:, 3] - knot, 0) - level - slope * X[:, 3]) * gain
    columns = [X[:, 0], X[:, 1], X @ PROPENSITY, X[:, 2], X[:, 3], bend]
    columns = np.array(columns + [lines[:, a] * lines[:, b] for a, b in PAIRS])
    for *used, is_bent in product([0, 1], repeat=3):
        weight = np.where([1, 1, *used], 1.0, IDLE)
        total = weight[list(LEFT)].sum() * weight[list(RIGHT)].sum()
        chances = np.array([weight[a] * weight[b] / total for a, b in PAIRS])
        for counts in map(np.array, product(range(MOST_PRODUCTS + 1), repeat=len(PAIRS))):
            if (n := counts.sum()) > MOST_PRODUCTS:
                continue
            # The pairs' counts are Poisson, with a common Gamma rate that is integrated out.
            mass = poch(RATE[0], n) / (RATE[1] + chances.sum()) ** (RATE[0] + n)
            mass *= np.prod(chances**counts / factorial(counts))
            mass *= chance_of(used, DENSITY) * chance_of([is_bent], BEND_DENSITY)
            variances = [1 / INTERCEPT + 1 / LEVEL, 1 / ARM, 1 / ARM, *np.divide(used, SHARED)]
            variances += [is_bent / BEND, *counts / PRODUCT]
            yield [*used, is_bent, *counts], mass, columns.T * variances @ columns


def posterior():
    """Return the means of what ``sample`` records."""
    choices, mass, covariance = map(np.array, zip(*regressions(), strict=True))
    noise, noise_mass = gamma_nodes(NOISE[0], 10)
    noise = noise / NOISE[1]

    # With two knots, the middle piece is the identity.
    nodes, weights = normal_nodes(TURN, 7)
    turns = np.array(list(product(nodes, repeat=2)))
    piece = np.searchsorted(KNOTS, Y)
    slopes = np.exp(np.outer(-turns[:, 0], piece == 0) + np.outer(turns[:, 1], piece == 2))
    z = Y.clip(*KNOTS) + slopes * (Y - Y.clip(*KNOTS))
    warp_mass = np.outer(weights, weights).ravel() * slopes.prod(axis=1)

    nodes, weights = normal_nodes(SPREAD, 6)
    spreads = np.append(0.0, nodes)
    spread_mass = np.append(SPREAD_DENSITY[1], SPREAD_DENSITY[0] * weights)
    total, sums = 0.0, 0.0
    for (spread, own_mass), is_wide in product(
        zip(spreads, spread_mass, strict=True), product([0, 1], repeat=len(Y))
    ):
        width = np.exp(spread * (X[:, 3] - CENTRES[3]) * GAINS[3]) * np.power(
            arrays.WIDE_RATIO, is_wide
        )
        values, vectors = np.linalg.eigh(covariance / np.outer(width, width))
        inverse = 1 / (values[..., None] + 1 / noise)
        # By regression, warp and noise.
        joint = np.exp(-0.5 * (z / width @ vectors) ** 2 @ inverse)
        joint *= (inverse.prod(axis=1) ** 0.5 * noise_mass * mass[:, None])[:, None]
        joint *= warp_mass[:, None] * own_mass * chance_of(is_wide, WIDE_SHARE) / width.prod()
        share = (WIDE_SHARE[0] + sum(is_wide)) / (sum(WIDE_SHARE) + len(Y))
        total += joint.sum()
        sums += np.r_[
            joint.sum(axis=(1, 2)) @ choices,
            joint.sum(axis=(0, 2)) @ turns,
            joint.sum(axis=(0, 1)) @ noise,
            joint.sum() * np.array([spread != 0, spread, share]),
        ]
    return sums / total


def make_prior():
    def slab(density, precision):
        return arrays.Slab(density, (SURE, SURE * precision), SURE)

    pieces = np.c_[np.full(4, np.inf), -CENTRES * GAINS, GAINS, np.zeros((4, 2))]
    pieces[0, 1:3] = 1.0, 0.0
    starts = np.array([range(5), [4] * 5, [4] * 5])
    curves = arrays.Curves(np.array([3]), np.arange(2), *np.array(BEND_SHAPE)[:, None])
    pairs, offsets = np.zeros((2, 0), int), np.zeros((1, 0, 1))
    return arrays.LayeredPrior(
        concentration=(1.0, 1.0),
        fixed_concentration=1.0,
        noise=NOISE,
        cluster_noise_shape=0.0,
        min_variance=0.0,
        profile=ProfilePrior(np.arange(1), np.zeros(0, bool), *np.zeros((2, 0)), 1.0, (1.0, 1.0)),
        regression=arrays.RegressionPrior(
            np.ones(4),
            INTERCEPT,
            level=(SURE, SURE / LEVEL),
            shared=slab(DENSITY, SHARED),
            deviation=slab((1.0, SURE), 1.0),
            bend=slab(BEND_DENSITY, BEND),
        ),
        components=arrays.ComponentPrior((1.0, 1.0), 1.0, (9.0, 0.0), np.ones((2, 2)), 1.0, 0.0),
        curves=curves,
        features=make_features(np.zeros(4, bool), CENTRES, {}),
        is_scale_free=False,
        cuts=np.zeros(0),
        products=arrays.ProductPrior(
            factors=with_bends(single_factors(np.arange(4), starts, pieces, GAINS), curves),
            stop=np.arange(4),
            column=np.arange(-1, 3),
            shapes=np.array([[arrays.LINE, arrays.LINE]]),
            partners=np.array(LEFT + RIGHT),
            partner_starts=np.array([0, 2, 4]),
            idle_weight=np.array([IDLE]),
            rate=np.array([RATE]),
            scale=np.array([[SURE, SURE * PRODUCT]]),
            shape=SURE,
        ),
        treatment=arrays.Treatment(1, 2, ARM, PROPENSITY[None], pairs, np.zeros((1, 0)), offsets),
        shape=arrays.ShapePrior(
            KNOTS,
            (SURE, SURE / TURN),
            np.array([3]),
            SPREAD_DENSITY,
            SPREAD,
            pairs[0],
            np.array(WIDE_SHARE),
        ),
        gaps=no_gap_prior(),
        units=absent_parts(4)["units"],
        revision=4,
    )


def start(prior, unit=None, x=X):
    rng, none = np.random.default_rng(0), np.full(3, -1)
    layout = arrays.Layout(
        np.arange(1, 4), np.ones(3, int), np.arange(3) == 2, none, none, CENTRES, 0.0
    )
    data = Data(to_rows(x), to_rows(X[:, :0]), Y, Y, Y, Y)
    design = make_design(data, layout, prior, np.arange(len(Y)), unit)
    return Engine(rng, design, prior, initial_state(rng, data, layout, prior, 1), np.zeros(1, bool))


def sample(moves):
    engine = start(make_prior())
    engine.run(120, moves)
    for draw in range(N_DRAWS):
        engine.run(6, moves, 6 * draw)
        _, components, _, effects, _, products, shape, _ = engine.state
        pairs = list(map(tuple, products.factors[: products.count[0]].tolist()))
        yield (
            *(effects.shared[2:] != 0),
            effects.bend[0] != 0,
            *map(pairs.count, PAIRS),
            *shape.turns,
            components.noise_precision[0],
            shape.spread[3] != 0,
            shape.spread[3],
            shape.wide_share[0],
        )


def check(records, expected):
    batches = np.reshape(list(records), (N_BATCHES, N_DRAWS // N_BATCHES, -1)).mean(axis=1)
    error = batches.std(axis=0, ddof=1) / N_BATCHES**0.5
    assert error.max() < 0.01, "The run is long enough to tell."
    np.testing.assert_array_less(abs(batches.mean(axis=0) - expected), Z_LIMIT * error)


ONE_COMPONENT = Moves().but(components__n_tries=0, turns__period=1, shape__period=1)


def test_regression_with_every_part():
    check(sample(ONE_COMPONENT), posterior())


def test_swaps_move_one_bend_among_like_ones():
    """Nothing is born and nothing dies, so a knot's posterior is its share of the evidence."""
    knots, gains = np.array([-0.8, -0.3, 0.4, 1.0]), np.array([1.0, 3.0, 2.0, 6.0])
    bends = (np.maximum(X[:, [3]] - knots, 0) - 0.5 - 0.5 * X[:, [3]]) * gains
    noise, weights = gamma_nodes(NOISE[0])
    evidence = []
    for bend in bends.T:
        values, vectors = np.linalg.eigh(1 / INTERCEPT + 1 / LEVEL + np.outer(bend, bend) / BEND)
        spread = np.sqrt(values + NOISE[1] / noise[:, None])
        evidence.append(weights @ stats.norm.pdf(Y @ vectors, 0, spread).prod(axis=1))

    curves = arrays.Curves(np.array([3]), np.array([0, 4]), knots, *np.full((2, 4), 0.5), gains)
    parts = absent_parts(4)
    factors = with_bends(parts["products"].factors, curves)
    parts["products"] = parts["products"]._replace(factors=factors)
    engine = start(make_prior()._replace(curves=curves, **parts))
    engine.state.effects.bend[0] = 1.0
    moves = ONE_COMPONENT.but(
        selection__n_candidates=0.0, selection__n_bends=0.0, selection__swap_share=1.0
    )

    def record(draw):
        engine.run(6, moves, 6 * draw)
        return engine.state.effects.bend != 0

    check(map(record, range(N_DRAWS)), np.divide(evidence, sum(evidence)))


def test_units_with_a_random_slope():
    """Σ is integrated by quadrature, over two half-Normal deviations and a uniform correlation."""
    unit, scale, z = np.array([0, 0, 1, 1, 1]), np.array([0.8, 0.5]), X[:, [0, 3]]
    nodes, weights = np.polynomial.legendre.leggauss(14)
    first, second, correlation = np.reshape(np.meshgrid(nodes, nodes, nodes), (3, -1))
    mass = np.einsum("a,b,c", weights, weights, weights).ravel()
    spreads = 2.5 * (np.column_stack([first, second]) + 1)
    mass, spreads = mass * stats.norm.pdf(spreads).prod(axis=1), spreads * scale
    sigma = spreads[..., None] * spreads[:, None]
    sigma[:, [0, 1], [1, 0]] *= correlation[:, None]
    (noise, noise_mass), total, sums = gamma_nodes(NOISE[0], 10), 0.0, 0.0
    for used, node in product(product([0, 1], repeat=3), range(len(noise))):
        covariance = X * np.r_[1 / INTERCEPT + 1 / LEVEL, np.divide(used, SHARED)] @ X.T
        covariance = (
            covariance
            + z @ sigma @ z.T * (unit[:, None] == unit)
            + np.eye(5) * NOISE[1] / noise[node]
        )
        solved = np.linalg.inv(covariance) @ Y
        joint = np.exp(-0.5 * solved @ Y) / np.linalg.det(covariance) ** 0.5
        joint *= mass * noise_mass[node] * chance_of(used, DENSITY)
        own = np.vecdot(sigma, (solved * (unit == 1) @ z)[:, None])
        total += joint.sum()
        sums += joint @ np.c_[np.tile(used, (len(joint), 1)), spreads, correlation, own]

    parts = absent_parts(4, 2) | {"units": arrays.UnitPrior(np.array([0, 3]), scale, 2)}
    engine = start(make_prior()._replace(curves=make_curves({}), **parts), unit)

    def record(draw):
        engine.run(6, ONE_COMPONENT, 6 * draw)
        effects, units = engine.state.effects, engine.state.units
        correlation = units.triangle[1, 0] / np.hypot(*units.triangle[1])
        return *(effects.shared[1:] != 0), *units.deviation, correlation, *units.effect[1]

    check(map(record, range(N_DRAWS)), sums / total)


def test_subsets_treat_the_categories_alike():
    """One product of a number with a subset of three categories, whose posterior is a sum."""
    x, stop = np.c_[np.ones(5), [0, 1, 0, 0, 1], [0, 0, 1, 0, 0], X[:, 3]], np.array([0, 3, 2, 4])
    parts, (noise, weights), evidence = absent_parts(4), gamma_nodes(NOISE[0]), []
    factors = with_wholes(parts["products"].factors, x.mean(axis=0), stop)
    for is_in in (x[:, 1] + x[:, 2], x[:, 1], x[:, 2]):  # The first is the reference's complement.
        line = (is_in - is_in.mean()) / is_in.std() * x[:, 3] / 0.35
        values, vectors = np.linalg.eigh(1 / INTERCEPT + 1 / LEVEL + np.outer(line, line) / PRODUCT)
        spread = np.sqrt(values + NOISE[1] / noise[:, None])
        evidence.append(weights @ stats.norm.pdf(Y @ vectors, 0, spread).prod(axis=1))
    parts["products"] = make_prior().products._replace(
        factors=factors,
        column=np.array([-1, 0, 0, 1]),
        stop=stop,
        shapes=np.array([[arrays.WHOLE, arrays.LINE]]),
        partners=np.array([1, 3]),
        partner_starts=np.arange(3),
    )
    engine = start(make_prior()._replace(curves=make_curves({}), **parts), x=x)
    products, first = engine.state.products, factors.starts[arrays.WHOLE, 1]
    products.count[0], products.factors[0], products.precision[0] = 1, (first, 3), PRODUCT
    moves = ONE_COMPONENT.but(
        selection__n_candidates=0.0, selection__n_products=0.0, selection__swap_share=1.0
    )

    def record(draw):
        engine.run(6, moves, 6 * draw)
        return products.factors[0, 0] == first + np.arange(3)

    check(map(record, range(N_DRAWS)), np.divide(evidence, sum(evidence)))
