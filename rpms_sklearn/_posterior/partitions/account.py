"""What there is to tell of a partition's clusters, for any medium to lay out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._typing import Array
from ..._wording import FEWEST_ROWS, estimate, listed, number, percent, shorten
from . import cluster_data
from .averages import Averages
from .selection import FIRM, Selection
from .slices import sliced_columns

_NAME_WIDTH = 40
_MOST_TRAITS, _MOST_SLICED = 4, 4
_TRAIT = 0.5  # A cluster stands out by a mean or a share this many standard deviations off.


class Effect(NamedTuple):
    """One line of a table, in words."""

    term: str
    value: str
    interval: str
    sign_probability: str
    rows: str


class Cluster(NamedTuple):
    """One stable cluster. ``traits`` say who is in it."""

    number: int
    heading: str
    traits: list[str]
    effects: list[Effect]


class Told(NamedTuple):
    """Averaged effects as they are reported, of shape (n_clusters, n_terms)."""

    coef: Array
    interval: Array
    sign_probability: Array
    counts: Array
    size: Array  # To order them by.

    @classmethod
    def of(cls, problem: Problem, averages: Averages, level: float) -> "Told":
        """Sum up the draws, and turn logarithms back into ratios."""
        undo = np.exp if problem.response.is_log else np.asarray
        return cls(
            undo(averages.mean),
            undo(averages.interval(level)),
            averages.sign_probability,
            averages.counts,
            np.abs(averages.mean) / averages.unit,
        )


@dataclass(frozen=True)
class ClusterAccount:
    """The parts are worked out when first asked for."""

    problem: Problem
    labels: Array
    stability: Array
    stable: Array
    level: float
    effects: Told
    selection: Selection

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each cluster."""
        return np.bincount(self.labels)

    @property
    def verdict(self) -> list[str]:
        """Sentences on which clusters to trust."""
        n_rows, n_stable = len(self.labels), int(self.stable.sum())
        if len(self.sizes) == 1:
            return [f"{n_rows:,} rows in one cluster."]
        opening = f"{n_rows:,} rows in {len(self.sizes):,} clusters."
        if not n_stable:
            return [opening, "None is stable: the chains draw none alike, so none is described."]
        held = percent(self.sizes[self.stable].sum() / n_rows)
        is_weak = bool((self.stability[self.stable] < FIRM).any())
        return [
            opening,
            f"{n_stable:,} {'are' if n_stable > 1 else 'is'} stable, with {held} of the rows.",
            "Stability is a cluster's overlap, from 0 to 1, with its best match in the chain that "
            "agrees least." + " Another seed may draw a weak one otherwise." * is_weak,
        ]

    @cached_property
    def caution(self) -> str:
        """A notice if the clusters may be slices of one population."""
        names = sliced_columns(self.problem, self.labels, self.stable)
        if not names:
            return ""
        named = listed([shorten(name, _NAME_WIDTH) for name in names], _MOST_SLICED)
        return (
            f"Some clusters may only be slices of one population: no gap parts them in "
            f"{named}. The model takes numbers as independent and Normal within a "
            "cluster, so it cuts correlated or skewed ones into pieces."
        )

    @property
    def units(self) -> str:
        """Sentences on what the effects mean."""
        problem, rule = self.problem, self.selection
        unit = problem.response.effect_unit.replace(" y", f" {self._outcome_name}")
        has_numbers = any(column.kind == "continuous" for column in problem.encoder.columns)
        return (
            f"Effects are {unit}{', for one unit more of a number' * has_numbers}, with "
            f"{100 * self.level:g}% credible intervals. One is selected if its sign is "
            f"{rule.sure:.0%} sure, with {FEWEST_ROWS} rows or more on each side{rule.proviso}. "
            f"Its rows are those that have the item.{rule.remark}"
        )

    @property
    def shared_title(self) -> str:
        """The heading of ``shared``."""
        is_own, is_shared = self.selection.is_own, self.selection.is_shared
        has_exceptions = is_shared is not None and (is_own & is_shared).any()
        return "For everyone" + ", unless their cluster lists its own" * bool(has_exceptions)

    @cached_property
    def shared(self) -> list[Effect] | None:
        """The effects that all clusters share, or None where each has its own regression."""
        pooled, is_shared = self.selection.pooled, self.selection.is_shared
        if pooled is None or is_shared is None:
            return None
        return self._lines(Told.of(self.problem, pooled, self.level), 0, is_shared)

    @cached_property
    def clusters(self) -> list[Cluster]:
        """The stable ones, largest first."""
        return [
            Cluster(
                j,
                self._heading(j),
                self._traits(j),
                self._lines(self.effects, j, self.selection.is_own[j]),
            )
            for j in np.flatnonzero(self.stable).tolist()
        ]

    @property
    def rest(self) -> str:
        """A sentence on the rows that are in no stable cluster, if there are any."""
        return tell_unstable(self.sizes, self.stable)

    @property
    def _outcome_name(self) -> str:
        return shorten(self.problem.outcome_name, _NAME_WIDTH)

    def _heading(self, j: int) -> str:
        outcome = self.problem.response.sum_up(self.problem.y[self.labels == j], self._outcome_name)
        return (
            f"{self.sizes[j]:,} rows ({percent(self.sizes[j] / len(self.labels))}), stability "
            f"{self.stability[j]:.2f}{' (weak)' * bool(self.stability[j] < FIRM)}, {outcome[1]}"
        )

    @cached_property
    def _counted(self) -> cluster_data.Counted:
        return cluster_data.counted_means(self.problem, self.labels)

    def _traits(self, j: int) -> list[str]:
        """Name the counted shares and means that are furthest from those of all rows."""
        names, means, known, spreads = self._counted
        own, overall, is_share = means[j], means[-1], np.isnan(spreads)
        spreads = np.where(is_share, np.sqrt(np.maximum(overall * (1.0 - overall), 0.01)), spreads)
        # Neither a trait, nor the level that it is about, may come down to a few rows.
        n_rows = np.minimum(
            known[j] * np.where(own > overall, own, 1.0 - own),
            known[-1] * np.minimum(overall, 1.0 - overall),
        )
        is_told = np.round(np.where(is_share, n_rows, known[j])) >= FEWEST_ROWS
        gap = np.where(is_told, np.abs(own - overall) / spreads, 0.0)
        traits = []
        for i in np.argsort(-gap, kind="stable")[: min(np.sum(gap > _TRAIT), _MOST_TRAITS)]:
            here, everywhere = (
                percent(round(value, 12)) if is_share[i] else number(value, spreads[i])
                for value in (own[i], overall[i])
            )
            traits.append(f"{shorten(names[i], _NAME_WIDTH)} {here} (all: {everywhere})")
        return traits

    def _lines(self, told: Told, j: int, is_told: Array) -> list[Effect]:
        lines = []
        for t in sorted(np.flatnonzero(is_told), key=lambda t: -told.size[j, t]):
            is_ratio = self.problem.response.is_log
            figures = estimate(told.coef[j, t], *told.interval[j, t], is_ratio=is_ratio)
            # All of some hundred draws are still not certainty.
            chance = percent(min(told.sign_probability[j, t], 0.999))
            lines.append(Effect(self._term_labels[t], *figures, chance, f"{told.counts[j, t]:,}"))
        return lines

    @cached_property
    def _term_labels(self) -> list[str]:
        """Each term's name, with what it is compared with where that is not plain."""
        labels = []
        for column in self.problem.encoder.columns:
            for place, name in enumerate(column.term_names):
                is_level = place < len(column.labels) - 1 and column.keys != [0.0, 1.0]
                if is_level:
                    name = f"{column.name}={column.labels[place + 1]} vs {column.labels[0]}"
                labels.append(name)
        return labels


def tell_unstable(sizes: Array, stable: Array) -> str:
    """Say how many rows the unstable clusters hold, if there are any."""
    if stable.all():
        return ""
    n_clusters, n_rows = int((~stable).sum()), int(sizes[~stable].sum())
    return (
        f"Left out: {n_rows:,} row{'s' * (n_rows > 1)} ({percent(n_rows / sizes.sum())}) in "
        f"{n_clusters:,} unstable cluster{'s' * (n_clusters > 1)}."
    )
