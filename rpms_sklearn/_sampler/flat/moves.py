"""Which moves of the partition a sweep makes."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Moves(NamedTuple):
    """How the partition moves in a sweep. The defaults leave it fixed."""

    n_aux: int = 0  # Auxiliaries of the single-row moves; 0 turns those moves off.
    fresh_aux: bool = False  # Draw them anew for every row, as the paper does.
    n_split_merge: int = 0
    n_gather_scatter: int = 0
    n_small: int = 0  # Further split-merge tries, among small clusters only.
    n_rescans: int = 0  # Most further passes over rows and profiles, at a fixed cluster count.
    launch_rows: int = 2048  # A split is worked out on a sample of at most this many rows.


# Clusters drift ever more slowly as rows are added, and a few more passes cannot make up for it.
_MOST_RESCANNED_ROWS = 50_000
_CLUSTER_MOVES = {
    "all": Moves(n_split_merge=48, n_gather_scatter=1, n_small=8, n_rescans=5),
    "split-merge": Moves(n_split_merge=48),
    "none": Moves(),
}


def choose_moves(params: Mapping[str, Any], n_rows: int) -> Moves:
    """Decide from the estimator's parameters and the size of the table."""
    if params["sampler"] == "neal8":
        return Moves(n_aux=int(params["n_aux"] or 100), fresh_aux=True)
    moves = _CLUSTER_MOVES[params["cluster_moves"]]
    n_rescans = min(moves.n_rescans, _MOST_RESCANNED_ROWS // n_rows)
    return moves._replace(n_aux=int(params["n_aux"] or 2), n_rescans=n_rescans)
