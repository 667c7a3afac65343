"""The predictive mean and variance of the observed y, where tied values are atoms.

Summing over all atoms for every row and component would be slow. The moments are smooth
in a component's mean and spread, so they are computed exactly on a fine grid of the two,
as needed, and interpolated. The error is below 1e-3 of the component's standard deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiled import inline, kernel, step
from ..._model.response import Response
from ..._typing import Array

_STEPS = 16  # Grid points per standard deviation of the mean, and per doubling of the spread.
_MEMO_SIZE = 2**16
_REACH = 7.0  # Atoms more than this many standard deviations away are ignored.
_NEGLIGIBLE = 1e-12


class Atoms(NamedTuple):
    """The tied values and their intervals on the model's scale, and the grid for the draws."""

    value: Array
    lower: Array
    upper: Array
    level: Array  # (n_components,): the grid's spread just below the component's,
    spread: Array  # that spread,
    blend: Array  # and how far the component's variance is towards the next level's.
    memo: Array  # Rows of (level, position, mean, variance), placed by hash.


def make_atoms(response: Response, root_precision: Array) -> Atoms:
    """Prepare for ``moments``."""
    value, lower, upper = map(response.to_model, (response.tied, response.lower, response.upper))
    # Rounding within a very narrow interval changes nothing, and there may be many of those.
    matters = (upper - lower) * np.median(root_precision) > 1e-3
    value, lower, upper = value[matters], lower[matters], upper[matters]
    level = np.floor(-_STEPS * np.log2(root_precision))
    spread = 2.0 ** (level / _STEPS)
    blend = ((root_precision * spread) ** -2 - 1.0) / (2.0 ** (2 / _STEPS) - 1.0)
    return Atoms(value, lower, upper, level, spread, blend, np.full((_MEMO_SIZE, 4), np.nan))


@kernel
def moments(weight: Array, mean: Array, root: Array, atoms: Atoms) -> Array:
    """Return each row's mean and variance, in two columns."""
    result = np.empty((len(weight), 2))
    for row in range(len(weight)):
        total, centre, squares = 0.0, 0.0, 0.0
        for j in range(len(root)):
            share = weight[row, j]
            if share < _NEGLIGIBLE:
                continue
            value, variance = mean[row, j], 1.0 / (root[j] * root[j])
            if len(atoms.value):
                level, spread, blend = atoms.level[j], atoms.spread[j], atoms.blend[j]
                below = _along_mean(atoms, level, spread, value)
                above = _along_mean(atoms, level + 1.0, spread * 2.0 ** (1 / _STEPS), value)
                value, variance = _mix(below, above, blend)
            total += share
            gap = value - centre
            centre += gap * share / total
            squares += share * (variance + gap * (value - centre))
        result[row, 0], result[row, 1] = centre, max(squares / total, 0.0)
    return result


@inline
def _mix(a: tuple[float, float], b: tuple[float, float], share: float) -> tuple[float, float]:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


@inline
def _along_mean(atoms: Atoms, level: float, spread: float, mean: float) -> tuple[float, float]:
    place = mean * _STEPS / spread
    position = np.floor(place)
    left, right = _node(atoms, level, position), _node(atoms, level, position + 1.0)
    return _mix(left, right, place - position)


@inline
def _node(atoms: Atoms, level: float, position: float) -> tuple[float, float]:
    slot = int(min(max(position + 401.0 * level, -1e15), 1e15)) & (_MEMO_SIZE - 1)
    entry = atoms.memo[slot]
    if entry[0] != level or entry[1] != position:
        spread = 2.0 ** (level / _STEPS)
        entry[0], entry[1] = level, position
        entry[2], entry[3] = _exact(atoms, position * spread / _STEPS, spread)
    return entry[2], entry[3]


@step
def _exact(atoms: Atoms, mean: float, spread: float) -> tuple[float, float]:
    """Return the mean and variance of the observed y, for a latent Normal(mean, spread²)."""
    first, second = 0.0, 1.0  # Moments about the mean, in units of the spread.
    for atom in range(len(atoms.value)):
        a, b = (atoms.lower[atom] - mean) / spread, (atoms.upper[atom] - mean) / spread
        if b < -_REACH or a > _REACH:
            continue
        if a < -_REACH and b > _REACH:
            return atoms.value[atom], 0.0
        a, b, value = max(a, -40.0), min(b, 40.0), (atoms.value[atom] - mean) / spread
        mass = 0.5 * (math.erfc(a / math.sqrt(2.0)) - math.erfc(b / math.sqrt(2.0)))
        at_a = math.exp(-0.5 * a * a) / math.sqrt(2.0 * math.pi)
        at_b = math.exp(-0.5 * b * b) / math.sqrt(2.0 * math.pi)
        first += value * mass - (at_a - at_b)
        second += value * value * mass - (mass + a * at_a - b * at_b)
    return mean + spread * first, spread * spread * max(second - first * first, 0.0)
