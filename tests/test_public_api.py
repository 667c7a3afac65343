"""docs/api.md and this file list every public name, and each has a numpydoc docstring."""

import ast
import dataclasses
import inspect
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator

import rpms_sklearn
from rpms_sklearn import datasets, plotting

from .helpers import binary_table

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
MODULES = (rpms_sklearn, datasets, plotting)


def words(text):
    return set(text.split())


# By the end of an estimator's name; "" is for all. The RPMS ones also have profile_prior.
PARAMETERS = {
    "": """covariate_types rules curves interactions treatment grouping_features regression_features
        noise_precision_prior concentration_prior n_iter max_iter burn_in n_chains max_draws
        init_clusters warm_start n_jobs random_state verbose random_intercept random_slopes""",
    "Regressor": """link ties threshold structure noise warp fit_intercept standardize slab_mean
        slab_precision_prior sparsity_prior spike_weight_prior sampler n_aux cluster_moves""",
    "Classifier": "ordinal",
    "Survival": "noise warp",
}
METHODS = {
    "": """fit score predict predict_log_density predict_inclusion sample_coef summarize_groups
        contrast report summarize_clusters posterior_similarity gelman_rubin to_arviz
        treatment_effect subgroup_effects balance random_effects predict_exceedance_interval""",
    "Regressor": """paper predict_proba predict_exceedance predict_quantiles sample_y
        brier_posterior""",
    "Classifier": "predict_proba",
    "Survival": """predict_survival_function predict_exceedance predict_quantiles sample_y
        predict_cumulative_hazard_function""",
}
ATTRIBUTES = {
    "": """trace_ rhat_ ess_ inclusion_probabilities_ feature_importances_ term_names_ n_iter_
        n_features_in_ feature_names_in_ arms_ propensity_ structure_ converged_""",
    "Regressor": "",
    "Classifier": "classes_",
    "Survival": "unique_times_",
}
RESULTS = {
    "GroupSummary": """labels certainty n_groups sizes descriptions feature_names term_names coef
        coef_interval inclusion differs modifiers hidden predict_membership to_frame""",
    "Contrast": "mean interval per_row per_row_interval draws values value_intervals to_frame",
    "Report": "to_html",
    "ClusterSummary": """labels certainty n_clusters sizes loss expected_loss credible_ball
        feature_names term_names profile_names inclusion coef coef_interval term_inclusion informed
        intercept intercept_interval noise_std noise_std_interval profiles predict_membership
        to_frame stability stable outcome_mean selected marginal_coef marginal_coef_interval
        sign_probability counts""",
    "CredibleBall": "level radius upper lower horizontal",
}


def public(names):
    return {name for name in names if not name.startswith("_") and not name.endswith("_request")}


def listed(module):
    """Return the names that the page gives the site for a module."""
    blocks = re.findall(rf"currentmodule:: {re.escape(module.__name__)}\n(.*?)```", PAGE, re.S)
    return {name for block in blocks for name in re.findall(r"^   (\w+)$", block, re.M)}


def entries(thing, heading):
    """Return the names in a section of a numpydoc docstring."""
    parts = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(thing), flags=re.M)
    section = dict(zip(parts[1::2], parts[2::2], strict=True)).get(heading, "")
    heads = re.findall(r"^([*\w][*\w, ]*?)(?: :.*)?$", section, re.M)
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


def own_functions():
    """Yield each public function, and each public method that this package wrote."""
    for module in MODULES:
        for thing in (getattr(module, name) for name in module.__all__):
            members = [getattr(thing, n) for n in public(dir(thing))] * inspect.isclass(thing)
            for member in (thing, *members):
                if (
                    callable(member)
                    and inspect.isroutine(member)
                    and member.__module__.startswith("rpms_sklearn")
                ):
                    yield member


def test_modules():
    for module in MODULES:
        inner = {m.__name__.split(".")[1] for m in MODULES[1:] if module is rpms_sklearn}
        assert listed(module) | inner == set(module.__all__) == public(dir(module))
        assert public(m.name for m in pkgutil.iter_modules(module.__path__)) <= set(module.__all__)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("outcome", ["Regressor", "Classifier", "Survival"])
@pytest.mark.parametrize("family", ["RPMS", "SSP"])
def test_estimators(family, outcome):
    import pandas as pd

    kind = getattr(rpms_sklearn, family + outcome)
    parameters, methods, attributes = (
        words(table[""]) | words(table[outcome]) for table in (PARAMETERS, METHODS, ATTRIBUTES)
    )
    parameters |= {"profile_prior"} if family == "RPMS" else set()
    signature = inspect.signature(kind).parameters
    assert parameters == set(signature) == entries(kind, "Parameters")
    assert all(p.kind == p.KEYWORD_ONLY for p in signature.values())
    # A regressor's classes_ only raises an error with advice.
    assert methods == public(dir(kind)) - set(dir(BaseEstimator)) - parameters - {"classes_"}

    X, z = binary_table()
    y = {"Regressor": z, "Classifier": z > 0, "Survival": np.column_stack([z < 1, np.exp(z)])}
    model = kind(n_iter=10, random_state=0).fit(pd.DataFrame(X).add_prefix("x"), y[outcome])
    assert attributes == public(vars(model)) - parameters == entries(kind, "Attributes")


@pytest.mark.parametrize("name", RESULTS)
def test_results(name):
    kind = getattr(rpms_sklearn, name)
    fields = public(f.name for f in dataclasses.fields(kind)) if name != "Report" else set()
    assert words(RESULTS[name]) == fields | public(dir(kind))
    assert fields <= entries(kind, "Attributes")
    assert all(inspect.getdoc(getattr(kind, other)) for other in public(dir(kind)) - fields)


def test_every_function_documents_its_parameters():
    def is_documented(function):
        names = set(inspect.signature(function).parameters) - {"self"}
        return inspect.getdoc(function) and names == entries(function, "Parameters")

    assert not {f.__qualname__ for f in own_functions() if not is_documented(f)}


@pytest.mark.parametrize("name", [n for n in rpms_sklearn.__all__ if n.startswith(("RPMS", "SSP"))])
def test_an_estimator_shows_its_source_and_its_true_defaults(name):
    kind = getattr(rpms_sklearn, name)
    assert f"class {name}(" in inspect.getsource(kind)
    documented = re.findall(r"^(\w+) : .*default=(.*)$", kind.__doc__, re.M)
    assert {key: ast.literal_eval(value) for key, value in documented} == kind().get_params()


def test_pickles_name_public_paths():
    names = [n for n in rpms_sklearn.__all__ if n.startswith(("RPMS", "SSP", "make_", "cross_"))]
    assert {getattr(rpms_sklearn, name).__module__ for name in names} == {"rpms_sklearn"}
