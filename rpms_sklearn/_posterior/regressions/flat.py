"""Regressions that are plain lines, one for each component, as a flat fit's are."""

from typing import ClassVar, NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._typing import Array
from ..draws import AnyDraws
from .inclusion import Inclusion


class Lines(NamedTuple):
    """Linear regressions of y, on the model's scale."""

    coef: Array  # (n_terms, n)
    precision: Array  # (n,)


class Regressions:
    """The questions that any draws answer. Most are about parts that a line does not have."""

    vary_by_row: ClassVar[bool] = False  # Whether rows in one component differ in their slopes.

    def __init__(self, problem: Problem, draws: AnyDraws) -> None:
        self.problem, self.draws = problem, draws

    @property
    def coef(self) -> Array:
        """Each component's linear coefficients, of shape (n_terms, n_components)."""
        return self.draws.coef

    def lines(self, x: Array, components: Array) -> Lines:
        """Return the regression that holds at each of some rows, in one component for each."""
        return Lines(self.draws.coef[:, components], self.draws.precision[components])

    def inclusion(self) -> Inclusion:
        """Return where each term has an effect."""
        return Inclusion(self.problem, self.draws)

    def acting(self) -> Array:
        """Say, by term and draw, whether the term can move any prediction at all."""
        encoder, starts = self.problem.encoder, self.draws.starts
        result = np.logical_or.reduceat(self.draws.coef != 0.0, starts[:-1], axis=1)
        is_profiled = np.repeat(encoder.is_profiled, np.diff(encoder.term_starts))
        result[int(encoder.intercept) :] |= is_profiled[:, None] & (np.diff(starts) > 1)
        return np.asarray(result)

    def variance_beyond_trends(self) -> Array:
        """Return what each term's bends and products add in each draw. A product's two share it."""
        return np.zeros((len(self.draws.coef), 0))

    def bending(self, doses: list[int]) -> Array:
        """Return the mean size of each term's bends, in units of the noise.

        For the terms of a dose, any product counts as one.
        """
        return np.zeros(len(self.draws.coef))

    def products(self) -> tuple[Array, Array]:
        """Return each product's two columns, of which a step's second is -1, and its draw."""
        return np.zeros((2, 0), np.intp), np.zeros(0, np.intp)

    def gates(self) -> tuple[Array, Array]:
        """Return the column of each feature that gates read, and its slope in each component."""
        return np.zeros(0, np.intp), np.zeros((0, len(self.draws.precision)))
