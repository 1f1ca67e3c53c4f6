"""The pattern as a pure function, through the fastest operator that fits."""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int
from numpy.typing import ArrayLike

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.columns import ByColumns, columns_of
from jaxsynth._fields.dense import (
    Blocks,
    Matrix,
    element_fields,
    fields_of,
    map_blocks,
    rows_of,
    shared_field,
)
from jaxsynth._fields.gridded import (
    CELL,
    Gridded,
    Spread,
    gridded,
    kernel_spectrum,
    polynomial_taps,
    spread,
    unspread,
    width_for,
)
from jaxsynth._fields.kinds import ByKinds, kinds_on_lattice
from jaxsynth._fields.lattice import separable
from jaxsynth._fields.operator import Operator
from jaxsynth._fields.perturbed import at_true_places
from jaxsynth._geometry.lattice import LARGE_LATTICE, Lattice, find_lattice, principal_axes
from jaxsynth._runtime import checks
from jaxsynth._runtime.complexes import cis, dots, matmul, turn
from jaxsynth._runtime.devices import memory_at_hand
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import fresh_views, pytree, static

# Up to here a stored matrix beats the separable product.
FEW_ELEMENTS = 48
# Past this many off a lattice, columns or a non-uniform FFT take its place where they can.
MANY_ELEMENTS = 600
# A stored matrix lives on the host and the device, in both precisions, with room to work.
_BYTES_A_TERM = 128
# With fewer terms or elements, the exact sum is too cheap to repay a non-uniform FFT's set-up.
_MANY_TERMS, _FEWEST_GRIDDED = 1e6, 8 * FEW_ELEMENTS
# Bounds the memory of the grid that scattered elements are spread onto.
_MOST_CELLS = 4e6
# Directions at a time, which bounds memory. A separable one holds a row for each lattice axis.
_GRIDDED_BLOCK, _SEPARABLE_BLOCK = 2**17, 4096
# A solver's non-uniform FFT is about as exact as the single precision that it searches in.
_SOLVER_TOLERANCE = 1e-6
# A vector within this many roundings of a length of 1 is a unit vector.
_UNIT_ROUNDINGS = 4


@usual_promotion()
def pattern(
    array: AntennaArray,
    weights: ArrayLike,
    directions: ArrayLike,
    *,
    tolerance: float | None = None,
) -> Complex[Array, "..."]:
    """The far field F(r) = Σ wₙ Eₙ(r) exp(+j 2π rₙ·r) towards vectors of shape (..., 3).

    A vector of any length gives its direction.

    With a `tolerance` such as 1e-6, a large planar array is summed by a non-uniform FFT, whose
    error is about that share of the field's root mean square. Without one the sum is exact.
    Single precision, JAX's default, adds 1e-5 to 1e-4 on a large array.

    Returns:
        The complex field, linear and not normalised, with the shape of `directions` less its last
        axis.

    >>> import jaxsynth as js
    >>> float(abs(js.pattern(js.linear_array(4), [1, 1, 1, 1], js.directions(90))))
    4.0
    """
    directions, weights = _vectors(directions), _complex(weights)
    if weights.shape != (len(array),):
        raise InputError(f"weights has shape {weights.shape} for {len(array)} elements.")
    flat = directions.reshape(-1, 3)
    lattice = _lattice_of(array)
    width = None if tolerance is None else width_for(checks.positive("tolerance", tolerance))
    plane = _plane_of(array, lattice, width) if len(flat) * len(array) > _MANY_TERMS else None
    field = (
        _exact(*fresh_views((array, lattice)), flat, weights)
        if plane is None
        else _gridded(*fresh_views((array, plane)), flat, weights)
    )
    return field.reshape(directions.shape[:-1])


