"""Rows that start with a comment's mark, and may yet be data with a name such as #1."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from jaxsynth._io.tables.cells import Row, count_numbers, is_comment
from jaxsynth._runtime.readings import noted, unsettled

_MARKS = "#%!/"
# This many rows show what a table's data look like.
_SAMPLE = 1000


def without_comments(path: Path, rows: Sequence[Row], names: Collection[str]) -> list[Row]:
    """The data among the rows under a header. `names` are known to name elements."""
    marked = {line: cells for line, cells in rows if is_comment(cells[0]) and cells[0] not in names}
    data = [row for row in rows if row[0] not in marked]
    sample = [cells for _, cells in data[-_SAMPLE:] if count_numbers(cells)]
    if not sample:
        return [row for row in rows if row[0] not in marked or _is_named_row(row[1])]
    layouts = {_layout(cells) for cells in sample}
    alike = {line: cells[0] for line, cells in marked.items() if _layout(cells) in layouts}
    if all(count_numbers(cells[:1]) for cells in sample):
        left_out = [
            line for line, cell in alike.items() if count_numbers([cell.strip(_MARKS + " ")])
        ]
        noted(path, f"rows commented out: {len(left_out)}" if left_out else "")
        return data
    forms = {_form(cells[0]) for cells in sample}
    named = [
        n for n, cell in alike.items() if _is_named_row(marked[n]) and _form(cell) not in forms
    ]
    if named:
        unsettled(
            path,
            f"line {named[0]} may be a comment, or an element named {alike[named[0]]!r}. Delete "
            "it, or put another column first",
        )
    noted(path, f"rows commented out: {len(alike)}" if alike else "")
    return sorted([*data, *((line, marked[line]) for line in named)])


def _is_named_row(cells: list[str]) -> bool:
    """Whether it has numbers, after a mark that is joined to one word."""
    return bool(re.fullmatch(r"[#%!]\S+", cells[0])) and count_numbers(cells[1:]) > 0


def _layout(cells: list[str]) -> tuple[int, ...]:
    """Where the numbers are, after the first cell."""
    return tuple(k for k, cell in enumerate(cells[1:]) if count_numbers([cell]))


def _form(name: str) -> str:
    """The same for names of one series, such as E1 and #E12."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", name.lstrip(_MARKS)))
