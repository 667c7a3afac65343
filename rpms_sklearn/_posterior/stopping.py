"""When chains may stop: the usual rule on R-hat and the effective sample size."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .diagnostics import Judged, judge

MOST_RHAT, LEAST_ESS = 1.05, 100.0  # For every traced prediction and effect.
# Chains whose mean log-likelihoods lie this many standard deviations apart are in different modes.
_APART = 4.0


class Shortfall(NamedTuple):
    """The worst figures among the traces that the rule covers."""

    rhat: float
    ess: float
    worst: str  # The trace that is furthest from the rule.
    growth: float  # About how many times as long the chains must be. At most 1 if the rule holds.
    has_modes: bool

    def warning(self, n_sweeps: int) -> str | None:
        """Return the text of a warning, if one is due."""
        if self.growth <= 1.0:
            return None
        if math.isnan(self.rhat):
            return "Too few iterations follow the burn-in to judge convergence. Raise max_iter."
        advice = (
            "They have settled on different explanations of the data, which more iterations will "
            "not mend. Rely on predictions, treatment_effect and what recurs with other seeds"
            if self.has_modes
            else "Raise max_iter, or continue with set_params(warm_start=True).fit(X, y)"
        )
        return (
            f"The chains disagree after {n_sweeps:,} iterations: the highest R-hat is "
            f"{self.rhat:.2f} and the least effective sample size {self.ess:.0f}, where at most "
            f"{MOST_RHAT} and at least {LEAST_ESS:.0f} are wanted. The furthest off is "
            f"{self.worst}. {advice}."
        )


def ruled(names: Mapping[str, object]) -> list[str]:
    """Return the traces that the rule covers."""
    return [name for name in names if name.startswith(("prediction[", "effect[", "unit_sd["))]


def measure_shortfall(traces: Mapping[str, Array], judged: Judged | None = None) -> Shortfall:
    """Judge a layered fit's traces. One that never moves, as an absent effect, passes."""
    names, fit = ruled(traces), traces["outcome_log_likelihood"]
    judged = judged or judge({name: traces[name] for name in names})
    rhats, sizes = (np.array([figures[name] for name in names]) for figures in judged)
    if np.isnan(rhats).any():
        return Shortfall(math.nan, math.nan, names[0], math.inf, False)
    # R-hat's excess over 1, like the effective sample size's inverse, falls with the length.
    growth = np.fmax((rhats - 1.0) / (MOST_RHAT - 1.0), LEAST_ESS / sizes)
    has_modes = np.ptp(fit.mean(axis=1)) > _APART * math.sqrt(fit.var(axis=1).mean())
    least = float(np.fmin.reduce(sizes, initial=np.inf))
    return Shortfall(rhats.max(), least, names[growth.argmax()], growth.max(), bool(has_modes))