@usual_promotion()
def pattern_adjoint(
    array: AntennaArray, field: ArrayLike, directions: ArrayLike
) -> Complex[Array, " n"]:
    """The adjoint of `pattern` in the weights: the sum of beams steered to `directions`.

    Returns:
        Complex weights, shape (n,).
    """
    directions, field = _vectors(directions), _complex(field)
    if field.shape != directions.shape[:-1]:
        raise InputError(f"field has shape {field.shape} for directions of {directions.shape}.")
    return _adjoint(
        *fresh_views((array, _lattice_of(array))), directions.reshape(-1, 3), field.ravel()
    )


@usual_promotion()
def steering(array: AntennaArray, direction: ArrayLike) -> Complex[Array, " n"]:
    """Unit weights that bring the position phases into step towards one vector, of any length.

    Returns:
        Complex weights of amplitude 1, shape (n,).
    """
    return cis(-2 * jnp.pi * matmul(_vectors(direction), array.positions.T))


def _vectors(given: ArrayLike) -> Array:
    directions = jnp.asarray(fresh_views(given))
    if directions.shape[-1:] != (3,):
        raise InputError(
            f"directions has shape {directions.shape}. Give vectors, (..., 3), such as "
            "jaxsynth.directions(theta, phi) makes."
        )
    if checks.traced(given) or isinstance(given, jax.Array):
        return _unit(directions * 1.0)
    vectors = np.asarray(given, float)
    if not (squares := np.einsum("...k,...k", vectors, vectors)).all():
        raise InputError("directions holds a zero vector. Give a direction.")
    if abs(squares - 1).max(initial=0) < _UNIT_ROUNDINGS * np.finfo(float).eps:
        return directions * 1.0
    return jnp.asarray(vectors / np.sqrt(squares)[..., None])


@jax.jit
def _unit(vectors: Array) -> Array:
    """A unit vector keeps its value to the last bit, which a large array would feel."""
    x, y, z = (vectors[..., k] for k in range(3))
    length = jnp.sqrt(x * x + y * y + z * z)
    fixed = jax.lax.stop_gradient(length)
    is_unit = abs(fixed - 1) < _UNIT_ROUNDINGS * jnp.finfo(length.dtype).eps
    return vectors / jnp.where(is_unit, 1 + (length - fixed), length)[..., None]


def _complex(values: ArrayLike) -> Array:
    return jnp.asarray(fresh_views(values)).astype(complex)


@pytree
class _Plane:
    """A lattice's own cells, or the cells that scattered elements are spread onto."""

    middle: Float[np.ndarray, "3"]
    basis: Float[np.ndarray, "2 3"]
    cells: Int[np.ndarray, "n 2"] | None
    shape: Any = static()
    width: int = static()


def _lattice_of(array: AntennaArray) -> Lattice | None:
    if len(array) <= FEW_ELEMENTS or not array.is_uniform or checks.traced(array.positions):
        return None
    return _remembered(np.asarray(array.positions, float).tobytes())


@lru_cache(8)
def _remembered(positions: bytes) -> Lattice | None:
    lattice = find_lattice(np.frombuffer(positions).reshape(-1, 3))
    return lattice and lattice.folded()


def _plane_of(array: AntennaArray, lattice: Lattice | None, width: int | None) -> _Plane | None:
    if (
        width is None
        or len(array) < _FEWEST_GRIDDED
        or not array.is_uniform
        or checks.traced(array.positions)
    ):
        return None
    if lattice is not None:
        return _Plane(lattice.middle, lattice.basis, lattice.cells, lattice.shape, width)
    low, high = np.min(array.positions, axis=0), np.max(array.positions, axis=0)
    shape = tuple(int(extent / CELL) + width + 4 for extent in (high - low)[:2])
    if high[2] != low[2] or np.prod(shape) > _MOST_CELLS:
        return None
    return _Plane((low + high) / 2, CELL * np.eye(3)[:2], None, shape, width)


