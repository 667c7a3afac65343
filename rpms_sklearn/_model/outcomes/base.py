"""What every kind of outcome has.

The model describes a continuous latent z, of about unit scale. An outcome says which z each y
stands for: one value, or an interval that may be open. The samplers see only those bounds.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..._tables.reader import read_response
from ..._typing import Array, Table
from ..._wording import number

_LARGEST_LOG = 345.0  # Of a ratio or an amount, so that its square is still finite.


@dataclass(frozen=True)
class Outcome(ABC):
    """z is (y - origin) / unit, or that of log(y + shift). Other fields are in y's units."""

    is_log: ClassVar[bool] = False
    has_scale: ClassVar[bool] = True  # Otherwise z has no warp, spread or wide tails.
    effect_unit: ClassVar[str]  # Completes "Effects are ...".
    is_shown_as_log: ClassVar[bool] = False  # In a summary. Any change is then read as a ratio.
    # For an outcome of some name: what a row would have without an effect; what has a residual
    # standard deviation, and what follows if that changes.
    baseline_words: ClassVar[str] = "the level of {}"
    spread_words: ClassVar[tuple[str, str]] = "{}", ""

    origin: float
    unit: float
    kind: str = field(default="", kw_only=True)

    @abstractmethod
    def intervals(self, y: Array) -> tuple[Array, Array]:
        """Return the bounds of the z behind each y. They are equal where it is known."""

    @abstractmethod
    def encode(self, y: Array) -> tuple[Array, Array, Array]:
        """Return a start for each training row's z, and its bounds."""

    @abstractmethod
    def log_width(self, y: Array) -> Array:
        """Return what to subtract from the log density or probability of z to get that of y."""

    @abstractmethod
    def cut(self, thresholds: Array) -> Array:
        """Return the latent values c for which y > threshold just when z > c."""

    def observe(self, z: Array) -> Array:
        """Return the y that is observed for each latent value."""
        return self.from_model(z)

    def atoms(self) -> tuple[Array, Array, Array]:
        """Return the values whose rounding shows in a mean, and their intervals."""
        return np.empty(0), np.empty(0), np.empty(0)

    def read(self, y: Table, n_rows: int) -> Array:
        """Return the user's y for new rows in the form that the other methods take."""
        return read_response(y, n_rows)

    def draw_in(self, y: Array) -> Array:
        """Return the training y as it is fitted."""
        return y

    def sum_up(self, y: Array, name: str) -> tuple[float, str]:
        """Return one figure for some rows' y, and the same in a few words."""
        return float(y.mean()), f"mean {name} {number(y.mean(), 4.0 * y.std() / np.sqrt(len(y)))}"

    def describe(self, y: Array) -> str:
        """Say what the training y is."""
        kind, spread = "a count or an amount" if self.is_log else "a number", y.std()
        return f"{kind}, with mean {number(y.mean(), spread)} and SD {number(spread, spread)}"

    def shown_units(self, name: str, share: float) -> str:
        """Say what a summary's effects are. Of times, it compares the quantile at that share."""
        return f"differences in {name}"

    def shown_change(self, before: Array, after: Array) -> Array:
        """Compare two averages that a summary shows: a difference, or the log of a ratio."""
        return np.asarray(after - before)

    @property
    def categories(self) -> Array | None:
        """The labels of the classes, if there are any."""
        return None

    @property
    def piles(self) -> Array:
        """The values that are a floor or a ceiling."""
        value, lower, upper = self.atoms()
        return np.asarray(value[np.isinf(upper - lower)])

    @property
    def has_ceiling(self) -> bool:
        """Whether one value stands for all from there up."""
        return bool(np.isposinf(self.atoms()[2]).any())

    @property
    def cuts(self) -> Array:
        """The starting values of the cut points that are learned. Only ordered classes have any."""
        return np.empty(0)

    @property
    def shift(self) -> float:
        """What is added to y before its logarithm is taken."""
        return 0.0

    def to_model(self, y: Array) -> Array:
        """Convert from the user's units."""
        return ((_log_or_open(y + self.shift) if self.is_log else y) - self.origin) / self.unit

    def from_model(self, z: Array) -> Array:
        """Convert to the user's units."""
        linear = self.origin + self.unit * z
        return _bounded_exp(linear) - self.shift if self.is_log else linear

    @property
    def latent_words(self) -> str:
        """The units of ``latent_unit``, within a sentence."""
        if not self.has_scale:
            return "in probit units"
        return "on the log scale" if self.is_log else "in the outcome's units"

    @property
    def no_effect(self) -> float:
        """What ``effects`` makes of a coefficient of zero."""
        return 1.0 if self.is_log else 0.0

    def effects(self, coef: Array, precision: Array) -> Array:
        """Turn coefficients on the scale of z into effects, in ``effect_unit``.

        ``precision`` is the overall noise precision of each one's draw, and broadcasts to them.
        """
        return self.intercepts(coef, precision)

    def intercepts(self, coef: Array, precision: Array) -> Array:
        """Do the same for intercepts, which must include ``origin / unit``."""
        linear = coef * self.latent_unit(precision) + 0.0  # Adding 0 turns -0 into 0.
        return _bounded_exp(linear) if self.is_log else np.asarray(linear)

    def mean_effect(self, effects: Array) -> Array:
        """Average along the last axis. Ratios get the geometric mean, which has no direction."""
        if self.is_log:
            return np.asarray(np.exp(np.log(np.maximum(effects, 1e-300)).mean(axis=-1)))
        return np.asarray(effects.mean(axis=-1))

    def latent_unit(self, precision: Array) -> Array | float:
        """Return one unit of z in the units that are reported: of y, of log y, or of the noise."""
        return self.unit


def _log_or_open(y: Array) -> Array:
    """Return log y, which is -inf at zero and below."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.maximum(y, 0.0)))


def _bounded_exp(values: Array) -> Array:
    return np.asarray(np.exp(np.where(values == np.inf, values, np.minimum(values, _LARGEST_LOG))))
