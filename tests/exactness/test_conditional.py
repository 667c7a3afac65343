"""The summaries given a partition, against a sum over all inclusion patterns."""

import itertools

import numpy as np
from scipy import stats

from rpms_sklearn import RPMSRegressor


def test_conditional_inclusion_and_coefficients():
    X = np.array([[1, 0], [1, 0], [1, 1], [1, 1], [0, 1], [1, 1], [0, 1], [0, 0]], dtype=float)
    y = np.array([3.1, 2.6, 3.6, 3.4, -0.9, -2.4, -0.7, 0.2])
    noise, slab, mean, w, sparsity = 3.0, 0.4, 0.3, 0.75, stats.beta(2, 1.5)
    model = RPMSRegressor.paper(
        noise_precision_prior=(1e8, 1e8 / noise),  # So tight that these two are known.
        slab_precision_prior=(1e8, 1e8 / slab),
        slab_mean=mean,
        spike_weight_prior=(3, 1),
        sparsity_prior=sparsity.args,
        n_iter=6000,
        random_state=0,
    )
    summary = model.fit(X, y).summarize_clusters(max_clusters=2)
    assert summary.n_clusters == 2

    prior = [
        sparsity.expect(lambda p, n=n: (p * w) ** (2 - n) * (1 - p * w) ** n) for n in range(3)
    ]
    patterns = np.reshape(list(itertools.product([0, 1], repeat=4)), (-1, 2, 2))
    weights, coefs = [], []
    for pattern in patterns:
        weight, coef = np.prod([prior[n] for n in pattern.sum(axis=0)]), []
        for cluster, included in enumerate(pattern):
            design, response = X[summary.labels == cluster] * included, y[summary.labels == cluster]
            covariance = design @ design.T / slab + np.eye(len(design)) / noise
            error = response - design.sum(axis=1) * mean
            weight *= stats.multivariate_normal(cov=covariance).pdf(error)
            coef.append(included * mean + design.T @ np.linalg.solve(covariance, error) / slab)
        weights.append(weight)
        coefs.append(coef)
    inclusion = np.average(patterns, axis=0, weights=weights)
    assert ((inclusion > 0.2) & (inclusion < 0.8)).any()
    np.testing.assert_allclose(summary.inclusion, inclusion, atol=0.02)
    np.testing.assert_allclose(summary.coef, np.average(coefs, axis=0, weights=weights), atol=0.04)
    np.testing.assert_allclose(summary.noise_std, noise**-0.5, rtol=1e-3)
