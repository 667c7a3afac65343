"""Stored models: their form, and that those of every release still open."""

import json
import pickle
import pickletools
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from rpms_sklearn import RPMSRegressor, make_brier_scorer
from rpms_sklearn._estimators import storage

from .helpers import assert_same_traces

STORED = Path(__file__).parent / "data" / "stored"


def answers(model, X):
    return {
        "predict": np.column_stack(model.predict(X, return_std=True)),
        "predict_proba": model.predict_proba(X),
        "predict_quantiles": model.predict_quantiles(X, [0.1, 0.9]),
        "predict_inclusion": model.predict_inclusion(X),
        "feature_importances_": model.feature_importances_,
        "inclusion_probabilities_": model.inclusion_probabilities_,
        "trace_": [model.trace_[name].mean() for name in sorted(model.trace_)],
        "posterior_similarity": model.posterior_similarity()[0],
    }


def test_the_current_format_has_stored_models():
    assert len(list(STORED.glob(f"v{storage.FORMAT_VERSION}_*.pickle"))) >= 2


@pytest.mark.parametrize("path", sorted(STORED.glob("*.pickle")), ids=lambda path: path.stem)
def test_models_of_every_release_open_whole(path):
    X = pd.read_csv(STORED / "table.csv")
    y = X.pop("y")
    model, expected = (
        pickle.loads(path.read_bytes()),
        json.loads(path.with_suffix(".json").read_text()),
    )
    for name, found in answers(model, X[:8]).items():
        np.testing.assert_allclose(found, expected[name], rtol=1e-6, atol=1e-9, err_msg=name)
    assert model.summarize_clusters().sizes.sum() == len(y)
    trace = model.trace_["concentration"]
    model.set_params(warm_start=True).fit(X, y)
    np.testing.assert_array_equal(model.trace_["concentration"][:, : trace.shape[1]], trace)


def test_only_public_names_and_plain_values_are_stored(mixed):
    stream = pickle.dumps([mixed[0], make_brier_scorer()], protocol=2)
    names = {arg for op, arg, _ in pickletools.genops(stream) if op.name == "GLOBAL"}
    foreign = {name for name in names if not name.startswith(("numpy", "_codecs", "__builtin__"))}
    assert foreign == {"rpms_sklearn RPMSRegressor", "rpms_sklearn make_brier_scorer"}


@pytest.mark.parametrize("mmap_mode", [None, "r"])
def test_round_trip(mixed, tmp_path, mmap_mode):
    model, X, y = mixed
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode=mmap_mode)
    assert vars(loaded).keys() == vars(model).keys()
    np.testing.assert_equal(answers(loaded, X), answers(model, X))
    np.testing.assert_equal(loaded.summarize_clusters().coef, model.summarize_clusters().coef)
    long = clone(model).set_params(n_iter=420, burn_in=200).fit(X, y)
    assert_same_traces(loaded.set_params(warm_start=True, n_iter=20).fit(X, y), long)


def test_a_newer_format_is_refused(mixed, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
        stream = pickle.dumps(mixed[0])
    with pytest.raises(ValueError, match=r"newer rpms_sklearn.*Upgrade"):
        pickle.loads(stream)


class Subclass(RPMSRegressor):
    def __init__(self, sweeps):
        super().__init__(n_iter=sweeps)
        self.sweeps = sweeps


def test_a_subclass_with_required_arguments():
    assert pickle.loads(pickle.dumps(Subclass(5))).sweeps == 5
