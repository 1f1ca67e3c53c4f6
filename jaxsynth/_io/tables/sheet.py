"""A table as columns of numbers, each with a role and a unit, and the columns left over."""

import copy
import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from jaxsynth._io.tables.columns import (
    DECIBELS,
    NUMBER,
    UNITS,
    Column,
    Measure,
    mentions,
    unit_named,
)
from jaxsynth._io.tables.containers import table_in
from jaxsynth._io.tables.rows import Rows, rows_in
from jaxsynth._io.text import fail
from jaxsynth._runtime.checks import MAX_ELEMENTS
from jaxsynth._runtime.readings import noted, unsettled

# The words with which a title speaks of a whole table, and of its levels.
_GENERAL = r"(\W|\b(all|the|are|is|in|units?|values?|data|given|notes?|numbers|angles?)\b)*"
ABOUT_LEVELS = r"amp|mag|weight|taper|gain|level|excit|coeff|power|field"
_SCALES = re.compile(
    r"\b(scal(e|ed|ing)|multipl(y|ied|ier)|divided?|(conver|correct|calib)\w* factor|^\W*factor)"
    r"\b\D{0,12}(?!1(\.0*)?(?![\d.e:]))\d|(?<![\d ]) *[×x*] ?10\^",
    re.I,
)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+"
# Angles with no unit that all lie under this may be radians.
_ONE_TURN = 6.3
# As HFSS lists 90mW beside 1W.
_PREFIXED = {"mw": ("w", 1e-3), "mv": ("v", 1e-3), "uv": ("v", 1e-6)}
# Loggers write these for a phase that was lost.
_NO_PHASE = (999, 999.9, 999.99, 9999, 9.9e37, 9.91e37)
# The `Vocabulary.key` of a table whose columns no key names.
HEADER = "its header"


class Vocabulary(NamedTuple):
    """What one kind of table may hold."""

    role_of: Callable[[Column], str]
    key: str
    """The key or the option with which a user names the columns."""
    most_rows: int = MAX_ELEMENTS
    has_gaps: bool = False
    """Whether a row may lack its last cells, as where nothing was received."""


def by_names(aliases: Mapping[str, str]) -> Callable[[Column], str]:
    """Each role is its own name, and has those others, parted by spaces."""
    roles = {name: role for role, others in aliases.items() for name in (role, *others.split())}
    return lambda column: roles.get(column.name, "")


