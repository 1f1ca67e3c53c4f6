"""The coordinates in which a mask is drawn: a cut, the visible disc or the sphere.

A point is a row of `dimensions` numbers. A lobe is one over the aperture, in those coordinates.
"""

from collections.abc import Sequence

import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._geometry.lattice import convex_hull, diameter, principal_axes
from jaxsynth._geometry.nearest import spacings
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.facing import WHOLE_TURN, meridian_bounds, where_tabulated
from jaxsynth._masks.mask import MERIDIANS, Mask
from jaxsynth._masks.surfaces import AzEl, Disc, Sphere

# Even one element has detail to resolve.
_LEAST_APERTURE = 2.0


def aperture(array: AntennaArray) -> float:
    return max(diameter(array.positions) + array.detail, _LEAST_APERTURE)


def equivalent_diameter(array: AntennaArray) -> float:
    """That of a dish with the array's area, out to half a spacing past its elements."""
    if len(array.places) < 2:
        return aperture(array)
    axes, extents = principal_axes(array.positions)
    spacing = float(np.median(spacings(array.places)))
    if extents[1] < 1e-3:
        return float(extents[0] + spacing)
    hull = convex_hull(array.positions @ axes[:2].T)
    return float(2 * np.sqrt(hull.buffer(spacing / 2, join_style="mitre").area / np.pi))


def true_aperture(array: AntennaArray) -> float:
    """The aperture with the body that carries it, whose creeping waves make finer lobes."""
    return max(diameter(array.sources), aperture(array))


Domain = Cut | Disc


def domain_of(mask: Mask, array: AntennaArray) -> Domain:
    size, detail, array = aperture(array), array.detail, array.one_way
    if mask.over == "uv":
        extents = np.ptp(array.positions, axis=0)
        du, dv = 1 / np.maximum(extents[:2] + detail, _LEAST_APERTURE)
        flat = (
            extents[2] < 1e-9
            and array.is_uniform
            and (array.is_isotropic or np.allclose(abs(array.frames[:, 2, 2]), 1))
        )
        return Disc(min(du, dv) if flat else 1 / size, (du, dv), flat)
    lobe = float(np.degrees(1 / size))
    if mask.over in ("sphere", "az-el"):
        return (Sphere if mask.over == "sphere" else AzEl)(lobe, (lobe, lobe), flat=False)
    if mask.over in MERIDIANS:
        cut = Cut(mask.over, mask.phi, meridian_bounds(mask, array), lobe)
    else:
        cut = Cut(mask.over, mask.theta, WHOLE_TURN, lobe)
    return where_tabulated(cut, mask, array)


def describe(domain: Domain, coordinates: Sequence[float]) -> str:
    if domain.over == "uv":
        return f"(u, v) = ({coordinates[0]:z.4f}, {coordinates[1]:z.4f})"
    return ", ".join(f"{n} = {c:z.2f}°" for n, c in zip(domain.labels, coordinates, strict=True))
