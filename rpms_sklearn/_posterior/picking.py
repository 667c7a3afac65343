"""Ways to pick rows, draws and groups that give the same ones every time."""

import numpy as np

from .._typing import Array

_MOST_NUMBERS, _FEWEST_DRAWS = 10_000_000, 100  # That a summary keeps.


def affordable_draws(numbers_per_draw: int) -> int:
    """Return how many draws of that size a summary has room for."""
    return max(_MOST_NUMBERS // numbers_per_draw, _FEWEST_DRAWS)


def shuffled(count: int) -> Array:
    """Return so many positions, always in the same random order."""
    return np.random.RandomState(0).permutation(count)


def end_to_end(count: int, most: int) -> Array:
    """Return at most ``most`` of so many positions, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def thin(items: Array, most: int) -> Array:
    """Return at most so many items: the first of each of that many equal runs."""
    count = min(len(items), most)
    return items[np.arange(count) * len(items) // count]


def largest_first(chances: Array) -> Array:
    """Return the groups that are some row's likeliest, by their number of such rows."""
    sizes = np.bincount(chances.argmax(axis=1))
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
