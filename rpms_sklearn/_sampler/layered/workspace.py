"""Scratch arrays. Nothing in them outlives a sweep, and kernels allocate nothing else."""

from typing import NamedTuple

import numpy as np

from ..._compiled.lanes import WIDTH, aligned_zeros, padded
from ..._model.layered_arrays import Treatment
from ..._model.predictor import Summands
from ..._model.warp import MAX_WARP_KNOTS
from ..._typing import Array
from .state import CLUSTER_SLOTS, State

TILE_ROWS = 32  # Rows that are worked on together.
MAX_JOINT = 160  # Most coefficients that are updated together, beside those never selected out.


class Odds(NamedTuple):
    """One component against all the others, while its gate moves; see ``odds.py``.

    The score and the gradient have a present line and a proposal's, which change places.
    """

    base: Array  # (rows,): the component's odds without its gate.
    rest: Array  # (rows,): the likelihood under the other components.
    feature: Array  # (rows,): the one that is moved.
    score: Array  # (2, rows)
    gradient: Array  # (2, rows): of the log-likelihood, in the score.


class Trial(NamedTuple):
    """Proposed shares, or those of a row with a proposed value for its gap."""

    log_share: Array  # (slots, cluster slots)
    share: Array  # (slots, cluster slots)
    factor: Array  # (rows,): a proposed share over the present one.
    sums: Array  # (4, rows): Σ gate and Σ gate × fit, as proposed and as they are.
    score: Array  # (slots,)
    gate: Array  # (slots,)


class Mixture(NamedTuple):
    """Every row under every component. Rows are padded to whole lanes.

    With the components' labels summed out, row i has likelihood Σ_g gate × fit / Σ_g gate.
    """

    fit: Array  # (slots, rows): the density of y, or the probability of an open interval.
    error: Array  # (slots, rows): the target less the component's deviations.
    score: Array  # (slots, rows): a_g · x_i
    gate: Array  # (slots, rows): θ[g, c_i] exp(a_g · x_i)
    share: Array  # (slots, cluster slots): θ, never quite zero.
    curve: Array  # (rows,): the summands and the units' effects.
    target: Array  # (rows,): h(y), or 0 where its interval is open, less all that components share.
    bound: Array  # (rows,): h at the end of an open interval, and 0 for a closed one.
    sharpness: Array  # (rows,): exp(-s · x)
    odds: Odds
    trial: Trial
    variates: Array  # (rows,): a random number or a chance for each row.
    ratio: Array  # (slots, cluster slots): new shares over old ones.
    counts: Array  # (slots, cluster slots): N, in the update of θ,
    log_exposure: Array  # and log U.
    by_component: Array  # (2, slots): a figure for each, before and after a proposal.
    by_cluster: Array  # (2, cluster slots): the same.


class Members(NamedTuple):
    """Cluster or component j has rows ``rows[starts[j]:starts[j + 1]]``."""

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
    """The rows' regressions, given their components."""

    shared: Array  # (n_terms,): γ, with the unshrunk functions' slopes.
    coef: Array  # (slots, n_terms): that plus δ.
    summands: Summands  # The rest of f.
    residual: Array  # (rows,)
    weight: Array  # (rows,): the row's precision over its component's. It is 0 in the padding.
    size: Array  # (slots,)
    squared_error: Array  # (slots,): weighted.
    anchor: Array  # (rows,): what the warp is applied to.
    squares: Array  # (rows,): of the standardised residuals, while the spread moves.
    line: Array  # (rows,): the term of the spread that is moved,
    new_weight: Array  # and the weights that it would give.
    tallies: Array  # (2, n_terms + 1): counts and sums of squares, for conjugate updates.
    row_terms: Array  # (n_terms + 1,): one row, while its gap moves,
    cell: Array  # (3, n_terms + 1): the gap's proposed and present values, and its prior.
    slopes: Array  # Of the warp's pieces,
    piece_counts: Array  # and how many closed intervals each holds.


class UnitWork(NamedTuple):
    """For the units' q effects; see ``units.py``."""

    starts: Array  # Unit j has rows ``starts[j]:starts[j + 1]``.
    root: Array  # (q, q): L
    weighted: Array  # (q, rows): r z
    directions: Array  # (q, rows): each b, whitened along those before it.
    shrink: Array  # (q, n_units): a line loses this times b b' of itself,
    stretch: Array  # and this undoes that.
    factors: Array  # (rows,): each unit's, at its rows.
    sums: Array  # (n_units, q, q + 1): A, and then h.
    factor: Array  # (q + 1, q)


