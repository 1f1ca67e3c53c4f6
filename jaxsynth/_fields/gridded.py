"""Non-uniform FFTs in plain JAX, with the kernel of Barnett, Magland and af Klinteberg (2019)."""

from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.typing import DTypeLike
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._fields.lattice import Separable, powers, to_table
from jaxsynth._fields.operator import Grams, Operator
from jaxsynth._runtime.compiler import rounded_once
from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import NumpyOrJax, namespace, pytree, static

# The kernel's exponent for each cell of its width, on a grid twice as fine as the data needs.
_SHARPNESS = 2.3
# With this many more coefficients than cells, a polynomial is as exact as the kernel.
_SPARE_POWERS = 2
_NODES, _SHARES = (part[20:] for part in np.polynomial.legendre.leggauss(40))
_ROW = jax.lax.GatherDimensionNumbers((2,), (), (0,))
_INTO_PATCH = jax.lax.ScatterDimensionNumbers((1, 2), (), (0, 1))
# Scattered elements are spread onto cells of this size, in wavelengths.
CELL = 0.25
REACH = 1 + 1e-6


def width_for(tolerance: float) -> int:
    """The kernel's width for an error of about `tolerance` times the field's root mean square."""
    return int(np.clip(np.ceil(1 - np.log10(tolerance) - 1e-9), 3, 16))


def _kernel(z: Float[NumpyOrJax, "..."], width: int) -> Float[Array, "..."]:
    xp = namespace(z)
    return xp.exp(_SHARPNESS * width * (xp.sqrt(xp.maximum(1 - z**2, 1e-7)) - 1))


def kernel_spectrum(turns: Float[np.ndarray, "..."], width: int) -> Float[np.ndarray, "..."]:
    """The kernel's transform, at so many turns for each cell."""
    shares = width * _SHARES * _kernel(_NODES, width)
    return (np.cos(np.pi * width * turns[..., None] * _NODES) * shares).sum(axis=-1)


def kernel_taps(
    places: Float[NumpyOrJax, "m 2"], width: int
) -> tuple[Int[Array, "m 2"], Float[Array, "2 width m"]]:
    """The first cell that the kernel covers on each axis, and its values, shape (2, width, m)."""
    xp = namespace(places)
    first = xp.ceil((places := rounded_once(places)) - width / 2)
    offsets = (first - places).T[:, None] + xp.arange(width, dtype=places.dtype)[:, None]
    return first.astype("int32"), _kernel(offsets * (2 / width), width)


@cache
def _pieces(width: int) -> Float[np.ndarray, "powers width"]:
    """The kernel across each of its cells, as a polynomial on -1 to 1, highest power first."""
    nodes = np.polynomial.chebyshev.chebpts1(width + _SPARE_POWERS)
    offsets = (nodes[:, None] + 1 - width) / 2 + np.arange(width)
    return np.linalg.solve(np.vander(nodes), _kernel(offsets * (2 / width), width))


def polynomial_taps(
    places: Float[Array, "m 2"], width: int
) -> tuple[Int[Array, "m 2"], Float[Array, "2 width m"]]:
    """`kernel_taps` for `read_unrolled`, in whose one loop an exponential would not vectorise."""
    first = jnp.ceil((places := rounded_once(places)) - width / 2)
    across = (2 * (first - places) + (width - 1)).T[:, None]
    pieces = _pieces(width).astype(places.dtype)[..., None]
    return first.astype("int32"), reduce(lambda total, piece: total * across + piece, pieces)


def _patches(taps: Array) -> Array:
    return taps[0].T[:, :, None] * taps[1].T[:, None]


def _read_patches(grid: Array, corners: Array, taps: Array) -> Array:
    """Each patch as short rows, since on a CPU only their gather and scatter are tight loops."""
    stride, width = grid.shape[1], len(taps[0])
    firsts = (corners[:, :1] + np.arange(width, dtype="int32")) * stride + corners[:, 1:]
    rows = jax.lax.gather(grid.ravel(), firsts[..., None], _ROW, (width,), mode="promise_in_bounds")
    return (rows * _patches(taps)).sum(axis=(1, 2))


@jax.custom_jvp
def _read_unrolled(grid: Array, corners: Array, taps: Array) -> Array:
    """As one loop, with no patches stored."""
    stride, span = grid.shape[1], range(len(taps[0]))
    first = corners[:, 0] * stride + corners[:, 1]

    def read(part: Array) -> Any:
        def at(offset: int) -> Array:
            return part.at[first + offset].get(
                mode="promise_in_bounds", wrap_negative_indices=False
            )

        return sum(taps[0, a] * sum(taps[1, b] * at(a * stride + b) for b in span) for a in span)

    return jax.lax.complex(read(grid.real.ravel()), read(grid.imag.ravel()))


_read_unrolled.defjvp(usual_promotion()(partial(jax.jvp, _read_patches)))


