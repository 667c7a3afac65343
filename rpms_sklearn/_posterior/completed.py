"""What stands in for an outcome that censoring hides: Rubin and van der Laan's transformation.

    ỹ = Δ y / G(T−) + ∫ Q(u) dM(u) / G(u)

Δ says that y is known, G is the chance of being still followed, M the row's martingale of
censoring, and Q(u) the model's mean of y given survival to u. Its mean is y's if G or Q is right.
With W(u) = [not lost by u] / G(min(u, T−)), dM / G is −dW, so that is all that has to be summed.
"""

import numpy as np

from .._model.dropout import Followed, dropout_risks, n_steps_at_risk
from .._typing import Array
from .measures import Quantity
from .predictive.distribution import Predictive

_N_TIMES = 20  # Q is taken at the middle of each of so many runs of the times of censoring.
_DRAWS = 40  # At most. Only their mean is used.


class Completed:
    """ỹ for the training rows of one arm."""

    def __init__(self, training: Predictive, quantity: Quantity, rows: Array) -> None:
        y = quantity.outcomes[rows]
        self._values = quantity.observed(y)
        self._is_lost, self.risk = np.zeros(len(rows), bool), None
        if y.ndim == 2 and self._values is not None:
            self._time, self._is_lost = quantity.follow(y)
        if self._is_lost.any():
            assert quantity.given_survival is not None
            self.risk = dropout_risks(training.problem, rows, self._time, self._is_lost)
            self._ends, middles = _runs(self._time[self._is_lost])
            few = training.draws.thinned(min(_DRAWS, quantity.most_draws))
            self._expected = quantity.given_survival(training.take(rows).with_draws(few), middles).T

    def among(self, places: Array) -> Array:
        """Return it for some of those rows. G has their own baseline hazard."""
        if self._values is None:
            return np.zeros(len(places))
        if not (is_lost := self._is_lost[places]).any():
            return np.asarray(self._values[places])
        time = self._time[places]
        followed = Followed(time, is_lost, None if self.risk is None else self.risk[places])
        passed = np.searchsorted(followed.steps, np.append(-1.0, self._ends), "right")[:, None]
        own = n_steps_at_risk(time, is_lost)
        weights = followed.weight(np.minimum(passed, own)) * ~(is_lost & (own <= passed))
        changes = np.diff(weights, axis=0) * self._expected[:, places]
        return np.asarray(weights[-1] * self._values[places] - changes.sum(axis=0))


def _runs(times: Array) -> tuple[Array, Array]:
    """Cut times into runs of about equally many, and return each one's last and its median."""
    times, ends = np.sort(times), np.unique(times)
    if len(ends) > _N_TIMES:
        ends = np.unique(times[len(times) * np.arange(1, _N_TIMES + 1) // _N_TIMES - 1])
    stops = np.searchsorted(times, ends, "right")
    return ends, times[(np.append(0, stops[:-1]) + stops) // 2]
