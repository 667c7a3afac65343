"""The stored form of a fit: plain arrays and built-in values, under a format number.

Each record is a dictionary of its fields. ``_KEYS`` holds the key of any field that has since been
renamed, so a new name in the code changes nothing here. To add a field, or change what one holds,
raise FORMAT_VERSION, add a step to ``migrations.py``, and add stored models to the tests.
"""

import dataclasses
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._model.arrays import Prior
from .._model.layered_arrays import LayeredPrior, Treatment
from .._model.outcomes import OUTCOMES
from .._model.problem import Problem
from .._model.treatment import Assignment
from .._posterior.draws import Draws, LayeredDraws
from .._sampler.chain import Chain
from .._sampler.flat.state import State
from .._sampler.layered.state import Effects
from .._sampler.layered.state import State as LayeredState
from .._tables.columns import Column
from .._tables.encoding import Encoder
from .._tables.units import Units
from .fit import Fit
from .migrations import complete_problem, migrate

FORMAT_VERSION = 4
_KEYS: dict[type, dict[str, str]] = {
    Treatment: {"slopes": "propensity"},
    Effects: {"unshrunk": "propensity"},
    LayeredDraws: {"unshrunk": "propensity"},
}


def to_plain(value: Any) -> Any:
    """Turn records into dictionaries, all the way down."""
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        keys = _KEYS.get(type(value), {})
        return {keys.get(name, name): to_plain(getattr(value, name)) for name in names}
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


def restore(plain: dict[str, Any], version: int, params: Mapping[str, Any]) -> Fit:
    """Undo ``to_plain`` for a fit. Before format 4, only ``params`` say what made its prior."""
    plain = migrate(plain, version)
    problem = plain["problem"]
    encoder, response = problem["encoder"], problem["response"]
    encoder = _build(Encoder, encoder, columns=[Column(**c) for c in encoder["columns"]])
    is_layered = "components" in problem["prior"]
    prior, state, draws = (
        (LayeredPrior, LayeredState, LayeredDraws) if is_layered else (Prior, State, Draws)
    )
    optional = (("units", Units), ("assignment", Assignment))
    problem = _build(
        Problem,
        problem,
        encoder=encoder,
        response=OUTCOMES[response.get("kind", "identity")](**response),
        prior=_build(prior, problem["prior"]),
        settings=problem.get("settings"),
        **{name: kind(**problem[name]) for name, kind in optional if problem.get(name)},
    )
    if version < 4:
        problem = complete_problem(problem, params)
    chains = [
        _build(Chain, chain, rng=_generator(chain["rng"]), state=_build(state, chain["state"]))
        for chain in plain["chains"]
    ]
    return typing.cast(
        Fit, _build(Fit, plain, problem=problem, chains=chains, draws=_build(draws, plain["draws"]))
    )


def _generator(state: Any) -> np.random.Generator:
    bit_generator = np.random.PCG64(0)
    bit_generator.state = state
    return np.random.Generator(bit_generator)


def _build(record: Any, plain: dict[str, Any], **given: Any) -> Any:
    """Make a record. Those inside it that are not given are of the types that it declares."""
    kinds, names = typing.get_type_hints(record), {k: n for n, k in _KEYS.get(record, {}).items()}
    fields = {names.get(key, key): value for key, value in plain.items() if key not in given}
    inner = {n: _build(kinds[n], value) for n, value in fields.items() if isinstance(value, dict)}
    return record(**fields | inner | given)
