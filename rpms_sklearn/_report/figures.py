"""The page's figures, each an SVG image in a data URL. All show only what many rows make up."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._fitting.fitted import FittedModel
from .._metrics.censored import event_times
from .._model.outcomes import Times
from .._posterior.groups.account import Account
from .._posterior.groups.headline import leading_quantities
from .._posterior.groups.summary import GroupSummary
from .._posterior.setting import Setting
from .._posterior.treatment import compare_arms
from .._wording import FEWEST_ROWS, shorten
from ..plotting import plot_curve, plot_groups
from ..plotting._effects import draw_effects, main_terms
from ..plotting._overlap import draw_overlap
from ..plotting._style import COLORS, GUIDE, Axes, get_axes
from ..plotting._subgroups import draw_subgroups
from ..plotting._survival import draw_survival
from .held_out import HeldOut

_MOST_CURVES, _MOST_TERMS = 6, 15
_N_MARKS = 6  # Times at which the rows' own survival is shown.
# Text stays text, so the reader's fonts serve for any script. The salt makes pages repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report", "axes.unicode_minus": False}


def draw_figures(
    model: FittedModel, summary: GroupSummary, held_out: HeldOut | None
) -> dict[str, Any]:
    """Return the figures that apply, by name. "curves" holds pairs of a column's name and one."""
    account, problem = summary._account, summary._problem
    terms = main_terms(account, None)
    curved = sorted(
        {t.feature: t for t in terms if t.code is None}.values(),
        key=lambda t: t.key not in account.bends,
    )
    figures: dict[str, Any] = {
        "curves": [
            (term.column.name, _embed(partial(plot_curve, summary, term.column.name)))
            for term in curved[:_MOST_CURVES]
            if term.n_rows >= 4 * FEWEST_ROWS
        ]
    }
    # The treatment has its figure in the forest plot.
    if others := [t for t in main_terms(account, _MOST_TERMS) if t.feature != problem.treatment]:
        figures["effects"] = _embed(partial(draw_effects, account, others))
    if account.treated:
        figures["subgroups"] = _embed(partial(_draw_subgroups, account))
        figures["overlap"] = _embed(partial(draw_overlap, problem))
    if len(account.groups) > 1:
        figures["groups"] = _embed(partial(plot_groups, summary))
    if isinstance(problem.response, Times) and summary.sizes[0] >= FEWEST_ROWS * _N_MARKS:
        end = float(f"{np.quantile(event_times(problem.y), 0.9):.2g}")
        marks = np.linspace(0.0, end or 1.0, _N_MARKS + 1)[1:]
        groups = summary if summary.n_groups > 1 else None
        figures["survival"] = _embed(partial(draw_survival, model._fitted(), groups, marks=marks))
    if held_out is not None and len(held_out.calibration):
        figures["calibration"] = _embed(partial(_draw_calibration, held_out))
    return figures


def _draw_subgroups(account: Account, ax: Axes) -> Axes:
    """Draw the forest plot of the treatment's strongest contrast, in the headline's quantity."""
    findings, problem = account.findings, account.findings.problem
    term = account.strongest_treated
    setting = Setting(term.feature, [float(value or 0.0) for value in term.values], term.names())
    compared = leading_quantities(problem, account.threshold)[0]
    comparison = compare_arms(problem, findings.draws, setting, *compared, account.level)
    return draw_subgroups(comparison, None, ax, FEWEST_ROWS)


def _embed(draw: Callable[..., Axes]) -> str:
    """Draw on a figure of its own, in the default style, and leave pyplot's state alone."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, image = Figure(layout="constrained"), io.BytesIO()
        draw(ax=figure)
        no_metadata = dict.fromkeys(("Date", "Creator", "Type", "Format"))
        figure.savefig(image, format="svg", metadata=no_metadata)
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def _draw_calibration(held_out: HeldOut, ax: Axes) -> Axes:
    forecast, seen = held_out.calibration.T
    ax, top = get_axes(ax, (4.2, 4.0)), min(1.15 * held_out.calibration.max() + 0.01, 1.0)
    ax.plot([0, 1], [0, 1], color=GUIDE, linestyle=":")
    ax.plot(forecast, seen, "o-", color=COLORS[0], clip_on=False)
    ax.set_xlabel(f"Predicted {shorten(held_out.event, 36)}", parse_math=False)
    ax.set(ylabel="Observed", xlim=(0, top), ylim=(0, top), aspect="equal")
    return ax
