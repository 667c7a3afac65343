"""The two values of a column that the user asks to compare."""

from typing import Any, NamedTuple

import numpy as np

from .._model.layered_arrays import LayeredPrior
from .._model.problem import Problem
from .._tables.cautions import name_columns
from .._tables.cells import read_objects
from .._tables.notices import warn
from .._tables.positions import column_position
from .._typing import Array

_MOST_LISTED = 10


class Setting(NamedTuple):
    """A column's position, and its two values as the encoder takes them and as they were given."""

    feature: int
    codes: list[float]
    given: list[Any]
    caution: str = ""

    def holders(self, problem: Problem) -> list[Array]:
        """Return a mask of the training rows that had each of the two values."""
        had = problem.encoder.values_of(problem.data.terms, self.feature)
        return [np.isclose(had, code, 1e-9, 0.0, equal_nan=True) for code in self.codes]


def list_categories(labels: list[str]) -> str:
    """Quote the first few, for an error."""
    return ", ".join(map(repr, labels[:_MOST_LISTED])) + ", ..." * (len(labels) > _MOST_LISTED)


def read_setting(problem: Problem, feature: Any, a: Any, b: Any) -> Setting:
    """Read what the user asks to compare, and warn if the model cannot tell it."""
    columns = problem.encoder.columns
    index = column_position("feature", feature, [column.name for column in columns])
    column = columns[index]
    if column.is_unit:
        raise ValueError(
            f"Column {column.name!r} names the units. See random_effects() for theirs."
        )
    if column.kind == "constant" and not column.has_missing:
        raise ValueError(f"Column {column.name!r} never varied in fit, so its effect is unknown.")
    codes = [_read_value(problem, index, name, value) for name, value in (("a", a), ("b", b))]
    if not any(column_roles(problem, index)):
        warn(
            f"Column {column.name!r} is in neither regression_features nor grouping_features, so "
            "the model allows it no effect, whatever the data say."
        )
    elif partners := _partners(problem, index):
        warn(
            f"This contrast moves {column.name!r} and holds "
            f"{name_columns(problem.encoder, partners)} fixed, but in fit one of these columns was "
            "determined by the rest, or nearly so. It may show only a part of the effect, or none. "
            "Fit without the redundant columns, or compare predictions for rows in which all of "
            "them change together."
        )
    given = ["missing" if np.isnan(c) else v for c, v in zip(codes, (a, b), strict=True)]
    return Setting(index, codes, given, _beyond(problem, index, codes, given))


def _beyond(problem: Problem, index: int, codes: list[float], given: list[Any]) -> str:
    """Say so if a number lies outside those that were seen."""
    column = problem.encoder.columns[index]
    if column.kind != "continuous":
        return ""
    seen = problem.encoder.values_of(problem.data.terms, index)
    low, high = np.fmin.reduce(seen), np.fmax.reduce(seen)
    slack = 1e-9 * (high - low)
    outside = [
        f"{v}" for c, v in zip(codes, given, strict=True) if c < low - slack or c > high + slack
    ]
    return (
        f"This is an extrapolation: {column.name} = {' and '.join(outside)} lies outside the "
        f"range of the training rows, {low:g} to {high:g}."
    ) * bool(outside)


def _partners(problem: Problem, index: int) -> list[int]:
    """Return the other columns in the model that cannot stay as they are if this one changes."""
    own = next((found for found in problem.dependent_columns if index in found), [])
    return [other for other in own if other != index and any(column_roles(problem, other))]


def _read_value(problem: Problem, index: int, name: str, value: Any) -> float:
    column = problem.encoder.columns[index]
    if np.ndim(value):
        raise ValueError(f"{name} must be one value of column {column.name!r}; got {value!r}.")
    value = np.asarray(value)[()] if isinstance(value, np.ndarray) else value
    code, is_unseen = problem.encoder.read_value(index, value, name)
    if is_unseen:
        listed = list_categories(column.labels)
        gaps = (
            " It also had missing values in fit, and pandas.read_csv turns words such as "
            "'None' and 'NA' into those. If they are a category, name it with fillna or read the "
            "file with keep_default_na=False, and fit again."
        )
        raise ValueError(
            f"{name}={value!r} is not a level of column {column.name!r}: {listed}."
            + gaps * column.has_missing
        )
    if np.isnan(code) and not column.has_missing:
        raise ValueError(
            f"{name} is missing, but column {column.name!r} had no missing values in fit."
        )
    if (
        column.kind == "continuous"
        and not np.isnan(code)
        and code in column.limits
        and code != read_objects([value], name).keys[0]
    ):
        warn(
            f"{name}={value!r} is far outside what fit saw in column {column.name!r}, and is "
            f"read as {code:g}."
        )
    return float(code)


def column_roles(problem: Problem, index: int) -> tuple[bool, bool]:
    """Say whether a column may have an effect, and whether it may decide the group."""
    encoder, prior = problem.encoder, problem.prior
    is_profiled = bool(encoder.is_profiled[index])
    if not isinstance(prior, LayeredPrior):
        return True, is_profiled
    first, stop = encoder.term_starts[index : index + 2]
    has_gate = prior.features.term_starts[stop] > prior.features.term_starts[first]
    may_group = (
        is_profiled or has_gate or np.isin(prior.products.partners, range(first, stop)).any()
    )
    may_group = may_group and (encoder.grouping is None or index in encoder.grouping)
    return bool(prior.regression.term_gain[first:stop].any()), bool(may_group)
