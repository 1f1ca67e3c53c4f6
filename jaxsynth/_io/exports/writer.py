"""What every writer is given, and the handling of tables that they share."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxsynth._analysis.verify import ViewCheck
from jaxsynth._runtime.errors import InputError


@dataclass(frozen=True)
class Exported:
    """One row of weights, and what some formats need besides."""

    positions: np.ndarray
    weights: np.ndarray
    checks: Callable[[], list[ViewCheck]]
    """The co-polar pattern, then any cross-polar one."""
    frames: Callable[[], np.ndarray]
    names: Sequence[str] | None = None
    wavelength: float | None = None
    codes: dict[str, np.ndarray] = field(default_factory=dict)

    def metres(self, format: str) -> float:
        if self.wavelength is None:
            raise InputError(
                f'format {format!r} is in physical units. Give a frequency, such as "28 GHz".'
            )
        return self.wavelength


class Writer(NamedTuple):
    """What a row of `formats.py` points to."""

    suffix: str
    write: Callable[[Exported], bytes]


def as_text(name: str) -> str:
    """A name that a spreadsheet shows rather than runs."""
    name = re.sub(r"[\x00-\x1f]", " ", name)
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def table_bytes(rows: Iterable[Sequence[Any]], delimiter: str = ",") -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
