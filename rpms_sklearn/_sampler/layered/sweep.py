"""The layered sweep: every update in turn, in the one kernel that Python calls."""

from numpy.random import Generator

from ..._compiled import inline, lane_kernel
from ..._model.layered_arrays import LayeredPrior
from ..._typing import Array
from ..updates.concentration import draw_concentration
from ..updates.noise import update_noise
from ..updates.profiles import update_profiles
from .allocation import update_allocations
from .curves import load_curves, update_curves
from .design import Design
from .effects import load_residuals, sum_residuals, update_effects
from .gaps import update_gaps, write_gap
from .group_moves import split_or_absorb
from .latent import rescale, update_cuts, update_latent_outcome
from .mixture import (
    draw_groups,
    load_fit,
    load_gate,
    load_score,
    load_shares,
    load_target,
    log_likelihood,
)
from .moves import Moves
from .record import record_parameters, record_predictions
from .rules import update_rule_density, update_rules
from .shares import draw_prior_shares, redraw_shares, update_shares
from .slabs import update_slabs
from .split_merge import count_clusters, split_or_merge
from .state import State
from .workspace import Workspace

_EVEN = 1.0  # Above this κ, a cluster says little about the groups of its rows.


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

    Return the number made: fewer if the groups need more slots, or the run was stopped.
    """
    clusters, groups, rules, effects, latent = state
    mixture, members, regression = work.mixture, work.members, work.regression
    columns, outcome, curves, features = (
        design.columns,
        design.outcome,
        prior.curves,
        prior.features,
    )
    for index in range(len(design.gaps.cells)):
        write_gap(design, curves, latent.gaps, index)

    for turn in range(len(trace) * moves.n_passes):
        sweep, needed = (
            turn // moves.n_passes,
            groups.count[0] + moves.n_passes * moves.n_group_tries,
        )
        if work.stop[0] or (turn % moves.n_passes == 0 and needed >= len(groups.weight)):
            return sweep

        # With the rows' groups, and the values in open intervals, summed out.
        clock = first_sweep * moves.n_passes + turn
        _load_mixture(design, prior, state, work)
        is_idle = groups.evenness[0] > _EVEN  # No move of the clusters changes κ.
        is_clustered = _is_due(clock, moves.cluster_period * (moves.idle_factor if is_idle else 1))
        if is_clustered:
            _update_clusters(rng, design, prior, state, work, moves)
        given_clusters = log_likelihood(mixture, mixture.target, -1, -1, groups.count[0])
        if is_clustered:
            latent.log_likelihood[0] -= given_clusters
        if moves.redraw_shares and not is_idle and _is_due(clock, moves.effect_period):
            redraw_shares(rng, clusters, groups, mixture)
        update_rules(rng, columns, features, prior.groups, clusters, groups, rules, mixture, moves)
        if _is_due(clock, moves.effect_period):
            split_or_absorb(rng, design, prior, state, mixture, moves)
        update_rule_density(rng, features, prior.groups, rules, groups.count[0])
        if not moves.hold_groups:
            draw_groups(rng, mixture, groups.count[0], groups.labels)

        # Given the rows' groups.
        load_residuals(outcome, groups, effects, latent.y, mixture.error, regression)
        if (turn + 1) % moves.n_passes == 0:
            record_predictions(design, prior, state, work, trace[sweep])
        is_thorough = _is_due(clock, moves.tie_period)
        update_latent_outcome(rng, outcome, groups, latent, regression.residual, is_thorough)
        update_cuts(rng, outcome.level, groups, latent, regression.residual)
        update_gaps(rng, design, curves, features, state, mixture, regression, moves.gap_share)
        if _is_due(clock, moves.share_period):
            update_shares(rng, prior.groups, clusters, groups, mixture)
        update_curves(
            rng, columns, design.bins, curves, groups, effects, regression, moves.curve_share
        )
        sum_residuals(groups, regression)
        noise = prior.noise, prior.cluster_noise_shape, prior.min_variance
        size, squares = regression.size[: groups.count[0]], regression.squared_error
        update_noise(rng, noise, size, squares, groups.precision, groups.noise_precision)
        period = max(groups.count[0] - 1, moves.least_effect_period)  # These leave G as it is.
        if _is_due(clock, min(period, moves.effect_period)):
            update_slabs(rng, prior.regression, curves, effects, groups.count[0], regression.values)
            update_effects(
                rng, design.terms, prior.regression, groups, effects, members, regression, moves
            )
        record_parameters(prior, state, regression, given_clusters, trace[sweep])
        if prior.is_scale_free:
            rescale(rng, prior, groups, effects, latent.y)
        # The first spare slot holds the new cluster of the predictive distribution.
        draw_prior_shares(rng, groups, groups.log_share, clusters.count[0], clusters.count[0] + 1)
    return len(trace)


@inline
def _load_mixture(design: Design, prior: LayeredPrior, state: State, work: Workspace) -> None:
    clusters, groups, rules, effects, latent = state
    columns, mixture = design.columns, work.mixture
    lines, outcome = work.regression.by_bin, design.outcome
    load_curves(columns, design.bins, prior.curves, effects.bend, lines, mixture.curve)
    load_target(columns, outcome, latent.y, effects.shared, mixture)
    load_shares(groups.log_share, groups.count[0], clusters.count[0], mixture.share)
    for g in range(groups.count[0]):
        load_fit(columns, outcome, effects.deviation[g], groups.precision[g], mixture, g)
        load_score(columns, prior.features, rules, g, mixture.score[g])
        load_gate(mixture.score[g], mixture.share[g], clusters.labels, mixture.gate[g])


@inline
def _update_clusters(
    rng: Generator, design: Design, prior: LayeredPrior, state: State, work: Workspace, moves: Moves
) -> None:
    clusters, groups, statistics = state.clusters, state.groups, design.statistics
    mixture, members, counts = work.mixture, work.members, work.clusters.counts
    state.latent.log_likelihood[0] = update_allocations(
        rng, statistics, clusters, groups.count[0], mixture, work.clusters.tile, moves.move_rows
    )
    if len(prior.profile.continuous) == 0:
        return
    count_clusters(statistics, clusters, members, counts)
    split_or_merge(
        rng,
        statistics,
        prior.profile,
        clusters,
        groups,
        mixture,
        members,
        work.clusters,
        moves.n_cluster_tries,
    )
    size, alpha = clusters.size[: clusters.count[0]], clusters.concentration
    update_profiles(rng, prior.profile, counts, size, clusters.natural, clusters.offset)
    if prior.fixed_concentration == 0.0:
        alpha[0] = draw_concentration(
            rng, prior.concentration, alpha[0], len(size), len(groups.labels)
        )
    log_x = 0.0
    for cluster in range(len(size)):
        log_x += size[cluster] * clusters.offset[cluster]
        for statistic in range(counts.shape[1]):
            log_x += counts[cluster, statistic] * clusters.natural[statistic, cluster]
    state.latent.log_likelihood[1] = log_x


@inline
def _is_due(clock: int, period: int) -> bool:
    return period > 0 and clock % period == 0
