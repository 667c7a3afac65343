"""Scratch arrays. Nothing in them outlives a sweep, and kernels allocate nothing else."""

from typing import NamedTuple

import numpy as np

from ..._compiled.lanes import aligned_zeros, padded
from ..._model.layered_arrays import MAX_KNOTS
from ..._typing import Array
from ..updates.normal_equations import Block, make_block
from .state import CLUSTER_SLOTS, State

TILE_ROWS = 32  # Rows that are worked on together.
MAX_JOINT = 255  # Most coefficients that are updated together, beside the intercepts.
N_VECTORS = 7


class Mixture(NamedTuple):
    """Every row under every group. Rows are padded to whole lanes.

    With the groups' labels summed out, row i has likelihood Σ_g gate × fit / Σ_g gate.
    """

    fit: Array  # (slots, rows): the density of y, or the probability of an open interval.
    error: Array  # (slots, rows): the target less the group's deviations.
    score: Array  # (slots, rows): a_g · x_i
    gate: Array  # (slots, rows): θ[g, c_i] exp(a_g · x_i)
    share: Array  # (slots, cluster slots): θ, never quite zero.
    curve: Array  # (rows,): Σ_d f_d(x_id)
    target: Array  # (rows,): y, or 0 where its interval is open, less all that groups share.
    vectors: Array  # (N_VECTORS, rows): each update names those that it uses.
    tables: Array  # (3, slots, cluster slots): the same.


class Members(NamedTuple):
    """Cluster or group j has rows ``rows[starts[j]:starts[j + 1]]``."""

    all_rows: Array  # 0, 1, ..., n_rows - 1
    rows: Array
    starts: Array


class ClusterWork(NamedTuple):
    """For the moves of rows and of whole clusters."""

    counts: Array  # (cluster slots, n_statistics): sums of the members' statistics.
    tile: Array  # (2 TILE_ROWS, cluster slots)
    queue: Array  # The rows of a split, in the order in which they are given sides.
    side: Array  # By position in the queue.


class RegressionWork(NamedTuple):
    """For the updates of the effects and the curves."""

    block: Block
    coef: Array  # (slots, n_terms): γ + δ
    residual: Array  # (n_rows,)
    size: Array  # (slots,)
    squared_error: Array  # (slots,)
    chosen: Array  # (4, block size): each coefficient's group (-1 if shared), term, and scratch.
    line_of_term: Array  # (n_terms,): its line in ``block.gram``.
    values: Array  # (2, block size or n_terms)
    tile: Array  # TILE_ROWS dense rows, one after another.
    by_bin: Array  # (MAX_KNOTS + 2, 8)


class Workspace(NamedTuple):
    """All scratch space of one chain."""

    mixture: Mixture
    members: Members
    clusters: ClusterWork
    regression: RegressionWork
    stop: Array  # Another thread sets this to abandon the run.


def make_workspace(state: State, stop: Array) -> Workspace:
    """Allocate scratch space to match ``state``."""
    n_rows, (n_slots, n_terms) = len(state.latent.y), state.effects.deviation.shape
    length = padded(n_rows) | 8  # An odd number of lanes keeps lines from sharing cache sets.
    size = padded(max(min(MAX_JOINT, (n_slots + 1) * n_terms), MAX_KNOTS) + n_slots + 3) | 8
    return Workspace(
        Mixture(
            fit=aligned_zeros((n_slots, length)),
            error=aligned_zeros((n_slots, length)),
            score=aligned_zeros((n_slots, length)),
            gate=aligned_zeros((n_slots, length)),
            share=aligned_zeros((n_slots, CLUSTER_SLOTS)),
            curve=aligned_zeros((length,)),
            target=aligned_zeros((padded(n_rows),)),
            vectors=aligned_zeros((N_VECTORS, length)),
            tables=aligned_zeros((3, n_slots, CLUSTER_SLOTS)),
        ),
        Members(
            all_rows=np.arange(n_rows, dtype=np.uint32),
            rows=np.zeros(n_rows, np.uint32),
            starts=np.zeros(max(n_slots, CLUSTER_SLOTS) + 1, np.int64),
        ),
        ClusterWork(
            counts=np.zeros((CLUSTER_SLOTS, len(state.clusters.natural))),
            tile=aligned_zeros((2 * TILE_ROWS, CLUSTER_SLOTS)),
            queue=np.zeros(n_rows, np.uint32),
            side=np.zeros(n_rows, np.uint8),
        ),
        RegressionWork(
            block=make_block(size - 1, size)._replace(terms=np.arange(size, dtype=np.uint32)),
            coef=np.zeros((n_slots, n_terms)),
            residual=np.zeros(n_rows),
            size=np.zeros(n_slots, np.int64),
            squared_error=np.zeros(n_slots),
            chosen=np.zeros((4, size), np.int64),
            line_of_term=np.zeros(n_terms, np.uint32),
            values=np.zeros((2, max(size, n_terms))),
            tile=aligned_zeros((TILE_ROWS * size,)),
            by_bin=aligned_zeros((MAX_KNOTS + 2, 8)),
        ),
        stop,
    )
