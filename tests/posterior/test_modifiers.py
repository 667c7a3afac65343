"""What modifies an effect, the groups that follow, and that print agrees with predictions."""

import re

import numpy as np
import pandas as pd
import pytest

from rpms_sklearn import RPMSClassifier, RPMSRegressor, RPMSSurvival
from rpms_sklearn._posterior.groups import hidden

from ..helpers import SETTLED, SHORT_CHAINS, assert_on_one_screen, quick, trial_table

X, NOISE = trial_table(600)
AGE, IS_MALE = (X.age - 60) / 10, X.sex == "male"
LATENT = 0.4 * AGE + np.where(IS_MALE, 1.8, 0.3) * X.treated + 0.7 * NOISE
FIGURES = r"([-+×]?[\d.]+) \((\S+) to ([^)]+)\)"


def prose(result):
    return " ".join(str(result).split())


def difference(predict):
    return lambda model, a, b: predict(model, b).mean() - predict(model, a).mean()


KINDS = {
    "skewed": (RPMSRegressor, {}, np.exp(LATENT / 2), difference(lambda m, x: m.predict(x))),
    "log": (
        RPMSRegressor,
        {"link": "log"},
        np.exp(LATENT).round(),
        lambda m, a, b: m.predict(b).mean() / m.predict(a).mean(),
    ),
    "classes": (
        RPMSClassifier,
        {},
        LATENT > 0.7,
        difference(lambda m, x: m.predict_proba(x)[:, 1]),
    ),
    "times": (
        RPMSSurvival,
        {},
        np.column_stack([LATENT < 2, np.exp(np.minimum(LATENT, 2))]),
        lambda m, a, b: np.exp(
            np.log(m.predict_quantiles(b, 0.5) / m.predict_quantiles(a, 0.5)).mean()
        ),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_printed_effect_is_that_of_the_predictions_for_the_rows_it_names(kind):
    estimator, settings, y, compare = KINDS[kind]
    model = quick(estimator, treatment="treated", **SETTLED, **settings).fit(X, y)
    text = str(model.summarize_groups())
    assert_on_one_screen(text)
    whole = model.treatment_effect(0, 1, measure="ratio" if kind == "log" else "difference")
    value, low, high = map(float, re.search(rf"treated +{FIGURES}", text.replace("×", "")).groups())
    assert value == pytest.approx(whole.mean, abs=0.06 * (high - low))
    named = {"Who: sex = male": X[IS_MALE], "Who: sex = female": X[~IS_MALE]}
    for words, rows in named.items():
        printed = re.search(rf"{words}\n +treated +{FIGURES}", text).groups()
        value, low, high = (float(figure.lstrip("×")) for figure in printed)
        expected = compare(model, rows.assign(treated=0), rows.assign(treated=1))
        assert value == pytest.approx(expected, abs=0.06 * (high - low))  # Rounding, mostly.


def test_a_modifier_makes_the_groups(trial):
    model, table, y = trial
    summary = model.summarize_groups()
    assert not summary.hidden
    assert summary.modifiers.shape == (4, 4)
    assert not summary.modifiers.diagonal().any()
    assert (summary.modifiers[3] >= 0.7).tolist() == [False, True, False, False]
    assert sorted(summary.descriptions) == ["sex = female", "sex = male"]
    assert "differs with sex (probability" in prose(summary)

    chances, known = summary.predict_membership(table), table.sex.notna()
    men = chances[:, summary.descriptions.index("sex = male")]
    np.testing.assert_allclose(men[known], table.sex[known] == "male", atol=1e-12)
    assert ((men[~known] > 0.1) & (men[~known] < 0.9)).all()
    np.testing.assert_array_equal(summary.predict_membership(table, y[::-1]), chances)
    np.testing.assert_array_equal(summary.labels, chances.argmax(axis=1))
    np.testing.assert_allclose(summary.certainty, chances.max(axis=1))


def test_membership_is_in_doubt_only_near_a_cut():
    y = 2.0 * (X.age > 62) * X.treated + NOISE
    summary = quick(treatment="treated", **SETTLED).fit(X, y).summarize_groups()
    assert summary.n_groups == 2
    assert float(summary.descriptions[1].removeprefix("age > ")) == pytest.approx(62, abs=2)
    older, far = summary.predict_membership(X)[:, 1], abs(X.age - 62) > 5
    np.testing.assert_allclose(older[far], X.age[far] > 62, atol=1e-12)


def test_chains_agree_on_two_lines():
    is_up = np.random.default_rng(1).random(len(X)) < 0.5
    RPMSRegressor(random_state=0).fit(X, np.where(is_up, 3, -3) * AGE + 0.5 * NOISE)


@pytest.mark.parametrize("distance", [20.0, 0.0])
def test_groups_that_show_only_in_y_are_hidden(distance):
    is_up = np.random.default_rng(1).random(len(X)) < 0.5
    y = np.where(is_up, 3, -3) * AGE + distance * is_up + 0.5 * NOISE
    summary = RPMSRegressor(random_state=0).fit(X, y).summarize_groups()
    assert summary.hidden
    assert "with the help of y" in prose(summary)
    np.testing.assert_allclose(np.sort(summary.coef[:, 0]), [-0.3, 0.3], atol=0.03)


@pytest.fixture(scope="module")
def shifted():
    """A constant benefit on a skewed y with a curve."""
    y = np.exp(0.5 * abs(AGE) + 0.4 * NOISE) + 0.8 * X.treated
    return RPMSRegressor(treatment="treated", random_state=0).fit(X, y).summarize_groups()


def test_a_constant_benefit_on_a_skewed_y_with_a_curve_has_no_modifier(shifted):
    assert shifted.modifiers[3].max() < 0.7


def test_a_constant_benefit_is_not_said_to_change_the_spread(shifted):
    assert "changes with: treated" not in " ".join(shifted._account.details)


def test_a_change_of_spread_is_told_in_the_units_of_y():
    y = np.where(X.treated, 2.0, 1.0) * NOISE
    text = " ".join(str(quick(treatment="treated", **SETTLED).fit(X, y).summarize_groups()).split())
    ratio = float(re.search(r"deviation of y changes with: treated, by ×(\S+)", text)[1])
    assert ratio == pytest.approx(y[X.treated == 1].std() / y[X.treated == 0].std(), rel=0.1)


def test_a_benefit_in_proportion_to_y_is_said_to_grow_with_it():
    y = np.exp(0.5 * AGE + 0.5 * X.treated + 0.3 * NOISE)
    summary = quick(treatment="treated", **SETTLED).fit(X, y).summarize_groups()
    assert summary.n_groups == 1
    assert "The effect of treated grows with the level of y" in summary._account.details[0]
    assert "effect differs" not in prose(summary)


def test_a_printed_contrast_gives_each_side_of_a_modifier(trial):
    model, table, _ = trial
    text = prose(model.contrast(table, "treated", 0, 1))
    assert "differs with sex" in text
    for sex in ("female", "male"):
        side = model.contrast(table[table.sex == sex], "treated", 0, 1)
        printed = np.array(re.search(rf"{FIGURES} where sex = {sex}", text).groups(), float)
        np.testing.assert_allclose(printed, [side.mean, *side.interval], atol=0.0051)
        assert "where" not in str(side)


@SHORT_CHAINS
@pytest.mark.parametrize("n_arms", [2, 9])
def test_a_crowded_trial_fits_one_screen(n_arms):
    rng = np.random.default_rng(0)
    flags, arm = rng.random((900, 30)) < 0.5, rng.integers(0, n_arms, 900)
    y = flags @ np.linspace(1, 3, 30) + (arm > 0) * (flags[:, :5] @ np.linspace(5, 2, 5))
    table = pd.DataFrame(flags).assign(arm=[f"{'a long arm ' * 9}{a}" for a in arm])
    table.columns = [f"{'a very long name ' * 9}{name}" for name in table]
    model = quick(treatment=30, n_iter=60).fit(table, y + rng.normal(size=900))
    summary = model.summarize_groups()
    assert summary.n_groups > 1
    assert_on_one_screen(str(summary))


@SHORT_CHAINS
def test_hidden_groups_in_which_no_effect_differs_are_not_reported(monkeypatch):
    y = AGE + 8 * (np.random.default_rng(1).random(len(X)) < 0.3) + 0.5 * NOISE
    monkeypatch.setattr(hidden, "merge_components", lambda costs, *_: np.arange(len(costs)))
    model = quick(warp=False, **SETTLED).fit(X, y)
    assert model.summarize_groups(max_groups=2).hidden
    assert model.summarize_groups().n_groups == 1
