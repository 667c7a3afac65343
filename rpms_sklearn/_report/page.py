"""Gather what the page says, and fill in its template."""

import dataclasses
import html
import os
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._fitting.fitted import FittedModel
from .._optional import require
from .._posterior import stopping
from .._posterior.balance import balance
from .._posterior.groups.account import Account
from .._posterior.groups.headline import leading_quantities
from .._tables.notices import reworded
from .._typing import Table
from .._version import __version__
from .._wording import FEWEST_ROWS, percent, without_controls
from ..plotting._style import COLORS
from .columns import describe_columns
from .figures import draw_figures
from .held_out import assess

_MOST_EFFECTS, _MOST_BALANCED = 60, 12  # In one table.
_MOST_CLUSTERS = 30
# Traces are pooled under these headings, since their own names may hold a rare category.
_TRACES = {
    "prediction": "Predictions",
    "effect": "Shared effects",
    "unit_sd": "Variation between units",
    "concentration": "Concentration",
    "noise_precision": "Residual precision",
}


class Report:
    """What `report` returns: a finished page, which a notebook also displays."""

    def __init__(self, page: str) -> None:
        self._page = page

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the page.

        Parameters
        ----------
        path : str or path, default=None
            Also write it to this file, in UTF-8.

        Returns
        -------
        str
        """
        if path is not None:
            Path(path).write_text(self._page, encoding="utf-8", newline="")
        return self._page

    def __repr__(self) -> str:
        return f"<Report of {len(self._page) / 1000:,.0f} kB; save it with to_html(path)>"

    def _repr_html_(self) -> str:
        # The frame keeps the page's style from the notebook's.
        style = "width: 100%; height: 40em; border: 1px solid #ccc"
        return f'<iframe sandbox style="{style}" srcdoc="{html.escape(self._page)}"></iframe>'


class _Check(NamedTuple):
    subject: str
    rhat: str
    ess: str
    is_high: bool


def make_report(model: FittedModel, X: Table, y: Table, reference: Any, threshold: Any) -> Report:
    """Write up a fitted estimator."""
    fit = model._fitted()
    if (X is None) != (y is None):
        raise ValueError("To score held-out rows, report needs both X and y. Pass both or neither.")
    jinja2 = require("jinja2", "report")
    require("matplotlib", "report")
    problem = fit.problem
    if threshold is not None:
        leading_quantities(problem, threshold)  # This refuses one that cannot serve.
        if X is None and problem.treatment is None:
            raise ValueError(
                "threshold is for a treatment or for held-out rows, and there are neither."
            )
    held_out, checks = None if X is None else assess(model, X, y, threshold), _checks(model)
    with reworded(lambda text, category: ""):  # The page says it.
        summary = model.summarize_groups(reference=reference)
        clusters = model.summarize_clusters()._account if problem.is_flat else None
    account = dataclasses.replace(summary._account, fewest_rows=FEWEST_ROWS, threshold=threshold)
    summary = dataclasses.replace(summary, _account=account)
    cautions = problem.repeats_caution, getattr(problem.assignment, "caution", "")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    page = environment.from_string(source).render(
        estimator=type(model).__name__,
        version=__version__,
        n_rows=len(problem.y),
        outcome=problem.response.describe(problem.y),
        account=account,
        clusters=clusters,
        n_groups=summary.n_groups,
        certainty=percent(summary.certainty.mean()),
        figures=draw_figures(model, summary, held_out),
        held_out=held_out,
        columns=describe_columns(problem),
        checks=checks,
        hidden=summary.hidden,
        cautions=list(filter(None, cautions)),
        balance=_balance(account),
        outcome_name=problem.outcome_name,
        is_flat=problem.is_flat,
        n_chains=len(fit.chains),
        n_sweeps=model.n_iter_,
        burn_in=fit.burn_in,
        rhat_limit=stopping.MOST_RHAT,
        colors=COLORS,
        fewest=FEWEST_ROWS,
        most_effects=_MOST_EFFECTS,
        most_clusters=_MOST_CLUSTERS,
    )
    return Report("\n".join(map(without_controls, page.split("\n"))))


def _balance(account: Account) -> list[tuple[str, str, str, str]]:
    """Return the least balanced terms, but for rare categories."""
    problem = account.findings.problem
    if problem.treatment is None or not problem.arms.codes:
        return []
    names = problem.encoder.term_names
    common = {
        names[t.positions[0] - 1] for t in account.findings.coef_terms if t.n_rows >= FEWEST_ROWS
    }
    arms = {
        label
        for arm, label in enumerate(problem.arms.labels)
        if np.sum(problem.arms.of_row == arm) >= FEWEST_ROWS
    }
    lines = zip(*balance(problem).values(), strict=True)
    kept = [
        line
        for line in lines
        if line[0] in common and line[1] in arms and np.isfinite(line[2:]).all()
    ]
    kept.sort(key=lambda line: -max(map(abs, line[2:])))
    return [(term, arm, f"{a:+.2f}", f"{b:+.2f}") for term, arm, a, b in kept[:_MOST_BALANCED]]


def _checks(model: FittedModel) -> list[_Check]:
    """Return the worst R-hat and effective sample size of each kind that the rule covers."""
    by_subject: dict[str, list[str]] = {}
    for name in stopping.ruled(model.trace_):
        kind = name.partition("[")[0]
        by_subject.setdefault(_TRACES.get(kind, kind), []).append(name)
    checks = []
    disputed = {doubt.name for doubt in model._fitted().doubts}
    for subject, names in by_subject.items():
        rhat = np.max([model.rhat_[name] for name in names])
        ess = np.fmin.reduce([model.ess_[name] for name in names])
        is_high = np.isnan(rhat) or not disputed.isdisjoint(names)
        checks.append(_Check(subject, _figure(rhat, 2), _figure(ess, 0), is_high))
    return checks


def _figure(value: float, decimals: int) -> str:
    return "unknown" if np.isnan(value) else f"{value:,.{decimals}f}"
