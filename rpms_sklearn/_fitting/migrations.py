"""From each stored format to the next. What a format lacks is added, switched off.

Flat fits have kept their form since format 1, but for fields that have defaults.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._model.factors import single_factors, with_bends
from .._model.layered_arrays import Curves
from .._model.layered_priors import make_layout
from .._model.problem import Problem, prior_settings
from .._model.treatment import Study, fit_assignment

Plain = dict[str, Any]
_NAMES_SINCE_2 = {
    "groups": "components",
    "rules": "gates",
    "rule_density": "gate_density",
    "rule_scale": "gate_scale",
}
_LOG_LIKELIHOOD = 3  # Its column in the trace.


def migrate(plain: Plain, version: int) -> Plain:
    """Return a stored fit in the present format."""
    plain = {key: value for key, value in plain.items() if key != "is_automatic"}  # Never read.
    if "regression" in plain["problem"]["prior"]:
        for step in (_from_2, _from_3)[version - 2 :]:
            plain = step(plain)
    return plain


def complete_problem(problem: Problem, params: Mapping[str, Any]) -> Problem:
    """Add what format 4 first stored: the prior's settings, and the propensity."""
    encoder, structure = problem.encoder, problem.structure
    settings = {"structure": structure}
    with contextlib.suppress(ValueError, TypeError):  # They may have been set to anything since.
        settings = prior_settings({**params, **settings}, [c.name for c in encoder.columns])
    problem = replace(problem, settings=settings)
    if problem.treatment is None:
        return problem
    prior, layout = problem.layered_prior, make_layout(encoder)
    study = Study(encoder, problem.treatment, problem.data.terms, layout, prior.gaps, None)
    is_open = prior.regression.term_gain > 0.0
    return replace(problem, assignment=fit_assignment(study, is_open, prior.products.factors)[0])


def _from_2(plain: Plain) -> Plain:
    """Add the products, the treatment, the warp, the spread, the tails and the gaps' own prior."""
    prior, n_draws = _renamed(plain["problem"]["prior"]), len(plain["draws"]["chain"])
    n_terms, none = len(prior["regression"]["term_gain"]), np.zeros(0)
    places = np.zeros(0, np.int64)
    table, lines = np.zeros((0, 2)), np.tile([np.inf, 0.0, 1.0, 0.0, 0.0], (n_terms, 1))
    lines[0, 1:3] = 1.0, 0.0
    starts = np.vstack([np.arange(n_terms + 1), np.full((2, n_terms + 1), n_terms)])
    factors = {
        "term": np.arange(n_terms),
        "starts": starts,
        "pieces": lines,
        "trend": lines[:, 2].copy(),
    }
    added: Plain = {
        "components": _renamed(prior["components"]) | {"first_price": 0.0},
        "products": {"factors": factors, "column": np.full(n_terms, -1), "partners": places}
        | {"shapes": table.astype(np.int64), "partner_starts": np.zeros(1, np.int64)}
        | {"idle_weight": none, "rate": table, "scale": table, "shape": 1.0},
        "treatment": {
            "first": 0,
            "stop": 0,
            "precision": 1.0,
            "propensity": np.zeros((0, n_terms)),
        },
        "shape": {"knots": none, "turn": (1.0, 1.0), "spread_terms": places, "wide_share": none}
        | {"spread_density": (1.0, 1.0), "spread_precision": 1.0},
        "gaps": {"term": places, "predictors": table.astype(np.int64), "table": places}
        | dict.fromkeys(("slopes", "precision", "quantiles"), table),
        "revision": 2,
    }
    prior |= added
    products: Plain = {
        "count": np.zeros(1, np.int64),
        "kind": places,
        "factors": table.astype(np.int64),
    }
    products |= dict.fromkeys(("coef", "precision", "rate", "scale"), none)
    shape = {"turns": none, "turn_precision": np.ones(1), "spread": np.zeros(n_terms)}
    shape |= {"spread_density": np.full(1, 0.5), "wide_share": np.zeros(1)}
    chains = []
    for chain, trace in zip(plain["chains"], plain["trace"], strict=True):
        state = _renamed(chain["state"]) | {"products": products, "shape": shape}
        of_y = trace[-1, _LOG_LIKELIHOOD] - state["latent"]["log_likelihood"][1]
        state = _with(state, "latent", fit=np.array([of_y, 1.0, 1.0]), gap_precision=none)
        chains.append(chain | {"state": _with(state, "effects", propensity=none)})
    plain = _with(
        plain,
        "draws",
        propensity=np.zeros((0, n_draws)),
        spread=np.zeros((0, n_draws), np.float32),
        wide_share=np.zeros(n_draws),
        turns=np.zeros((0, n_draws)),
        product_factors=np.zeros((2, 0), np.int32),
        product_coef=none,
        product_starts=np.zeros(n_draws + 1, np.int64),
    )
    return _with(plain, "problem", prior=prior) | {"chains": chains}


def _from_3(plain: Plain) -> Plain:
    """Add the units, factors with several members, and the treatment's gates, spread and curves."""
    prior, n_draws = plain["problem"]["prior"], len(plain["draws"]["chain"])
    places, features = np.zeros(0, np.int64), prior["features"]
    factors = with_bends(single_factors(**prior["products"]["factors"]), Curves(**prior["curves"]))
    n_functions, n_terms = prior["treatment"]["propensity"].shape
    prior = _with(prior, "products", factors=factors._asdict(), stop=np.arange(n_terms))
    prior = _with(
        prior,
        "treatment",
        pairs=np.zeros((2, 0), np.int64),
        weights=np.zeros((n_functions, 0)),
        offsets=np.zeros((n_functions, 0, 1)),
    )
    is_step = features["cut"][features["starts"][:-1]] < np.inf
    prior = _with(prior, "features", kind=is_step.astype(np.int64))
    prior = _with(prior, "components", gate_density=np.array(prior["components"]["gate_density"]))
    prior = _with(
        _with(prior, "shape", even_terms=places), "gaps", linked=0.0 * prior["gaps"]["slopes"]
    )
    prior |= {"units": {"terms": places, "scale": np.zeros(0), "n_units": 0}}
    units = {"effect": np.zeros((0, 0)), "deviation": np.zeros(0), "triangle": np.zeros((0, 0))}
    none = np.zeros((0, 0, n_draws))
    plain = _with(plain, "draws", unit_effect=none.astype(np.float32), unit_root=none)
    chains = [_with(chain, "state", units=units) for chain in plain["chains"]]
    return _with(plain, "problem", prior=prior) | {"chains": chains}


def _with(record: Plain, key: str, **fields: Any) -> Plain:
    """Return a copy of a record, in which one of those inside it has some new fields."""
    return record | {key: record[key] | fields}


def _renamed(record: Plain) -> Plain:
    return {_NAMES_SINCE_2.get(name, name): value for name, value in record.items()}
