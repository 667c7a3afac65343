"""The kinds of product that a model may have, and how many of each to expect."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Pair
from .layered_arrays import HINGE, LINE, STEP, WHOLE, Factors, ProductPrior


class _Kind(NamedTuple):
    roles: tuple[str, str]  # Of the terms on each side.
    shapes: tuple[int, int]
    rate: Pair  # Gamma prior on their expected number.
    variance: float  # Of a typical coefficient.
    idle_weight: float


# Real interactions are faint: a typical one moves y by a twentieth of its standard deviation.
# A table may have none or dozens. A treatment has few, and its modifier need not predict y.
_KINDS = (
    _Kind(("curved", "constant"), (STEP, LINE), (0.3, 0.5), 0.004, 0.3),
    _Kind(("acting", "grouping"), (WHOLE, WHOLE), (0.5, 0.3), 0.003, 0.3),
    _Kind(("acting", "grouping"), (WHOLE, STEP), (0.5, 0.3), 0.003, 0.3),
    _Kind(("acting", "grouping"), (HINGE, HINGE), (0.5, 0.3), 0.003, 0.3),
    _Kind(("treatment", "grouping"), (WHOLE, WHOLE), (1.0, 0.7), 0.004, 0.6),
    _Kind(("treatment", "grouping"), (WHOLE, STEP), (1.0, 1.0), 0.004, 0.6),
    _Kind(("treatment", "grouping"), (HINGE, WHOLE), (1.0, 1.0), 0.004, 0.6),
)
# Classes show less of everything: a faint modifier cannot be seen in them, and nor can a modifier's
# own faint effect. So theirs are expected to be larger, and in any column.
_FOR_CLASSES: dict[str, Any] = {"rate": (2.0, 0.9), "variance": 0.012, "idle_weight": 1.0}
_SCALE_SHAPE = 1.5  # Over 1, so that a slab cannot shrink into the spike.
_SLAB_SHAPE = 1.0  # Student's t with two degrees of freedom: now and then one is large.
# However wide the table, its idle terms together weigh no more than this many in use.
_MOST_IDLE_WEIGHT = 12.0


def make_product_prior(
    factors: Factors, column: Array, stop: Array, roles: dict[str, Array], is_latent: bool = False
) -> ProductPrior:
    """Keep the kinds that the table allows, given the terms that may take each role."""
    kinds, partners = [], []
    roles = roles | {"constant": np.arange(len(column)) == 0}
    for kind in _KINDS if len(roles) > 1 else ():
        if is_latent and kind.roles[0] == "treatment":
            kind = kind._replace(**_FOR_CLASSES)
        sides = [
            np.flatnonzero(roles.get(role, False) & (np.diff(factors.starts[shape]) > 0))
            for role, shape in zip(kind.roles, kind.shapes, strict=True)
        ]
        if all(map(len, sides)) and np.ptp(column[np.concatenate(sides)]):
            idle_weight = min(kind.idle_weight, _MOST_IDLE_WEIGHT / max(map(len, sides)))
            kinds.append(kind._replace(idle_weight=idle_weight))
            partners += sides
    return ProductPrior(
        factors=factors,
        column=column,
        stop=stop,
        shapes=np.array([kind.shapes for kind in kinds], np.int64).reshape(-1, 2),
        partners=np.concatenate([np.zeros(0, np.int64), *partners]),
        partner_starts=np.cumsum([0, *map(len, partners)], dtype=np.int64),
        idle_weight=np.array([kind.idle_weight for kind in kinds], np.float64),
        rate=np.reshape([kind.rate for kind in kinds], (-1, 2)),
        scale=np.reshape([(_SCALE_SHAPE, _SCALE_SHAPE / k.variance) for k in kinds], (-1, 2)),
        shape=_SLAB_SHAPE,
    )
