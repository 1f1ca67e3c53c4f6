"""Arrays on lines and in planes. Lengths are in wavelengths and angles in degrees."""

import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Element
from jaxsynth._geometry.lattice import centred
from jaxsynth._runtime import checks
from jaxsynth._runtime.checks import pair
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import namespace


def linear_array(
    count: int, *, spacing: float = 0.5, axis: str = "z", element: Element | None = None
) -> AntennaArray:
    """Equispaced elements along an axis. They face +x on the z axis, and +z on the others.

    Returns:
        An array of `count` elements, centred on the origin, with positions in wavelengths.

    >>> linear_array(3).positions[:, 2]
    array([-0.5,  0. ,  0.5])
    """
    along = np.eye(3)["xyz".index(checks.one_of("axis", axis, ("x", "y", "z")))]
    offsets = centred(checks.whole("count", count))[:, None] * along
    return AntennaArray(
        checks.positive("spacing", spacing) * offsets + 0.0,
        element=element,
        normal=(1, 0, 0) if axis == "z" else (0, 0, 1),
    )


def rectangular_array(
    count: int | tuple[int, int],
    *,
    spacing: float | tuple[float, float] = 0.5,
    radius: float | None = None,
    element: Element | None = None,
    plane: str = "xy",
) -> AntennaArray:
    """A grid in the xy-plane, numbered with x fastest and cut to a circle if `radius` is given.

    With `plane` "yz" it is an upright panel that faces +x, with y and z in place of x and y.

    Returns:
        An array of up to nx * ny elements, centred on the origin, with positions in wavelengths.
    """
    nx, ny = (checks.whole("count", n) for n in pair("count", count))
    checks.whole("count, as a total,", nx * ny)
    dx, dy = (checks.positive("spacing", d) for d in pair("spacing", spacing))
    i, j = (grid.reshape(-1, 1) for grid in np.meshgrid(centred(nx), centred(ny)))
    positions = dx * (i * [1, 0]) + dy * (j * [0, 1]) + 0.0
    if radius is not None:
        inside = np.hypot(*positions.T) <= checks.positive("radius", radius) + 1e-9
        if not inside.any():
            raise InputError(f"radius is {radius:g}, which holds no element. Give a larger one.")
        positions = positions[inside]
    if checks.one_of("plane", plane, ("xy", "yz")) == "yz":
        upright = namespace(positions).pad(positions, ((0, 0), (1, 0)))
        return AntennaArray(upright, element=element, normal=(1, 0, 0))
    return AntennaArray(positions, element=element)


def hexagonal_array(
    rings: int, *, spacing: float = 3**-0.5, element: Element | None = None
) -> AntennaArray:
    """A centre element and `rings` rings on a triangular lattice, in rows along x.

    Returns:
        An array of 3 rings (rings + 1) + 1 elements, with positions in wavelengths.

    >>> len(hexagonal_array(2))
    19
    """
    steps = centred(2 * checks.whole("rings", rings, most=288) + 1)
    i, j = np.meshgrid(steps, steps)
    offsets = np.stack([i + j / 2, j * np.sqrt(3) / 2], axis=-1)[abs(i + j) <= rings]
    return AntennaArray(checks.positive("spacing", spacing) * offsets, element=element)
