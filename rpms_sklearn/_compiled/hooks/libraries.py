"""Where Numba collects LLVM code, changed so that a step is optimised only inside its kernel."""

from typing import Any

from llvmlite.binding import Linkage, create_pass_builder, create_pipeline_tuning_options
from numba.core.codegen import JITCodeLibrary

# An override of a method that has gone would raise nothing, and never run.
_OVERRIDDEN = ("_optimize_functions", "_optimize_final_module", "add_llvm_module", "codegen")
if not all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN):
    raise ImportError("Numba's code library has changed.")


class _NoEngine:
    """Stands in for the code generator, which holds nothing of a step."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        """Do nothing."""


class StepLibrary(JITCodeLibrary):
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


class KernelLibrary(JITCodeLibrary):
    """A kernel and all of its steps."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        libraries: list[Any] = list(dict.fromkeys(self._linking_libraries))
        for library in libraries:  # The list grows meanwhile, callers before what they call.
            if isinstance(library, StepLibrary):
                libraries.extend(x for x in library._linking_libraries if x not in libraries)
                self._final_module.link_in(library.own_module(), preserve=True)
        self._linking_libraries = [x for x in libraries if not isinstance(x, StepLibrary)]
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


class LaneLibrary(KernelLibrary):
    """A kernel that counts no references and is vectorised by hand, so that one pass will do."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _run_passes(self) -> None:
        options = create_pipeline_tuning_options(speed_level=1)
        options.loop_vectorization = options.loop_unrolling = options.loop_interleaving = False
        builder = create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)
