"""What a verbose fit prints."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from numba.core import event
from tqdm import tqdm

from .._compiled.pipelines import _is_watched


@contextmanager
def progress_bar(total: int, verbose: bool) -> Iterator[Callable[[int], object]]:
    """Show a bar if asked. Even a disabled one would start a thread and take a process lock."""
    if not verbose:
        yield lambda n_sweeps: None
        return
    with tqdm(total=total, desc="Sampling", unit="sweep") as bar:
        yield bar.update


def compile_note(verbose: bool) -> AbstractContextManager[object]:
    """Explain the wait if asked. On a terminal or in a notebook, the compiler does so unasked."""
    if verbose and not _is_watched():
        return event.install_listener("numba:compile", _CompileNote())
    return nullcontext()


class _CompileNote(event.Listener):
    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"].__name__ == "run_sweeps":
            print("Compiling the sampler. This happens once, after installing.", file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        pass