@pytree
class Gridded(Operator):
    """Any directions of a plane lattice: an oversampled FFT, and interpolation between its bins."""

    cells: Int[NumpyOrJax, "n 2"] | None
    gain: Complex[Array, " m"]
    turns: Float[NumpyOrJax, "m 2"]
    """Shape (m, 2): the phase steps along the lattice's axes."""
    corners: Int[Array, "m 2"]
    taps: Float[Array, "2 width m"]
    shape: tuple[int, int] = static()

    def _plan(self, dtype: DTypeLike) -> tuple[tuple[int, int], Array, list[np.ndarray]]:
        """The grid, the table's correction for the kernel, and each bin's turn to the centre."""
        width = self.taps.shape[1]
        bins = _bins(self.shape, width)
        axes = list(zip(self.shape, bins, strict=True))
        first, second = (
            1 / kernel_spectrum((np.arange(n) - n // 2) / size, width) for n, size in axes
        )
        ramps = [np.exp(2j * np.pi * (n // 2) * np.arange(size + width) / size) for n, size in axes]
        correction = jnp.asarray(first, dtype)[:, None] * jnp.asarray(second, dtype)
        return bins, correction, [ramp.astype(dtype) for ramp in ramps]

    def grid(self, weights: Complex[Array, " n"]) -> Complex[Array, "q p"]:
        (bins, correction, ramps), width = self._plan(weights.dtype), self.taps.shape[1]
        rows = jnp.fft.fft(to_table(weights, self.cells, self.shape) * correction, bins[1])
        return (
            jnp.pad(jnp.fft.fft(rows.T, bins[0]), (0, width), "wrap") * ramps[0] * ramps[1][:, None]
        )

    def read(self, grid: Complex[Array, "q p"]) -> Complex[Array, " m"]:
        return self.gain * _read_patches(grid, self.corners, self.taps)

    def read_unrolled(self, grid: Complex[Array, "q p"]) -> Complex[Array, " m"]:
        """As `read`, in an executable that is faster to run and slower to compile."""
        return self.gain * _read_unrolled(grid, self.corners, self.taps)

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        return self.read(self.grid(weights))

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        assert self.cells is not None
        like = jnp.zeros(len(self.cells), field.dtype)
        return jax.vjp(self.forward, like)[1](field.conj())[0].conj()

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        assert self.cells is not None
        first, second = (powers(self.turns[:, k], n) for k, n in enumerate(self.shape))
        gain = self.gain / first[:, self.shape[0] // 2] / second[:, self.shape[1] // 2]
        return Separable(self.cells, gain, first, second).grams(alpha, beta)


def _bins(shape: tuple[int, int], width: int) -> tuple[int, int]:
    rows, columns = (scipy.fft.next_fast_len(2 * max(n, width), real=True) for n in shape)
    return rows, columns


def gridded(
    cells: Int[NumpyOrJax, "n 2"] | None,
    shape: tuple[int, int],
    turns: Float[NumpyOrJax, "m 2"],
    gain: Complex[Array, " m"],
    width: int,
    taps_at: Callable[[Any, int], tuple[Array, Array]] = kernel_taps,
) -> Gridded:
    """The operator whose `gain` is the field of the middle cell, at half of `shape`."""
    bins = np.array(_bins(shape, width), "int32")
    xp = namespace(turns)
    places = ((xp.round(turns) - turns) * bins)[:, ::-1]
    first, taps = taps_at(places, width)
    return Gridded(cells, gain, turns, xp.where(first < 0, first + bins[::-1], first), taps, shape)


def spread(
    places: Float[Array, "n 2"], weights: Complex[Array, " n"], shape: tuple[int, int], width: int
) -> Complex[Array, "x y"]:
    """Elements at `places`, in wavelengths from the middle cell, as weights on the cells."""
    first, taps = kernel_taps(places / CELL + np.array(shape, "int32") // 2, width)
    patches = weights[:, None, None] * _patches(taps)
    return jax.lax.scatter_add(jnp.zeros(shape, patches.dtype), first, patches, _INTO_PATCH)


@pytree
class Spread(Operator):
    """Like elements anywhere in a plane, spread onto the cells of a lattice."""

    places: Float[np.ndarray, "n 2"]
    on_cells: Gridded
    exact: Operator
    """The same by plain sums, for a Hessian."""

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        shape, width = self.on_cells.shape, self.on_cells.taps.shape[1]
        return self.on_cells.forward(spread(self.places, weights, shape, width).ravel())  # type: ignore[arg-type]

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        like = jnp.zeros(len(self.places), field.dtype)
        return jax.vjp(self.forward, like)[1](field.conj())[0].conj()

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        return self.exact.grams(alpha, beta)


def unspread(cosines: Float[Array, "m 2"], width: int) -> Float[Array, " m"]:
    """What undoes `spread` in the field, for direction cosines from -1 to 1. NaN beyond."""
    cosines = jnp.where(abs(cosines) <= REACH, cosines, jnp.nan)
    series = np.polynomial.Chebyshev.interpolate(
        lambda square: 1 / kernel_spectrum(CELL * np.sqrt(square), width), width + 4, (0, 1)
    )
    coefficients = series.convert(kind=np.polynomial.Polynomial, domain=(0, 1)).coef[::-1]
    each = jnp.polyval(coefficients.astype(cosines.dtype), 2 * cosines**2 - 1, unroll=32)
    return each[:, 0] * each[:, 1]
