"""The layered predictive distribution, worked out again one draw at a time."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from rpms_sklearn._model import layered_priors
from rpms_sklearn._model.layered_arrays import MAX_SCORE
from rpms_sklearn._tables.columns import VARIANCE_FLOOR

from ..helpers import ESTIMATORS, mixed_table, quick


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
    """Return the weight and the mean of each row in each group, and the groups' spreads."""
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
    bends = (
        np.maximum(values - curves.knot, 0) - curves.level - curves.slope * values
    ) * curves.gain
    return weight, x @ draw.coef + bends @ draw.bend, draw.precision**-0.5


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_predictions_follow_from_the_draws(estimator, monkeypatch):
    monkeypatch.setattr(layered_priors, "_RULE_DENSITY", ((2.0, 4.0), (2.0, 4.0)))
    (X, y), (new, new_y) = mixed_table(), mixed_table(21, seed=1)
    new.loc[0, ["age", "dose"]] = 110.0, 15.0  # Far enough out for a new cluster to count.
    model = quick(estimator, rules=True, max_draws=40).fit(X, y + 2 * abs(X.dose - 5))
    predictive = model._predictive(new)
    problem, draws = predictive.problem, predictive.draws
    prior, response = problem.prior, problem.response
    is_step = np.isfinite(prior.features.cut[draws.option[draws.rule != 0]])
    assert 0 < is_step.mean() < 1, "Both kinds of rule are tried."
    assert draws.bend.any()

    x = predictive.terms.dense(problem.encoder.n_terms)
    statistics = predictive.statistics.dense(prior.profile.starts[-1])
    parts = [mixture_of(draws.take(np.array([s])), prior, x, statistics) for s in range(40)]
    weight, mean, spread = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    weight, normals = weight / 40, stats.norm(response.from_model(mean), response.unit * spread)
    for found, values in (
        (model.predict(new), normals.mean()),
        (model.predict_exceedance(new, [9.0])[:, 0], normals.sf(9.0)),
        (np.exp(model.predict_log_density(new, new_y)), normals.pdf(new_y[:, None])),
    ):
        np.testing.assert_allclose(found, (weight * values).sum(axis=1), rtol=1e-5, atol=1e-12)
