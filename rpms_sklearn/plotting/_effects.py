"""Figures of the effects, shared and by group."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from .._arguments import check_integer
from .._posterior.groups.account import Account
from .._posterior.groups.changes import as_read, describe_effect
from .._posterior.groups.curves import curve, known_values
from .._posterior.groups.sentences import effect_units
from .._posterior.groups.summary import GroupSummary
from .._posterior.groups.terms import Term
from .._tables.positions import column_position
from .._typing import Array
from .._wording import FEWEST_ROWS, central, shorten
from ._style import (
    COLORS,
    GUIDE,
    LABEL_WIDTH,
    SHARED,
    Axes,
    add_legend,
    draw_estimates,
    get_axes,
    label_rows,
    label_width,
    plain_legend,
    ratio_axis,
)

_RULE_WIDTH = 16  # Of each name in a legend, where two conditions share a line.
_TAIL = 0.02  # A curve leaves out this share of the rows at each end, where it rests on few.
_POINTS, _CURVE_ROWS = 40, 24  # At which a curve is predicted, and whose predictions are averaged.


def plot_effects(summary: GroupSummary, *, max_terms: int | None = 15, ax: Axes = None) -> Axes:
    """Plot the effects with their intervals: those that differ by group, and those shared.

    They are the model's, as printed: a continuous column's is the change from about its 10th to its
    90th percentile. The seven largest groups are shown.

    Parameters
    ----------
    summary : GroupSummary
    max_terms : int or None, default=15
        Show only the strongest; None shows all that the printed summary would.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    account = account_of(summary)
    if max_terms is not None:
        check_integer("max_terms", max_terms, 1)
    return draw_effects(account, main_terms(account, max_terms), ax)


def draw_effects(account: Account, terms: list[Term], ax: Axes) -> Axes:
    """Draw ``plot_effects`` for some terms."""
    response = account.findings.problem.response
    series = [_series(account, term) for term in terms]
    heights = np.array([1.0 + 0.4 * (len(parts) - 1) for parts in series])
    centres = np.cumsum(heights) - heights / 2
    labels = [
        term.label(LABEL_WIDTH) + " (not linear)" * (term.key in account.bends) for term in terms
    ]
    size = label_width(labels) + 3.8, min(1.5 + 0.27 * heights.sum(), 40.0)
    ax, entries = get_axes(ax, size), {}
    ax.axvline(response.no_effect, color=GUIDE, linewidth=1)
    for term, parts, centre in zip(terms, series, centres, strict=True):
        for index, (name, color, among) in enumerate(parts):
            if account.lacks(term, among):
                continue
            changes = account.findings.changes[term.key].shown(among)
            effect = describe_effect(response, term, among, changes, account.level)
            place = centre + 0.4 * (index - (len(parts) - 1) / 2)
            figures, marker = (
                (effect.mean, effect.low, effect.high),
                "s" if color == SHARED else "o",
            )
            entries[name] = draw_estimates(ax, place, figures, color, marker, markersize=5)
    for centre, height in zip(centres[::2], heights[::2], strict=True):
        ax.axhspan(centre - height / 2, centre + height / 2, color="0.95", linewidth=0, zorder=0)
    label_rows(ax, centres, labels)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(max(heights.sum(), 1.0), 0.0)
    ax.set_xlabel(_units(account, "interval", 64), parse_math=False)
    if not terms:
        ax.set_title("No covariate has a clear effect", fontsize=10)
    elif response.is_log:
        ratio_axis(ax.xaxis)
    if set(entries) - {"Shared"}:
        names = sorted(entries)
        place = {"loc": "lower right", "bbox_to_anchor": (1.0, 1.0)}
        n_columns = 3 if account.findings.is_hidden else 1
        plain_legend(ax, [entries[n] for n in names], names, fontsize=9, ncols=n_columns, **place)
    return ax


