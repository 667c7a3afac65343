"""What to tell the user about the training table as a whole, from its encoded terms alone."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .dependence import dependent_sets, spread_rows
from .encoding import Encoder
from .notices import warn
from .repeats import find_repeats
from .rows import Rows

_MOST_NAMES, _MOST_SETS = 12, 10  # In one message.
# Repeats are sought in a run of rows, which keeps a subject's together. This bounds its cost.
_MOST_CELLS, _FEWEST_IN_RUN = 500_000, 500


def give_cautions(encoder: Encoder, terms: Rows) -> None:
    """Warn of columns that determine each other, and of rows that repeat."""
    for caution in (_dependence_caution(encoder, terms), repeats_caution(encoder, terms)):
        if caution:
            warn(caution)


def dependent_columns(encoder: Encoder, terms: Rows) -> list[list[int]]:
    """Return the sets of columns that determine each other, as positions."""
    return dependent_sets(*_values(encoder, terms.take(spread_rows(terms.n_rows))))


def _dependence_caution(encoder: Encoder, terms: Rows) -> str:
    """Return the sentences that name columns which determine each other, or ""."""
    if not (sets := dependent_columns(encoder, terms)):
        return ""
    listed = "; ".join(name_columns(encoder, found) for found in sets[:_MOST_SETS])
    if len(sets) > _MOST_SETS:
        listed += f"; and {len(sets) - _MOST_SETS} more set(s)"
    return (
        f"Found columns of which one is determined by the rest, or nearly so: {listed}. The data "
        "cannot tell their effects apart, so each may show only a part of the whole, or none. "
        "Before you read effects, drop the redundant ones. Predictions do not need that."
    )


def repeats_caution(encoder: Encoder, terms: Rows) -> str:
    """Return the sentences that say that subjects seem to have several rows each, or ""."""
    if any(column.is_unit for column in encoder.columns):
        return ""
    n_rows = min(terms.n_rows, max(_MOST_CELLS // encoder.n_terms, _FEWEST_IN_RUN))
    if not (repeats := find_repeats(*_values(encoder, terms.take(np.arange(n_rows))))):
        return ""
    return (
        "Rows repeat far more than chance explains: most have the same "
        f"{name_columns(encoder, repeats)} as another. The model takes rows as "
        "independent. If several belong to one subject, intervals are too narrow and groups may "
        "be spurious: name the subjects' column in random_intercept."
    )


def name_columns(encoder: Encoder, positions: Sequence[int]) -> str:
    """List columns by name, as in a sentence."""
    names = [repr(encoder.columns[position].name) for position in positions]
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES - 1 :] = [f"{len(names) - _MOST_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _values(encoder: Encoder, terms: Rows) -> tuple[Array, Array]:
    """Return numbers or category codes with NaN for a gap, and which columns have no order."""
    values, kinds = encoder.values(terms), np.array([column.kind for column in encoder.columns])
    # A column with one value and gaps is a tick box, whose gaps are its other value.
    values = np.where(kinds == "constant", np.isnan(values), values)
    return np.asfortranarray(values), kinds == "categorical"
