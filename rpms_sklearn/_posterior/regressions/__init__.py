"""What the draws' regressions hold. Each structure answers for itself."""

from ..._model.problem import Problem
from ..draws import AnyDraws, LayeredDraws
from .flat import Lines, Regressions
from .inclusion import MATERIAL
from .layered import LayeredRegressions

__all__ = ["MATERIAL", "LayeredRegressions", "Lines", "Regressions", "regressions_of"]


def regressions_of(problem: Problem, draws: AnyDraws) -> Regressions:
    """Return those of some draws."""
    return (LayeredRegressions if isinstance(draws, LayeredDraws) else Regressions)(problem, draws)
