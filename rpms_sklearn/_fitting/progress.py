"""What a verbose fit prints."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from tqdm import tqdm

from .._compiled.notice import compile_notice, is_watched


class Progress:
    """One bar for a whole fit, which grows if the fit is extended."""

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar

    def expect(self, n_sweeps: int) -> None:
        """Note that so many more sweeps are to come."""
        if self._bar is not None:
            self._bar.total = self._bar.n + n_sweeps
            self._bar.refresh()

    def show(self, text: str) -> None:
        """Say beside the bar how near the run is to its end."""
        if self._bar is not None:
            self._bar.set_postfix_str(text)

    def update(self, n_sweeps: int) -> None:
        """Note that so many more are done."""
        if self._bar is not None:
            self._bar.update(n_sweeps)


@contextmanager
def progress_bar(verbose: bool) -> Iterator[Progress]:
    """Show a bar if asked. Even a disabled one would start a thread and take a process lock."""
    if not verbose or sys.stderr is None:
        yield Progress()
        return
    with tqdm(desc="Sampling", unit="it") as bar:
        yield Progress(bar)


def compile_note(verbose: bool) -> AbstractContextManager[object]:
    """Explain the wait if asked. On a terminal or in a notebook, the compiler does so unasked."""
    return compile_notice(verbose and not is_watched())
