"""Arrays on curved bodies. Elements face outward, with their own x axis along the body."""

from typing import TypeGuard

import numpy as np
import scipy
from jaxtyping import Float

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Element
from jaxsynth._elements.own import is_overridden
from jaxsynth._elements.slot import Slot
from jaxsynth._elements.slots_on_bodies import slot_on, slots_on_ellipse
from jaxsynth._geometry.directions import directions
from jaxsynth._geometry.lattice import centred
from jaxsynth._runtime import checks
from jaxsynth._runtime.checks import pair
from jaxsynth._runtime.errors import InputError


def _is_slot(element: Element | None) -> TypeGuard[Slot]:
    """Whether its pattern is the body's to give. A subclass with a field of its own keeps that."""
    return isinstance(element, Slot) and not is_overridden(type(element), "field")


def _arc_angles(count: int, step: float | None) -> np.ndarray:
    count = checks.whole("count", count)
    step = 360 / count if step is None else checks.positive("step", step)
    if (count - 1) * step >= 360 - 1e-9:
        raise InputError(
            f"step is {step:g}, so {count} elements go more than once round. Give "
            f"{360 / count:g} or less."
        )
    return centred(count) * step


def _in_rows(
    points: Float[np.ndarray, "n 3"],
    normal: np.ndarray,
    rows: int,
    spacing: float,
    element: Element | None,
) -> AntennaArray:
    checks.whole("count, as a total,", len(normal) * checks.whole("count", rows))
    heights = (
        checks.positive("spacing", spacing) * centred(rows)[:, None, None] * np.array([0, 0, 1])
    )
    return AntennaArray(
        (points + heights).reshape(-1, 3), element=element, normal=np.tile(normal, (rows, 1))
    )


def arc_array(
    count: int, *, radius: float, step: float | None = None, element: Element | None = None
) -> AntennaArray:
    """Elements `step` degrees apart on a circle in the xy-plane, facing out, centred on phi = 0.

    Without a `step` they fill the whole ring.

    Returns:
        An array of `count` elements, with positions in wavelengths.
    """
    return cylinder_array((count, 1), radius=radius, step=step, element=element)


def cylinder_array(
    count: tuple[int, int],
    *,
    radius: float,
    step: float | None = None,
    spacing: float = 0.5,
    element: Element | None = None,
) -> AntennaArray:
    """Arcs stacked `spacing` apart along z. `count` is (round, along), numbered round first.

    Returns:
        An array of round * along elements, with positions in wavelengths.
    """
    around, rows = pair("count", count)
    outward = directions(90, _arc_angles(around, step)) * [1, 1, 0]
    radius = checks.positive("radius", radius)
    element = slot_on("cylinder", element, radius) if _is_slot(element) else element
    return _in_rows(radius * outward, outward, rows, spacing, element)


def elliptic_array(
    count: int | tuple[int, int],
    *,
    semi_axes: tuple[float, float],
    pitch: float | None = None,
    spacing: float = 0.5,
    element: Element | None = None,
) -> AntennaArray:
    """Elements `pitch` apart along an ellipse with `semi_axes` on x and y, centred on +x.

    Without a `pitch` they go all the way round. `count` may be (round, along) for a cylinder.
    Slots are modelled in the plane theta = 90 only.

    Returns:
        An array of round * along elements, with positions in wavelengths.
    """
    around, rows = pair("count", count if np.ndim(count) else (count, 1))
    a, b = (checks.positive("semi_axes", size) for size in pair("semi_axes", semi_axes))
    turn = np.linspace(-np.pi, np.pi, 2**16 + 1)
    along = b * scipy.special.ellipeinc(turn, 1 - (a / b) ** 2)
    pitch = (
        np.ptp(along) / checks.whole("count", around)
        if pitch is None
        else checks.positive("pitch", pitch)
    )
    if (checks.whole("count", around) - 1) * pitch >= np.ptp(along):
        raise InputError(
            f"pitch is {pitch:g}, so the elements go more than once round. Give "
            f"{np.ptp(along) / around:g} or less."
        )
    t = np.interp(centred(around) * pitch, along, turn)
    if _is_slot(element):
        element = slots_on_ellipse(element, (a, b), t).kept(
            np.tile(np.arange(around), checks.whole("count", rows, most=1000))
        )
    return _in_rows(
        np.c_[a * np.cos(t), b * np.sin(t), 0 * t],
        np.c_[b * np.cos(t), a * np.sin(t), 0 * t],
        rows,
        spacing,
        element,
    )


def _rings(radii: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """As many elements as fit at least `spacing` apart on each ring: their rings and their phi."""
    counts = np.maximum(np.floor(2 * np.pi * radii / spacing + 1e-9), 1)
    checks.whole("rings, as a total of elements,", int(counts.sum()))
    return np.repeat(np.arange(len(radii)), counts.astype(int)), np.concatenate(
        [np.arange(n) * 360 / n for n in counts]
    )


def cone_array(
    rings: int,
    *,
    radius: float,
    half_angle: float,
    spacing: float = 0.5,
    element: Element | None = None,
) -> AntennaArray:
    """Rings `spacing` apart up a cone that points along +z, from a ring of `radius` at z = 0.

    Returns:
        An array with as many elements as fit on each ring, with positions in wavelengths.
    """
    if _is_slot(element):
        raise InputError(
            "kind is a cone, on which there is no model of a slot. Use another element."
        )
    slant = checks.positive("spacing", spacing) * np.arange(checks.whole("rings", rings, most=1000))
    angle = np.radians(checks.number("half_angle", half_angle, least=0, most=90))
    radii = checks.positive("radius", radius) - slant * np.sin(angle)
    if radii[-1] < -1e-9:
        raise InputError(
            f"rings is {rings}, which runs past the tip. Give {(radii > -1e-9).sum()} or fewer."
        )
    ring, phi = _rings(radii, spacing)
    positions = radii[ring, None] * directions(90, phi) * [1, 1, 0] + np.outer(
        slant[ring] * np.cos(angle), [0, 0, 1]
    )
    return AntennaArray(
        positions,
        element=element,
        normal=directions(90 - half_angle, phi),
        tangent=directions(half_angle, phi + 180),
    )


def sphere_array(
    rings: int, *, radius: float, spacing: float = 0.5, element: Element | None = None
) -> AntennaArray:
    """An element on top of a sphere about the origin, and `rings` rings `spacing` apart below it.

    Each element's x axis is +x carried down its meridian, so all agree in polarisation along +z.

    Returns:
        An array with as many elements as fit on each ring, with positions in wavelengths.
    """
    radius = checks.positive("radius", radius)
    theta = (
        checks.positive("spacing", spacing)
        / radius
        * np.arange(checks.whole("rings", rings, most=1000) + 1)
    )
    if theta[-1] > np.pi + 1e-9:
        raise InputError(
            f"rings is {rings}, which runs past the far pole. Give {(theta <= np.pi).sum() - 1} "
            "or fewer."
        )
    ring, phi = _rings(radius * np.sin(theta), spacing)
    outward = directions(np.degrees(theta[ring]), phi)
    element = slot_on("sphere", element, radius) if _is_slot(element) else element
    return AntennaArray(radius * outward, element=element, normal=outward)
