"""Loading compiled kernels from folders that the user may only read."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

from numba.core import caching


def read_closed_folders(dispatcher: Any) -> None:
    """Have a kernel also look where Numba would not."""
    with contextlib.suppress(AttributeError):
        load = dispatcher._cache.load_overload
        dispatcher._cache.load_overload = lambda *key: (
            load(*key) or _load_read_only(dispatcher.py_func, *key)
        )


def _load_read_only(function: Callable[..., Any], *key: Any) -> Any:
    """Look in the folders that Numba passed over, because it could not write to them.

    Any failure only means that the kernel is compiled.
    """
    with contextlib.suppress(Exception):
        for locator in caching.CompileResultCacheImpl._locator_classes:
            if locator.from_function(function, inspect.getfile(function)) is not None:
                break
            with contextlib.suppress(RuntimeError, OSError):  # It names no folder, or a closed one.
                if (found := _reader(locator)(function).load_overload(*key)) is not None:
                    return found
    return None


class _AnyStamp:
    """Accepts any source file, since a kernel's name already holds a digest of its source.

    Older versions of Numba compare times of modification, which copying into an image can change.
    """

    def __eq__(self, other: object) -> bool:
        return True


def _reader(locator: Any) -> Any:
    """Return a kind of cache that reads from one folder, and neither makes nor tests it."""

    class Locator(locator):
        def ensure_cache_path(self) -> None:
            pass

        def get_source_stamp(self) -> _AnyStamp:
            return _AnyStamp()

    class Format(caching.CompileResultCacheImpl):
        _locator_classes = (Locator,)

    class Reader(caching.FunctionCache):
        _impl_class = Format

    return Reader
