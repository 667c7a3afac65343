"""Averaged effects and stability against brute force, and what the summary of clusters tells."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from rpms_sklearn import RPMSClassifier, RPMSRegressor, RPMSSurvival, SSPRegressor
from rpms_sklearn._fitting.structures import structure_of
from rpms_sklearn._posterior.effects import user_coefficients
from rpms_sklearn._posterior.partitions import averages, plain
from rpms_sklearn._posterior.partitions.support import Holders
from rpms_sklearn._posterior.regressions import regressions_of

from ..helpers import SETTLED, SHORT_CHAINS, STRUCTURES, checklist, flat, mixed_table, quick

pytestmark = SHORT_CHAINS


def paper(estimator=RPMSRegressor, **overrides):
    return estimator.paper(**{"n_iter": 1500, "burn_in": 500, "random_state": 0} | overrides)


def standardised(y):
    return np.asarray((y - y.mean()) / y.std())


def selections(summary):
    return [(int(j), summary.term_names[t]) for j, t in np.argwhere(summary.selected)]


def effect_lines(summary, name):
    return [line for line in str(summary).splitlines() if re.match(rf"  {name}\b.* sign ", line)]


def mixed_fit(model):
    return structure_of(model._fit.problem).with_mixed_clusters(model._fit, None)


def gappy_table():
    X, y = mixed_table(120)
    X.loc[::11, "age"], X.loc[3::13, "site"], X.loc[5::17, "cough"] = None, None, None
    return X.assign(same=1.0), y


def holders(X, term):
    name, _, level = term.removesuffix(" (missing)").partition("=")
    if term.endswith("(missing)"):
        return X[name].isna()
    if name == "same":
        return X[name] != 1.0
    return X[name].notna() if name in ("age", "dose") else X[name] == (level or 1)


def own_effects(fit):
    """Return every row's effects in every draw, one draw at a time."""
    problem, places = fit.problem, fit.partitions.places(fit.draws)
    x = problem.data.terms.dense(problem.encoder.n_terms)
    return np.array(
        [
            user_coefficients(problem, *regressions_of(problem, fit.draws).lines(x, start + own))[1]
            for start, own in zip(fit.draws.starts[places], fit.partitions.components, strict=True)
        ]
    )


CASES = {
    "flat": (flat(), lambda y: y),
    "paper": (paper(n_iter=120, burn_in=40, max_draws=60, covariate_types={}), standardised),
    "SSP": (flat(SSPRegressor), lambda y: y),
    "flat, log": (flat(link="log"), lambda y: np.exp(y / 8)),
    "layered": (quick(), lambda y: y),
    "layered SSP": (quick(SSPRegressor), lambda y: y),
    "classes": (quick(RPMSClassifier), lambda y: y > 3),
    "times": (quick(RPMSSurvival), lambda y: np.column_stack([y < 18, np.exp(y.clip(max=18) / 8)])),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES)
def test_the_averaged_figures_match_brute_force(case):
    (model, observe), (X, y) = CASES[case], gappy_table()
    X = X.drop(columns="same") if case == "paper" else X  # There it would be an item that all have.
    summary = model.fit(X, observe(y)).summarize_clusters(level=0.8)
    fit = mixed_fit(model)
    is_ratio = fit.problem.response.is_log
    effects, undo = (np.log(own_effects(fit)), np.exp) if is_ratio else (own_effects(fit), np.array)
    is_clear_cut = np.ones(len(summary.term_names), bool)
    if model.structure_ == "layered":  # A product counts only where it is material.
        factors = fit.problem.layered_prior.products.factors
        for factor in np.unique(fit.draws.product_factors)[1:]:
            is_clear_cut[factors.members[slice(*factors.member_starts[factor:][:2])] - 1] = False
    for j, t in np.ndindex(summary.selected.shape):
        own = effects[:, t, (summary.labels == j) & holders(X, summary.term_names[t])]
        assert summary.counts[j, t] == own.shape[1]
        if not own.size:
            assert np.isnan(
                [summary.marginal_coef[j, t], *summary.marginal_coef_interval[j, t]]
            ).all()
            assert summary.sign_probability[j, t] == 0
            continue
        expected = undo([own.mean(), *np.quantile(own.mean(axis=1), [0.1, 0.9])])
        found = summary.marginal_coef[j, t], *summary.marginal_coef_interval[j, t]
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7)
        chance = max(np.mean(own > 0), np.mean(own < 0))
        assert summary.sign_probability[j, t] <= chance + 1e-9
        assert summary.sign_probability[j, t] == pytest.approx(chance) or not is_clear_cut[t]
    assert is_clear_cut.any()

    for j in range(summary.n_clusters):
        members, by_chain = set(np.flatnonzero(summary.labels == j)), {}
        for labels, chain in zip(fit.partitions.labels, fit.partitions.chain, strict=True):
            drawn = [set(np.flatnonzero(labels == k)) for k in np.unique(labels)]
            best = max(len(members & other) / len(members | other) for other in drawn)
            by_chain.setdefault(chain, []).append(best)
        assert summary.stability[j] == pytest.approx(min(map(np.mean, by_chain.values())))
    outcome = fit.problem.y if case != "times" else y < 18
    np.testing.assert_allclose(
        summary.outcome_mean, pd.Series(outcome).groupby(summary.labels).mean()
    )


