"""Tails and quantiles of mixtures of Normals, one mixture to a row."""

import math

import numpy as np

from ..._compiled import kernel, lanes, special, step
from ..._typing import Array


@step
def _tail(weight: Array, mean: Array, root: Array, cut: float) -> tuple[float, float]:
    """Return P(z > cut) and the density there."""
    tail, density = lanes.full(0.0), lanes.full(0.0)
    for start in range(0, len(weight), lanes.WIDTH):
        share, scale = lanes.load(weight, start), lanes.load(root, start)
        above, height = special.normal_tail((cut - lanes.load(mean, start)) * scale)
        tail, density = tail + share * above, density + share * height * scale
    return lanes.total(tail), lanes.total(density)


@kernel
def tails(weight: Array, mean: Array, root: Array, cuts: Array) -> tuple[Array, Array]:
    """Return P(z > cut) and the density there, for each row and cut."""
    above, density = np.zeros((len(weight), len(cuts))), np.zeros((len(weight), len(cuts)))
    for row in range(len(weight)):
        for index in range(len(cuts)):
            if cuts[index] == -math.inf:
                above[row, index] = 1.0
            elif cuts[index] < math.inf:
                tail, density[row, index] = _tail(weight[row], mean[row], root, cuts[index])
                above[row, index] = min(tail, 1.0)
    return above, density


@kernel
def quantiles(weight: Array, mean: Array, root: Array, levels: Array) -> Array:
    """Return each row's quantiles, by Newton's method inside a shrinking bracket."""
    result = np.empty((len(weight), len(levels)))
    for row in range(len(weight)):
        centre, precision, lowest, highest = 0.0, 0.0, math.inf, -math.inf
        for j in range(len(root)):
            centre += weight[row, j] * mean[row, j] * root[j]
            precision += weight[row, j] * root[j]
            lowest = min(lowest, mean[row, j] - 9.0 / root[j])
            highest = max(highest, mean[row, j] + 9.0 / root[j])
        for index in range(len(levels)):
            level, low, high, z = levels[index], lowest, highest, centre / precision
            for _ in range(400):
                tail, density = _tail(weight[row], mean[row], root, z)
                shortfall = tail - (1.0 - level)
                low, high = (z, high) if shortfall > 0.0 else (low, z)
                guess = z + shortfall / density
                if abs(shortfall) < 1e-6 * min(level, 1.0 - level):
                    z = guess if low <= guess <= high else z
                    break
                guess = guess if low < guess < high else 0.5 * (low + high)
                if guess == z:
                    break
                z = guess
            result[row, index] = z
    return result
