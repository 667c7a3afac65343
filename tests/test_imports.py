"""Imports go one way: between the packages, and between all modules."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import rpms_sklearn

# Each imports only from those before it.
LAYERS = [
    "_version",
    "_typing",
    "_optional",
    "_arguments",
    "_wording",
    "_compiled",
    "_tables",
    "_model",
    "_sampler",
    "_metrics",
    "_posterior",
    "_fitting",
    "_scoring",
    "plotting",
    "_report",
    "_estimators",
    "datasets",
    "__init__",
    "_analysis",
    "__main__",
]
ROOT = Path(rpms_sklearn.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
    for path in ROOT.rglob("*.py")
}


def imports(module):
    """Return the package's modules that one imports anywhere, also inside functions."""
    names = []
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(relative, module.rpartition(".")[0])
            members = (f"{source}.{alias.name}" for alias in node.names)
            names += [member if find(member) else source for member in members]
    return set(filter(None, map(find, names)))


def find(name):
    return next((module for module in (name, f"{name}.__init__") if module in MODULES), None)


def layer(module):
    return module.split(".")[1]


def test_every_package_has_a_layer():
    assert set(map(layer, MODULES)) == set(LAYERS)


def test_imports_point_one_way():
    upward = [
        (module, other)
        for module in MODULES
        for other in imports(module)
        if LAYERS.index(layer(other)) > LAYERS.index(layer(module))
    ]
    assert not upward


def test_no_modules_import_each_other():
    order = graphlib.TopologicalSorter({module: imports(module) for module in MODULES})
    assert set(order.static_order()) == set(MODULES)  # A circle raises an error that lists it.


def test_the_analysis_uses_public_names():
    users = [m for m in MODULES if layer(m) == "_analysis" and not m.endswith(".scale")]
    used = {layer(other) for module in users for other in imports(module)}
    assert used == {"__init__", "datasets", "plotting", "_analysis", "_typing"}