def test_following_members_through_part_of_the_draws_changes_little(mixed, monkeypatch):
    monkeypatch.setattr(averages, "_ROW_DRAWS", 10**9)
    whole = mixed[0].summarize_clusters()
    monkeypatch.setattr(averages, "_ROW_DRAWS", 4000)  # A tenth.
    part, own = mixed[0].summarize_clusters(), whole.selected
    assert own.sum() >= 2
    np.testing.assert_array_equal(part.counts, whole.counts)
    np.testing.assert_allclose(part.sign_probability[own], whole.sign_probability[own], atol=0.03)
    width = np.ptp(whole.marginal_coef_interval[own], axis=1)
    assert (np.abs(part.marginal_coef - whole.marginal_coef)[own] < 0.25 * width).all()
    assert (np.ptp(part.marginal_coef_interval[own], axis=1) > 0.85 * width).all()


@pytest.mark.parametrize("rare", [1, 12.5])
def test_nothing_rests_on_one_patient(rare):
    X, _, noise = checklist(600)
    X["fainting"], noise[0] = 0.0, 6.0
    X.loc[0, "fainting"] = rare
    types = {"fainting": "binary" if rare == 1 else "continuous"}
    summary = paper(covariate_types=types).fit(X, noise).summarize_clusters()
    assert summary.term_inclusion[summary.labels[0], -1] > 0.9  # The paper's figure stays.
    assert not summary.selected.any()
    assert "fainting" not in str(summary)


def test_the_plain_regression_matches_dense_least_squares():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(50, 3)) * (rng.random((50, 3)) < 0.6), rng.normal(size=50)
    labels, weights = rng.integers(3, size=50), rng.random(50)
    design = np.hstack([x, np.eye(3)[labels]])
    operator = np.linalg.solve(design.T * weights @ design, design.T * weights)
    variance = weights @ (y - design @ operator @ y) ** 2 / (weights.sum() - 4)
    expected = operator @ y, np.sqrt(variance * np.sum(operator**2, axis=1))
    found = plain._regress(sparse.csc_array(x), y, labels, weights)
    np.testing.assert_allclose(found, np.array(expected)[:, :3])


def test_no_item_stands_in_for_the_level_of_a_cluster():
    X, profile, noise = checklist(900)
    X["smoker"] = np.arange(900) % 2
    X["insured"] = 1 * (np.arange(900) % 13 > 0)
    y = np.array([-1.0, 0.0, 1.0])[profile] + X.smoker * (profile == 1) + 0.7 * noise
    summary = paper().fit(X, y).summarize_clusters()
    assert (summary.sign_probability[:, -1] > 0.8).sum() >= 2
    assert not summary.selected[:, -1].any()
    assert summary.selected[:, -2].tolist() == [
        np.mean(profile[summary.labels == j] == 1) > 0.5 for j in range(summary.n_clusters)
    ]


@pytest.mark.parametrize("estimator", [RPMSRegressor, SSPRegressor])
@pytest.mark.parametrize("overlap", [0.0, 0.75, 1.0])
def test_opposite_effects_are_selected_however_little_x_parts_the_clusters(estimator, overlap):
    rng = np.random.default_rng(0)
    group = rng.random(500) < 0.35
    chances = 0.5 + (1 - overlap) * np.where(group, 0.4, -0.4)[:, None]
    X = pd.DataFrame(1 * (rng.random((500, 4)) < chances)).add_prefix("item")
    X["dose"] = rng.normal(size=500)
    y = np.where(group, -2.0, 2.0) * X.dose + rng.normal(0, 0.4, 500)
    summary = flat(estimator, **SETTLED).fit(X, y).summarize_clusters()
    assert selections(summary) == [(0, "dose"), (1, "dose")]
    assert summary.marginal_coef[0, -1] > 1 > -1 > summary.marginal_coef[1, -1]


@pytest.fixture(scope="module")
def shared():
    X, _, noise = checklist(900)
    X["smoker"] = np.arange(900) % 2
    return RPMSRegressor(random_state=0).fit(X, X.smoker.to_numpy() + noise).summarize_clusters(), X


def test_leftover_rows_are_counted_and_not_described(shared):
    summary, text = shared[0], str(shared[0])
    assert summary.stable.tolist() == [True] * 3 + [False] * (summary.n_clusters - 3) != [True] * 3
    assert re.findall(r"(?m)^Cluster (\d+)", text) == ["0", "1", "2"]
    assert f"Left out: {summary.sizes[3:].sum()} rows" in text
    assert selections(summary) == [(0, "smoker"), (1, "smoker"), (2, "smoker")]


def test_a_shared_effect_is_told_once(shared):
    (line,) = effect_lines(shared[0], "smoker")
    assert float(line.split()[1]) == pytest.approx(1, abs=0.2)
    assert line.endswith("450 rows")
    assert str(shared[0]).index(line) < str(shared[0]).index("Cluster 0")


