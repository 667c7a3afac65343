"""A numeric y: its ties, the log link, and what the user is told about it."""

import pickle
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning

from rpms_sklearn import SSPRegressor, datasets
from rpms_sklearn._model.outcomes import LogResponse, Response, advice
from rpms_sklearn._posterior.predictive.mixture import RowMixtures, Warps
from rpms_sklearn._posterior.predictive.observed import Observed
from rpms_sklearn._posterior.predictive.segments import (
    Breaks,
    break_moments,
    log_grid,
    make_segments,
)

from ..helpers import SHORT_CHAINS, quick

pytestmark = SHORT_CHAINS

rng = np.random.default_rng(0)
X = np.column_stack([rng.random(400) < 0.5, rng.normal(size=400)])
NORMAL = rng.normal(5, 1, 400)
AMOUNTS = np.exp(3 + np.log(2) * X[:, 0] + 0.5 * rng.normal(size=400))
COUNTS = rng.poisson(3 * 2 ** X[:, 0]).astype(float)
COSTS = np.where(rng.random(400) < 0.25, 0.0, np.exp(5 + X[:, 0] + 1.2 * rng.normal(size=400)))


def learn(y, kind=Response, revision=2):
    return kind.learn(y, standardize=True, centre=True, ties=True, revision=revision)


@st.composite
def written_values(draw):
    """Values of a few digits, of very different sizes, with repeats."""
    value = st.builds("{}e{}".format, st.integers(0, 300), st.sampled_from([-6, -1, 0, 0, 4, 9]))
    pool = draw(st.lists(value.map(float), min_size=2, max_size=12, unique=True))
    counts = draw(st.lists(st.integers(1, 25), min_size=len(pool), max_size=len(pool)))
    return np.repeat(pool, counts)


@given(written_values(), st.sampled_from([Response, LogResponse]))
def test_distinct_values_get_separate_intervals_and_come_back(y, kind):
    response = replace(learn(y, kind), origin=0.0, unit=1.0)  # Centring would cost digits.
    values = np.unique(response.draw_in(y))
    lower, upper = response.intervals(values)
    assert (lower <= upper).all()
    assert (upper[:-1] <= lower[1:]).all()
    np.testing.assert_array_equal(response.cut(values), upper)
    inside = np.clip(response.to_model(np.maximum(values, 1e-100)), lower, upper)
    shift = response.shift if kind is LogResponse else 0.0  # The digits are those of y + shift.
    found = response.observe(inside)
    np.testing.assert_allclose(found + shift, values + shift, rtol=1e-12, atol=1e-99)


@given(written_values())
def test_exactly_the_repeated_values_are_ties(y):
    response = learn(y)
    values, counts = np.unique(response.draw_in(y), return_counts=True)
    np.testing.assert_array_equal(response.tied, values[counts > 1])
    np.testing.assert_array_equal(response.find_tie(values) >= 0, counts > 1)


@given(st.integers(0, 2**32), st.sampled_from([np.float32, np.float64]), st.integers(0, 2))
def test_blurred_differences_are_one_value(seed, dtype, decimals):
    steps = np.random.default_rng(seed).integers(50, 70, (2, 300))
    before, after = (steps / 10**decimals).astype(dtype)
    values, counts = np.unique(steps[1] - steps[0], return_counts=True)
    found = learn((after - before).astype(float)).tied
    np.testing.assert_allclose(found, values[counts > 1] / 10**decimals, atol=1e-4)


def test_a_wide_range_merges_values_only_for_stored_models():
    y = np.r_[np.arange(100) % 4, np.linspace(1e5, 5e6, 100)]
    assert learn(y).tied.tolist() == [0, 1, 2, 3]
    assert learn(y, revision=1).tied.tolist() == [0]


def messages(y, kind=Response):
    return " ".join(advice.about_response(y, learn(y, kind), has_intercept=True))


@pytest.mark.parametrize("code", [999, -99])
@pytest.mark.parametrize("count", [2, 4, 40, 250])
def test_codes_are_named_at_any_share(code, count):
    text = messages(np.r_[[code] * count, NORMAL[count:]])
    assert f"{code} in {count} rows" in text
    assert "link=" not in text


