"""Folds and scores, the same for our models and the peers. Lower is better but for c_index.

A forecast is an array with a row for each held-out row. It holds P(y > t) at each of the fold's
`thresholds`. For survival that is P(T > t), and a last column holds a risk score.
"""

import numpy as np
from sklearn.model_selection import KFold

N_FOLDS = 5
QUARTILES = (0.25, 0.5, 0.75)
# The score by which the models of each kind of outcome are ranked.
MAIN_METRIC = {
    "regression": "brier",
    "binary": "brier",
    "ordinal": "rps",
    "count": "brier",
    "survival": "ipcw_brier",
}


def folds(n_rows: int) -> list[tuple[np.ndarray, np.ndarray]]:
    return list(KFold(N_FOLDS, shuffle=True, random_state=0).split(np.arange(n_rows)))


def thresholds(kind: str, y: np.ndarray, train: np.ndarray) -> np.ndarray:
    if kind == "regression":
        return np.quantile(y, QUARTILES)
    if kind == "count":
        return np.unique(np.quantile(y[train], QUARTILES).astype(int))
    if kind == "survival":
        return np.quantile(y["time"][y["event"]], QUARTILES)
    return np.arange(y.max())


def brier(probability: np.ndarray, y: np.ndarray, cuts: np.ndarray) -> float:
    return float(np.mean((probability - (y[:, None] > np.asarray(cuts))) ** 2))


def score(kind: str, y: np.ndarray, forecasts: list[np.ndarray]) -> dict[str, float]:
    """Score the five folds' forecasts: by the mean over rows, or for survival over folds."""
    scores, sizes = [], []
    for (train, test), forecast in zip(folds(len(y)), forecasts, strict=True):
        scores.append(_score_fold(kind, y[train], y[test], forecast, thresholds(kind, y, train)))
        sizes.append(1 if kind == "survival" else len(test))
    return {name: float(np.average([s[name] for s in scores], weights=sizes)) for name in scores[0]}


def _score_fold(
    kind: str, seen: np.ndarray, y: np.ndarray, forecast: np.ndarray, cuts: np.ndarray
) -> dict[str, float]:
    if kind == "survival":
        return {
            "c_index": _harrell_c(y["time"], y["event"], forecast[:, -1]),
            "ipcw_brier": _ipcw_brier(seen, y, forecast[:, :-1], cuts),
        }
    scores = {MAIN_METRIC[kind]: brier(forecast, y, cuts)}
    if kind == "binary":
        likelihood = np.where(y == 1, forecast[:, 0], 1 - forecast[:, 0])
        scores["log_loss"] = -np.log(np.maximum(likelihood, 1e-15)).mean()
    return scores


def _harrell_c(time: np.ndarray, event: np.ndarray, risk: np.ndarray) -> float:
    """Return the share of comparable pairs whose earlier event has the higher risk."""
    first = time[event, None]
    comparable = (first < time) | ((first == time) & ~event)
    gap = (risk[event, None] - risk)[comparable]
    return np.where(np.abs(gap) <= 1e-8, 0.5, gap > 0).mean()


def _ipcw_brier(seen: np.ndarray, y: np.ndarray, survival: np.ndarray, times: np.ndarray) -> float:
    """Weight by the training rows' Kaplan-Meier curve of censoring; at ties, events come first."""
    steps, censored = np.unique(seen["time"][~seen["event"]], return_counts=True)
    at_risk = (seen["time"] > steps[:, None]).sum(axis=1) + censored
    curve = np.append(1, np.cumprod(1 - censored / at_risk))
    time, event = y["time"][:, None], y["event"][:, None]
    alive = time > times
    uncensored = curve[np.searchsorted(steps, np.minimum(time, times), side="right")]
    return np.mean((alive | event) * (alive - survival) ** 2 / uncensored)