def plot_curve(summary: GroupSummary, feature: str | int, *, ax: Axes = None) -> Axes:
    """Plot how y changes along a continuous column, with a credible band.

    The change is from the median, marked by a dot, with the other columns held fixed, in the units
    of the printed summary. A group with an effect of its own gets a curve over its own rows' range.

    Parameters
    ----------
    summary : GroupSummary
    feature : str or int
        A continuous column's name or position.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    account = account_of(summary)
    index = column_position("feature", feature, summary.feature_names)
    members, name = account.findings.members.thinned(), summary.feature_names[index]
    term = next((t for t in account.terms if t.feature == index and t.code is None), None)
    if term is None:
        raise ValueError(
            f"Column {name!r} is not continuous, so it has no curve. Use plot_effects."
        )
    ax, entries, response = get_axes(ax, (4.6, 3.2)), {}, account.findings.problem.response
    ax.axhline(response.no_effect, color=GUIDE, linewidth=1)
    for label, color, among in _series(account, term):
        if len(known := known_values(members, index, among)) <= 2 * FEWEST_ROWS:
            continue
        tail = max(_TAIL, FEWEST_ROWS / len(known))
        low, middle, high = np.quantile(known, [tail, 0.5, 1.0 - tail])
        x = np.union1d(np.linspace(low, high, _POINTS), [middle])
        changes = curve(members, term, x, int(np.searchsorted(x, middle)), _CURVE_ROWS)
        draws = as_read(response, np.array([change.shown(among) for change in changes]))
        ax.fill_between(x, *central(draws, account.level), color=color, alpha=0.2, linewidth=0)
        (entries[label],) = ax.plot(x, response.mean_effect(draws), color=color)
        ax.plot(middle, response.no_effect, "o", color=color, markersize=4)
    ax.set_xlabel(shorten(name, 2 * LABEL_WIDTH), parse_math=False)
    ax.set_ylabel(_units(account, "band", 34), parse_math=False)
    if set(entries) - {"Shared"}:
        add_legend(ax, entries, make_room=not response.is_log)
    if response.is_log:
        ratio_axis(ax.yaxis)
    return ax


def account_of(summary: GroupSummary) -> Account:
    """Return what there is to tell of a summary, if that is what it is."""
    if not isinstance(summary, GroupSummary):
        raise TypeError(f"Expected the result of summarize_groups, got {type(summary).__name__}.")
    return summary._account


def _group_name(account: Account, group: int) -> str:
    """Name a group in a legend: with its description, if that is exact."""
    if account.findings.is_hidden:
        return f"Group {group}"
    return f"Group {group}: {account.who[group].sentence(_RULE_WIDTH)}"


def main_terms(account: Account, limit: int | None) -> list[Term]:
    """Return the treatment, the terms that differ and the shared ones, with room for each."""
    treated = [e.term for e in account.treated if e.term.key not in account.has_own]
    differing = treated + account.differing
    shared = [effect.term for effect in account.shared if effect.among.all()]
    if limit is not None:
        differing = differing[: max(limit - len(shared), math.ceil(limit / 2))]
    return [*differing, *shared][:limit]


def _series(account: Account, term: Term) -> Sequence[tuple[str, str, Array]]:
    """Return a name, a colour and a mask of the groups for each effect that a term has."""
    has_own = account.has_own.get(term.key, np.zeros(len(account.findings.sizes), bool))
    own = [
        (_group_name(account, group), color, np.arange(len(has_own)) == group)
        for group, color in enumerate(COLORS[: len(account.groups)])
        if has_own[group]
    ]
    return own if has_own.all() else [("Shared", SHARED, ~has_own), *own]


def _units(account: Account, doubt: str, width: int) -> str:
    units = effect_units(account.findings.problem, account.findings.members.probe.time_share)
    return textwrap.fill(f"{units[0].upper()}{units[1:]} ({100 * account.level:g}% {doubt})", width)
