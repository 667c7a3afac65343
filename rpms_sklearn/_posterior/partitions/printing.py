"""An account of the clusters as text."""

import textwrap
from collections.abc import Sequence

from ..._wording import printable, shorten
from .account import ClusterAccount, Effect

_COLUMNS, _TERM_WIDTH = 100, 44
_MOST_CLUSTERS, _MOST_EFFECTS, _MOST_SHARED = 15, 6, 12


def as_text(account: ClusterAccount) -> str:
    """Give each stable cluster a heading, a line on who is in it, and one for each effect."""
    shown, shared = account.clusters[:_MOST_CLUSTERS], account.shared
    paragraphs = [" ".join(account.verdict), account.caution]
    paragraphs += [account.units] * bool(shown or shared)
    lines = [
        line
        for text in paragraphs
        for line in textwrap.wrap(printable(text), _COLUMNS, break_on_hyphens=False)
    ]
    if shared is not None:
        table = _table(shared, _MOST_SHARED) or ["  No effect is selected for all rows."]
        lines += ["", account.shared_title, *table]
    lines += [""] * bool(shown)
    for cluster in shown:
        lines += [f"Cluster {cluster.number}: {cluster.heading}", *_who(cluster.traits)]
        none = ["  No effect is selected."] * (shared is None)
        lines += _table(cluster.effects, _MOST_EFFECTS) or none
    rest = [account.rest] * bool(account.rest)
    if n_more := len(account.clusters) - len(shown):
        rest.insert(0, f"For {n_more} more stable cluster{'s' * (n_more > 1)}, see to_frame().")
    return "\n".join(map(printable, [*lines, *[""] * bool(rest), *rest]))


def _who(traits: Sequence[str]) -> list[str]:
    """Return one line with as many traits as fit, if there are any."""
    lines = [f"  Who: {', '.join(traits[: n + 1])}" for n in range(len(traits))]
    return [line for line in lines if len(printable(line)) <= _COLUMNS][-1:]


def _table(effects: Sequence[Effect], room: int) -> list[str]:
    cells = [
        (printable(shorten(e.term, _TERM_WIDTH)), f"{e.value} ({e.interval})", e)
        for e in effects[:room]
    ]
    widths = [max((len(row[place]) for row in cells), default=0) for place in range(2)]
    lines = [
        f"  {term:<{widths[0]}}  {figures:<{widths[1]}}  sign {e.sign_probability} sure, "
        f"{e.rows} rows"
        for term, figures, e in cells
    ]
    return lines + [f"  and {len(effects) - room} more; see to_frame()"] * (len(effects) > room)
