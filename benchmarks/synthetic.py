"""Synthetic responses whose structure is known, mostly on the covariates of real tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

from .tables import event_times


class Planted(NamedTuple):
    """A response, each row's group, and the columns whose effects differ between the groups."""

    y: np.ndarray
    group: np.ndarray
    differing: list[str]


def plant(X: pd.DataFrame, kind: str, seed: int) -> Planted:
    """Plant three shared effects, one more for each of several groups, and noise of 1.

    "one" has a single group, "rule" two that are split at one column's median, and "latent" three
    from k-means. "noise" has no effects at all.
    """
    rng = np.random.default_rng(seed)
    Z = X.select_dtypes("number")
    Z = Z.loc[:, Z.notna().mean() > 0.95]
    Z = Z.fillna(Z.median())
    Z = Z[[name for name in Z if Z[name].value_counts(normalize=True).iloc[0] < 0.8]]
    Z = ((Z - Z.mean()) / Z.std()).clip(-4, 4)
    if Z.shape[1] < 6:
        raise ValueError("Six numeric columns must be nearly complete and not mostly one value.")
    names = [str(name) for name in rng.permutation(list(Z))]
    if kind == "rule":
        cut = Z[names[-1]]
        above = cut > cut.median() if cut.median() < cut.max() else cut == cut.max()
        group = above.to_numpy(int)
    elif kind == "latent":
        group = KMeans(3, n_init=5, random_state=0).fit_predict(Z)
    else:
        group = np.zeros(len(Z), int)
    differing = names[3 : 4 + group.max()] if group.any() else []
    mean = Z[names[:3]].to_numpy() @ [0.6, -0.5, 0.4] * (kind != "noise")
    for g, name in enumerate(differing):
        mean += (group == g) * ((-1) ** g * Z[name].to_numpy() + 0.5 * g)
    return Planted(mean + rng.normal(size=len(Z)), group, differing)


def censor(log_time: np.ndarray, seed: int) -> np.ndarray:
    """Return events and times, of which about 30% are censored, independently of the rest."""
    rng = np.random.default_rng([seed, 1])
    log_end = rng.normal(log_time.mean() + 0.75 * log_time.std(), log_time.std(), len(log_time))
    return event_times(log_time <= log_end, np.exp(np.minimum(log_time, log_end)))


class Trial(NamedTuple):
    """A table with a column "arm", its outcome, and what was planted in it."""

    X: pd.DataFrame
    y: np.ndarray
    benefit: np.ndarray  # Of each row.
    modifier: str
    error: float  # The standard error of the mean benefit, for least squares.


def add_treatment(X: pd.DataFrame, y: np.ndarray, shape: str, seed: int) -> Trial:
    """Add a synthetic randomised treatment, as faint as real ones, to a real outcome.

    The mean benefit is 3 standard errors. With "step" it changes at a column's median, and with
    "graded" along it, by 4 standard errors for a standard deviation. "equal" has no modifier.
    """
    rng = np.random.default_rng(seed)
    design = pd.get_dummies(X).astype(float)
    design = np.column_stack([np.ones(len(X)), design.fillna(design.median())])
    residual = y - design @ np.linalg.lstsq(design, y)[0]
    error = 2 * residual.std() / np.sqrt(len(y) - design.shape[1])
    numbers = X.select_dtypes("number")
    is_fine = (numbers.nunique() > 10) & (numbers.notna().mean() > 0.95)
    name = str(rng.choice(list(numbers.columns[is_fine])))
    x = X[name].fillna(X[name].median())
    x = (x > x.median()) * 1.0 if shape == "step" else x.clip(*x.quantile([0.025, 0.975]))
    benefit = error * (3 + (shape != "equal") * 4 * ((x - x.mean()) / x.std()).to_numpy())
    arm = rng.integers(0, 2, len(y))
    unrounded = y + np.median(np.diff(np.unique(y))) * rng.uniform(-0.5, 0.5, len(y))
    return Trial(X.assign(arm=arm), unrounded + benefit * arm, benefit, name, error)
