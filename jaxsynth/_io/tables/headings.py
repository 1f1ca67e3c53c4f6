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


def mentions(line: int, title: str) -> Iterator[Mention]:
    text = re.sub(r"(milli\w+|mm)[- ]?wave\w*", "", title.lower().replace("_", " ")).strip("#%!/* ")
    last = 0
    for word in re.finditer(r"[^\W\d]+|°", text):
        if (unit := unit_named(word[0])) not in UNITS:
            continue
        before, after = text[: word.start()], text[word.end() :]
        subject = re.split(r"[;,]|\band\b", before[last:])[-1].strip()
        names_units = bool(re.search(r"\bunits?\b", subject))
        is_quantity = re.search(r"\d[ -]?$", before) or re.match(
            r"[\])]?\s*[:= ]\s*[-+.]?\d", after
        )
        ends_clause = re.match(r"\s*($|[\])}.,;])", after)
        is_firm = bool(re.search(r"(^|[:=\[(]|\b(in|en|are|units?))\s*$", before))
        # These are everyday words and letters too.
        is_common = len(word[0]) == 1 or word[0] in ("in", "wavelength", "lambda", "linear", "uv")
        if (is_quantity and not names_units) or (is_common and not (is_firm and ends_clause)):
            continue
        yield Mention(line, subject, unit, is_firm and bool(before or ends_clause))
        last = word.end()
