"""What a summary or a contrast prints is true, and leaves out nothing that matters."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, r2_score

from rpms_sklearn import RPMSRegressor, RPMSSurvival, plotting

from ..helpers import SHORT_CHAINS
from .common import cohort, estimates, fit, observe, plain_difference

pytestmark = SHORT_CHAINS


def dosed(n_rows, seed=0):
    rng, X, y = cohort(n_rows, seed)
    X = X.assign(arm=rng.uniform(0, 80, n_rows).round(), sex=rng.choice(["f", "m"], n_rows))
    return X, y, 1 - (X.arm / 40 - 1) ** 2


def test_the_shape_of_a_dose_can_differ_by_group():
    X, y, hump = dosed(1200)
    model = fit(X, y + 2 * hump * (X.sex == "m"))
    found = [model.contrast(X[X.sex == sex], "arm", 0, 40).mean for sex in "fm"]
    np.testing.assert_allclose(found, [0, 2], atol=0.5)
    assert model.summarize_groups().modifiers[2, 3] >= 0.7
    assert "extrapolation" in str(model.contrast(X[:9], "arm", 0, 150))
    assert "extrapolation" not in str(model.contrast(X[:9], "arm", 0, 80))


@pytest.mark.slow
def test_a_faint_curve_of_a_dose_is_not_shrunk():
    found = []
    for seed in range(16):
        X, y, hump = dosed(300, seed)
        y = y + 0.45 * hump
        plain = np.linalg.lstsq(np.column_stack([hump, X.age, np.ones(300)]), y)[0][0]
        found.append((fit(X, y).contrast(X, "arm", 0, 40).mean, plain))
    assert np.divide(*np.mean(found, axis=0)) > 0.8


def test_a_few_doses_are_arms():
    rng, X, y = cohort(800)
    X["arm"] = rng.choice([0, 1, 3, 10, 100], 800)
    y, ends = y + 2 * X.arm / (X.arm + 2), X.arm.isin([0, 100])
    plain, error = plain_difference(y[ends], X.arm[ends])
    assert estimates(fit(X, y).summarize_groups(), "100 vs 0") == [pytest.approx(plain, abs=error)]


def test_every_arm_is_shown_against_the_chosen_reference():
    rng, X, y = cohort(800)
    arms = ["control", *(f"drug {letter}" for letter in "ABCDEFG")]
    X["arm"] = pd.Categorical(rng.choice(arms, 800), arms, ordered=True)
    model = fit(X, y)
    assert all(f"{arm} vs control" in str(model.summarize_groups()) for arm in arms[1:])
    assert "control vs drug G" in str(model.summarize_groups(reference={"arm": "drug G"}))


@pytest.mark.slow
@pytest.mark.parametrize("column", ["site", "arm"])
def test_the_reference_category_can_be_the_odd_one(column):
    chances = []
    for seed in range(4):
        rng, X, y = cohort(1600, seed)
        X[column] = rng.choice(list("ABCDEF"), 1600, p=[0.2] + [0.16] * 5)
        other = X.arm if column == "site" else X.bmi > 27
        summary = fit(X, y + 0.7 * other * (X[column] == "A")).summarize_groups()
        chances.append(summary.modifiers[2, 3 if column == "site" else 1])
    assert np.mean(chances) >= 0.7


def test_sites_are_split_into_the_right_subsets():
    rng, X, y = cohort(1800)
    works = (site := pd.Series(rng.choice(list("ABCDEF"), 1800))).isin(list("BDF"))
    summary = fit(X.assign(site=site), y + 1.2 * X.arm * works).summarize_groups()
    assert adjusted_rand_score(works, summary.labels) == 1


def test_two_conditions_are_called_a_rule():
    rng, X, y = cohort(1500)
    X = X.assign(sex=rng.choice(["f", "m"], 1500), diabetic=1 * (rng.random(1500) < 0.4))
    gains = (X.sex == "m") & (X.diabetic == 1)
    summary = fit(X, y + 3 * X.arm * gains).summarize_groups()
    assert not summary.hidden
    assert gains.groupby(summary.labels).nunique().max() == 1


@pytest.mark.slow
def test_a_rare_subgroup_that_is_harmed_is_reported():
    rng, X, y = cohort(12_000)
    X["carrier"] = 1 * (rng.permutation(12_000) < 60)
    summary = fit(X, y + X.arm * np.where(X.carrier, -2.0, 0.3)).summarize_groups()
    assert summary.modifiers[2, 3] >= 0.7
    assert "carrier" in str(summary)


def test_a_median_that_is_not_reached_is_not_compared():
    rng, X, _ = cohort(800)
    time = np.where(rng.random(800) < 0.6 + 0.2 * X.arm, np.inf, rng.exponential(1, 800))
    summary = fit(X, observe(time, rng.uniform(3, 6, 800)), RPMSSurvival).summarize_groups()
    assert "median" not in str(summary)
    assert estimates(summary, "arm")[0] == pytest.approx(0.2, abs=0.1)


def test_a_skewed_columns_effect_spans_its_deciles():
    rng, X, y = cohort(1500)
    X["marker"] = rng.lognormal(3.5, 1.6, 1500).round()
    model = fit(X, y + X.marker.clip(upper=30) / 20, treatment=None)
    low, high = X.marker.quantile([0.1, 0.9])
    summary, truth = model.summarize_groups(), (30 - low) / 20
    assert summary.coef[0, 3] * (high - low) == pytest.approx(truth, rel=0.25)
    assert estimates(summary, "marker:") == [pytest.approx(truth, rel=0.25)]


def test_a_contrast_holds_missing_values_fixed():
    rng, X, _ = cohort(1000)
    crp = 1.5 * X.arm + rng.normal(size=1000)
    X["crp"] = crp.mask(rng.random(1000) < 0.4)
    assert (
        abs(fit(X, crp + rng.normal(size=1000), treatment=None).contrast(X, "arm", 0, 1).mean) < 0.2
    )


@pytest.mark.parametrize("label", ["Physician\u2019s choice", "5\u201310\u00a0mg", "β\x1b[2J\x00"])
def test_labels_work_as_typed_and_print_on_any_console(label, monkeypatch):
    _, X, y = cohort(200)
    model = fit(
        X := X.assign(arm=np.where(X.arm, np.array(label, object), "placebo")), y, n_iter=60
    )
    plotting.plot_subgroups(model, X, "arm", "placebo", label)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    for answer in (model.summarize_groups(), model.treatment_effect("placebo", label)):
        assert not set(str(answer).encode("cp1252")) & {0, 27}


@pytest.mark.parametrize("spread", [0.003, 0.02])
def test_the_mean_under_a_log_link_follows_a_narrow_y(spread):
    rng, X, _ = cohort(600)
    mean = 140 * np.exp(spread * 0.15 * (X.age - 60))
    model = fit(X, mean * np.exp(rng.normal(0, spread, 600)), treatment=None, link="log")
    assert r2_score(mean, model.predict(X)) > 0.98


def test_a_patients_risk_has_an_interval_that_covers():
    _, X, y = cohort(1500)
    model = fit(X, y, treatment=None)
    low, high = model.predict_exceedance_interval(X[:200], [0.5], level=0.99)[:, 0].T
    risk, truth = (
        model.predict_exceedance(X[:200], [0.5])[:, 0],
        norm.sf(0.5, (X.age[:200] - 60) / 20),
    )
    assert ((low < risk) & (risk < high)).all()
    assert np.median(high - low) < 0.12  # Least squares gives about 0.07.
    assert np.mean((low < truth) & (truth < high)) > 0.9


@pytest.mark.slow
def test_groups_that_follow_a_profile_are_found_by_every_chain():
    rand = []
    for rng in map(np.random.default_rng, range(4)):
        group = rng.integers(0, 3, 900)
        X = 1.0 * (
            rng.random((900, 18)) < np.where(np.arange(18) // 6 == group[:, None], 0.8, 0.15)
        )
        slopes = 1.5 * np.eye(3, 18, 7) - 1.5 * np.eye(3, 18, 14)
        model = RPMSRegressor(random_state=0).fit(
            X, (X * slopes[group]).sum(1) + rng.normal(size=900) + group
        )
        rand.append(adjusted_rand_score(group, model.summarize_groups().labels))
        assert np.ptp(model.trace_["outcome_log_likelihood"].mean(axis=1)) < 30
    assert np.mean(rand) > 0.7


@pytest.mark.slow
def test_groups_that_are_regions_of_correlated_columns_are_found():
    """No single cut parts them, and products imitate them. A poor search fails on some tables."""
    rand = []
    for rng in map(np.random.default_rng, range(4)):
        X = rng.normal(size=(1000, 2)) @ rng.normal(size=(2, 16)) + rng.normal(size=(1000, 16))
        X /= X.std(axis=0)
        group = KMeans(3, n_init=5, random_state=0).fit_predict(X)
        own = np.choose(group, [X[:, 3], 0.5 - X[:, 4], 1 + X[:, 5]])
        y = X[:, :3] @ [0.6, -0.5, 0.4] + own + rng.normal(size=1000)
        model = fit(X, y, treatment=None, n_iter=200)
        rand.append(adjusted_rand_score(group, model.summarize_groups().labels))
        assert np.ptp(model.trace_["outcome_log_likelihood"].mean(axis=1)) < 30
    assert np.mean(rand) > 0.7


def test_hidden_strata_that_reverse_a_slope_are_told_of():
    rng = np.random.default_rng(0)
    stratum = rng.integers(0, 2, 400)
    x = 1.5 * stratum + rng.normal(size=400)
    model = fit(x[:, None], 0.5 * x - 5 * stratum + rng.normal(0, 0.5, 400), treatment=None)
    assert "2 hidden strata" in " ".join(str(model.summarize_groups()).split())


def test_a_benefit_that_grows_with_age_is_followed_to_the_oldest():
    _, X, y = cohort(1000)
    y, oldest = y + X.arm * (1 + (X.age - 60) / 15), X[X.age >= 75]
    terms = np.column_stack([X.arm, X.arm * X.age, X.age, np.ones(1000)])
    plain = np.linalg.lstsq(terms, y)[0][:2] @ [1, oldest.age.mean()]
    model = fit(X, y, treatment=None, grouping_features=["age", "bmi"])
    low, high = model.contrast(oldest, "arm", 0, 1).interval
    assert low < plain < high < low + 1


def test_the_printed_ratio_of_an_amount_with_zeros_is_that_of_its_means():
    """Half as many of the treated have a cost, and theirs is twice as high."""
    rng, X, _ = cohort(800)
    has_cost = rng.random(800) < np.where(X.arm, 0.4, 0.8)
    y = has_cost * rng.lognormal(5 + np.log(2) * X.arm.to_numpy(), 0.5)
    summary = fit(X, y, treatment=None, link="log").summarize_groups(max_groups=1)
    plain = y[X.arm == 1].mean() / y[X.arm == 0].mean()
    assert estimates(summary, "arm") == [pytest.approx(plain, rel=0.1)]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_columns_name_and_labels_print_on_any_console(encoding, monkeypatch):
    rng, X, y = cohort(300)
    name, labels = "β-blocker\x1b[0m", np.array(["none\x00", "≥ 5 mg\x1b[31m"], object)
    taken = rng.integers(0, 2, 300)
    X[name] = labels[taken]
    model = fit(X, y + 3 * taken * (1 + X.arm.to_numpy()), n_iter=100)
    answers = model.summarize_groups(), model.summarize_clusters(), model.contrast(X, name, *labels)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    for text in map(str, answers):
        assert ("β-blocker" if encoding == "utf-8" else "?-blocker") in text
        assert text.encode(encoding).decode(encoding).replace("\n", "").isprintable()
