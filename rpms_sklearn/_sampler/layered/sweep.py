"""The layered sweep: every update in turn, in the one kernel that Python calls."""

from numpy.random import Generator

from ..._compiled import inline, kernel
from ..._model.layered_arrays import LayeredPrior
from ..._typing import Array
from ..updates.concentration import draw_concentration
from ..updates.noise import update_noise
from ..updates.profiles import update_profiles
from ..updates.rows import fill, sort_by_key
from .allocation import update_allocations
from .curves import load_curves, update_curves
from .design import Design
from .effects import load_residuals, update_effects
from .gaps import update_gaps, write_gap
from .group_moves import split_or_absorb
from .latent import rescale, update_cuts, update_latent_outcome
from .mixture import draw_groups, load_fit, load_gate, load_score, load_shares, load_target
from .moves import Moves
from .record import record_parameters, record_predictions
from .rules import update_rule_density, update_rules
from .shares import draw_prior_shares, redraw_shares, update_shares
from .slabs import update_slabs
from .split_merge import count_clusters, split_or_merge
from .state import State
from .workspace import Workspace

_EVEN = 10.0  # Above this κ, clusters hardly differ in their shares of the groups.


@kernel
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
        _load_mixture(design, prior, state, work)
        is_idle = groups.evenness[0] > _EVEN  # No move of the clusters changes κ.
        period = moves.cluster_period * (moves.idle_factor if is_idle else 1)
        if period and (first_sweep * moves.n_passes + turn) % period == 0:
            _update_clusters(rng, design, prior, state, work, moves)
        if moves.redraw_shares and not is_idle:
            redraw_shares(rng, clusters, groups, mixture)
        update_rules(rng, columns, features, prior.groups, clusters, groups, rules, mixture, moves)
        split_or_absorb(rng, design, prior, state, mixture, moves)
        update_rule_density(rng, features, prior.groups, rules, groups.count[0])
        if not moves.hold_groups:
            draw_groups(rng, mixture, groups.count[0], groups.labels)

        # Given the rows' groups.
        load_residuals(design.terms, groups, effects, latent.y, mixture.curve, regression)
        record_predictions(design, prior, state, work, trace[sweep])
        update_latent_outcome(rng, outcome, groups, latent, regression.residual)
        update_cuts(rng, outcome.level, groups, latent, regression.residual)
        update_gaps(rng, design, curves, features, state, mixture, regression, moves.gap_share)
        update_shares(rng, prior.groups, clusters, groups, mixture)
        sort_by_key(members.all_rows, groups.labels, members.rows, members.starts)
        update_effects(
            rng, design.terms, prior.regression, groups, effects, members, regression, moves
        )
        load_residuals(design.terms, groups, effects, latent.y, mixture.curve, regression)
        update_curves(
            rng, columns, design.bins, curves, groups, effects, regression, moves.curve_share
        )
        _update_noise(rng, prior, state, work)
        record_parameters(prior, state, regression, trace[sweep])
        if prior.is_scale_free:
            rescale(rng, prior, groups, effects, latent.y)
        update_slabs(rng, prior.regression, curves, effects, groups.count[0], regression.values)
        # The first spare slot holds the new cluster of the predictive distribution.
        draw_prior_shares(rng, groups, groups.log_share, clusters.count[0], clusters.count[0] + 1)
    return len(trace)


@inline
def _load_mixture(design: Design, prior: LayeredPrior, state: State, work: Workspace) -> None:
    clusters, groups, rules, effects, latent = state
    columns, mixture, score = design.columns, work.mixture, work.mixture.vectors[0]
    lines, side = work.regression.by_bin, design.outcome.side
    load_curves(columns, design.bins, prior.curves, effects.bend, lines, mixture.curve)
    load_target(columns, design.outcome, latent.y, effects.shared, mixture)
    load_shares(groups.log_share, groups.count[0], clusters.count[0], mixture.share)
    for g in range(groups.count[0]):
        load_fit(
            columns, side, effects.deviation[g], groups.precision[g], mixture.target, mixture.fit[g]
        )
        load_score(columns, prior.features, rules, g, score)
        load_gate(score, mixture.share[g], clusters.labels, mixture.gate[g])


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
def _update_noise(rng: Generator, prior: LayeredPrior, state: State, work: Workspace) -> None:
    groups, regression, starts = state.groups, work.regression, work.members.starts
    size = regression.size[: groups.count[0]]
    fill(regression.squared_error, 0.0)
    for group in range(len(size)):
        size[group] = starts[group + 1] - starts[group]
        for row in work.members.rows[starts[group] : starts[group + 1]]:
            regression.squared_error[group] += regression.residual[row] ** 2
    noise = prior.noise, prior.cluster_noise_shape, prior.min_variance
    update_noise(
        rng, noise, size, regression.squared_error, groups.precision, groups.noise_precision
    )
