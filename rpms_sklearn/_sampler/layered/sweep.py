"""The layered sweep: every update in turn, in the one kernel that Python calls."""

from numpy.random import Generator

from ..._compiled import inline, lane_kernel, refer, step
from ..._model.layered_arrays import LayeredPrior
from ..._typing import Array
from ..updates.concentration import draw_concentration
from ..updates.profiles import update_profiles
from .allocation import update_allocations
from .component_moves import split_or_absorb
from .design import Design
from .effects import update_effects
from .gaps import update_gap_precisions, update_gaps, write_gap
from .gates import update_gate_density, update_gates
from .latent import rescale, update_cuts, update_latent_outcome
from .mixture import draw_components, load_fit, load_gate, load_score, load_shares, log_likelihood
from .moves import Moves
from .noise import update_precisions, update_spread
from .products import update_product_slabs
from .record import note_fit, record_parameters, record_predictions
from .shares import draw_prior_shares, redraw_shares, update_shares
from .slabs import update_slabs
from .split_merge import count_clusters, split_or_merge
from .state import Components, State
from .surface import add_open_values, load_components, load_errors, load_surface
from .tails import draw_tails, update_wide_share, walk_wide_share
from .warp import count_pieces
from .workspace import Workspace

_EVEN = 1.0  # Above this κ, a cluster says little about the components of its rows.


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
    return _sweep(rng, *problem, first_sweep, trace)


@step
def _sweep(
    rng: Generator,
    design: Design,
    prior: LayeredPrior,
    state: State,
    work: Workspace,
    moves: Moves,
    first_sweep: int,
    trace: Array,
) -> int:
    for index in range(len(design.gaps.cells)):
        write_gap(design, prior.gaps, state.latent.gaps, index)
    for sweep in range(len(trace)):
        n_needed = state.components.count[0] + moves.n_component_tries
        if work.stop[0] or n_needed >= len(state.components.weight):
            return sweep
        clock, record = first_sweep + sweep, trace[sweep]
        load_mixture(design, prior, state, work)
        _update_mixture(rng, design, prior, state, work, moves, clock, record)
        period = moves.effect_period * (
            2 if state.components.count[0] > moves.many_components else 1
        )
        if _is_due(clock + 1, period):
            turn = clock // period
            _update_rows(rng, design, prior, state, work, moves, turn)
            _update_regression(rng, design, prior, state, work, moves, turn)
        # The first spare slot holds the new cluster of the predictive distribution.
        components, n_clusters = state.components, state.clusters.count[0]
        draw_prior_shares(rng, components, components.log_share, n_clusters, n_clusters + 1)
        record_parameters(prior, state, work.regression, work.block.units.root, record)
    return len(trace)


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


@inline
def _update_mixture(
    rng: Generator,
    design: Design,
    prior: LayeredPrior,
    state: State,
    work: Workspace,
    moves: Moves,
    clock: int,
    record: Array,
) -> None:
    """Move c, θ, a, w and K with the rows' components g summed out, and then draw g."""
    clusters, components = state.clusters, state.components
    gates, mixture = state.gates, work.mixture
    is_single = components.count[0] == 1  # No schedule may read what its own update changes.
    is_idle = are_idle(components)
    is_clustered = _is_due(clock, moves.cluster_period * (moves.idle_factor if is_idle else 1))
    if is_clustered:
        _update_clusters(rng, design, prior, state, work, moves)
    given_clusters = log_likelihood(mixture, mixture.target, -1, -1, components.count[0])
    if is_clustered:
        state.latent.log_likelihood[0] -= given_clusters
    if moves.redraw_shares and not is_idle and _is_due(clock, moves.jump_period):
        redraw_shares(rng, clusters, components, mixture)
    if not is_single or _is_due(clock, moves.jump_period * moves.single_factor):
        update_gates(rng, design.columns, prior, state, mixture, moves)
        update_gate_density(rng, prior.features, prior.components, gates, components.count[0])
    if _is_due(clock, moves.jump_period):
        split_or_absorb(rng, design, prior, state, mixture, moves)
    if not moves.hold_components:
        draw_components(rng, mixture, components.count[0], components.labels)
    load_components(state, work.regression)
    record_predictions(design, prior, state, work, given_clusters, record)


