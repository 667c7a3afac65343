"""How much of each kind of move a sweep makes."""

from typing import NamedTuple

from ..._typing import Array
from .workspace import MAX_JOINT


class Moves(NamedTuple):
    """Every setting but ``hold_components`` leaves the posterior as it is."""

    cluster_period: int = 2  # Clusters are updated every so many sweeps; 0 is never.
    idle_factor: int = 24  # And this many times less often while they say little about y.
    jump_period: int = 3  # The same for changes in the number of components,
    effect_period: int = 2  # and for a *turn*: all updates that are given the rows' components.
    many_components: int = 10**6  # With more components than this, a turn is half as frequent.
    # Turns from one update to the next:
    share_period: int = 2  # for κ, w and θ given the rows' components,
    tie_period: int = 6  # for latent values in narrow intervals, and the precisions of gaps,
    shape_period: int = 1  # and for the warp, the spread and the tails.
    single_factor: int = 4  # With one component, θ and the gates move this much less often.
    gap_share: float = 0.25  # Of the missing values, that each turn updates.
    move_rows: bool = True
    n_cluster_tries: int = 6  # Splits and merges of clusters.
    n_component_tries: int = 1  # Splits and merges of components.
    redraw_shares: bool = True  # Propose each cluster's θ from the prior.
    n_gated: float = 1.5  # Components whose gate and weight are updated, on average.
    n_features: float = 6.0  # Unused features that each of those tries, on average.
    n_candidates: float = 16.0  # Births that are tried on average: of shared effects,
    n_deviations: float = 2.5  # of each component's deviations,
    n_bends: float = 12.0  # of bends,
    n_products: float = 12.0  # of each kind of product,
    n_spreads: float = 4.0  # and, half as often, of terms of the spread.
    swap_share: float = 0.5  # Of the bends and products, that try an exchange.
    n_kept: float = 64.0  # Most coefficients in use that are updated together, on average,
    most_joint: int = MAX_JOINT  # and at all.
    hold_components: bool = False  # Keep each row in its component.


_SHORT_ROWS, _LONG_ROWS = 600, 1500
_MANY_COMPONENTS = 5  # Each adds coefficients to a turn, and is then known mostly by its gate.
_GAP_ROWS = 50_000.0  # Over the rows, the gaps to update in a sweep: short tables need more.
_TERMS_PER_CANDIDATE = 16.0  # In a wide table, each term is tried every so many turns.


def choose_moves(n_rows: int, n_terms: int, n_gaps: Array, is_classes: bool) -> Moves:
    """Decide from the size of the table, and the number of gaps in each of its columns.

    On a short one a turn costs little, and the posterior is so vague that chains need many. On a
    long one it is dear, and the posterior narrow.
    """
    moves = Moves(many_components=_MANY_COMPONENTS)
    if n_rows <= _SHORT_ROWS and is_classes:  # These get a turn in every sweep below.
        moves = moves._replace(n_products=20.0, n_bends=20.0, swap_share=1.0)
    elif n_rows <= _SHORT_ROWS:
        moves = moves._replace(effect_period=1)
    elif n_rows > _LONG_ROWS:
        moves = moves._replace(effect_period=3, jump_period=6, n_gated=0.75, n_kept=52.0)
    # A column's effect moves only as fast as its gaps do, and the slower the more of it they are.
    needed = float(n_gaps.max(initial=0) / max(n_rows - n_gaps.max(initial=0), 1))
    needed *= min(
        moves.effect_period / Moves().effect_period, 1.0
    )  # With more turns, less in each.
    affordable = _GAP_ROWS * moves.effect_period / (n_rows * max(int(n_gaps.sum()), 1))
    breadth = max(n_terms / (_TERMS_PER_CANDIDATE * moves.n_candidates), 1.0)
    return moves._replace(
        # A class says little about its latent value, so a turn gains less. It also costs less.
        effect_period=moves.effect_period - is_classes,
        gap_share=min(max(affordable, needed, moves.gap_share), 1.0),
        n_candidates=moves.n_candidates * breadth,
        n_deviations=moves.n_deviations * breadth,
    )
