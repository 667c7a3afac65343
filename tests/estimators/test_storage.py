"""Stored models: their form, and that those of every release still open."""

import json
import pickle
import pickletools

import joblib
import numpy as np
import pytest
from sklearn.base import clone, is_regressor

from rpms_sklearn import RPMSRegressor, cross_val_exceedance, make_brier_scorer
from rpms_sklearn._fitting import storage

from ..helpers import SHORT_CHAINS, assert_same_traces
from ..store_models import MODELS, STORED, answers, read_table, store

pytestmark = SHORT_CHAINS
PROMISED_MEANS = 0.005  # In standard deviations of y: how far a later quadrature may move them.


def test_the_current_format_has_stored_models():
    found = {path.stem for path in STORED.glob("*.pickle")}
    assert {f"v{storage.FORMAT_VERSION}_{name}" for name in MODELS} <= found


def assert_opens_whole(path):
    X, y = read_table(path.stem.partition("_")[2])
    model = pickle.loads(path.read_bytes())
    expected, found = json.loads(path.with_suffix(".json").read_text()), answers(model, X[:8])
    for name, values in expected.items():
        is_quadrature = name == "predict" and is_regressor(model)
        slack = PROMISED_MEANS * np.std(y) if is_quadrature else 1e-9
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=slack, err_msg=name)
    clusters = model.summarize_clusters(n_restarts=0)
    assert clusters.sizes.sum() == len(y)
    assert np.isfinite(clusters.marginal_coef[clusters.counts > 0]).all()
    assert f"{len(y)} rows in" in str(clusters)
    assert model.structure_ == ("layered" if "evenness" in model.trace_ else "flat")
    assert model.summarize_groups().sizes.sum() == len(y)
    trace = model.trace_["concentration"]
    model.set_params(warm_start=True).fit(X, y)
    np.testing.assert_array_equal(model.trace_["concentration"][:, : trace.shape[1]], trace)
    assert model.trace_["concentration"].shape[1] == trace.shape[1] + model.n_iter


@pytest.mark.parametrize("path", sorted(STORED.glob("*.pickle")), ids=lambda path: path.stem)
def test_models_of_every_release_open_whole(path):
    assert_opens_whole(path)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model_is_stored_small_and_plain(name, tmp_path):
    path = store(name, tmp_path)
    assert path.stat().st_size < 100_000
    assert_opens_whole(path)
    model = pickle.loads(path.read_bytes())
    assert foreign_names(model) == {f"rpms_sklearn {type(model).__name__}"}


def foreign_names(value):
    operations = pickletools.genops(pickle.dumps(value, protocol=2))
    names = {arg for op, arg, _ in operations if op.name == "GLOBAL"}
    return {name for name in names if not name.startswith(("numpy", "_codecs", "__builtin__"))}


def test_a_scorer_is_stored_by_its_public_name():
    assert foreign_names(make_brier_scorer()) == {"rpms_sklearn make_brier_scorer"}


def test_a_function_opens_from_the_path_that_the_first_release_stored():
    stream = b"crpms_sklearn._estimators.scoring\ncross_val_exceedance\n."
    assert pickle.loads(stream) is cross_val_exceedance


@pytest.mark.parametrize("mmap_mode", [None, "r"])
def test_round_trip(mixed_either, tmp_path, mmap_mode):
    model, X, y = mixed_either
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
