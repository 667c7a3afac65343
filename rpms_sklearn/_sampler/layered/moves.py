"""How much of each kind of move a sweep makes."""

from typing import Any, NamedTuple

from ..._compiled import inline
from ..._typing import Array
from .workspace import MAX_JOINT


class ClusterMoves(NamedTuple):
    """Of the rows' clusters, the profiles and α."""

    period: int = 2  # In sweeps. Any period of 0 is never.
    idle_factor: int = 24  # While clusters say little about y, they move this much less often.
    move_rows: bool = True
    n_tries: int = 6  # Splits and merges.


class ComponentMoves(NamedTuple):
    """Of the components' number, weights, shares and gates."""

    period: int = 3  # In sweeps: of the splits and merges, and of proposals of θ from the prior.
    n_tries: int = 1  # Splits and merges.
    redraw_shares: bool = True
    share_period: int = 2  # In turns: of κ, w and θ, given the rows' components.
    n_gated: float = 1.5  # Components whose gate and weight are updated, on average.
    n_features: float = 6.0  # Unused features that each of those tries, on average.
    single_factor: int = 4  # With one component, θ and the gates move this much less often.
    hold_rows: bool = False  # Keep each in its component. Only this changes the posterior.


class Turns(NamedTuple):
    """A *turn* is all updates that are given the rows' components."""

    period: int = 2  # In sweeps.
    many_components: int = 10**6  # With more than this, turns are half as frequent.


class LatentMoves(NamedTuple):
    """Of what was not observed."""

    tie_period: int = 6  # In turns: of values in narrow intervals, and of the gaps' precisions.
    gap_share: float = 0.25  # Of the missing values, that each turn updates.


class ShapeMoves(NamedTuple):
    """Of the warp, the spread and the tails."""

    period: int = 1  # In turns.
    n_spreads: float = 4.0  # Terms of the spread whose birth is tried, on average.


class SelectionMoves(NamedTuple):
    """Of which coefficients are in the regression."""

    n_candidates: float = 16.0  # Births that a turn tries on average: of shared effects,
    n_deviations: float = 2.5  # of each component's deviations,
    n_bends: float = 12.0  # of bends,
    n_products: float = 12.0  # and of each kind of product.
    swap_share: float = 0.5  # Of the bends and products, that try an exchange.
    n_kept: float = 64.0  # Most coefficients in use that are updated together, on average,
    most_joint: int = MAX_JOINT  # and at all.


class Moves(NamedTuple):
    """Each stage of the sweep reads its own part."""

    clusters: ClusterMoves = ClusterMoves()
    components: ComponentMoves = ComponentMoves()
    turns: Turns = Turns()
    latent: LatentMoves = LatentMoves()
    shape: ShapeMoves = ShapeMoves()
    selection: SelectionMoves = SelectionMoves()

    def but(self, **changes: Any) -> "Moves":
        """Return these with some settings changed, each named as ``part__setting``."""
        parts = self._asdict()
        for name, value in changes.items():
            part, setting = name.split("__")
            parts[part] = parts[part]._replace(**{setting: value})
        return Moves(**parts)


@inline
def is_due(clock: int, period: int) -> bool:
    """Say whether an update with that period is made now. It must not change its own period."""
    return period > 0 and clock % period == 0


_SHORT_ROWS, _LONG_ROWS = 600, 1500  # Below the first a turn is cheap, and above the second dear.
_MANY_COMPONENTS = 5  # Each adds coefficients to a turn, and is then known mostly by its gate.
_GAP_ROWS = 50_000.0  # Over the rows, the gaps to update in a sweep: short tables need more.
_TERMS_PER_CANDIDATE = 16.0  # In a wide table, each term is tried every so many turns.


def choose_moves(n_rows: int, n_terms: int, n_gaps: Array, is_classes: bool) -> Moves:
    """Decide from the size of the table, and the number of gaps in each of its columns.

    On a short one a turn costs little, and the posterior is so vague that chains need many. On a
    long one it is dear, and the posterior narrow.
    """
    moves = Moves().but(turns__many_components=_MANY_COMPONENTS)
    if n_rows <= _SHORT_ROWS and is_classes:  # These get a turn in every sweep below.
        moves = moves.but(
            selection__n_products=20.0, selection__n_bends=20.0, selection__swap_share=1.0
        )
    elif n_rows <= _SHORT_ROWS:
        moves = moves.but(turns__period=1)
    elif n_rows > _LONG_ROWS:
        moves = moves.but(
            turns__period=3, components__period=6, components__n_gated=0.75, selection__n_kept=52.0
        )
    period, selection, most_gaps = moves.turns.period, moves.selection, n_gaps.max(initial=0)
    # A column's effect moves only as fast as its gaps do, and the slower the more of it they are.
    needed = float(most_gaps / max(n_rows - most_gaps, 1)) * min(period / Turns().period, 1.0)
    affordable = _GAP_ROWS * period / (n_rows * max(int(n_gaps.sum()), 1))
    breadth = max(n_terms / (_TERMS_PER_CANDIDATE * selection.n_candidates), 1.0)
    return moves.but(
        # A class says little about its latent value, so a turn gains less. It also costs less.
        turns__period=period - is_classes,
        latent__gap_share=min(max(affordable, needed, moves.latent.gap_share), 1.0),
        selection__n_candidates=selection.n_candidates * breadth,
        selection__n_deviations=selection.n_deviations * breadth,
    )
