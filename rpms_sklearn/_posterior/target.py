"""Whom an average is for, and the weights that make an arm's rows stand for them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._model.problem import Problem
from .._typing import Array

_FEWEST_DEGREES = 3.0  # With fewer, Student's t has no variance.


class Target(NamedTuple):
    """Some of the training rows."""

    rows: Array  # Their positions, ascending.
    arm: int | None = None  # If given, only those of them who had this arm.

    @classmethod
    def everyone(cls, problem: Problem) -> "Target":
        """Return all of them."""
        return cls(np.arange(len(problem.y)))

    @classmethod
    def read(cls, problem: Problem, among: Any, treated: int | None) -> "Target":
        """Read `among`. ``treated`` is the arm that "treated" stands for, if there are arms."""
        if among is None:
            return cls.everyone(problem)
        if isinstance(among, str):
            if among == "treated" and treated is not None:
                return cls.everyone(problem)._replace(arm=treated)
            choices = (
                "None or a mask, with a continuous dose"
                if treated is None
                else "None, 'treated' or a mask"
            )
            raise ValueError(f"among must be {choices}; got {among!r}.")
        mask, n_rows = np.asarray(among), len(problem.y)
        if mask.shape != (n_rows,) or mask.dtype != bool:
            raise ValueError(
                f"among must be a mask with True or False for each of the {n_rows} training rows; "
                f"got {mask.dtype} values of shape {mask.shape}."
            )
        if not mask.any():
            raise ValueError("among is False in every row, which leaves both arms empty.")
        return cls(np.flatnonzero(mask))

    def whom(self, problem: Problem) -> Array:
        """Return the rows that the average is over."""
        return self.rows if self.arm is None else self.of_arm(problem, self.arm)

    def of_arm(self, problem: Problem, arm: int) -> Array:
        """Return the rows that had an arm, and so tell what it does."""
        return np.asarray(self.rows[problem.arms.of_row[self.rows] == arm])

    def weights(self, problem: Problem, arm: int) -> tuple[Array, Array]:
        """Return those rows and their weights: the inverse propensity, or odds for one arm's."""
        assert problem.assignment is not None
        rows = self.of_arm(problem, arm)
        chances = problem.assignment.propensity[rows]
        return rows, (1.0 if self.arm is None else chances[:, self.arm]) / chances[:, arm]

    def few_units(self, problem: Problem, arms: Sequence[int]) -> tuple[float, float]:
        """Return how far the bootstrap understates a variance, and its degrees of freedom."""
        sizes, seen = [], []
        for rows, weights in (self.weights(problem, arm) for arm in arms):
            units, place = np.unique(problem.independent[rows], return_inverse=True)
            sizes.append(weights.sum() ** 2 / np.sum(np.bincount(place, weights) ** 2))
            seen.append(units)
        counts, n_units = np.maximum(sizes, 2.0), len(np.unique(np.concatenate(seen)))
        # Welch's, for arms of equal variance.
        degrees = np.sum(1.0 / counts) ** 2 / np.sum(1.0 / (counts**2 * (counts - 1.0)))
        widening = np.sum(1.0 / (counts - 1.0)) / np.sum(1.0 / (counts + 1.0))
        return float(widening), max(min(float(degrees), n_units - 1.0), _FEWEST_DEGREES)
