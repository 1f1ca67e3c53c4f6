"""Delimited text as people and spreadsheets save it, read into named numeric columns."""

import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NoReturn

import numpy as np

from jaxsynth._io.text import cut_short, read_text
from jaxsynth._runtime.errors import InputError

Row = tuple[int, list[str]]

_UNITS = (
    *("m", "cm", "mm", "um", "µm", "in", "mil", "ft", "wavelengths", "lambda", "λ", "wl"),
    *("deg", "rad", "db", "dbi", "v", "mv", "w", "mw", "linear", "hz", "khz", "mhz", "ghz"),
)
_SPELLINGS = {
    **dict.fromkeys(("°", "º", "degree", "degrees"), "deg"),
    **dict.fromkeys(("radian", "radians"), "rad"),
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("inch", "inches"), "in"),
    **{"wavelength": "wavelengths", "lin": "linear", "μm": "um", "v/m": "v", "-": ""},
}
_NUMBER = re.compile(r"([-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eEdD][-+]?\d+)?)\s*([^\W\d]*|°)")
_SUMMARIES = r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|min|max)\W*"
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})


def _unit(text: str) -> str:
    return _SPELLINGS.get(text.strip(), text.strip())


def heading(cell: str) -> tuple[str, str]:
    """A column's name, as bare letters and digits, and its unit."""
    text, unit = cell.lower().strip("#%*! "), ""
    if bracket := re.fullmatch(r"(.+?)\s*(?:\[([^\]]*)\]|\(([^()]*)\))", text):
        inner = _unit((bracket[2] or bracket[3] or "").removeprefix("in "))
        if (
            bracket[3] is None
            or inner in _UNITS
            or bracket[1] not in ("re", "im", "real", "imag", "abs", "mag", "phase")
        ):
            text, unit = bracket[1], inner
    elif (suffix := re.fullmatch(r"(.+?)(?: in |[ _/,-]+)([^ _/,-]+)", text)) and _unit(
        suffix[2]
    ) in _UNITS:
        text, unit = suffix[1], _unit(suffix[2])
    return re.sub(r"[\W_]", "", text), unit


