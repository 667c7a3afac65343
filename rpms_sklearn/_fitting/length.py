"""How long the chains run: when they are judged, when they stop, and what the user is then told."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._posterior.stopping import MODES, TYPICAL, Doubt
from .._sampler.runner import Schedule
from .fit import Fit

MAX_BYTES = 4 * 2**30  # For each of the traces, the kept draws and the chains' own arrays.
# For n_iter="auto": the sweeps to discard and to keep at first, and the most in one call.
_FIRST_BURN_IN, _FIRST_KEPT, AUTOMATIC_CAP = 100, 200, 5000
_GROWTH = (1.3, 1.6)  # The least and the most by which a run grows at a time.
_LEAST_TO_GIVE_UP = 1200  # Sweeps. Sooner than this, a slow start looks like a hopeless one.
# Where most predictions are still in doubt by then, their squared error falls only with this root
# of the length: the chains hold different interactions, and seldom exchange them.
_SLOWER = 2.0
_CHANCE = 2.0  # The factor by which the worst of many short traces overstates what it needs.
_TRY = 4  # Times a whole n_iter, up to which raising it is good advice.
_LEAST_IF_CLOSE = 900  # Sweeps, for a run that barely passes.
_CONTINUE = "continue these chains with set_params(warm_start=True).fit(X, y)"


@dataclass(frozen=True)
class Length:
    """What the parameters say of one call of `fit`. Sweeps count from the start of the chains."""

    done: int
    first: Schedule  # At whose end the chains are first judged.
    last: int  # The sweep that none goes past.
    is_automatic: bool
    burn_in_share: float  # Of a run that grows.

    @classmethod
    def of(cls, params: Mapping[str, Any], previous: Fit | None, share: float) -> "Length":
        """Read the parameters. An automatic run discards that share of its sweeps."""
        is_automatic, given = isinstance(params["n_iter"], str), params["burn_in"]
        done, burn_in = (previous.chains[0].n_sweeps, previous.burn_in) if previous else (0, 0)
        if is_automatic:
            n_burnt = _FIRST_BURN_IN if given is None else int(given)
            most = int(params["max_iter"] or AUTOMATIC_CAP)
            n_iter = min(max(n_burnt - done, 0) + _FIRST_KEPT, most)
        else:
            n_iter, share = int(params["n_iter"]), 0.5
            most, n_burnt = int(params["max_iter"] or n_iter), n_iter
        if not previous:
            burn_in = min(max(n_burnt, int(share * n_iter)), n_iter // 2)
        first = Schedule(
            done + n_iter, burn_in if given is None else int(given), int(params["max_draws"])
        )
        return cls(done, first, done + most, is_automatic, share * (given is None))

    def longer(self, schedule: Schedule, fit: Fit) -> Schedule | None:
        """Return the schedule to go on with, or None if that is not needed, allowed or useful."""
        if self.is_automatic and 2 * fit.trace.nbytes > MAX_BYTES:
            return None
        helped = [doubt for doubt in fit.close_calls if not _needs_more_draws(doubt, schedule)]
        if not self.is_automatic or schedule.n_sweeps >= _LEAST_IF_CLOSE:
            helped = [doubt for doubt in helped if doubt.growth > 1.0]
        is_hopeless = any(self._is_hopeless(schedule, doubt) for doubt in helped)
        if not helped or schedule.n_sweeps == self.last or (is_hopeless and self.is_automatic):
            return None
        growth = float(np.clip(helped[0].growth, *_GROWTH))
        n_sweeps = min(self.done + math.ceil((schedule.n_sweeps - self.done) * growth), self.last)
        burn_in = max(schedule.burn_in, int(n_sweeps * self.burn_in_share))
        return Schedule(n_sweeps, burn_in, schedule.max_draws)

    def warning(self, fit: Fit) -> str:
        """Say what is in doubt and what to do, if the fit has not converged."""
        if not fit.doubts:
            return ""
        worst, n_sweeps = fit.doubts[0], fit.chains[0].n_sweeps
        schedule = Schedule(n_sweeps, fit.burn_in, self.first.max_draws)
        others = f", and {len(fit.doubts) - 1} more figure(s) are in doubt" * (len(fit.doubts) > 1)
        if worst.name == MODES and fit.doubts[1:]:
            others = f"; and {fit.doubts[1].words}"
        if _needs_more_draws(worst, schedule):
            advice = "Raise max_draws"
        elif worst.name == MODES:
            advice = (
                "More iterations seldom mend that. Rely on predictions, which average over the "
                "chains, on treatment_effect, and on what recurs with other seeds"
            )
        elif worst.is_averaged and any(self._is_hopeless(schedule, d) for d in fit.doubts):
            n_chains = len(fit.chains) * math.ceil(min(worst.growth, 8.0))
            advice = (
                "More iterations would help little. More chains average over their differences: "
                f"try set_params(n_chains={n_chains})"
            )
        elif self.is_automatic or self.last > self.first.n_sweeps:
            reason = "was reached" if n_sweeps == self.last else "would not be enough"
            advice = f"max_iter {reason}. Raise it, or {_CONTINUE}"
        else:
            is_short = n_sweeps - self.done < AUTOMATIC_CAP
            advice = "Raise n_iter, " + "set it to 'auto', " * is_short + f"or {_CONTINUE}"
        return (
            f"The chains disagree after {n_sweeps:,} iterations: {worst.words}{others}. {advice}."
        )

    def _is_hopeless(self, schedule: Schedule, doubt: Doubt) -> bool:
        """Say whether the run would fail even at its cap, or at a length that one would try."""
        n_sweeps = schedule.n_sweeps - self.done
        growth = doubt.growth**_SLOWER if doubt.name == TYPICAL else doubt.growth / _CHANCE
        needed = n_sweeps + (growth - 1.0) * (schedule.n_sweeps - schedule.burn_in)
        cap = max(self.last - self.done, AUTOMATIC_CAP, 0 if self.is_automatic else _TRY * n_sweeps)
        return n_sweeps >= _LEAST_TO_GIVE_UP and needed > cap


def _needs_more_draws(doubt: Doubt, schedule: Schedule) -> bool:
    """Say whether the kept draws are too few, and a longer run would keep no more."""
    return doubt.lacks_draws and schedule.n_sweeps - schedule.burn_in >= schedule.max_draws / 4
