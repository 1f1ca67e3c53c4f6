"""The verifier's own evaluation of a pattern, in double precision."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy

from jaxsynth._analysis import sums
from jaxsynth._analysis.plane_grid import PlaneGrid, PlaneTable
from jaxsynth._arrays.polarization import parts_of
from jaxsynth._fields.dense import shared_field
from jaxsynth._fields.power import (
    LatticePower,
    PairPower,
    closed_form,
    components,
    element_quadrature,
    integrated_form,
    over_whole_sphere,
    sphere_quadrature,
)
from jaxsynth._geometry.directions import directions
from jaxsynth._geometry.lattice import LARGE_LATTICE
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import aperture, true_aperture
from jaxsynth._masks.levels import Unit
from jaxsynth._problem.view import View
from jaxsynth._runtime.background import one_ahead
from jaxsynth._runtime.complexes import decibels
from jaxsynth._runtime.pytree import updated

# A grid is scanned this many points at a time, which bounds the memory.
_STRIP_POINTS = 2**20
# Where an interpolated grid is tried. The steps share no period with a symmetric array.
_PROBE_THETA, _PROBE_PHI = np.arange(1.3, 180, 180 / 22.9), np.arange(0.7, 360, 360 / 43.3)
_PROBES = directions(_PROBE_THETA[:, None], _PROBE_PHI)
# A field with this share of the power moves a directivity by under 0.001 dB.
_STRAY_SHARE = 1e-8


def _harmonics_at(series: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Each row's Fourier series at evenly spaced angles: by FFT, if their step divides a turn."""
    orders = np.fft.fftfreq(size := series.shape[1], 1 / size).round().astype(int)
    steps = 360 * (len(degrees) - 1) / (degrees[-1] - degrees[0])
    if (count := round(steps)) < size or abs(steps - count) > 1e-9:
        return series @ np.exp(1j * np.outer(orders, np.radians(degrees)))
    padded = np.zeros((len(series), count), complex)
    padded[:, orders] = series * np.exp(1j * orders * np.radians(degrees[0]))
    values = scipy.fft.ifft(padded, norm="forward", overwrite_x=True, workers=-1)
    return values.take(np.arange(len(degrees)), axis=1, mode="wrap")


