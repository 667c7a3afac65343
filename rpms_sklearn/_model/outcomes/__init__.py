"""How each kind of y becomes intervals on one latent Normal scale, and back."""

from .amounts import LogResponse
from .base import Outcome
from .classes import Classes
from .response import Response
from .times import Times

# Each kind by its name in a stored model.
OUTCOMES: dict[str, type[Outcome]] = {
    outcome.kind: outcome for outcome in (Response, LogResponse, Classes, Times)
}

__all__ = ["OUTCOMES", "Classes", "LogResponse", "Outcome", "Response", "Times"]
