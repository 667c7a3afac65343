"""Groups that were planted are found, and no others. Outcomes are synthetic."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from rpms_sklearn import RPMSClassifier, RPMSSurvival, datasets

from ..helpers import ESTIMATORS, SHORT_CHAINS, STRUCTURES, assert_same_traces, mixed_table, quick

X = datasets.load_nhanes(as_frame=True).data[:700]
CUT, SHARED, DIFFERING = "ever_smoked", "arthritis", ["tired", "moderate_recreation"]
ABOVE = X[CUT].to_numpy() == 1
ERROR = np.random.default_rng(0).normal(size=len(X))
OWN = (X[DIFFERING] - 0.5) @ np.array([2.0, -2.0])
OUTCOMES = {
    "noise": ERROR,
    "one": X[SHARED] + OWN + ERROR,
    "rule": X[SHARED] + np.where(ABOVE, OWN, -OWN) + ERROR,
}


@pytest.fixture(scope="module")
def ruled():
    return quick(n_iter=300, max_draws=100).fit(X[:600], OUTCOMES["rule"][:600])


@SHORT_CHAINS
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("kind", ["noise", "one"])
def test_real_covariates_alone_make_no_groups(kind, structure):
    model = quick(structure=structure, n_iter=200).fit(X, OUTCOMES[kind])
    assert model.trace_["n_clusters"].mean() > 3
    summary = model.summarize_groups()
    assert summary.sizes.tolist() == [len(X)]
    assert not summary.differs.any()
    np.testing.assert_allclose(summary.predict_membership(X[:5]), 1)


@SHORT_CHAINS
def test_a_planted_rule(ruled):
    summary = ruled.summarize_groups()
    assert summary.n_groups == 2
    assert adjusted_rand_score(ABOVE[:600], summary.labels) > 0.9
    assert X.columns[summary.differs > 0.5].tolist() == DIFFERING
    assert f"differs with {CUT} (probability" in " ".join(str(summary).split())
    assert not summary.hidden
    assert all(CUT in description for description in summary.descriptions)
    upper, term = np.bincount(summary.labels[ABOVE[:600]]).argmax(), summary.term_names.index
    slopes = summary.coef[[upper, 1 - upper], term(DIFFERING[0])]
    np.testing.assert_allclose(slopes, [2, -2], atol=0.4)
    np.testing.assert_allclose(summary.coef[:, term(SHARED)], 1, atol=0.3)

    for outcome in (None, OUTCOMES["rule"][600:]):
        chances = summary.predict_membership(X[600:], outcome)
        np.testing.assert_allclose(chances.sum(axis=1), 1)
        assert np.mean((chances.argmax(axis=1) == upper) == ABOVE[600:]) > 0.95


@SHORT_CHAINS
def test_max_groups_only_limits(ruled):
    assert ruled.summarize_groups(max_groups=1).sizes.tolist() == [600]
    labels = ruled.summarize_groups().labels
    np.testing.assert_array_equal(ruled.summarize_groups(max_groups=5).labels, labels)


def test_two_groups_in_either_structure(mixed_either):
    model, table, y = mixed_either
    summary, older = model.summarize_groups(), y > 8
    assert summary.n_groups == 2
    assert np.mean(summary.labels == older) > 0.98
    assert table.columns[summary.differs > 0.5].tolist() == ["dose", "cough"]
    np.testing.assert_allclose(
        summary.coef[:, summary.term_names.index("dose")], [0, 1.5], atol=0.2
    )
    alone, with_y = (summary.predict_membership(table, outcome)[:, 1] for outcome in (None, y))
    assert np.mean((with_y - older) ** 2) < np.mean((alone - older) ** 2) < 0.05
    assert model.summarize_groups(max_groups=1).n_groups == 1


def censor(z):
    left_at = np.random.default_rng(1).lognormal(1.0, 1.0, len(z))
    return np.rec.fromarrays([np.exp(z) <= left_at, np.minimum(np.exp(z), left_at)])


@pytest.mark.parametrize(
    ("estimator", "observe"), [(RPMSClassifier, lambda z: z > 0), (RPMSSurvival, censor)]
)
@pytest.mark.parametrize("kind", OUTCOMES)
def test_groups_in_classes_and_censored_times(estimator, observe, kind):
    table = X[[CUT, SHARED, *DIFFERING, "sleep_problems", "asthma", "insured", "vigorous_work"]]
    model = estimator(random_state=0).fit(table, observe(np.asarray(OUTCOMES[kind])))
    summary = model.summarize_groups()
    assert summary.n_groups == 1 + (kind == "rule")
    assert table.columns[summary.differs > 0.5].tolist() == DIFFERING * (kind == "rule")
    if kind == "rule":
        assert adjusted_rand_score(ABOVE, summary.labels) > 0.8


@pytest.mark.slow
@SHORT_CHAINS
def test_chains_start_from_the_better_reading_of_an_interaction():
    """Groups in columns 1 and 2, between which column 0's effect differs, fit nearly as well.

    In the odd table they fit as well, hence the count over several.
    """
    found = []
    for rng in map(np.random.default_rng, range(6)):
        group, x = rng.random(1200) < 0.5, rng.normal(size=(4, 1200))
        z = 0.8 * np.where(group, 1 - x[0], x[1]) + 0.6 * x[2] + rng.normal(size=1200)
        model = quick(RPMSClassifier, n_iter=200)
        model.fit(np.vstack([group, x]).T, z > 0.4)
        found.append(adjusted_rand_score(group, model.summarize_groups().labels))
    assert np.mean(np.greater(found, 0.5)) >= 0.75


@SHORT_CHAINS
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_start_from_a_sample_of_a_long_table(estimator, monkeypatch):
    monkeypatch.setattr("rpms_sklearn._sampler.layered.sampler._PILOT_ROWS", 150)
    table, y = mixed_table(400)
    table.loc[::17, "age"] = None
    model = quick(estimator, rules=True).fit(table, y)
    for labels in (chain.state.components.labels for chain in model._fit.chains):
        is_high = np.bincount(labels, y)[labels] / np.bincount(labels)[labels] > 8
        assert np.mean(is_high == (y > 8)) > 0.98
    monkeypatch.setattr("rpms_sklearn._sampler.runner._ROUND_SECONDS", -1.0)
    assert_same_traces(quick(estimator, rules=True).fit(table, y), model)


@SHORT_CHAINS
def test_a_sample_does_not_pay_the_whole_tables_price_for_a_group(monkeypatch):
    monkeypatch.setattr("rpms_sklearn._sampler.layered.sampler._PILOT_ROWS", 300)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40_000, 2))
    group = rng.random(len(X)) < 0.5  # No column tells it, so no product can stand in for it.
    y = np.where(group, 3.0, -3.0) * X[:, 1] + rng.normal(size=len(X))
    model = quick(n_iter=20).fit(X, y)
    assert model.trace_["n_regressions"].min() > 1
    prior = model._fit.problem.prior
    assert {chain.state.components.rate[0] for chain in model._fit.chains} == {
        prior.components.fixed_rate
    }
