"""A surface that is fed through space: a reflectarray, a lens or a reconfigurable surface."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Element
from jaxsynth._elements.gain import require_gain, unit_gain_db
from jaxsynth._fields.dense import rows_of, shared_field
from jaxsynth._geometry.directions import directions, unit
from jaxsynth._geometry.lattice import find_lattice, ports_at
from jaxsynth._geometry.nearest import spacings
from jaxsynth._masks.levels import exactly_one
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign, on_host, updated

# Cells are looked at from this many directions at once.
_BLOCK = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class Illumination:
    """What lights the cells, each of which gives out what it catches, times its setting.

    Args:
        horn: The place of its phase centre, in wavelengths.
        element: Its pattern, about the way that it points.
        aim: The point that it looks at. By default the array's centre.
        plane_wave: In place of a horn, the (theta, phi) from which one comes.
        loss_db: That of a cell, besides any of its measured states.
    """

    horn: Any = None
    element: Element | None = None
    aim: Any = None
    plane_wave: Any = None
    loss_db: float = 0.0

    def __post_init__(self) -> None:
        exactly_one(horn=self.horn, plane_wave=self.plane_wave)
        checks.number("loss_db", self.loss_db, least=0, most=100)
        for name, size in (("horn", 3), ("aim", 3), ("plane_wave", 2)):
            if (given := getattr(self, name)) is not None:
                assign(self, **{name: checks.finite(name, given)})
                if getattr(self, name).shape != (size,):
                    raise InputError(f"{name} needs {size} numbers.")
        if self.horn is None and not (self.element is None and self.aim is None):
            raise InputError("element and aim belong to a horn. Leave them out.")
        if self.horn is not None and not isinstance(self.element, Element):
            raise InputError("element is missing. Give the horn's pattern, such as a cosine's.")

    def waves(self, array: AntennaArray, ratio: float) -> np.ndarray:
        """At each cell at that ratio, for a power of 1 from the horn or on the cells."""
        if ports_at(array.positions) > 1 or len(array) < 2:
            raise InputError("illumination needs two cells or more, each with one port.")
        require_gain(array.element, "illumination")
        if self.horn is None:
            back = np.tile(directions(*self.plane_wave), (len(array), 1))
            incident = np.exp(2j * np.pi * array.positions @ back[0])
        else:
            back, incident = self._from_horn(array, ratio)
        waves = incident * np.sqrt(_catching_areas(array, back))
        if not waves.all():
            cell = abs(waves).argmin()
            raise InputError(
                f"illumination does not reach cell {cell}. Move it, or remove that cell."
            )
        caught = np.linalg.norm(waves)
        return (
            waves / (caught if self.horn is None else max(caught, 1)) * 10 ** (-self.loss_db / 20)
        )

    def _from_horn(self, array: AntennaArray, ratio: float) -> tuple[np.ndarray, np.ndarray]:
        """The way from each cell to it, and its root flux there."""
        assert self.element is not None
        require_gain(element := on_host(self.element).at_frequency(ratio), "illumination.element")
        rays, centre = array.positions - ratio * self.horn, array.positions.mean(axis=0)
        axis = (centre if self.aim is None else ratio * self.aim) - ratio * self.horn
        if not (rays.any(axis=1).all() and axis.any()):
            raise InputError("illumination.horn lies on a cell or on its aim. Move it.")
        horn, far = (
            AntennaArray([[0, 0, 0]], element=element, normal=axis),
            np.linalg.norm(rays, axis=1),
        )
        field = shared_field(_total(horn), unit(rays)) * 10 ** (unit_gain_db(element) / 20)
        return -unit(rays), field * np.exp(-2j * np.pi * far) / (far * np.sqrt(4 * np.pi))


def _total(array: AntennaArray) -> AntennaArray:
    return array.polarized("total") if array.is_polarized and array.is_uniform else array


def _catching_areas(array: AntennaArray, back: np.ndarray) -> np.ndarray:
    """Each cell's effective area from its gain, and no more than the room that it has."""
    # A lens's cell looks the same from behind.
    normals = array.frames[:, :, 2]
    back = back - 2 * np.minimum((normals * back).sum(axis=1, keepdims=True), 0) * normals
    if array.is_uniform:
        fields = shared_field(_total(array), back)
    else:
        centred, blocks = (
            updated(array, positions=0 * array.positions),
            range(0, len(array), _BLOCK),
        )
        own = (rows_of(centred, back[k : k + _BLOCK]).diagonal(k) for k in blocks)
        fields = np.concatenate([*own])
    room, lattice = np.median(spacings(array.positions)) ** 2, find_lattice(array.positions)
    if lattice is not None and not lattice.is_line:
        room = np.linalg.norm(np.cross(*lattice.basis))
    seen = room * (normals * back).sum(axis=1)
    return np.minimum(
        abs(fields) ** 2 * 10 ** (unit_gain_db(array.element) / 10) / (4 * np.pi), seen
    )
