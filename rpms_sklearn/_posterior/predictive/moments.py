"""The mean and variance of the observed y where all draws share one map from z to y.

Summing over all atoms for every row and component would be slow. The moments are smooth
in a component's mean and spread, so they are computed exactly on a fine grid of the two,
as needed, and interpolated. The error is below 1e-3 of the component's standard deviation.
Under the log link, the grid holds the first two moments about zero, under the common cap.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiled import inline, kernel, step
from ..._model.outcomes import Outcome
from ..._typing import Array
from .log_normal import added_by_atoms, capped_moments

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
    growth: float  # Under the log link, values and moments are of exp(growth × z). Otherwise 0.
    cap: float  # The z above which the moments of exp(growth × z) count no more.


def make_atoms(response: Outcome, root_precision: Array, cap: float) -> Atoms:
    """Prepare for ``moments``."""
    value, lower, upper = map(response.to_model, response.atoms())
    growth = response.unit if response.is_log else 0.0
    if growth:
        value, lower, upper = np.minimum([value, lower, upper], cap)
        value = np.exp(growth * value)
    # Rounding within a very narrow interval changes nothing, and there may be many of those.
    matters = (upper - lower) * np.median(root_precision) > 1e-3
    value, lower, upper = value[matters], lower[matters], upper[matters]
    level = np.floor(-_STEPS * np.log2(root_precision))
    spread = 2.0 ** (level / _STEPS)
    blend = ((root_precision * spread) ** -2 - 1.0) / (2.0 ** (2 / _STEPS) - 1.0)
    memo = np.full((_MEMO_SIZE, 4), np.nan)
    return Atoms(value, lower, upper, level, spread, blend, memo, growth, cap)


@kernel
def moments(
    weight: Array, mean: Array, root: Array, atoms: Atoms, caps: Array
) -> tuple[Array, Array]:
    """Return the mean and the variance for each row and component, or 0 where it has no weight."""
    means, variances = np.zeros_like(mean), np.zeros_like(mean)
    for row in range(len(weight)):
        for j in range(len(root)):
            if weight[row, j] >= _NEGLIGIBLE:
                means[row, j], variances[row, j] = _observed(
                    atoms, j, mean[row, j], root[j], caps[row]
                )
    return means, variances


@inline
def _observed(atoms: Atoms, j: int, mean: float, root: float, cap: float) -> tuple[float, float]:
    """Return the mean and variance of the observed y in component j."""
    spread = 1.0 / root
    if len(atoms.value):
        below = _along_mean(atoms, atoms.level[j], atoms.spread[j], mean)
        above = _along_mean(
            atoms, atoms.level[j] + 1.0, atoms.spread[j] * 2.0 ** (1 / _STEPS), mean
        )
        first, second = _mix(below, above, atoms.blend[j])
    elif atoms.growth:
        first, second = capped_moments(atoms.growth, mean, spread, atoms.cap)
    else:
        first, second = mean, spread * spread
    if not atoms.growth:
        return first, second
    if cap > atoms.cap:
        own = capped_moments(atoms.growth, mean, spread, cap)
        common = capped_moments(atoms.growth, mean, spread, atoms.cap)
        first, second = first + own[0] - common[0], second + own[1] - common[1]
    return first, max(second - first * first, 0.0)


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
        mean = position * spread / _STEPS
        if atoms.growth:
            first, second = capped_moments(atoms.growth, mean, spread, atoms.cap)
            added = added_by_atoms(
                atoms.growth, mean, spread, atoms.value, atoms.lower, atoms.upper
            )
            entry[2], entry[3] = first + added[0], second + added[1]
        else:
            entry[2], entry[3] = _exact(atoms, mean, spread)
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
