"""A table as named columns of numbers, each in a unit, and the columns that are left over."""

import copy
import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import numpy as np

from jaxsynth._io.tables.cells import NUMBER, count_numbers
from jaxsynth._io.tables.containers import table_text
from jaxsynth._io.tables.doubts import (
    GENERAL,
    ONE_TURN,
    may_be_unwrapped_radians,
    may_scale,
    whole_beside_grouped,
)
from jaxsynth._io.tables.headings import (
    UNITS,
    Heading,
    Measure,
    Mention,
    heading,
    mentions,
    unit_named,
)
from jaxsynth._io.tables.rows import Rows
from jaxsynth._runtime.checks import MAX_ELEMENTS
from jaxsynth._runtime.readings import noted, unsettled

_COMMENTS = ("note", "comment", "remark", "description")


@dataclass(frozen=True)
class Vocabulary:
    """What one kind of table may hold."""

    aliases: Mapping[str, Sequence[str]]
    key: str
    """The key or the option with which a user names the columns."""
    most_rows: int = MAX_ELEMENTS
    has_gaps: bool = False
    """Whether a row may lack its last cells, as where nothing was received."""


@dataclass(frozen=True, eq=False)
class Column:
    heading: Heading
    cells: list[str]

    @cached_property
    def values(self) -> set[str]:
        return {cell.lower() for cell in self.cells}

    @property
    def is_numeric(self) -> bool:
        filled = [cell for cell in self.cells[:1000] if cell]
        return 2 * count_numbers(filled) > len(filled)

    @property
    def units(self) -> set[str]:
        """The units that it names, if it holds nothing else but blanks."""
        if len(self.values) > len(UNITS):
            return set()
        found = {unit_named(value.strip("[]()")) for value in self.values} - {""}
        return found if found <= UNITS.keys() else set()

    @property
    def is_comment(self) -> bool:
        """Whether its heading says so, or it holds one lone text."""
        is_note = not self.is_numeric and self.cells.count("") == len(self.cells) - 1
        return is_note or any(word.removesuffix("s") in _COMMENTS for word in self.heading.words)

    @property
    def is_idle(self) -> bool:
        """Whether it holds nothing but blanks and zeros."""
        return all(re.fullmatch(r"[-+]?[0.,]*(e[-+]?\d+)?", value) for value in self.values)


def _subject(mention: Mention) -> str:
    return re.sub(r"\b(is|are|in|units?)\b|[\W_]", "", mention.subject)


