"""The verifier's own evaluation of a pattern, in double precision."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.scalar import Isotropic
from jaxsynth._fields.dense import in_blocks, radiation_matrix, shared_field
from jaxsynth._fields.gridded import CELL, Gridded, gridded, kernel_spectrum, kernel_taps
from jaxsynth._fields.power import (
    LatticePower,
    PairPower,
    closed_form,
    components,
    sphere_quadrature,
)
from jaxsynth._geometry.directions import directions
from jaxsynth._geometry.lattice import Lattice
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import aperture, true_aperture
from jaxsynth._masks.levels import Unit
from jaxsynth._problem.view import View
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import decibels, matmul
from jaxsynth._runtime.pytree import updated

# A grid is scanned this many points at a time, which bounds the memory.
_STRIP_POINTS = 2**20
# The kernel of a non-uniform FFT spans this many cells, for errors of 1e-9 of the weights' norm.
_WIDTH = 10
# A lattice's sum of more terms than this, about a second's, goes by FFT in blocks of directions.
_MOST_SUMMED, _FFT_BLOCK = 2e9, 2**14


@compiled
def _field(array: AntennaArray, weights: jax.Array, directions: jax.Array) -> jax.Array:
    return matmul(radiation_matrix(array, directions), weights)


@compiled
def _interpolated(table: jax.Array, turns: jax.Array) -> jax.Array:
    """A table's array factor about its middle cell, at blocks of phase steps."""

    def operator(block: jax.Array) -> Gridded:
        return gridded(None, (len(table), table.shape[1]), block, jnp.ones((), table.dtype), _WIDTH)

    grid = operator(turns[0]).grid(table.ravel())
    return jax.lax.map(lambda block: operator(block).read(grid), turns)


def _powers(turns: np.ndarray, count: int) -> np.ndarray:
    steps = np.ones((count, len(turns)), complex)
    steps[1:] = np.exp(2j * np.pi * turns)
    return np.cumprod(steps, axis=0)


def _phase_table(places: np.ndarray, cosines: np.ndarray) -> Complex[np.ndarray, "places cosines"]:
    """exp(j 2π place cosine) for every pair."""
    return _remembered_table(*(np.asarray(axis, float).tobytes() for axis in (places, cosines)))


@lru_cache(1)
def _remembered_table(places: bytes, cosines: bytes) -> np.ndarray:
    """Kept for the last grid, as all of its strips share the second axis."""
    return np.exp(2j * np.pi * np.outer(np.frombuffer(places), np.frombuffer(cosines)))


@lru_cache(1)
def _closed_form(view: View) -> PairPower | LatticePower | None:
    """Kept for the last view, as a solver verifies one view many times."""
    return closed_form(view.array, view.lattice)


