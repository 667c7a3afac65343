"""The one place that decides how code is compiled."""

import contextlib
import gc
import hashlib
import importlib.util
import os
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from .caches import enable_cache
from .notice import SAMPLER, compile_notice, is_watched

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken: the other flags break infinities.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
# Counting references to the arrays in the named tuples would cost more than the
# arithmetic. Without the counts a function cannot allocate, hence the workspace.
_INNER: dict[str, Any] = {**_OPTIONS, "_nrt": False}
_RELATIVE_IMPORT = re.compile(r"^ *from (\.\S*) import (\([^)]*\)|.*)", re.MULTILINE)


def _load_hooks() -> ModuleType | None:
    """Return the quicker compiler, unless it is switched off or this Numba cannot run it."""
    if os.environ.get("RPMS_SKLEARN_PLAIN_NUMBA", "") not in ("", "0"):
        return None
    try:
        from . import hooks
        from .hooks import self_check

        version = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))
        return hooks if version <= hooks.NEWEST_TESTED or self_check.passes() else None
    except Exception:
        return None


_HOOKS = _load_hooks()


def kernel(function: F) -> F:
    """Compile a function that Python calls: on first use, cached, without the GIL."""
    return _make_kernel(function, _OPTIONS)


def lane_kernel(function: F) -> F:
    """Compile a kernel that allocates nothing, and whose hot loops use lanes, in less time."""
    return _make_kernel(function, {**_OPTIONS, "_nrt": False})


def _make_kernel(function: F, options: dict[str, Any]) -> F:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    # Numba's cache watches only the kernel's own file, and ignores how it was compiled.
    function.__qualname__ += f"_{_build_digest(function.__module__)}"
    hooks = {"pipeline_class": _HOOKS.KernelCompiler} if _HOOKS else {}
    compiled = numba.njit(nogil=True, **hooks, **options)(function)
    turn, compile_or_load = enable_cache(compiled), compiled.compile
    if _HOOKS:
        _HOOKS.read_closed_folders(compiled)

    def compile_in_turn(signature: Any) -> Any:
        notice = compile_notice(is_watched() and function.__name__ == SAMPLER)
        with turn(), _no_collection(), notice:
            return compile_or_load(signature)

    compiled.compile = compile_in_turn
    return cast(F, compiled)


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Rest the garbage collector: the compiler frees none of its many objects until the end."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def step(function: F) -> F:
    """Compile a function that only compiled code calls. It must not allocate."""
    hooks = {"pipeline_class": _HOOKS.StepCompiler} if _HOOKS else {}
    return cast(F, register_jitable(**hooks, **_INNER)(function))


def inline(function: F) -> F:
    """Compile a short step into each of its callers."""
    if _HOOKS:  # Otherwise LLVM decides.
        _HOOKS.INLINED.add(function)
    return step(function)


# A kernel hands its large named tuples to its steps through this. Steps then read the fields by
# name, and cannot unpack or return such a tuple.
refer = _HOOKS.refer if _HOOKS else step(lambda value: value)


def unchecked(compiled: F) -> F:
    """Return a kernel's machine code, for arguments like those that it has just been given.

    Numba would find their types anew, which for large named tuples takes as long as a sweep.
    """
    return cast(F, _HOOKS.entry_point(compiled)) if _HOOKS else compiled


def writable(value: T) -> T:
    """Copy read-only or mapped arrays, even in named tuples: Numba would compile anew."""
    if isinstance(value, np.ndarray):
        return cast(T, np.require(value, requirements=["C", "W", "A", "E"]))
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return cast(T, type(value)(*map(writable, value)))
    return value


@cache
def _build_digest(module: str) -> str:
    """Fingerprint all that can end up inside a module's kernels: the source that it imports."""
    sources, todo = {}, [module]
    while todo:
        if (name := todo.pop()) not in sources:
            sources[name], imported = _read_module(name)
            todo += imported
    settings = numba.config.BOUNDSCHECK, _HOOKS is None  # type: ignore[attr-defined]
    digest = hashlib.sha256(str(settings).encode())
    for name in sorted(sources):
        digest.update(sources[name].encode())
    return digest.hexdigest()[:10]


@cache
def _read_module(name: str) -> tuple[str, list[str]]:
    """Return a module's source, if this is one, and the names that it imports from the package."""
    stem = Path(__file__).parents[2].joinpath(*name.split("."))
    path, package = stem.with_suffix(".py"), name.rpartition(".")[0]
    if stem.is_dir():
        path, package = stem / "__init__.py", name
    source, imported = path.read_text(encoding="utf-8") if path.is_file() else "", []
    for relative, members in _RELATIVE_IMPORT.findall(source):
        parent = importlib.util.resolve_name(relative, package)
        imported += [parent, *(f"{parent}.{m}" for m in re.findall(r"\b[a-z]\w*", members))]
    return source, imported
