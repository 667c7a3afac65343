"""The findings that are told in sentences: units, modifiers, effects that grow with y, spreads."""

import numpy as np

from ..._model.problem import Problem
from ..._wording import NAME_WIDTH, central, estimate, listed, percent, shorten
from ..draws import owners
from ..regressions import MATERIAL
from .changes import as_read, describe_effect
from .findings import Findings
from .modifiers import MOST_DRAWS, POSSIBLE, REPORTED, Modifier
from .terms import Term

_MOST_TOLD = 3  # Findings that get a sentence each, or that share one.
_GROWTH_ROWS = 60
_GROWTH = 0.25  # An effect grows with y if the top and the bottom third differ by this share of it.
_THIRDS = ("lowest", "middle", "highest")
_SURE = 0.95
_ZEROS = 0.05  # A smaller change in the share of zeros goes untold.


def name_of(term: Term) -> str:
    """Name a term within a sentence."""
    is_category = term.column.kind == "categorical" or term.code == -1
    return term.label(NAME_WIDTH) if is_category else shorten(term.column.name, NAME_WIDTH)


def effect_units(problem: Problem, time_share: float) -> str:
    """Say what printed effects are, in a few words."""
    return problem.response.shown_units(shorten(problem.outcome_name, NAME_WIDTH), time_share)


def tell_modifier(modifier: Modifier, subject: str, sides: list[str] | None) -> str:
    """Say what changes an effect and how probably, and with ``sides`` what it is on each."""
    split = modifier.split
    verb = "changes gradually with" if split.is_gradual else "differs with"
    name = shorten(split.column.name, NAME_WIDTH)
    text = f"{subject} {verb} {name} (probability {_chance(modifier)})"
    if sides:
        outside, inside = (split.condition(side, NAME_WIDTH) for side in (False, True))
        text += f": {sides[0]} where {outside}, and {sides[1]} where {inside}"
    return text + "."


def tell_possible(modifiers: list[Modifier], has_subject: bool) -> list[str]:
    """Name the modifiers that are only possible."""
    names = [
        ("" if has_subject else f"that of {name_of(m.term)} ") + _with(m)
        for m in modifiers
        if POSSIBLE <= m.chance < REPORTED
    ]
    opening = "It possibly differs " if has_subject else "Effects that possibly differ: "
    return [opening + listed(names, _MOST_TOLD + 1, "; ") + "."] if names else []


def tell_modifiers(findings: Findings, modifiers: list[Modifier], level: float) -> list[str]:
    """Tell of each pair of columns once. Those of one treatment are told as its own."""
    features, outcome = findings.rule.features, findings.problem.response
    has_subject = any(m.term.feature == findings.problem.treatment for m in modifiers)
    pairs: dict[frozenset[int], Modifier] = {}
    # Of a pair's two readings, take the one by which groups are split, or else a discrete split.
    for modifier in sorted(
        modifiers,
        key=lambda m: (m.chance < REPORTED, m.split.feature not in features, m.split.is_gradual),
    ):
        pairs.setdefault(frozenset((modifier.term.feature, modifier.split.feature)), modifier)
    reported, lines = [m for m in pairs.values() if m.chance >= REPORTED], []
    for modifier in reported[:_MOST_TOLD]:
        term, sides = modifier.term, None
        printed = [own.key for own in findings.terms if own.feature == term.feature]
        changes, flipped = modifier.sides, term._replace(values=term.values[::-1])  # type: ignore[arg-type]
        if flipped.key in printed:
            term, changes = flipped, -changes
        is_only = len(printed) == 1 + term.column.has_missing
        is_plain = has_subject and printed[0] == term.key and is_only
        if findings.is_hidden or features != [modifier.split.feature] or term.key not in printed:
            sides = [describe_effect(outcome, term, np.ones(1), s, level).figures for s in changes]
        label = term.label(NAME_WIDTH) if sides else name_of(term)
        subject = "Its effect" if is_plain else f"The effect of {label}"
        lines.append(tell_modifier(modifier, subject, sides))
    if rest := reported[_MOST_TOLD:]:
        names = [f"{name_of(m.term)} {_with(m)}" for m in rest]
        lines.append(f"Other effects that differ: {listed(names, _MOST_TOLD + 1, '; ')}.")
    return lines + tell_possible(sorted(pairs.values(), key=lambda m: -m.chance), has_subject)