class Sheet:
    """`columns` stands in for the header, or overrides it. With neither, `names` is empty.

    A row that starts with one of `labels` is never a comment.
    """

    def __init__(
        self,
        path: Path,
        vocabulary: Vocabulary,
        columns: Sequence[str] | None = None,
        encoding: str | None = None,
        *,
        labels: Collection[str] = (),
    ) -> None:
        self.path, self.key, self.is_named_by_user = path, vocabulary.key, columns is not None
        self._known = known = {
            a: name for name, others in vocabulary.aliases.items() for a in (name, *others)
        }
        self.container, text = table_text(path, encoding)
        self._table = table = Rows(
            path,
            text,
            lambda cell: heading(cell).name in known,
            vocabulary.most_rows,
            bool(self.container),
            labels,
            vocabulary.has_gaps,
        )
        self.rows, self.width, self.titles = table.rows, table.width, table.titles
        if columns is not None and len(columns) != self.width:
            self.fail(f"has {self.width} columns, but {len(columns)} are named. Name each one")
        self.has_header = bool(columns or table.header)
        self.headings = [heading(cell) for cell in table.header or [""] * self.width]
        for k, own in enumerate(map(heading, columns or ())):
            inherited = self.headings[k].unit if self.headings[k].unit in UNITS else ""
            self.headings[k] = own._replace(unit=own.unit or inherited)
        self._given = [own.text for own in self.headings]
        self._units_from_titles()
        self._find_names()
        self._decimal = self._decimal_mark(vocabulary.has_gaps)
        self._check_thousands()
        self._notes_beside_rows()
        for _, title in (row for row in self.titles if may_scale(row[1])):
            self.ask(f"{title!r} may scale the values. Delete it, or give {self.key}")

    def _find_names(self) -> None:
        self.names: dict[str, int] = {}
        for index, own in enumerate(self.headings):
            if (name := self._known.get(own.name)) in self.names:
                self.fail(f"has two columns for {name}. Keep one, or give {self.key}")
            if name:
                self.names[name] = index

    def renamed(self, texts: Mapping[int, str]) -> "Sheet":
        """The same rows, with other headings over these columns."""
        other = copy.copy(self)
        other.headings = [
            heading(texts[k]) if k in texts else own for k, own in enumerate(self.headings)
        ]
        other._find_names()
        return other

    def _notes_beside_rows(self) -> None:
        """A text that is alone in an unknown column is a title."""
        for column in self.others() if len(self.rows) > 1 else ():
            if column.cells.count("") == len(column.cells) - 1 and not column.is_numeric:
                line = self.rows[column.cells.index(note := max(column.cells))][0]
                self.titles.append((line, f"{column.heading.text.rstrip(':')}: {note}"))

    def _check_thousands(self) -> None:
        """Where commas do not part the cells, they may be decimal, and a point mark thousands."""
        if self._decimal == "," or self._table.delimiter == ",":
            return
        columns = [self.texts(k) for k in self.names.values() or range(self.width)]
        if pair := whole_beside_grouped(columns):
            unsettled(
                self.path,
                f"the point in {pair[1]!r}, beside {pair[0]!r}, may mark decimals or thousands. "
                "Write no thousands marks, or give every number its decimals",
            )

    def _units_from_titles(self) -> None:
        """A title that speaks of one column by its name gives that column's unit."""
        for mention in (m for row in self.titles for m in mentions(*row) if m.is_firm):
            for k, own in enumerate(self.headings):
                if own.name and own.name == _subject(mention) and not own.unit:
                    self.headings[k] = own._replace(unit=mention.unit)

    def fail(self, message: str, line: int | None = None) -> NoReturn:
        self._table.fail(message, line)

    def index(self, name: str | int) -> int:
        return self.names[name] if isinstance(name, str) else name

    def texts(self, name: str | int) -> list[str]:
        index = self.index(name)
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def others(self) -> list[Column]:
        """The columns that the vocabulary does not know."""
        rest = sorted(set(range(self.width)) - set(self.names.values())) if self.has_header else ()
        return [Column(self.headings[k], self.texts(k)) for k in rest]

    def ask(self, readings_and_remedy: str) -> None:
        """Refuse what has two readings, unless the user has settled it by naming the columns."""
        if not self.is_named_by_user:
            unsettled(self.path, readings_and_remedy)

    def naming(self, *columns: Column) -> str:
        """What to give, for these columns to be passed over."""
        chosen, pairs = (
            {own.heading for own in columns},
            zip(self.headings, self._given, strict=True),
        )
        names = ["skip" if own in chosen else text or "skip" for own, text in pairs]
        if self.key.startswith("--"):
            return f'{self.key} "{",".join(names)}"'
        return f"{self.key} = {json.dumps(names, ensure_ascii=False)}"

    def refuse(self, column: Column, may_be: str) -> None:
        self.ask(
            f"the column {column.heading.text!r} is not known, and may {may_be}. If it does not "
            f"matter, give {self.naming(column)}"
        )

    def stated(self, measure: Measure, about: str = "", *, usual: str = "") -> str:
        """The unit that the titles, or a column of units, give to the columns that have none.

        Args:
            about: A pattern for the words that name those columns. Empty if any will do.
            usual: The unit that would be taken anyway.
        """
        found = [m for row in self.titles for m in mentions(*row) if UNITS[m.unit] is measure]
        names = {own.name for own in self.headings if own.unit}
        found = [m for m in found if _subject(m) not in names]
        own = [m for m in found if m.is_firm and re.search(about, m.subject)]
        own = own or [m for m in found if m.is_firm and re.fullmatch(GENERAL, m.subject)]
        units = {mention.unit for mention in own} | self.units_in_columns(measure)
        remedy = f"Put each column's unit in its heading, or in {self.key}"
        if len(units) > 1:
            self.fail(f"is said to be in {' and in '.join(sorted(units))}. {remedy}")
        for mention in () if units else (m for m in found if m.unit != usual):
            if not mention.is_everyday:
                self.fail(
                    f"names {mention.unit}, which may be the table's unit. {remedy}", mention.line
                )
        return min(units, default="")

    def units_in_columns(self, measure: Measure) -> set[str]:
        columns = (column.units for column in self.others())
        return set().union(*(units for units in columns if units <= set(measure.value)))

    def column(self, name: str | int) -> tuple[np.ndarray, str]:
        """A column's numbers, and the unit that its heading or its cells give."""
        unit, cells = self.headings[self.index(name)].unit, self.texts(name)
        if self._decimal == "." and not re.search(r"[^-+.\deE]", "".join(cells)):
            try:
                if np.isfinite(plain := np.array(cells, float)).all():
                    return plain, unit
            except ValueError:
                pass
        values, units = np.empty(len(cells)), {unit} - {""}
        thousands = "," if self._decimal == "." else "."
        grouping = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+\{self._decimal}\d*")
        for row, ((line, _), cell) in enumerate(zip(self.rows, cells, strict=True)):
            match = NUMBER.fullmatch(cell)
            digits = match[1].lower().replace("d", "e") if match else "nan"
            if grouping.fullmatch(digits):
                digits = digits.replace(thousands, "")
            try:
                values[row] = float(digits.replace(self._decimal, "."))
            except ValueError:
                values[row] = np.nan
            suffix = unit_named(match[2]) if match and match[2] else ""
            if not np.isfinite(values[row]) or (suffix and suffix not in UNITS):
                self.fail(f"{cell!r} is not a finite number" if cell else "a cell is empty", line)
            units.add(suffix or unit)
            if len(units) > 1:
                self.fail(f"{cell!r} is not in the unit of the rest of its column", line)
        return values, units.pop()

    def degrees(self, *names: str | int, about: str, is_phase: bool = False) -> list[np.ndarray]:
        """Columns of angles that belong together. Small ones with no unit are refused.

        Directions on round values are spared, since radians are never round.
        """
        columns = [self.column(name) for name in names]
        shared = min({unit for _, unit in columns} - {""}, default="")
        shared = shared or self.stated(Measure.ANGLE, about, usual="deg")
        every = np.concatenate([values for values, _ in columns])
        is_small = 0 < abs(every).max() < ONE_TURN and (is_phase or (every % 0.25).any())
        if not shared and (is_small or (is_phase and may_be_unwrapped_radians(every))):
            name = self.headings[self.index(names[0])].text or "angle"
            unsettled(
                self.path,
                f"{name} may be in degrees or in radians. Name the column {name}_deg or "
                f"{name}_rad, in its header or in {self.key}",
            )
        for _, unit in columns:
            if unit not in ("", "deg", "rad"):
                self.fail(f"{unit!r} is not an angle. Use deg or rad")
        what = "phases" if is_phase else "angles"
        noted(self.path, f"{what} in {shared or 'deg, as no unit is given'}")
        return [np.degrees(x) if (unit or shared) == "rad" else x for x, unit in columns]

    def describe(self, used: Sequence[str | int], labels: Sequence[Column] = ()) -> None:
        """Log the columns that were used, and all that was passed over."""
        indices = [self.index(name) for name in used]
        taken = [self.headings[k].text or f"{k + 1}" for k in indices]
        spent = {"skip", *taken, *(column.heading.text for column in labels)}
        rest = [repr(own.text) for own in self.headings if own.text and own.text not in spent]
        rest += [f"line {line}, {title[:60]!r}" for line, title in self.titles[:3]]
        noted(
            self.path,
            self.container and f"read as {self.container}",
            f"column{'s' * (len(taken) > 1)} {', '.join(taken)}",
            f"also holds {', '.join(rest[:12])}" if rest else "",
        )

    def _decimal_mark(self, has_gaps: bool) -> str:
        # A pattern's level may be under any heading.
        columns = list(self.names.values()) * (not has_gaps) or range(self.width)
        seen: dict[str, tuple[int, str]] = {}
        sure = False
        for line, cells in self.rows:
            for cell in (cells[k] for k in columns if k < len(cells)):
                if ("," in cell or ("." not in seen and "." in cell)) and NUMBER.fullmatch(cell):
                    mark = max(",.", key=cell.rfind)
                    seen.setdefault(mark, (line, cell))
                    sure |= mark == "," and not re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", cell)
        if len(seen) == 2:
            (_, earlier), (line, cell) = sorted(seen.values())
            self.fail(
                f"{cell!r} and {earlier!r} use different decimal marks. Use one, with no "
                "thousands marks",
                line,
            )
        if "," in seen and not sure and self._table.delimiter != ";":
            self.fail(
                f"the comma in {seen[','][1]!r} may mark decimals or thousands. Use a point, or "
                "no mark",
                seen[","][0],
            )
        return "," if "," in seen else "."
