"""Named tuples that steps pass by their address.

Numba passes a tuple as one argument for each number in it, and an array is seven or more numbers.
A sampler's tuples hold hundreds of arrays, and passing those takes a third of its time to compile.
"""

from functools import cache
from hashlib import sha256
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)

_WORD = 8  # Bytes. Every field starts on a multiple of this.


class Reference(types.Type):
    """The address of a named tuple's fields, with those of the named tuples inside it in line."""

    def __init__(self, target: Any) -> None:
        self.target = target
        # The target's own name, which lists every field, would be part of each step's symbol.
        super().__init__(name=f"Reference_{sha256(str(target).encode()).hexdigest()[:16]}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)

    def from_argument(self, builder: Any, address: Any) -> Any:
        # Nothing writes to the fields, so a loop need not read one again after each store.
        address.add_attribute("noalias")
        address.attributes.align = _WORD
        address.attributes.dereferenceable = _offsets(self.fe_type.target)[-1]
        return address


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        if name not in kind.target.fields:
            return None
        field = kind.target[kind.target.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@cache
def _offsets(kind: Any) -> list[int]:
    """Return where each field starts, and then where the last one ends."""
    return list(accumulate(map(_size, kind), initial=0))


def _size(kind: Any) -> int:
    if isinstance(kind, types.BaseNamedTuple):
        return _offsets(kind)[-1]
    context = cpu_target.target_context
    return -(-int(context.get_abi_sizeof(context.get_value_type(kind))) // _WORD) * _WORD


def _locate(builder: Any, kind: Any, address: Any, place: int) -> Any:
    return builder.gep(address, [cgutils.intp_t(_offsets(kind)[place])], inbounds=True)


@lower_getattr_generic(Reference)
def _read(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    field, address = kind.target[place], _locate(builder, kind.target, address, place)
    if isinstance(field, types.BaseNamedTuple):
        return address
    value = builder.load(builder.bitcast(address, context.get_value_type(field).as_pointer()))
    return impl_ret_borrowed(context, builder, field, value)


def _write(builder: Any, kind: Any, value: Any, address: Any) -> None:
    if not isinstance(kind, types.BaseNamedTuple):
        builder.store(value, builder.bitcast(address, value.type.as_pointer()))
        return
    for place, field in enumerate(kind):
        own = _locate(builder, kind, address, place)
        _write(builder, field, builder.extract_value(value, place), own)


def refer(value: Any) -> Any:
    """Stand for a named tuple in compiled code; ``pipelines`` says when that is by address."""
    return value


@lower_builtin(refer, types.BaseNamedTuple)
def _refer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (kind,), (value,) = signature.args, args
    if signature.return_type == kind:
        return impl_ret_borrowed(context, builder, kind, value)
    words = cgutils.alloca_once(builder, ir.IntType(8 * _WORD), _size(kind) // _WORD)
    address = builder.bitcast(words, cgutils.voidptr_t)
    _write(builder, kind, value, address)
    return address