def test_a_cluster_lists_only_the_effect_that_differs_there():
    X, profile, noise = checklist(900)
    X["smoker"], X["obese"] = np.arange(900) % 2, np.arange(900) // 2 % 2
    y = X.obese + X.smoker * np.where(profile == 0, -1.5, 1.5) + 0.5 * noise
    summary = RPMSRegressor(random_state=0).fit(X, y.to_numpy()).summarize_clusters()
    assert len(effect_lines(summary, "obese")) == 1
    common, own = effect_lines(summary, "smoker")
    j = int(re.findall(r"(?m)^Cluster (\d+)", str(summary).partition(own)[0])[-1])
    assert j == np.bincount(summary.labels[profile == 0]).argmax()
    assert float(common.split()[1]) == pytest.approx(1.5, abs=0.2)
    assert float(own.split()[1]) == pytest.approx(summary.marginal_coef[j, -2], abs=0.05)
    assert summary.marginal_coef_interval[j, -2, 0] < -1.5 < summary.marginal_coef[j, -2] < 0


def test_a_treatment_needs_more_than_a_likely_sign():
    X, _, noise = checklist(400)
    X["arm"] = np.arange(400) % 2
    noise -= pd.Series(noise).groupby(X.arm).transform("mean").to_numpy()
    model = quick(treatment="arm", **SETTLED).fit(X, noise + 0.12 * X.arm.to_numpy())
    summary = model.summarize_clusters()
    assert summary.sign_probability[0, -1] > 0.8
    assert not summary.selected.any()
    assert not effect_lines(summary, "arm")


@pytest.mark.parametrize("structure", STRUCTURES)
def test_shares_and_means_are_counted_among_known_values(structure):
    X, y = gappy_table()
    X.loc[2::9, "fever"] = None
    summary = quick(structure=structure).fit(X, y).summarize_clusters()
    parts = re.split(r"(?m)^Cluster (\d+)", str(summary))[1:]
    seen = set()
    for j, text in zip(map(int, parts[::2]), parts[1::2], strict=True):
        for name, own, unit, everyone in re.findall(r"(\w+) ([\d.]+)(%?) \(all: ([\d.]+)", text):
            values = X[name] * (100 if unit else 1)
            assert float(own) == pytest.approx(values[summary.labels == j].mean(), abs=0.5)
            assert float(everyone) == pytest.approx(values.mean(), abs=0.5)
            seen.add(name)
    assert {"age", "fever"} <= seen


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("is_one", [True, False])
def test_slices_of_one_population_get_a_notice(structure, is_one):
    rng = np.random.default_rng(0)
    centres = 2.4 * rng.normal(size=(400, 1)) if is_one else 5 * np.eye(3, 4)[np.arange(400) % 3]
    X = pd.DataFrame(
        centres + rng.normal(size=(400, 4)), columns=["height", "span", "leg", "trunk"]
    )
    summary = (
        quick(structure=structure, n_iter=400).fit(X, rng.normal(size=400)).summarize_clusters()
    )
    assert summary.n_clusters >= 3
    notice = "slices of one population: no gap parts them in height, span, leg, trunk"
    assert (notice in " ".join(str(summary).split())) == ("slices" in str(summary)) == is_one


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("differs", [False, True])
def test_flat_groups_differ_only_where_their_effects_do(seed, differs):
    X, profile, noise = checklist(600, seed)
    X["smoker"] = np.arange(600) % 2
    y = X.item0 + 0.8 * X.item1 + 0.8 * X.item5 + 0.7 * noise
    y += differs * X.smoker * np.array([1.5, -1.5, 0.0])[profile]
    model = paper().fit(X, standardised(y))
    groups = model.summarize_groups()
    if differs:
        assert "groups differ in their effects" in str(groups)
        assert X.columns[groups.differs > 0.5].tolist() == ["smoker"]
    else:
        assert "One group: no evidence that effects differ." in str(groups)
        assert "groups differ" not in str(model.summarize_groups(max_groups=6))


def test_the_text_is_narrow_and_names_stay_text():
    X, y = mixed_table()
    X = X.rename(columns={"dose": "dose\x1b[2J\n" + "_of_the_drug" * 12, "age": "age\r" * 30})
    X["cough"] += 1
    text = str(flat(n_iter=400).fit(X, y).summarize_clusters())
    assert max(map(len, text.splitlines())) <= 100
    assert text.replace("\n", "").isprintable()
    assert "cough=2 vs 1" in text


def test_a_category_is_not_selected_where_no_member_has_the_reference():
    X, profile, _ = checklist(300)
    X["ward"] = np.where(profile == 0, np.where(np.arange(300) % 2, "B", "C"), "A")
    X.loc[np.flatnonzero(profile == 1)[:8], "ward"] = ["B"] * 6 + [None] * 2
    problem = flat(n_iter=4).fit(X, profile)._fit.problem
    assert Holders(problem).support(profile).rarer[:, -3:-1].tolist() == [[0, 0], [6, 0], [0, 0]]
