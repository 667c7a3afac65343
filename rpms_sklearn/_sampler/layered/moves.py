"""How much of each kind of move a sweep makes."""

from typing import NamedTuple


class Moves(NamedTuple):
    """Every setting leaves the posterior as it is."""

    n_passes: int = 1  # Times that a sweep goes through all updates.
    cluster_period: int = 2  # Clusters are updated every so many passes; 0 is never.
    idle_factor: int = 24  # And this many times less often while they say little about groups.
    effect_period: int = 3  # The same for the effects, and for changes in the number of groups,
    share_period: int = 4  # for κ, w and θ given the rows' groups,
    tie_period: int = 12  # and for latent values in narrow intervals.
    # Few groups leave time for more, and are where more makes chains agree. So effects are
    # updated every G - 1 passes, within this bound and ``effect_period``.
    least_effect_period: int = 1
    gap_share: float = 0.2  # Of the missing values, that each pass updates.
    move_rows: bool = True
    n_cluster_tries: int = 6  # Splits and merges of clusters.
    n_group_tries: int = 1  # Splits and merges of groups.
    redraw_shares: bool = True  # Propose each cluster's θ from the prior.
    n_ruled: float = 1.5  # Groups whose rule and weight are updated, on average.
    n_features: float = 6.0  # Unused features that each of those tries, on average.
    n_candidates: float = 24.0  # Zero effects that are tried, shared and of groups, on average.
    n_kept: float = 64.0  # Most non-zero effects that are updated, on average.
    curve_share: float = 0.12  # Of the curves, that each pass updates.
    hold_groups: bool = False  # Keep each row in its group.


# On a small table a pass is cheap, and the posterior so vague that chains need many.
_CELLS_PER_SWEEP, _MOST_PASSES = 12_000, 2
# On a long one a pass is dear, and chains differ mostly by where they settle.
_LONG_ROWS = 2000


def choose_moves(n_rows: int, n_terms: int) -> Moves:
    """Decide from the size of the table."""
    if n_rows > _LONG_ROWS:
        return Moves(
            effect_period=4, least_effect_period=2, share_period=8, n_ruled=0.75, n_features=5.0
        )
    return Moves(n_passes=min(max(_CELLS_PER_SWEEP // (n_rows * n_terms), 1), _MOST_PASSES))
