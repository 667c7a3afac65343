"""What the draws say of the units: each one's effects, and how much they vary."""

from typing import Any, cast

import numpy as np

from .._model.layered_arrays import WIDE_RATIO
from .._model.problem import Problem
from .._tables.units import EXACT_IN_FLOAT
from .._typing import Array
from .._wording import NAME_WIDTH, central, number, percent, shorten
from .draws import AnyDraws, LayeredDraws, over_rows
from .predictive.mixture import Warps
from .predictive.own_rows import training_rows

_SAME_SCALE = 0.1  # A learned scale this near to the outcome's is not told from it.
_SPREAD_ROWS = 200  # Over which the residual variance is averaged, where it follows x.


def effect_names(problem: Problem) -> list[str]:
    """Name the intercept and each random slope."""
    slopes = problem.layered_prior.units.terms[1:]
    return ["intercept", *(problem.encoder.term_names[term - 1] for term in slopes)]


def to_user_basis(problem: Problem) -> Array:
    """Return the matrix that turns u into the intercept where z is 0, and slopes per unit of z."""
    terms = problem.layered_prior.units.terms
    origins, units = (scale[terms] for scale in problem.encoder.term_scales)
    matrix = np.diag(1.0 / units)
    matrix[0, 1:] = -origins[1:] / units[1:]
    return matrix


def covariance_parts(names: list[str], roots: Array) -> dict[str, Array]:
    """Return Σ's standard deviations and correlations by name, from roots of shape (..., q, q)."""
    covariance = roots @ roots.swapaxes(-1, -2)
    spread = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 1e-300))
    parts = {f"unit_sd[{name}]": spread[..., k] for k, name in enumerate(names)}
    for k, m in zip(*np.tril_indices(len(names), -1), strict=True):
        name = f"unit_correlation[{names[m]}, {names[k]}]"
        parts[name] = covariance[..., k, m] / (spread[..., k] * spread[..., m])
    return parts


def unit_effects(problem: Problem, draws: AnyDraws, level: float) -> dict[str, Any]:
    """Return the columns of `random_effects`."""
    if problem.units is None:
        raise ValueError(
            "This model has no units. Fit it with random_intercept= naming their column."
        )
    draws = cast(LayeredDraws, draws)
    names, basis = effect_names(problem), to_user_basis(problem)
    scale = _stretch(problem, draws) * _latent_unit(problem, draws)
    parts = []
    for block in np.array_split(draws.unit_effect, 1 + draws.unit_effect.size // 2**22):
        effects = basis @ block * scale
        parts.append(np.stack([effects.mean(axis=-1), *central(effects, level)]).reshape(3, -1))
    labels = np.repeat(np.array(problem.units.labels, object), len(names))
    # From a list, pandas makes floats of whole numbers among which one is blank.
    is_long = any(isinstance(label, int) and abs(label) > EXACT_IN_FLOAT for label in labels)
    return {
        "unit": labels if is_long and None in problem.units.labels else labels.tolist(),
        "n_rows": np.repeat(np.bincount(problem.units.codes), len(names)),
        "term": names * len(problem.units.labels),
    } | dict(zip(("effect", "lower", "upper"), np.hstack(parts), strict=True))


def tell_units(problem: Problem, draws: AnyDraws, level: float) -> list[str]:
    """Give Σ and the share of the unexplained variance that lies between units."""
    if problem.units is None:
        return []
    draws = cast(LayeredDraws, draws)
    terms = problem.layered_prior.units.terms
    names = [shorten(n, NAME_WIDTH) for n in effect_names(problem)]
    roots = np.moveaxis(draws.unit_root, -1, 0)
    z = problem.data.terms.matrix(problem.encoder.n_terms)[:, terms]
    between = np.einsum("dkm,kl,dlm->d", roots, (z.T @ z).toarray() / z.shape[0], roots)
    widening = 1.0 + draws.wide_share * (WIDE_RATIO**2 - 1.0)
    within = over_rows(draws, 1.0 / draws.precision) * widening
    rows = training_rows(problem, draws)
    rows = rows.take(np.arange(0, rows.n_rows, max(rows.n_rows // _SPREAD_ROWS, 1)))
    share = between / (between + within * rows.variance_factor())

    def figure(values: Array) -> str:
        low, high = central(values, level)
        texts = (number(value, high - low) for value in (np.median(values), low, high))
        return "{} ({} to {})".format(*texts)

    unit = np.reshape(_latent_unit(problem, draws), (-1, 1, 1))
    parts = covariance_parts(names, to_user_basis(problem) @ roots * unit)
    scale, stretch = problem.response.latent_words, float(np.median(_stretch(problem, draws)))
    conversion = ""
    if abs(stretch - 1.0) > _SAME_SCALE:
        conversion = f" At an average row, 1 on that scale is {stretch:.2g} {scale}."
        scale = "on the model's learned scale"
    spreads = [f"{name} {figure(parts[f'unit_sd[{name}]'])}" for name in names]
    pairs = [
        f"{key.partition('[')[2][:-1].replace(', ', ' and ')} {figure(values)}"
        for key, values in parts.items()
        if key.startswith("unit_correlation[")
    ]
    name = shorten(problem.encoder.columns[problem.units.column].name, NAME_WIDTH)
    correlations = f" Correlations: {'; '.join(pairs)}." * bool(pairs)
    low, high = map(percent, central(share, level))
    return [
        f"The {len(problem.units.labels):,} units of {name} hold {percent(np.median(share))} "
        f"({low} to {high}) of the unexplained variance. Their effects, "
        f"{scale}, have the standard deviations: {'; '.join(spreads)}.{conversion}{correlations}"
    ]


def _latent_unit(problem: Problem, draws: LayeredDraws) -> Array | float:
    """Return the factor that the traces have: of y's standard deviation, or to probits."""
    return problem.response.latent_unit(over_rows(draws, draws.precision))


def _stretch(problem: Problem, draws: LayeredDraws) -> Array:
    """Return each draw's mean slope of y, or of log y, in the learned scale.

    A number at its floor or its ceiling does not move.
    """
    knots, data = problem.layered_prior.shape.knots, problem.data
    moves = np.isfinite(data.upper - data.lower) | (problem.response.kind != "identity")
    counts = np.bincount(np.searchsorted(knots, data.y), moves, len(knots) + 1)
    return np.asarray(counts @ (1.0 / Warps.of(knots, draws.turns).slope) / len(moves))
