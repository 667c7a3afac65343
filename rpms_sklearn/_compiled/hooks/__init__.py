"""All that leans on private parts of Numba. It saves time, and nothing needs it.

With RPMS_SKLEARN_PLAIN_NUMBA=1 none of these modules is imported.
"""

from typing import Any

from .caches import read_closed_folders
from .pipelines import INLINED, KernelCompiler, StepCompiler
from .references import refer

NEWEST_TESTED = (0, 68)  # On a later Numba, the hooks must first pass ``self_check.passes``.


def entry_point(compiled: Any) -> Any:
    """Return a kernel's machine code, if it has been compiled for one kind of argument only."""
    versions = list(getattr(compiled, "overloads", {}).values())
    return versions[0].entry_point if len(versions) == 1 else compiled


__all__ = [
    "INLINED",
    "KernelCompiler",
    "StepCompiler",
    "entry_point",
    "read_closed_folders",
    "refer",
]
