"""With no information in the data, the posterior is the prior."""

import numpy as np
import pytest

from rpms_sklearn import RPMSRegressor, SSPRegressor
from rpms_sklearn._sampler.flat.moves import Moves


def chinese_restaurant(n_rows, alpha):
    probabilities = np.array([1.0])
    for row in range(n_rows):
        probabilities = np.convolve(probabilities, np.array([row, alpha]) / (row + alpha))
    return probabilities


@pytest.mark.parametrize(
    ("n_rows", "alpha", "moves"),
    [
        (30, 2.0, None),
        (30, 2.0, Moves(4, fresh_aux=True)),
        (30, 2.0, Moves(n_gather_scatter=60)),
        # Enough clusters that the rate of split-merge tries varies, and that slots run out.
        (50, 25.0, Moves(n_split_merge=256)),
        (120, 150.0, Moves(1)),
    ],
)
def test_cluster_count_follows_the_chinese_restaurant(n_rows, alpha, moves, monkeypatch):
    if moves:
        monkeypatch.setattr("rpms_sklearn._fitting.structures.choose_moves", lambda *_: moves)
    model = SSPRegressor.paper(
        concentration_prior=alpha, n_iter=6000, init_clusters=1, max_draws=1000, random_state=0
    )
    model.fit(np.zeros((n_rows, 1)), np.linspace(-1, 1, n_rows))
    counts = model.trace_["n_clusters"].ravel()
    found = np.bincount(counts, minlength=n_rows + 1) / len(counts)
    expected = chinese_restaurant(n_rows, alpha)
    np.testing.assert_allclose(found.cumsum(), expected.cumsum(), atol=0.025)
    assert (model.trace_["concentration"] == alpha).all()


def test_parameters_reach_the_sampler_in_their_stated_order():
    model = RPMSRegressor.paper(
        sparsity_prior=(2, 5),
        spike_weight_prior=(3, 1),
        slab_precision_prior=(6, 2),
        slab_mean=1.5,
        concentration_prior=(4, 8),
        noise_precision_prior=(7, 3),
        profile_prior=(2, 9),
        n_iter=5000,
        random_state=0,
    )
    model.fit([[0]], [2.0])  # One row tells nothing of α, and a zero covariate nothing of β.
    means = {name: trace.mean() for name, trace in model.trace_.items()}
    assert means["sparsity[x0]"] == pytest.approx(2 / 7, rel=0.03)
    assert means["slab_precision[x0]"] == pytest.approx(6 / 2, rel=0.03)
    assert means["concentration"] == pytest.approx(4 / 8, rel=0.03)
    assert means["noise_precision"] == pytest.approx((7 + 0.5) / (3 + 2), rel=0.03)
    coef = model.sample_coef([[0]], 20_000, random_state=0).ravel()
    assert np.mean(coef == 0) == pytest.approx(2 / 7 * 3 / 4, abs=0.04)
    assert coef[coef != 0].mean() == pytest.approx(1.5, abs=0.08)
    assert model.summarize_clusters().profiles[0, 0] == pytest.approx(2 / 12)


def test_concentration_keeps_its_prior_where_the_mixture_weight_matters():
    # With one row and a small rate, an error in ξ moves the mean by a tenth.
    model = SSPRegressor.paper(
        concentration_prior=(8, 0.2), n_iter=5000, max_draws=1000, random_state=0
    )
    assert model.fit([[0]], [1.0]).trace_["concentration"].mean() == pytest.approx(40, rel=0.02)
