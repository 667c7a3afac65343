"""How the prediction changes along a continuous column, and how to tell of a bend in words."""

import numpy as np

from ..._typing import Array
from ..._wording import roundest
from ..regressions import MATERIAL, regressions_of
from .changes import Change, GroupMembers, describe_effect
from .findings import Findings
from .scales import Values
from .terms import Key, Term

NOT_LINEAR = "not linear"
_GRID = np.linspace(0.02, 0.98, 25)  # The quantiles at which a curve is judged.
_ROWS, _DRAWS = 8, 60  # Few, since each is predicted at the whole grid.
_MOST_CURVES = 8  # That are looked at for bends.
_SLIGHT = 0.1  # Bends that are less than this share of a curve's spread leave it a fair line.
_ONE_BEND = 0.75  # Two straight pieces stand for a curve if they hold this much of its bending.


def known_values(members: GroupMembers, feature: int, among: Array) -> Array:
    """Return a column's values in the probe's rows of some groups."""
    sample = members.probe.sample
    values = sample.values[:, feature]
    return np.asarray(values[~np.isnan(values) & among[members.labels[sample.rows]]])


def curve(members: GroupMembers, term: Term, x: Array, start: int, n_rows: int) -> list[Change]:
    """Return the change from ``x[start]`` to each x."""
    points: list[Values] = members.average(term, x.tolist(), n_rows)
    outcome, chain = members.probe.problem.response, members.probe.draws.chain
    return [Change(outcome, members.sizes, chain, points[start], point) for point in points]


def find_bends(findings: Findings, terms: list[Term], level: float) -> dict[Key, tuple[float, str]]:
    """Return ``bend_remark`` over all rows, by key, for the likeliest terms that have one."""
    problem, draws = findings.problem, findings.members.probe.draws
    is_arms = problem.treatment is not None and bool(problem.arms.codes)
    numbers = [t for t in terms if t.code is None and t.key in findings.changes]
    numbers = [t for t in numbers if not (is_arms and t.feature == problem.treatment)]
    promise = dict.fromkeys((term.key for term in numbers), 0.0)
    if findings.members.probe.is_mixed.mean() > 0.5 and not findings.is_hidden:
        promise = {t.key: abs(findings.latent[t.key].mean()) for t in numbers}
    doses = [term.positions[0] for term in numbers if term.feature == problem.treatment]
    bending = regressions_of(problem, draws).bending(doses)
    promise = {t.key: promise[t.key] + bending[t.positions[0]] for t in numbers}
    likeliest = sorted(numbers, key=lambda term: -promise[term.key])[:_MOST_CURVES]
    found = {
        term.key: bend_remark(findings.members, term, findings.everyone, level)
        for term in likeliest
        if promise[term.key] > MATERIAL / 2
    }
    return {key: bend for key, bend in found.items() if bend[0]}


def bend_remark(members: GroupMembers, term: Term, among: Array, level: float) -> tuple[float, str]:
    """Return the spread of a term's bends in units of the noise, and words for them, if any.

    A bend is judged on the scale of the regression, or every effect on a skewed y would have one.
    """
    known = known_values(members, term.feature, among)
    if len(known) < len(_GRID) or len(distinct := np.unique(x := np.quantile(known, _GRID))) < 3:
        return 0.0, ""
    changes = curve(members.thinned(_DRAWS), term, x, len(x) // 2, _ROWS)
    latent = np.array([c.latent(among).mean() for c in changes])
    z = (x - x.mean()) / term.column.scale

    def misfit(design: Array) -> float:
        return float(np.mean((latent - design @ np.linalg.lstsq(design, latent)[0]) ** 2))

    def pieces(knot: float) -> Array:
        gap = (x - knot) / term.column.scale
        return np.column_stack([np.ones(len(x)), np.minimum(gap, 0.0), np.maximum(gap, 0.0)])

    # The mean of the draws bends by chance too, most where a dose's curve is not shrunk.
    draws, line = np.array([c.latent(among) for c in changes]), np.vander(z, 2)
    bends = draws - line @ np.linalg.lstsq(line, draws)[0]
    bending, along = misfit(line) ** 0.5, bends.mean(axis=1) @ bends
    is_chance = term.feature == members.probe.problem.treatment and along.mean() < 2.5 * along.std()
    if is_chance or bending <= max(MATERIAL / 2, _SLIGHT * latent.std()):
        return 0.0, ""
    if places := [p for p in range(1, len(distinct) - 1) if x[1] < distinct[p] < x[-2]]:
        best = min(places, key=lambda place: misfit(pieces(distinct[place])))
        knot = roundest(*(distinct[best] + distinct[[best - 1, best + 1]]) / 2)
        if misfit(pieces(knot)) < (1.0 - _ONE_BEND) * bending**2:
            slopes = np.linalg.lstsq(pieces(knot), [c.shown(among) for c in changes])[0][1:]
            slopes *= term.step / term.column.scale
            outcome = changes[0].outcome
            below, above = (describe_effect(outcome, term, among, s, level).value for s in slopes)
            per = "unit" if term.step == 1.0 else f"{term.step:,.12g}"
            return bending, f"{NOT_LINEAR}: {below} per {per} up to {knot:.12g}, then {above}"
    return bending, NOT_LINEAR
