import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from rpms_sklearn import RPMSSurvival, SSPRegressor, plotting

from ..helpers import SHORT_CHAINS, mixed_table, quick

pytestmark = SHORT_CHAINS

ODD_NAMES = ["cost $\\frac$ in $", "_age < 40"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def draw(axes):
    figure = np.ravel(axes)[0].figure
    figure.canvas.draw()
    return figure


@pytest.fixture(scope="module")
def forty():
    rng = np.random.default_rng(0)
    names = ODD_NAMES + [f"Pain partially relieved by voiding, item {i}" for i in range(32)]
    X = pd.DataFrame((rng.random((48, 34)) < 0.5).repeat(5, axis=0), columns=names)
    return quick(structure="flat", init_clusters=240, n_iter=20).fit(X, rng.normal(size=240)), X


@pytest.mark.parametrize("plot", [plotting.plot_symptoms, plotting.plot_inclusion])
@pytest.mark.parametrize("max_clusters", [1, 40])
@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.slow
def test_labels_do_not_overlap_and_are_as_typed(forty, plot, max_clusters, own_axes):
    summary = forty[0].summarize_clusters(max_clusters=max_clusters, n_restarts=0)
    summary = dataclasses.replace(summary, stable=np.ones(max_clusters, bool))
    assert summary.n_clusters == max_clusters
    given = pyplot.subplots(layout="constrained")[1] if own_axes else None
    ax = plot(summary, max_clusters=None, ax=given)
    assert ax is given or not own_axes
    draw(ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(forty[1])
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_odd_names_in_titles_and_legends(forty):
    model, X = forty
    axes = plotting.plot_coefficients(model, X[:1], ODD_NAMES)
    draw(axes)
    assert [ax.get_title() for ax in axes] == ODD_NAMES
    ax = plotting.plot_cluster_count(dict.fromkeys(ODD_NAMES, model))
    draw(ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ODD_NAMES
    draw(plotting.plot_traces(model, [f"sparsity[{ODD_NAMES[0]}]"]))


def test_long_legends_stay_inside_their_axes(forty):
    model, X = forty
    models = dict.fromkeys(X.columns[2:4], model)
    figures = [
        plotting.plot_coefficients(models, X[:1]),
        plotting.plot_brier(models, X[:20], np.arange(20)),
        plotting.plot_cluster_count(models),
        plotting.plot_predictive(models, X[:1], labels=X.columns[4:5]),
    ]
    for axes in figures:
        draw(axes)
        for ax in np.ravel(axes):
            box = ax.get_legend().get_window_extent()
            assert all(ax.get_window_extent().contains(*corner) for corner in box.corners())


def test_figures_show_the_models_numbers(mixed):
    model, X, y = mixed
    models, summary = [model, quick(SSPRegressor).fit(X, y)], model.summarize_clusters()

    bars = plotting.plot_cluster_count(model).patches
    mean = sum(bar.get_center()[0] * bar.get_height() for bar in bars)
    assert mean == pytest.approx(model.trace_["n_clusters"].mean())

    image = plotting.plot_inclusion(summary).images[0].get_array()
    np.testing.assert_allclose(image[:, 0], summary.inclusion[0])

    (ax,) = plotting.plot_coefficients(model, X[1:2], ["cough"])
    zeros = model.sample_coef(X[1:2], 5000, 0)[0, list(model.term_names_).index("cough")] == 0
    assert ax.lines[0].get_ydata()[1] == pytest.approx(zeros.mean(), abs=0.02)

    grid, density = plotting.plot_predictive(models, X[1:3]).lines[0].get_data()
    expected = np.exp(model.predict_log_density(X.iloc[[1] * len(grid)], grid))
    np.testing.assert_allclose(density, expected, rtol=1e-6)

    left, _ = plotting.plot_brier(models, X, y)
    assert [line.get_xdata()[0] for line in left.lines] == list(np.quantile(y, [0.25, 0.5, 0.75]))

    line = plotting.plot_traces(model)[1].lines[1]
    np.testing.assert_array_equal(
        line.get_data(), [np.arange(201, 401), model.trace_["concentration"][1]]
    )

    matrix = plotting.plot_similarity(model, summary).images[0].get_array()
    assert matrix.sum() == pytest.approx(model.posterior_similarity().sum())

    curve = plotting.plot_calibration(models, X, y, 3.0, n_bins=1).lines[1]
    np.testing.assert_allclose(
        curve.get_xydata(), [[model.predict_proba(X, 3.0)[:, 1].mean(), np.mean(y > 3)]]
    )


def test_errors(mixed):
    model, X, _ = mixed
    with pytest.raises(ValueError, match="one row"):
        plotting.plot_coefficients(model, X)
    with pytest.raises(ValueError, match="no term called 'sex'"):
        plotting.plot_coefficients(model, X[:1], ["sex"])
    with pytest.raises(ValueError, match="needs 4 axes"):
        plotting.plot_traces(model, ax=pyplot.gca())
    with pytest.raises(TypeError, match="summarize_clusters"):
        plotting.plot_inclusion(model)


def test_the_legend_covers_no_threshold(mixed):
    left, _ = plotting.plot_brier(*mixed)
    draw(left)
    legend = left.get_legend().get_window_extent()
    assert not any(legend.overlaps(line.get_window_extent()) for line in left.lines)


def test_figures_of_groups_show_the_summarys_numbers(mixed):
    model, X, y = mixed
    summary = model.summarize_groups()
    dose, cough = (summary.term_names.index(name) for name in ("dose", "cough"))

    ax = plotting.plot_effects(summary)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels[:2] == ["dose: 7.57 vs 2.6", "cough"]
    points = [line.get_xdata()[0] for line in ax.lines[1:5]]
    np.testing.assert_allclose(
        points, [*(7.57 - 2.6) * summary.coef[:, dose], *summary.coef[:, cough]]
    )
    interval = ax.collections[2].get_segments()[0][:, 0]
    np.testing.assert_allclose(interval, summary.coef_interval[0, cough])

    x, change = plotting.plot_curve(summary, "dose").lines[3].get_data()
    assert np.polyfit(x, change, 1)[0] == pytest.approx(summary.coef[1, dose], abs=0.05)
    assert X.dose.min() < x.min() < x.max() < X.dose.max()

    top, bottom = plotting.plot_groups(summary)
    medians = [np.median(y[summary.labels == group]) for group in (0, 1)]
    np.testing.assert_allclose([line.get_ydata()[0] for line in top.lines], medians)
    assert bottom.get_yticklabels()[0].get_text() == "age"
    ages = [float(text.get_text()) for text in bottom.texts[:2]]
    np.testing.assert_allclose(ages, X.age.groupby(summary.labels).mean(), atol=0.5)

    rows = X.dropna()
    top, bottom = plotting.plot_contrast(model, rows, "cough", 0, 1, groups=rows.site)
    whole, north = (model.contrast(r, "cough", 0, 1) for r in (rows, rows[rows.site == "north"]))
    np.testing.assert_allclose(top.collections[1].get_offsets()[:, 0], np.sort(whole.per_row))
    intervals = [lines.get_segments()[0][:, 0] for lines in bottom.collections[:2]]
    np.testing.assert_allclose(intervals, [whole.interval, north.interval])

    with pytest.raises(ValueError, match="'site' is not continuous"):
        plotting.plot_curve(summary, "site")
    with pytest.raises(TypeError, match="summarize_groups"):
        plotting.plot_effects(model)


def test_odd_names_in_figures_of_groups(forty):
    model, X = forty
    summary = model.summarize_groups()
    axes = plotting.plot_contrast(model, X[:9], ODD_NAMES[0], 0, 1, groups=ODD_NAMES * 4 + ["$"])
    draw(axes)
    assert ODD_NAMES[0] in axes[1].get_xlabel()
    draw(plotting.plot_contrast(model, X[:1], 0, 0, 1, groups=summary))
    draw(plotting.plot_groups(summary, max_terms=34))
    draw(plotting.plot_effects(summary))


def test_a_curve_includes_what_acts_through_the_gates():
    rng = np.random.default_rng(0)
    X = rng.random((400, 2))
    y = 6 * (X[:, 0] > 0.3) + rng.normal(size=400)
    summary = quick(regression_features=[1]).fit(X, y).summarize_groups()
    x, change = plotting.plot_curve(summary, 0).lines[1].get_data()
    np.testing.assert_allclose(np.interp([0.1, 0.8], x, change), [-6, 0], atol=0.5)


def test_survival_curves_average_over_gaps(mixed):
    _, X, y = mixed
    model = quick(RPMSSurvival).fit(X, np.column_stack([y < 18, np.exp(y / 5)]))
    times, curve = plotting.plot_survival(model).lines[0].get_data()
    np.testing.assert_allclose(curve, model.predict_exceedance(X, times).mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("plot", [plotting.plot_symptoms, plotting.plot_inclusion])
def test_unstable_clusters_are_counted_and_not_drawn(mixed_flat, plot):
    summary = mixed_flat[0].summarize_clusters(max_clusters=2)
    ax = plot(dataclasses.replace(summary, stable=np.array([False, True])))
    assert [label.get_text() for label in ax.get_xticklabels()] == [f"1 ({summary.sizes[1]})"]
    assert f"Left out: {summary.sizes[0]} rows" in ax.get_xlabel()
    assert "Left out" not in plot(summary).get_xlabel()
    ax = plot(dataclasses.replace(summary, stable=np.array([False, False])))
    assert "Left out: 200 rows (100%) in 2" in ax.texts[0].get_text()


@pytest.mark.parametrize("has_units", [False, True])
def test_selected_effects_are_marked(has_units):
    X, y = mixed_table()
    X.insert(5, "patient", np.arange(200) // 4)
    settings = {"random_intercept": "patient"} if has_units else {"structure": "flat"}
    summary = quick(n_iter=400, **settings).fit(X, y).summarize_clusters(max_clusters=2)
    dots = plotting.plot_inclusion(summary).collections[-1].get_offsets().astype(int)
    marked = {(j, summary.feature_names[feature]) for j, feature in dots.tolist()}
    names = [name.partition("=")[0] for name in summary.term_names]
    assert marked == {(j, names[t]) for j, t in np.argwhere(summary.selected).tolist()}
    assert marked >= {(0, "cough"), (1, "dose")}


def test_axes_name_the_outcome():
    X, y = mixed_table()
    model = quick().fit(X, pd.Series(y, name="cost in $ or $"))
    axes = [
        plotting.plot_predictive(model, X[:1]),
        plotting.plot_brier(model, X, y)[0],
        plotting.plot_calibration(model, X, y),
    ]
    assert all("cost in $ or $" in ax.get_xlabel() for ax in axes)
    assert not any(ax.xaxis.label.get_parse_math() for ax in axes)
