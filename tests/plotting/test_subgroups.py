"""A trial's forest plot."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from rpms_sklearn.plotting import plot_curve, plot_subgroups

from ..helpers import SHORT_CHAINS, quick, trial_table


def plot(*arguments, **settings):
    ax = plot_subgroups(*arguments, ax=Figure().subplots(), **settings)
    ax.figure.savefig(io.BytesIO())
    return ax, [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize("threshold", [None, 4.0])
def test_the_lines_are_corrected_effects_beside_the_model_and_plain_differences(trial, threshold):
    model, X, y = trial
    settings = {"threshold": threshold, "level": 0.8}
    ax, labels = plot(model, X, "treated", 0, 1, by="sex", **settings)
    sets = {
        "All, doubly robust": X.index >= 0,
        "sex: female": X.sex == "female",
        "sex: male": X.sex == "male",
        "sex: missing": X.sex.isna(),
    }
    assert labels == [f"{name} ({rows.sum()})" for name, rows in sets.items()]
    contrasts = [model.contrast(X[rows], "treated", 0, 1, **settings) for rows in sets.values()]
    effects = [model.treatment_effect(0, 1, among=rows, **settings) for rows in sets.values()]
    means, plain, shrunk = (line.get_xdata() for line in ax.lines[2:])
    np.testing.assert_allclose(shrunk, [c.mean for c in contrasts], rtol=1e-5)
    is_corrected = np.array([e.to_frame().estimator[0] == "doubly robust" for e in effects])
    assert is_corrected.tolist() == [True, True, threshold is None, threshold is None]
    texts = [label.get_text() for label in ax.child_axes[0].get_yticklabels()]
    assert ["fewer than 5 events" not in text for text in texts] == is_corrected.tolist()
    expected = np.where(is_corrected, [e.mean for e in effects], np.nan)
    np.testing.assert_allclose(means, expected, rtol=1e-5)
    intervals = [segment[:, 0] for segment in ax.collections[0].get_segments() if len(segment)]
    expected = np.array([e.interval for e in effects])[is_corrected]
    np.testing.assert_allclose(intervals, expected, rtol=1e-5)
    seen = y if threshold is None else y > threshold
    expected = [seen[rows].groupby(X.treated).mean().diff()[1] for rows in sets.values()]
    np.testing.assert_allclose(plain, expected)


def test_another_column_has_the_models_contrasts(trial):
    model, X, _ = trial
    ax = plot(model, X, "age", 50, 70, by="site")[0]
    sets = [X, *(X[X.site == site] for site in ("north", "south", "west"))]
    contrasts = [model.contrast(rows, "age", 50, 70) for rows in sets]
    np.testing.assert_allclose(ax.lines[2].get_xdata(), [c.mean for c in contrasts], rtol=1e-5)


def test_modifiers_come_first_and_numbers_in_thirds(trial):
    model, X, _ = trial
    labels = plot(model, X, "treated", 0, 1)[1]
    assert labels[1].startswith("sex: ")
    sizes = [int(label.rpartition("(")[2][:-1]) for label in labels if label.startswith("age")]
    assert sum(sizes) == len(X)
    np.testing.assert_allclose(sizes[:3], X.age.count() / 3, rtol=0.15)


@SHORT_CHAINS
def test_odd_columns():
    X, noise = trial_table(100)
    odd = "cost $\\frac$ in $"
    X = X.assign(same=1.0, empty=np.nan, site=X.site + odd).rename(columns={"treated": odd})
    model = quick(treatment=odd, n_iter=10).fit(X, noise)
    ax, labels = plot(model, X, odd, 0, 1, by=["site", "same", "empty", 2])
    assert odd in ax.get_xlabel()
    assert sum(odd in label for label in labels) == 3
    assert plot(model, X, odd, 0, 1, by=[])[1] == ["All, doubly robust (100)"]
    assert all(label.endswith("(1)") for label in plot(model, X[:1], "age", 50, 60)[1])


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("weight", "by names 'weight'.* not a column"),
        ([0, 7], "by names 7.* not a column"),
        (1.5, "by "),
        (["age", "treated"], "the feature that is being changed"),
    ],
)
def test_bad_columns(trial, by, message):
    with pytest.raises(ValueError, match=message):
        plot(*trial[:2], "treated", 0, 1, by=by)


@SHORT_CHAINS
def test_a_dose_has_a_curve_for_each_group():
    X, noise = trial_table()
    X["treated"] = np.linspace(0, 10, len(X))
    y = np.where(X.sex == "male", 0.5, -0.2) * X.treated + noise
    summary = quick(treatment="treated").fit(X, y).summarize_groups()
    ax = plot_curve(summary, "treated", ax=Figure().subplots())
    slopes = [np.polyfit(*line.get_data(), 1)[0] for line in ax.lines[1::2]]
    truth = [0.5 if who == "sex = male" else -0.2 for who in summary.descriptions]
    np.testing.assert_allclose(slopes, truth, atol=0.08)
