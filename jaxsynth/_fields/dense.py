"""The radiation matrix of any array (Botha 2000, eq. 5.35), whole or a block at a time."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Polarized
from jaxsynth._elements.scalar import Cosine
from jaxsynth._fields.operator import Grams, Operator
from jaxsynth._geometry.polarization import analyser
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import matmul, turn
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax, pytree

# Entries of the radiation matrix that are held at once: a few megabytes.
_BLOCK_TERMS = 2**18


def element_fields(array: AntennaArray, directions: Float[Array, "m 3"]) -> Inexact[Array, "m n"]:
    """Each element's field, phased to its own position. One column if all are the same."""
    element = array.element
    frames: NumpyOrJax = array.frames[:1] if array.is_uniform else array.frames
    if element.is_individual:
        frames = jnp.eye(3, dtype=directions.dtype)[None]

    def in_frames(vectors: Array) -> Array:
        return (vectors[:, None, :, None] * frames).sum(axis=2)

    field = element.field(in_frames(directions))
    if not isinstance(element, Polarized):
        return field
    if element.polarization is None:
        raise InputError(
            "polarization is missing. Give the element one, such as polarization='theta'."
        )
    return (field * in_frames(analyser(directions, element.polarization))).sum(axis=-1)


def radiation_matrix(array: AntennaArray, directions: Float[Array, "m 3"]) -> Complex[Array, "m n"]:
    delays = turn(matmul(directions, array.positions.T))
    if array.is_isotropic:
        return delays
    return element_fields(array, directions) * delays


@pytree
class Matrix(Operator):
    """A stored radiation matrix."""

    matrix: Complex[NumpyOrJax, "m n"]

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        return matmul(self.matrix, weights)

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        return matmul(field.conj(), self.matrix).conj()

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        rows = self.matrix
        return matmul(rows.conj().T, alpha[:, None] * rows), matmul(rows.T, beta[:, None] * rows)


def _split(values: NumpyOrJax, size: int) -> Array:
    size = max(1, min(len(values), size))
    padding = [(0, -len(values) % size)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, padding).reshape(-1, size, *values.shape[1:])


def map_blocks(function: Callable[[Array], Array], directions: NumpyOrJax, size: int) -> Array:
    """One value for each direction, `size` at a time, which bounds memory in gradients too."""
    if 0 < len(directions) <= size:
        return function(jnp.asarray(directions))
    blocks = _split(directions, size)
    return jax.lax.map(jax.checkpoint(function), blocks).ravel()[: len(directions)]


@pytree
class Blocks(Operator):
    """The radiation matrix made afresh in blocks, so memory is bounded in gradients too."""

    array: AntennaArray
    directions: Float[NumpyOrJax, "m 3"]

    @property
    def _size(self) -> int:
        return _BLOCK_TERMS // len(self.array)

    def _sum(self, term: Callable[..., Any], *samples: Array) -> Any:
        @jax.checkpoint
        def block(parts: tuple[Array, ...]) -> Any:
            return term(Matrix(radiation_matrix(self.array, parts[0])), *parts[1:])

        parts = tuple(_split(values, self._size) for values in (self.directions, *samples))
        first = jax.eval_shape(block, tuple(part[0] for part in parts))
        return jax.lax.scan(
            lambda total, part: (jax.tree.map(jnp.add, total, block(part)), None),
            jax.tree.map(jnp.zeros_like, first),
            parts,
        )[0]

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        return map_blocks(
            lambda part: matmul(radiation_matrix(self.array, part), weights),
            self.directions,
            self._size,
        )

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        return self._sum(Matrix.adjoint, field)

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        return self._sum(Matrix.grams, alpha, beta)


# A block's rows: enough to repay a call, and few enough that padding a short list is cheap.
_FEWEST_ROWS, _MOST_ROWS, _MOST_SINGLE_ROWS = 16, 256, 4096


def in_blocks(
    kernel: Callable[[np.ndarray], NumpyOrJax], directions: np.ndarray, width: int
) -> np.ndarray:
    """A jitted kernel's rows for any number of directions, at the cost of one compilation."""
    size = int(
        np.clip(_BLOCK_TERMS // width, _FEWEST_ROWS, _MOST_ROWS if width > 1 else _MOST_SINGLE_ROWS)
    )
    padded = np.pad(directions, ((0, -len(directions) % size if len(directions) else size), (0, 0)))
    blocks = [kernel(block) for block in padded.reshape(-1, size, 3)]
    return np.concatenate(blocks)[: len(directions)]


_radiation_matrix = compiled(radiation_matrix)
_element_fields = compiled(element_fields)


def rows_of(array: AntennaArray, directions: np.ndarray) -> np.ndarray:
    """`radiation_matrix`, from and to NumPy."""
    placed = jax.device_put(array)
    return in_blocks(lambda block: _radiation_matrix(placed, block), directions, len(array))


def shared_field(array: AntennaArray, directions: np.ndarray) -> np.ndarray:
    """The one element pattern of a uniform array, from and to NumPy."""
    if array.is_isotropic:
        return np.ones(len(directions))
    if type(array.element) is Cosine:
        # The commonest element, and too cheap to repay a compiled call.
        heights = directions @ array.frames[0, :, 2]
        return np.where(heights > 0, abs(heights) ** array.element.exponent, 0)
    placed = jax.device_put(array)
    return in_blocks(lambda block: _element_fields(placed, block), directions, 1)[:, 0]
