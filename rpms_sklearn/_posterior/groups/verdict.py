"""A summary's opening sentences: how many groups there are, and how far to trust that."""

import numpy as np

from ..._wording import NAME_WIDTH, percent
from .findings import Findings
from .hidden import FIRMNESS
from .rule import SURE

_STRATUM = 0.1  # Of the rows. A smaller component hardly moves an effect, and may be outliers.
_WORTH_A_WORD = 0.25  # The share of the draws with more hidden groups than are reported.


def tell_verdict(findings: Findings, limit: int | None, may_vary: bool, grows: bool) -> list[str]:
    """Say it. An effect ``may_vary`` with a column, or it ``grows`` with the level of y."""
    count, unsettled = len(findings.sizes), _unsettled(findings)
    is_treated = findings.problem.treatment is not None
    if count == limit:
        opening = f"{count} group(s), and max_groups allows no more."
    elif count > 1:
        opening = _several(findings, is_treated)
    elif may_vary or unsettled >= FIRMNESS:
        opening = "One group."
    elif grows:
        effect = "the treatment's effect" if is_treated else "an effect"
        opening = f"One group: no evidence that a column modifies {effect}."
    else:
        claim = "the treatment's effect differs" if is_treated else "effects differ"
        opening = f"One group: no evidence that {claim}."

    lines = [opening, *_about_members(findings)]
    if unsettled >= FIRMNESS and count != limit:
        verb = "may also" if findings.problem.is_flat else "also"
        lines.append(
            f"Effects {verb} differ in hidden ways, but for whom is not settled. Try max_groups."
        )
    elif unsettled > _WORTH_A_WORD:
        lines.append(f"More groups are possible ({percent(unsettled)}), but not established.")
    elif count == 1 and not is_treated and (n_strata := _n_strata(findings)) > 1:
        lines.append(
            f"The rows do fall into {n_strata} hidden strata of like effects. The "
            "figures here are across them, and may differ from those within one, even in sign."
        )
    return lines


def _several(findings: Findings, is_treated: bool) -> str:
    if not np.any(findings.may_differ):
        return f"{len(findings.sizes)} groups, but no evidence that their effects differ."
    subject = "the effect of the treatment" if is_treated else "their effects"
    return f"{len(findings.sizes)} groups differ in {subject}."


def _about_members(findings: Findings) -> list[str]:
    """Say how rows were placed in the groups, where that is not by a firm rule."""
    if findings.mixture and findings.is_hidden:
        is_doubtful = np.mean(findings.mixture.counts >= len(findings.sizes)) < SURE
        return [
            "They are hidden groups: no short rule gives them, so rows are placed with the help "
            "of y, and effects are those within a group.",
            "Their number is in doubt: another seed or study may give fewer.",
        ][: 2 if is_doubtful else 1]
    names = " and ".join(split.condition(True, NAME_WIDTH) for split in findings.rule.doubtful)
    doubt = f"The split by {names} is in doubt: another seed or study may draw it otherwise."
    return [doubt] if names else []


def _unsettled(findings: Findings) -> float:
    """Return the share of the draws that have more hidden groups than are reported."""
    is_ruled_trial = findings.problem.treatment is not None and not findings.is_hidden
    if findings.mixture is None or is_ruled_trial:
        return 0.0
    return float(np.mean(findings.mixture.counts > len(findings.sizes)))


def _n_strata(findings: Findings) -> int:
    """Return the usual number of a layered fit's components that hold a fair share of the rows."""
    problem, draws = findings.problem, findings.draws
    counts = np.add.reduceat(1 * (draws.sizes >= _STRATUM * len(problem.y)), draws.starts[:-1])
    return 1 if problem.is_flat else int(np.quantile(counts, 1.0 - SURE))
