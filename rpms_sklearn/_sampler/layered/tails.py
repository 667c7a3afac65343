"""The noise's tails: which rows are in its wide Normal, and the share of those."""

import math

from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH, Lanes
from ..._model.layered_arrays import WIDE_RATIO, LayeredPrior
from ..._typing import Array
from ..updates.rows import fill
from ..updates.variates import draw_beta, draw_exponential, draw_stride
from .design import Intervals
from .mixture import LEAST_FIT, log_of, multiply, noise_parts, to_rows
from .state import Components, State
from .surface import add_open_values, load_errors
from .workspace import Mixture, RegressionWork, Workspace

_MOST_SHARE = 1 - 1e-9
_TRIES = 2  # Few, since each is a pass over the rows.
_STRIDE = 3.0  # The longest, in the share's log odds, whose prior is about half as wide.


@inline
def update_tails(
    rng: Generator,
    prior: LayeredPrior,
    outcome: Intervals,
    state: State,
    work: Workspace,
    is_shaped: bool,
) -> None:
    """Set the rows' residuals, and draw which are wide. If ``is_shaped``, also their share."""
    mixture, regression = work.mixture, work.regression
    load_errors(state.components.labels, mixture, regression)
    if is_shaped:
        walk_wide_share(rng, prior, outcome, state, mixture, regression)
    n_wide = draw_tails(rng, outcome, state, mixture, regression)
    if is_shaped:
        update_wide_share(rng, prior.shape.wide_share, n_wide, state)
    add_open_values(outcome, state.latent.y, mixture.bound, regression.residual)


@step
def walk_wide_share(
    rng: Generator,
    prior: LayeredPrior,
    outcome: Intervals,
    state: State,
    mixture: Mixture,
    work: RegressionWork,
) -> None:
    """Move the share with the rows' tails and open intervals integrated out.

    Given the tails it only creeps, and so does every λ, since more wide rows leave less noise to
    the others. Here each λ follows the share, so that the noise keeps its mean absolute size.
    """
    components, share = state.components, state.shape.wide_share[0]
    if share == 0.0:
        return
    (a, b), (shape, rate) = prior.shape.wide_share, prior.noise
    sign = -1.0 if prior.cluster_noise_shape > 0.0 else 1.0  # The Gamma is of λ to this power.
    _load_roots(components, mixture)
    scale, current = 1.0, _log_fit(outcome, mixture, work, share, 1.0)
    for _ in range(_TRIES):
        odds = share / (1.0 - share) * math.exp(_STRIDE * draw_stride(rng))
        new = min(odds / (1.0 + odds), _MOST_SHARE)
        factor = (1.0 + new * (WIDE_RATIO - 1.0)) / (1.0 + share * (WIDE_RATIO - 1.0))
        proposed = _log_fit(outcome, mixture, work, new, scale * factor)
        stride, overall = 2.0 * sign * math.log(factor), components.noise_precision[0]
        gain = a * math.log(new / share) + b * math.log((1.0 - new) / (1.0 - share))
        gain += shape * stride - rate * overall**sign * math.expm1(stride)
        if proposed - current + gain > -draw_exponential(rng):
            share, scale, current = new, scale * factor, proposed
            components.noise_precision[0] *= factor**2
    state.shape.wide_share[0] = share
    for component in range(components.count[0]):
        components.precision[component] *= scale**2


@step
def draw_tails(
    rng: Generator, outcome: Intervals, state: State, mixture: Mixture, work: RegressionWork
) -> int:
    """Draw which rows are in the wide Normal, with open intervals integrated out. Count them.

    This sets the rows' weights in the regression, which multiply their precisions.
    """
    share, n_wide = state.shape.wide_share[0], 0
    chance, n_rows = mixture.variates, len(state.latent.y)
    for row in range(0, n_rows, WIDTH):
        sharpness = lanes.load(mixture.sharpness, row)
        lanes.store(work.weight, row, sharpness * sharpness)
    fill(work.weight[n_rows:], 0.0)
    if share == 0.0:
        return n_wide
    _load_roots(state.components, mixture)
    for row in range(0, n_rows, WIDTH):
        narrow, wide = _parts(outcome, mixture, work, row, share, 1.0)
        lanes.store(chance, row, wide / (narrow + wide))
    for row in range(n_rows):
        if rng.random() < chance[row]:
            work.weight[row], n_wide = work.weight[row] / WIDE_RATIO**2, n_wide + 1
    return n_wide


@inline
def update_wide_share(rng: Generator, prior: Array, n_wide: int, state: State) -> None:
    """Draw the share from its Beta posterior, given the tails."""
    if len(prior):
        n_narrow = len(state.latent.y) - n_wide
        share = draw_beta(rng, prior[0] + n_wide, prior[1] + n_narrow)
        state.shape.wide_share[0] = min(share, _MOST_SHARE)


@step
def _load_roots(components: Components, mixture: Mixture) -> None:
    """Put the root of each row's λ in ``mixture.variates``."""
    roots = mixture.by_component[0]
    for component in range(components.count[0]):
        roots[component] = math.sqrt(components.precision[component])
    to_rows(roots, components.labels, mixture.variates)


@inline
def _parts(
    outcome: Intervals, mixture: Mixture, work: RegressionWork, row: int, share: float, scale: float
) -> tuple[Lanes, Lanes]:
    """Return ``noise_parts`` of a lane of rows, with each root of λ multiplied by ``scale``."""
    root = lanes.load(mixture.variates, row) * lanes.load(mixture.sharpness, row) * scale
    z = (lanes.load(work.residual, row) + lanes.load(mixture.bound, row)) * root
    return noise_parts(z, lanes.load(outcome.side, row), root, share)


@step
def _log_fit(
    outcome: Intervals, mixture: Mixture, work: RegressionWork, share: float, scale: float
) -> float:
    product = lanes.full(1.0), lanes.full(0.0)
    for row in range(0, len(work.weight), WIDTH):
        narrow, wide = _parts(outcome, mixture, work, row, share, scale)
        product = multiply(product, lanes.maximum(narrow + wide, lanes.full(LEAST_FIT)))
    return log_of(product)
