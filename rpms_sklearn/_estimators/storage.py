"""The stored form of a fit: plain arrays and built-in values, under a format number.

The keys are the format. Renaming or adding a field of any record below changes it: raise
FORMAT_VERSION, convert older states in ``restore``, and add stored models to the tests.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._model.arrays import Data, Prior, ProfilePrior, SlabPrior
from .._model.outcomes import OUTCOMES
from .._model.problem import Problem
from .._posterior.draws import Draws, Partitions
from .._sampler.chain import Chain
from .._sampler.flat.state import State
from .._tables.columns import Column
from .._tables.encoding import Encoder
from .._tables.rows import Rows
from .fitting import Fit

FORMAT_VERSION = 1

T = TypeVar("T")


def to_plain(value: Any) -> Any:
    """Turn records into dictionaries, all the way down."""
    if dataclasses.is_dataclass(value):
        return {f.name: to_plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if hasattr(value, "_fields"):
        return {name: to_plain(item) for name, item in value._asdict().items()}
    if isinstance(value, list | tuple):
        return type(value)(map(to_plain, value))
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    return value.item() if isinstance(value, np.generic) else value


def check_version(version: int) -> None:
    """Refuse a state that a later release wrote."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was stored in format version {version}, by a newer rpms_sklearn; this "
            f"one reads versions up to {FORMAT_VERSION}. Upgrade rpms_sklearn to load it."
        )


def restore(plain: dict[str, Any]) -> Fit:
    """Undo ``to_plain`` for a fit."""
    return _build(
        Fit,
        plain,
        problem=_restore_problem(plain["problem"]),
        chains=[_restore_chain(chain) for chain in plain["chains"]],
        draws=Draws(**plain["draws"]),
        partitions=Partitions(**plain["partitions"]),
    )


def _restore_problem(plain: dict[str, Any]) -> Problem:
    encoder, data, prior = plain["encoder"], plain["data"], plain["prior"]
    return _build(
        Problem,
        plain,
        encoder=_build(Encoder, encoder, columns=[Column(**c) for c in encoder["columns"]]),
        response=OUTCOMES[plain["response"].get("kind", "identity")](**plain["response"]),
        data=_build(Data, data, terms=Rows(**data["terms"]), statistics=Rows(**data["statistics"])),
        prior=_build(
            Prior, prior, slab=SlabPrior(**prior["slab"]), profile=ProfilePrior(**prior["profile"])
        ),
    )


def _restore_chain(plain: dict[str, Any]) -> Chain:
    bit_generator = np.random.PCG64(0)
    bit_generator.state = plain["rng"]
    return _build(
        Chain, plain, rng=np.random.Generator(bit_generator), state=State(**plain["state"])
    )


def _build(record: Callable[..., T], plain: dict[str, Any], **nested: Any) -> T:
    return record(**(plain | nested))