def tell_growth(findings: Findings, term: Term, subject: str) -> list[str]:
    """Say so if an effect varies with what a row would have without it. Times get a ratio."""
    probe, outcome = findings.members.probe.thinned(MOST_DRAWS), findings.problem.response
    rows = findings.members.probe.typical(_GROWTH_ROWS)
    if term.code == -1 or len(rows) < _GROWTH_ROWS // 3:
        return []
    before, after = (probe.predict(rows, {term.feature: value}).shown for value in term.values)
    thirds = np.array_split(np.argsort(before.mean(axis=1), kind="stable"), 3)
    effects = np.array([(after - before)[third].mean(axis=0) for third in thirds])
    means, is_ratio = effects.mean(axis=1), outcome.is_shown_as_log
    least, most = np.argsort(np.abs(means))[[0, -1]]
    gap = np.sign(means[most]) * (effects[most] - effects[least])
    if np.mean(gap > _GROWTH * abs(means.mean())) < REPORTED:
        return []
    draws = as_read(outcome, effects) if is_ratio else effects
    low, high = (
        estimate(np.median(draws[t]), *central(draws[t], _SURE), is_ratio=is_ratio)[0]
        for t in (least, most)
    )
    verb = "grows" if most == 2 else "falls" if (least, most) == (2, 0) else "varies"
    level = outcome.baseline_words.format(shorten(findings.problem.outcome_name, NAME_WIDTH))
    if outcome.is_log and not is_ratio:
        subject = f"As a difference, {subject[0].lower()}{subject[1:]}"
    return [
        f"{subject} {verb} with {level}: from {low} in the "
        f"{_THIRDS[least]} third of the rows to {high} in the {_THIRDS[most]}."
    ]


def _with(modifier: Modifier) -> str:
    return f"with {shorten(modifier.split.column.name, NAME_WIDTH)} ({_chance(modifier)})"


def _chance(modifier: Modifier) -> str:
    """Return its probability. All of some hundred draws are still not certainty."""
    return percent(min(modifier.chance, 0.999))


def tell_shares(findings: Findings, term: Term) -> list[str]:
    """Say so if the treatment moves rows between the mixture's components."""
    probe = findings.members.probe.with_draws(findings.draws.thinned(MOST_DRAWS))
    if probe.is_mixed.mean() < REPORTED:
        return []
    rows, starts = findings.members.probe.typical(_GROWTH_ROWS), probe.draws.starts
    (before, means), (after, _) = (probe.weights(rows, {term.feature: v}) for v in term.values)
    centre = np.add.reduceat((before + after) * means, starts[:-1], axis=1)
    centre = centre * probe.draws.n_draws / 2
    is_upper = (means - centre[:, owners(starts)]).mean(axis=0) > 0.0
    shares = [
        np.add.reduceat(w.mean(axis=0) * is_upper, starts[:-1]) * probe.draws.n_draws
        for w in (before, after)
    ]
    change = shares[1] - shares[0]
    if np.mean(np.sign(change.mean()) * change > 0.01) < _SURE:
        return []
    name, (a, b) = shorten(term.column.name, NAME_WIDTH), term.names(NAME_WIDTH)
    return [
        f"It moves rows between separate modes of the outcome: {percent(np.median(shares[0]))} "
        f"are in the higher one with {name} = {a}, and {percent(np.median(shares[1]))} with {b}."
    ]


def tell_spreads(findings: Findings, terms: list[Term], level: float) -> list[str]:
    """Name the terms that change the spread of y."""
    everyone, found = findings.everyone, []
    for term in terms:
        if (change := findings.changes.get(term.key)) is None:
            continue
        # Like a modifier, it must show on both scales: on either alone it can be the warp's doing.
        latent = -np.subtract(*change.pooled("spread", everyone))
        shown = -np.subtract(*change.pooled("shown_spread", everyone))
        size = float(np.mean(shown))
        if np.mean(np.min(np.sign(size) * np.array([latent, shown]), 0) > MATERIAL) > _SURE:
            value, interval = estimate(np.exp(size), *central(np.exp(shown), level), is_ratio=True)
            found.append((-abs(size), f"{term.label(NAME_WIDTH)}, by {value} ({interval})"))
    of, remark = findings.problem.response.spread_words
    of = of.format(shorten(findings.problem.outcome_name, NAME_WIDTH))
    opening = f"The residual standard deviation of {of} changes with"
    return [f"{opening}: {_largest(found)}.{remark}"] if found else []


def tell_zeros(findings: Findings, terms: list[Term]) -> list[str]:
    """Name the categories that change the share of zeros in y."""
    everyone, found = findings.everyone, []
    for term in terms:
        if (change := findings.changes.get(term.key)) is None or term.code is None:
            continue
        before, after = change.pooled("zeros", everyone)
        size = float(np.mean(after - before))
        if abs(size) > _ZEROS and np.mean((after - before) * size > 0) > _SURE:
            shares = percent(before.mean()), percent(after.mean())
            found.append((-abs(size), f"{term.label(NAME_WIDTH)}, from {shares[0]} to {shares[1]}"))
    return [f"The share of zeros changes with: {_largest(found)}."] if found else []


def _largest(found: list[tuple[float, str]]) -> str:
    return listed([text for _, text in sorted(found)], _MOST_TOLD, "; ")
