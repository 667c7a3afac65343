"""Whether the chains agree on a figure that a summary or a contrast works out from each draw."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._tables.notices import warn
from .._typing import Array
from .convergence import rhat

_RHAT_LIMIT = 1.1  # The customary one.


def _chains_differ(values: Array, chain: Array) -> bool:
    """Say whether R-hat is too high for a figure of each kept draw, given each one's chain."""
    parts = [values[chain == index] for index in np.unique(chain)]
    length = min(map(len, parts))
    return rhat(np.array([part[-length:] for part in parts])) > _RHAT_LIMIT


def disputed_range(values: Array, chain: Array) -> tuple[float, float] | None:
    """Return the chains' extreme means, if R-hat is high and they lie a deviation apart."""
    means = np.bincount(chain, values)[np.unique(chain)] / np.bincount(chain)[np.unique(chain)]
    if np.ptp(means) > values.std() and _chains_differ(values, chain):
        return float(means.min()), float(means.max())
    return None


def warn_of_disagreement(subject: str) -> None:
    """Warn at the line that asked for a summary."""
    warn(
        f"The chains disagree on the {subject}, so another seed may give others. Raise n_iter, or "
        "continue these chains with set_params(warm_start=True).fit(X, y). If they still "
        "disagree, trust only what recurs with other seeds.",
        ConvergenceWarning,
    )
