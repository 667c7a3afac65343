"""Numba's compiler, made to do each piece of work once.

Left alone, it optimises every step and turns it into machine code, and does both again in each
caller, and in that one's callers. Only a kernel's machine code ever runs.
"""

import contextlib
import gc
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock
from llvmlite.binding import Linkage, create_pass_builder, create_pipeline_tuning_options
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

_LONGEST_WAIT = 600.0  # Seconds, after which another process is taken to be stuck.
# These are not public in Numba. Should they change, steps compile in the ordinary way.
_HOOKS = ("_optimize_functions", "_optimize_final_module", "add_llvm_module", "codegen")
try:
    from .passes import QuickFlags, shorten
except ImportError:
    _HAS_HOOKS = False
else:
    _HAS_HOOKS = all(hasattr(JITCodeLibrary, hook) for hook in _HOOKS)
# Numba's own option would do, but a step is then compiled once for callers with it, once without.
INLINED: set[Callable[..., Any]] = set()


class _NoEngine:
    """Stands in for the code generator, which holds nothing of a step."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        """Do nothing."""


class _StepLibrary(JITCodeLibrary):
    """Code that is only ever linked into a kernel, and only there to the steps that it calls."""

    is_inlined = False

    @property
    def codegen(self) -> _NoEngine:
        return _NoEngine(self._codegen)

    def add_ir_module(self, module: Any) -> None:
        # Inlining every step would make one huge function, which is slow to compile.
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("alwaysinline" if self.is_inlined else "noinline")
        super().add_ir_module(module)

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def own_module(self) -> Any:
        """Return the step's code, without that of the steps it calls."""
        return super()._get_module_for_linking()

    def _get_module_for_linking(self) -> Any:
        # For callers that Numba compiles in the ordinary way.
        module = self.own_module().clone()
        for library in dict.fromkeys(self._linking_libraries):
            module.link_in(library._get_module_for_linking(), preserve=True)
        return module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelLibrary(JITCodeLibrary):
    """A kernel and all of its steps."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        libraries: list[Any] = list(dict.fromkeys(self._linking_libraries))
        for library in libraries:  # The list grows meanwhile, callers before what they call.
            if isinstance(library, _StepLibrary):
                libraries.extend(x for x in library._linking_libraries if x not in libraries)
                self._final_module.link_in(library.own_module(), preserve=True)
        self._linking_libraries = [x for x in libraries if not isinstance(x, _StepLibrary)]
        super().finalize()

    def _optimize_final_module(self) -> None:
        # Only in private functions can LLVM drop the many arguments that are never read. They
        # must not be "internal": those keep their symbols, which other code would then link to.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.private
        self._run_passes()

    def _run_passes(self) -> None:
        super()._optimize_final_module()


class _LaneLibrary(_KernelLibrary):
    """A kernel that counts no references and is vectorised by hand, so that one pass will do."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _run_passes(self) -> None:
        options = create_pipeline_tuning_options(speed_level=1)
        options.loop_vectorization = options.loop_unrolling = options.loop_interleaving = False
        builder = create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class StepCompiler(Compiler):
    """Leaves optimisation and machine code to the kernel."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Compile into a library of the step's own."""
        if _HAS_HOOKS:
            self.state.flags = QuickFlags(self.state.flags)
            self.state.library = _StepLibrary(self.state.targetctx.codegen(), function.__name__)
            self.state.library.is_inlined = function in INLINED
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        """Return the passes that a step needs."""
        managers = super().define_pipelines()
        return shorten(managers) if _HAS_HOOKS else managers


class KernelCompiler(Compiler):
    """Runs only when a kernel is in no cache."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Compile, and on a terminal say why a sweep takes so long."""
        if function.__name__ == "run_sweeps" and _is_watched():
            print("Compiling the sampler. This happens once, after installing.", file=sys.stderr)
        if _HAS_HOOKS:
            self.state.flags = QuickFlags(self.state.flags)
            kind = _KernelLibrary if self.state.flags.nrt else _LaneLibrary
            self.state.library = kind(self.state.targetctx.codegen(), function.__name__)
            self.state.library.enable_object_caching()
        was_enabled = gc.isenabled()
        gc.disable()  # The compiler makes millions of objects, and frees none until the end.
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()

    def define_pipelines(self) -> Any:
        """Return the passes that this kernel needs."""
        managers = super().define_pipelines()
        return shorten(managers) if _HAS_HOOKS and not self.state.flags.nrt else managers


def take_turns(dispatcher: Any) -> None:
    """Have processes that share a cache wait for whichever first compiles this kernel."""
    compile_or_load = dispatcher.compile
    path = Path(dispatcher.stats.cache_path) / f"{dispatcher.__name__}.lock"

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, _locked(path):
            return compile_or_load(signature)

    dispatcher.compile = compile_in_turn


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        # Where files cannot be locked, each process compiles for itself.
        with contextlib.suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path, timeout=_LONGEST_WAIT))
        yield


def _is_watched() -> bool:
    """Say whether a person is likely to see what is printed: at a terminal or in a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
