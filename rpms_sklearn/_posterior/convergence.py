"""R-hat and the effective sample size of one trace, as in Vehtari et al. (2021).

ArviZ gives the same figures, but takes a second to import and longer for each of a fit's many
traces. A trace has shape (n_chains, n_sweeps).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

from .._typing import Array

_FEWEST_SWEEPS, _FEWEST_PARTS = 4, 8


def diagnose(trace: Array) -> tuple[float, float]:
    """Return R-hat and the effective sample size, which share the ranks."""
    scores = _normal_scores(halves(trace)) if min(trace.shape[0] - 1, trace.shape[1] // 2) else None
    return rhat(trace, scores=scores), ess(trace, scores)


def rhat(trace: Array, method: str = "rank", scores: Array | None = None) -> float:
    """Return R-hat: 1 if all chains are one constant, infinite if they are different ones."""
    n_chains, n_sweeps = trace.shape
    if n_sweeps < _FEWEST_SWEEPS or (method == "classic" and n_chains < 2):
        return math.nan
    if (trace == trace[:, :1]).all():
        return 1.0 if (trace == trace[0, 0]).all() else math.inf
    if method == "classic":
        return _variance_ratio(trace)
    if n_chains == 1:  # Compare its halves.
        trace = trace[0, n_sweeps % 2 :].reshape(2, -1)
    # The larger of the ratios for the values and their spread. With few values one may be NaN.
    parts = halves(trace)
    spread = np.abs(parts - np.median(parts))
    bulk = _variance_ratio(_normal_scores(parts) if scores is None else scores)
    return float(np.fmax(bulk, _variance_ratio(_normal_scores(spread))))


def ess(trace: Array, scores: Array | None = None) -> float:
    """Return the bulk effective sample size, or NaN where no chain ever moved."""
    if trace.shape[1] < _FEWEST_SWEEPS or (trace == trace[:, :1]).all():
        return math.nan
    scores = _normal_scores(halves(trace)) if scores is None else scores
    if not np.ptp(scores):
        return float(scores.size)
    length, means = scores.shape[1], scores.mean(axis=1)
    size = fft.next_fast_len(2 * length, real=True)
    power = np.abs(fft.rfft(scores - means[:, None], size)) ** 2
    covariance = fft.irfft(power.mean(axis=0), size)[:length] / length
    within = covariance[0] * length / (length - 1)
    correlation = 1.0 - (within - covariance) / (covariance[0] + means.var(ddof=1))
    correlation[0] = 1.0
    # Geyer (1992): sums of neighbouring lags count while they are positive, and may not rise.
    pairs = correlation[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    count = int(np.argmax(np.append(pairs[:-1] <= 0.0, True)))
    last = correlation[2 * count]
    time = 2.0 * np.minimum.accumulate(pairs[:count]).sum() - 1.0
    time += last if pairs[count] >= 0.0 else max(last, 0.0)
    return float(scores.size / max(time, 1.0 / math.log10(scores.size)))


def monte_carlo_error(traces: Array) -> Array:
    """Return the standard errors of the means of a stack of traces, from those of their parts."""
    n_traces, n_chains, n_sweeps = traces.shape
    n_parts = max(math.ceil(_FEWEST_PARTS / n_chains), 2)
    means = (
        traces[:, :, n_sweeps % n_parts :].reshape(n_traces, n_chains * n_parts, -1).mean(axis=2)
    )
    return np.asarray(means.std(axis=1, ddof=1) / math.sqrt(means.shape[1]))


def halves(trace: Array) -> Array:
    """Split each chain in two, without its middle sweep if it has one."""
    half = trace.shape[1] // 2
    return np.vstack([trace[:, :half], trace[:, -half:]])


def _variance_ratio(chains: Array) -> float:
    length = chains.shape[1]
    if length < 2:
        return math.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = chains.mean(axis=1).var(ddof=1) / chains.var(axis=1, ddof=1).mean()
    return float(np.sqrt(ratio + (length - 1) / length))


def _normal_scores(values: Array) -> Array:
    """Replace values by the Normal quantiles of their ranks. Ties share the mean rank."""
    flat = values.ravel()
    # A trace often stays where it was, so each run of one value is sorted once.
    firsts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    lengths = np.diff(firsts, append=flat.size)
    index = np.unique(flat[firsts], return_inverse=True)[1]
    counts = np.bincount(index, lengths).astype(np.intp)
    scores = _quantiles(values.size)[2 * np.cumsum(counts) - counts - 1]
    return np.repeat(scores[index], lengths).reshape(values.shape)


@lru_cache(maxsize=1)
def _quantiles(size: int) -> Array:
    """Return the scores of ranks 1, 1.5, ..., ``size``."""
    return np.asarray(ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)))
