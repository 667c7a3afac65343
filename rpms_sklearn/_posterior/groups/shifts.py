"""What moves y within a group, but shows in none of its slopes.

A group merges regressions that differ only in level or spread, and x may still say which of them
a row follows. A column can thus matter greatly and have no slope at all.
"""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from ..draws import AnyDraws, LayeredDraws
from ..predictive.distribution import Predictive
from .regressions import MATERIAL, Regressions
from .terms import Term

_MOST_ROWS = 1000
_MOST_TERMS = 4


def find_shifts(fits: Regressions, terms: Sequence[Term]) -> dict[int, Array]:
    """Return, by position, what the terms that do so most add to their slopes in each draw."""
    problem, every = fits.problem, -(-len(fits.sample.rows) // _MOST_ROWS)
    draws, values = _departures(fits), fits.sample.values[::every]

    def rows(values: Array) -> Predictive:
        return Predictive(problem, draws, *problem.encoder.encode_values(values, np.isnan(values)))

    seen, result = rows(values), dict[int, Array]()
    left = seen.latent_mean() / problem.response.unit * np.sqrt(fits.precision.mean())
    design = seen.terms.dense(problem.encoder.n_terms)[:, [term.position for term in terms]]
    design = (design - design.mean(axis=0)) / np.maximum(design.std(axis=0), 1e-9)
    for _ in range(min(_MOST_TERMS, len(terms))):
        reach = (left - left.mean()) @ design / len(values)
        if abs(reach[best := int(np.abs(reach).argmax())]) < MATERIAL:
            break
        left, term = left - reach[best] * design[:, best], terms[best]
        before, after = values.copy(), values.copy()
        before[:, term.feature], after[:, term.feature], distance = _ends(term, values)
        change = rows(after).latent_average_by_draw() - rows(before).latent_average_by_draw()
        result[term.position] = change / distance
    return result


def _departures(fits: Regressions) -> AnyDraws:
    """Return draws in which each regression is what it adds to that of its group."""
    draws, shares = fits.grouping.draws, fits.grouping.destination.T
    of_draw = np.repeat(np.arange(draws.n_draws), np.diff(draws.starts))
    merged = sum(coef[:, of_draw] * share for coef, share in zip(fits.coef, shares, strict=True))
    draws = draws._replace(coef=(draws.coef - merged).astype(draws.coef.dtype))
    if isinstance(draws, LayeredDraws):
        return draws._replace(bend=np.zeros_like(draws.bend))
    return draws


def _ends(term: Term, values: Array) -> tuple[Array | float, Array | float, float]:
    """Return two settings of the term's column, and how far apart they put the term."""
    column, own = term.column, values[:, term.feature]
    if term.code is None:
        spread = column.scale
        return column.centre - spread, column.centre + spread, 2.0 * spread / column.unit
    if term.code >= 0:
        return 0.0, float(term.code), 1.0
    known = own[~np.isnan(own)]  # Those that lack it are compared with values like the others'.
    return np.where(np.isnan(own), np.resize(known, len(own)), own), np.nan, 1.0
