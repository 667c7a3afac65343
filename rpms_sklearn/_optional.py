"""Packages that only some features need."""

import importlib
from typing import Any


def require(module: str, purpose: str) -> Any:
    """Import a module, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"{purpose} needs {package}. Run: pip install {package}") from error
