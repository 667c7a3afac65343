"""The peers. Recomputes their scores in data/peers.csv, for the tables named or for all.

Each peer fits one fold and returns a forecast, as `scoring` describes. The survival peers need
scikit-survival, which is under the GPL; nothing else imports it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import linalg, stats
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.impute import SimpleImputer
from sklearn.linear_model import BayesianRidge, LogisticRegressionCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from .common import chosen
from .scoring import MAIN_METRIC, folds, score, thresholds
from .tables import DATA, KINDS, load

Array = np.ndarray
SCORES = DATA / "peers.csv"


def best_peer(table: str, metric: str | None = None) -> tuple[str, float]:
    """Return the name and the recorded score of a table's best peer."""
    metric = metric or MAIN_METRIC[KINDS[table]]
    rows = pd.read_csv(SCORES, index_col="peer")
    values = rows.loc[(rows["table"] == table) & (rows["metric"] == metric), "value"]
    best = values.idxmax() if metric == "c_index" else values.idxmin()
    return best, values[best]


def encode(X: pd.DataFrame, X_new: pd.DataFrame) -> tuple[Array, Array]:
    """Fill gaps with the median and flag them, encode text one-hot, and standardise."""
    one_hot = OneHotEncoder(drop="if_binary", handle_unknown="ignore", sparse_output=False)
    impute = SimpleImputer(strategy="median", add_indicator=True)
    columns = make_column_transformer(
        (impute, make_column_selector(dtype_include="number")),
        (one_hot, make_column_selector(dtype_exclude="number")),
    )
    encoder = make_pipeline(columns, StandardScaler())
    return encoder.fit_transform(X), encoder.transform(X_new)


def _full_rank(X: Array, X_new: Array) -> tuple[Array, Array]:
    """Drop redundant columns, which unpenalised fits cannot take."""
    _, R, order = linalg.qr(X, mode="economic", pivoting=True)
    keep = np.sort(order[np.abs(R.diagonal()) > 1e-8 * abs(R[0, 0])])
    return X[:, keep], X_new[:, keep]


def _converged(fit: Any) -> Any:
    if not fit.mle_retvals["converged"]:
        raise RuntimeError("A peer did not converge.")
    return fit


def bayesian_ridge(X: Array, y: Array, X_new: Array, cuts: Array) -> Array:
    mean, std = BayesianRidge().fit(X, y).predict(X_new, return_std=True)
    return stats.norm.sf(cuts, mean[:, None], std[:, None])


def logistic(X: Array, y: Array, X_new: Array, cuts: Array) -> Array:
    model = LogisticRegressionCV(l1_ratios=(0,), scoring="neg_log_loss", max_iter=1000)
    return model.fit(X, y).predict_proba(X_new) @ (model.classes_[:, None] > cuts)


def logistic_per_threshold(X: Array, y: Array, X_new: Array, cuts: Array) -> Array:
    return np.hstack([logistic(X, y > cut, X_new, np.zeros(1)) for cut in cuts])


def quantile_forest(X: Array, y: Array, X_new: Array, cuts: Array) -> Array:
    """Average over trees the share of a leaf's training rows above a cut (Meinshausen 2006)."""
    forest = RandomForestRegressor(300, min_samples_leaf=10, max_features=1 / 3, random_state=0)
    forest.fit(X, y)
    above = (y[:, None] > cuts).T
    shares = [
        [np.bincount(old, flags)[new] / np.bincount(old)[new] for flags in above]
        for old, new in zip(forest.apply(X).T, forest.apply(X_new).T, strict=True)
    ]
    return np.mean(shares, axis=0).T


def random_forest(X: Array, y: Array, X_new: Array, cuts: Array) -> Array:
    model = RandomForestClassifier(300, min_samples_leaf=5, random_state=0).fit(X, y)
    return model.predict_proba(X_new) @ (model.classes_[:, None] > cuts)


def hist_boosting(X: pd.DataFrame, y: Array, X_new: pd.DataFrame, cuts: Array) -> Array:
    text = dict.fromkeys(X.select_dtypes(exclude="number"), "category")
    model = HistGradientBoostingClassifier(early_stopping=True, random_state=0)
    model.fit(X.astype(text), y)
    return model.predict_proba(X_new.astype(text)) @ (model.classes_[:, None] > cuts)