class Sheet:
    """A table whose columns are found by any of their `aliases`.

    `names` stands in for the header, or overrides it. Without either, `self.names` is empty.
    """

    def __init__(
        self, path: Path, aliases: Mapping[str, Sequence[str]], names: Sequence[str] | None = None
    ) -> None:
        self.path = path
        text = read_text(path, most_megabytes=256).translate(_TIDY)
        self._ends_cleanly = text.endswith("\n")
        self._known = {alias: name for name, others in aliases.items() for alias in (name, *others)}
        header, self.rows = self._split(self._parse(text))
        self.width = self._check_width(header)
        if names is not None and len(names) != self.width:
            self.fail(f"has {self.width} columns, but {len(names)} are named. Name each one")
        self.names: dict[str, tuple[int, str]] = {}
        for index, (name, unit) in enumerate(map(heading, names or header)):
            if self._known.get(name) in self.names:
                self.fail(f"has two columns for {self._known[name]}. Keep one")
            if name in self._known:
                self.names[self._known[name]] = index, unit
        self.has_header = bool(names or header)
        self._decimal = self._decimal_mark()

    def fail(self, message: str, line: int | None = None) -> NoReturn:
        raise InputError(f"{self.path}{f', line {line}' if line else ''}: {message}.")

    def _parse(self, text: str) -> list[Row]:
        lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"')]
        self._delimiter = _delimiter([line for _, line in lines if not _is_comment(line)][-50:])
        rows = []
        for number, line in lines:
            try:
                cells = _cells(line, self._delimiter)
            except csv.Error as error:
                self.fail(f"cannot be split into cells ({error})", number)
            if cells:
                rows.append((number, cells))
        margin = min(
            (next(k for k, cell in enumerate(cells) if cell) for _, cells in rows[-50:]), default=0
        )
        return [(n, cells if any(cells[:margin]) else cells[margin:]) for n, cells in rows]

    def _split(self, rows: list[Row]) -> tuple[list[str], list[Row]]:
        """The header, if there is one, and the rows of data. Titles and comments are dropped."""
        data = [row for row in rows if not _is_comment(row[1][0])]
        if not any(_numbers(cells) for _, cells in data):
            self.fail("holds no numbers")
        width = Counter(len(cells) for _, cells in data[-50:] if _numbers(cells)).most_common(
            1
        ) or [(1, 0)]
        wide = [row for row in rows[:200] if 2 * len(row[1]) > width[0][0]]
        numeric = [
            n for n, cells in wide if 2 * _numbers(cells) > len(cells) and not _is_comment(cells[0])
        ]
        above = [
            row for row in wide if row[0] < min(numeric, default=np.inf) and not _numbers(row[1])
        ]
        known, line, header = max(
            ((sum(heading(c)[0] in self._known for c in cells), n, cells) for n, cells in above),
            default=(0, 0, []),
        )
        if not known:
            return self._split_unnamed(data, width[0][0])
        data = [row for row in data if row[0] > line and row[1] != header]
        if data and all(_unit(cell.lower().strip("[]()")) in ("", *_UNITS) for cell in data[0][1]):
            units = zip_longest(header, data.pop(0)[1][: len(header)])
            header = [self._with_unit(name, unit or "", line) for name, unit in units]
        if not data:
            self.fail("holds no rows below its header")
        return header, data

    def _split_unnamed(self, data: list[Row], width: int) -> tuple[list[str], list[Row]]:
        first = next(
            (
                k
                for k, (_, cells) in enumerate(data)
                if _numbers(cells) and (len(cells) == width or _numbers(cells) == len(cells))
            ),
            0,
        )
        line, above = data[first - 1] if first else (0, [])
        if width == 1 and len(above) == 1 and re.fullmatch(r"[-+.]?\d\S*", above[0]):
            self.fail(f"{above[0]!r} is not a number", line)
        return above if len(above) == width > 1 and self._delimiter != " " else [], data[first:]

    def _check_width(self, header: list[str]) -> int:
        width = len(header) or len(self.rows[0][1])
        used = max(
            (k + 1 for k, cell in enumerate(header) if heading(cell)[0] in self._known),
            default=width,
        )
        for line, cells in self.rows[-3:]:
            if any(re.fullmatch(_SUMMARIES, cell.lower()) for cell in cells):
                self.fail("is a summary of the rows above it. Delete it", line)
        for line, cells in self.rows:
            if not used <= len(cells) <= width:
                self.fail(
                    f"has {len(cells)} cells where {width} are expected. The file may be cut "
                    "short, "
                    "or use one mark both between cells and in numbers",
                    line,
                )
        line, cells = self.rows[-1]
        if not self._ends_cleanly and len(self.rows) > 3:
            short = len(cells) < min(len(row) for _, row in self.rows[:-1])
            if short or cut_short([row[-1] for _, row in self.rows[-50:]]):
                self.fail(
                    "stops short of the other rows. If the file is whole, end it with a new line",
                    line,
                )
        return width

    def _decimal_mark(self) -> str:
        columns = [index for index, _ in self.names.values()] or range(self.width)
        seen: dict[str, tuple[int, str]] = {}
        sure = False
        for line, cells in self.rows:
            for cell in (cells[k] for k in columns if k < len(cells)):
                if ("," in cell or ("." in cell and "." not in seen)) and _NUMBER.fullmatch(cell):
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
        if "," in seen and not sure and self._delimiter != ";":
            self.fail(
                f"the comma in {seen[','][1]!r} may mark decimals or thousands. Use a point, or "
                "no mark",
                seen[","][0],
            )
        return "," if "," in seen else "."

    def _with_unit(self, name: str, unit: str, line: int) -> str:
        """A heading with the unit from the row under it."""
        own, unit = heading(name)[1], unit.strip("[]()")
        if own and unit and own != _unit(unit.lower()):
            self.fail(f"{name!r} has the unit {unit!r} under it. Give one unit", line)
        return f"{name} [{unit}]" if unit and not own else name

    def texts(self, name: str | int) -> list[str]:
        index = self.names[name][0] if isinstance(name, str) else name
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def column(self, name: str | int) -> tuple[np.ndarray, str]:
        """A column's numbers, and the unit that its heading or its cells give."""
        unit, cells = self.names[name][1] if isinstance(name, str) else "", self.texts(name)
        values, suffixes = np.empty(len(cells)), set()
        thousands = "," if self._decimal == "." else "."
        grouping = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+\{self._decimal}\d*")
        for row, cell in enumerate(cells):
            match = _NUMBER.fullmatch(cell)
            digits = match[1].lower().replace("d", "e") if match else "nan"
            if grouping.fullmatch(digits):
                digits = digits.replace(thousands, "")
            try:
                values[row] = float(digits.replace(self._decimal, "."))
            except ValueError:
                values[row] = np.nan
            suffixes.add(suffix := _unit(match[2].lower()) if match else "")
            if not np.isfinite(values[row]) or suffix not in ("", *_UNITS):
                self.fail(
                    f"{cell!r} is not a finite number" if cell else "a cell is empty",
                    self.rows[row][0],
                )
            if len({given or unit for given in suffixes} | ({unit} if unit else set())) > 1:
                self.fail(
                    f"{cell!r} is not in the unit of the rest of its column", self.rows[row][0]
                )
        return values, unit or suffixes.pop()


def _is_comment(text: str) -> bool:
    return text.lstrip(' "').lower().startswith(("#", "%", "!", "//", "sep=")) and not re.match(
        r"\s*#(N/A|[A-Z/0]+[!?]|##)", text
    )


def _is_complex(cell: str) -> bool:
    return bool(
        re.fullmatch(r"\(?[-+]?[\d.]+(e[-+]?\d+)?\s*[-+]\s*[\d.]+(e[-+]?\d+)?[ij]\)?", cell.lower())
    )


def _numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) or _is_complex(cell) for cell in cells)


def _delimiter(lines: list[str]) -> str:
    lines = [re.sub(r'"[^"]*"', "q", line).strip() for line in lines]
    mark = next((m for m in ";\t|," if 2 * sum(m in line for line in lines) >= len(lines)), " ")
    # Commas that stand only between digits, once in each of several spaced cells, are decimal.
    spaced = (
        len(cells := line.split()) > 1
        and all(re.fullmatch(r"[^,]+|[^,]*\d,\d[^,]*", c) for c in cells)
        for line in lines[len(lines) // 2 :]
    )
    return " " if mark == "," and all(spaced) else mark


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        comment = "#" * _is_comment(line)
        cells = re.findall(
            r'"[^"]*"|\S+(?:\s+[\[(][^\])]*[\])])?', line.lstrip("#%! ") if comment else line
        )
        cells[:1] = [comment + cell for cell in cells[:1]]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("'\"").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
