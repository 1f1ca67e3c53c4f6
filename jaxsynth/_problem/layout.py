"""Limits on where elements may stand, when a method is free to move them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
import shapely

from jaxsynth._geometry.lattice import principal_axes

# Positions that were rounded in a file may miss a limit by this many wavelengths.
_SLACK = 1e-4

Aperture = float | tuple[float, float] | Sequence[tuple[float, float]]
"""A length, a diameter, the widths along x and y, or a polygon's corners."""


@dataclass(frozen=True, eq=False)
class LayoutLimits:
    axes: np.ndarray
    """Unit vectors along which the elements move, as rows: a line's own, or x and y."""
    min_spacing: float
    aperture: Aperture | None

    @staticmethod
    def about(
        positions: np.ndarray, min_spacing: float, aperture: Aperture | None
    ) -> "LayoutLimits":
        """The limits on elements that keep to the line or the plane of `positions`."""
        axes, extents = principal_axes(positions)
        return LayoutLimits(axes[:1] if extents[1] < 1e-9 else np.eye(3)[:2], min_spacing, aperture)

    def broken_by(self, positions: np.ndarray) -> dict[str, str]:
        """By key, a sentence for each limit that the positions break."""
        broken, places = {}, positions @ self.axes.T
        if np.ptp(positions - places @ self.axes, axis=0).max() > _SLACK:
            shape = "line" if len(self.axes) == 1 else "plane"
            broken["positions"] = (
                f"solve.positions is broken: the elements have left the array's {shape}."
            )
        gaps, nearest = scipy.spatial.KDTree(positions).query(positions, k=2)
        if (gap := gaps[:, 1].min()) < self.min_spacing - _SLACK:
            first, second = sorted(nearest[gaps[:, 1].argmin()])
            broken["min_spacing"] = (
                f"solve.positions.min_spacing is broken: elements {first} and {second} are "
                f"{gap:.4g} apart, against {self.min_spacing:g}."
            )
        if np.ndim(self.aperture or 0) == 2:
            outside = shapely.distance(shapely.Polygon(self.aperture), shapely.points(positions))
            if outside.max() > _SLACK:
                broken["aperture"] = (
                    f"solve.positions.aperture is broken: element {outside.argmax()} is "
                    f"{outside.max():.4g} outside it."
                )
        elif self.aperture is not None:
            widths = np.ptp(places, axis=0)
            if len(self.axes) == 2 and np.ndim(self.aperture) == 0:
                widths = 2 * shapely.minimum_bounding_radius([shapely.multipoints(places)])
            if (widths > np.add(self.aperture, _SLACK)).any():
                found, allowed = (
                    " by ".join(f"{width:.5g}" for width in np.ravel(part))
                    for part in (widths, self.aperture)
                )
                broken["aperture"] = (
                    f"solve.positions.aperture is broken: {found} against {allowed}."
                )
        return broken
