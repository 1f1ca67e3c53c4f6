"""Delimited text as people and spreadsheets save it, read into named numeric columns."""

import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from jaxsynth._errors import InputError
from jaxsynth._io.text import read_text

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
        sample = [line.strip(" ") for _, line in lines if not _is_comment(line)][-50:]
        if not sample:
            self.fail("holds no data")
        sample = [re.sub(r'"[^"]*"', "q", line) for line in sample]
        marks = [m for m in ";\t|," if 2 * sum(m in line.strip() for line in sample) >= len(sample)]
        # Commas that only ever stand between digits, in cells set apart by spaces, are decimal.
        if marks == [","] and all(
            re.fullmatch(r"\S*[^\s,](\s+[^\s,]\S*)+", line)
            and ", " not in line
            and max(c.count(",") for c in line.split()) <= 1
            for line in sample[len(sample) // 2 :]
        ):
            marks = []
        self._delimiter = marks[0] if marks else " "
        rows = []
        for number, line in lines:
            if marks and '"' in line:
                try:
                    cells = next(csv.reader([line], delimiter=marks[0], skipinitialspace=True))
                except csv.Error as error:
                    self.fail(f"cannot be split into cells ({error})", number)
            elif marks:
                cells = line.split(marks[0])
            else:
                cells = re.findall(
                    r'"[^"]*"|\S+(?:\s+[\[(][^\])]*[\])])?',
                    line.lstrip("#%! ") if _is_comment(line) else line,
                )
                cells[:1] = ["#" * _is_comment(line) + cell for cell in cells[:1]]
            cells = [cell.strip().strip("'\"").strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((number, cells))
        margin = min(next(k for k, cell in enumerate(cells) if cell) for _, cells in rows[-50:])
        return [(n, cells[margin:] if not any(cells[:margin]) else cells) for n, cells in rows]

    def _split(self, rows: list[Row]) -> tuple[list[str], list[Row]]:
        """The header, if there is one, and the rows of data."""

        def numbers(cells: list[str]) -> int:
            return sum(bool(_NUMBER.fullmatch(cell)) or _is_complex(cell) for cell in cells)

        data = [row for row in rows if not _is_comment(row[1][0])]
        width = Counter(len(cells) for _, cells in data[-50:]).most_common(1)[0][0] if data else 0
        first = next((n for n, cells in data if numbers(cells) and 2 * len(cells) > width), None)
        if first is None:
            self.fail("holds no numbers")
        top = [(n, cells) for n, cells in rows[:200] if not numbers(cells)]
        known = [(sum(heading(c)[0] in self._known for c in cells), n, cells) for n, cells in top]
        known = [
            row
            for row in known
            if row[0]
            and 2 * len(row[2]) > width
            and not any(n < row[1] and 2 * numbers(c) > width for n, c in data[:200])
        ]
        if not known:
            above = [cells for n, cells in data if n < first]
            header = (
                above[-1]
                if above and len(above[-1]) == width > 1 and self._delimiter != " "
                else []
            )
            if width == 1 and above and re.search(r"\d", above[-1][0]) and " " not in above[-1][0]:
                self.fail(f"{above[-1][0]!r} is not a number", first - 1)
            return header, [row for row in data if row[0] >= first]
        _, line, header = max(known)
        data = [row for row in data if row[0] > line and row[1] != header]
        if data and all(_unit(cell.lower().strip("[]()")) in ("", *_UNITS) for cell in data[0][1]):
            units = data.pop(0)[1] + [""] * len(header)
            header = [
                f"{name} [{unit.strip('[]()')}]" if unit else name
                for name, unit in zip(header, units, strict=False)
            ]
        if not data:
            self.fail("holds no rows below its header")
        return header, data

    def _check_width(self, header: list[str]) -> int:
        width = len(header) or len(self.rows[0][1])
        used = max(
            (k + 1 for k, cell in enumerate(header) if heading(cell)[0] in self._known),
            default=width,
        )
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
            before = {_digits(row[-1]) for _, row in self.rows[-50:-1]}
            short = len(cells) < min(len(row) for _, row in self.rows[:-1])
            if short or (len(before) == 1 and _digits(cells[-1]) < before.pop()):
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
                if "," in cell or ("." in cell and "." not in seen):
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


def _digits(cell: str) -> tuple[bool, int]:
    """Whether a cell has an exponent, and how many characters follow its decimal mark."""
    return "e" in cell.lower(), len(re.split("[.,]", cell + " ", maxsplit=1)[-1]) if re.search(
        "[.,]", cell
    ) else 0
