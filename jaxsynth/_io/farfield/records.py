"""What every far-field reader returns, and the line handling that they share."""

import enum
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NoReturn

import numpy as np

from jaxsynth._io.farfield.frequencies import Said
from jaxsynth._io.farfield.levels import UNKNOWN, Level
from jaxsynth._io.text import cut_short, fail, read_text

MOST_MEGABYTES = 512


class Frame(enum.Enum):
    """What a pattern's angles are measured in."""

    OWN = "the element's frame, or the array's if each element has a pattern"
    UPRIGHT = "about the vertical, with phi = 0 ahead, as azimuth is"
    ARRAY = "the array's frame, unless the elements face different ways"


@dataclass(frozen=True)
class Record:
    """One pattern at one frequency, a row for each direction, as the file has it."""

    theta: np.ndarray
    phi: np.ndarray
    field: np.ndarray
    """E-theta and E-phi, shape (rows, 2), or one column for a field with no polarisation."""
    frequency: float | None = None
    origin: tuple[float, ...] = (0, 0, 0)
    """The phase origin, in metres."""
    port: str | None = None
    place: tuple[float, ...] | None = None
    """Where the driven element is, in metres."""
    normalised: bool = False
    """Whether the level was scaled to the pattern's own power."""
    basis: str = "theta and phi"
    """The components that the file held."""
    has_phase: bool = True
    is_measured: bool = False
    """Whether it may be, and so may have uneven steps and missing rows."""
    short: tuple[float, float, float] | None = None
    """As in `FieldTable`."""
    frame: Frame = Frame.OWN
    level: Level = UNKNOWN
    said: tuple[Said, ...] = ()
    """The frequencies that the file gives in words."""
    ohms: Mapping[str, float] | None = None
    """The resistance in series with each port that has one, if the sources are voltages."""


@dataclass(frozen=True)
class Reader:
    """What a row of `formats.py` points to."""

    read: Callable[..., list[Record]]
    """From a path, and from those of its `options` that were given."""
    suffix: str | None = None
    """One that settles the format, without its dot."""
    recognises: Callable[[Path, str], bool] = lambda path, start: False
    """From the path, and from how the file begins, in lower case."""
    phase_origin: Literal["element", "global"] = "global"
    options: tuple[Literal["columns", "basis"], ...] = ()


class Source:
    """A solver's file, as its lines that are not blank."""

    def __init__(self, path: Path, keep_blank: bool = False) -> None:
        self.path, self.text = path, read_text(path, MOST_MEGABYTES).replace("\xa0", " ")
        self.all_lines = self.text.split("\n")
        self.numbers = [n for n, line in enumerate(self.all_lines) if keep_blank or line.strip()]
        self.lines = [self.all_lines[n] for n in self.numbers]
        if not self.text.strip():
            self.fail("is empty")

    def fail(self, message: str, at: int | None = None) -> NoReturn:
        fail(self.path, message, None if at is None else self.numbers[: at + 1][-1] + 1)

    def drop(self, *comments: str) -> None:
        kept = [k for k, line in enumerate(self.lines) if not line.lstrip().startswith(comments)]
        self.numbers, self.lines = (
            [self.numbers[k] for k in kept] or [0],
            [self.lines[k] for k in kept],
        )

    def row(self, at: int, width: int) -> np.ndarray:
        return self.rows(at, 1, width)[0]

    def count(self, value: float, at: int) -> int:
        if not 1 <= value <= 1e8 or value != int(value):
            self.fail(f"{value:g} is not a count", at)
        return int(value)

    def rows(self, at: int, count: int, width: int) -> np.ndarray:
        """`count` lines of `width` finite numbers."""
        lines = self.lines[at : at + count]
        if len(lines) < count or not count:
            self.fail(
                f"ends after {len(lines)} of {count or 'its'} rows. It is cut short",
                len(self.lines),
            )
        if self.numbers[at + count - 1] == len(self.all_lines) - 1 and cut_short(
            [line.split()[-1] for line in lines[-50:] if line.strip()]
        ):
            self.fail("stops in the middle of a number. It is cut short", at + count - 1)
        if (table := _numbers(lines, width)) is None:
            bad = next((k for k, line in enumerate(lines) if _numbers([line], width) is None), 0)
            self.fail(
                f"{lines[bad].strip()[:70]!r} is not {width} finite numbers with decimal points",
                at + bad,
            )
        return table


def _numbers(lines: Sequence[str], width: int) -> np.ndarray | None:
    if re.search(r"[,;dD]", lines[0] + lines[-1]):
        lines = "\n".join(lines).translate(str.maketrans(",;dD", "  eE")).split("\n")
    try:
        table = np.loadtxt(lines, ndmin=2, comments=None) if lines[0].strip() else np.zeros(0)
    except ValueError:
        return None
    return table if table.shape == (len(lines), width) and np.isfinite(table).all() else None


def complex_pairs(table: np.ndarray) -> np.ndarray:
    return table[:, ::2] + 1j * table[:, 1::2]


def from_ludwig(co: np.ndarray, cross: np.ndarray, phi: np.ndarray) -> np.ndarray:
    c, s = np.cos(np.radians(phi)), np.sin(np.radians(phi))
    return np.stack([co * c + cross * s, cross * c - co * s], axis=1)


def from_circular(right: np.ndarray, left: np.ndarray, phi: np.ndarray) -> np.ndarray:
    return from_ludwig((right + left) / np.sqrt(2), (right - left) / (1j * np.sqrt(2)), phi)
