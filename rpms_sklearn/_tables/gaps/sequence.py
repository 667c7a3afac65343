"""An even stand-in for random numbers."""

import numpy as np

from ..._typing import Array

_GOLDEN = (5**0.5 - 1.0) / 2.0


def scattered(count: int, among: int, skip: int = 0) -> Array:
    """Return positions below ``among``, of which every stretch covers the range evenly."""
    return ((np.arange(skip, skip + count) * _GOLDEN + 0.5) % 1.0 * among).astype(np.intp)
