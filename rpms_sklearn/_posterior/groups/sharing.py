"""Which effects are a group's own, and which are shared and clear enough to tell."""

import numpy as np

from ..._typing import Array
from ..regressions import MATERIAL
from .findings import Findings
from .terms import Key, Term

_LIKELY = 0.5  # An effect, or a difference, is told if it is more probable than this.
_CLEARLY = 0.75  # A group stands out if it is this probably on one side of the others.


def own_effects(findings: Findings, terms: list[Term]) -> dict[Key, Array]:
    """Return a mask of the groups with their own effect, by the key of each term with any."""
    result, everyone = {}, findings.everyone
    treatment, sizes = findings.problem.treatment, findings.sizes
    apart = {p: np.mean(np.ptp(latent, axis=0) > MATERIAL) for p, latent in findings.latent.items()}
    most_apart: dict[int, float] = {}
    for term in terms:
        most_apart[term.feature] = max(most_apart.get(term.feature, 0.0), apart.get(term.key, 0.0))
    for term in terms if len(sizes) > 1 else ():
        # A column may surely differ, yet in no one sure category. Then take the likeliest.
        least = min(most_apart[term.feature], _LIKELY)
        differs = findings.differs[term.feature] > _LIKELY and apart.get(term.key, -1.0) >= least
        if term.feature == treatment and term.code != -1:
            result[term.key] = everyone
        elif treatment is not None and not findings.is_hidden:  # The groups concern it alone.
            continue
        elif differs and (len(sizes) <= 2 or not findings.is_hidden):
            result[term.key] = everyone
        elif differs:
            latent = findings.latent[term.key]
            gaps = latent - np.median(latent, axis=0)
            stands_out = _sign_chances(gaps, MATERIAL / 2)[1] > _CLEARLY
            # Where half of the groups or of the rows are exceptions, there is no rule.
            is_general = max(sizes @ stands_out / sizes.sum(), stands_out.mean()) >= 0.5
            result[term.key] = stands_out | is_general
    return {key: own for key, own in result.items() if own.any()}


def shared_effects(
    findings: Findings,
    terms: list[Term],
    has_own: dict[Key, Array],
    bending: dict[Key, float],
    level: float,
) -> list[tuple[Term, Array, bool]]:
    """Return terms, by how much they move y, each with a mask of the groups that share it.

    Also say whether its two values clearly differ. If not, it is listed only because it bends.
    """
    found = []
    for term in terms:
        among = ~has_own.get(term.key, np.zeros(len(findings.sizes), bool))
        is_told = term.feature == findings.problem.treatment and term.code != -1
        if is_told or term.key not in findings.changes or not among.any():
            continue
        draws = findings.changes[term.key].latent(among) * findings.spreads[term.key]
        against, support = _sign_chances(draws, MATERIAL / 100)
        reach, bend = abs(draws.mean()), bending.get(term.key, 0.0)
        # Correlated columns may vie for an effect, so that none is likely but each is large.
        is_likely = min(support, findings.inclusion[among, term.feature].max()) > _LIKELY
        is_clear = against <= (1.0 - level) / 2 and (is_likely or reach > MATERIAL)
        if bend or is_clear:
            found.append((np.hypot(reach, bend), (term, among, bool(is_clear))))
    return [entry for _, entry in sorted(found, key=lambda pair: -pair[0])]


def distinction(findings: Findings, term: Term, group: int) -> float:
    """Put what is large and sure in a group before what is absent from it."""
    latent = findings.latent[term.key]
    mean = latent.mean(axis=1)
    return float(abs(mean[group] - np.median(mean)) + abs(mean[group]) - latent[group].std())


def _sign_chances(draws: Array, margin: float) -> Array:
    """Return the chances of lying beyond the margin on each side, the smaller first."""
    return np.sort([(draws > margin).mean(axis=-1), (draws < -margin).mean(axis=-1)], axis=0)