class FarField:
    """The pattern of one set of weights in one view."""

    def __init__(self, view: View, weights: np.ndarray) -> None:
        self.view, self.weights = view, weights
        self._lattice = view.lattice and view.lattice.folded()
        if self._lattice is None:
            self._placed = jax.device_put((view.array, weights))
        else:
            self._table = np.zeros(self._lattice.shape, complex)
            self._table[tuple(self._lattice.cells.T)] = weights

    def field(self, directions: np.ndarray) -> np.ndarray:
        if self._lattice is None:
            return in_blocks(
                lambda block: _field(*self._placed, block), directions, len(self.weights)
            )
        if len(directions) * self._table.size > _MOST_SUMMED and len(directions) > _FFT_BLOCK:
            return self._by_fft(self._lattice, directions) * shared_field(
                self.view.array, directions
            )
        factor = np.exp(2j * np.pi * (directions @ self._lattice.origin))
        for start in range(0, len(directions), 2048):
            turns = self._lattice.basis @ directions[start : start + 2048].T
            first, second = map(_powers, turns, self._table.shape)
            factor[start : start + 2048] *= (first * (self._table @ second)).sum(axis=0)
        return factor * shared_field(self.view.array, directions)

    def _by_fft(self, lattice: Lattice, directions: np.ndarray) -> np.ndarray:
        """The array factor."""
        turns = directions @ lattice.basis.T
        blocks = np.resize(turns, (-(-len(turns) // _FFT_BLOCK), _FFT_BLOCK, 2))
        factor = np.ravel(_interpolated(self._table, blocks))[: len(turns)]
        return factor * np.exp(2j * np.pi * (directions @ lattice.middle))

    def zero_db(self, unit: Unit) -> float:
        """The level of |F| that is 0 dBi or 0 dBW. A weight of 1 is an amplifier's whole power."""
        norm = np.linalg.norm(self.weights) if unit is Unit.GAIN else 1
        return float(decibels(np.asarray(norm))) - self.view.unit_levels[unit]

    def magnitude(self, directions: np.ndarray) -> np.ndarray:
        return abs(self.field(directions))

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
        array = updated(self.view.array, element=Isotropic())
        return FarField(updated(self.view, array=array), self.weights)

    @cached_property
    def _harmonics(self) -> np.ndarray:
        """The pattern's Fourier series in theta and phi, each over a whole turn.

        An aperture's pattern is band-limited, so a few samples a lobe give it on any finer grid.
        A kink in the elements' patterns is not, which `grid_error` measures.
        """
        array = self.view.array
        half = int(1.15 * np.pi * true_aperture(array)) + 16
        vectors = directions(
            (np.arange(half)[:, None] + 0.5) * 180 / half, np.arange(2 * half) * 180 / half
        )
        centre = (array.sources.max(axis=0) + array.sources.min(axis=0)) / 2
        front = self.field(vectors.reshape(-1, 3)).reshape(half, -1) * np.exp(
            -2j * np.pi * vectors @ centre
        )
        sign = -1 if getattr(array.element, "polarization", None) in ("theta", "phi") else 1
        return (
            np.fft.fft2(np.r_[front, sign * np.roll(front[::-1], half, axis=1)]) / (2 * half) ** 2
        )

    def _polar_field(self, theta: np.ndarray, phi: np.ndarray, exact: bool = False) -> np.ndarray:
        array, shape = self.view.array, (len(theta), len(phi))
        if array.is_uniform and not array.is_isotropic:
            element = shared_field(array, directions(theta[:, None], phi).reshape(-1, 3))
            return self.array_factor._polar_field(theta, phi) * element.reshape(shape)
        if exact or not array.element.is_whole:
            return self.field(directions(theta[:, None], phi).reshape(-1, 3)).reshape(shape)
        orders = np.fft.fftfreq(size := len(self._harmonics), 1 / size)
        down = np.exp(1j * np.outer(np.radians(theta) - np.pi / size, orders))
        return down @ self._harmonics @ _phase_table(orders, phi / 360)

    @property
    def grid_error(self) -> float:
        """About the largest error in |F| on a grid that is not `exact`."""
        if self.view.array.is_uniform or not self.view.array.element.is_whole:
            return 0.0
        # Steps that share no period with a symmetric array.
        theta, phi = np.arange(1.3, 180, 180 / 22.9), np.arange(0.7, 360, 360 / 43.3)
        found, true = (abs(self._polar_field(theta, phi, exact)) for exact in (False, True))
        return float(abs(found - true).max())

    def strips(
        self, first: np.ndarray, second: np.ndarray, *, exact: bool = False, polar: bool = False
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Parts of `first` that overlap by two, each with |F|² on its rows of the grid.

        The grid is the domain's own, or if `polar` one in theta and phi.
        """
        rows = max(1, _STRIP_POINTS // len(second))
        for start in range(0, len(first) - 2, rows):
            here = first[start : start + rows + 2]
            if polar or exact:
                yield here, abs(self._polar_field(here, second, exact)) ** 2
            else:
                yield here, self.grid_power(here, second)

    def db(self, points: np.ndarray) -> np.ndarray:
        """Levels at points of the mask's domain, shape (..., dimensions)."""
        directions = self.view.domain.directions(points)
        return decibels(self.magnitude(directions.reshape(-1, 3))).reshape(points.shape[:-1])

    def grid_power(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """|F|² on a two-dimensional domain's grid, shape (first, second)."""
        domain, array = self.view.domain, self.view.array
        assert not isinstance(domain, Cut)
        if not domain.flat:
            return abs(self._polar_field(first, second)) ** 2
        if self._rows_and_columns is None:
            along_u = np.exp(2j * np.pi * np.outer(first, array.positions[:, 0]))
            field = (along_u * self.weights) @ _phase_table(array.positions[:, 1], second)
        else:
            x, y, table, is_spread = self._rows_and_columns
            along_u, along_v = np.exp(2j * np.pi * np.outer(first, x)), _phase_table(y, second)
            if is_spread:
                along_u /= kernel_spectrum(CELL * first, _WIDTH)[:, None]
                along_v = along_v / kernel_spectrum(CELL * second, _WIDTH)
            field = along_u @ table @ along_v
        result = field.real**2 + field.imag**2
        if not array.is_isotropic:
            points = np.stack(np.meshgrid(first, second, indexing="ij"), -1).reshape(-1, 2)
            result *= abs(shared_field(array, domain.directions(points))).reshape(result.shape) ** 2
        return result

    @cached_property
    def _rows_and_columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool] | None:
        """A flat array's x, y and table of weights, and whether they were spread onto it.

        None if a sum over the elements is quicker.
        """
        places = self.view.array.positions[:, :2]
        (x, column), (y, row) = (np.unique(c.round(11), return_inverse=True) for c in places.T)
        if len(x) * len(y) <= 16 * len(places):
            table = np.zeros((len(x), len(y)), complex)
            np.add.at(table, (column, row), self.weights)
            return x, y, table, False
        first, taps = map(np.asarray, kernel_taps(places / CELL, _WIDTH))
        low, shape = first.min(axis=0), np.ptp(first, axis=0) + _WIDTH
        if len(places) < 2 * shape.max():
            return None
        table = np.zeros(shape, complex)
        for a, b in np.ndindex(_WIDTH, _WIDTH):
            cells = np.ravel_multi_index((first - low + [a, b]).T, shape)
            np.add.at(table.ravel(), cells, self.weights * (taps[0, a] * taps[1, b]))
        x, y = (CELL * (start + np.arange(count)) for start, count in zip(low, shape, strict=True))
        return x, y, table, True

    @cached_property
    def radiated_power(self) -> float:
        """The mean of |F|² over the sphere, in closed form where there is one."""
        form = _closed_form(self.view)
        if isinstance(form, PairPower):
            return float(np.vdot(self.weights, form.matrix @ self.weights).real)
        if form is not None:
            table = np.zeros(form.spectrum.shape, complex)
            table[tuple(form.cells.T)] = self.weights
            return float(np.mean(form.spectrum * abs(np.fft.fft2(table)) ** 2))
        if not self.view.array.element.is_whole:
            return np.nan
        vectors, shares = sphere_quadrature(self.view.array)
        far_fields = (
            FarField(View(part, self.view.mask), self.weights)
            for part in components(self.view.array)
        )
        return float(sum(shares @ far_field.magnitude(vectors) ** 2 for far_field in far_fields))
