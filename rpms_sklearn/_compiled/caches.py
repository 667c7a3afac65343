"""Sharing compiled kernels between processes."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock

_LONGEST_WAIT = 600.0  # Seconds, after which another process is taken to be stuck.
_THREADS = threading.RLock()


def enable_cache(dispatcher: Any) -> Callable[[], AbstractContextManager[None]]:
    """Cache a kernel. Return a lock under which to compile it, so that only one process does."""
    lock = None
    with contextlib.suppress(RuntimeError):  # No folder is writable.
        dispatcher.enable_caching()
        lock = Path(dispatcher.stats.cache_path) / f"{dispatcher.__name__}.lock"
    return partial(_turn, lock)


@contextlib.contextmanager
def _turn(lock: Path | None) -> Iterator[None]:
    with _THREADS, contextlib.ExitStack() as stack:
        # Where files cannot be locked, each process compiles for itself.
        with contextlib.suppress(OSError, NotImplementedError):
            if lock is not None:
                stack.enter_context(FileLock(lock, timeout=_LONGEST_WAIT))
        yield
