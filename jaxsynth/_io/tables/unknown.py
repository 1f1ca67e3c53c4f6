"""Columns that a table's vocabulary does not know. Any that varies may matter."""

import re
from collections.abc import Sequence

from jaxsynth._io.tables.labels import counted, is_label, plain
from jaxsynth._io.tables.sheet import Column, Sheet

_GROUPS = re.compile(
    r"group|channel|\b(sub|tile|panel|chan|serial|rows?\b|col(umn)?s?\b|ring|bank|board|chip"
    r"|i[xyz]\b|rcu|[rt]x\b|receiver|cable|connector|module|station|(part|serial) (no|num))"
)
_COMMENTS = re.compile(r"\b(note|comment|remark|description)s?\b")
# These take two values and switch nothing off.
_SIDES = re.compile(r"layer|pol|side")
_SWITCHES = {"true", "false", "yes", "no", "y", "n", "on", "off", "enabled", "disabled", "x", ""}
# A switch has no more spellings than this in one column.
_MOST_STATES = 4


def is_grouping(column: Column) -> bool:
    """Whether it says which subarray, row, channel or the like each element belongs to."""
    if column.heading.unit or not _GROUPS.search(" ".join(column.heading.words)):
        return False
    return not column.is_numeric or all(re.fullmatch(r"-?\d*", plain(v)) for v in column.values)


def is_plain_label(sheet: Sheet, column: Column) -> bool:
    """Whether its heading says so, or it comes first and names or counts the rows."""
    if column.heading.unit:
        return False
    if is_label(column.heading):
        return True
    leads = sheet.headings.index(column.heading) < min(sheet.names.values(), default=0)
    is_unique = len(column.values) == len(column.cells)
    return leads and is_unique and (not column.is_numeric or counted(column.cells) is not None)


def refuse_switches(sheet: Sheet, columns: Sequence[Column]) -> None:
    """Refuse a column that may switch some elements off."""
    for column in (c for c in columns if c.heading.name and len(c.values) <= _MOST_STATES):
        values = {plain(value) for value in column.values}
        if values == {"0", "1"}:
            is_switch = not is_grouping(column) and not _SIDES.search(column.heading.name)
        else:
            is_switch = len(values) > 1 and values <= _SWITCHES and values != {"x", "y"}
        if is_switch and not is_label(column.heading):
            sheet.refuse(column, "switch elements off")


def refuse_the_rest(sheet: Sheet, columns: Sequence[Column]) -> None:
    """Refuse each column that varies, unless it is plainly a label, a comment or a unit."""
    if odd := [c for c in columns if len(c.values) > 1 and not _is_harmless(sheet, c)]:
        names = ", ".join(repr(column.heading.text or "(no heading)") for column in odd)
        sheet.ask(
            f"{names} is not known, and varies. If it does not matter, give {sheet.naming(*odd)}"
        )


def _is_harmless(sheet: Sheet, column: Column) -> bool:
    is_note = not column.is_numeric and column.cells.count("") == len(column.cells) - 1
    is_comment = is_note or bool(_COMMENTS.search(" ".join(column.heading.words)))
    return is_comment or bool(column.units) or is_grouping(column) or is_plain_label(sheet, column)
