"""Element patterns from a solver's files, phased so that position counts exactly once."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxsynth._arrays.array import AntennaArray, upright_axes
from jaxsynth._elements.splines import tabulate
from jaxsynth._elements.tabulated import PATTERNS, ScalarTable, Swept, TablePattern, Tabulated
from jaxsynth._geometry.directions import unit
from jaxsynth._geometry.lattice import diameter, ports_at
from jaxsynth._io.farfield import hfss
from jaxsynth._io.farfield.choices import SAME_ROW, Choices, Files, Found
from jaxsynth._io.farfield.formats import format_of
from jaxsynth._io.farfield.grid import Gridded, gridded
from jaxsynth._io.farfield.measured import evened
from jaxsynth._io.farfield.origins import check_origin, grid_directions, offset_of
from jaxsynth._io.farfield.records import MOST_MEGABYTES, Frame, Record
from jaxsynth._io.farfield.scale import scaled
from jaxsynth._io.tables.columns import Column
from jaxsynth._io.tables.containers import binary_form
from jaxsynth._io.text import read_bytes
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.frequency_sweep import FrequencySweep
from jaxsynth._runtime.pytree import updated
from jaxsynth._runtime.readings import Provenance, doubted, noted, reading_log
from jaxsynth._runtime.reopening import refuse_anew
from jaxsynth._runtime.units import Wave

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def ports_in(path: Path, frequency: float | None) -> dict[str, Sequence[float]] | None:
    """Each port's position in metres, if the file is an HFSS index or a NEC run."""
    kind = None if binary_form(read_bytes(path, MOST_MEGABYTES)) else format_of(path)
    if kind == "hfss-index":
        return {port.name: port.place for port in hfss.index_entries(path)}
    if kind != "nec":
        return None
    files = Files([path], Choices(Wave(frequency)))
    records = [found.record for found in files.at(files.nearest(frequency))]
    if not all(record.port and record.place for record in records):
        raise InputError(
            f"{path}: drives several sources at once, or does not show where one radiates. Give "
            "each its own EX and RP cards, and print the currents."
        )
    return {str(record.port): record.place or () for record in records}


def read_patterns(
    array: AntennaArray,
    paths: Paths,
    *,
    frequency: float | None = None,
    phase_origin: str | None = None,
    polarization: str | None = None,
    format: str | None = None,
    block: int | None = None,
    columns: Sequence[str] | None = None,
    basis: str | None = None,
    gain_dbi: float | None = None,
    passive: bool = True,
) -> AntennaArray:
    """Return the array with element patterns from a field solver or a data sheet.

    One pattern serves every element, in that element's own frame. One for each element is an
    embedded pattern in the array's frame, which carries the mutual coupling. With two ports, give
    one pattern to turn, one for each of an element's ports, or one for every port of the array.

    Args:
        paths: One file or several, in element order. A file may hold several ports.
        frequency: The array's own, in hertz. A band follows the files' other frequencies.
        phase_origin: Embedded patterns are phased to their own "element", as HFSS array exports
            are, or to the file's "global" origin, as every other format is by default.
        polarization: The co-polar component.
        format: "ffd", "hfss-index", "ffs", "cst", "ffe", "cut", "nec", "msi" or "csv". Found if
            not given.
        block: Which of a file's patterns, counted from 0.
        columns: For a table, the columns' names, in place of a header.
        basis: That of CST's Left and Right, "ludwig" or "spherical". Found if not given.
        gain_dbi: The realised gain at the patterns' peak, in place of the files' own level.
        passive: False lets the array's gain exceed its directivity.
    """
    wave = Wave(None if frequency is None else checks.positive("frequency", frequency))
    choices = Choices(
        wave, phase_origin, polarization, format, block, columns, basis, gain_dbi, passive
    )
    files = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    return patterns_for(array, files, choices)[0]


def patterns_for(
    array: AntennaArray, paths: Sequence[Path], choices: Choices, labels: Sequence[Column] = ()
) -> tuple[AntennaArray, list[Record]]:
    if choices.phase_origin is not None:
        checks.one_of("phase_origin", choices.phase_origin, ("element", "global"))
    if choices.gain_dbi is not None:
        checks.number("gain_dbi", choices.gain_dbi)
    with reading_log() as log:
        files, frequency = Files(paths, choices, labels), choices.wave.frequency
        found = files.at(nearest := files.nearest(frequency))
        element = _element_at(array, found, choices, nearest)
        if frequency and len(files.frequencies) > 1:
            element = _swept(element, array, files, choices)
        if nearest != frequency:
            noted(paths[0], "its frequencies on each side of the array's own are followed to that")
    element = updated(element, provenance=Provenance(tuple(log.values())))
    return updated(array, element=element), [own.record for own in found]


def _element_at(
    array: AntennaArray, found: list[Found], choices: Choices, frequency: float | None
) -> TablePattern:
    """From the records of one frequency, which need not be the array's own."""
    if frequency and choices.wave.frequency:
        array = updated(array, positions=array.positions * (frequency / choices.wave.frequency))
    return _element(array, found, replace(choices, wave=choices.wave._replace(frequency=frequency)))


