"""Transformation coefficients that put a contour where it is wanted (Botha 2000, 3.4 and 3.5).

Contours are in direction cosines. `spacing` turns them into the phase steps that H takes.
"""

from collections.abc import Sequence

import numpy as np
import scipy
import shapely
from numpy.typing import ArrayLike

from jaxsynth._geometry.lattice import centred
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.limits import Sidelobes
from jaxsynth._masks.mask import Mask
from jaxsynth._masks.resolve import zones_of
from jaxsynth._masks.surfaces import Disc, symmetric_axis
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._methods.transformation.linear_program import solve_program
from jaxsynth._methods.transformation.mcclellan import Transformation, hexagonal
from jaxsynth._runtime import checks
from jaxsynth._runtime.checks import pair
from jaxsynth._runtime.declined import decline
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax

BOUNDARIES = ("rectangle", "octagon", "circle", "hexagon")
# The fit's programs are dense, and their cost is cubic in the coefficients.
MOST_COEFFICIENTS = 700


def support(
    taps: int | tuple[int, int], boundary: str = "rectangle", *, lattice: tuple[int, int] = (1, 0)
) -> np.ndarray:
    """Which taps of H may be other than zero. The planar array takes the same outline.

    Args:
        taps: H's size as an array: 2I + 1 by 2J + 1 for odd counts, 2I by 2J for even.
        boundary: "rectangle", "octagon", "circle" or "hexagon". A hexagon of K rings has
            4K + 1 by 2K + 1 taps, and its own triangular lattice.
        lattice: The r and l of eq. 3.48: every r-th tap, moved on by l in each row.

    Returns:
        Booleans with the shape `taps`, indexed [x, y].

    >>> int(support(5, "octagon").sum())
    21
    """
    x, y = np.meshgrid(
        *(centred(checks.whole("taps", n, most=201)) for n in pair("taps", taps)), indexing="ij"
    )
    a, b = abs(x) / max(x.max(), 0.5), abs(y) / max(y.max(), 0.5)
    outlines = {
        "rectangle": np.maximum(a, b),
        "octagon": (a + b) / 1.5,
        "circle": np.hypot(abs(x) / (x.max() + 0.85), abs(y) / (y.max() + 0.85)),
        "hexagon": a + b / 2,
    }
    every, shift = (
        (2, 1) if checks.one_of("boundary", boundary, BOUNDARIES) == "hexagon" else lattice
    )
    if boundary == "hexagon" and tuple(lattice) not in ((1, 0), (2, 1)):
        decline("lattice", "a hexagon has its own, so leave it out or choose another boundary")
    elif every == 1 and shift:
        decline("lattice", "with every tap kept there is no row to move on, so raise its r")
    if every > 1 and not (x.shape[0] % 2 and x.shape[1] % 2):
        raise InputError("taps must be odd along both axes for a triangular lattice.")
    return (outlines[boundary] <= 1 + 1e-9) & ((every == 1) | ((x - shift * y) % every == 0))


