"""A fit's clusters, summed up as one partition. This may run its chains further."""

from typing import Any

import numpy as np
from numpy.random import Generator

from .._posterior.agreement import disputed_range
from .._posterior.draws import AnyDraws
from .._posterior.partitions.account import ClusterAccount, Told
from .._posterior.partitions.averages import average_effects
from .._posterior.partitions.loss import distances, make_loss, make_sample
from .._posterior.partitions.search import minimize_loss
from .._posterior.partitions.selection import are_stable
from .._posterior.partitions.summary import ClusterSummary, conditional_figures
from .._posterior.partitions.support import Holders
from .._posterior.partitions.uncertainty import certainty_and_stability, credible_ball
from .._typing import Array, Pair
from .fit import Fit
from .structures import structure_of

# Chains differ on the partition if one lies this much further from it than another. Less than that
# is a small cluster that comes and goes, which its stability shows.
_FURTHER = 1.1


def find_clusters(
    fit: Fit,
    loss: str,
    costs: Pair,
    max_clusters: int | None,
    level: float,
    n_restarts: int | None,
    n_jobs: int | None,
) -> tuple[ClusterSummary, bool]:
    """Return what `summarize_clusters` does, and whether the chains differ on the partition."""
    structure, n_rows = structure_of(fit.problem), len(fit.problem.y)
    fit = structure.with_mixed_clusters(fit, n_jobs)
    if max_clusters is None:
        max_clusters = structure.usual_cluster_count(fit)
    if n_restarts is None:
        n_restarts = min(max(5000 // n_rows, 2), 40)

    rng = np.random.default_rng([fit.entropy, 1])  # Apart from the chains' streams.
    sample, measure = make_sample(fit.partitions.labels), make_loss(loss, n_rows, costs)
    labels = minimize_loss(sample, measure, int(max_clusters), n_restarts, rng)
    distance = distances(labels, sample, measure)
    draws, members = structure.given_partition(fit, labels, rng, n_jobs)
    certainty, stability = certainty_and_stability(labels, sample, fit.partitions.chain)
    summary = ClusterSummary(
        labels=labels,
        certainty=certainty,
        loss=loss,
        expected_loss=float(distance @ sample.weight),
        credible_ball=credible_ball(sample, distance, level),
        **conditional_figures(fit.problem, labels, draws, members, level),
        **_averaged_figures(fit, labels, stability, draws, level, rng),
        _problem=fit.problem,
        _draws=draws,
    )
    ends = disputed_range(distance[sample.inverse], fit.partitions.chain)
    return summary, ends is not None and ends[1] > _FURTHER * ends[0]


def _averaged_figures(
    fit: Fit, labels: Array, stability: Array, given: AnyDraws, level: float, rng: Generator
) -> dict[str, Any]:
    """Return the fields that rest on the chains' own partitions. ``given`` has only this one."""
    problem, sizes, holders = fit.problem, np.bincount(labels), Holders(fit.problem)
    averages = average_effects(problem, fit.draws, fit.partitions, labels, holders.matrix(), rng)
    stable, told = are_stable(stability, sizes), Told.of(problem, averages, level)
    selection = structure_of(problem).select(problem, averages, labels, holders, stable, given)
    account = ClusterAccount(problem, labels, stability, stable, level, told, selection)
    by_cluster = np.split(problem.y[np.argsort(labels, kind="stable")], np.cumsum(sizes)[:-1])
    return {
        "stability": stability,
        "stable": stable,
        "outcome_mean": np.array([problem.response.sum_up(y, "")[0] for y in by_cluster]),
        "selected": selection.selected,
        "marginal_coef": told.coef,
        "marginal_coef_interval": told.interval,
        "sign_probability": told.sign_probability,
        "counts": told.counts,
        "_account": account,
    }
