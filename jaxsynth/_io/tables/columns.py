"""A table's column, and the one table of the units that a heading or a title may state."""

import enum
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from jaxsynth._runtime.units import HERTZ, METRES, WAVELENGTHS

DECIBELS = ("db", "dbi", "dbd", "dbm", "dbw", "dbv")
VOLTS = {"": 1, "linear": 1, "v": 1, "mv": 1e-3, "uv": 1e-6}


class Measure(enum.Enum):
    """The kinds of unit. Each one's value is its units."""

    LENGTH = (*METRES, *WAVELENGTHS)
    ANGLE = ("deg", "rad")
    LEVEL = (*DECIBELS, *filter(None, VOLTS), "w", "mw")
    FREQUENCY = tuple(HERTZ)


UNITS = {unit: measure for measure in Measure for unit in measure.value}
_SPELLINGS = {
    **dict.fromkeys(("°", "º", "degree", "degrees"), "deg"),
    **dict.fromkeys(("radian", "radians"), "rad"),
    **dict.fromkeys(("inch", "inches"), "in"),
    **dict.fromkeys(("foot", "feet"), "ft"),
    **dict.fromkeys(("decibel", "decibels"), "db"),
    **dict.fromkeys(("micron", "microns", "μm"), "um"),
    **dict.fromkeys(("volt", "volts", "v/m"), "v"),
    **dict.fromkeys(("watt", "watts"), "w"),
    **{"wavelength": "wavelengths", "mils": "mil", "lin": "linear", "-": ""},
}
_PREFIXES = {None: "", "kilo": "k", "centi": "c", "zenti": "c", "milli": "m", "micro": "u"}
# These take a bracket as their argument, as in re(Etheta), and not as a unit.
_FUNCTIONS = ("re", "im", "real", "imag", "abs", "mag", "phase", "ang", "arg", "db", "db10", "db20")
NUMBER = re.compile(
    r"([-+]?(?:\d{1,3}(?: \d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?:[eEdD][-+]?\d+)?)\s*([^\W\d]*|°)"
)
_COMPLEX = re.compile(r"\(?[-+]?[\d.]+(e[-+]?\d+)?\s*[-+]\s*[\d.]+(e[-+]?\d+)?[ij]\)?", re.I)
# SCPI instruments write 9.91E37 for no reading, and 9.9E37 for an infinite one.
is_nothing = re.compile(r"|nan|none|null|#?n/?a|-+|[-+]?9[.,]91?0*e\+?0?37", re.I).fullmatch
_THINGS = r"(el(em(ent)?)?|ant(enna)?|port|source|mic(rophone)?|sensor)?"
_LABEL = re.compile(rf"{_THINGS}(n|i|no|nr|num|number|id|idx|index|name|label)?")
_OF_A_LOG = re.compile(r"date(time)?|timestamp|temp(erature)?[cfk]?|operator")


def unit_named(text: str) -> str:
    text = text.strip().lower()
    if metric := re.fullmatch(r"(kilo|centi|zenti|milli|micro)?m[eè]t(?:er|re)[sn]?", text):
        return f"{_PREFIXES[metric[1]]}m"
    return _SPELLINGS.get(text, text)


def count_numbers(cells: Iterable[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell)) for cell in cells)


