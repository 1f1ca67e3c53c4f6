"""Which lines of a table are titles, which is the header, and which are data."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from jaxsynth._io.tables.columns import UNITS, Column, count_numbers, unit_named
from jaxsynth._io.text import cut_short, fail
from jaxsynth._runtime.readings import noted, unsettled

Row = tuple[int, list[str]]
# The header lies within so many lines of the top, and so many last lines show the table's form.
MOST_COLUMNS, MOST_TITLES, _TAIL = 1000, 200, 50
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|min|max)\W*", re.I)
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
# A spreadsheet's error, such as #N/A, is no comment.
is_comment = re.compile(r'[ "]*(#(?!N/A|[A-Z/0]+[!?]|##)|[%!]|//|(?i:sep=)|(BEGIN \w+|END)$)').match


class Rows(NamedTuple):
    header: list[str]
    data: list[Row]
    titles: list[tuple[int, str]]
    delimiter: str = ","


def rows_in(
    path: Path, text: str, is_known: Callable[[str], bool], most: int, names: Collection[str]
) -> Rows:
    """`is_known` tells a header's cells. No row that starts with one of `names` is a comment."""
    lines = (text if text.isascii() else text.translate(_TIDY)).split("\n")
    if len(filled := [line for line in lines if line.strip(' \t;,|"')]) > most + MOST_TITLES:
        fail(path, f"has {len(filled):,} lines, and the limit is {most:,} rows")
    delimiter = _delimiter([own for own in filled[-MOST_TITLES:] if not is_comment(own)][-_TAIL:])
    rows = _cells(path, lines, delimiter)
    numeric = [cells for _, cells in rows[-MOST_TITLES:] if count_numbers(cells)]
    if not numeric and not any(is_known(cell) for _, own in rows[:MOST_TITLES] for cell in own):
        fail(path, "holds no numbers")
    numeric = numeric or [cells for _, cells in rows]
    last = ([own for own in numeric if not is_comment(own[0])] or numeric)[-_TAIL:]
    line, header = _header(rows, Counter(map(len, last)).most_common()[0][0], delimiter, is_known)
    data = _uncommented(path, [row for row in rows if row[0] > line and row[1] != header], names)
    used, above = {line}, [row for row in rows[:MOST_TITLES] if row[0] < line][-1:]
    for number, cells in [row for row in above if row[1][1:]] + data[:1] if header else ():
        if {*(units := [unit_named(cell.strip("#[]() ")) for cell in cells])} <= {"", *UNITS}:
            pairs = zip_longest(header, units[: len(header)], fillvalue="")
            header, used = [_with_unit(path, *pair) for pair in pairs], used | {number}
    if not (data := [row for row in data if row[0] not in used]):
        fail(path, "holds no rows below its header")
    used |= {number for number, _ in data}
    titles = [
        (n, " ".join(filter(None, own))) for n, own in rows if n not in used and own != header
    ]
    # Cells of the header's line that have nothing under them are a title.
    titles.append((line, " ".join(filter(None, header[max(len(own) for _, own in data) :]))))
    _check_end(path, data, text.endswith("\n"))
    return Rows(header, data, [own for own in titles if own[1][:4] not in ("", "sep=")], delimiter)


