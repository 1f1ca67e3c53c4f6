"""Element patterns from a solver's files, phased so that position counts exactly once."""

import os
import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.splines import tabulate
from jaxsynth._elements.tabulated import Tabulated
from jaxsynth._geometry.directions import directions
from jaxsynth._geometry.lattice import diameter
from jaxsynth._io.farfield import hfss
from jaxsynth._io.farfield.formats import READERS, format_of
from jaxsynth._io.farfield.grid import gridded
from jaxsynth._io.farfield.records import Record
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import updated
from jaxsynth._runtime.units import LIGHT

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def _at_frequency(
    path: Path, records: list[Record], frequency: float | None, block: int | None
) -> list[Record]:
    """The file's patterns at one frequency, one for each port."""
    if block is not None:
        return [records[checks.whole("block", block, least=0, most=len(records) - 1)]]
    held = sorted({record.frequency for record in records if record.frequency})
    if held and (frequency or len(held) > 1):
        nearest = min(held, key=lambda f: abs(f - (frequency or 0)))
        # NEC prints five digits.
        if not frequency or abs(nearest / frequency - 1) > 1e-4:
            listed = ", ".join(f"{f / 1e6:g}" for f in held[:12])
            raise InputError(f"{path}: holds {listed} MHz. Set frequency to one of them.")
        records = [record for record in records if record.frequency == nearest]
    if len({record.port for record in records}) < len(records):
        raise InputError(
            f"{path}: holds {len(records)} patterns with no frequency or port to choose by. Set "
            f"block to one of 0 to {len(records) - 1}."
        )
    return records


def records_in(
    paths: Paths, frequency: float | None, format: str | None = None, block: int | None = None
) -> list[tuple[Path, str, Record]]:
    found = []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        kind = checks.one_of("format", format or format_of(path), READERS)
        found += [
            (path, kind, record)
            for record in _at_frequency(path, READERS[kind].read(path), frequency, block)
        ]
    if not found:
        raise InputError("paths is empty. Give one file, or one for each element.")
    return found


def ports_in(path: Path, frequency: float | None) -> dict[str, Any] | None:
    """Each port's position in metres, if the file is an HFSS index or a NEC run."""
    kind = format_of(path)
    if kind == "hfss-index":
        return {name: place for name, _, place in hfss.index_entries(path)}
    if kind != "nec":
        return None
    records = [record for _, _, record in records_in(path, frequency)]
    if not all(record.port for record in records):
        raise InputError(
            f"{path}: drives several sources at once. Give each its own EX and RP cards."
        )
    return {str(record.port): record.place for record in records}


def read_patterns(
    array: AntennaArray,
    paths: Paths,
    *,
    frequency: float | None = None,
    phase_origin: str | None = None,
    polarization: str | None = None,
    format: str | None = None,
    block: int | None = None,
) -> AntennaArray:
    """The array with element patterns from a field solver.

    One pattern serves every element, in that element's own frame. One for each element is an
    embedded pattern in the array's frame, which carries the mutual coupling.

    Args:
        paths: One file or several, in element order. A file may hold several ports.
        frequency: In hertz, to choose among a file's frequencies.
        phase_origin: Embedded patterns are phased to their own "element", as HFSS array exports
            are, or to the file's "global" origin, as every other format is by default.
        polarization: The co-polar component.
        format: "ffd", "hfss-index", "ffs", "cst", "ffe", "cut", "nec" or "csv". Found if not given.
        block: Which of a file's patterns, counted from 0, where it names no frequencies.
    """
    return with_patterns(
        array, records_in(paths, frequency, format, block), frequency, phase_origin, polarization
    )


def with_patterns(
    array: AntennaArray,
    found: list[tuple[Path, str, Record]],
    frequency: float | None,
    phase_origin: str | None,
    polarization: str | None,
) -> AntennaArray:
    if phase_origin is not None:
        checks.one_of("phase_origin", phase_origin, ("element", "global"))
    each = len(found) > 1
    if each and len(found) != len(array):
        raise InputError(
            f"paths holds {len(found)} patterns for {len(array)} elements. Give one, or one for "
            "each."
        )
    if each and any(record.normalised for _, _, record in found):
        warnings.warn(
            "Patterns exported as directivity have lost the ports' relative levels. Export the "
            "E-field.",
            stacklevel=3,
        )
    fields, first = [], None
    for position, (path, kind, record) in zip(array.positions, found, strict=False):
        with located(f"{path}: "):
            grid = gridded(record)
        first = first or grid
        if (
            not np.allclose(grid.theta + grid.phi, first.theta + first.phi, atol=1e-6)
            or grid.known != first.known
        ):
            raise InputError(
                f"{path}: is on another grid than {found[0][0].name}. Export all on one."
            )
        per_metre = (frequency or record.frequency or 0) / LIGHT
        if (
            each
            and record.place
            and per_metre
            and _is_misplaced(array, found, per_metre, position, record)
        ):
            raise InputError(
                f"{path}: port {record.port} is not where its element is. Check the order of the "
                "files, and the units."
            )
        offset = np.zeros(3)
        if (phase_origin or READERS[kind].phase_origin) == "global":
            own = position if each else np.multiply(record.place or record.origin, per_metre)
            offset = own - np.multiply(record.origin, per_metre)
        # With the position's phase gone, what is left varies slowly enough to interpolate.
        fields.append(
            grid.field
            * np.exp(-2j * np.pi * _grid_directions(grid.theta, grid.phi) @ offset)[..., None]
        )
    assert first is not None
    table = updated(tabulate(np.array(fields), first.theta, first.phi), known=first.known)
    finest = np.degrees(1) / min(
        step if count > 1 else 360 for _, step, count in (first.theta, first.phi)
    )
    reach = float(np.clip(0.3 * diameter(array.positions) if each else finest / 8, 1, 100))
    return updated(
        array, element=Tabulated(table, each=each, reach=reach, polarization=polarization)
    )


def _is_misplaced(
    array: AntennaArray, found: list[Any], per_metre: float, position: np.ndarray, record: Record
) -> bool:
    """Whether the file puts the port over a tenth of a wavelength from its element, up to one shift
    of all.
    """
    shift = np.multiply(found[0][2].place or (0, 0, 0), per_metre) - array.positions[0]
    return bool(np.linalg.norm(np.multiply(record.place or 0, per_metre) - shift - position) > 0.1)


@lru_cache(maxsize=1)
def _grid_directions(theta: Any, phi: Any) -> np.ndarray:
    down, around = (start + step * np.arange(count) for start, step, count in (theta, phi))
    return directions(down[:, None], around)