@jax.jit
def _gridded(array: AntennaArray, plane: _Plane, directions: Array, weights: Array) -> Array:
    cells, shape, width = plane.cells, plane.shape, plane.width
    if cells is None:
        weights = spread((array.positions - plane.middle)[:, :2], weights, shape, width).ravel()

    def operator(block: Array) -> Gridded:
        gain = element_fields(array, block)[:, 0] * turn(dots(block, plane.middle))
        if cells is None:
            gain *= unspread(block[:, :2], width)
        turns = dots(block[:, None], plane.basis)
        return gridded(cells, shape, turns, gain, width, polynomial_taps)

    grid = operator(directions[:1]).grid(weights)
    return map_blocks(lambda block: operator(block).read_unrolled(grid), directions, _GRIDDED_BLOCK)


def _traced_operator(array: AntennaArray, lattice: Lattice | None, directions: Array) -> Operator:
    if lattice is None:
        return Blocks(array, directions)
    return separable(lattice, directions, element_fields(array, directions)[:, 0])


@jax.jit
def _exact(
    array: AntennaArray, lattice: Lattice | None, directions: Array, weights: Array
) -> Array:
    if lattice is None:
        return Blocks(array, directions).forward(weights)
    return map_blocks(
        lambda block: _traced_operator(array, lattice, block).forward(weights),
        directions,
        _SEPARABLE_BLOCK,
    )


@jax.jit
def _adjoint(array: AntennaArray, lattice: Lattice | None, directions: Array, f: Array) -> Array:
    return _traced_operator(array, lattice, directions).adjoint(f)


def stored_operator(
    array: AntennaArray,
    lattice: Lattice | None,
    directions: np.ndarray,
    deep: bool = False,
    large: int = LARGE_LATTICE,
) -> Operator:
    """An operator for a solver to apply many times, with as much stored as memory allows.

    A plane lattice of more elements than `large` goes through a non-uniform FFT.
    """
    if lattice is not None and len(array) > FEW_ELEMENTS:
        return at_true_places(
            _on_lattice(array, lattice, directions, large),
            array.positions,
            lattice,
            directions,
            deep,
        )
    if len(array) > 2 * FEW_ELEMENTS and (kinds := kinds_on_lattice(array)):
        factor = stored_operator(kinds.places, kinds.lattice, directions, deep, large)
        gains = fields_of(kinds.examples, directions).T + 0j
        return ByKinds(factor, gains, kinds.cells, len(kinds.places))
    if len(array) > MANY_ELEMENTS and (columns := columns_of(array)):
        return ByColumns.of(columns, directions)
    if len(array) > MANY_ELEMENTS and (scattered := _in_plane(array, directions)):
        return scattered
    if len(array) * len(directions) > memory_at_hand() / _BYTES_A_TERM:
        return Blocks(array, directions)
    return Matrix(rows_of(array, directions))


def _in_plane(array: AntennaArray, directions: np.ndarray) -> Operator | None:
    (axes, extents), width = principal_axes(array.positions), width_for(_SOLVER_TOLERANCE)
    shape = tuple(int(extent / CELL) + width + 4 for extent in extents[:2])
    if not array.is_uniform or extents[2] > 1e-9 or np.prod(shape) > _MOST_CELLS:
        return None
    own, turns = array.positions @ axes.T, CELL * directions @ axes[:2].T
    middle = (own.max(axis=0) + own.min(axis=0)) / 2
    gain = shared_field(array, directions) * np.exp(2j * np.pi * directions @ (middle @ axes))
    gain /= kernel_spectrum(turns, width).prod(axis=1)
    on_cells = gridded(None, shape, turns, gain, width)  # type: ignore[arg-type]
    return Spread((own - middle)[:, :2], on_cells, Blocks(array, directions))


def _on_lattice(
    array: AntennaArray, lattice: Lattice, directions: np.ndarray, large: int
) -> Operator:
    element = shared_field(array, directions)
    if len(array) <= large or lattice.is_line:
        return separable(lattice, directions, element)
    gain = element * np.exp(2j * np.pi * directions @ lattice.middle)
    turns, width = directions @ lattice.basis.T, width_for(_SOLVER_TOLERANCE)
    return gridded(lattice.cells, lattice.shape, turns, gain, width)
