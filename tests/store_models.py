"""Add the stored models of a new format version: `python -m tests.store_models`."""

import json
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from rpms_sklearn import (
    RPMSClassifier,
    RPMSRegressor,
    RPMSSurvival,
    SSPClassifier,
    SSPRegressor,
    SSPSurvival,
)
from rpms_sklearn._fitting import storage
from rpms_sklearn._fitting.structures import structure_of

from .helpers import quick

STORED = Path(__file__).parent / "data" / "stored"
MODELS = {
    "RPMSRegressor_default": RPMSRegressor,
    "RPMSRegressor_flat": partial(RPMSRegressor, structure="flat"),
    "RPMSRegressor_paper": RPMSRegressor.paper,
    "RPMSRegressor_log": partial(RPMSRegressor, link="log"),
    "RPMSRegressor_features": partial(
        RPMSRegressor, grouping_features=["age", "fever"], regression_features=["dose", "cough"]
    ),
    "RPMSRegressor_treatment": partial(RPMSRegressor, treatment="cough"),
    "RPMSRegressor_units": partial(
        RPMSRegressor, treatment="cough", random_intercept="site", random_slopes=["dose"]
    ),
    "SSPRegressor_default": SSPRegressor,
    "SSPRegressor_flat_log": partial(SSPRegressor, structure="flat", link="log"),
    "RPMSClassifier_binary": RPMSClassifier,
    "SSPClassifier_ordinal": partial(SSPClassifier, ordinal=True),
    "RPMSSurvival_right": RPMSSurvival,
    "SSPSurvival_interval": SSPSurvival,
}
# By the last word of a model's name. Stored models continue on these, so they never change.
OUTCOMES = {
    "log": lambda y: np.maximum(y, 0),
    "binary": lambda y: np.where(y > 3, "well", "ill"),
    "ordinal": lambda y: np.digitize(y, [2, 4, 15]),
    "right": lambda y: np.rec.fromarrays([y < 17, np.clip(y + 3, 1, 20)], names="event,time"),
    "interval": lambda y: np.column_stack([abs(y) + 1, np.where(y < 17, abs(y) + 3, np.inf)]),
}


def read_table(name):
    X = pd.read_csv(STORED / "table.csv")
    return X, OUTCOMES.get(name.rpartition("_")[2], lambda y: y)(X.pop("y"))


def answers(model, X):
    found = {
        "predict_inclusion": model.predict_inclusion(X),
        "feature_importances_": model.feature_importances_,
        "inclusion_probabilities_": model.inclusion_probabilities_,
        "trace_": [model.trace_[name].mean() for name in sorted(model.trace_)],
        "posterior_similarity": model.posterior_similarity()[0],
    }
    if isinstance(model, RPMSRegressor | SSPRegressor):
        found["predict"] = np.column_stack(model.predict(X, return_std=True))
    if hasattr(model, "classes_"):
        found["predict"] = model.predict(X)[:, None] == model.classes_
    if hasattr(model, "predict_survival_function"):
        found["predict"] = model.predict(X)
        found["survival"] = [curve([5.0, 15.0]) for curve in model.predict_survival_function(X)]
    else:
        found["predict_proba"] = model.predict_proba(X)
    if hasattr(model, "predict_quantiles"):
        found["predict_quantiles"] = model.predict_quantiles(X, [0.1, 0.9])
    return found


def store(name, folder):
    X, y = read_table(name)
    model = quick(MODELS[name], n_iter=24, max_draws=10).fit(X, y)
    path = folder / f"v{storage.FORMAT_VERSION}_{name}.pickle"
    with path.open("xb") as file:  # Never replace what a release wrote.
        pickle.dump(model, file, protocol=4)
    expected = {key: np.asarray(v, float).tolist() for key, v in answers(model, X[:8]).items()}
    if model._fit is not structure_of(model._fit.problem).with_mixed_clusters(model._fit, None):
        del expected["posterior_similarity"]  # It comes from a further run, and is not stored.
    path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
    return path


if __name__ == "__main__":
    for name in MODELS:
        store(name, STORED)
