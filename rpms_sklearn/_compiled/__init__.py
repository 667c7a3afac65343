"""How kernels are compiled, and the vector type that their inner loops use."""

from .decorators import inline, kernel, step, writable

__all__ = ["inline", "kernel", "step", "writable"]