@pytest.mark.parametrize(
    "y",
    [
        np.where(X[:, 0], 0.0, NORMAL + 100),
        np.minimum(NORMAL, 5.5),
        COSTS.clip(max=2000),
        COUNTS,
        (NORMAL > 7) * 1.0,
        load_diabetes().target,
        datasets.load_nhanes(return_X_y=True)[1],
    ],
)
def test_ordinary_responses_draw_no_warning(y):
    assert not messages(y)


def test_a_skewed_positive_response_gets_advice():
    y = np.exp(NORMAL)
    with pytest.warns(UserWarning, match='link="log".*logarithm') as caught:
        quick(SSPRegressor, n_iter=4).fit(X, y)
    assert caught[0].filename == __file__
    assert not messages(y, LogResponse)


@pytest.mark.parametrize("top", [1.0, 5.0])
def test_the_default_threshold_lies_below_a_ceiling(top):
    y = np.where(X[:, 1] > -0.5, top, np.arange(400) % top)
    model = quick(SSPRegressor, n_iter=20).fit(X, y)
    np.testing.assert_array_equal(model.predict_proba(X[:5]), model.predict_proba(X[:5], top - 1))


@pytest.mark.parametrize("y", [AMOUNTS, COUNTS, COSTS, COUNTS.clip(1, 6)])
@pytest.mark.parametrize(("mean", "spread"), [(0.0, 1.0), (-2.0, 0.3), (1.0, 0.05), (0.5, 30.0)])
def test_log_moments_match_a_direct_sum(y, mean, spread):
    response, root = learn(y, LogResponse), np.full((1, 8), 1 / spread)
    warps = Warps.of(np.zeros(0), np.zeros((0, 8)))
    batch = RowMixtures(
        np.arange(1), np.full((1, 8), 1 / 8), np.full((1, 8), mean), root, warps, 1, 1
    )
    cap = response.to_model(np.array([2.0 * y.max()]))
    grid = log_grid(response.unit, spread, response.encode(y)[0].min(), cap[0], is_fine=True)
    segments = make_segments(response, warps, spread, grid)
    first, second = np.array(break_moments(batch, Breaks.of(segments, warps), True, cap))[:, 0, 0]
    observed = Observed(SimpleNamespace(response=response), None)
    scores = np.linspace(-8, 8, 200_000)
    seen = np.minimum(response.observe(mean + spread * scores), 2 * y.max())
    mass = stats.norm.pdf(scores) * (scores[1] - scores[0])
    expected = mass @ seen, np.sqrt(mass @ (seen - mass @ seen) ** 2)
    found = observed.in_user_units(first, np.sqrt(second))
    np.testing.assert_allclose(found, expected, rtol=3e-3, atol=3e-3)


@pytest.mark.parametrize("structure", ["flat", "layered"])
@pytest.mark.parametrize("y", [AMOUNTS, COUNTS, COSTS], ids=["amounts", "counts", "costs"])
def test_log_link_answers_in_the_units_of_y(y, structure):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "y ")
        model = quick(link="log", structure=structure, n_iter=200).fit(X, y)
    new = np.array([[0.0, 0.0], [1.0, 0.0]])
    for mean, arm in zip(model.predict(new), (y[X[:, 0] == 0], y[X[:, 0] == 1]), strict=True):
        assert mean == pytest.approx(arm.mean(), abs=3 * stats.sem(arm))
    draws, quantiles = model.sample_y(new, 20_000, 0), model.predict_quantiles(new, [0, 0.1, 0.9])
    assert min(draws.min(), quantiles.min()) >= 0
    assert (y is COUNTS) == (not (draws % 1).any() and not (quantiles % 1).any())
    cuts = np.array([-1, 0, 0.5, np.median(y), np.quantile(y, 0.9)])
    shares = (draws[:, :, None] > cuts).mean(axis=1)
    np.testing.assert_allclose(model.predict_exceedance(new, cuts), shares, atol=0.012)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    ((_, by_draw),) = model._predictive(new).mean_by_draw()
    np.testing.assert_allclose(by_draw.mean(axis=1), model.predict(new))


def test_log_densities_are_normalised():
    counts = quick(SSPRegressor, link="log").fit(X, COUNTS)
    mass = np.exp(counts.predict_log_density(X[[0] * 40], np.arange(40)))
    np.testing.assert_allclose(
        1 - mass.cumsum(), counts.predict_exceedance(X[:1], range(40))[0], atol=1e-6
    )
    amounts, grid = quick(SSPRegressor, link="log").fit(X, AMOUNTS), np.linspace(10, 60, 200)
    density = np.exp(amounts.predict_log_density(X[[0] * 200], grid))
    expected = -np.diff(amounts.predict_exceedance(X[:1], [10, 60])).item()
    assert integrate.simpson(density, x=grid) == pytest.approx(expected, abs=1e-4)


