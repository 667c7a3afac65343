"""A candidate start in the search: a state after a few sweeps, with a rough score."""

import math
from typing import NamedTuple

import numpy as np

from ..engine import Engine
from ..moves import Moves
from ..record import SCALARS
from ..state import State

FIT, FIT_GIVEN_LABELS = SCALARS.index("outcome_log_likelihood"), SCALARS.index("log_likelihood")
# A κ at which each cluster keeps to one component, and about what it costs in the prior.
UNEVEN, _UNEVEN_COST = 0.05, 20.0
# In nats: of a coefficient, and of a product, which is one of very many. A faint product costs
# only what it gains. Gates learn to be dense, which makes their terms cheap.
_COST, PRODUCT_COST, _GATE_COST = 2.0, 6.0, 0.5
_THRIFT = 0.2  # The share of a mixture's lower costs that counts towards its lead.
_SCORED = 3  # Sweeps whose fit is averaged.


class Candidate(NamedTuple):
    """A state, and the moves that suit it."""

    fit: float  # The log-likelihood, less the price of being a mixture.
    evidence: float  # That, less what its coefficients and components cost in the prior.
    state: State
    moves: Moves
    optimism: float = 0.0  # What picking it from many has added to both.

    @property
    def n_components(self) -> int:
        """The number of its components."""
        return int(self.state.components.count[0])

    def lead(self, single: "Candidate", refund: float = 0.0) -> float:
        """Return by how much this mixture is a better start than a single component.

        Thrift counts for little: one that fits no better only stands in for the single one's
        products, and each chain would draw it otherwise.
        """
        evidence, fit = self.evidence + refund - single.evidence, self.fit - single.fit
        return min(evidence, fit + _THRIFT * (evidence - fit)) - self.optimism

    def promise(self, single: "Candidate") -> float:
        """Return the lead that it would have if all but two of its components were spare."""
        each = _COST - math.log(self.state.components.rate[0])
        return self.lead(single, max(self.n_components - 2, 0) * each)


def judge(engine: Engine, moves: Moves, n_sweeps: int) -> Candidate:
    """Sweep, and then score the state by a few more sweeps."""
    engine.run(n_sweeps, moves)
    is_uneven = engine.state.components.evenness[0] == UNEVEN
    # Only an update of the clusters gives the likelihood with those summed out.
    engine.state.latent.log_likelihood[0] = 0.0
    scoring = moves.but(
        clusters__period=int(is_uneven),
        clusters__idle_factor=1,
        components__n_tries=0,
        turns__period=int(not is_uneven),
    )
    fit = engine.run(_SCORED, scoring)[:, FIT].mean()
    clusters, components, *_ = engine.state
    fit -= engine.prior.components.first_price * (components.count[0] > 1)
    of_shares = (_UNEVEN_COST + clusters.count[0] * math.log(components.count[0])) * is_uneven
    evidence = fit - of_shares - cost(engine.state, _GATE_COST)
    return Candidate(float(fit), float(evidence), engine.state, moves)


def cost(state: State, gate_cost: float = 0.0) -> float:
    """Return about what a state's coefficients and components cost in the prior."""
    _, components, gates, effects, _, products, shape, _ = state
    n_components = int(components.count[0])
    parts = effects.deviation[:n_components], effects.shared, effects.bend, shape.spread
    n_gating = np.count_nonzero(gates.coef[:n_components]) * (n_components > 1)
    precision = components.precision[components.labels].sum()
    gains = 0.5 * precision * products.coef[: products.count[0]] ** 2
    result = _COST * sum(map(np.count_nonzero, parts)) + gate_cost * n_gating
    result += np.minimum(gains, PRODUCT_COST).sum()
    return float(result - n_components * math.log(components.rate[0]))
