"""What every writer is given, and the handling of tables that they share."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.units import Wave


@dataclass(frozen=True)
class Exported:
    """One row of weights, and what some formats need besides."""

    positions: np.ndarray
    weights: np.ndarray
    checks: Callable[[], list[ViewCheck]]
    """The co-polar pattern, then any cross-polar one."""
    array: Callable[[], AntennaArray]
    names: Sequence[str] | None = None
    wave: Wave = Wave()
    codes: dict[str, np.ndarray] = field(default_factory=dict)

    def metres(self, format: str) -> float:
        if self.wave.length is None:
            raise InputError(
                f'format {format!r} is in physical units. Give a frequency, such as "28 GHz".'
            )
        return self.wave.length


class Writer(NamedTuple):
    """What a row of `formats.py` points to."""

    suffix: str
    write: Callable[[Exported], bytes]


def _inert(cell: object) -> object:
    """A cell that a spreadsheet shows rather than runs."""
    if not isinstance(cell, str | list | dict):
        return cell
    text = re.sub(r"[\x00-\x1f]", " ", str(cell))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def table_bytes(rows: Iterable[Sequence[object]], delimiter: str = ",") -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(
        map(_inert, row) for row in rows
    )
    return text.getvalue().encode()
