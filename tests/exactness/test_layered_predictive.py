"""The layered predictive distribution, worked out again one draw at a time."""

from functools import cache
from unittest import mock

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, softmax

from rpms_sklearn._model import layered_priors
from rpms_sklearn._model.layered_arrays import MAX_SCORE, WIDE_RATIO
from rpms_sklearn._tables.columns import VARIANCE_FLOOR

from ..helpers import ESTIMATORS, SHORT_CHAINS, mixed_table, quick

pytestmark = [SHORT_CHAINS, pytest.mark.filterwarnings("ignore:y is never negative")]

N_DRAWS, N_NEW, REACH = 20, 21, 150.0  # The last is on the model's scale.
KINDS = "unwarped", "ties", "log", "counts", "zeros"
CASES = [(own, kind) for own in ESTIMATORS for kind in ("exact", "confounded")]
CASES += [(ESTIMATORS[0], kind) for kind in KINDS]


def log_x_in_new_cluster(profile, statistics):
    result, (shape, rate) = np.zeros(len(statistics)), profile.precision
    for column, own in enumerate(map(slice, profile.starts, profile.starts[1:])):
        values = statistics[:, own]
        if profile.continuous[column]:
            # The floor on x² multiplies the density by exp(-floor × precision / 2).
            floored = rate + VARIANCE_FLOOR / 2
            scale = np.sqrt(floored / shape * (1 + 1 / profile.mean_count))
            result += stats.t.logpdf(values[:, 0], 2 * shape, 0, scale)
            result += shape * np.log(rate / floored)
        else:
            counts = np.r_[profile.reference_counts[column], profile.level_counts[own]]
            result += np.log(np.c_[1 - values.sum(axis=1), values] @ counts / counts.sum())
    return result


def mixture_of(draw, prior, x, statistics):
    """Return each row's weight, mean and narrow standard deviation in each group."""
    features, curves = prior.features, prior.curves
    log_x = statistics @ draw.natural + draw.offset
    log_x[:, -1] = log_x_in_new_cluster(prior.profile, statistics)
    with np.errstate(divide="ignore"):
        in_cluster = softmax(log_x + np.log(draw.cluster_weight), axis=1)
    score = np.zeros((len(x), len(draw.sizes)))
    for feature, group in np.argwhere(draw.rule):
        option, value = draw.option[feature, group], x[:, features.term[feature]]
        value = value > features.cut[option] if np.isfinite(features.cut[option]) else value
        value = (value - features.centre[option]) * features.gain[feature]
        score[:, group] += draw.rule[feature, group] * value
    logs = draw.log_share[: log_x.shape[1]] + score.clip(-MAX_SCORE, MAX_SCORE)[:, None]
    weight = np.einsum("rc,rcg->rg", in_cluster, softmax(logs, axis=2))
    values = x[:, np.repeat(curves.term, np.diff(curves.starts))]
    bends = np.maximum(values - curves.knot, 0) - curves.level - curves.slope * values
    left, right = (factors_at(prior, chosen, x) for chosen in draw.product_factors)
    mean = x @ draw.coef + bends * curves.gain @ draw.bend
    mean += left * right @ draw.product_coef[:, None]
    left, right = (factors_at(prior, chosen, x) for chosen in prior.treatment.pairs)
    mean += (
        x @ prior.treatment.slopes.T + left * right @ prior.treatment.weights.T
    ) @ draw.unshrunk
    spread = np.exp(factors_at(prior, prior.shape.spread_terms, x) @ draw.spread)
    return weight, mean, spread * draw.precision**-0.5


def factors_at(prior, chosen, x):
    factors = prior.products.factors
    members = np.split(factors.members, factors.member_starts[1:-1])
    values = np.reshape([x[:, members[factor]].sum(axis=1) for factor in chosen], (-1, len(x))).T
    cut, *lines, reach = factors.pieces[chosen].T
    values = np.where(values <= cut, lines[0] + lines[1] * values, lines[2] + lines[3] * values)
    return values.clip(-reach, reach)


