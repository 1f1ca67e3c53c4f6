"""Where the elements may stand: on which axes, within what outline, and how close together."""

from dataclasses import replace

import numpy as np
import scipy
import shapely

from jaxsynth._geometry.outline import Outline, Polygon, Round
from jaxsynth._problem.layout import Aperture
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError

# A repair pushes neighbours this share past the spacing, so that it ends, in so many sweeps.
_OVERSHOOT, _MOST_SWEEPS = 1e-4, 1000
# Rows are tried at this many offsets along each axis, to pack a tight aperture.
_OFFSETS = 4


class Room:
    """A place is an element's coordinates along `axes`, from the aperture's `centre`."""

    def __init__(self, problem: Problem) -> None:
        assert problem.layout is not None
        positions, aperture = problem.array.positions, problem.layout.aperture
        if aperture is None:
            raise InputError(
                "solve.positions.aperture is missing. Give the longest that the array may grow."
            )
        self.axes, self.spacing = problem.layout.axes, problem.layout.min_spacing
        self.centre = (positions.max(axis=0) + positions.min(axis=0)) / 2
        if self.is_line and (positions[-1] - positions[0]) @ self.axes[0] < 0:
            self.axes = -self.axes
        if self.is_line and np.ndim(aperture):
            raise InputError("solve.positions.aperture is one length for a line. Give that alone.")
        if self.is_line and (np.diff(positions @ self.axes[0]) <= 0).any():
            raise InputError("solve.method 'positions' needs a line's elements in order along it.")
        self.given = (positions - self.centre) @ self.axes.T
        self.outline, middle = _outline(aperture)
        self.centre[:2] = self.centre[:2] if middle is None else middle
        self.widths = 2 * np.abs(self.outline.corners).max(axis=0)[: len(self.axes)]
        self.fallback = self._some_layout()
        """A layout that keeps the limits."""

    @property
    def is_line(self) -> bool:
        return len(self.axes) == 1

    def __len__(self) -> int:
        return len(self.given)

    def _some_layout(self) -> np.ndarray:
        fits = self.is_line or self.outline.holds(self.given * (1 - 1e-9)).all()
        found = self.repaired(self.given) if fits else None
        if found is None and not self.is_line:
            found = self._packed()
            found = self.repaired(self.stretched(self.given, 1)) if found is None else found
        if found is None:
            raise InputError(
                f"solve.positions.aperture is too small for these {len(self)} elements at "
                "min_spacing. Widen it."
            )
        return found

    def _packed(self) -> np.ndarray | None:
        """The innermost points of a triangular or square lattice, if the outline holds enough."""
        # No more rows than elements are needed, however wide the aperture.
        half = int(min(self.widths.max() / self.spacing, len(self), 500)) + 2
        cells = np.indices((2 * half, 2 * half)).reshape(2, -1).T - half
        rows = np.array([[1, 0], [0.5, 0.75**0.5]])
        for basis in (rows, rows[:, ::-1], np.eye(2)):
            for offset in np.ndindex(_OFFSETS, _OFFSETS):
                points = self.spacing * (cells + np.array(offset) / _OFFSETS) @ basis
                if len(points := points[self.outline.holds(points)]) >= len(self):
                    return points[np.argsort(np.linalg.norm(points, axis=1))[: len(self)]]
        return None

    def fill(self, places: np.ndarray) -> np.ndarray:
        """How far out each element is, with 1 at the disc's edge or the polygon's bounding box."""
        order = 2 if isinstance(self.outline, Round) else np.inf
        return np.linalg.norm(2 * places / self.widths, order, axis=1)

    def stretched(self, places: np.ndarray, fill: float) -> np.ndarray:
        return places * fill / self.fill(places).max()

    def repaired(self, places: np.ndarray) -> np.ndarray | None:
        """Nearby places that keep the spacing and the aperture exactly."""
        if not np.isfinite(places).all():
            return None
        if self.is_line:
            packed, reach = np.arange(len(places)) * self.spacing, self.widths[0] / 2
            room = 2 * reach - packed[-1]
            slack = np.clip(np.maximum.accumulate(places[:, 0] + reach - packed), 0, room)
            return (slack + packed - reach)[:, None] if room > -1e-12 else None
        for _ in range(_MOST_SWEEPS):
            places = self.outline.pulled_in(places)
            pairs = scipy.spatial.KDTree(places).query_pairs(
                self.spacing * (1 - 1e-12), output_type="ndarray"
            )
            if not len(pairs):
                return places
            apart = places[pairs[:, 0]] - places[pairs[:, 1]] + 1e-12
            gaps = np.linalg.norm(apart, axis=1, keepdims=True)
            push = apart * (self.spacing * (1 + _OVERSHOOT) / gaps - 1) / 2
            np.add.at(places, pairs[:, 0], push)
            np.add.at(places, pairs[:, 1], -push)
        return None

    def places_of(self, problem: Problem) -> np.ndarray:
        return (problem.array.positions - self.centre) @ self.axes.T

    def problem_at(self, problem: Problem, places: np.ndarray) -> Problem:
        return replace(problem, array=problem.array.moved(self.centre + places @ self.axes))

    def widest(self, problem: Problem, rng: np.random.Generator) -> Problem:
        """It sets the sampling. Jitter keeps it off a lattice, whose samples alias."""
        places = self.given * self.widths / np.ptp(self.given, axis=0)
        return self.problem_at(
            problem, self.stretched(places, 1) + 1e-4 * rng.normal(size=places.shape)
        )


def _outline(aperture: Aperture) -> tuple[Outline, np.ndarray | None]:
    """About its own middle, and where that is if the aperture says."""
    if np.ndim(aperture) == 0:
        return Round(np.asarray(aperture, float) / 2), None
    if np.ndim(aperture) == 1:
        return Polygon(
            np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * np.array(aperture) / 2
        ), None
    area = shapely.Polygon(aperture)
    if not area.is_valid or area.area == 0:
        raise InputError(
            "solve.positions.aperture crosses itself or has no area. List its corners in order "
            "round the edge."
        )
    corners = shapely.get_coordinates(shapely.remove_repeated_points(area))[:-1]
    middle = shapely.get_coordinates(area.centroid)[0]
    return Polygon(corners - middle), middle
