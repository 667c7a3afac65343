"""Checks of single arguments, with errors that name the cause."""

import math
import numbers
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ._typing import Array, Seed


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Require one of a few words."""
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {choices}; got {value!r}.")


def check_integer(name: str, value: Any, least: int) -> None:
    """Require an integer of at least ``least``."""
    if not is_integer(value):
        raise TypeError(f"{name} must be an integer; got {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}; got {value!r}.")


def check_level(level: Any) -> None:
    """Require the probability of an interval."""
    if not (is_number(level) and 0.0 < level < 1.0):
        raise ValueError(f"level must lie strictly between 0 and 1; got {level!r}.")


def check_numbers(name: str, values: Any, low: float = -np.inf, high: float = np.inf) -> Array:
    """Return one or more numbers in [low, high] as a vector."""
    vector = np.atleast_1d(values)
    if vector.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be numeric; got {values!r}.")
    if vector.ndim != 1 or not vector.size:
        raise ValueError(f"{name} must be a number or a flat, non-empty list; got {values!r}.")
    if not ((vector >= low) & (vector <= high)).all():
        raise ValueError(f"{name} must lie in [{low:g}, {high:g}], and not be NaN; got {values!r}.")
    return vector.astype(np.float64)


def check_weights(sample_weight: Any, n_rows: int) -> Array | None:
    """Return a weight for each row, or None for equal ones."""
    if sample_weight is None:
        return None
    weights = check_numbers("sample_weight", sample_weight)
    if len(weights) != n_rows or (weights < 0.0).any() or not weights.any():
        raise ValueError(
            f"sample_weight must hold {n_rows} numbers, none of them negative and not all zero."
        )
    return weights


def check_number(name: str, value: Any) -> float:
    """Return one number that is not NaN."""
    if np.ndim(value):
        raise ValueError(f"{name} must be one number; got {value!r}.")
    return float(check_numbers(name, value)[0])


def draw_entropy(random_state: Seed) -> int:
    """Return the number that all randomness derives from. A generator is advanced."""
    if is_integer(random_state) and random_state >= 0:  # type: ignore[operator]
        return int(random_state)  # type: ignore[arg-type]
    if isinstance(random_state, np.random.Generator):
        return int.from_bytes(random_state.bytes(16))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int.from_bytes(check_random_state(random_state).bytes(16))
    raise ValueError(
        "random_state must be None, a non-negative integer, a RandomState or a Generator; "
        f"got {random_state!r}."
    )


def is_number(value: Any) -> bool:
    """Say whether this is one finite real number."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def is_positive(value: Any) -> bool:
    """Say whether this is one finite number above zero."""
    return is_number(value) and bool(value > 0)


def is_integer(value: Any) -> bool:
    """Say whether this is an integer, and not a bool."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def is_sequence(value: Any) -> bool:
    """Say whether this is a list, a tuple or a vector."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def is_pair(value: Any) -> bool:
    """Say whether this is a pair of finite, positive numbers."""
    return is_sequence(value) and len(value) == 2 and all(map(is_positive, value))
