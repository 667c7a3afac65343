"""docs/api.md lists every public name, and nothing else is public."""

import ast
import dataclasses
import inspect
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin

import rpms_sklearn
from rpms_sklearn import (
    ClusterSummary,
    Contrast,
    CredibleBall,
    GroupSummary,
    Report,
    RPMSClassifier,
    RPMSRegressor,
    RPMSSurvival,
    datasets,
    plotting,
)
from rpms_sklearn._estimators.settings import FlatSettings

from .helpers import binary_table, quick

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")


def documented(heading):
    """Return the names in the first column of a section's table."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n#")[0]
    cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    return {name for cell in cells for name in re.findall(r"`(\w+)[^`]*`", cell)}


def public(names):
    return {name for name in names if not name.startswith("_")}


def test_modules():
    for module in (rpms_sklearn, datasets, plotting):
        assert documented(f"`{module.__name__}`") == set(module.__all__) == public(dir(module))
        assert public(m.name for m in pkgutil.iter_modules(module.__path__)) <= set(module.__all__)


def test_estimators(mixed):
    model = mixed[0]
    parameters = inspect.signature(RPMSRegressor).parameters
    assert documented("Parameters") == set(parameters)
    assert all(p.kind == p.KEYWORD_ONLY for p in parameters.values())
    assert all(
        re.search(rf"^\s*{name} :", RPMSRegressor.__doc__, re.MULTILINE) for name in parameters
    )
    assert documented("Fitted attributes") == public(vars(model)) - set(parameters)
    methods = public(dir(RPMSRegressor)) - set(dir(BaseEstimator)) - set(dir(RegressorMixin))
    methods -= {*parameters, "classes_"}  # That only raises an error with advice.
    assert documented("Methods") == {name for name in methods if not name.endswith("_request")}


@pytest.mark.parametrize(
    ("heading", "kind"), [("Classifiers", RPMSClassifier), ("Survival estimators", RPMSSurvival)]
)
def test_other_estimators(mixed, heading, kind):
    X, z = binary_table()
    y = z > 0 if kind is RPMSClassifier else np.column_stack([z < 1, np.exp(z)])
    model, regressor = quick(kind, n_iter=10).fit(X, y), public(dir(mixed[0]))
    own = {name for name in public(dir(model)) - regressor if not name.endswith("_request")}
    assert own <= documented(heading) <= public(dir(model))
    text = PAGE.split(f"## {heading}\n")[1].split("|")[0]
    lacking = {name for name in regressor - set(dir(model)) if not name.endswith(("_", "_request"))}
    assert set(re.findall(r"`(\w+)`", text)) == lacking - set(vars(FlatSettings()))
    for name in inspect.signature(kind).parameters:
        assert re.search(rf"^{name} :", kind.__doc__, re.MULTILINE)


def test_results():
    for kind in (ClusterSummary, CredibleBall, GroupSummary, Contrast):
        names = {field.name for field in dataclasses.fields(kind)} | set(dir(kind))
        assert documented(f"`{kind.__name__}`") == public(names)
    assert documented("`Report`") == public(dir(Report("")))


def test_imports_point_one_way():
    layers = ["_compiled", "_tables", "_model", "_sampler", "_posterior", "_estimators"]
    package = Path(rpms_sklearn.__file__).parent
    for depth, layer in enumerate(layers):
        for path in (package / layer).rglob("*.py"):
            to_top = len(path.relative_to(package).parts)
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level == to_top:
                    assert node.module.partition(".")[0] not in layers[depth:], path
