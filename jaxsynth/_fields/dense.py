"""The radiation matrix of any array (Botha 2000, eq. 5.35), whole or a block at a time."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._arrays.polarization import is_upright
from jaxsynth._elements.element import Polarized
from jaxsynth._elements.scalar import Cosine
from jaxsynth._fields.blocks import in_blocks, widened
from jaxsynth._fields.operator import Grams, Operator
from jaxsynth._geometry.polarization import analyser, slanted
from jaxsynth._runtime.complexes import matmul, power, turn
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax, on_device, pytree, updated
from jaxsynth._runtime.sizes import element_places, lengthened

# Entries of the radiation matrix that are held at once: a few megabytes.
_BLOCK_TERMS = 2**18
# From this many multiplications, a Hessian's products are most of a Newton step.
_WORTH_SPLITTING = 2e7
# No more than one sample in this many binds, as there are that many to a lobe.
_SAMPLES_PER_STIFF = 12


def element_fields(array: AntennaArray, directions: Float[Array, "m 3"]) -> Inexact[Array, "m n"]:
    """Each element's field, phased to its own position. One column if all are the same."""
    if (other := array.transmit) is not None:
        sent = Blocks(other.array, directions).forward(other.weights)  # type: ignore[arg-type]
        return element_fields(array.one_way, directions) * sent[:, None]
    element, frames = array.element, array.port_frames
    frames = np.eye(3, dtype=directions.dtype)[None] if element.is_individual else frames

    # Axis by axis, since a sum over a last axis of three does not vectorise.
    def in_frames(vectors: Array) -> list[Array]:
        return [sum(vectors[:, i, None] * frames[:, i, j] for i in range(3)) for j in range(3)]  # type: ignore[misc]

    field = element.field(local := jnp.stack(in_frames(directions), axis=-1))
    if not array.is_polarized:
        return field
    if not isinstance(element, Polarized):
        field = field[..., None] * slanted(local, array.turns, element._is_vertical)
    if array.polarization is None:
        raise InputError(
            "polarization is missing. Give the element one, such as polarization='theta'."
        )
    if array.polarization == "total":
        if not array.is_uniform:
            raise InputError("polarization is 'total', which is no field. Add the powers of two.")
        return jnp.sqrt(power(field + 0j).sum(axis=-1) + jnp.finfo(directions.dtype).tiny)
    x, y, z = in_frames(analyser(directions, array.polarization, is_upright(array)))
    return field[..., 0] * x + field[..., 1] * y + field[..., 2] * z


def radiation_matrix(array: AntennaArray, directions: Float[Array, "m 3"]) -> Complex[Array, "m n"]:
    delays = turn(matmul(directions, array.positions.T))
    if array.is_isotropic:
        return delays
    return element_fields(array, directions) * delays


