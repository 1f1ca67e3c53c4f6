"""The verifier's ways to sum a pattern. Each gives the field towards any unit vectors."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.blocks import in_blocks
from jaxsynth._fields.columns import Columns, columns_of
from jaxsynth._fields.dense import (
    block_rows,
    element_fields,
    fields_of,
    one_element,
    padded,
    radiation_matrix,
    shared_field,
)
from jaxsynth._fields.gridded import Gridded, gridded
from jaxsynth._fields.kinds import kinds_on_lattice
from jaxsynth._fields.pattern import MANY_ELEMENTS
from jaxsynth._fields.perturbed import series
from jaxsynth._geometry.lattice import LARGE_LATTICE, Lattice
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import matmul, turn
from jaxsynth._runtime.pytree import on_device, pytree, static
from jaxsynth._runtime.sizes import lengthened

Sum = Callable[[np.ndarray], np.ndarray]

# The kernel of a non-uniform FFT spans this many cells, for errors of 1e-9 of the weights' norm.
WIDTH = 10
# Off its lattice, an element's field is right to this share, which is -140 dB.
_STRAY_ERROR = 1e-7
# One call takes a whole scan's directions. A block is small, as most calls have only a few.
_DIRECTIONS_A_CALL, _FFT_ROWS = 2**16, 512


def by_elements(array: AntennaArray, weights: np.ndarray) -> Sum:
    if kinds := kinds_on_lattice(array):
        table = np.zeros((len(kinds.examples), len(kinds.places)), complex)
        table[*kinds.cells.T] = weights
        each = [by_lattice(kinds.places, kinds.lattice, row) for row in table]
        return lambda towards: np.einsum(
            "mk,km->m", fields_of(kinds.examples, towards), [own(towards) for own in each]
        )
    if len(array) > MANY_ELEMENTS and (columns := columns_of(array)):
        table = np.zeros((len(columns.rises), len(columns.ring)), complex)
        table[*columns.cells.T] = weights
        rows, placed = block_rows(len(columns.ring)), on_device((columns, table))
        return partial(in_blocks, _by_columns, placed, rows=rows, depth=_DIRECTIONS_A_CALL // rows)
    array = padded(array)
    given, rows = on_device((array, lengthened(weights, len(array)))), block_rows(len(array))
    return partial(in_blocks, _summed, given, rows=rows, depth=_DIRECTIONS_A_CALL // rows)


def by_lattice(array: AntennaArray, lattice: Lattice, weights: np.ndarray) -> Sum:
    summed = by_fft if len(array) > LARGE_LATTICE else by_rows_and_columns
    return summed(array, lattice.folded(), weights)


def _by_columns(given: tuple[Columns, Array], directions: Array) -> Array:
    columns, table = given
    sums = matmul(turn(matmul(directions, columns.rises.T)), table)
    return (radiation_matrix(columns.ring, directions) * sums).sum(axis=1)


def _summed(given: tuple[AntennaArray, Array], directions: Array) -> Array:
    return matmul(radiation_matrix(given[0], directions), given[1])


def by_rows_and_columns(array: AntennaArray, lattice: Lattice, weights: np.ndarray) -> Sum:
    """On the host, for a lattice so small that it would never repay a compilation."""
    powers, factors = series(array.positions, lattice, _STRAY_ERROR)
    terms = tables(lattice, factors * weights)

    def on_lattice(directions: np.ndarray) -> np.ndarray:
        first, second = map(_powers, lattice.basis @ directions.T, lattice.shape)
        plain, *others = ((first * (table @ second)).sum(axis=0) for table in terms)
        pairs = zip(others, powers[1:], strict=True)
        return sum((term * (directions**own).prod(axis=1) for term, own in pairs), plain)

    def field(directions: np.ndarray) -> np.ndarray:
        factor = np.exp(2j * np.pi * (directions @ lattice.origin))
        for start in range(0, len(directions), 2048):
            factor[start : start + 2048] *= on_lattice(directions[start : start + 2048])
        return factor * shared_field(array, directions)

    return field


def tables(lattice: Lattice, weights: np.ndarray) -> np.ndarray:
    """Each row of weights in the lattice's cells."""
    found = np.zeros((*weights.shape[:-1], *lattice.shape), complex)
    found[..., lattice.cells[:, 0], lattice.cells[:, 1]] = weights
    return found


def _powers(turns: np.ndarray, count: int) -> np.ndarray:
    """By doubling, which takes a few long products where `cumprod` takes many short ones."""
    powers, step, done = np.ones((count, len(turns)), complex), np.exp(2j * np.pi * turns), 1
    while done < count:
        np.multiply(powers[: min(done, count - done)], step, out=powers[done : 2 * done])
        step, done = step * step, 2 * done
    return powers


@pytree
class _Spectrum:
    """A lattice's oversampled FFT, for each term of `perturbed.series`."""

    grids: Complex[Array, "terms q p"]
    powers: Int[np.ndarray, "terms 3"]
    middle: Float[np.ndarray, "3"]
    basis: Float[np.ndarray, "2 3"]
    element: AntennaArray
    shape: tuple[int, int] = static()


def by_fft(array: AntennaArray, lattice: Lattice, weights: np.ndarray) -> Sum:
    powers, factors = series(array.positions, lattice, _STRAY_ERROR)
    grids = _grids(tables(lattice, factors * weights))
    given = on_device(
        _Spectrum(grids, powers, lattice.middle, lattice.basis, one_element(array), lattice.shape)
    )
    return partial(in_blocks, _read, given, rows=_FFT_ROWS, depth=_DIRECTIONS_A_CALL // _FFT_ROWS)


def _reader(shape: tuple[int, int], turns: Array) -> Gridded:
    return gridded(None, shape, turns, jnp.ones((), complex), WIDTH)


@compiled
def _grids(tables: Array) -> Array:
    reader = _reader((tables.shape[1], tables.shape[2]), jnp.zeros((1, 2)))
    return jax.vmap(lambda table: reader.grid(table.ravel()))(tables)


def _read(spectrum: _Spectrum, directions: Array) -> Array:
    reader = _reader(spectrum.shape, matmul(directions, spectrum.basis.T))
    terms = jax.vmap(reader.read)(spectrum.grids)
    if len(terms) > 1:
        terms *= (directions ** spectrum.powers[:, None]).prod(axis=-1)
    element = element_fields(spectrum.element, directions)[:, 0]
    return terms.sum(axis=0) * element * turn(matmul(directions, spectrum.middle))
