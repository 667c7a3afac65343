"""Checks of the constructor's parameters, and the structure that they choose."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .._arguments import (
    check_choice,
    check_integer,
    is_integer,
    is_number,
    is_pair,
    is_positive,
    is_sequence,
)
from .._tables.notices import warn
from .settings import FlatSettings

_CHOICES = {
    "structure": ("auto", "layered", "flat"),
    "link": ("identity", "log"),
    "noise": ("cluster", "shared"),
    "ties": ("auto", "ignore"),
    "cluster_moves": ("all", "split-merge", "none"),
    "sampler": ("fast", "neal8"),
}
_PRIOR_PAIRS = (
    "slab_precision_prior",
    "sparsity_prior",
    "spike_weight_prior",
    "noise_precision_prior",
)
_FEATURE_LISTS = ("grouping_features", "regression_features", "random_slopes")
_COLUMNS = ("treatment", "random_intercept")
_SWITCHES = (
    "fit_intercept",
    "standardize",
    "curves",
    "interactions",
    "warp",
    "ordinal",
    "warm_start",
)
_PAIR = "a pair of positive numbers"


def check_parameters(params: Mapping[str, Any]) -> None:
    """Raise on the first bad constructor parameter. What names a column is checked with X."""
    for name in _SWITCHES:
        if name in params and not _is_bool(params[name]):
            raise TypeError(f"{name} must be True or False; got {params[name]!r}.")
    for name, choices in _CHOICES.items():
        if name in params:
            check_choice(name, params[name], choices)
    _check_counts(params)

    def require(name: str, is_valid: Callable[[Any], bool], expected: str) -> None:
        if name in params and not is_valid(params[name]):
            raise ValueError(f"{name} must be {expected}; got {params[name]!r}.")

    def is_start(value: Any) -> bool:
        counts = list(value) if is_sequence(value) and len(value) == params["n_chains"] else [value]
        return _is_word(value, "auto") or all(is_integer(n) and n > 0 for n in counts)

    for name in _PRIOR_PAIRS:
        require(name, is_pair, _PAIR)
    for name in _FEATURE_LISTS:
        require(name, lambda v: v is None or _is_feature_list(v), "a list of names or positions")
    for name in _COLUMNS:
        require(name, lambda v: v is None or _is_feature(v), "one column's name or position")
    if params["random_slopes"] is not None and params["random_intercept"] is None:
        raise ValueError("random_slopes needs random_intercept, which names the units' column.")
    require("rules", lambda v: _is_bool(v) or _is_word(v, "auto"), "'auto' or a bool")
    require("concentration_prior", lambda v: is_pair(v) or is_positive(v), f"{_PAIR}, or one")
    require("profile_prior", lambda v: is_pair(v) or _is_word(v, "auto"), f"'auto' or {_PAIR}")
    require("slab_mean", lambda v: is_number(v) or _is_word(v, "learn"), "'learn' or a number")
    require("threshold", lambda v: v is None or is_number(v), "None or a finite number")
    require("n_jobs", lambda v: v is None or (is_integer(v) and v != 0), "a non-zero integer")
    require("init_clusters", is_start, "'auto', a positive integer, or one for each chain")


def resolve_structure(params: Mapping[str, Any]) -> str:
    """Return "flat" or "layered", from checked parameters. Refuse any that it would ignore."""
    flat = [
        field.name
        for field in dataclasses.fields(FlatSettings)
        if np.asarray(params[field.name]).tolist() != np.asarray(field.default).tolist()
    ]
    layered = [name for name in (*_COLUMNS, *_FEATURE_LISTS) if params[name] is not None]
    if params["rules"] and not isinstance(params["rules"], str):
        layered.append("rules")
    if params["structure"] == "layered" and flat:
        raise ValueError(
            f"Only the flat model has {flat[0]}={params[flat[0]]!r}. Leave {flat[0]} at its "
            "default, or set structure='flat'."
        )
    if params["structure"] != "flat" and not flat:
        return "layered"
    if layered:
        cause = "structure" if params["structure"] == "flat" else flat[0]
        raise ValueError(
            f"Only the layered model has {layered[0]}={params[layered[0]]!r}, but "
            f"{cause}={params[cause]!r} makes this one flat. Leave one of them at its default."
        )
    if params["structure"] == "auto":
        warn(
            f"Only the flat model has {' and '.join(f'{name}={params[name]!r}' for name in flat)}, "
            "so that is fitted in place of the default, layered one. They are different models, "
            "also within a search. Set structure='flat' to choose it without this warning."
        )
    return "flat"


def _check_counts(params: Mapping[str, Any]) -> None:
    is_automatic = _is_word(params["n_iter"], "auto")
    for name in ("n_iter", "n_chains", "max_draws")[is_automatic:]:
        check_integer(name, params[name], 1)
    shortest = 1 if is_automatic else params["n_iter"]
    for name, least in (("burn_in", 0), ("n_aux", 1), ("max_iter", shortest)):
        if params[name] is not None:
            check_integer(name, params[name], least)
    if not isinstance(params["verbose"], bool):
        check_integer("verbose", params["verbose"], 0)


def _is_feature_list(value: Any) -> bool:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Collection):
        return False
    return getattr(value, "ndim", 1) == 1 and all(map(_is_feature, value))


def _is_feature(value: Any) -> bool:
    return isinstance(value, str) or is_integer(value)


def _is_bool(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _is_word(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word
