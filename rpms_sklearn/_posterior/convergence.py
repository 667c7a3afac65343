"""R-hat and the effective sample size of one trace, as in Vehtari et al. (2021).

ArviZ gives the same figures, but takes a second to import and longer for each of a fit's many
traces. A trace has shape (n_chains, n_sweeps), and a stack of them one more axis in front.
"""

import math

import numpy as np
from scipy import fft
from scipy.special import ndtri

from .._typing import Array

_FEWEST_SWEEPS, _FEWEST_PARTS = 4, 8  # A half needs two values, and R-hat several parts to compare.
_BATCH_VALUES = 2**17  # That are worked on together.


def diagnose(traces: Array) -> Array:
    """Return the R-hats and the bulk effective sample sizes of a stack, on two lines.

    R-hat is 1 if all chains are one constant, and infinite if they are different ones. The size is
    then NaN.
    """
    result, (n_traces, n_chains, n_sweeps) = np.full((2, len(traces)), math.nan), traces.shape
    if n_sweeps < _FEWEST_SWEEPS:
        return result
    is_still = (traces == traces[:, :, :1]).all(axis=(1, 2))
    result[0, is_still] = np.where(np.ptp(traces[is_still, :, 0], axis=1) == 0, 1.0, math.inf)
    n_batches = min(1 + traces.size // _BATCH_VALUES, n_traces)
    for batch in filter(len, np.array_split(np.flatnonzero(~is_still), n_batches)):
        parts = _halves(traces[batch])
        scores = _normal_scores(parts)
        result[1, batch] = _effective_sizes(scores)
        if n_chains == 1:  # Compare its quarters.
            parts = _halves(traces[batch, 0, n_sweeps % 2 :].reshape(len(batch), 2, -1))
            scores = _normal_scores(parts)
        # The larger of the ratios for the values and their spread. With few values one may be NaN.
        spread = _normal_scores(np.abs(parts - np.median(parts, axis=(1, 2), keepdims=True)))
        result[0, batch] = np.fmax(_variance_ratio(scores), _variance_ratio(spread))
    return result


def rhat(trace: Array, method: str = "rank") -> float:
    """Return one trace's R-hat. The "classic" one neither splits nor ranks the chains."""
    if method == "classic" and len(trace) < 2:
        return math.nan
    if method == "classic" and trace.shape[1] >= _FEWEST_SWEEPS and (trace != trace[:, :1]).any():
        return float(_variance_ratio(trace))
    return float(diagnose(trace[None])[0, 0])


def ess(trace: Array) -> float:
    """Return one trace's effective sample size."""
    return float(diagnose(trace[None])[1, 0])


def monte_carlo_error(traces: Array) -> Array:
    """Return the standard errors of a stack's means, roughly: from those of the chains' parts."""
    n_traces, n_chains, n_sweeps = traces.shape
    n_parts = max(math.ceil(_FEWEST_PARTS / n_chains), 2)
    parts = traces[:, :, n_sweeps % n_parts :].reshape(n_traces, n_chains * n_parts, -1)
    return np.asarray(parts.mean(axis=2).std(axis=1, ddof=1) / math.sqrt(parts.shape[1]))


def _effective_sizes(scores: Array) -> Array:
    length, means, count = scores.shape[2], scores.mean(axis=2), scores[0].size
    size = fft.next_fast_len(2 * length, real=True)
    power = np.abs(fft.rfft(scores - means[..., None], size)) ** 2
    covariance = fft.irfft(power.mean(axis=1), size)[:, :length] / length
    with np.errstate(divide="ignore", invalid="ignore"):
        within = covariance[:, :1] * length / (length - 1)
        total = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
        correlation = 1.0 - (within - covariance) / total
    correlation[:, 0] = 1.0
    # Geyer (1992): sums of neighbouring lags count while they are positive, and may not rise.
    n_pairs, each = max((length - 1) // 2, 1), np.arange(len(scores))
    pairs = correlation[:, : 2 * n_pairs].reshape(len(scores), n_pairs, 2).sum(axis=2)
    stop = np.argmax((pairs <= 0.0) | (np.arange(n_pairs) == n_pairs - 1), axis=1)
    counted = np.minimum.accumulate(pairs, axis=1) * (np.arange(n_pairs) < stop[:, None])
    last = correlation[each, 2 * stop]
    time = 2.0 * counted.sum(axis=1) - 1.0 + np.where(pairs[each, stop] >= 0.0, last, last.clip(0))
    sizes = count / np.maximum(time, 1.0 / math.log10(count))
    return np.where(np.ptp(scores, axis=(1, 2)) > 0.0, sizes, count)


def _halves(traces: Array) -> Array:
    """Split each chain in two, without its middle sweep if it has one."""
    half = traces.shape[2] // 2
    return np.concatenate([traces[:, :, :half], traces[:, :, -half:]], axis=1)


def _variance_ratio(chains: Array) -> Array:
    if (length := chains.shape[-1]) < 2:
        return np.full(chains.shape[:-2], math.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = chains.mean(axis=-1).var(axis=-1, ddof=1) / chains.var(axis=-1, ddof=1).mean(-1)
    return np.asarray(np.sqrt(ratio + (length - 1) / length))


def _normal_scores(traces: Array) -> Array:
    """Replace each trace's values by the Normal quantiles of their ranks. Ties share the mean."""
    size = traces[0].size
    order = np.argsort(traces.reshape(-1, size)) + size * np.arange(len(traces))[:, None]
    ascending, is_first = traces.ravel()[order], np.ones(order.shape, bool)
    is_first[:, 1:] = ascending[:, 1:] != ascending[:, :-1]
    firsts = np.flatnonzero(is_first)
    counts, scores = np.diff(firsts, append=traces.size), np.empty(traces.size)
    by_twice_the_rank = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores[order.ravel()] = np.repeat(by_twice_the_rank[2 * (firsts % size) + counts - 1], counts)
    return scores.reshape(traces.shape)
