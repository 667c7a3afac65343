"""Whether a flat fit's groups differ in their effects, or only in how they reach their level.

Each cluster has a regression of its own, so their draws differ even where one regression holds for
all. Without an intercept, each also reaches its level through the items that its members share.
"""

import numpy as np
from scipy.special import fdtrc

from ..._model.problem import Problem
from ..._typing import Array
from ..draws import AnyDraws, Partitions
from ..partitions import selection
from ..partitions.averages import average_effects
from ..partitions.plain import plain_effects
from ..partitions.support import Holders
from .modifiers import Modifier
from .probe import Probe

_BY_CHANCE = 0.01  # The p-value at which least squares bears a modifier out.
_MOST_ADJUSTED = 30  # The terms that go most with y.


def is_borne_out(probe: Probe, modifier: Modifier) -> bool:
    """Say whether least squares, with an intercept, also finds that the effect differs."""
    split, y = modifier.split, probe.problem.data.y[probe.sample.rows]
    x, y = probe.terms - probe.terms.mean(axis=0), y - y.mean()
    side = split.holds(probe.values[:, split.feature])[:, None] * 1.0
    strength = np.abs(y @ x) / np.maximum(np.linalg.norm(x, axis=0), 1e-100)
    own = x[:, list(modifier.term.positions)]
    plain = np.hstack([x[:, np.argsort(-strength)[:_MOST_ADJUSTED]], own, side, 1.0 - side])

    def fit(design: Array) -> tuple[float, int]:
        slopes, _, rank, _ = np.linalg.lstsq(design, y)
        return float(np.sum((y - design @ slopes) ** 2)), int(rank)

    (without, fewer), (left, rank) = fit(plain), fit(np.hstack([plain, side * own]))
    if not fewer < rank < len(y):
        return False
    ratio = (without - left) / (rank - fewer) / max(left / (len(y) - rank), 1e-300)
    return bool(fdtrc(rank - fewer, len(y) - rank, max(ratio, 0.0)) < _BY_CHANCE)


def differing_columns(
    problem: Problem, draws: AnyDraws, partitions: Partitions, labels: Array, chances: Array
) -> Array:
    """Say for each column whether an effect that is selected in one group differs in another.

    ``chances`` are each row's of each group, given its x alone.
    """
    holders, rng = Holders(problem), np.random.default_rng(0)
    support = holders.support(labels)
    averages = average_effects(problem, draws, partitions, labels, holders.matrix(), rng)
    is_fitted = (averages.sign_probability > selection.LIKELY).any(axis=0) & support.is_enough
    plain = plain_effects(problem, labels, chances, averages, is_fitted)
    selected = selection.are_sure(problem, averages, support)
    selected &= selection.are_borne_out(averages, plain)
    differs = selection.differing_terms(averages, support, plain, selected)
    with_intercept = np.append(np.zeros(int(problem.encoder.intercept), bool), differs)
    return problem.encoder.by_column(np.logical_or, with_intercept)
