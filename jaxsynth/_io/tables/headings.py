"""What a table says in words: its columns' names and units, and the units in its titles."""

import enum
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxsynth._runtime.units import HERTZ, METRES, WAVELENGTHS


class Measure(enum.Enum):
    """The kinds of unit. Each one's value is its units."""

    LENGTH = (*METRES, *WAVELENGTHS)
    ANGLE = ("deg", "rad")
    LEVEL = ("db", "dbi", "dbd", "dbm", "dbw", "dbv", "v", "mv", "uv", "w", "mw", "linear")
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


def unit_named(text: str) -> str:
    text = text.strip().lower()
    if metric := re.fullmatch(r"(kilo|centi|zenti|milli|micro)?m[eè]t(?:er|re)[sn]?", text):
        return f"{_PREFIXES[metric[1]]}m"
    return _SPELLINGS.get(text, text)


class Heading(NamedTuple):
    text: str
    name: str
    """Bare letters and digits, in lower case."""
    unit: str
    words: tuple[str, ...]


def heading(cell: str) -> Heading:
    # As circuit and field solvers name a trace: S(2,1), and ang_deg(S21).
    cell = re.sub(r"\bS\((\d+),(\d)\)", r"S\1\2", cell)
    cell = re.sub(r"^c?ang_(deg|rad)(\(.*\))$", r"ang\2 [\1]", cell)
    text, unit = cell.strip("#%*! "), ""
    if bracket := re.fullmatch(r"(.+?)\s*(?:\[([^\]]*)\]|\(([^()]*)\))", text):
        inner = unit_named((bracket[2] or bracket[3] or "").lower().removeprefix("in "))
        if bracket[3] is None or inner in UNITS or bracket[1].lower() not in _FUNCTIONS:
            text, unit = bracket[1], inner
    elif (suffix := re.fullmatch(r"(.+?)(?: in |[ _/,-]+)([^ _/,-]+)", text, re.I)) and (
        unit_named(suffix[2]) in UNITS
    ):
        text, unit = suffix[1], unit_named(suffix[2])
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())
    return Heading(cell.strip("#%*! ") or cell, "".join(words), unit, tuple(words))


class Mention(NamedTuple):
    """A unit that a title names by itself, and not as part of a quantity such as 5 mm."""

    line: int
    subject: str
    """The words before it in its clause."""
    unit: str
    is_firm: bool
    """Whether it is worded as a statement: "in mm", "[mm]", "units: mm", or the bare unit."""
    is_everyday: bool = False
    """Whether it may as well be an ordinary word or a name, as in "in V shape" or "MIL spec"."""


_WORD = re.compile(r"[^\W\d]+|°")
_MILLIMETRE_WAVE = re.compile(r"(milli\w+|mm)[- ]?wave\w*", re.I)
_CLAUSE_BREAK = re.compile(r"[;,]|\band\b")
_NAMES_UNITS = re.compile(r"\bunits?\b")
# These units are everyday words too, as is each that has one letter.
_EVERYDAY = ("in", "wavelength", "lambda", "linear", "uv")
# What comes before a unit: "5 mm", "in mm", "x/mm" and "dB/m".
_AFTER_NUMBER = re.compile(r"\d[ -]?$")
_INTRODUCED = re.compile(r"(^|[:=\[(]|\s/|\b(in|en|are|units?))\s*$")
_AFTER_IN = re.compile(r"\w in $")
_DIVIDING = re.compile(r"([^\W\d]+) ?/ ?$")
# What comes after one: "(mm): 50", "in mm is 50", "MIL-STD" and the end of its clause.
_BEFORE_VALUE = re.compile(r"[\])]?(\s*[:= ]|[^,;.\d]*(\b(is|was|equals)\b|=))\s*[-+.]?\d")
_HYPHENATED = re.compile(r"-\w")
_ENDS_CLAUSE = re.compile(r"\s*($|[\])}.,;])")


def mentions(line: int, title: str) -> Iterator[Mention]:
    text = _MILLIMETRE_WAVE.sub("", title.replace("_", " ")).strip("#%!/* ")
    last = 0
    for word in _WORD.finditer(text):
        if (unit := unit_named(word[0])) not in UNITS:
            continue
        before, after = text[: word.start()].lower(), text[word.end() :].lower()
        subject = _CLAUSE_BREAK.split(text[last : word.start()].lower())[-1].strip()
        is_quantity = _AFTER_NUMBER.search(before) or _BEFORE_VALUE.match(after)
        if (is_quantity and not _NAMES_UNITS.search(subject)) or _is_compound(before, after):
            continue
        if wording := _wording(before, word[0], after):
            yield Mention(line, subject, unit, *wording)
            last = word.end()


def _is_compound(before: str, after: str) -> bool:
    divided = _DIVIDING.search(before)
    return bool(_HYPHENATED.match(after) or (divided and unit_named(divided[1]) in UNITS))


def _wording(before: str, word: str, after: str) -> tuple[bool, bool] | None:
    """A mention's `is_firm` and `is_everyday`, or None for a word that is surely no unit here."""
    is_introduced, is_last = bool(_INTRODUCED.search(before)), bool(_ENDS_CLAUSE.match(after))
    if is_introduced and is_last:
        return True, False
    if len(word) == 1:
        is_stated = _DIVIDING.search(before) if is_last else _AFTER_IN.search(before)
        return (True, True) if is_stated else None
    if word.lower() in _EVERYDAY:
        return None
    is_firm = bool(before and is_introduced) or bool(is_last and _DIVIDING.search(before))
    is_length = UNITS[unit_named(word)] is Measure.LENGTH
    return is_firm, is_length and word[0].isupper() and not (is_firm or is_last)