class Sheet:
    """`columns` stands in for the header, or overrides it. `labels` are the elements' names."""

    def __init__(
        self,
        path: Path,
        vocabulary: Vocabulary,
        columns: Sequence[str] | None = None,
        encoding: str | None = None,
        labels: Collection[str] = (),
    ) -> None:
        self.path, self.key, self.is_named_by_user = path, vocabulary.key, columns is not None
        self._role_of, (self.container, rows) = vocabulary.role_of, table_in(path, encoding)
        if not isinstance(rows, Rows):
            rows = rows_in(path, rows, self._is_known, vocabulary.most_rows, labels)
        self.lines, self.titles = [line for line, _ in rows.data], rows.titles
        self.has_header, width = bool(columns or rows.header), len(rows.header or rows.data[0][1])
        if columns is not None and len(columns) != width:
            self.fail(f"has {width} columns, but {len(columns)} are named. Name each one")
        known = [k + 1 for k, cell in enumerate(rows.header) if self._is_known(cell)]
        needed = known or [k + 1 for k, c in enumerate(rows.header) if not Column.of(c).is_comment]
        for line, cells in rows.data:
            if not (vocabulary.has_gaps or max(needed or [width])) <= len(cells) <= width:
                cause = (
                    "The last may be empty, or the file cut short"
                    if len(cells) < width
                    else "One mark may stand both between cells and in numbers"
                )
                self.fail(f"has {len(cells)} cells where {width} are expected. {cause}", line)
        self.columns = []
        for k, heading in enumerate(rows.header or [""] * width):
            cells = [own[k] if k < len(own) else "" for _, own in rows.data]
            column, unit = (
                Column.of(columns[k] if columns else heading, cells),
                Column.of(heading).unit,
            )
            column.unit = column.unit or unit * (unit in UNITS) or self._unit_in_titles(column)
            self.columns.append(column)
        self._given = [column.text or "skip" for column in self.columns]
        self._give_roles()
        for own in (own for own in self.others if own.is_side_note):
            note = max(own.cells)
            self.titles.append(
                (self.lines[own.cells.index(note)], f"{own.text.rstrip(':')}: {note}")
            )
        used = [*self.known.values()] * (not vocabulary.has_gaps) or self.columns
        self._decimal = self._decimal_mark(used, rows.delimiter)
        for title in (title for _, title in self.titles if _SCALES.search(title)):
            self.ask(f"{title!r} may scale the values. Delete it, or give {self.key}")

    def _is_known(self, heading: str) -> bool:
        return bool(self._role_of(Column.of(heading)))

    def _unit_in_titles(self, column: Column) -> str:
        """That of a title which speaks of this column by its name."""
        said = (own for own in mentions(self.titles) if own.is_stated and column.name)
        return next((own.unit for own in said if _bare(own.subject) == column.name), "")

    def _give_roles(self) -> None:
        for column in self.columns:
            column.role = self._role_of(column)
        # I and Q together are a value's two parts. Alone, i numbers the rows.
        spare = {own.name: own for own in self.others}
        if "q" in spare and "im" not in self and ("i" in spare or "re" in self):
            self.known.get("re", spare.get("i", spare["q"])).role = self._role_of(Column.of("re"))
            spare["q"].role = self._role_of(Column.of("im"))
        for own in (own for own in self.columns if own.role and self[own.role] is not own):
            self.fail(f"has two columns for {own.role}. Keep one, or give {self.key}")

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, role: str) -> bool:
        return role in self.known

    def __getitem__(self, role: str) -> Column:
        return self.known[role]

    @property
    def known(self) -> dict[str, Column]:
        return {column.role: column for column in self.columns if column.role}

    @property
    def others(self) -> list[Column]:
        return [own for own in self.columns if self.has_header and not own.role]

    def having(self, *roles: str) -> list[Column]:
        return [self[role] for role in roles if role in self]

    def part(self, rows: Iterable[int], columns: Sequence[Column] | None = None) -> "Sheet":
        """These rows alone. Other `columns` take the roles of their own headings."""
        part, rows = copy.copy(self), list(rows)
        part.lines = [self.lines[k] for k in rows]
        part.columns = [
            replace(c, cells=[c.cells[k] for k in rows]) for c in columns or self.columns
        ]
        if columns:
            part._give_roles()
        return part

    def fail(self, message: str, line: int | None = None) -> NoReturn:
        fail(self.path, message, line)

    def fail_at(self, is_bad: np.ndarray, message: str) -> None:
        """If any row is, with the first one's line."""
        if is_bad.any():
            self.fail(message, self.lines[is_bad.argmax()])

    def unsettled_at(self, line: int, readings_and_remedy: str) -> None:
        unsettled(f"{self.path}, line {line}", readings_and_remedy)

    def note(self, *facts: str) -> None:
        noted(self.path, *facts)

    def ask(self, readings_and_remedy: str) -> None:
        """Refuse what has two readings, unless the user has settled it by naming the columns."""
        if not self.is_named_by_user:
            unsettled(self.path, readings_and_remedy)

    def refuse(self, columns: Sequence[Column], doubt: str) -> None:
        """Unknown columns, with the line that passes them over."""
        pairs = zip(self.columns, self._given, strict=False)
        names = ["skip" if own in columns else text for own, text in pairs]
        line = f"give {self.key} = {json.dumps(names, ensure_ascii=False)}"
        line = f'give {self.key} "{",".join(names)}"' if self.key[0] == "-" else line
        if listed := ", ".join(repr(own.text or "(no heading)") for own in columns):
            self.ask(
                f"{listed} is not known, and {doubt}. If it matters, convert it to a column that "
                f"is known, and name it so. If not, {'delete it' if self.key == HEADER else line}"
            )

    def stated(self, measure: Measure, about: str, *, usual: str = "") -> str:
        """The unit that the titles, or a column of units, give to the columns that have none.

        `about` is a pattern for the words that name those columns. `usual` is taken anyway.
        """
        taken = {own.name for own in self.columns if own.unit}
        found = [m for m in mentions(self.titles) if UNITS[m.unit] is measure]
        found = [m for m in found if _bare(m.subject) not in taken]
        units = {m.unit for m in found if m.is_stated and re.search(about, m.subject)}
        units = units or {
            m.unit for m in found if m.is_stated and re.fullmatch(_GENERAL, m.subject)
        }
        units = units.union(*(c.units for c in self.others if c.units <= {*measure.value}))
        remedy = f"Put each column's unit in its heading, or in {self.key}"
        if len(units) > 1:
            self.fail(f"is said to be in {' and in '.join(sorted(units))}. {remedy}")
        for own in (m for m in found if not units and m.unit != usual):
            unsettled(
                self.path, f"line {own.line} names {own.unit}, which may be the unit. {remedy}"
            )
        return min(units, default="")

    def numbers(self, column: Column) -> tuple[np.ndarray, str]:
        """And the unit that its heading or its cells give."""
        cells, mark = column.cells, self._decimal
        if (
            mark == "."
            and all(map(_PLAIN, cells))
            and np.isfinite(plain := np.array(cells, float)).all()
        ):
            return plain, column.unit
        values, units, thousands = [], {column.unit} - {""}, ",."[mark == ","]
        for line, cell in zip(self.lines, cells, strict=True):
            digits, suffix = found.groups() if (found := NUMBER.fullmatch(cell)) else ("", "")
            if re.fullmatch(rf"{_GROUPED.format(thousands)}\{mark}\d*", digits):
                digits = digits.replace(thousands, "")
            digits = digits.lower().translate(str.maketrans(f"d{mark}", "e.", " "))
            unit, share = unit_named(suffix), 1.0
            if unit in _PREFIXED and not column.unit:
                unit, share = _PREFIXED[unit]
            if cell.lower() == "-inf" and column.unit in DECIBELS:
                values.append(-np.inf)
                continue
            if not (_PLAIN(digits) and np.isfinite(float(digits)) and unit in ("", *UNITS)):
                self.fail(f"{cell!r} is not a finite number" if cell else "a cell is empty", line)
            if len(units := units | {unit or column.unit}) > 1:
                self.fail(f"{cell!r} is not in the unit of the rest of its column", line)
            values.append(share * float(digits))
        return np.array(values), min(units, default="")

    def complexes(self, column: Column) -> np.ndarray | None:
        """None if no cell is written as 0.5-1j is."""
        cells = [cell.lower().replace(" ", "").replace("i", "j") for cell in column.cells]
        try:
            is_complex = any(cell.rstrip(")").endswith("j") for cell in cells)
            return np.array([*map(complex, cells)]) if is_complex else None
        except ValueError:
            self.fail("holds a cell that is not a complex number, such as 0.5-1j")

    def degrees(self, *columns: Column, about: str = "phas") -> list[np.ndarray]:
        """Columns of angles that belong together. Those that could be radians need a unit."""
        found, is_phase = [self.numbers(column) for column in columns], about == "phas"
        shared = min({unit for _, unit in found} - {""}, default="")
        shared = shared or self.stated(Measure.ANGLE, about, usual="deg")
        if not shared and _may_be_radians(np.concatenate([own for own, _ in found]), is_phase):
            name = columns[0].text or "angle"
            remedy = f"Name the column {name}_deg or {name}_rad, in its header or in {self.key}"
            unsettled(self.path, f"{name} may be in degrees or in radians. {remedy}")
        for own, _ in found:
            for row in np.flatnonzero(np.isin(abs(own), _NO_PHASE))[:1]:
                remedy = "Measure it again, or give it within one turn"
                self.unsettled_at(
                    self.lines[row], f"{own[row]:g} may mark an angle that was lost. {remedy}"
                )
        for unit in {unit for _, unit in found} - {"", "deg", "rad"}:
            self.fail(f"{unit!r} is not an angle. Use deg or rad")
        self.note(f"{'phases' if is_phase else 'angles'} in {shared or 'deg, as no unit is given'}")
        return [np.degrees(x) if (unit or shared) == "rad" else x for x, unit in found]

    def describe(self, used: Sequence[Column] = ()) -> None:
        """Log the columns that were used, by default the known ones, and all the rest."""
        used = used or [*self.known.values()] or self.columns
        rest = [c for c in self.columns if c not in used and not c.is_label and c.text != "skip"]
        passed = [repr(own.text) for own in rest if own.text]
        passed += [f"line {line}, {title[:60]!r}" for line, title in self.titles[:3]]
        names = ", ".join(own.text or f"{self.columns.index(own) + 1}" for own in used)
        self.note(
            self.container and f"read as {self.container}", f"column{'s' * (len(used) > 1)} {names}"
        )
        self.note(f"also holds {', '.join(passed[:12])}" if passed else "")

    def _decimal_mark(self, columns: Sequence[Column], delimiter: str) -> str:
        texts = ["\n".join(cell.replace("\n", " ") for cell in own.cells) for own in columns]

        def first(pattern: str, mark: str = "") -> tuple[int, str] | None:
            found = (re.search(f"(?m)^{pattern}$", text) for text in texts if mark in text)
            rows = [(own.string.count("\n", 0, own.start()), own[0]) for own in found if own]
            return (self.lines[min(rows)[0]], min(rows)[1]) if rows else None

        ending = r"\d+([eEdD][-+]?\d+)? ?[^\W\d]*°?"
        comma, point = (
            first(rf"[-+]?[\d{other}]*\{mark}{ending}", mark) for mark, other in (",.", ".,")
        )
        if comma and point:
            (_, earlier), (line, cell) = sorted([comma, point])
            remedy = "Use one, with no thousands marks"
            self.fail(f"{cell!r} and {earlier!r} use different decimal marks. {remedy}", line)
        (line, cell), mark = comma or point or (0, ""), ".,"[bool(comma)]
        is_sure = first(rf"(?!{_GROUPED.format(mark)}$)[-+]?[\d.,]*\{mark}{ending}", mark)
        if comma and not is_sure and delimiter != ";":
            self.fail(f"the comma in {cell!r} may mark decimals or thousands. Use a point", line)
        has_whole = any("." in text and re.search(r"(?m)^[-+]?\d+$", text) for text in texts)
        if point and not is_sure and delimiter != "," and has_whole:
            remedy = "Write no thousands marks, or give every number its decimals"
            unsettled(self.path, f"the point in {cell!r} may mark decimals or thousands. {remedy}")
        return mark


_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.A).fullmatch


def _bare(subject: str) -> str:
    return re.sub(r"\b(is|are|in|units?)\b|[\W_]", "", subject)


def _may_be_radians(angles: np.ndarray, is_phase: bool) -> bool:
    """Radians are never round, as typed degrees and a shifter's steps are, nor wrapped at 360."""
    if 0 < abs(angles).max() < _ONE_TURN:
        return bool(is_phase or (angles % 0.25).any())
    values, jump = np.unique(angles), abs(np.diff(angles)).max(initial=0)
    is_round = len(values) < 2 or any(not (values % step).any() for step in (0.5, 360 / 1024))
    is_wrapped = abs(values).max() <= 360 and np.ptp(values) > 300 and jump > 180
    return (
        is_phase and not (is_round or is_wrapped) and bool(np.median(np.diff(values)) < _ONE_TURN)
    )
