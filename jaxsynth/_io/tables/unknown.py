"""Columns that a table's vocabulary does not know. Any that varies may matter."""

import re
from collections.abc import Sequence

from jaxsynth._io.tables.labels import counted, is_label, plain
from jaxsynth._io.tables.sheet import Column, Sheet

_GROUP = re.compile(
    r"(sub(array)?|group|tile|panel|chan(nel)?|serial|row|col(umn)?|ring|bank|board|chip|i[xyz]"
    r"|rcu[xy]?|[rt]x|rf|receiver|cable|connector|module|station|part)+"
    r"s?(id|no|nr|num|number|idx|index|name)?"
)


def refuse_the_rest(sheet: Sheet, columns: Sequence[Column]) -> None:
    """Refuse each that varies, unless it is plainly a label, a grouping, a comment or a unit."""
    varying = (c for c in columns if len(c.values) > 1 and not (c.is_comment or c.units))
    if odd := [c for c in varying if not (_is_grouping(c) or _is_plain_label(sheet, c))]:
        names = ", ".join(repr(column.heading.text or "(no heading)") for column in odd)
        sheet.ask(
            f"{names} is not known, and varies. If it does not matter, give {sheet.naming(*odd)}"
        )


def _is_grouping(column: Column) -> bool:
    """Whether it says which subarray, row, channel or the like each element belongs to."""
    if column.heading.unit or not _GROUP.fullmatch(column.heading.name):
        return False
    return not column.is_numeric or all(re.fullmatch(r"-?\d*", plain(v)) for v in column.values)


def _is_plain_label(sheet: Sheet, column: Column) -> bool:
    """Whether its heading says so, or it comes first and names or counts the rows."""
    if column.heading.unit or is_label(column.heading):
        return not column.heading.unit
    leads = sheet.headings.index(column.heading) < min(sheet.names.values(), default=0)
    is_unique = len(column.values) == len(column.cells)
    return leads and is_unique and (not column.is_numeric or counted(column.cells) is not None)