@dataclass(eq=False)
class Column:
    text: str
    words: tuple[str, ...]
    unit: str
    cells: list[str]
    role: str = ""
    """What it holds, if its kind of table knows that."""

    @staticmethod
    def of(heading: str, cells: Sequence[str] = ()) -> "Column":
        # As circuit and field solvers name a trace: S(2,1), and ang_deg(S21).
        heading = re.sub(r"\bS\((\d+),(\d)\)", r"S\1\2", heading)
        heading = re.sub(r"^(\w+):Trc\d+_(S\d+)$", r"\1(\2)", heading)
        heading = re.sub(r"^c?ang_(deg|rad)(\(.*\))$", r"ang\2 [\1]", heading)
        name, unit = (text := heading.strip("#%*! ")), ""
        if bracket := re.fullmatch(r"(.+?)\s*(?:\[([^\]]*)\]|\(([^()]*)\))", text):
            inner = unit_named((bracket[2] or bracket[3] or "").lower().removeprefix("in "))
            if bracket[3] is None or inner in UNITS or bracket[1].lower() not in _FUNCTIONS:
                name, unit = bracket[1], inner
        elif suffix := re.fullmatch(r"(.+?)(?: in |[ _/,-]+)([^ _/,-]+)", text, re.I):
            name, unit = (suffix[1], own) if (own := unit_named(suffix[2])) in UNITS else (text, "")
        words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
        return Column(text or heading, tuple(words), unit, list(cells))

    @property
    def name(self) -> str:
        """Bare letters and digits, in lower case."""
        return "".join(self.words)

    @cached_property
    def values(self) -> set[str]:
        return {cell.lower() for cell in self.cells}

    @property
    def is_unique(self) -> bool:
        return len(self.values) == len(self.cells)

    @property
    def is_numeric(self) -> bool:
        filled = [cell for cell in self.cells[:1000] if cell]
        return 2 * count_numbers(filled) > len(filled)

    @property
    def is_label(self) -> bool:
        """Whether its heading says that it labels the elements."""
        return bool(_LABEL.fullmatch(self.name) if self.name else self.text == "#")

    @property
    def is_comment(self) -> bool:
        """Whether its heading says so, or it holds one lone text."""
        is_called_so = re.search(r"\b(note|comment|remark|description)s?\b", " ".join(self.words))
        return bool(is_called_so or _OF_A_LOG.fullmatch(self.name)) or self.is_side_note

    @property
    def is_side_note(self) -> bool:
        return not self.is_numeric and 0 < self.cells.count("") == len(self.cells) - 1

    @property
    def is_idle(self) -> bool:
        """Whether it holds nothing but blanks and zeros."""
        return all(re.fullmatch(r"[-+]?[0.,]*(e[-+]?\d+)?", value) for value in self.values)

    @property
    def units(self) -> set[str]:
        """The units that its cells name, if they hold nothing else but blanks."""
        found = {unit_named(own.strip("[]()")) for own in list(self.values)[: len(UNITS)]} - {""}
        return found if found <= UNITS.keys() else set()


class Mention(NamedTuple):
    """A unit that a title names by itself, and not in a quantity such as 5 mm."""

    line: int
    subject: str
    """The words before it in its clause."""
    unit: str
    is_stated: bool
    """Whether it is worded so: "in mm", "[mm]", "units: mm", or the bare unit."""


_QUANTITY = re.compile(r"(?<=\d)[ -]?(?!in )[^\W\d][\w/]*|(milli\w+|mm)[- ]?wave\w*")
_LONE_WORD = re.compile(r"(?<!\w)([^\W\d]+|°)(?![\w-]|[\])]?\s*(is|was|[:=])?\s*[-+.]?\d)")
_INTRODUCED = re.compile(r"(^|[:=\[(/]|\b(in|en|are|units?))\s*$")
_EVERYDAY = ("in", "wavelength", "lambda", "linear", "uv", "v", "w")


def mentions(titles: Iterable[tuple[int, str]]) -> Iterator[Mention]:
    for line, title in titles:
        text = _QUANTITY.sub("", title.lower().replace("_", " ")).strip("#%!/* ")
        for clause in re.split(r"[;,]|\. |\band\b", text):
            for word in (w for w in _LONE_WORD.finditer(clause) if unit_named(w[0]) in UNITS):
                before, after = clause[: word.start()].strip(), clause[word.end() :]
                is_last, is_word = re.match(r"\s*($|[\]).])", after), word[0] in _EVERYDAY
                is_stated = _INTRODUCED.search(before) and (is_last or (before and not is_word))
                if is_stated or not (is_word or len(word[0]) == 1):
                    yield Mention(line, before, unit_named(word[0]), bool(is_stated))
