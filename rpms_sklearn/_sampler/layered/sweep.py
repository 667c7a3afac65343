"""The layered sweep: every update in turn, in the one kernel that Python calls."""

from numpy.random import Generator

from ..._compiled import inline, lane_kernel, refer, step
from ..._model.layered_arrays import LayeredPrior
from ..._typing import Array
from .clusters import cluster_period, update_clusters
from .component_moves import slowing, update_components
from .design import Design
from .effects import update_effects
from .gaps import update_gap_precisions, update_gaps, write_gap
from .latent import rescale, update_cuts, update_latent_outcome
from .mixture import load_fit, load_gate, load_score, load_shares, log_likelihood
from .moves import Moves, is_due
from .noise import update_precisions, update_spread
from .products import update_product_slabs
from .record import note_fit, record_parameters, record_predictions
from .shares import draw_prior_shares, update_shares
from .slabs import update_slabs
from .state import State
from .surface import load_components, load_surface
from .tails import update_tails
from .warp import count_pieces
from .workspace import Workspace


@lane_kernel
def run_sweeps(
    rng: Generator,
    design: Design,
    prior: LayeredPrior,
    state: State,
    work: Workspace,
    moves: Moves,
    first_sweep: int,
    trace: Array,
) -> int:
    """Advance the chain in place, by one sweep for each row of ``trace``.

    Return the number made: fewer if the components need more slots, or the run was stopped.
    """
    problem = refer(design), refer(prior), refer(state), refer(work), refer(moves)
    for index in range(len(design.gaps.cells)):
        write_gap(problem[0], problem[1].gaps, state.latent.gaps, index)
    for done in range(len(trace)):
        n_needed = state.components.count[0] + moves.components.n_tries
        if work.stop[0] or n_needed >= len(state.components.weight):
            return done
        _sweep(rng, *problem, first_sweep + done, trace[done])
    return len(trace)


@step
def _sweep(
    rng: Generator,
    design: Design,
    prior: LayeredPrior,
    state: State,
    work: Workspace,
    moves: Moves,
    clock: int,
    record: Array,
) -> None:
    """Move the mixture with the rows' components g summed out, draw g, and perhaps take a turn."""
    clusters, components, mixture = state.clusters, state.components, work.mixture
    load_mixture(design, prior, state, work)
    is_clustered = is_due(clock, cluster_period(moves.clusters, components))
    if is_clustered:
        update_clusters(rng, design.statistics, prior, state, work, moves.clusters)
    given_clusters = log_likelihood(mixture, mixture.target, -1, -1, components.count[0])
    if is_clustered:
        state.latent.log_likelihood[0] -= given_clusters
    update_components(rng, design, prior, state, mixture, moves.components, clock)
    load_components(state, work.regression)
    record_predictions(design, prior, state, work, given_clusters, record)

    period = moves.turns.period * (2 if components.count[0] > moves.turns.many_components else 1)
    if is_due(clock + 1, period):
        _turn(rng, design, prior, state, work, moves, clock // period)
    # The first spare slot holds the new cluster of the predictive distribution.
    spare = clusters.count[0]
    draw_prior_shares(rng, components, components.log_share, spare, spare + 1)
    record_parameters(prior, state, work.regression, work.block.units.root, record)


@inline
def _turn(
    rng: Generator,
    design: Design,
    prior: LayeredPrior,
    state: State,
    work: Workspace,
    moves: Moves,
    turn: int,
) -> None:
    """Given g, draw what is latent, then κ, w and θ, and then the regression."""
    components, outcome, rows = state.components, design.outcome, work.regression
    is_shaped, is_thorough = is_due(turn, moves.shape.period), is_due(turn, moves.latent.tie_period)
    update_tails(rng, prior, outcome, state, work, is_shaped)
    update_latent_outcome(
        rng, outcome, prior.shape.knots, components, state.latent, rows, is_thorough
    )
    update_cuts(rng, outcome.level, components, state.latent, rows.residual)
    update_gaps(rng, design, prior, state, work, moves.latent.gap_share)
    if is_thorough:
        update_gap_precisions(rng, design, prior.gaps, state, rows)
    if is_due(turn, moves.components.share_period * slowing(moves.components, components)):
        update_shares(rng, prior.components, state.clusters, components, work.mixture)
    if is_shaped:
        update_spread(rng, design.columns, prior, state, work, moves.shape.n_spreads)
    update_precisions(rng, prior, components, rows)
    note_fit(state, rows, count_pieces(prior.shape.knots, outcome, state.latent.y, rows))
    update_slabs(rng, prior, state.effects, components.count[0], rows.tallies)
    update_product_slabs(rng, prior.products, state.effects.shared, state.products)
    update_effects(rng, design, prior, state, work, moves.selection, is_shaped)
    if prior.is_scale_free:
        rescale(rng, prior, state)


@inline
def load_mixture(design: Design, prior: LayeredPrior, state: State, work: Workspace) -> None:
    """Work out every row's likelihood and weight under every component."""
    clusters, components, mixture = state.clusters, state.components, work.mixture
    load_surface(design, prior, state, work)
    load_shares(components.log_share, components.count[0], clusters.count[0], mixture.share)
    for g in range(components.count[0]):
        load_fit(design, state, mixture, g)
        load_score(design.columns, prior.features, state.gates, g, mixture.score[g])
        load_gate(mixture.score[g], mixture.share[g], clusters.labels, mixture.gate[g])
