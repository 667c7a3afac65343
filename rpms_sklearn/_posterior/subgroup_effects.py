"""The treatment's effect within subgroups that were named in advance, on one bootstrap."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._metrics.censored import follow_up
from .._tables.notices import warn
from .._typing import Array
from .._wording import NAME_WIDTH, central, listed, shorten
from .comparison import Comparison
from .contrast import contrast_figures
from .correction import CONTINUOUS_DOSE
from .subgroups import read_subgroups
from .target import Target
from .treatment import corrected_means

_MOST_NAMED = 6


class Within(NamedTuple):
    """The two averages in one subgroup."""

    sides: Array | None  # (2, n_draws). None where its rows cannot compare the arms at all.
    obstacle: str  # Why those are not corrected, or "".


def effects_within(comparison: Comparison, members: Sequence[Array], n_draws: int) -> list[Within]:
    """Return the averages in each of some sets of training rows, corrected where they can be."""
    problem, quantity = comparison.problem, comparison.quantity
    if not problem.arms.codes:
        own = (comparison.take(rows).averages(np.ones((1, len(rows)), bool)) for rows in members)
        return [Within(sides[0], CONTINUOUS_DOSE) for _, sides in own]

    def refusal(target: Target) -> str:
        arms = [target.of_arm(problem, arm) for arm in comparison.arms]
        if not min(map(len, arms)):
            return "an arm has no rows"
        is_timed = not np.isnan(quantity.time)
        is_short = is_timed and any(quantity.time > follow_up(quantity.outcomes[r]) for r in arms)
        return "an arm was not followed for so long" * is_short

    targets = [Target(rows) for rows in members]
    result = [Within(None, refusal(target)) for target in targets]
    if places := [place for place, within in enumerate(result) if not within.obstacle]:
        found = corrected_means(comparison, [targets[place] for place in places], n_draws)
        for place, means in zip(places, found, strict=True):
            result[place] = Within(*means.pair())
            if np.isnan(comparison.measure.compare(*means.pair()[0])).any():
                result[place] = Within(None, "a mean may be negative, which gives no ratio")
    return result


def subgroup_effects(comparison: Comparison, by: Any, n_draws: int) -> list[dict[str, Any]]:
    """Return the rows of `subgroup_effects`, and warn of those that are not corrected."""
    problem, measure = comparison.problem, comparison.measure
    labels, members = zip(*read_subgroups(problem, by), strict=True)
    found = effects_within(comparison, members, n_draws)
    given = comparison.setting.holders(problem)
    table, lacking = [], defaultdict(list)
    for label, rows, within in zip(labels, members, found, strict=True):
        sides, obstacle = within
        n_a, n_b = (had[rows].sum() for had in given)
        estimator = "none" if sides is None else "model" if obstacle else "doubly robust"
        words = comparison.words(len(rows), estimator)
        figures = contrast_figures(sides, measure, words) | _interaction(
            comparison, within, found[0]
        )
        table.append({"subgroup": label, "n_a": n_a, "n_b": n_b} | words | figures)
        if obstacle:
            lacking[obstacle, sides is None].append(label)
    for (obstacle, is_empty), own in lacking.items():
        named = listed([repr(shorten(str(label), NAME_WIDTH)) for label in own], _MOST_NAMED)
        result = (
            "there is no estimate" if is_empty else "the estimate is the model's own, shrunk one"
        )
        others = ", nor any against it" * (own[0] is labels[0] and len(own) < len(labels))
        warn(f"In subgroup {named}, {obstacle}. So {result}, and no interaction is given{others}.")
    for caution in comparison.cautions():
        warn(caution)
    return table


def _interaction(comparison: Comparison, own: Within, first: Within) -> dict[str, Any]:
    """Compare a subgroup's effect with the first one's, if both are corrected."""
    measure, figures = comparison.measure, np.full(3, np.nan)
    if own.sides is not None and first.sides is not None and not (own.obstacle or first.obstacle):
        against, both = np.divide if measure.is_ratio else np.subtract, (own.sides, first.sides)
        figures[0] = against(*(measure.compare(*sides.mean(axis=1)) for sides in both))
        figures[1:] = central(against(*(measure.compare(*s) for s in both)), comparison.level)
    names = "interaction", "interaction_lower", "interaction_upper"
    return dict(zip(names, figures, strict=True))