class Basis:
    """The functions cos(iu + jv) and sin(iu + jv) that a support allows."""

    def __init__(self, allowed: ArrayLike, spacing: ArrayLike, half_angle: bool = False) -> None:
        allowed = np.asarray(allowed, bool)
        if (
            allowed.ndim != 2
            or not np.array_equal(allowed, allowed[::-1, ::-1])
            or not 1 < allowed.sum() <= MOST_COEFFICIENTS
        ):
            raise InputError(
                f"support must be symmetric about its centre, with 2 to {MOST_COEFFICIENTS} "
                "taps. See planar.support."
            )
        self.taps = allowed.shape
        self.even = [n % 2 == 0 for n in self.taps]
        self.half_angle = half_angle or any(self.even)
        self.to_phase = (
            2 * np.pi * np.array([checks.positive("spacing", d) for d in pair("spacing", spacing)])
        )
        places = np.argwhere(allowed) - (np.array(self.taps) - 1) / 2
        self._cosines = places[len(places) // 2 :]
        self._sines = self._cosines[len(places) % 2 :]

    def at(self, phases: np.ndarray) -> np.ndarray:
        return np.c_[np.cos(phases @ self._cosines.T), np.sin(phases @ self._sines.T)]

    def transformation(self, x: np.ndarray) -> Transformation:
        t = np.zeros((4, *((n + 1) // 2 for n in self.taps)))
        for (i, j), value in zip(self._cosines, x, strict=False):
            t[:2, int(i), int(abs(j))] += value, -value * np.sign(i * j)
        for (i, j), value in zip(self._sines, x[len(self._cosines) :], strict=True):
            t[2:, int(i), int(abs(j))] += value * np.sign(j), value * np.sign(i)
        return Transformation(t, even=self.even, half_angle=self.half_angle)


def by_cuts(
    cuts: Sequence[tuple[float, float]],
    level: float,
    *,
    support: ArrayLike,
    spacing: ArrayLike = 0.5,
) -> Transformation:
    """The quadrantally symmetric H that is 1 at broadside and `level` at each (theta, phi).

    Eqs. 3.39 and 3.40. With fewer cuts than free coefficients, the smallest H is chosen.

    Returns:
        A transformation with the taps of `support`, not scaled.
    """
    theta, phi = np.radians(checks.finite("cuts", cuts).reshape(-1, 2)).T
    basis = Basis(support, spacing)
    points = np.sin(theta)[:, None] * np.c_[np.cos(phi), np.sin(phi)]
    mirrored = np.concatenate([points * signs for signs in ([1, 1], [1, -1], [-1, 1], [-1, -1])])
    rows = basis.at(np.r_[[[0, 0]], mirrored] * basis.to_phase)
    wanted = np.r_[1, np.full(len(mirrored), checks.number("level", level, least=-1, most=1))]
    x = np.linalg.lstsq(rows, wanted, rcond=1e-12)[0]
    if abs(rows @ x - wanted).max() > 1e-8:
        raise InputError(
            "cuts asks for more than the support can hold. Give fewer cuts or more taps."
        )
    return basis.transformation(x)


def ellipse(
    ratio: float = 1.0, *, spacing: ArrayLike = 0.5, triangular: bool = False
) -> Transformation:
    """The smallest H whose inner contours are ellipses `ratio` times as wide in v as in u.

    Taylor series match it to the ellipse (3.4.4): to second order, and in the u²v² term too on a
    rectangular lattice. `spacing` is between columns and between rows. The result is scaled.

    Returns:
        A transformation of 3 by 3 taps, or 5 by 3 if `triangular`.
    """
    dx, dy = (checks.positive("spacing", d) for d in pair("spacing", spacing))
    b = (dx / (dy * checks.positive("ratio", ratio))) ** 2
    if triangular:
        return hexagonal(0, b, (1 - b) / 4).scaled()
    # With H = -(u² + b v²)/2 + ..., a function of u² + b v² needs this much of cos u cos v.
    both = min((1 + b) / 6, 1, b)
    return Transformation([[0, b - both], [1 - both, both]]).scaled()


# H is checked on a grid with this many points to each of its lobes.
_PER_LOBE = 12
# The first program takes only some of the grid and of the horizon. Rounds add what it breaks.
_GRID_STRIDE, _HORIZON_STRIDE = 4, 6
# The rounds end once H is out by less than the first. Until then, peaks over the second join.
_HELD, _BROKEN = 1e-3, 2e-4
# `fit_outline` promises its bounds, so it gets more rounds than a search over many fits.
_OUTLINE_ROUNDS = 20


class Fit:
    """Programs over H that keep it within ±1 everywhere and in its place in each zone."""

    def __init__(self, basis: Basis, zones: list[Zone]) -> None:
        self.basis, self.zones = basis, zones
        self._lobes = 2 * np.pi / np.array(basis.taps)
        self._cell = [symmetric_axis(np.pi, lobe / _PER_LOBE) for lobe in self._lobes]
        self._axes = [
            symmetric_axis(1, lobe / scale / _PER_LOBE)
            for lobe, scale in zip(self._lobes, basis.to_phase, strict=True)
        ]
        grid = np.stack(np.meshgrid(*self._axes, indexing="ij"), axis=-1)
        self.step = (self._lobes / basis.to_phase).min() / _PER_LOBE
        visible = np.hypot(*grid.T).T <= 1
        self._inside, self.edges = {}, {}
        for kind in (Kind.BEAM, Kind.SIDELOBES):
            own = [zone for zone in zones if zone.kind is kind]
            self._inside[kind] = visible & np.any(
                [zone.contains(grid.reshape(-1, 2)) for zone in own], axis=0
            ).reshape(visible.shape)
            edges = [path for zone in own for path in zone.traced(self.step, corners=False)]
            self.edges[kind] = np.concatenate(edges) * basis.to_phase
        self._phases = grid * basis.to_phase
        cell = np.stack(np.meshgrid(*self._cell, indexing="ij"), axis=-1)
        self._cell_phases = cell
        coarse = np.s_[::_GRID_STRIDE, ::_GRID_STRIDE]
        # The whole is one period of H, visible or not.
        self._points = {Kind.WHOLE: cell[coarse].reshape(-1, 2)}
        for kind, inside in self._inside.items():
            far = np.hypot(*(self.edges[kind] / basis.to_phase).T) > 0.999
            kept = ~far | (np.arange(len(far)) % _HORIZON_STRIDE == 0) | (kind is Kind.BEAM)
            self._points[kind] = np.r_[self._phases[coarse][inside[coarse]], self.edges[kind][kept]]

    def _on_grid(self, h: Transformation) -> NumpyOrJax:
        return h.on_grid(
            *(axis * scale for axis, scale in zip(self._axes, self.basis.to_phase, strict=True))
        )

    def levels(self, h: Transformation) -> tuple[float, float]:
        """The least H in the beams and the greatest in the sidelobes."""
        grid = self._on_grid(h)
        beam, rest = (
            np.r_[grid[self._inside[kind]], h(*self.edges[kind].T)]
            for kind in (Kind.BEAM, Kind.SIDELOBES)
        )
        return float(beam.min()), float((abs(rest) if h.half_angle else rest).max())

    def solve(
        self,
        cost: np.ndarray,
        beam: tuple[float, float],
        sidelobes: tuple[float, float],
        extra: tuple[np.ndarray, np.ndarray] | None = None,
        curvature: np.ndarray | None = None,
        rounds: int = 6,
    ) -> Transformation | None:
        """Minimise over the coefficients and one more unknown t, adding worst points each round.

        `beam` and `sidelobes` are (level, multiple of t): the bounds of eqs. 3.27 and 3.28.
        """
        signs = (1, -1) if self.basis.half_angle else (1,)
        points, x = dict(self._points), None
        for _ in range(rounds):
            cell, inside, outside = (
                self.basis.at(points[kind]) for kind in (Kind.WHOLE, Kind.BEAM, Kind.SIDELOBES)
            )
            blocks = [
                (cell, 1, 0),
                (-cell, 1, 0),
                (-inside, -beam[0], -beam[1]),
                *((s * outside, *sidelobes) for s in signs),
            ]
            rows = [np.c_[matrix, np.full(len(matrix), -give)] for matrix, _, give in blocks]
            bounds = [np.full(len(matrix), float(level)) for matrix, level, _ in blocks]
            if extra is not None:
                rows, bounds = [*rows, extra[0]], [*bounds, extra[1]]
            if (
                x := solve_program(cost, np.concatenate(rows), np.concatenate(bounds), curvature)
            ) is None:
                return None
            h = self.basis.transformation(x[:-1])
            grid = self._on_grid(h)
            excesses = {
                Kind.WHOLE: (np.abs(h.on_grid(*self._cell)) - 1, self._cell_phases),
                Kind.BEAM: (
                    self._inside[Kind.BEAM] * (beam[0] + beam[1] * x[-1] - grid),
                    self._phases,
                ),
                Kind.SIDELOBES: (
                    self._inside[Kind.SIDELOBES]
                    * (
                        (np.abs(grid) if h.half_angle else grid)
                        - sidelobes[0]
                        - sidelobes[1] * x[-1]
                    ),
                    self._phases,
                ),
            }
            along = h(*self.edges[Kind.SIDELOBES].T)
            along = (np.abs(along) if h.half_angle else along) - sidelobes[0] - sidelobes[1] * x[-1]
            if max(along.max(), *(excess.max() for excess, _ in excesses.values())) < _HELD:
                break
            worst = (along > _BROKEN) & (along == scipy.ndimage.maximum_filter(along, 3))
            points[Kind.SIDELOBES] = np.r_[
                points[Kind.SIDELOBES], self.edges[Kind.SIDELOBES][worst]
            ]
            for kind, (excess, phases) in excesses.items():
                points[kind] = np.r_[
                    points[kind],
                    phases[
                        (excess > _BROKEN) & (excess == scipy.ndimage.maximum_filter(excess, 3))
                    ],
                ]
        return h

    def steepest(self, beam_level: float, rounds: int = 6) -> Transformation | None:
        """The H that holds `beam_level` over the beams and is lowest in the sidelobes."""
        size = self.basis.at(np.zeros((1, 2))).shape[1]
        return self.solve(np.eye(size + 1)[-1], (beam_level, 0), (0, 1), rounds=rounds)


def fit_outline(
    outline: shapely.Geometry | ArrayLike,
    *,
    support: ArrayLike,
    beam_level: float,
    sidelobe_level: float,
    guard: float,
    spacing: ArrayLike = 0.5,
    norm: str = "minimax",
) -> Transformation:
    """The H nearest to `beam_level` along an outline in (u, v), by eqs. 3.42 to 3.46.

    It stays within ±1, at or above `beam_level` inside the outline, and at or under
    `sidelobe_level` from `guard` outward, which keeps transformation grating lobes out.
    `norm` is "minimax" or "least_squares".

    Returns:
        A transformation with the taps of `support`.
    """
    checks.one_of("norm", norm, ("minimax", "least_squares"))
    level = checks.number("beam_level", beam_level, least=-1, most=1)
    basis = Basis(support, spacing)
    mask = Mask(Beam(polygon=outline, ripple_db=1), Sidelobes(guard=guard, level_db=-20))
    fit = Fit(basis, zones_of(mask, Disc(1, (1, 1), True), diameter=1))
    along = np.concatenate(fit.zones[0].traced(fit.step / 4)) * basis.to_phase
    rows = np.c_[basis.at(along), np.full(len(along), -1.0 * (norm == "minimax"))]
    bounds = (level, 0), (checks.number("sidelobe_level", sidelobe_level, least=-1, most=level), 0)
    if norm == "minimax":
        found = fit.solve(
            np.eye(rows.shape[1])[-1],
            *bounds,
            extra=(rows, np.full(len(rows), level)),
            rounds=_OUTLINE_ROUNDS,
        )
    else:
        found = fit.solve(
            -level * rows.mean(axis=0),
            *bounds,
            curvature=rows.T @ rows / len(rows),
            rounds=_OUTLINE_ROUNDS,
        )
    if found is None:
        raise InputError(
            "support is too small to fall from beam_level to sidelobe_level within the guard. "
            "Add taps or widen the guard."
        )
    return found