def warp_of(draw, knots, y):
    """Return h(y) and its slope."""
    if not len(knots):
        return y, np.ones_like(y)
    slopes = np.exp(np.r_[0.0, draw.turns[:, 0]].cumsum())
    slopes *= np.ptp(knots) / (slopes[1:-1] @ np.diff(knots))
    inner = np.interp(y, knots, np.r_[knots[0], slopes[1:-1] * np.diff(knots)].cumsum())
    outer = slopes[0] * np.minimum(y - knots[0], 0) + slopes[-1] * np.maximum(y - knots[-1], 0)
    return inner + outer, slopes[np.searchsorted(knots, y)]


class Naive:
    """The distribution of each row's y, on the model's scale and before ties are rounded."""

    def __init__(self, predictive):
        problem, self.knots = predictive.problem, predictive.problem.prior.shape.knots
        x = predictive.terms.dense(problem.encoder.n_terms)
        statistics = predictive.statistics.dense(problem.prior.profile.starts[-1])
        self.draws = [predictive.draws.take(np.array([s])) for s in range(N_DRAWS)]
        self.mixtures = [mixture_of(draw, problem.prior, x, statistics) for draw in self.draws]

    def tail_and_density(self, y):
        """Return both by row and value. y has one line for all rows, or one for each."""
        tail = density = 0.0
        for draw, mixture in zip(self.draws, self.mixtures, strict=True):
            weight, mean, spread = (part[:, None] for part in mixture)
            z, slope = warp_of(draw, self.knots, y)
            for share, own in (
                (1 - draw.wide_share, spread),
                (draw.wide_share, WIDE_RATIO * spread),
            ):
                u = (z[..., None] - mean) / own
                tail += share * np.vecdot(weight, ndtr(-u))
                density += share * np.vecdot(weight / own, np.exp(-u * u / 2)) * slope
        return tail / N_DRAWS, density / N_DRAWS / np.sqrt(2 * np.pi)

    def quantiles(self, levels):
        low, high = (np.full((N_NEW, len(levels)), end) for end in (-REACH, REACH))
        for _ in range(40):
            middle = (low + high) / 2
            is_low = self.tail_and_density(middle)[0] > 1 - levels
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return middle


def table(kind, n_rows, seed):
    """Return rows with a curve, a product, a spread that follows x, and a skewed y."""
    (X, y), rng = mixed_table(n_rows, seed), np.random.default_rng(seed)
    if kind == "confounded":  # So that the treatment has a propensity.
        X["cough"] = np.where(np.arange(n_rows) % 2, X.cough, X.fever)
    y = y + 2 * abs(X.dose - 5) + 1.5 * (X.dose - 5) * (X.site == "south")
    y = np.exp((y + np.exp((X.dose - 5) / 3) * rng.standard_t(4, n_rows)).to_numpy() / 12)
    rounded = {"ties": np.round(2 * y).clip(3, 16) / 2, "counts": np.floor(y / 1.5)}
    return X, (rounded | {"zeros": y * (y > 1.5)}).get(kind, y)


@cache
def fitted(estimator, kind):
    """Return a model, new rows and their y, and its naive predictive distribution there."""
    (X, y), (new, new_y) = table(kind, 200, 0), table(kind, N_NEW, 1)
    new.loc[0, ["age", "dose"]] = 110.0, 15.0  # Out where a new cluster counts and factors stop.
    options = {"link": "log" if kind in ("log", "counts", "zeros") else "identity"}
    options |= {"treatment": "cough", "rules": True, "warp": kind != "unwarped"}
    with mock.patch.multiple(layered_priors, _GATE_DENSITY=((2.0, 4.0),) * 3, _FIRST_PRICE=-40.0):
        model = quick(estimator, max_draws=N_DRAWS, **options).fit(X, y)
    return model, new, new_y, Naive(model._predictive(new))


@pytest.fixture(params=CASES, ids=lambda case: f"{case[0].__name__}-{case[1]}")
def case(request):
    return fitted(*request.param)


def test_the_draws_have_every_part():
    for estimator in ESTIMATORS:
        model, new, *_ = fitted(estimator, "confounded")
        predictive = model._predictive(new)
        draws, prior = predictive.draws, predictive.problem.prior
        is_step = np.isfinite(prior.features.cut[draws.option[draws.rule != 0]])
        assert 0 < is_step.mean() < 1, "Both kinds of rule are tried."
        assert len(draws.sizes) > N_DRAWS
        for part in ("bend", "product_coef", "turns", "spread", "wide_share", "unshrunk"):
            assert getattr(draws, part).any(), part