class JointBlock(NamedTuple):
    """A weighted regression on some coefficients, which are integrated out.

    Place 0 is the response's. Place a > 0 has a coefficient, or for a while a piece of the warp.
    """

    size: Array
    entries: Array  # (places, 3): the family, and two indices; see ``entries.py``.
    slab: Array  # (places,): the prior precision.
    squares: Array  # (places,): of the line.
    lines: Array  # (places, rows): the values times the roots of the weights, in single precision.
    matrix: Array  # (places, places): the normal equations, swept on the coefficients.
    root: Array  # (rows,): of each row's precision.
    left: Array  # (rows,): the response's line, less the coefficients' posterior mean fit.
    dense: Array  # (3, rows): for sparse terms while they are read, and for a sum of them.
    products: Array  # (places,): of a new line with the others.
    coef: Array  # (places,): as drawn.
    slopes: Array  # (2, places): of a proposed warp's pieces, and their change.
    units: UnitWork


class Workspace(NamedTuple):
    """All scratch space of one chain."""

    mixture: Mixture
    members: Members
    clusters: ClusterWork
    regression: RegressionWork
    block: JointBlock
    stop: Array  # Another thread sets this to abandon the run.


def make_workspace(state: State, treatment: Treatment, stop: Array) -> Workspace:
    """Allocate scratch space to match ``state``."""
    n_arms, (n_units, q) = treatment.stop - treatment.first, state.units.effect.shape
    n_rows, (n_slots, n_terms) = len(state.latent.y), state.effects.deviation.shape
    # An odd number of lanes keeps lines from sharing cache sets.
    length = padded(max(n_rows + WIDTH * (q > 0), n_slots)) | 8
    # Arrays of different updates share these, which keeps them in the processor's cache.
    lines, tables = aligned_zeros((7, length)), aligned_zeros((3, n_slots, CLUSTER_SLOTS))
    n_forced = 2 + n_slots + len(state.effects.unshrunk) + n_arms
    places = padded(n_forced + MAX_JOINT + MAX_WARP_KNOTS + 6) | 8
    room = len(state.effects.bend) + len(state.products.coef) + treatment.pairs.shape[1]
    return Workspace(
        Mixture(
            fit=aligned_zeros((n_slots, length)),
            error=aligned_zeros((n_slots, length)),
            score=aligned_zeros((n_slots, length)),
            gate=aligned_zeros((n_slots, length)),
            share=aligned_zeros((n_slots, CLUSTER_SLOTS)),
            curve=aligned_zeros((length,)),
            target=aligned_zeros((padded(n_rows),)),
            bound=aligned_zeros((length,)),
            sharpness=aligned_zeros((length,)),
            odds=Odds(lines[0], lines[1], lines[2], score=lines[3:5], gradient=lines[5:]),
            trial=Trial(tables[1], tables[2], lines[0], lines[1:5], *np.zeros((2, n_slots))),
            variates=lines[0],
            ratio=tables[0],
            counts=tables[1],
            log_exposure=tables[0],
            by_component=np.zeros((2, n_slots)),
            by_cluster=aligned_zeros((2, CLUSTER_SLOTS)),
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
            shared=np.zeros(n_terms),
            coef=np.zeros((n_slots, n_terms)),
            summands=Summands(np.zeros((2, room), np.int64), np.zeros(room), np.zeros(2, np.int64)),
            residual=aligned_zeros((padded(n_rows),)),
            weight=aligned_zeros((padded(n_rows),)),
            size=np.zeros(n_slots, np.int64),
            squared_error=np.zeros(n_slots),
            anchor=lines[0],
            squares=lines[0],
            line=lines[1],
            new_weight=lines[2],
            tallies=np.zeros((2, n_terms + 1)),
            row_terms=np.zeros(n_terms + 1),
            cell=np.zeros((3, n_terms + 1)),
            slopes=np.ones(MAX_WARP_KNOTS + 1),
            piece_counts=np.zeros(MAX_WARP_KNOTS + 1),
        ),
        JointBlock(
            size=np.zeros(1, np.int64),
            entries=np.zeros((places, 3), np.int64),
            slab=np.zeros(places),
            squares=np.zeros(places),
            lines=aligned_zeros((places, length), np.float32),
            matrix=aligned_zeros((places, places)),
            root=aligned_zeros((padded(n_rows),)),
            left=aligned_zeros((padded(n_rows),)),
            dense=aligned_zeros((3, length)),
            products=aligned_zeros((places,)),
            coef=aligned_zeros((places,)),
            slopes=aligned_zeros((2, places)),
            units=UnitWork(
                np.zeros(n_units + 1, np.int64),
                np.zeros((q, q)),
                aligned_zeros((q, length)),
                aligned_zeros((q, length)),
                np.zeros((q, n_units)),
                np.zeros((q, n_units)),
                aligned_zeros((length * (q > 0),)),
                np.zeros((n_units, q, q + 1)),
                np.zeros((q + 1, q)),
            ),
        ),
        stop,
    )
