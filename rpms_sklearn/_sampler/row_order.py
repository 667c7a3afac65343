"""The order in which kernels hold the rows. Nothing outside a run of chains sees it."""

import numpy as np

from .._typing import Array

_STRETCH = 4096


def working_order(kinds: Array) -> Array:
    """Deal the rows into stretches, and sort each by kind, such as the number of terms.

    The processor can then predict where each row's loops end. The dealing is a fixed shuffle,
    so that every stretch is like the whole table, however that was sorted.
    """
    stretch = np.random.RandomState(0).permutation(len(kinds)) // _STRETCH
    return np.argsort(stretch * 2**20 + kinds.astype(np.int64), kind="stable")
