"""Which clusters are stable, which effects are selected in them, and which differ between them."""

from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._typing import Array
from ..._wording import FEWEST_ROWS
from ..draws import AnyDraws
from .averages import Averages
from .conditional import cluster_of_components
from .plain import PlainEffects, chances_from_x, plain_effects
from .support import Holders, Support

# On real checklists, bins of leftover rows mostly have a stability under STABLE. From there to
# FIRM, two clusters in three recur with another seed, and above that nearly all do.
STABLE, FIRM = 0.15, 0.35
# The probability of one sign that selects an effect. A layered fit shares its evidence between
# clusters: with planted effects, the lower limit finds more of them there, and no more false ones.
_SURE, _SURE_IF_LAYERED = 0.8, 0.75
_SURE_IF_NEVER_ZERO = 0.975  # A treatment has no spike, so by chance one sign is often that likely.
LIKELY = 0.5  # Terms with a sign this probable are adjusted for in the plain regression.
# It bears an effect out if it gives this share of it, and a standard error.
_BORNE_OUT = 0.5
_APART_ERRORS = 2.5  # Of a difference in it. Every pair of groups is tried, for every term.


class Selection(NamedTuple):
    """The effects that are selected, and where each is told."""

    selected: Array  # (n_clusters, n_terms)
    is_own: Array  # The same: those that are told under a cluster.
    sure: float  # The probability that a sign needed.
    proviso: str = ""  # Further words on the rule: within its sentence,
    remark: str = ""  # and after it.
    pooled: Averages | None = None  # One cluster: all but those in which the term is an exception.
    is_shared: Array | None = None  # (n_terms,): the effects that are told once, for all.


def are_stable(stability: Array, sizes: Array) -> Array:
    """Say which clusters to describe. An outlier that is always alone is not one."""
    return np.asarray((stability >= STABLE) & (sizes >= FEWEST_ROWS))


def are_sure(problem: Problem, averages: Averages, support: Support, sure: float = _SURE) -> Array:
    """Say which effects have a likely enough sign, and more than a few rows behind them."""
    least = np.full(problem.encoder.n_terms, sure)
    least[problem.treatment_terms] = _SURE_IF_NEVER_ZERO
    is_likely = averages.sign_probability >= least[int(problem.encoder.intercept) :]
    return np.asarray(is_likely & support.is_enough)


def are_borne_out(averages: Averages, plain: PlainEffects) -> Array:
    """Say which effects the plain regression shows too."""
    least = np.maximum(_BORNE_OUT * np.abs(averages.mean), plain.error)
    return np.asarray(plain.estimate * averages.direction >= least)


def differing_terms(
    averages: Averages, support: Support, plain: PlainEffects, selected: Array
) -> Array:
    """Say for each term whether a selected effect differs from that in another cluster."""
    result = np.zeros(selected.shape[1], bool)
    for cluster in np.flatnonzero(selected.any(axis=1)):
        is_apart = (averages.apart_from(averages.by_draw[cluster]) >= _SURE) & support.is_enough
        direction = np.sign(averages.mean - averages.mean[cluster])
        gap = (plain.estimate - plain.estimate[cluster]) * direction
        is_apart &= gap > _APART_ERRORS * np.hypot(plain.error, plain.error[cluster])
        result |= selected[cluster] & is_apart.any(axis=0)
    return result


def select_own(
    problem: Problem,
    averages: Averages,
    labels: Array,
    holders: Holders,
    stable: Array,
    given: AnyDraws,
) -> Selection:
    """Select in clusters that each have a regression. ``given`` is drawn under this partition."""
    selected = are_sure(problem, averages, holders.support(labels)) & stable[:, None]
    if selected.any():
        is_fitted = (averages.sign_probability > LIKELY) & selected.any(axis=1)[:, None]
        chances = chances_from_x(problem, given, cluster_of_components(given))
        plain = plain_effects(problem, labels, chances, averages, is_fitted)
        selected &= are_borne_out(averages, plain)
    return Selection(selected, selected, _SURE, proviso=", and least squares bears it out")


def select_shared(
    problem: Problem,
    averages: Averages,
    labels: Array,
    holders: Holders,
    stable: Array,
    given: AnyDraws,
) -> Selection:
    """Select where clusters share most effects. Those that are like the typical one are pooled."""
    support, overall = holders.support(labels), holders.support(0 * labels)
    selected = are_sure(problem, averages, support, _SURE_IF_LAYERED) & stable[:, None]
    is_told = support.is_enough & stable[:, None]
    order, terms = np.argsort(averages.mean, axis=0), np.arange(averages.mean.shape[1])
    reached = np.cumsum(np.take_along_axis(averages.counts, order, axis=0), axis=0)
    typical = order[np.argmax(2 * reached >= reached[-1], axis=0), terms]  # The median member's.
    is_apart = is_told & (averages.apart_from(averages.by_draw[typical, terms]) >= _SURE)
    pooled = averages.pooled(~is_apart)
    # An effect that just passes in some clusters and just fails in others does not differ.
    is_borderline = (pooled.sign_probability[0] > LIKELY) & (selected & ~is_apart).any(axis=0)
    is_shared = are_sure(problem, pooled, overall, _SURE_IF_LAYERED)[0] | is_borderline
    remark = " A shared one is listed if it is selected in any cluster."
    is_own = np.where(is_shared, is_apart, selected)
    return Selection(selected, is_own, _SURE_IF_LAYERED, "", remark, pooled, is_shared)
