"""The order in which kernels hold the rows. Nothing outside a run of chains sees it."""

import numpy as np

from ..._model.arrays import Data
from ..._tables.rows import Rows
from ..._typing import Array
from ..chain import Chain

_STRETCH = 4096


def working_order(data: Data) -> Array:
    """Deal the rows into stretches, and sort each by length.

    The processor can then predict where each row's loops end. The dealing is a fixed shuffle,
    so that every stretch is like the whole table, however that was sorted.
    """
    lengths = np.diff(data.terms.starts).astype(np.int64)
    stretch = np.random.RandomState(0).permutation(len(lengths)) // _STRETCH
    return np.argsort(stretch * 2**16 + lengths, kind="stable")


def reorder_data(data: Data, order: Array) -> Data:
    """Return a copy whose row i is row ``order[i]``."""
    terms, statistics, *vectors = data
    return Data(_take(terms, order), _take(statistics, order), *(v[order] for v in vectors))


def reorder_chain(chain: Chain, order: Array) -> Chain:
    """Return the chain of the reordered data."""
    state = chain.state
    return chain._replace(state=state._replace(labels=state.labels[order], y=state.y[order]))


def _take(matrix: Rows, order: Array) -> Rows:
    old = matrix.starts.astype(np.int64)
    lengths = np.diff(old)[order]
    starts = np.append(0, np.cumsum(lengths))
    entries = np.repeat(old[order] - starts[:-1], lengths)
    entries += np.arange(len(entries))
    return Rows(starts.astype(np.uint64), matrix.indices[entries], matrix.values[entries])