@inline
def _update_rows(
    rng: Generator,
    design: Design,
    prior: LayeredPrior,
    state: State,
    work: Workspace,
    moves: Moves,
    clock: int,
) -> None:
    """Given g, draw the tails, the latent y, the cut points and the gaps, and then κ, w and θ."""
    clusters, components = state.clusters, state.components
    latent, outcome = state.latent, design.outcome
    mixture, regression = work.mixture, work.regression
    load_errors(components.labels, mixture, regression)
    is_shaped = _is_due(clock, moves.shape_period)
    if is_shaped:
        walk_wide_share(rng, prior, outcome, state, mixture, regression)
    n_wide = draw_tails(rng, outcome, state, mixture, regression)
    if is_shaped:
        update_wide_share(rng, prior.shape.wide_share, n_wide, state)
    add_open_values(outcome, latent.y, mixture.bound, regression.residual)
    is_thorough = _is_due(clock, moves.tie_period)
    update_latent_outcome(
        rng, outcome, prior.shape.knots, components, latent, regression, is_thorough
    )
    update_cuts(rng, outcome.level, components, latent, regression.residual)
    update_gaps(rng, design, prior, state, work, moves.gap_share)
    if is_thorough:
        update_gap_precisions(rng, design, prior.gaps, state, regression)
    if _is_due(
        clock, moves.share_period * (moves.single_factor if components.count[0] == 1 else 1)
    ):
        update_shares(rng, prior.components, clusters, components, mixture)


@inline
def _update_regression(
    rng: Generator,
    design: Design,
    prior: LayeredPrior,
    state: State,
    work: Workspace,
    moves: Moves,
    clock: int,
) -> None:
    """Draw the noise, the slabs, the warp and the coefficients, given all that is latent."""
    components, effects, regression = state.components, state.effects, work.regression
    is_shaped, n_components = _is_due(clock, moves.shape_period), components.count[0]
    if is_shaped:
        update_spread(rng, design.columns, prior, state, work, moves.n_spreads)
    update_precisions(rng, prior, components, regression)
    log_jacobian = count_pieces(prior.shape.knots, design.outcome, state.latent.y, regression)
    note_fit(state, regression, log_jacobian)
    update_slabs(rng, prior, effects, n_components, regression.tallies)
    update_product_slabs(rng, prior.products, effects.shared, state.products)
    update_effects(rng, design, prior, state, work, moves, is_shaped)
    if prior.is_scale_free:
        rescale(rng, prior, state)


@inline
def _update_clusters(
    rng: Generator, design: Design, prior: LayeredPrior, state: State, work: Workspace, moves: Moves
) -> None:
    """Draw c, the profiles and α."""
    clusters, components, statistics = state.clusters, state.components, design.statistics
    mixture, members, counts = work.mixture, work.members, work.clusters.counts
    state.latent.log_likelihood[0] = update_allocations(
        rng, statistics, clusters, components.count[0], mixture, work.clusters.tile, moves.move_rows
    )
    if len(prior.profile.continuous) == 0:
        return
    count_clusters(statistics, clusters, members, counts)
    split_or_merge(
        rng,
        statistics,
        prior.profile,
        clusters,
        components,
        mixture,
        members,
        work.clusters,
        moves.n_cluster_tries,
    )
    size, alpha = clusters.size[: clusters.count[0]], clusters.concentration
    update_profiles(rng, prior.profile, counts, size, clusters.natural, clusters.offset)
    if prior.fixed_concentration == 0.0:
        alpha[0] = draw_concentration(
            rng, prior.concentration, alpha[0], len(size), len(components.labels)
        )
    log_x = 0.0
    for cluster in range(len(size)):
        log_x += size[cluster] * clusters.offset[cluster]
        for statistic in range(counts.shape[1]):
            log_x += counts[cluster, statistic] * clusters.natural[statistic, cluster]
    state.latent.log_likelihood[1] = log_x


@inline
def are_idle(components: Components) -> bool:
    """Say whether the clusters tell little about the rows' components, and so about y."""
    return bool(components.count[0] == 1 or components.evenness[0] > _EVEN)


@inline
def _is_due(clock: int, period: int) -> bool:
    return period > 0 and clock % period == 0
