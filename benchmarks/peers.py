"""The models that are compared. Each is fitted, and returns a function that forecasts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import BayesianRidge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from rpms_sklearn import RPMSRegressor

# The midpoints of 50 equal bands: their pinball losses give the CRPS. They include 5% and 95%.
LEVELS = (np.arange(50) + 0.5) / 50


class Forecast(NamedTuple):
    """For each row: the mean, P(y > t) at the thresholds, and the quantiles at LEVELS."""

    mean: np.ndarray
    exceedance: np.ndarray
    quantiles: np.ndarray


Forecaster = Callable[[pd.DataFrame], Forecast]


def make_forest() -> RandomForestRegressor:
    return RandomForestRegressor(300, min_samples_leaf=10, max_features=1 / 3, random_state=0)


def _encoder(X: pd.DataFrame) -> Pipeline:
    numeric = X.select_dtypes("number").columns
    steps = [
        ("numbers", SimpleImputer(strategy="median", add_indicator=True), numeric),
        (
            "text",
            OneHotEncoder(drop="if_binary", handle_unknown="ignore", sparse_output=False),
            X.columns.drop(numeric),
        ),
    ]
    return make_pipeline(ColumnTransformer(steps), StandardScaler()).fit(X)


def rpms(X: pd.DataFrame, y: np.ndarray, thresholds: np.ndarray) -> Forecaster:
    model = RPMSRegressor(random_state=0).fit(X, y)
    return lambda new: Forecast(
        model.predict(new),
        model.predict_exceedance(new, thresholds),
        model.predict_quantiles(new, LEVELS),
    )


def bayesian_ridge(X: pd.DataFrame, y: np.ndarray, thresholds: np.ndarray) -> Forecaster:
    encoder = _encoder(X)
    model = BayesianRidge().fit(encoder.transform(X), y)

    def forecast(new: pd.DataFrame) -> Forecast:
        mean, std = (a[:, None] for a in model.predict(encoder.transform(new), return_std=True))
        return Forecast(mean[:, 0], ndtr((mean - thresholds) / std), mean + std * ndtri(LEVELS))

    return forecast


def quantile_forest(X: pd.DataFrame, y: np.ndarray, thresholds: np.ndarray) -> Forecaster:
    """Weight the training responses by how often they share a leaf (Meinshausen 2006)."""
    encoder, order = _encoder(X), np.argsort(y)
    forest = make_forest().fit(encoder.transform(X), y)

    def in_leaf(rows: pd.DataFrame) -> sparse.csr_array:
        leaves = forest.apply(encoder.transform(rows)) + 2 * len(y) * np.arange(len(forest))
        starts = np.arange(0, leaves.size + 1, len(forest))
        shape = (len(rows), 2 * len(y) * len(forest))
        return sparse.csr_array((np.ones(leaves.size), leaves.ravel(), starts), shape)

    def forecast(new: pd.DataFrame) -> Forecast:
        training, ascending = in_leaf(X.iloc[order]), y[order]
        shares = training.multiply(1 / np.maximum(training.sum(axis=0), 1) / len(forest))
        weights = (in_leaf(new) @ shares.T).toarray()
        positions = np.array([np.searchsorted(row, LEVELS) for row in weights.cumsum(axis=1)])
        above = ascending[:, None] > thresholds
        return Forecast(weights @ ascending, weights @ above, ascending[positions])

    return forecast


def bart(X: pd.DataFrame, y: np.ndarray, thresholds: np.ndarray) -> Forecaster:
    """Fit stochtree's BART with its defaults."""
    from stochtree import BARTModel

    encoder, model = _encoder(X), BARTModel()
    model.sample(encoder.transform(X), y, general_params={"random_seed": 0, "num_threads": 1})

    def forecast(new: pd.DataFrame) -> Forecast:
        means = model.predict(encoder.transform(new), terms="y_hat")
        stds = np.sqrt(model.global_var_samples)
        exceedance = ndtr((means[:, None] - thresholds[:, None]) / stds).mean(axis=2)
        points = means[:, :, None] + stds[:, None] * ndtri((np.arange(200) + 0.5) / 200)
        return Forecast(means.mean(axis=1), exceedance, np.quantile(points, LEVELS, (1, 2)).T)

    return forecast


MODELS = {"RPMS": rpms, "BayesianRidge": bayesian_ridge, "Forest": quantile_forest, "BART": bart}