def _swept(
    nearest: TablePattern, array: AntennaArray, files: Files, choices: Choices
) -> TablePattern:
    """With the files' other frequencies, each of which is gridded when it is first needed."""
    held, own = files.frequencies, choices.wave.frequency or 1.0
    # A row that is at the array's frequency but for rounding is at it.
    ratios = np.where(np.isclose(held, own, rtol=SAME_ROW), own, held) / own
    home = int(abs(ratios - 1).argmin())

    def row(number: int) -> np.ndarray:
        if number == home:
            return nearest.table.coefficients
        there = _element_at(array, files.at(held[number]), choices, held[number])
        return there.coefficients_like(nearest)

    sweep = FrequencySweep(PATTERNS, ratios, row)
    table = updated(nearest.table, coefficients=sweep.at(1))
    return updated(nearest, table=table, spectrum=Swept(sweep))


def _element(array: AntennaArray, found: list[Found], choices: Choices) -> TablePattern:
    each, first = len(found) > 1, found[0]
    if len(found) == ports_at(array.positions) == 2 < len(array):
        if len(array.frames) > 1 or array.rotations is not None:
            raise InputError(
                "paths holds a pattern for each polarisation, which needs elements that all face "
                "one way and are not rotated. Give one pattern, or one for each port."
            )
        one = updated(array.kept(np.arange(2)), positions=np.zeros((2, 3)), frames=np.eye(3)[None])
        pair, turn = _element(one, found, choices), array.frames[0].T
        turn = turn if pair.axes is None else pair.axes @ turn
        return updated(pair, numbers=np.arange(len(array)) % 2, axes=turn)
    if each and len(found) != len(array):
        raise InputError(
            f"paths holds {len(found)} patterns for {len(array)} elements. Give one, or one for "
            "each."
        )
    if each and any(own.record.normalised for own in found):
        refuse_anew(
            f"{first.path}: is scaled to its own power, so the ports' relative levels are lost. "
            "Export the E-field or the realised gain."
        )
    axes = _axes(array, first.record.frame, each)
    grids, shorts = list[Gridded](), set()
    for number, own in enumerate(found):
        offset, record = offset_of(array, found, number, choices), own.record
        offset = offset if axes is None else axes @ offset
        with located(f"{own.path}: "):
            record = evened(own.path, record, offset) if record.is_measured else record
            grid = gridded(record)
        shorts.add(record.short)
        is_alike = len(shorts) == 1 and own.record.frame is first.record.frame
        if grids and not (is_alike and _is_alike(grid, grids[0])):
            raise InputError(
                f"{own.path}: is on another grid than {first.path.name}. Export all on one."
            )
        # With the position's phase gone, what is left varies slowly enough to interpolate.
        turns = grid_directions(grid.theta, grid.phi) @ offset
        grids.append(grid._replace(field=grid.field * np.exp(-2j * np.pi * turns)[..., None]))
    _, theta, phi, known = grids[0]
    if each and first.record.has_phase and choices.phase_origin is None:
        check_origin(first, grids, array.positions if axes is None else array.positions @ axes.T)
    fields, unit_db = scaled(found, grids, choices.gain_dbi)
    table = updated(tabulate(fields, theta, phi), known=known, short=shorts.pop())
    finest = np.degrees(1) / min(step if count > 1 else 360 for _, step, count in (theta, phi))
    reach = float(np.clip(0.3 * diameter(array.positions) if each else finest / 8, 1, 100))
    keys: dict[str, Any] = {"axes": axes, "unit_gain_db": unit_db, "gain_dbi": choices.gain_dbi}
    keys["passive"] = choices.passive is not False
    if first.record.field.shape[1] == 2:
        return Tabulated(table, each, reach, polarization=choices.polarization, **keys)
    if choices.polarization and array.turns is None:
        doubted(first.path, f"it has no polarisation, so all is taken as {choices.polarization!r}")
    return ScalarTable(table, each, reach, **keys)


def _is_alike(grid: Gridded, other: Gridded) -> bool:
    same_angles = np.allclose(grid.theta + grid.phi, other.theta + other.phi, atol=1e-6)
    return same_angles and grid.known == other.known and grid.field.shape == other.field.shape


def _axes(array: AntennaArray, frame: Frame, each: bool) -> np.ndarray | None:
    """The table's own axes, if they are not those of the frame that the pattern is used in."""
    if frame is Frame.OWN or (frame is Frame.ARRAY and each):
        return None
    if frame is Frame.ARRAY and np.allclose(array.frames, array.frames[0]):
        return np.asarray(array.frames[0])
    return _upright(array, each)


def _upright(array: AntennaArray, each: bool) -> np.ndarray:
    """The axes of a table over azimuth and elevation, in the frame that the pattern is used in."""
    whole, frames = upright_axes(array.positions, array.frames), array.frames
    if each:
        return whole
    if len(frames) == 1 and abs(frames[0, 2, 2]) > 1 - 1e-9:
        return whole @ frames[0] if frames[0, 2, 2] > 0 and whole[2, 2] else np.eye(3)[[2, 0, 1]]
    # The sky as the elements see it, if they agree on that.
    up = unit(frames[:, 2] * [1, 1, 0] + [0, 1e-12, 0]).mean(axis=0)
    up = unit(up) if np.linalg.norm(up) > 0.9 else np.eye(3)[1]
    return np.stack([np.eye(3)[2], np.cross(up, np.eye(3)[2]), up])
