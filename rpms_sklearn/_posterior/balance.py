"""How alike the arms are in each term, as they are and weighted by the inverse propensity."""

from typing import Any

import numpy as np

from .._model.problem import Problem
from .._typing import Array


def balance(problem: Problem) -> dict[str, Any]:
    """Return the columns of `balance`: each arm's standardised differences from the first."""
    if problem.treatment is None or problem.assignment is None:
        raise ValueError("This model has no treatment. Fit it with treatment= naming that column.")
    encoder, arms = problem.encoder, problem.arms
    if not arms.codes:
        raise ValueError("The treatment is a continuous dose, so it has no arms to balance.")
    table, names = problem.data.terms.matrix(encoder.n_terms), np.array(encoder.term_names, object)
    column = np.repeat(np.arange(len(encoder.columns)), np.diff(encoder.term_starts))
    members = np.array([arms.of_row == arm for arm in range(len(arms.codes))], float)
    # A term's value counts where it is known. A missing one holds the mean, which is taken out.
    marker = encoder.term_starts[column + 1] - 1
    is_value = np.array([encoder.columns[c].has_missing for c in column]) & (
        marker != 1 + np.arange(len(column))
    )
    lacking = table[:, marker] * is_value

    def mean(weights: Array, power: int) -> Array:
        values = table[:, 1:].power(power)
        known = weights.sum(axis=1, keepdims=True) - weights @ lacking
        return np.asarray(
            weights @ (values - values * lacking) / np.where(known > 1e-9, known, np.nan)
        )

    means, sizes = mean(members, 1), members.sum(axis=1, keepdims=True)
    variances = np.maximum(mean(members, 2) - means**2, 0.0) * sizes / np.maximum(sizes - 1.0, 1.0)
    spread = np.sqrt((variances[1:] + variances[0]) / 2)
    weighted = mean(members / problem.assignment.propensity.T, 1)
    is_kept = (column != problem.treatment) & np.isfinite(encoder.term_scales[1][1:])
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = [
            np.where(np.isclose(m[1:], m[0], 0, 1e-12), 0.0, (m[1:] - m[0]) / spread)
            for m in (means, weighted)
        ]
    return {
        "term": np.tile(names[is_kept], len(spread)),
        "arm": np.repeat(np.array(arms.labels[1:], object), is_kept.sum()),
        "plain": gaps[0][:, is_kept].ravel(),
        "weighted": gaps[1][:, is_kept].ravel(),
    }
