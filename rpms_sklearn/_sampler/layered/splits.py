"""Where a further group is most wanted. This only steers the search for a start."""

import numpy as np
from scipy import sparse

from ..._typing import Array
from .engine import Engine

_MOST_TERMS = 64  # In a wider table, those with effects and a random few are looked at.
_CHANCE = 4.0  # A squared z-score up to this is taken for noise.
_DOUBT = 0.25  # Scores are jittered by this share, so that chains try different splits.
_STEEPNESS = 4.0  # Of the new rule, over the distance between its two sides.


def split_group(engine: Engine) -> bool:
    """Part one group in two, in place, along the term with which its fit changes most.

    Return False if there is none.
    """
    _, groups, rules, effects, _ = engine.state
    features, n_groups = engine.prior.features, int(groups.count[0])
    terms, table = _some_terms(engine)
    can_rule = np.diff(features.term_starts)[terms] > 0
    can_act = engine.prior.regression.term_gain[terms] > 0.0
    scores = np.array(
        [
            _instability(table[rows], engine.work.regression.residual[rows], can_act)
            for rows in (groups.labels == group for group in range(n_groups))
        ]
    )
    scores *= can_rule * np.exp(_DOUBT * engine.rng.normal(size=scores.shape))
    if not scores.any():
        return False
    group, column = map(int, np.unravel_index(scores.argmax(), scores.shape))

    rows = np.flatnonzero(groups.labels == group)
    x, feature = table[rows, column], features.term_starts[terms[column]]
    is_high = x > x.mean()
    slope = _STEEPNESS / (x[is_high].mean() - x[~is_high].mean())
    for part in (groups.weight, groups.log_share, groups.precision, *rules[:2], effects.deviation):
        part[n_groups] = part[group]
    groups.labels[rows[is_high]], groups.count[0] = n_groups, n_groups + 1
    rules.coef[n_groups, feature] += slope / features.gain[feature]
    rules.option[n_groups, feature] = option = features.starts[feature]
    offset = np.clip(slope * (features.centre[option] - x.mean()), -_STEEPNESS, _STEEPNESS)
    groups.weight[n_groups] *= np.exp(offset)
    groups.log_share[n_groups] += offset
    return True


def _some_terms(engine: Engine) -> tuple[Array, Array]:
    starts, rows, values = engine.design.columns
    effects = engine.state.effects
    priority = engine.rng.random(len(effects.shared)) + (effects.shared != 0.0)
    terms = 1 + np.argsort(-priority[1:])[:_MOST_TERMS]
    shape = len(engine.state.latent.y), len(effects.shared)
    table = sparse.csc_array((values[: len(rows)], rows.astype(int), starts.astype(int)), shape)
    return terms, table[:, terms].toarray()


def _instability(table: Array, residual: Array, can_act: Array) -> Array:
    """Score each term by how much the other terms' slopes, and the spread, change along it."""
    if len(residual) < 2:
        return np.zeros(table.shape[1])
    table = (table - table.mean(axis=0)) * (np.ptp(table, axis=0) > 1e-9)
    size = np.abs(residual)
    parts = np.column_stack([table[:, can_act] * residual[:, None], size - size.mean()])
    squares = (table.T @ parts) ** 2 / np.maximum((table**2).T @ parts**2, 1e-300)
    return np.asarray(np.maximum(squares - _CHANCE, 0.0).sum(axis=1))
