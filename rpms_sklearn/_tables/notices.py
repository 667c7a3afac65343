"""Warnings about a table: one for each kind of doubt, at the line that the user wrote."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

from .._wording import without_controls

_MOST_FINDINGS = 20  # In one message.
_LIBRARIES = (__name__.partition(".")[0], "sklearn", "joblib")

Reword = Callable[[str, type[Warning]], str]
_REWORDINGS: ContextVar[tuple[Reword, ...]] = ContextVar("rewordings", default=())


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest caller outside this package and scikit-learn."""
    for reword in _REWORDINGS.get():
        if not (message := reword(message, category)):
            return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(without_controls(message), category, stacklevel=level)


@contextlib.contextmanager
def reworded(reword: Reword) -> Iterator[None]:
    """Rewrite this thread's warnings, or drop those that become "". No filter is touched."""
    token = _REWORDINGS.set((reword, *_REWORDINGS.get()))
    try:
        yield
    finally:
        _REWORDINGS.reset(token)


@dataclass
class Notices:
    """What was found in each column, under the message that it belongs in."""

    _findings: dict[str, dict[str, str]] = field(default_factory=dict)

    def add(self, message: str, name: str, finding: str | None) -> None:
        """Note a finding, if there is one. The message has ``{}`` where the findings go."""
        if finding:
            self._findings.setdefault(message, {})[name] = f"{finding} in column {name!r}"

    def send(self) -> None:
        """Give the warnings."""
        for message, by_column in self._findings.items():
            found = list(by_column.values())
            if len(found) > _MOST_FINDINGS:
                found[_MOST_FINDINGS:] = [f"and others in {len(found) - _MOST_FINDINGS} column(s)"]
            warn(message.replace("{}", ", ".join(found)))
