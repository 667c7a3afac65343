"""Numba's compiler, made to do each piece of work once.

Left alone, it optimises every step and turns it into machine code, and does both again in each
caller, and in that one's callers. Only a kernel's machine code ever runs.
"""

import warnings
from collections.abc import Callable
from typing import Any

from numba.core.compiler import Compiler
from numba.extending import type_callable

from .libraries import KernelLibrary, LaneLibrary, StepLibrary
from .passes import QuickFlags, shorten
from .references import Reference, refer

# Numba's own option would do, but a step is then compiled once for callers with it, once without.
INLINED: set[Callable[..., Any]] = set()
_has_failed = False  # From then on, this process compiles in the ordinary way.


@type_callable(refer)
def _type_reference(_: Any) -> Callable[[Any], Any]:
    return lambda kind: kind if _has_failed else Reference(kind)


class StepCompiler(Compiler):
    """Leaves optimisation and machine code to the kernel."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Compile into a library of the step's own."""
        if not _has_failed:
            self.state.flags = QuickFlags(self.state.flags)
            self.state.library = StepLibrary(self.state.targetctx.codegen(), function.__name__)
            self.state.library.is_inlined = function in INLINED
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        """Return the passes that a step needs."""
        managers = super().define_pipelines()
        return managers if _has_failed else shorten(managers)


class KernelCompiler(Compiler):
    """Compiles a kernel with its steps, and starts again in the ordinary way if that fails."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._ordinary = Compiler(*args, **kwargs)

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Compile the kernel."""
        global _has_failed
        if _has_failed:
            return self._ordinary.compile_extra(function)
        try:
            self.state.flags = QuickFlags(self.state.flags)
            kind = KernelLibrary if self.state.flags.nrt else LaneLibrary
            self.state.library = kind(self.state.targetctx.codegen(), function.__name__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)
        except Exception as error:
            _has_failed, reason = True, type(error).__name__
        try:
            result = self._ordinary.compile_extra(function)
        except Exception:
            _has_failed = False  # The fault is the kernel's own.
            raise
        warnings.warn(
            f"rpms_sklearn's quick way of compiling failed ({reason} in {function.__name__}), so "
            "it uses Numba's ordinary way, which takes longer. Set the environment variable "
            "RPMS_SKLEARN_PLAIN_NUMBA=1 to skip the attempt.",
            RuntimeWarning,
            stacklevel=1,
        )
        return result

    def define_pipelines(self) -> Any:
        """Return the passes that this kernel needs."""
        managers = super().define_pipelines()
        return managers if self.state.flags.nrt else shorten(managers)
