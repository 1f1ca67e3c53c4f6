"""Which lines of a table are titles, which is the header, and which are data."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection
from itertools import zip_longest
from pathlib import Path
from typing import NoReturn

from jaxsynth._io.tables.cells import Row, count_numbers, delimiter_of, is_comment, rows_of
from jaxsynth._io.tables.headings import UNITS, heading, unit_named
from jaxsynth._io.tables.marks import without_comments
from jaxsynth._io.text import cut_short
from jaxsynth._runtime.errors import InputError

MOST_COLUMNS = 1000
# The header lies within this many lines of the top.
MOST_TITLES = 200
# The last lines are surely data, and this many of them show the table's form.
_TAIL = 50
_SUMMARIES = r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|min|max)\W*"
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})


class Rows:
    """A table's header, data and titles.

    Args:
        is_known: Tells a header's cells. One with none that is known may yet be a header.
        is_generated: Whether the text was made from another form, and so has no comments.
        names: The elements' names, none of which starts a comment.
        has_gaps: Whether a row may lack its last cells.
    """

    def __init__(
        self,
        path: Path,
        text: str,
        is_known: Callable[[str], bool],
        most_rows: int,
        is_generated: bool = False,
        names: Collection[str] = (),
        has_gaps: bool = False,
    ) -> None:
        self.path, self._is_known = path, is_known
        self._is_generated, self._names, self._has_gaps = is_generated, names, has_gaps
        text = text if text.isascii() else text.translate(_TIDY)
        every = text.split("\n")
        lines = [line for line in every if line.strip(' \t;,|"')]
        if len(lines) > most_rows + MOST_TITLES:
            self.fail(f"has {len(lines):,} lines, and the limit is {most_rows:,} rows")
        tail = [line for line in lines[-MOST_TITLES - _TAIL :] if not is_comment(line)]
        self.delimiter = "," if is_generated else delimiter_of(tail[-_TAIL:])
        rows = self._cells(every)
        self._unit_lines: set[int] = set()
        (self.header_line, self.header), self.rows = self._split(rows)
        self.width = self._checked_width(text.endswith("\n"))
        used = {self.header_line, *self._unit_lines, *(n for n, _ in self.rows)}
        self.titles = [
            (n, " ".join(filter(None, cells)))
            for n, cells in rows
            if n not in used and cells != self.header and not cells[0].lower().startswith("sep=")
        ]
        self._note_beside_header()

    def _note_beside_header(self) -> None:
        """Cells of the header's line that have nothing under them are a title."""
        filled = max(len(cells) for _, cells in self.rows)
        if note := " ".join(filter(None, self.header[filled:])):
            self.titles.append((self.header_line, note))
            if self.delimiter == " " and filled == 1:
                self.fail(f"{' '.join(self.header)!r} heads one column. Give it a name of one word")

    def fail(self, message: str, line: int | None = None) -> NoReturn:
        raise InputError(f"{self.path}{f', line {line}' if line else ''}: {message}.")

    def _cells(self, lines: list[str]) -> list[Row]:
        for number, line in enumerate(lines, 1):
            if line.count(self.delimiter) > MOST_COLUMNS * (40 if self.delimiter == " " else 1):
                self.fail(f"has more than the limit of {MOST_COLUMNS:,} columns", number)
        try:
            rows = list(rows_of(lines, self.delimiter))
        except csv.Error as error:
            self.fail(f"cannot be split into cells ({error}). A quote may not be closed")
        margin = min(
            (next(k for k, cell in enumerate(cells) if cell) for _, cells in rows[-_TAIL:]),
            default=0,
        )
        return [(n, cells if any(cells[:margin]) else cells[margin:]) for n, cells in rows]

    def _split(self, rows: list[Row]) -> tuple[Row, list[Row]]:
        """The header, if there is one, and the rows of data."""
        data = [row for row in rows if not is_comment(row[1][0])]
        if not any(count_numbers(cells) for _, cells in data):
            data = rows
        widths = Counter(len(cells) for _, cells in data[-_TAIL:] if count_numbers(cells))
        if not any(count_numbers(cells) for _, cells in data):
            self.fail("holds no numbers")
        width = max(widths, key=widths.__getitem__, default=1)
        line, header = self._header(rows, width)
        below = [row for row in rows if row[0] > line and row[1] != header]
        data = below if self._is_generated else without_comments(self.path, below, self._names)
        if not header:
            return self._split_unnamed(data, width)
        above = [row for row in rows[:MOST_TITLES] if row[0] < line][-1:]
        for number, cells in [row for row in above if len(row[1]) > 1] + data[:1]:
            units = [unit_named(cell.strip("#[]() ")) for cell in cells]
            if all(unit in ("", *UNITS) for unit in units):
                pairs = zip_longest(header, units[: len(header)], fillvalue="")
                header = [self._with_unit(name, unit, line) for name, unit in pairs]
                self._unit_lines.add(number)
        if not (data := [row for row in data if row[0] not in self._unit_lines]):
            self.fail("holds no rows below its header")
        return (line, header), data

    def _header(self, rows: list[Row], width: int) -> Row:
        """The line over the data that has the most known cells, or the last of several."""
        most, best = 0.0, (0, list[str]())
        for number, cells in rows[:MOST_TITLES]:
            numbers, is_wide = count_numbers(cells), 2 * len(cells) > width
            if is_wide and 2 * numbers > len(cells) and not is_comment(cells[0]):
                break
            count: float = 0 if numbers or not is_wide else sum(map(self._is_known, cells))
            if count and width == 1 and self.delimiter == " " and len(cells) > 1:
                cells, count = self._over_one_column(cells)
            if count and count >= most:
                most, best = count, (number, cells)
        return best

    def _over_one_column(self, words: list[str]) -> tuple[list[str], float]:
        """Words as a heading, and how known it is. A phrase gives way to a known name."""
        if self._is_known(phrase := " ".join(words)):
            return [phrase], 1
        return [phrase] if any(map(self._is_known, words[1:])) else words, 1 / len(words)

    def _split_unnamed(self, data: list[Row], width: int) -> tuple[Row, list[Row]]:
        if not any(count_numbers(cells) for _, cells in data):
            self.fail("holds no numbers")

        def is_data(cells: list[str]) -> bool:
            numbers = count_numbers(cells)
            return numbers > 0 and len(cells) in (width, numbers)

        first = next((k for k, (_, cells) in enumerate(data) if is_data(cells)), 0)
        line, above = data[first - 1] if first else (0, [])
        if width == 1 and len(above) == 1 and re.fullmatch(r"[-+.]?\d\S*", above[0]):
            self.fail(f"{above[0]!r} is not a number", line)
        # Spaces part the words of a title too, but a title is not all symbols and units.
        is_terse = all(len(own.name) < 4 or own.unit for own in map(heading, above))
        is_header = len(above) == width > 1 and (self.delimiter != " " or is_terse)
        return (line, above) if is_header else (0, []), data[first:]

    def _with_unit(self, name: str, unit: str, line: int) -> str:
        """A heading with the unit from the row over or under it."""
        own = heading(name).unit
        if own and unit and own != unit:
            self.fail(f"{name!r} has the unit {unit!r} beside it. Give one unit", line)
        return f"{name} [{unit}]" if unit and not own else name

    def _checked_width(self, ends_cleanly: bool) -> int:
        width = len(self.header) or len(self.rows[0][1])
        known = (k + 1 for k, cell in enumerate(self.header) if self._is_known(cell))
        used = 1 if self._has_gaps else max(known, default=width)
        for line, cells in self.rows[-3:]:
            if any(re.fullmatch(_SUMMARIES, cell.lower()) for cell in cells):
                self.fail("is a summary of the rows above it. Delete it", line)
        for line, cells in self.rows:
            if not used <= len(cells) <= width:
                self.fail(
                    f"has {len(cells)} cells where {width} are expected. The file may be cut "
                    "short, or use one mark both between cells and in numbers",
                    line,
                )
        line, cells = self.rows[-1]
        if not ends_cleanly and len(self.rows) > 3:
            short = len(cells) < min(len(row) for _, row in self.rows[:-1])
            if short or cut_short([row[-1] for _, row in self.rows[-_TAIL:]]):
                self.fail(
                    "stops short of the other rows. If the file is whole, end it with a new line",
                    line,
                )
        return width
