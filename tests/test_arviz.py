import arviz
import numpy as np
import pytest
from matplotlib import pyplot
from scipy.special import logsumexp

from rpms_sklearn import SSPRegressor

from .helpers import quick

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


def test_contents(mixed):
    model, X, y = mixed
    data = model.to_arviz(per_term=True)
    np.testing.assert_array_equal(
        data.posterior["concentration"], model.trace_["concentration"][:, 1::2]
    )
    sparsity = data.posterior["sparsity"].sel(term="site=west")
    np.testing.assert_array_equal(sparsity, model.trace_["sparsity[site=west]"][:, 1::2])
    pooled = logsumexp(data.log_likelihood["y"].to_numpy(), axis=(0, 1)) - np.log(200)
    whole = X.notna().all(axis=1).to_numpy()  # Only prediction averages over a gap.
    np.testing.assert_allclose(pooled[whole], model.predict_log_density(X, y)[whole])
    assert not hasattr(model.to_arviz(log_likelihood=False), "log_likelihood")


def test_arviz_functions(mixed):
    model, X, y = mixed
    data = {
        "RPMS": model.to_arviz(),
        "SSP": quick(SSPRegressor, max_draws=119).fit(X, y).to_arviz(),
    }
    assert "n_clusters" in arviz.summary(data["RPMS"]).index
    assert np.isfinite(arviz.loo(data["RPMS"], pointwise=True).pareto_k).any()
    assert list(arviz.compare(data).index) == ["RPMS", "SSP"]
    assert arviz.plot_trace(data["RPMS"]) is not None
    pyplot.close("all")