class FarField:
    """The pattern of one set of weights in one view."""

    def __init__(self, view: View, weights: np.ndarray) -> None:
        self.view, self.weights = view, weights

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached, as JAX's arrays would come back in single precision."""
        return {"view": self.view, "weights": self.weights}

    @cached_property
    def field(self) -> sums.Sum:
        """From rows of unit vectors to the complex field."""
        array, lattice = self.view.array, self.view.lattice
        if lattice is None:
            return sums.by_elements(array, self.weights)
        return sums.by_lattice(array, lattice, self.weights)

    def of(self, component: str) -> "FarField":
        """The same weights' "cross" or "total" part, where this is the co-polar."""
        first, *second = parts_of(self.view.array, component)
        view = updated(self.view, array=first, second=second[0] if second else None)
        return far_field_of(view, self.weights)

    def zero_db(self, unit: Unit) -> float:
        """The level of |F| that is 0 dBi or 0 dBW. A weight of 1 is an amplifier's whole power."""
        norm = np.linalg.norm(self.weights) if unit is Unit.GAIN and not self.view.is_lit else 1
        return float(decibels(np.asarray(norm))) - self.view.unit_levels[unit] + self.derating_db

    @cached_property
    def surplus_db(self) -> float:
        """The power that the plain sum of the elements' fields radiates, over what goes in."""
        if np.isnan(unit_db := self.view.unit_levels[Unit.GAIN]):
            return np.nan
        share = self._known_power / np.linalg.norm(self.weights) ** 2
        return float(decibels(np.sqrt(max(share, 0)))) + unit_db

    @property
    def derating_db(self) -> float:
        """What is taken from the gain and the EIRP, as no array radiates more than it is given."""
        return max(self.surplus_db, 0) if self.view.array.element.passive else 0.0

    def magnitude(self, directions: np.ndarray) -> np.ndarray:
        return abs(self.field(directions))

    def levels(self, directions: np.ndarray) -> np.ndarray:
        return decibels(self.field(directions))

    @cached_property
    def detail(self) -> float:
        """How much finer than the domain's lobes the pattern's finest are."""
        return true_aperture(self.view.array) / aperture(self.view.array)

    @cached_property
    def normals(self) -> np.ndarray:
        """Each way that an element faces, once."""
        return np.unique(self.view.array.frames[:, :, 2].round(12), axis=0)

    @cached_property
    def array_factor(self) -> "FarField":
        """The same weights on isotropic elements, for an array of like elements."""
        array = self.view.array.factor
        return FarField(updated(self.view, array=array, second=None), self.weights)

    @cached_property
    def _harmonics(self) -> tuple[np.ndarray, np.ndarray]:
        """The pattern's Fourier series in theta and phi, each over a whole turn.

        An aperture's pattern is band-limited, so a few samples a lobe give it on any finer grid.
        A kink in the elements' patterns is not, so the true field at `_PROBES` comes with it.
        """
        array = self.view.array
        half = int(1.15 * np.pi * true_aperture(array)) + 16
        vectors = directions(
            (np.arange(half)[:, None] + 0.5) * 180 / half, np.arange(2 * half) * 180 / half
        )
        centre = (array.sources.max(axis=0) + array.sources.min(axis=0)) / 2
        fields = self.field(np.r_[vectors.reshape(-1, 3), _PROBES.reshape(-1, 3)])
        front, probed = np.split(fields, [2 * half**2])
        front = front.reshape(half, -1) * np.exp(-2j * np.pi * vectors @ centre)
        sign = -1 if array.polarization in ("theta", "phi") else 1
        whole = np.r_[front, sign * np.roll(front[::-1], half, axis=1)]
        return scipy.fft.fft2(whole, workers=-1) / (2 * half) ** 2, probed

    def _polar_field(self, theta: np.ndarray, phi: np.ndarray, exact: bool = False) -> np.ndarray:
        array, shape = self.view.array, (len(theta), len(phi))
        if array.is_uniform and not array.is_isotropic:
            element = shared_field(array, directions(theta[:, None], phi).reshape(-1, 3))
            return self.array_factor._polar_field(theta, phi) * element.reshape(shape)
        if exact or not array.element.is_whole:
            return self.field(directions(theta[:, None], phi).reshape(-1, 3)).reshape(shape)
        orders = np.fft.fftfreq(size := len(series := self._harmonics[0]), 1 / size)
        down = np.exp(1j * np.outer(np.radians(theta) - np.pi / size, orders))
        return _harmonics_at(down @ series, phi)

    @property
    def grid_error(self) -> float:
        """About the largest error in |F| on a grid that is not `exact`."""
        if self.view.array.is_uniform or not self.view.array.element.is_whole:
            return 0.0
        found = abs(self._polar_field(_PROBE_THETA, _PROBE_PHI)).ravel()
        return float(abs(found - abs(self._harmonics[1])).max())

    def strips(
        self, first: np.ndarray, second: np.ndarray, *, exact: bool = False, polar: bool = False
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Parts of `first` that overlap by two, each with |F|² on its rows of the grid.

        The grid is the domain's own, or if `polar` one in theta and phi.
        """
        rows, domain = max(1, _STRIP_POINTS // len(second)), self.view.domain
        is_plane = not (polar or exact or isinstance(domain, Cut)) and domain.flat
        plane = PlaneGrid(self.view.array, self._plane, second, len(first)) if is_plane else None

        def strip(start: int) -> tuple[np.ndarray, np.ndarray]:
            here = first[start : start + rows + 2]
            if plane:
                return here, plane.power(here)
            return here, abs(self._polar_field(here, second, exact)) ** 2

        return one_ahead(strip, range(0, len(first) - 2, rows))

    def db(self, points: np.ndarray) -> np.ndarray:
        """Levels at points of the mask's domain, shape (..., dimensions)."""
        directions = self.view.domain.directions(points)
        return self.levels(directions.reshape(-1, 3)).reshape(points.shape[:-1])

    def plane_power(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """A flat array's |F|², shape (u, v), on a grid too small to be worth compiling for."""
        return PlaneGrid(self.view.array, self._plane, v, rows=0).power(u)

    @cached_property
    def _plane(self) -> PlaneTable:
        return PlaneTable.of(self.view.array.positions[:, :2], self.weights)

    def _stray_power(self, form: LatticePower) -> float:
        """About the most that the true pattern less its ideal lattice's can radiate."""
        assert self.view.lattice is not None
        phases = 2 * np.pi * self.view.lattice.strays(self.view.array.positions)
        return float(3 * form.spectrum.max() * np.linalg.norm(phases.T * self.weights) ** 2)

    @property
    def radiated_power(self) -> float:
        """The mean of |F|² over the sphere. NaN if the elements' tables cover only part of it."""
        return self._known_power if self.view.array.element.is_whole else np.nan

    @cached_property
    def _known_power(self) -> float:
        """The same with no field where the tables have none, in closed form where there is one."""
        array, lattice = over_whole_sphere(self.view.array), self.view.lattice
        form = closed_form(array, lattice)
        if isinstance(form, PairPower):
            return float(np.vdot(self.weights, form.matrix @ self.weights).real)
        if lattice is None:
            vectors, shares = sphere_quadrature(array)
            fields = (sums.by_elements(part, self.weights)(vectors) for part in components(array))
            return float(sum(shares @ abs(field) ** 2 for field in fields))
        # On a large lattice, an FFT integrates one pattern sooner than the form is made.
        if form is None and len(array) <= LARGE_LATTICE:
            form = integrated_form(array, lattice)
        if form is not None:
            spectrum = scipy.fft.fft2(sums.tables(lattice, self.weights), form.spectrum.shape)
            power = float(np.mean(form.spectrum * abs(spectrum) ** 2))
            if self._stray_power(form) <= _STRAY_SHARE * abs(power):
                return power
        vectors, shares = element_quadrature(array)
        return float(shares @ self.array_factor.magnitude(vectors) ** 2)


class TotalField(FarField):
    """The power of two polarisations. Its `field` is that of the first."""

    @cached_property
    def _parts(self) -> list[FarField]:
        views = (updated(self.view, array=own, second=None) for own in self.view.parts)
        return [FarField(view, self.weights) for view in views]

    def magnitude(self, directions: np.ndarray) -> np.ndarray:
        return np.hypot(*(part.magnitude(directions) for part in self._parts))

    def levels(self, directions: np.ndarray) -> np.ndarray:
        return decibels(self.magnitude(directions))

    @property
    def grid_error(self) -> float:
        return max(part.grid_error for part in self._parts)

    def strips(
        self, first: np.ndarray, second: np.ndarray, *, exact: bool = False, polar: bool = False
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        each = (part.strips(first, second, exact=exact, polar=polar) for part in self._parts)
        return ((here, one + other) for (here, one), (_, other) in zip(*each, strict=True))


def far_field_of(view: View, weights: np.ndarray) -> FarField:
    return (FarField if view.second is None else TotalField)(view, weights)
