"""The search for a partition, against enumeration and naive formulas."""

import copy
import dataclasses

import numpy as np
import pytest
from scipy.stats import entropy

from rpms_sklearn._fitting.structures import structure_of
from rpms_sklearn._posterior.partitions import loss as partition_loss
from rpms_sklearn._posterior.partitions.search import minimize_loss

from ..helpers import SHORT_CHAINS, STRUCTURES, mixed_table, quick

pytestmark = SHORT_CHAINS


def all_partitions(n_rows):
    partitions = [[0]]
    for _ in range(n_rows - 1):
        partitions = [[*p, label] for p in partitions for label in range(max(p) + 2)]
    return np.array(partitions)


def naive_losses(name, estimates, draws, costs=(1, 1)):
    """Return the loss of each estimate against each draw, from pairs of rows."""
    ours, theirs = ((p[:, :, None] == p[:, None, :]).astype(float) for p in (estimates, draws))
    shared = np.einsum("eij,dij->edi", ours, theirs)
    ours, theirs = ours.sum(axis=2)[:, None], theirs.sum(axis=2)[None]
    if name == "binder":
        return (costs[0] * (theirs - shared) + costs[1] * (ours - shared)).sum(axis=2) / 2
    return (costs[0] * np.log2(theirs / shared) + costs[1] * np.log2(ours / shared)).mean(axis=2)


def test_naive_variation_of_information():
    a, b = np.array([[0, 0, 1, 1, 2]]), np.array([[0, 1, 1, 1, 1]])
    expected = (
        2 * entropy([1, 1, 2, 1], base=2) - entropy([2, 2, 1], base=2) - entropy([1, 4], base=2)
    )
    assert naive_losses("vi", a, b)[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["binder", "vi"])
@pytest.mark.parametrize(
    ("costs", "limit"), [((1, 1), None), ((1, 3), None), ((2, 1), None), ((1, 2), 2)]
)
def test_search_finds_the_optimum(name, costs, limit):
    candidates = all_partitions(7)
    candidates = candidates[candidates.max(axis=1) < (limit or 7)]
    rng, loss = np.random.default_rng(0), partition_loss.make_loss(name, 7, costs)
    for _ in range(15):
        draws = np.where(
            rng.random((12, 7)) < 0.5, rng.integers(3, size=7), rng.integers(4, size=(12, 7))
        )
        sample = partition_loss.make_sample(draws.astype(np.uint8))
        found = minimize_loss(sample, loss, limit or 7, 40, rng)
        assert found.max() < (limit or 7)
        best = naive_losses(name, candidates, draws, costs).mean(axis=1).min()
        assert naive_losses(name, found[None], draws, costs).mean() == pytest.approx(best)
        expected = naive_losses(name, sample.labels, draws, costs).mean(axis=1)
        np.testing.assert_allclose(partition_loss.expected_losses_of_draws(sample, loss), expected)


@pytest.mark.parametrize("name", ["binder", "vi"])
@pytest.mark.parametrize("costs", [(1, 1), (1, 3), (1.5, 1)])
def test_no_move_of_one_row_helps_among_many_clusters(name, costs):
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(14), [12, 6, 4, 3, 3, 2, 2, 2, 2, 2, 2, 2, 2, 2])
    draws = np.where(rng.random((10, 46)) < 0.55, groups, rng.integers(20, size=(10, 46)))
    sample, loss = partition_loss.make_sample(draws), partition_loss.make_loss(name, 46, costs)
    found = minimize_loss(sample, loss, 46, 1, rng)
    assert found.max() >= 8
    moved = np.array(
        [np.where(row, label, found) for row in np.eye(46) for label in range(found.max() + 2)]
    )
    least = naive_losses(name, moved, draws, costs).mean(axis=1).min()
    assert naive_losses(name, found[None], draws, costs).mean() == pytest.approx(least)


