"""A shorter way from Python to LLVM, for code that allocates nothing."""

from collections import Counter
from typing import Any

from numba.core import ir
from numba.core.analysis import must_use_alloca
from numba.core.compiler import Flags
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

# For closures, arithmetic on whole arrays and loops over mixed tuples, of which there are none.
_NEEDLESS = ("InlineClosureLikes", "NopythonRewrites", "LiteralUnroll", "InlineOverloads")
_DEFAULT_FLAGS = Flags().values()


class QuickFlags(Flags):
    """Compiler options that are quick to compare, as Numba does for each operator it types.

    They never equal ordinary ones. Numba files compiled steps under their caller's options, so
    a kernel that falls back on the ordinary compiler reuses no step from its failed attempt.
    """

    __slots__ = ()

    def __hash__(self) -> int:
        return 0  # Numba's own hash ignores the values too.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, QuickFlags) and self.values() == other.values()

    def values(self) -> dict[str, Any]:
        """Return every option's value."""
        return {**_DEFAULT_FLAGS, **self._values}


class _Lower(Lower):
    """Keeps in registers what is set once, at the start, like the large named tuples.

    Numba gives each a place on the stack, which LLVM then takes seconds to break up again.
    """

    def _find_singly_assigned_variable(self) -> None:
        super()._find_singly_assigned_variable()
        names = {
            label: [statement.target.name for statement in block.find_insts(ir.Assign)]
            for label, block in self.blocks.items()
        }
        counts = Counter(name for own in names.values() for name in own)
        early = {name for name in names[min(names)] if counts[name] == 1}
        self._singly_assigned_vars |= early - must_use_alloca(self.blocks)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "rpms_sklearn_lowering"

    @property
    def lowering_class(self) -> type[Lower]:
        return _Lower


def shorten(managers: Any) -> Any:
    """Change Numba's pass managers in place, and return them."""
    for manager in managers:
        manager.passes = [
            (_Lowering if kind is NativeLowering else kind, description)
            for kind, description in manager.passes
            if kind.__name__ not in _NEEDLESS
        ]
        manager.finalize()
    return managers