@pytree
class Matrix(Operator):
    """A stored radiation matrix."""

    matrix: Complex[NumpyOrJax, "m n"]

    @staticmethod
    def of(operator: Operator, count: int, dtype: Any) -> "Matrix":
        """That of any operator on `count` weights."""
        if isinstance(operator, Matrix):
            return operator
        return Matrix(jax.vmap(operator.forward, out_axes=1)(jnp.eye(count, dtype=dtype)))

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        return matmul(self.matrix, weights)

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        return matmul(field.conj(), self.matrix).conj()

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        rows = self.matrix
        return matmul(rows.conj().T, alpha[:, None] * rows), matmul(rows.T, beta[:, None] * rows)

    def quick_grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        """The few stiff samples in double precision, and all the rest in single.

        Rounding then goes with the soft terms alone. In a sum of all, it would swamp them.
        """
        count, width = self.matrix.shape
        if count * width**2 < _WORTH_SPLITTING:
            return self.grams(alpha, beta)
        rows = jnp.asarray(self.matrix)
        stiffness = (abs(alpha) + abs(beta)).astype("float32") * power(rows).sum(axis=1)
        stiff = jax.lax.top_k(stiffness.astype("float32"), count // _SAMPLES_PER_STIFF)[1]
        is_soft = jnp.ones(count, bool).at[stiff].set(False, unique_indices=True)
        exact = Matrix(rows[stiff]).grams(alpha[stiff], beta[stiff])
        rough = _single_grams(rows, is_soft * alpha, is_soft * beta)
        return exact[0] + rough[0], exact[1] + rough[1]

    def padded(self, count: int) -> "Matrix":
        return Matrix(lengthened(self.matrix, count))


def _single_grams(rows: Array, alpha: Array, beta: Array) -> Grams:
    """By one real product, which XLA does several times faster than two complex ones."""
    re, im, alpha, real, imaginary = (
        part.astype("float32") for part in (rows.real, rows.imag, alpha, beta.real, beta.imag)
    )
    alpha, real, imaginary, count = alpha[:, None], real[:, None], imaginary[:, None], rows.shape[1]
    weighted = jnp.c_[
        alpha * re, alpha * im, real * re - imaginary * im, real * im + imaginary * re
    ]
    by_re, by_im = matmul(jnp.c_[re, im].T, weighted).reshape(2, count, 4, count).swapaxes(1, 2)
    return (
        jax.lax.complex(by_re[0] + by_im[1], by_re[1] - by_im[0]),
        jax.lax.complex(by_re[2] - by_im[3], by_re[3] + by_im[2]),
    )


def _split(values: NumpyOrJax, size: int) -> Array:
    size = max(1, min(len(values), widened(size)))
    padding = [(0, -len(values) % size)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, padding).reshape(-1, size, *values.shape[1:])


def map_blocks(function: Callable[[Array], Array], directions: NumpyOrJax, size: int) -> Array:
    """One value for each direction, `size` at a time, which bounds memory in gradients too."""
    if 0 < len(directions) <= widened(size):
        return function(jnp.asarray(directions))
    blocks = _split(directions, size)
    return jax.lax.map(jax.checkpoint(function), blocks).ravel()[: len(directions)]


def in_row_blocks(term: Callable[..., Any], columns: tuple[NumpyOrJax, ...], width: int) -> Any:
    """The sum of `term` over blocks of the columns' rows, each of which makes `width` values."""
    block = jax.checkpoint(term)
    parts = tuple(_split(values, _BLOCK_TERMS // width) for values in columns)
    first = jax.eval_shape(block, *(part[0] for part in parts))
    return jax.lax.scan(
        lambda total, part: (jax.tree.map(jnp.add, total, block(*part)), None),
        jax.tree.map(jnp.zeros_like, first),
        parts,
    )[0]


@pytree
class Blocks(Operator):
    """The radiation matrix made afresh in blocks, so memory is bounded in gradients too."""

    array: AntennaArray
    directions: Float[NumpyOrJax, "m 3"]

    @property
    def _size(self) -> int:
        return _BLOCK_TERMS // len(self.array)

    def _sum(self, term: Callable[..., Any], *samples: Array) -> Any:
        def block(directions: Array, *own: Array) -> Any:
            return term(Matrix(radiation_matrix(self.array, directions)), *own)

        return in_row_blocks(block, (self.directions, *samples), len(self.array))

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


# A block's rows: enough to share among the cores, and few enough to pad a short list cheaply.
_FEWEST_ROWS, _MOST_ROWS, _SINGLE_ROWS = 16, 256, 1024
# Blocks in one call. Of the matrix, they hold all the samples that a resampling replaces.
_MATRIX_DEPTH, _SINGLE_DEPTH = 8, 64


def block_rows(count: int) -> int:
    """For an array of `count` elements."""
    return int(np.clip(_BLOCK_TERMS // count, _FEWEST_ROWS, _MOST_ROWS))


def padded(array: AntennaArray) -> AntennaArray:
    """With copies of its last element, up to a size that similar arrays share."""
    if array.element.is_individual:
        return array
    own = np.minimum(np.arange(element_places(len(array)) or len(array)), len(array) - 1)
    return (updated(array, frames=array.frames[:1]) if array.is_uniform else array).kept(own)


def one_element(array: AntennaArray) -> AntennaArray:
    """All that `element_fields` needs of a uniform array, whatever its size."""
    return updated(array, positions=array.positions[:1], frames=array.frames[:1])


def kinds_of(array: AntennaArray) -> tuple[AntennaArray, np.ndarray] | None:
    """Where ports that face one way have a few patterns: a port with each, and each port's."""
    kinds = getattr(array.element, "numbers", None) if array.element.is_individual else array.turns
    if kinds is None or array.is_uniform or len(array.frames) > 1:
        return None
    _, firsts, kinds = np.unique(kinds, return_index=True, return_inverse=True)
    return array.kept(firsts), kinds


def fields_of(array: AntennaArray, directions: np.ndarray) -> np.ndarray:
    """`element_fields` for a few ports, from and to NumPy."""
    return in_blocks(element_fields, on_device(array), directions, _SINGLE_ROWS, _SINGLE_DEPTH)


def rows_of(array: AntennaArray, directions: np.ndarray) -> np.ndarray:
    """`radiation_matrix`, from and to NumPy."""
    if len(array) * len(directions) <= _BLOCK_TERMS and (kinds := kinds_of(array)):
        delays = np.exp(2j * np.pi * (directions @ array.positions.T))
        return fields_of(kinds[0], directions)[:, kinds[1]] * delays
    if array.is_uniform and len(array) * len(directions) <= _BLOCK_TERMS:
        delays = np.exp(2j * np.pi * (directions @ array.positions.T))
        return shared_field(array, directions)[:, None] * delays
    placed = on_device(padded(array))
    rows = in_blocks(radiation_matrix, placed, directions, block_rows(len(placed)), _MATRIX_DEPTH)
    return np.ascontiguousarray(rows[:, : len(array)])


def shared_field(array: AntennaArray, directions: np.ndarray) -> np.ndarray:
    """The one element pattern of a uniform array, from and to NumPy."""
    if array.is_isotropic:
        return np.ones(len(directions))
    if type(array.element) is Cosine and array.transmit is None and array.turns is None:
        # The commonest element, and too cheap to repay a compiled call.
        heights = directions @ array.frames[0, :, 2]
        return np.where(heights > 0, abs(heights) ** array.element.exponent, 0)
    return fields_of(one_element(array), directions)[:, 0]
