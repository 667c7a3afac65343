"""Two classes, or several ordered ones: cut points divide the latent scale, as in a probit."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from ..._tables.classes import match_classes
from ..._typing import Array, Table
from ..._wording import NAME_WIDTH, count, percent, shorten
from .base import Outcome
from .censored import truncated_moments

_EXTRA_ROWS = 0.5  # In every class, so that an empty one has room between its cut points.


@dataclass(frozen=True)
class Classes(Outcome):
    """Here y is the position of a row's class in ``labels``.

    The noise precision is free, so effects mean something only in units of the noise.
    """

    has_scale: ClassVar[bool] = False
    effect_unit: ClassVar[str] = "in probit units"
    baseline_words: ClassVar[str] = "the baseline risk"

    labels: Array
    scores: Array  # The normal score of the share of rows up to each class but the last.
    kind: str = field(default="classes", kw_only=True)

    @classmethod
    def learn(cls, y: Array, labels: Array) -> "Classes":
        """Describe the training classes."""
        counts = np.bincount(y, minlength=len(labels)) + _EXTRA_ROWS
        return cls(0.0, 1.0, labels, ndtri(np.cumsum(counts)[:-1] / counts.sum()))

    @property
    def cuts(self) -> Array:
        """The starting cut points. Two classes have none to learn, and meet at 0."""
        return self.scores if len(self.labels) > 2 else np.empty(0)

    @property
    def categories(self) -> Array:
        """The labels."""
        return self.labels

    def describe(self, y: Array) -> str:
        """List the classes and their sizes."""
        sizes = zip(self.labels, np.bincount(y, minlength=len(self.labels)), strict=True)
        return "one of the classes " + ", ".join(f"{c} ({count(n)} rows)" for c, n in sizes)

    def shown_units(self, name: str, share: float) -> str:
        """Name differences in the last class's probability."""
        return f"differences in P({name} = {shorten(str(self.labels[-1]), NAME_WIDTH)})"

    def read(self, y: Table, n_rows: int) -> Array:
        """Return the position of each row's class."""
        return match_classes(y, n_rows, self.labels)

    def sum_up(self, y: Array, name: str) -> tuple[float, str]:
        """Give the share of the second of two classes, or of the commonest of several."""
        code = 1 if len(self.labels) == 2 else np.bincount(y).argmax()
        share, label = float(np.mean(y == code)), shorten(str(self.labels[code]), NAME_WIDTH)
        return share, f"{name} = {label} in {percent(share)}"

    def intervals(self, y: Array) -> tuple[Array, Array]:
        """Return the starting cut points below and above each class."""
        return self.cut(y - 1), self.cut(y)

    def encode(self, y: Array) -> tuple[Array, Array, Array]:
        """Start each z at its class's mean, under a Normal of unit scale with the right shares."""
        lower, upper = self.intervals(y)
        centre = 0.0 if len(self.cuts) else -float(self.scores[0])
        return truncated_moments(lower, upper, centre, 1.0)[0], lower, upper

    def log_width(self, y: Array) -> Array:
        """Give a class its probability."""
        return np.zeros(len(y))

    def cut(self, thresholds: Array) -> Array:
        """Return the starting cut point above each class."""
        edges = np.concatenate([[-np.inf], self.cuts if len(self.cuts) else [0.0], [np.inf]])
        return np.asarray(edges[np.searchsorted(np.arange(len(self.labels)), thresholds, "right")])

    def latent_unit(self, precision: Array) -> Array:
        """Return one unit of z in standard deviations of the noise."""
        return np.asarray(np.sqrt(precision))
