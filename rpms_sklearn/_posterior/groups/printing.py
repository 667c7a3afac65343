"""An account of the groups on one screen, and as a table for notebooks."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from xml.etree.ElementTree import Element, SubElement, tostring

from ..._wording import printable, shorten
from .account import Account
from .changes import Effect
from .curves import NOT_LINEAR
from .lists import Group

_LINES, _COLUMNS = 40, 100
_NAME_WIDTHS = (80, 60, 48, 40, 32, 26, 21, 17, 14, 11, 8, 6)  # Tried in turn, until a line fits.
_LEGIBLE = 32  # Names are not cut shorter than this to fit one more effect on a line.
_MOST_IN_HTML = 30
_MOST_NOTES = 8  # Lines.
_NO_OWN = "No one effect clearly stands out."


def as_text(account: Account) -> str:
    """Lay the account out in 40 lines of 100 characters, unless its arms need more."""
    groups, (shared, left_out) = account.groups, account.brief
    texts = _opening(account), account.caution, account.units
    head = [line for text in texts for line in _wrap(text)]
    for place, headline in enumerate(account.headlines):
        head += [""] * (not place) + [headline.title, *_table(headline.effects, 10**9)]
    head += _paragraphs(account.headline_notes, "  ", _MOST_NOTES)
    head += _paragraphs(account.treatment_notes, "  ", _MOST_NOTES)
    notes = _paragraphs([*account.notes, *left_out], "", _MOST_NOTES)
    notes = ["", *notes] * bool(notes)
    room = max(_LINES - len(head) - len(notes) - 2, _MOST_NOTES)
    body = []
    if len(groups) > 1:
        wanted = max(len(shared), 1)
        if room > 5 * len(groups):
            body = _roomy(groups, room - min(wanted, room // 3, room - 5 * len(groups)))
        else:
            spare = room - 2 * len(groups) - 2
            kept = min(wanted, room // 3, spare if spare > 0 else room // 8)
            body = _compact(groups, room - kept, account.findings.is_hidden)
    table = _table(shared, room - len(body)) or [f"  {account.no_effect}"] * (not left_out)
    common = ["", account.shared_title, *table] * bool(table)
    lines = [*head, *body, *common, *notes] if account.treated else [*head, *common, *body, *notes]
    return "\n".join(printable(line)[:_COLUMNS] for line in lines)


def as_html(account: Account) -> str:
    """Lay the account out as tables. The serialiser escapes all text."""
    # These classes keep a notebook from reading "$" as the start of mathematics.
    root = Element("div", {"class": "tex2jax_ignore mathjax_ignore"})
    SubElement(root, "p").text = f"{_opening(account)} {account.units}"
    if account.caution:
        SubElement(SubElement(root, "p"), "strong").text = account.caution
    groups = [
        (_title(index, group), f"Who: {group.who.sentence()}", group.effects)
        for index, group in enumerate(account.groups if len(account.groups) > 1 else ())
    ]
    shared, left_out = account.brief
    remark = " ".join(left_out) if account.shared else account.no_effect
    common = account.shared_title, remark, shared
    for headline in account.headlines:
        _add_section(root, headline.title, "", headline.effects)
    if account.treated:
        SubElement(root, "p").text = " ".join(account.headline_notes + account.treatment_notes)
    for section in [*groups, common] if account.treated else [common, *groups]:
        _add_section(root, *section)
    if account.notes:
        SubElement(root, "p").text = " ".join(account.notes)
    return tostring(root, encoding="unicode", method="html")


def _opening(account: Account) -> str:
    return f"{account.findings.sizes.sum():,} rows. {' '.join(account.verdict)}"


def _paragraphs(texts: Sequence[str], indent: str, room: int) -> list[str]:
    """Wrap each text, and leave out those for which there is no room."""
    lines: list[str] = []
    for text in texts:
        own = _wrap(text, indent, "" if indent else "  ")
        lines += own if len(lines) + len(own) <= room else []
    return lines


def _roomy(groups: Sequence[Group], room: int) -> list[str]:
    heads = []
    for index, group in enumerate(groups):
        who = _fitted(partial(_who, group), 2 * _COLUMNS - 30)
        heads.append(["", _title(index, group), *_wrap(who, "  ")[:2]])
    each = max((room - sum(map(len, heads))) // len(groups), 1)
    tables = (_table(group.effects, each) or [f"  {_NO_OWN}"] for group in groups)
    return [line for head, table in zip(heads, tables, strict=True) for line in (*head, *table)]


def _compact(groups: Sequence[Group], room: int, is_hidden: bool) -> list[str]:
    key = ", with [% of members who fit the rule, % of those who fit that are members]"
    lines = ["", "Groups" + key * is_hidden]
    room -= len(lines)
    count = len(groups) if 2 * len(groups) <= room else (room - 1) // 2
    each = room // count
    for index, group in enumerate(groups[:count]):
        n_lines = 1 if each < 3 else 2
        who = _fitted(partial(_brief, index, group), _COLUMNS + (n_lines - 1) * (_COLUMNS - 30))
        head = _wrap(who, "", "  ")[:n_lines]
        lines += [*head, *(_packed(group.effects, each - len(head), "    ") or [f"    {_NO_OWN}"])]
    if rest := groups[count:]:
        n_rows = sum(group.size for group in rest)
        lines.append(f"and {len(rest)} smaller groups of {n_rows:,} rows in all; see to_frame()")
    return lines


def _title(index: int, group: Group) -> str:
    return f"Group {index}: {group.size:,} rows ({group.share}), {group.outcome}"


def _who(group: Group, width: int) -> str:
    return f"Who: {group.who.sentence(width)}"


def _brief(index: int, group: Group, width: int) -> str:
    return f"{index} ({group.size:,} rows): {group.who.sentence(width, brief=True)}"


def _table(effects: Sequence[Effect], room: int) -> list[str]:
    """Give each effect a line, and the last line to those for which there is no room."""
    shown = effects[:room]
    middle = max((len(effect.value) for effect in shown), default=0)
    figures = [" " * (middle - len(effect.value)) + effect.figures for effect in shown]
    columns = _COLUMNS - 4 - max(map(len, figures), default=0)
    labels = [_fitted(effect.term.label, columns) for effect in shown]
    lines: list[str] = []
    for index, effect in enumerate(shown):
        own = [f"  {labels[index]:<{max(map(len, labels))}}  {figures[index]}"]
        if effect.remark:
            is_short = len(joined := f"{own[0]}  {effect.remark}") <= _COLUMNS
            own = [joined] if is_short else [*own, f"      {effect.remark}"]
        if len(lines) + len(own) + (index < len(effects) - 1) > room:
            return [*lines, *_packed(effects[index:], 1, "  ")]
        lines += own
    return lines


def _packed(effects: Sequence[Effect], room: int, indent: str) -> list[str]:
    """Put on each line as many effects as stay legible, and count those that are left."""

    def line(count: int, width: int) -> str:
        parts = [
            f"{effect.term.label(width)} {effect.figures}"
            + f", {NOT_LINEAR}" * (NOT_LINEAR in effect.remark)
            for effect in effects[:count]
        ]
        parts += [f"{len(effects) - count} more"] * (room == 1 and count < len(effects))
        return printable(indent + "; ".join(parts))

    if not (effects and room):
        return []
    counts = range(1, min(len(effects), _COLUMNS // 16) + 1)
    count = max((n for n in counts if len(line(n, _LEGIBLE)) <= _COLUMNS), default=1)
    return [_fitted(partial(line, count)), *_packed(effects[count:], room - 1, indent)]


def _fitted(make: Callable[[int], str], columns: int = _COLUMNS) -> str:
    """Return the text with the longest names at which all of its lines fit."""
    for width in _NAME_WIDTHS:
        text = printable(make(width))
        if max(map(len, text.split("\n"))) <= columns:
            break
    return text


def _wrap(text: str, indent: str = "", hang: str = "") -> list[str]:
    return textwrap.wrap(
        printable(shorten(text, None)),
        _COLUMNS,
        initial_indent=indent,
        subsequent_indent=2 * indent + hang,
        break_on_hyphens=False,
    )


def _add_section(root: Element, title: str, text: str, effects: Sequence[Effect]) -> None:
    paragraph = SubElement(root, "p")
    SubElement(paragraph, "strong").text = title
    SubElement(paragraph, "br").tail = text
    table = SubElement(root, "table")
    for effect in effects[:_MOST_IN_HTML]:
        row = SubElement(table, "tr")
        for cell in (effect.term.label(), effect.value, effect.interval, effect.remark):
            SubElement(row, "td", style="text-align: left").text = cell
    if len(effects) > _MOST_IN_HTML:
        SubElement(root, "p").text = f"And {len(effects) - _MOST_IN_HTML} more; see to_frame()."
