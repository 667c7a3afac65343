"""Two classes, and ordered ones."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import StackingClassifier
from sklearn.metrics import brier_score_loss
from sklearn.model_selection import TunedThresholdClassifierCV, cross_val_predict, cross_val_score
from sklearn.multiclass import OneVsRestClassifier

from rpms_sklearn import RPMSClassifier, SSPClassifier, make_brier_scorer, plotting
from rpms_sklearn._posterior.measures import read_quantity

from ..helpers import SHORT_CHAINS, assert_same_traces, quick

pytestmark = SHORT_CHAINS

rng = np.random.default_rng(0)
X = rng.normal(size=(600, 2)) * [2, 1]
LATENT = 0.5 * X[:, 0] + rng.normal(size=600)
CUTS = np.array([-1.0, -0.7, 0.5, 1.5])
YES, GRADE = np.where(LATENT > 0.5, "yes", "no"), np.digitize(LATENT, CUTS)
NEW = np.array([[-2.0, 0.0], [0.0, 0.0], [2.0, 0.0]])


def tiny(**settings):
    return quick(SSPClassifier, n_iter=30, n_chains=1, **settings)


@pytest.mark.parametrize("estimator", [RPMSClassifier, SSPClassifier])
@pytest.mark.parametrize(("y", "cuts"), [(YES, [0.5]), (GRADE, CUTS)], ids=["two", "ordered"])
def test_a_probit_is_recovered(estimator, y, cuts):
    model = quick(estimator, ordinal=len(cuts) > 1, n_iter=400).fit(X, y)
    below = stats.norm.cdf(cuts - 0.5 * NEW[:, :1])
    probability = model.predict_proba(NEW)
    np.testing.assert_allclose(probability.cumsum(axis=1)[:, :-1], below, atol=0.08)
    np.testing.assert_allclose(probability.sum(axis=1), 1)
    assert np.median(model.sample_coef(NEW[1:2], 400, 0)[0, 0]) == pytest.approx(0.5, abs=0.15)

    own = model.predict_proba(X)[np.arange(600), np.searchsorted(model.classes_, y)]
    np.testing.assert_allclose(np.exp(model.predict_log_density(X, y)), own, atol=1e-6)
    ((_, by_draw),) = read_quantity(model._fit.problem).by_draw(model._predictive(NEW))
    np.testing.assert_allclose(by_draw.mean(axis=1), probability[:, -1], atol=1e-6)


@pytest.mark.parametrize("pair", [(False, True), (-1, 7), ("a", "b"), (0.5, 1.5), (b"a", b"b")])
def test_labels_of_any_type(pair):
    y = np.array(pair)[(YES == "yes") * 1]
    model = tiny().fit(X, y)
    assert model.classes_.tolist() == list(pair)
    assert model.predict(X).dtype == y.dtype
    np.testing.assert_array_equal(model.predict_proba(NEW), tiny().fit(X, YES).predict_proba(NEW))


WORDS = ["none", "mild", "moderate", "severe", "fatal"]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda y: pd.Categorical(y, WORDS, ordered=True),
        lambda y: pd.Series(pd.Categorical(y, WORDS, ordered=True)),
        lambda y: pl.Series(y, dtype=pl.Enum(WORDS)),
    ],
)
def test_the_order_of_a_categorical(wrap):
    with pytest.warns(UserWarning, match="not their sorted order"):
        model = tiny(ordinal=True).fit(X, wrap(np.array(WORDS)[GRADE]))
    assert model.classes_.tolist() == WORDS
    expected = tiny(ordinal=True).fit(X, GRADE)
    np.testing.assert_array_equal(model.predict_proba(NEW), expected.predict_proba(NEW))
    scorer = make_brier_scorer()
    assert scorer(model, X, np.array(WORDS)[GRADE]) == scorer(expected, X, GRADE)


@pytest.mark.parametrize("pair", [("no", "Yes"), ("control", "Treated"), ("9", "10"), ("a", " b")])
def test_labels_that_sort_by_their_spelling(pair):
    with pytest.warns(UserWarning, match=f"capitals first.*are for {pair[0]!r}"):
        model = tiny().fit(X, np.array(pair)[(YES == "yes") * 1])
    assert model.classes_.tolist() == sorted(pair)


def test_two_labels_are_doubted_only_with_cause():
    with pytest.warns(UserWarning, match="'Yes' and 'yes'"):
        tiny().fit(X, ["Yes", "yes"] * 300)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "classes_|y has")
        for pair in (["No", "yes"], ["No", "Yes"], ["+", "-"], ["inf", "sup"]):
            assert tiny().fit(X, pair * 300).classes_.tolist() == pair


def test_ordered_numbers_need_not_be_whole():
    assert tiny(ordinal=True).fit(X, GRADE / 2).classes_.tolist() == [0, 0.5, 1, 1.5, 2]


def test_an_empty_middle_level():
    y = pd.Categorical(np.where(GRADE == 2, 1, GRADE), range(5), ordered=True)
    probability = quick(SSPClassifier, ordinal=True).fit(X, y).predict_proba(X)
    assert (probability[:, 2] > 0).all()
    np.testing.assert_allclose(probability.mean(axis=0), np.bincount(y.codes) / 600, atol=0.03)


def test_separable_and_rare_classes():
    separable = quick(SSPClassifier, n_iter=400).fit(X, X[:, 0] > 0).predict_proba(NEW)[:, 1]
    assert 0 < separable[0] < 0.05 < 0.95 < separable[2] < 1
    rare = quick(SSPClassifier, n_iter=400).fit(X, np.arange(600) < 3).predict_proba(X)[:, 1]
    assert 0.001 < rare.mean() < 0.02


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: CalibratedClassifierCV(model, cv=2),
        lambda model: TunedThresholdClassifierCV(model, cv=2),
        lambda model: StackingClassifier([("ssp", model)], cv=2),
    ],
)
def test_inside_other_classifiers(wrap):
    assert wrap(tiny()).fit(X, YES).score(X, YES) > 0.7


def test_scorers_and_cross_validation():
    probability = cross_val_predict(tiny(), X, YES, cv=2, method="predict_proba")[:, 1]
    expected = -brier_score_loss(YES == "yes", probability)
    for scoring in ("neg_brier_score", make_brier_scorer()):
        scores = cross_val_score(tiny(), X, YES == "yes", cv=2, scoring=scoring)
        assert scores.mean() == pytest.approx(expected)
    assert cross_val_score(tiny(), X, YES, cv=2, scoring="roc_auc").min() > 0.75


def test_one_against_the_rest():
    y = np.where(X[:, 0] > 1, "east", np.where(X[:, 1] > 0, "north", "south"))
    assert OneVsRestClassifier(tiny()).fit(X, y).score(X, y) > 0.85


@pytest.mark.parametrize(
    ("y", "ordinal", "message"),
    [
        (["a"] * 600, False, "only one class, 'a'"),
        (pd.Categorical(["a"] * 600, ["a", "b"], ordered=True), True, "only one class"),
        (GRADE, False, "ordinal=True.*OneVsRestClassifier"),
        (np.array(WORDS)[GRADE], True, "no order.*ordinal=True.*OneVsRestClassifier"),
        (pd.Categorical(np.array(WORDS)[GRADE]), True, "no order"),
        (LATENT, True, "continuous"),
        ([np.nan, *YES[1:]], False, "missing value.*position 0"),
        (pd.Series([None, *YES[1:]], dtype="string"), False, "missing value"),
        (pd.Series([1, *YES[1:].tolist()]), False, "mixes labels of the types int and str"),
        (["Yes", "yes", "No"] * 200, False, "letter case.*'Yes' and 'yes'"),
        (["Yes", "Yes ", "No", "No."] * 150, True, "'No' and 'No.'; 'Yes' and 'Yes '"),
        (["Yes", "No", " "] * 200, False, "missing value in 200 row"),
        (YES, "yes", "ordinal must be True or False"),
    ],
)
def test_bad_classes(y, ordinal, message):
    with pytest.raises((ValueError, TypeError), match=message):
        RPMSClassifier(ordinal=ordinal).fit(X, y)


@pytest.mark.parametrize("y", [YES, GRADE], ids=["two", "ordered"])
def test_storage_warm_start_gaps_export_and_figures(y):
    table = np.where(np.arange(1200).reshape(600, 2) % 31 == 0, np.nan, X)
    model = quick(RPMSClassifier, ordinal=True, n_iter=40, burn_in=20).fit(table, y)
    loaded = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(loaded.predict_proba(table), model.predict_proba(table))
    long = quick(RPMSClassifier, ordinal=True, n_iter=80, burn_in=20).fit(table, y)
    assert_same_traces(loaded.set_params(warm_start=True).fit(table, y), long)
    assert (model.to_arviz().log_likelihood["y"].values < 0).all()
    summary = model.summarize_clusters()
    np.testing.assert_allclose(summary.predict_membership(table[:5], y[:5]).sum(axis=1), 1)
    np.testing.assert_allclose(summary.noise_std, 1)
    assert str(model.classes_[-2]) in plotting.plot_calibration(model, table, y).get_xlabel()
    with pytest.raises(TypeError, match="needs a regressor or a survival estimator"):
        plotting.plot_predictive(model, table[:1])
