"""The array factor of moving elements on a regular grid of wavenumbers, by a non-uniform FFT.

A wavenumber is in turns for each wavelength along an axis, so at broadside it is a direction
cosine. There is one axis for a line, and two for a plane.
"""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._fields.gridded import kernel_spectrum, kernel_taps
from jaxsynth._runtime.complexes import turn
from jaxsynth._runtime.pytree import NumpyOrJax, pytree, static

# Cells that an element is spread over, along each axis. The error is about -80 dB of one element.
_WIDTH = 5
# Grid points that a reading between them takes along each axis.
_READ_POINTS = 6
# Elements may stray this share past the aperture, as they do under a soft penalty.
_STRAY = 1.1


@pytree
class Grid:
    """The wavenumbers middle + step (i - shape // 2), for elements about the origin."""

    middle: Float[NumpyOrJax, " k"]
    step: Float[NumpyOrJax, " k"]
    shape: tuple[int, ...] = static()
    cells: tuple[int, ...] = static()
    """The size of the table that the elements are spread onto."""

    @staticmethod
    def covering(points: np.ndarray, widths: np.ndarray, per_lobe: float) -> "Grid":
        """A grid that holds `points`, for an aperture of these `widths`."""
        step, low, high = 1 / (per_lobe * widths), points.min(axis=0), points.max(axis=0)
        halves = np.ceil((high - low) / step / 2).astype(int) + _READ_POINTS
        shape = tuple(2 * scipy.fft.next_fast_len(int(half), real=True) for half in halves)
        cells = tuple(min(int(2 * n * _STRAY / per_lobe) + _WIDTH + 2, 2 * n) for n in shape)
        return Grid((low + high) / 2, step, shape, cells)

    @property
    def points(self) -> Float[np.ndarray, "*shape k"]:
        indices = np.moveaxis(np.indices(self.shape), 0, -1)
        return np.asarray(self.middle + self.step * (indices - np.array(self.shape) // 2))

    def array_factor(
        self, places: Float[Array, "n k"], amplitudes: Float[Array, " n"]
    ) -> Complex[Array, "*shape"]:
        sizes, cells = 2 * np.array(self.shape), np.array(self.cells, "int32")
        first, taps = kernel_taps(-places * self.step * sizes.astype(places.dtype), _WIDTH)
        weights = amplitudes * turn((places * self.middle).sum(axis=1))
        patches = _outer([tap.T for tap in taps]) * weights.reshape(-1, *[1] * len(cells))
        axes = tuple(range(len(cells)))
        table = jax.lax.scatter_add(
            jnp.zeros(self.cells, patches.dtype),
            first + cells // 2,
            patches,
            jax.lax.ScatterDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes),
            mode="clip",
        )
        for count, width in zip(self.shape[::-1], self.cells[::-1], strict=True):
            turns = (np.arange(count) - count // 2) / (2 * count)
            shift = 1j ** (np.arange(width) % 4)
            mend = np.exp(2j * np.pi * turns * (width // 2)) / kernel_spectrum(turns, _WIDTH)
            rows = jnp.fft.fft(table * shift.astype(table.dtype), 2 * count)
            table = (rows[..., :count] * mend.astype(table.dtype)).T
        return table

    def of_a_few(
        self, places: Float[Array, "n k"], amplitudes: Float[Array, " n"]
    ) -> Complex[Array, "*shape"]:
        """The array factor summed directly."""
        factors = [
            turn(
                along[:, None]
                * (middle + step * (jnp.arange(count, dtype=along.dtype) - count // 2))
            )
            for along, middle, step, count in zip(
                places.T, self.middle, self.step, self.shape, strict=True
            )
        ]
        return _outer([factors[0] * amplitudes[:, None], *factors[1:]]).sum(axis=0)

    def between(self, points: Float[np.ndarray, "m k"]) -> "Readings":
        """Lagrange's interpolation to any wavenumbers inside the grid."""
        at = (points - self.middle) / self.step + np.array(self.shape) // 2
        nodes = np.arange(count := _READ_POINTS)
        first = np.floor(at).astype(int) - (count // 2 - 1)
        shares = (at - first)[..., None] ** nodes @ np.linalg.inv(np.vander(nodes, increasing=True))
        offsets = np.indices([count] * len(self.shape)).reshape(len(self.shape), 1, -1)
        index = np.ravel_multi_index(tuple(first.T[..., None] + offsets), self.shape)
        taps = _outer(list(shares.transpose(1, 0, 2)))
        return Readings(index.astype("int32"), np.reshape(taps, index.shape))


@pytree
class Readings:
    """A field between the points of its grid."""

    index: Int[NumpyOrJax, "m taps"]
    taps: Float[NumpyOrJax, "m taps"]

    def of(self, field: Complex[Array, "*shape"]) -> Complex[Array, " m"]:
        return (field.ravel().at[self.index].get(mode="promise_in_bounds") * self.taps).sum(axis=1)


def _outer(factors: list[NumpyOrJax]) -> NumpyOrJax:
    """Row by row, of one factor or two."""
    return reduce(lambda first, second: first[:, :, None] * second[:, None], factors)
