"""The column that a study is about: what is refused, and what is estimated."""

import numpy as np
import pytest

from rpms_sklearn import SSPRegressor

from ..helpers import SETTLED, SHORT_CHAINS, assert_on_one_screen, assert_sound, quick, trial_table

X, NOISE = trial_table()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"treatment": "drug"}, "treatment names 'drug'.* not a column"),
        ({"treatment": 9}, "treatment names 9.* not a column"),
        ({"treatment": "same"}, "'same', which has only one value"),
        ({"treatment": "same_or_gap"}, "'same_or_gap', which has only one value"),
        ({"treatment": "treated", "grouping_features": [0, 3]}, "also in grouping_features"),
        ({"treatment": "treated", "structure": "flat"}, "treatment"),
        ({"treatment": ["treated"]}, "treatment must be one column's name or position"),
        ({"treatment": True}, "treatment must be one column's name or position"),
        ({"treatment": 3.0}, "treatment must be one column's name or position"),
    ],
)
def test_bad_values(settings, message):
    table = X.assign(same=1, same_or_gap=np.where(X.treated, 1.0, np.nan))
    with pytest.raises(ValueError, match=message):
        quick(**settings).fit(table, NOISE)


@SHORT_CHAINS
@pytest.mark.filterwarnings("error:The arms")
def test_arms_that_barely_overlap_are_warned_of():
    model = quick(treatment="treated", n_iter=2).fit(X, NOISE)
    model.fit(X.assign(treated=X.age + 15 * NOISE > 60), NOISE)
    with pytest.warns(UserWarning, match="'treated' barely overlap") as caught:
        model.fit(X.assign(treated=X.age + NOISE > 60), NOISE)
    assert __file__ in {warning.filename for warning in caught}


def test_several_arms():
    arm = np.resize(["placebo", "low", "high", "placebo"], len(X))
    table, gains = X.assign(treated=arm), {"low": 0.3, "high": 2.0}
    y = table.treated.map(gains).fillna(0.0) + NOISE
    model = quick(treatment="treated", **SETTLED).fit(table, y)
    text = str(model.summarize_groups())
    for name in gains:
        plain = y[arm == name].mean() - y[arm == "placebo"].mean()
        assert model.contrast(table, 3, "placebo", name).mean == pytest.approx(plain, abs=0.06)
        assert f"treated: {name} vs placebo" in text.partition("For everyone")[0]


def test_a_dose():
    table = X.assign(treated=np.random.default_rng(1).uniform(0, 10, len(X)))
    model = quick(treatment=3, **SETTLED).fit(table, 0.3 * table.treated + NOISE)
    low, high = model.contrast(table, "treated", 2, 8).interval
    least_squares = 6 * np.polyfit(table.treated, 0.3 * table.treated + NOISE, 1)[0]
    assert 1.2 < low < least_squares < high < 2.4
    assert "treated: " in str(model.summarize_groups()).partition("For everyone")[0]


def test_a_small_effect_is_not_shrunk():
    y = NOISE - NOISE[X.treated == 1].mean() * X.treated + 0.15 * X.treated
    y -= NOISE[X.treated == 0].mean() * (1 - X.treated)
    unshrunk, shrunk = (
        quick(treatment=treatment, **SETTLED).fit(X, y).contrast(X, "treated", 0, 1)
        for treatment in ("treated", None)
    )
    assert unshrunk.mean == pytest.approx(0.15, abs=0.03)
    assert shrunk.mean < 0.1
    assert "shrunk" not in str(unshrunk)
    assert "treatment='treated'" in str(shrunk)


@SHORT_CHAINS
@pytest.mark.parametrize("columns", [["age"], ["treated"], ["age", "sex", "site", "treated"]])
def test_gaps(columns):
    rng = np.random.default_rng(1)
    table = X.assign(treated=1 * (X.age + rng.normal(0, 15, len(X)) > 60))
    y = 0.1 * table.age + table.treated + NOISE
    table[columns] = table[columns].mask(rng.random((len(X), len(columns))) < 0.15)
    model = quick(treatment="treated", n_iter=200).fit(table, y)
    assert_sound(model, table[:40])
    low, high = model.contrast(table, "treated", 0, 1).interval
    assert 0.5 < low < 1.0 < high < 1.5
    assert_on_one_screen(str(model.summarize_groups()))


@SHORT_CHAINS
def test_the_treatment_may_be_the_only_column():
    y = X.treated + NOISE
    model = quick(SSPRegressor, treatment=0).fit(X[["treated"]], y)
    plain = y[X.treated == 1].mean() - y[X.treated == 0].mean()
    assert model.summarize_groups().coef.item() == pytest.approx(plain, abs=0.05)
    assert "The treatment" in model.report().to_html()
