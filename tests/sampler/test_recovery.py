"""The datasets, and finding what was planted in the synthetic one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from rpms_sklearn import RPMSRegressor, SSPRegressor, datasets

from ..helpers import SHORT_CHAINS, STRUCTURES, quick

WORKLOAD = Path(__file__).parents[2] / "benchmarks" / "data"


def read(suffix):
    return pd.read_csv(WORKLOAD / f"luts_like{suffix}.csv").to_numpy()


def quartile_scores(model, X, y, training_y):
    thresholds = np.quantile(training_y, [0.25, 0.5, 0.75])
    return ((model.predict_exceedance(X, thresholds) - (y[:, None] > thresholds)) ** 2).mean(axis=0)


def test_make_luts():
    X, y, truth = datasets.make_luts(50_000, return_truth=True, as_frame=True, random_state=0)
    frequencies = X.mean()[["Urgency incontinence", "Hesitancy", "Urethral pain"]]
    np.testing.assert_allclose(frequencies, [0.4146, 0.1797, 0.0507], atol=0.006)
    assert (truth.coef != 0).sum(axis=1).tolist() == [3] * 14
    errors = y - truth.intercept[truth.labels] - (X * truth.coef[truth.labels]).sum(axis=1)
    assert errors.std() == pytest.approx(0.8, rel=0.02)
    assert datasets.make_luts(1)[0].shape == (1, 34)


def test_load_nhanes():
    bunch = datasets.load_nhanes(as_frame=True)
    assert bunch.frame.shape == (2173, 35)
    assert bunch.data.diabetes.corr(bunch.target) == pytest.approx(0.64, abs=0.005)
    assert all(notice in bunch.DESCR for notice in ("NCHS Data User Agreement", "Russ Poldrack"))
    np.testing.assert_array_equal(datasets.load_nhanes(return_X_y=True)[0], bunch.data)


@pytest.mark.slow
@SHORT_CHAINS
def test_with_the_papers_settings_rpms_beats_ssp():
    (X, y), test = datasets.make_luts(random_state=0), datasets.make_luts(2000, random_state=1)
    rpms, ssp = (
        quartile_scores(kind.paper(n_iter=600, max_draws=200, random_state=0).fit(X, y), *test, y)
        for kind in (RPMSRegressor, SSPRegressor)
    )
    assert (rpms < ssp).all()


# Layered chains often disagree on the smallest of these 14 clusters, and rightly say so.
MAY_WARN = pytest.mark.filterwarnings("ignore:The chains disagree")


@pytest.mark.parametrize(
    ("structure", "brier", "rand"),
    [pytest.param("layered", 0.137, 0.80, marks=MAY_WARN), ("flat", 0.138, 0.81)],
)
@pytest.mark.slow
def test_defaults_on_the_benchmark_workload(structure, brier, rand):
    table, test, labels, coef = read(""), read("_test"), read("_labels")[:, 0], read("_coef")[:, 2:]
    X, y = table[:, :-1], table[:, -1]
    model = RPMSRegressor(structure=structure, random_state=0).fit(X, y)
    assert quartile_scores(model, test[:, :-1], test[:, -1], y).mean() <= brier

    selected, planted = (model.predict_inclusion(X) > 0.5)[X == 1], (coef[labels] != 0)[X == 1]
    assert planted[selected].mean() >= 0.8
    assert selected[planted].mean() >= 0.8

    summary = model.summarize_clusters()
    assert adjusted_rand_score(labels, summary.labels) >= rand
    for cluster in range(9):
        found = np.bincount(summary.labels[labels == cluster]).argmax()
        terms = (coef[cluster] != 0) & summary.informed[found]
        if structure == "layered":  # A sign that a member or two inform is that of the prior.
            terms &= X[summary.labels == found].sum(axis=0) > 2
        np.testing.assert_array_equal(
            np.sign(summary.coef[found, terms]), np.sign(coef[cluster, terms])
        )


@SHORT_CHAINS
@pytest.mark.parametrize("structure", STRUCTURES)
def test_noise_selects_almost_nothing(structure):
    X, y = read("")[:, :-1], np.random.default_rng(0).normal(size=1341)
    model = quick(structure=structure, n_iter=400, max_draws=200).fit(X, y)
    assert (model.predict_inclusion(X) > 0.5)[X == 1].mean() < 0.02