@pytest.mark.parametrize("name", ["binder", "vi"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_loss_and_credible_ball(name, structure):
    rng = np.random.default_rng(0)
    model = quick(structure=structure).fit(rng.random((40, 4)) < 0.5, rng.normal(size=40))
    summary, draws = (
        model.summarize_clusters(name, level=0.8, n_restarts=0, max_clusters=40),
        structure_of(model._fit.problem).with_mixed_clusters(model._fit, None).partitions.labels,
    )
    distances = naive_losses(name, summary.labels[None], draws)[0]
    assert summary.expected_loss == pytest.approx(distances.mean())
    assert summary.expected_loss <= naive_losses(name, draws, draws).mean(axis=1).min() + 1e-9

    ball = summary.credible_ball
    assert ball.radius == pytest.approx(np.sort(distances)[47])
    counts = draws[distances <= ball.radius + 1e-9].max(axis=1)
    assert (ball.upper.max(), ball.lower.max()) == (counts.min(), counts.max())
    assert naive_losses(name, summary.labels[None], ball.horizontal[None]) == pytest.approx(
        ball.radius
    )


@pytest.mark.parametrize("name", ["binder", "vi"])
def test_labels_of_the_draws_do_not_matter(mixed_flat, name):
    model, rng = mixed_flat[0], np.random.default_rng(0)
    draws, partitions = model._fit.draws, model._fit.partitions
    # Each draw's clusters change places. Its new one stays last.
    orders = [np.append(rng.permutation(n - 1), n - 1) for n in np.diff(draws.starts)]
    moved = np.concatenate([start + o for start, o in zip(draws.starts, orders, strict=False)])
    draws = draws._replace(**{name: getattr(draws, name)[..., moved] for name in draws._fields[:5]})
    own = zip(partitions.places(draws), partitions.labels, strict=True)
    labels = np.array([np.argsort(orders[place]).astype(np.uint8)[row] for place, row in own])
    assert (labels != partitions.labels).mean() > 0.3
    permuted = copy.copy(model)
    permuted._fit = dataclasses.replace(
        model._fit, draws=draws, partitions=partitions._replace(labels=labels)
    )
    a, b = (vars(m.summarize_clusters(name)) for m in (model, permuted))
    np.testing.assert_equal(vars(a.pop("credible_ball")), vars(b.pop("credible_ball")))
    np.testing.assert_equal(*({k: v for k, v in s.items() if k[0] != "_"} for s in (a, b)))
    np.testing.assert_array_equal(permuted.posterior_similarity(), model.posterior_similarity())


@pytest.mark.parametrize("structure", STRUCTURES)
def test_no_more_clusters_than_the_draws_have_unless_asked(structure):
    rng = np.random.default_rng(0)
    X, y = rng.random((100, 3)) < 0.5, rng.normal(size=100)
    # Idle layered clusters seldom move, so a short run would keep only a few distinct partitions.
    model = quick(structure=structure, concentration_prior=3.0, n_iter=2000).fit(X, y)
    counts = structure_of(model._fit.problem).with_mixed_clusters(model._fit, None).trace[:, :, 0]
    for loss in ("binder", "vi"):
        assert model.summarize_clusters(loss, n_restarts=1).n_clusters <= np.median(counts)
    free = model.summarize_clusters(max_clusters=100, n_restarts=1)
    assert (free.sizes == 1).sum() > counts.max()


def test_summary(mixed_either):
    model, X, y = mixed_either
    summary = model.summarize_clusters(max_clusters=2)
    older = y > 8
    # A layered fit's clusters describe x, which cannot place those between the groups' ages.
    placed = abs(X.age - 52.5) > 5 if "evenness" in model.trace_ else slice(None)
    assert np.mean((summary.labels == older)[placed]) > 0.98
    assert summary.sizes.tolist() == np.bincount(summary.labels).tolist()
    assert summary.certainty.mean() > 0.9
    assert summary.inclusion.shape == (2, 5)
    assert np.mean(summary.predict_membership(X).argmax(axis=1) == older) > 0.93
    assert np.mean(summary.predict_membership(X, y).argmax(axis=1) == older) > 0.98

    frame = summary.to_frame().set_index(["cluster", "term"])
    for key, truth in {(0, "cough"): -3, (1, "dose"): 1.5}.items():
        assert frame.lower[key] < frame.coef[key] < frame.upper[key]
        assert frame.coef[key] == pytest.approx(truth, abs=0.3)
    assert frame.profile[1, "age"] == pytest.approx(X.age[older].mean(), abs=1)
    assert frame.profile[0, "site=north"] == pytest.approx(
        (X.site[~older].dropna() == "north").mean(), abs=0.02
    )
    np.testing.assert_allclose(summary.intercept, [4, 10], atol=1)
    np.testing.assert_allclose(summary.noise_std, 1, atol=0.3)
    # A layered fit's cluster has the regressions of its rows, a few of which may be the other's.
    least = summary.certainty[summary.labels == 0].mean() if "evenness" in model.trace_ else 0.995
    assert summary.inclusion[0, 3] > least
    for key, truth in {(0, "cough"): -3, (1, "dose"): 1.5}.items():
        assert frame.selected[key]
        assert frame.marginal_lower[key] < frame.marginal_coef[key] < frame.marginal_upper[key]
        assert frame.marginal_coef[key] == pytest.approx(truth, abs=0.3)
    assert frame.counts[0, "cough"] == X.cough[summary.labels == 0].sum()
    assert f"stability {summary.stability[0]:.2f}" in str(summary)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_uninformed_effects_are_marked(structure):
    X, y = mixed_table()
    X["age"] += 25 * (y > 8)  # So that x alone parts the clusters.
    X["only_older"], X["all_older"] = (y > 8) & (X.index % 2 == 0), (y > 8) | (X.index % 2 == 0)
    frame = quick(structure=structure).fit(X, y).summarize_clusters(max_clusters=2).to_frame()
    uninformed = frame.loc[~frame.informed, ["cluster", "term"]].to_numpy().tolist()
    assert uninformed == [[0, "only_older"], [1, "all_older"]]


def test_similarity(mixed_either):
    model = mixed_either[0]
    draws = structure_of(model._fit.problem).with_mixed_clusters(model._fit, None).partitions.labels
    expected = (draws[:, :, None] == draws[:, None, :]).mean(axis=0)
    np.testing.assert_allclose(model.posterior_similarity(), expected)
    np.testing.assert_allclose(model.posterior_similarity([5, 2]), expected[np.ix_([5, 2], [5, 2])])