def _delimiter(lines: list[str]) -> str:
    lines = [line.strip() for line in re.sub(r'"[^"]*"', "q", "\n".join(lines)).split("\n")]
    mark = next((m for m in ";\t|," if 2 * sum(m in line for line in lines) >= len(lines)), " ")
    later = lines[len(lines) // 2 :]
    if mark == "\t" and all(re.search(r", *\t|\t *,", line) for line in later):
        return ","
    if mark == " " and not any(" " in line for line in later):
        return "\t"
    # Commas that stand only between digits, once in each of several spaced cells, are decimal.
    cell = r"[^ ,]+((?<=\d),\d[^ ,]*)?"
    is_spaced = all(re.fullmatch(f"{cell}( +{cell})+", line) for line in later)
    return " " if mark == "," and is_spaced else mark


def _cells(path: Path, lines: list[str], delimiter: str) -> list[Row]:
    """Each row that holds anything, with the number of its last line, and less any margin."""
    for number, line in enumerate(lines, 1):
        if line.count(delimiter) > MOST_COLUMNS * (40 if delimiter == " " else 1):
            fail(path, f"has more than the limit of {MOST_COLUMNS:,} columns", number)
    reader = csv.reader((f"{own} " for own in lines), delimiter=delimiter, skipinitialspace=True)
    split = ((reader.line_num, cells) for cells in reader)
    rows = []
    try:
        for number, cells in enumerate(map(_words, lines), 1) if delimiter == " " else split:
            cells = [cell.strip().strip("'\"").strip() for cell in cells]
            while cells and not cells[-1].strip(";,|"):
                cells.pop()
            rows += [(number, cells)] if cells else []
    except csv.Error as error:
        fail(path, f"cannot be split into cells ({error}). A quote may not be closed")
    margin = min(([*map(bool, cells)].index(True) for _, cells in rows[-_TAIL:]), default=0)
    return [(n, cells if any(cells[:margin]) else cells[margin:]) for n, cells in rows]


def _words(line: str) -> list[str]:
    """A unit in brackets stays with its name, and a comment's mark with its first word."""
    line = re.sub(r"^\s*([#%!]+|//) +", r"\1", line)
    return re.findall(r'"[^"]*"|\S+(?:\s+[\[(][^\])]*[\])])?', line)


def _header(rows: list[Row], width: int, delimiter: str, is_known: Callable[[str], bool]) -> Row:
    """The line over the data that has the most known cells, or else the one just over them."""
    best, top = (0, 0, list[str]()), rows[:MOST_TITLES]
    # pandas numbers the columns that have no names.
    if top[0][1] == ["", *map(str, range(width - 1))]:
        return top[0]
    for line, cells in (row for row in top if 2 * len(row[1]) > width):
        if 2 * (numbers := count_numbers(cells)) > len(cells) and not is_comment(cells[0]):
            break
        known = 0 if numbers else sum(map(is_known, cells))
        labels = known and sum(Column.of(cell).is_label for cell in cells)
        best = max(best, (known + labels, line, cells))
    if best[0]:
        return best[1:]
    line, above = 0, list[str]()
    for number, cells in (row for row in top if not is_comment(row[1][0])):
        numbers = count_numbers(cells) or bool(re.fullmatch(r"[-+.]?\d\S*", cells[0]))
        if numbers and len(cells) in (width, numbers):
            break
        line, above = number, cells
    # Spaces part the words of a title too, but a title is not all symbols and units.
    is_terse = all(len(own.name) < 4 or own.unit for own in map(Column.of, above))
    is_title = (delimiter == " " and not is_terse) or (width == 1 and re.search(r"\d", str(above)))
    return line, above if len(above) == width and not is_title else []


def _uncommented(path: Path, rows: list[Row], names: Collection[str]) -> list[Row]:
    """A name may start with a comment's mark, as #1 does."""
    marked = {n: cells for n, cells in rows if is_comment(cells[0]) and cells[0] not in names}
    data = [row for row in rows if row[0] not in marked]
    full = {n: own[0] for n, own in marked.items() if " " not in own[0] and count_numbers(own[1:])}
    if not (firsts := [cells[0] for _, cells in data[-1000:] if count_numbers(cells)]):
        return [row for row in rows if row[0] not in marked or row[0] in full]
    series = {series_of(name) for name in firsts}
    odd = [n for n, name in full.items() if series_of(name) not in series]
    odd = [
        n for n in odd if count_numbers(firsts) < len(firsts) and len(marked[n]) == len(data[-1][1])
    ]
    for n in odd[:1]:
        remedy = "Delete it, or put another column first"
        unsettled(path, f"line {n} may be a comment, or an element named {full[n]!r}. {remedy}")
    noted(path, f"rows commented out: {len(full)}" if full else "")
    return sorted([*data, *((n, marked[n]) for n in odd)])


def series_of(name: str) -> str:
    """The same for names such as E1 and #E12."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", name.lstrip("#%!/")))


def _with_unit(path: Path, name: str, unit: str) -> str:
    """A heading with the unit from the row over or under it."""
    if (own := Column.of(name).unit) and unit and own != unit:
        fail(path, f"{name!r} has the unit {unit!r} beside it. Give one unit")
    return f"{name} [{unit}]" if unit and not own else name


def _check_end(path: Path, data: list[Row], ends_cleanly: bool) -> None:
    for line, _ in (row for row in data[-3:] if any(map(_SUMMARY.fullmatch, row[1]))):
        fail(path, "is a summary of the rows above it. Delete it", line)
    (line, last), others = data[-1], [cells for _, cells in data[-_TAIL:-1]]
    if ends_cleanly or len(others) < 3:
        return
    if len(last) < min(map(len, others)) or cut_short([own[-1] for own in (*others, last)]):
        fail(
            path,
            "stops short of the other rows. If the file is whole, end it with a new line",
            line,
        )
