"""All predictions read one distribution."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from ..helpers import ESTIMATORS, SHORT_CHAINS, STRUCTURES, binary_table, flat, mixed_table, quick

pytestmark = SHORT_CHAINS

RESPONSES = {
    "continuous": lambda y: y,
    "rounded": lambda y: np.round(y / 3),
    "zeros": lambda y: np.maximum(y - np.quantile(y, 0.4), 0),
    "ceiling": lambda y: np.minimum(np.round(y), 15),
    "binary": lambda y: (y > 3).astype(float),
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_methods_agree_with_samples(estimator, response, structure):
    X, y = mixed_table(120)
    y = RESPONSES[response](y)
    model, rows, n = quick(estimator, structure=structure).fit(X, y), X[:4], 200_000
    samples = model.sample_y(rows, n, random_state=0)

    mean, std = model.predict(rows, return_std=True)
    assert (np.abs(samples.mean(axis=1) - mean) < 5 * std / np.sqrt(n) + 1e-4).all()
    squares = (samples - mean[:, None]) ** 2
    assert (np.abs(squares.mean(axis=1) - std**2) < 5 * squares.std(axis=1) / n**0.5 + 1e-4).all()

    thresholds = np.r_[
        -np.inf, y.min() - 1, y.min(), y[:6], y[:6] + 0.01, y.max(), y.max() + 1, np.inf
    ]
    exceedance = model.predict_exceedance(rows, thresholds)
    np.testing.assert_allclose(
        exceedance, (samples[..., None] > thresholds).mean(axis=1), atol=0.005
    )

    levels = np.array([0.001, 0.05, 0.3, 0.5, 0.95])
    for row, quantiles in enumerate(model.predict_quantiles(rows, levels)):
        at_most = 1 - model.predict_exceedance(rows[row : row + 1], quantiles)[0]
        below = 1 - model.predict_exceedance(rows[row : row + 1], quantiles - 1e-9)[0]
        assert (below <= levels + 1e-7).all()
        assert (at_most >= levels - 1e-7).all()


def test_mean_with_ties_is_the_integral_of_the_exceedance():
    X, y = binary_table()
    model = quick().fit(X, np.clip(np.round(y), -1, 2))
    edges = np.linspace(-1, 2, 301)
    expected = -1 + model.predict_exceedance(X[:5], edges[:-1] + 0.005).sum(axis=1) * 0.01
    np.testing.assert_allclose(model.predict(X[:5]), expected, atol=5e-4)


def test_density_is_the_slope_of_the_exceedance(mixed_either):
    model, X, _ = mixed_either
    grid = np.linspace(-5, 25, 15_000)  # Fine, since the density jumps at the warp's knots.
    density = np.exp(model.predict_log_density(X.iloc[[1] * len(grid)], grid))
    above = model.predict_exceedance(X.iloc[[1]], grid[[0, 4000, -1]])[0]
    assert trapezoid(density, grid) == pytest.approx(above[0] - above[2], abs=1e-4)
    assert trapezoid(density[:4001], grid[:4001]) == pytest.approx(above[0] - above[1], abs=1e-4)


def test_density_of_a_tied_value_is_its_mass_over_its_width():
    X, y = binary_table()
    model = quick().fit(X, 2 * np.round(y))
    mass = -np.diff(model.predict_exceedance(X, [1.99, 2.0]))[:, 0]
    np.testing.assert_allclose(np.exp(model.predict_log_density(X, np.full(80, 2))), mass / 2, 1e-6)


def test_predictive_is_the_papers_formula():
    """Recompute it naively from the draws, with a gap in each column as format 1 treats it."""
    X, y = binary_table(40, 2)
    X[:, 1] = np.random.default_rng(0).normal(size=40)
    model = flat(profile_prior=(2, 3)).fit(X, y)
    problem, draws = model._fit.problem, model._fit.draws
    problem = replace(problem, encoder=replace(problem.encoder, revision=1))
    model._fit = replace(model._fit, problem=problem)
    prior, column = problem.prior.profile, problem.encoder.columns[1]
    shape, rate = prior.precision
    student = stats.t(2 * shape, scale=np.sqrt(rate / shape * (1 + 1 / prior.mean_count)))
    for x in [[1, 0.7], [np.nan, -0.2], [0, np.nan]]:
        statistics = model._predictive([x]).statistics
        z = 0.0 if np.isnan(x[1]) else (x[1] - column.centre) / column.scale
        floor = statistics.values[statistics.indices == 2].sum() - z * z
        terms = [1, X[:, 0].mean() if np.isnan(x[0]) else x[0], z]
        total = 0.0
        for start, stop in zip(draws.starts[:-1], draws.starts[1:], strict=True):
            natural, weight = draws.natural[:, start : stop - 1], draws.weight[start:stop].copy()
            if not np.isnan(x[0]):
                weight *= stats.bernoulli.pmf(x[0], np.r_[1 / (1 + np.exp(-natural[0])), 2 / 5])
            if not np.isnan(x[1]):
                precision = -2.0 * natural[2]
                density = stats.norm.pdf(z, natural[1] / precision, precision**-0.5)
                widened = np.sqrt(z * z + floor * (1 + 1 / prior.mean_count))
                weight *= np.r_[density * np.exp(-precision * floor / 2), student.pdf(widened)]
            mean, precision = terms @ draws.coef[:, start:stop], draws.precision[start:stop]
            tail = stats.norm.sf(problem.response.to_model(0.5), mean, precision**-0.5)
            total += weight @ tail / weight.sum()
        assert model.predict_proba([x], 0.5)[0, 1] == pytest.approx(total / draws.n_draws, rel=1e-5)


def test_a_row_does_not_depend_on_its_batch(mixed_either):
    model, X, y = mixed_either
    methods = [
        lambda rows: np.column_stack(model.predict(X[rows], return_std=True)),
        lambda rows: model.predict_proba(X[rows]),
        lambda rows: model.predict_quantiles(X[rows], [0.1, 0.9]),
        lambda rows: model.predict_inclusion(X[rows]),
        lambda rows: model.predict_log_density(X[rows], y[rows]),
    ]
    for method in methods:
        whole = method(slice(None))
        np.testing.assert_array_equal(method(slice(None, None, -1)), whole[::-1])
        for row in (0, 3, 199):
            np.testing.assert_array_equal(method(slice(row, row + 1))[0], whole[row])


def test_default_threshold():
    X, y = binary_table()
    model = quick().fit(X, y)
    np.testing.assert_array_equal(model.predict_proba(X), model.predict_proba(X, np.median(y)))
    expected = model.predict_exceedance(X, [0.0])[:, 0]
    probability = model.set_params(threshold=0.0).predict_proba(X)
    np.testing.assert_array_equal(probability, np.column_stack([1 - expected, expected]))


def test_effects_are_by_group_and_in_the_users_units(mixed_either):
    model, X, _ = mixed_either
    rows = X.iloc[[1, 1]].assign(age=[68, 38], fever=[1, 0])
    inclusion = dict(zip(X, model.predict_inclusion(rows).T, strict=True))
    assert inclusion["dose"][0] > 0.9 > 0.5 > inclusion["dose"][1]
    assert inclusion["cough"][1] > 0.9 > 0.5 > inclusion["cough"][0]
    samples = model.sample_coef(rows, 4000, random_state=0)
    coef = dict(zip(model.term_names_, np.median(samples, axis=2).T, strict=True))
    np.testing.assert_allclose([coef["dose"], coef["cough"]], [[1.5, 0], [0, -3]], atol=0.3)
    is_used = dict(zip(model.term_names_, (samples != 0).mean(axis=2).T, strict=True))
    if model.structure == "flat":
        np.testing.assert_allclose(is_used["cough"], inclusion["cough"], atol=0.03)
        np.testing.assert_allclose(is_used["dose"], inclusion["dose"], atol=0.03)
    else:  # What a product leaves counts if it is material. The noise is 1, and cough's SD a half.
        assert (inclusion["cough"] < is_used["cough"] + 0.03).all()
        is_material = abs(samples[:, list(model.term_names_).index("cough")]) > 0.2
        assert (inclusion["cough"] > is_material.mean(axis=1) - 0.03).all()
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert set(X.columns[np.argsort(model.feature_importances_)[-2:]]) == {"dose", "cough"}


def test_brier_posterior(mixed_either):
    model, X, y = mixed_either
    scores = model.brier_posterior(X, y, [2.0, 15.0])
    assert scores.shape == (200, 2)
    np.testing.assert_array_equal(model.brier_posterior(X, y, 2.0), scores[:, 0])
    pooled = ((model.predict_exceedance(X, [2.0, 15.0]) - (y[:, None] > [2, 15])) ** 2).mean(axis=0)
    assert (pooled < scores.mean(axis=0)).all()

    single = quick(max_draws=1).fit(X, y)
    expected = np.mean((single.predict_proba(X, 2.0)[:, 1] - (y > 2)) ** 2)
    np.testing.assert_allclose(single.brier_posterior(X, y, 2.0), [expected])


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_log_mean_is_exact_under_narrow_noise(structure):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 1))
    y = 100 * np.exp(0.02 * (X[:, 0] + rng.normal(size=300)))
    model, grid = (
        quick(link="log", structure=structure).fit(X, y),
        np.linspace(0, 2 * y.max(), 4001),
    )
    expected = trapezoid(model.predict_exceedance(X[:20], grid), grid)
    np.testing.assert_allclose(model.predict(X[:20]), expected, atol=1e-3 * y.std())
