"""Scratch arrays. Nothing in them outlives a sweep, and kernels allocate nothing else."""

from typing import NamedTuple

import numpy as np

from ..._compiled import inline
from ..._compiled.lanes import aligned_zeros
from ..._typing import Array
from .normal_equations import Block, make_block
from .state import State

TILE_ROWS = 16  # Rows whose likelihoods are computed together.
BLOCK_TERMS = 63  # Coefficients that are updated together.
N_RANKS = 256  # Grades of similarity to an anchor row.


class Members(NamedTuple):
    """Cluster j has rows ``rows[starts[j]:starts[j + 1]]``, ascending after ``list_members``."""

    rows: Array
    starts: Array
    counts: Array  # (n_slots, n_statistics): sums of the members' statistics.
    squared_error: Array  # (n_slots,)
    marks: Array  # (n_slots,): scratch.


class Tile(NamedTuple):
    """Likelihoods of a few rows under every slot."""

    likelihood: Array  # (TILE_ROWS, n_slots): divided by each row's largest.
    log_largest: Array  # (TILE_ROWS,)
    log_constant: Array  # (n_slots,): the part that no row changes; -inf in a free slot.
    auxiliary: Array  # (n_slots,): 1 where the profile is integrated out, else 0.
    weight: Array  # (n_slots,)


class Guide(NamedTuple):
    """Rough running fits to two sets of rows, which steer a proposal."""

    counts: Array  # (2, n_statistics)
    natural: Array  # (2, n_statistics)
    coef: Array  # (2, n_terms)
    coef_variance: Array  # (2, n_terms)
    summary: Array  # (2,), of GUIDE_SUMMARY records.


GUIDE_SUMMARY = np.dtype(
    [(name, np.float64) for name in ("size", "refit_at", "offset", "squared_error")]
)


class Proposal(NamedTuple):
    """The rows that a cluster-level move may reassign."""

    members: Array  # Ascending.
    rows: Array  # In the order in which they are given sides.
    side: Array  # By row.
    by_side: Array  # Side 0 first.
    trial: Array  # By row: its side in a launch.
    score: Array  # By row.
    rank_starts: Array


class Workspace(NamedTuple):
    """All scratch space of one chain."""

    members: Members
    tile: Tile
    block: Block
    guide: Guide
    proposal: Proposal
    all_rows: Array  # 0, 1, ..., n_rows - 1
    stop: Array  # Another thread sets this to abandon the sweep.
    full: Array  # Set once the slots have run out.


@inline
def must_leave(state: State, work: Workspace) -> bool:
    """Say whether the sweep cannot go on. Cluster-level moves need two spare slots."""
    if state.n_clusters[0] + 2 > len(state.size):
        work.full[0] = True
    return bool(work.full[0] or work.stop[0])


def make_workspace(state: State, stop: Array) -> Workspace:
    """Allocate scratch space to match ``state``."""
    n_rows, (n_terms, n_slots), n_statistics = len(state.y), state.coef.shape, len(state.natural)
    return Workspace(
        Members(
            rows=np.zeros(n_rows, np.uint32),
            starts=np.zeros(n_slots + 1, np.int64),
            counts=np.zeros((n_slots, n_statistics)),
            squared_error=np.zeros(n_slots),
            marks=np.zeros(n_slots, np.uint32),
        ),
        Tile(
            likelihood=aligned_zeros((TILE_ROWS, n_slots)),
            log_largest=np.zeros(TILE_ROWS),
            log_constant=aligned_zeros((n_slots,)),
            auxiliary=aligned_zeros((n_slots,)),
            weight=aligned_zeros((n_slots,)),
        ),
        make_block(min(n_terms, BLOCK_TERMS), n_terms),
        Guide(
            counts=np.zeros((2, n_statistics)),
            natural=np.zeros((2, n_statistics)),
            coef=np.zeros((2, n_terms)),
            coef_variance=np.zeros((2, n_terms)),
            summary=np.zeros(2, GUIDE_SUMMARY),
        ),
        Proposal(
            members=np.zeros(n_rows, np.uint32),
            rows=np.zeros(n_rows, np.uint32),
            side=np.zeros(n_rows, np.uint32),
            by_side=np.zeros(n_rows, np.uint32),
            trial=np.zeros(n_rows, np.uint32),
            score=np.zeros(n_rows),
            rank_starts=np.zeros(N_RANKS + 1, np.int64),
        ),
        all_rows=np.arange(n_rows, dtype=np.uint32),
        stop=stop,
        full=np.zeros(1, np.bool_),
    )