def boosting_per_threshold(X: Array, y: Array, X_new: Array, cuts: Array) -> Array:
    model = HistGradientBoostingClassifier(
        learning_rate=0.05, max_iter=300, max_depth=3, early_stopping=True, random_state=0
    )
    return np.column_stack([model.fit(X, y > cut).predict_proba(X_new)[:, 1] for cut in cuts])


def fit_bart(X: Array, y: Array, X_new: Array, n_draws: int, seed: int = 0) -> Any:
    """Fit stochtree's BART with its default priors."""
    from stochtree import BARTModel

    model, settings = BARTModel(), {"random_seed": seed, "num_threads": 1}
    model.sample(X_train=X, y_train=y, X_test=X_new, num_mcmc=n_draws, general_params=settings)
    return model


def bart(X: Array, y: Array, X_new: Array, cuts: Array) -> Array:
    model = fit_bart(X, y, X_new, 300)
    spread = np.sqrt(model.global_var_samples)
    return stats.norm.sf(cuts[:, None], model.y_hat_test[:, None], spread).mean(axis=2)


def ordered_probit(X: Array, y: Array, X_new: Array, cuts: Array) -> Array:
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    X, X_new = _full_rank(X, X_new)
    fit = _converged(OrderedModel(y, X, distr="probit").fit(method="bfgs", maxiter=500, disp=0))
    return fit.predict(X_new) @ (np.unique(y)[:, None] > cuts)


def negative_binomial(X: Array, y: Array, X_new: Array, cuts: Array) -> Array:
    from statsmodels.discrete.discrete_model import NegativeBinomial

    X, X_new = (np.column_stack([np.ones(len(a)), a]) for a in _full_rank(X, X_new))
    fit = _converged(NegativeBinomial(y, X).fit(maxiter=500, disp=0))
    size = 1 / fit.params[-1]
    return stats.nbinom.sf(cuts, size, size / (size + fit.predict(X_new)[:, None]))


def survival(X: Array, y: Array, X_new: Array, times: Array, *, forest: bool) -> Array:
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    if forest:
        model = RandomSurvivalForest(200, min_samples_leaf=10, random_state=0).fit(X, y)
    else:
        model = CoxPHSurvivalAnalysis(alpha=1).fit(X, y)
    curves = [curve(times) for curve in model.predict_survival_function(X_new)]
    return np.column_stack([curves, model.predict(X_new)])


PEERS: dict[str, dict[str, Callable[..., Array]]] = {
    "regression": {
        "bayesian_ridge": bayesian_ridge,
        "logistic_cv": logistic_per_threshold,
        "quantile_forest": quantile_forest,
        "boosting": boosting_per_threshold,
        "bart": bart,
    },
    "binary": {
        "logistic_cv": logistic,
        "random_forest": random_forest,
        "hist_boosting": hist_boosting,
    },
    "ordinal": {
        "ordered_probit": ordered_probit,
        "logistic_cv": logistic,
        "random_forest": random_forest,
    },
    "count": {"negative_binomial": negative_binomial, "quantile_forest": quantile_forest},
    "survival": {
        "ridge_cox": partial(survival, forest=False),
        "survival_forest": partial(survival, forest=True),
    },
}


def cross_validate(table: str, peer: str) -> list[tuple[str, str, str, float]]:
    (X, y), kind = load(table), KINDS[table]
    model, forecasts = PEERS[kind][peer], []
    for train, test in folds(len(y)):
        old, new = X.iloc[train], X.iloc[test]
        if model is not hist_boosting:  # It takes categories and gaps as they are.
            old, new = encode(old, new)
        forecasts.append(model(old, y[train], new, thresholds(kind, y, train)))
    return [(table, peer, *item) for item in score(kind, y, forecasts).items()]


def main() -> None:
    cases = [(table, peer) for table in chosen(__doc__, KINDS) for peer in PEERS[KINDS[table]]]
    results = Parallel(-1)(delayed(cross_validate)(*case) for case in cases)
    old = pd.read_csv(SCORES)
    new = pd.DataFrame([row for rows in results for row in rows], columns=old.columns)
    print(new.to_string(index=False))
    key = ["table", "peer", "metric"]
    scores = pd.concat([new, old]).drop_duplicates(key).sort_values(key)
    scores.to_csv(SCORES, index=False, float_format="%.6f")


if __name__ == "__main__":
    main()
