"""What a layered sweep leaves in the trace."""

import math

from ..._compiled import step
from ..._model.layered_arrays import LayeredPrior
from ..._typing import Array
from ..updates.profiles import LOG_2PI
from ..updates.rows import dot
from .design import Design
from .slabs import SHARED
from .state import State
from .workspace import RegressionWork, Workspace

# A row of a trace holds these, the predictions, each term's slab precision, and each term's
# effect, averaged over the rows.
SCALARS = (
    "n_clusters",
    "concentration",
    "noise_precision",
    "log_likelihood",
    "n_regressions",
    "outcome_log_likelihood",
    "evenness",
    "sparsity",
)
N_WATCHED = 8  # Rows whose predictions are traced.
_NEGLIGIBLE = 20.0  # Nats by which a cluster must fit a row worse than the best, to be left out.
_FIRST_WATCHED = len(SCALARS)
FIRST_TERM = _FIRST_WATCHED + N_WATCHED


@step
def record_predictions(
    design: Design, prior: LayeredPrior, state: State, work: Workspace, record: Array
) -> None:
    """Note P(y > its centre | x) at a few rows, spread evenly over the table."""
    clusters, groups, mixture = state.clusters, state.groups, work.mixture
    n_rows, chances = len(groups.labels), work.clusters.tile[0]
    above = mixture.tables[0, :, 0]
    for index in range(N_WATCHED):
        row, top = (2 * index + 1) * n_rows // (2 * N_WATCHED), -math.inf
        for group in range(groups.count[0]):
            mean = mixture.curve[row] + dot(design.terms, row, work.regression.coef[group])
            above[group] = 0.5 * math.erfc(-mean * math.sqrt(0.5 * groups.precision[group]))
        for cluster in range(clusters.count[0]):
            log_x = dot(design.statistics, row, clusters.natural[:, cluster])
            chances[cluster] = clusters.offset[cluster] + log_x
            top = max(top, chances[cluster])
        result, total = 0.0, 0.0
        for cluster in range(clusters.count[0]):
            if chances[cluster] < top - _NEGLIGIBLE:
                continue
            gates, tails = 0.0, 0.0
            for group in range(groups.count[0]):
                share = mixture.share[group]
                gate = mixture.gate[group, row] * (share[cluster] / share[clusters.labels[row]])
                gates, tails = gates + gate, tails + gate * above[group]
            weight = clusters.size[cluster] * math.exp(chances[cluster] - top)
            result, total = result + weight * tails / gates, total + weight
        record[_FIRST_WATCHED + index] = result / total


@step
def record_parameters(
    prior: LayeredPrior, state: State, work: RegressionWork, given_clusters: float, record: Array
) -> None:
    """Note the rest. Without profiles, the clusters of the trace are the regressions."""
    clusters, groups, effects = state.clusters, state.groups, state.effects
    n_terms, n_rows = len(effects.shared), len(groups.labels)
    log_likelihood, n_occupied = state.latent.log_likelihood[1], 0
    for term in range(n_terms):
        record[FIRST_TERM + term] = (
            effects.shared_precision[term] * prior.regression.term_gain[term]
        )
        record[FIRST_TERM + n_terms + term] = effects.shared[term]
    for group in range(groups.count[0]):
        precision, size = groups.precision[group], work.size[group]
        log_likelihood += 0.5 * size * (math.log(precision) - LOG_2PI)
        log_likelihood -= 0.5 * precision * work.squared_error[group]
        n_occupied += size > 0
        for term in range(n_terms):
            record[FIRST_TERM + n_terms + term] += effects.deviation[group, term] * size / n_rows
    has_profiles = len(prior.profile.continuous) > 0
    record[0] = clusters.count[0] if has_profiles else n_occupied
    record[1] = clusters.concentration[0] if has_profiles else groups.rate[0]
    record[2], record[3], record[4] = groups.noise_precision[0], log_likelihood, n_occupied
    record[5], record[6] = given_clusters + state.latent.log_likelihood[0], groups.evenness[0]
    record[7] = 1.0 - effects.density[SHARED]
