"""The profile of each group, under its outcome."""

from functools import singledispatch
from itertools import islice

import numpy as np

from .._arguments import check_integer
from .._metrics.censored import survival_at, typical_time
from .._model.outcomes import Classes, Outcome, Times
from .._posterior.groups.account import Account
from .._posterior.groups.summary import GroupSummary
from .._posterior.groups.terms import Term
from .._typing import Array
from .._wording import FEWEST_ROWS, number, percent, shorten
from ._effects import account_of
from ._style import (
    COLORS,
    LABEL_WIDTH,
    Axes,
    colors,
    get_axes,
    label_rows,
    label_width,
    plain_legend,
)

_MOST_GROUPS = 14
_FULL_COLOR = 1.5  # Standard deviations from the mean of all rows.


def plot_groups(summary: GroupSummary, *, max_terms: int = 10, ax: Axes = None) -> Axes:
    """Plot each group's outcome, above its means of the covariates that set the groups apart most.

    Hidden groups are formed with the help of y, so their outcomes differ more than new rows' would.
    The fourteen largest groups are shown, and nothing that rests on fewer than five rows.

    Parameters
    ----------
    summary : GroupSummary
    max_terms : int, default=10
    ax : array of two matplotlib Axes, default=None

    Returns
    -------
    ndarray of two matplotlib Axes
    """
    account = account_of(summary)
    check_integer("max_terms", max_terms, 1)
    problem, sizes = account.findings.problem, summary.sizes[:_MOST_GROUPS]
    sizes = sizes[: max(np.sum(sizes >= FEWEST_ROWS), 1)]
    terms, means, scores = _profiles(account, len(sizes), max_terms)
    labels = [_label(term) for term in terms]
    size = label_width(labels) + max(0.62 * len(sizes), 3.0) + 1.4, 3.0 + 0.28 * len(terms)
    top, bottom = axes = get_axes(ax, size, (2, 1), (2.0, 0.28 * max(len(terms), 1)))
    outcomes = [problem.y[summary.labels == group] for group in range(len(sizes))]
    _draw_outcomes(problem.response, top, problem.y, outcomes)

    edges = np.arange(len(sizes) + 1) - 0.5, np.arange(len(terms) + 1) - 0.5
    if len(terms):
        mesh = bottom.pcolormesh(*edges, scores, cmap="PuOr_r", vmin=-_FULL_COLOR, vmax=_FULL_COLOR)
        bottom.figure.colorbar(mesh, ax=bottom, label="SD from all rows", pad=0.02, aspect=15)
    for (row, group), mean in np.ndenumerate(means):
        term, color = terms[row], "white" if abs(scores[row, group]) > 1.0 else "black"
        text = number(mean, term.column.scale) if term.code is None else percent(mean)
        if not np.isnan(mean):
            bottom.text(group, row, text, ha="center", va="center", fontsize=8, color=color)
    label_rows(bottom, range(len(terms)), labels)
    bottom.set(ylim=(max(len(terms), 1) - 0.5, -0.5), xlabel="Group (rows)")
    bottom.set_xticks(range(len(sizes)), [f"{g}\n({n:,})" for g, n in enumerate(sizes)], fontsize=8)
    top.set_xticks(range(len(sizes)), [""] * len(sizes))
    for panel in axes:
        panel.set_xlim(-0.5, len(sizes) - 0.5)
    return axes


def _profiles(account: Account, n_groups: int, limit: int) -> tuple[list[Term], Array, Array]:
    """Return terms, most telling first, with the groups' means, plain and in standard units."""
    sample, terms = account.findings.members.probe.sample, account.findings.coef_terms
    terms = [term for term in terms if term.n_rows >= account.fewest_rows]
    labels = np.minimum(account.findings.members.labels[sample.rows], n_groups)
    means, scores = np.full((2, len(terms), n_groups), np.nan)
    for row, term in enumerate(terms):
        values = sample.values[:, term.feature]
        is_known = ~np.isnan(values) | (term.code == -1)
        if term.code is not None:
            values = np.isnan(values) if term.code < 0 else values == term.code
        if is_known.any():
            own, values = labels[is_known], values[is_known]
            counts = np.bincount(own, minlength=n_groups)[:n_groups]
            totals = np.bincount(own, values, n_groups)[:n_groups]
            means[row] = totals / np.where(counts >= FEWEST_ROWS, counts, np.nan)
            scores[row] = (means[row] - values.mean()) / (values.std() or 1.0)
    weights = np.sqrt(account.findings.sizes[:n_groups])  # Small groups count, but are noisy.
    order = np.argsort(-(np.nan_to_num(scores) ** 2) @ weights, kind="stable")[:limit]
    return [terms[row] for row in order], means[order], scores[order]


def _label(term: Term) -> str:
    name = shorten(term.column.name, LABEL_WIDTH)
    if term.code is None or term.code < 0 or term.column.keys == [0.0, 1.0]:
        return name + " missing" * (term.code == -1)
    return f"{name} = {shorten(term.column.labels[term.code], LABEL_WIDTH)}"


@singledispatch
def _draw_outcomes(outcome: Outcome, ax: Axes, y: Array, groups: list[Array]) -> None:
    for place, (values, color) in enumerate(zip(groups, colors(), strict=False)):
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
        if len(values) >= 4 * FEWEST_ROWS:
            ax.vlines(place, low, high, color=color, linewidth=9, alpha=0.45)
        ax.plot(place, middle, "o", color=color)
    ax.set_ylabel("y: median, quartiles")


@_draw_outcomes.register
def _draw_survival(outcome: Times, ax: Axes, y: Array, groups: list[Array]) -> None:
    time, palette = typical_time(y), list(islice(colors(), len(groups)))
    ax.bar(range(len(groups)), [survival_at(own, time) for own in groups], 0.6, color=palette)
    ax.set(ylabel=f"Survival to {time:g}", ylim=(0, 1))


@_draw_outcomes.register
def _draw_shares(outcome: Classes, ax: Axes, y: Array, groups: list[Array]) -> None:
    n_classes = len(outcome.labels)
    shares = np.array([np.bincount(g, minlength=n_classes) / len(g) for g in groups]).T[::-1]
    bases, alphas = shares.cumsum(axis=0) - shares, np.linspace(1.0, 0.15, n_classes)
    bars = [
        ax.bar(range(len(groups)), share, 0.6, bottom=base, color=COLORS[0], alpha=alpha)
        for share, base, alpha in zip(shares, bases, alphas, strict=True)
    ]
    labels = [shorten(str(label), LABEL_WIDTH // 2) for label in outcome.labels]
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "ncols": 4}
    plain_legend(ax, bars[::-1], labels, fontsize=8, **above)
    ax.set(ylabel="Share of rows", ylim=(0, 1))
