"""Where a pattern's phases are measured from, and the checks that its element is there."""

from functools import lru_cache

import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.splines import Axis
from jaxsynth._geometry.directions import directions
from jaxsynth._io.farfield.choices import Choices, Found
from jaxsynth._io.farfield.grid import Gridded
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import doubted, noted, unsettled

# A port further than this many wavelengths from its element is most likely another's.
_MISPLACED = 0.1
# So many patterns are compared with the first, and with this correlation they are alike.
_COMPARED, _ALIKE = 8, 0.5


def offset_of(array: AntennaArray, found: list[Found], number: int, choices: Choices) -> np.ndarray:
    """From a pattern's phase origin to its element, in wavelengths."""
    (path, reader, record), each = found[number], len(found) > 1
    per_metre = (choices.wave.frequency or record.frequency or 0) / choices.wave.speed
    if each and record.place and per_metre:
        _check_place(array, found, number, per_metre, is_stated=choices.phase_origin is not None)
    noted(path, f"components {record.basis}" if record.field.shape[1] == 2 else "no polarisation")
    if not record.has_phase:
        noted(path, "no phase, so it is taken as constant about the element")
        return np.zeros(3)
    if (choices.phase_origin or reader.phase_origin) == "element":
        noted(path, "phased to its element")
        return np.zeros(3)
    own = array.positions[number] if each else np.multiply(record.place or record.origin, per_metre)
    origin = f"phased to {np.round(record.origin, 6).tolist()} m in the file's frame"
    place = (
        "in the array" if each else f"at {np.round(record.place or record.origin, 6).tolist()} m"
    )
    noted(path, f"{origin}, with the element {place}")
    return own - np.multiply(record.origin, per_metre)


def _check_place(
    array: AntennaArray, found: list[Found], number: int, per_metre: float, is_stated: bool
) -> None:
    """Catch files out of order, by where they put their ports, up to one shift of all."""
    path, _, record = found[number]
    step = np.subtract(record.place or 0, found[0].record.place or (0, 0, 0)) * per_metre
    gaps = np.linalg.norm(step - array.positions + array.positions[0], axis=1)
    if gaps[number] <= _MISPLACED:
        return
    fault = f"port {record.port} is not where its element is"
    if gaps.min() <= _MISPLACED:
        remedy = "Check the order of the files, or take array.path from the same export"
        unsettled(path, f"{fault}, but on element {gaps.argmin()}. {remedy}")
    elif not is_stated:
        raise InputError(
            f"{path}: {fault}. Check the order of the files and the units. If they are right, "
            "give phase_origin."
        )
    doubted(path, fault)


@lru_cache(maxsize=1)
def grid_directions(theta: Axis, phi: Axis) -> np.ndarray:
    down, around = (start + step * np.arange(count) for start, step, count in (theta, phi))
    return directions(down[:, None], around)


def check_origin(first: Found, grids: list[Gridded], positions: np.ndarray) -> None:
    """With their positions' phase rightly gone, embedded patterns are much like one another."""
    usual, towards = first.reader.phase_origin, grid_directions(grids[0].theta, grids[0].phi)
    sign, other = (1, "element") if usual == "global" else (-1, "global")

    def likeness(number: int, sign: int) -> float:
        own, turns = grids[number].field, towards @ (positions[number] - positions[0])
        shared = np.vdot(grids[0].field, own * np.exp(2j * np.pi * sign * turns)[..., None])
        return float(abs(shared) / np.linalg.norm(own) / np.linalg.norm(grids[0].field))

    some = range(1, len(grids), len(grids) // _COMPARED + 1)
    as_read, otherwise = (np.mean([likeness(k, own) for k in some]) for own in (0, sign))
    if otherwise > max(2 * as_read, _ALIKE):
        unsettled(
            first.path,
            f'its phases look as if their origin were "{other}", and by default it is "{usual}". '
            "Give phase_origin",
        )
