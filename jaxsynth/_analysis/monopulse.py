"""Whether a difference beam tracks: one null, between two lobes in opposite phase."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxsynth._analysis.far_field import FarField
from jaxsynth._fields.dense import rows_of
from jaxsynth._masks.zones import Zone
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import decibels

# The lobes may be this many degrees short of opposite, which costs the error signal under 2 %.
MOST_SKEW_DEG = 20.0
# A dip is a null if the pattern rises by this much on both sides. Under the floor all is rounding.
_NULL_DB, _FLOOR_DB = 3.0, -100.0
# From the null to each peak. They crowd at the null, where another may stand close by.
_STATIONS = np.linspace(0, 1, 129)[1:] ** 2
# The slope is a difference over this share of a lobe to each side.
_SLOPE_STEP = 1e-4


class Twins(NamedTuple):
    """A difference beam's two lobes in one pattern."""

    view: View
    lower: Zone
    upper: Zone

    @staticmethod
    def of(view: View) -> list["Twins"]:
        beams = view.beams
        return [Twins(view, zone, beams[k + 1]) for k, zone in enumerate(beams) if zone.side < 0]

    @property
    def null(self) -> np.ndarray:
        assert self.lower.beam is not None
        return self.view.domain.point(self.lower.beam.at or ())

    def beside_null(self, lobes: float) -> np.ndarray:
        """The points that far from it towards each lobe."""
        way = self.upper.paths[0][0] - self.null
        return self.null + np.outer(
            [-lobes, lobes], way * self.view.domain.lobe / np.linalg.norm(way)
        )

    def centre_shares(self, is_on: np.ndarray) -> np.ndarray:
        """Each element's part in the phase centre of the sum beam.

        That beam has the elements that are on, in phase and with equal weights.
        """
        array, shares = self.view.array, 1.0 * is_on
        if not array.is_uniform:
            shares *= abs(rows_of(array, self.view.domain.directions(self.null[None]))[0])
        return shares / shares.sum() if shares.any() else np.full(len(array), 1 / len(array))

    def basis_signs(self, points: np.ndarray) -> np.ndarray:
        """Over an area too, theta and phi reverse if the line of the lobes crosses the pole."""
        reverses = self.view.array.polarization in ("theta", "phi")
        way = self.upper.paths[0][0] - self.null
        if reverses and len(way) == 2 and abs(np.linalg.det([way, self.null])) < 1e-12:
            return np.where(points @ way < 0, -1.0, 1.0)
        return self.view.basis_signs(points)

    def field(self, far_field: FarField, points: np.ndarray) -> np.ndarray:
        """With its phase referred to that centre."""
        towards = self.view.domain.directions(points)
        centre = self.centre_shares(far_field.weights != 0) @ self.view.array.positions
        turns = np.exp(-2j * np.pi * towards @ centre)
        return far_field.field(towards) * self.basis_signs(points) * turns

    def radians_between(self, points: np.ndarray) -> float:
        return float(np.linalg.norm(np.subtract(*self.view.domain.directions(points))))

    def slope(self, far_field: FarField) -> float:
        """|dF/dγ| at the null, for each radian."""
        below, above = self.field(far_field, points := self.beside_null(_SLOPE_STEP))
        return float(abs(above - below)) / self.radians_between(points)

    def fault(self, far_field: FarField, peaks: np.ndarray) -> str | None:
        """Why it would not track, if it would not. `peaks` are the points of the two lobes'."""
        lower, upper = (self.null + np.outer(_STATIONS, peak - self.null) for peak in peaks)
        field = self.field(far_field, np.r_[lower[::-1], [self.null], upper])
        apart = abs(np.angle(field[-1] * field[0].conj(), deg=True))
        if apart < 180 - MOST_SKEW_DEG:
            return f"its lobes are {apart:.0f}° apart, and not in opposite phase"
        levels = np.maximum(decibels(field) - decibels(field).max(), _FLOOR_DB)
        nulls = len(scipy.signal.find_peaks(-levels, prominence=_NULL_DB)[0])
        return f"it has {nulls} nulls between the peaks of its lobes" if nulls > 1 else None


def normalized_slope(twins: Twins, far_field: FarField) -> float:
    """Over the root of the radiated power, or of the incident where that is not known."""
    is_known = twins.view.array.element.is_whole
    scale = np.sqrt(far_field.radiated_power) if is_known else np.linalg.norm(far_field.weights)
    return twins.slope(far_field) / float(scale)
