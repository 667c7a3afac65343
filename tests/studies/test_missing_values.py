"""Values that are missing at random in fit neither move an effect nor narrow its interval."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from rpms_sklearn import SSPRegressor

from ..helpers import SHORT_CHAINS
from .common import fit

pytestmark = SHORT_CHAINS


def uncorrelated(rng, n_rows):
    """Return three Normal columns whose sample means are 0, and whose covariance is I."""
    values = rng.normal(size=(n_rows, 3))
    return np.linalg.qr(values - values.mean(axis=0))[0] * np.sqrt(n_rows)


def partly_known(n_known, n_gaps, noise, spread=1.0, seed=0):
    """Return a table whose first column has a slope of just 2, with or without the rows with gaps.

    ``spread`` is the standard deviation of its missing values. That of the known ones is 1.
    """
    rng = np.random.default_rng(seed)
    rows = np.vstack([uncorrelated(rng, n_known), uncorrelated(rng, n_gaps) * [spread, 1, 1]])
    y = 2 * rows[:, 0] + noise * rows[:, 2]
    rows[n_known:, 0] = np.nan
    order = rng.permutation(len(rows))
    return rows[order, :2], y[order]


@pytest.mark.parametrize(("n_gaps", "noise"), [(300, 0.5), (1200, 1.5)])
def test_rows_with_gaps_do_not_shrink_a_slope(n_gaps, noise):
    model = fit(*partly_known(300, n_gaps, noise), treatment=None)
    summary, error = model.summarize_groups(), noise / np.sqrt(300)
    assert summary.n_groups == 1
    assert summary.coef[0, 0] == pytest.approx(2, abs=error)
    assert model.trace_["effect[x0]"].mean() == pytest.approx(2, abs=error)


@pytest.mark.parametrize("spread", [0.9, 1.1])
def test_rows_with_gaps_give_no_false_certainty_about_a_slope(spread):
    """Their y tells the slope only if their x spreads as the known x does, which is never sure."""
    X, y = partly_known(300, 1200, 0.5, spread)
    effect = fit(X, y, SSPRegressor, treatment=None).contrast(X[:20], 0, -0.5, 0.5)
    error = 0.5 / np.sqrt(300)  # Of least squares on the complete rows.
    assert effect.mean == pytest.approx(2, abs=error)
    assert effect.draws.std() > 0.9 * error


def test_a_contrast_adjusts_for_a_panel_that_is_missing_as_a_whole():
    """A wrong prior of the gaps shows in the contrast, and hardly in the corrected effect."""
    found = []
    for rng in map(np.random.default_rng, range(2)):
        panel = pd.DataFrame(2 * rng.normal(size=(1200, 1)) + rng.normal(size=(1200, 4)))
        risk = 0.7 * panel.mean(axis=1)
        panel[rng.random(1200) < 0.4] = np.nan
        X = panel.add_prefix("lab").assign(arm=1 * (rng.random(1200) < expit(risk)))
        found.append(fit(X, risk + rng.normal(size=1200)).contrast(X[:50], "arm", 0, 1).mean)
    assert abs(np.mean(found)) < 0.25  # With each gap drawn on its own, it is about 0.5.
