"""Groups that x alone decides: the leaves of a short rule on the reported modifiers."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._tables.rows import Rows
from ..._typing import Array
from ..._wording import FEWEST_ROWS
from ..predictive.distribution import row_batches
from ..regressions import MATERIAL
from .modifiers import MOST_DRAWS, REPORTED, SIDE_ROWS, Modifier
from .probe import Probe
from .splits import Split

_MOST_SPLITS = 2  # Four groups at most, which a reader can keep in mind.
_LEAST_SHARE = 0.04  # Of the rows, in a leaf that a second split's cut makes.
SURE = 0.9  # A less probable split may well go unreported with another seed.
_RIVAL, _TIE = 0.6, 0.9  # Or give way to one that explains this share as much.
_VAGUE = 0.05  # A cut is in doubt if it may misplace this share of the rows.
_COMPLETIONS = 16  # Of a row's gaps, over which its chances of the leaves are averaged.


class Leaf(NamedTuple):
    """The rows on given sides of some splits."""

    sides: tuple[tuple[Split, bool], ...]

    def sentence(self, width: int | None = None, *, brief: bool = False) -> str:
        """Say who they are, with names and categories cut to ``width``."""
        conditions = [split.condition(side, width) for split, side in self.sides]
        return " and ".join(conditions) or "everyone"


_Leaves = list[tuple[Leaf, Array]]  # Each with a mask of the probe's rows in it.


@dataclass(frozen=True)
class Rule:
    """Leaves, largest first."""

    leaves: list[Leaf]
    doubtful: list[Split]  # Those that another seed may drop, replace or move.

    @property
    def features(self) -> list[int]:
        """The columns that it splits."""
        return list(dict.fromkeys(split.feature for leaf in self.leaves for split, _ in leaf.sides))

    def membership(self, problem: Problem, terms: Rows, unknown: Rows | None = None) -> Array:
        """Return each encoded row's probability of each leaf, averaged over its gaps."""
        encoder, n_rows = problem.encoder, len(terms.starts) - 1
        result = np.ones((n_rows, len(self.leaves)))
        for rows in row_batches(n_rows, encoder.n_terms) if self.features else ():
            values, is_missing = encoder.decode(terms.take(rows))
            if unknown is not None:
                is_missing = unknown.take(rows).dense(values.shape[1]) > 0.0
            result[rows], lacking = self._chances(values), is_missing[:, self.features].any(axis=1)
            if lacking.any():
                gappy = np.where(is_missing, np.nan, values)[lacking]
                completed = problem.gap_model.complete(gappy, _COMPLETIONS)
                result[rows[lacking]] = np.mean([self._chances(one) for one in completed], axis=0)
        return result

    def _chances(self, values: Array) -> Array:
        result = np.ones((len(values), len(self.leaves)))
        for place, leaf in enumerate(self.leaves):
            for split, side in leaf.sides:
                own = values[:, split.feature]
                # Decoding may have pushed a value past its cut.
                if split.column.kind == "continuous":
                    own = own - 1e-9 * split.column.scale
                inside = split.chances(own)
                result[:, place] *= inside if side else 1.0 - inside
        return result


def make_rule(probe: Probe, modifiers: Sequence[Modifier], limit: int | None) -> Rule:
    """Split on the columns that modify most. A second split parts only the leaves where it matters.

    With a treatment only its own modifiers count. Without one, a pair's column is split only if
    it is discrete or acts as a step.
    """
    left = [modifier for modifier in modifiers if _may_split(probe.problem, modifier)]
    leaves, doubtful = [(Leaf(()), np.ones(len(probe.values), bool))], []
    for turn in range(_MOST_SPLITS):
        if not left or len(leaves) == limit:
            break
        gains: dict[int, float] = defaultdict(float)
        for modifier in left:
            gains[modifier.split.feature] += modifier.gain
        feature = max(gains, key=gains.__getitem__)
        own = [modifier for modifier in left if modifier.split.feature == feature]
        best = max(own, key=lambda modifier: modifier.gain)
        parted = _part_leaves(probe, leaves, best, limit, is_first=not turn)
        if len(parted) > len(leaves) and _is_doubtful(probe, best.split, own, gains):
            doubtful.append(best.split)
        leaves = parted
        left = [m for m in left if feature not in (m.split.feature, m.term.feature)]
    return Rule([leaf for leaf, _ in leaves], doubtful)


def _may_split(problem: Problem, modifier: Modifier) -> bool:
    grouping, split = problem.encoder.grouping, modifier.split
    if modifier.chance < REPORTED or (grouping is not None and split.feature not in grouping):
        return False
    if problem.treatment is None:
        return not split.is_gradual
    return modifier.term.feature == problem.treatment


def _part_leaves(
    probe: Probe, leaves: _Leaves, modifier: Modifier, limit: int | None, *, is_first: bool
) -> _Leaves:
    """Apply a split to each leaf that is large enough and, after the first, where it matters."""
    split, result = modifier.split, list(leaves)
    inside = split.holds(probe.values[:, split.feature])
    fewest = 1 if is_first else max(2 * FEWEST_ROWS, _LEAST_SHARE * len(inside) * (not split.codes))
    for place, (leaf, rows) in enumerate(leaves):
        sides = [rows & ~inside, rows & inside]
        is_open = min(side.sum() for side in sides) >= fewest and len(result) != limit
        if is_open and (is_first or _differs(probe, modifier, sides)):
            result[place] = Leaf((*leaf.sides, (split, False))), sides[0]
            result.append((Leaf((*leaf.sides, (split, True))), sides[1]))
    return result


def _is_doubtful(probe: Probe, split: Split, own: list[Modifier], gains: dict[int, float]) -> bool:
    """Say whether another seed may drop, move or replace it. ``own`` are its column's modifiers."""
    values = probe.values[:, split.feature]
    is_firm = any(m.chance >= SURE and not m.is_disputed for m in own)
    is_vague = np.abs(split.chances(values) - split.holds(values)).mean() > _VAGUE
    # The same pairs read the other way round move with these, so only a near tie matters.
    mirrors = {modifier.term.feature for modifier in own}
    has_rival = any(
        gain > (_TIE if other in mirrors else _RIVAL) * gains[split.feature]
        for other, gain in gains.items()
        if other != split.feature
    )
    return bool(not is_firm or is_vague or (has_rival and probe.problem.treatment is None))


def _differs(probe: Probe, modifier: Modifier, sides: list[Array]) -> bool:
    """Say whether the effect possibly differs between two sets of rows."""
    few, (a, b), feature = probe.thinned(MOST_DRAWS), modifier.term.values, modifier.term.feature
    parts = (probe.spaced(np.flatnonzero(side), SIDE_ROWS) for side in sides)
    first, second = (
        (few.latent(rows, {feature: b}) - few.latent(rows, {feature: a})).mean(axis=0)
        for rows in parts
    )
    gap = second - first
    return bool(abs(gap.mean()) > MATERIAL and np.mean(np.sign(gap.mean()) * gap > MATERIAL) > 0.5)