def interval_of(response, y):
    """Return the latent interval of each y, in the user's units."""
    half = 0.5 * getattr(response, "is_whole", False)
    bounds = np.array([y - half, y + half])
    for value, *own in zip(response.tied, response.lower, response.upper, strict=True):
        bounds[:, y == value] = np.array(own)[:, None]
    return bounds


def observed(response, y):
    """Return what is recorded of latent values in the user's units."""
    result = np.round(y) if getattr(response, "is_whole", False) else y.copy()
    for value, lower, upper in zip(response.tied, response.lower, response.upper, strict=True):
        result[(lower < y) & (y < upper)] = value
    return result


def to_model(response, y):
    with np.errstate(divide="ignore"):
        link = np.log(np.maximum(y + response.shift, 0.0)) if response.is_log else y
    return ((link - response.origin) / response.unit).clip(-1e6, 1e6)


def to_user(response, z):
    link = response.origin + response.unit * z
    return np.exp(link) - response.shift if response.is_log else link


def response_of(model, new):
    return model._predictive(new).problem.response


def test_exceedance(case):
    model, new, new_y, naive = case
    response = response_of(model, new)
    expected = naive.tail_and_density(to_model(response, interval_of(response, new_y)[1:]))[0]
    np.testing.assert_allclose(model.predict_exceedance(new, new_y), expected, 1e-5, 1e-7)


def test_density(case):
    model, new, new_y, naive = case
    response = response_of(model, new)
    lower, upper = bounds = interval_of(response, new_y)
    tail, density = naive.tail_and_density(to_model(response, bounds.T))
    stretch = response.unit * (new_y + response.shift if response.is_log else 1.0)
    width = np.append(response.width, 1.0)[response.find_tie(new_y)]
    mass = (tail[:, 0] - tail[:, 1]) / (1.0 if getattr(response, "is_whole", False) else width)
    expected = np.where(lower < upper, mass, density[:, 0] / stretch)
    np.testing.assert_allclose(np.exp(model.predict_log_density(new, new_y)), expected, 1e-5, 1e-12)


def test_quantiles(case):
    model, new, _, naive = case
    response, levels = response_of(model, new), np.array([0.02, 0.3, 0.5, 0.9])
    expected = observed(response, to_user(response, naive.quantiles(levels)))
    np.testing.assert_allclose(model.predict_quantiles(new, levels), expected, 1e-5, 1e-5)


def test_mean_and_standard_deviation(case):
    """Sum over thin slices of y, of which none straddles the end of a tied value's interval."""
    model, new, _, naive = case
    response = response_of(model, new)
    ends = np.r_[response.lower, response.upper, np.arange(0.5, 99) if response.is_log else []]
    edges = np.sinh(np.linspace(-1, 1, 15_000) * np.arcsinh(REACH))
    edges = np.unique(np.r_[edges, to_model(response, ends).clip(-REACH, REACH)])
    mass = -np.diff(naive.tail_and_density(edges[None])[0])
    np.testing.assert_allclose(mass.sum(axis=1), 1.0, 1e-9)
    middles = np.tile((edges[1:] + edges[:-1]) / 2, (N_NEW, 1))
    if response.is_log:  # y counts up to twice the largest, or ten times the row's median.
        own = naive.quantiles(np.array([0.5])) + np.log(10) / response.unit
        middles = np.minimum(middles, np.maximum(own, to_model(response, 2 * response.largest)))
    values = observed(response, to_user(response, middles))
    mean = np.vecdot(mass, values)
    std = np.sqrt(np.vecdot(mass, (values - mean[:, None]) ** 2))
    # The library takes exp as straight over short stretches, and ignores very fine rounding.
    tolerance = 3e-3 if response.is_log or len(response.tied) else 1e-4
    for found, expected in zip(model.predict(new, return_std=True), (mean, std), strict=True):
        np.testing.assert_array_less(abs(found - expected) / std, tolerance)