def test_effects_are_ratios():
    model = quick(SSPRegressor, link="log", n_iter=300, interactions=False).fit(X, AMOUNTS)
    ratios = model.sample_coef(X[:1], 500, 0)[0]
    assert np.median(ratios[0]) == pytest.approx(2, rel=0.15)
    inclusion = model.predict_inclusion(X[:1])[0]
    assert inclusion[1] < 0.9 < inclusion[0]
    curves = model._fit.draws.bend.any(axis=0).mean()  # A column also counts by its curve.
    excess = inclusion - (ratios != 1).mean(axis=1)
    assert ((excess > -0.07) & (excess < np.array([0, curves]) + 0.07)).all()
    summary = model.summarize_clusters()
    assert summary.coef[0] == pytest.approx([2, 1], rel=0.15)
    assert summary.term_inclusion[0, 1] < 0.9 < summary.term_inclusion[0, 0]
    assert "ratios" in repr(summary)


@pytest.mark.parametrize("rate", [0.3, 3.0, 300.0])
def test_the_ratio_for_counts_is_that_of_their_means(rate):
    treated = np.arange(3000)[:, None] % 2
    y = np.random.default_rng(1).poisson(rate * 1.5 ** treated[:, 0])
    model = quick(SSPRegressor, link="log", n_chains=1, n_iter=400, max_draws=200).fit(treated, y)
    found = np.log(model.sample_coef(treated[:1], 500, 0)).mean()
    assert found == pytest.approx(np.log(y[1::2].mean() / y[::2].mean()), rel=0.15)


def test_means_are_sensible_when_most_costs_are_zero():
    y = np.where(np.arange(400) % 5, 0.0, 1000 * np.exp(NORMAL - 5))
    model = quick(SSPRegressor, link="log").fit(X, y)
    assert model.predict(X).mean() == pytest.approx(y.mean(), abs=2 * stats.sem(y))
    grid = np.linspace(500, 1500, 4001)  # Fine, since the density jumps at the warp's knots.
    density = np.exp(model.predict_log_density(X[[0] * len(grid)], grid))
    expected = -np.diff(model.predict_exceedance(X[:1], [500, 1500])).item()
    assert integrate.simpson(density, x=grid) == pytest.approx(expected, abs=1e-4)


def test_means_follow_a_trend_past_the_training_range():
    y = np.exp(X[:, 1] + 0.1 * (NORMAL - 5))
    model = quick(SSPRegressor, link="log", structure="flat").fit(X, y)
    assert model.predict([[0, 6.0]])[0] == pytest.approx(np.exp(6), rel=0.15)


@pytest.mark.parametrize(
    ("y", "message"), [(COUNTS - 1, "must not be negative"), (0 * COUNTS, "zero in every row")]
)
def test_the_log_link_refuses(y, message):
    with pytest.raises(ValueError, match=message):
        SSPRegressor(link="log").fit(X, y)


@pytest.mark.parametrize(
    "settings",
    [{}, {"standardize": True}, {"link": "log"}, {"link": "log", "standardize": True}],
)
@pytest.mark.parametrize("spread", [5, 15])
def test_a_raw_outcome_is_told_the_remedy_that_works(settings, spread):
    items, y = X > 0, 50 + spread * np.random.default_rng(1).uniform(-1.7, 1.7, len(X))
    short = {"n_iter": 100, "random_state": 0}
    with pytest.warns(UserWarning, match=r"no intercept.*fit_intercept=True, standardize=True"):
        SSPRegressor.paper(**short, **settings).fit(items, y)
    remedy = settings | {"fit_intercept": True, "standardize": True}
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = SSPRegressor.paper(**short, **remedy).fit(items, y)
    assert model.predict([[False, False]])[0] == pytest.approx(50, abs=3)


def test_an_intercept_alone_does_not_mend_the_scale():
    with pytest.warns(UserWarning, match=r"priors are for a standardised y.*standardize=True"):
        SSPRegressor.paper(fit_intercept=True, n_iter=20).fit(X, 1000 * NORMAL)
