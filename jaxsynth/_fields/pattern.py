"""The pattern as a pure function, through the fastest operator that fits."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxsynth._errors import InputError
from jaxsynth._fields.dense import Blocks, Matrix, element_fields, rows_of, shared_field
from jaxsynth._fields.lattice import separable
from jaxsynth._fields.operator import Operator
from jaxsynth._model import checks
from jaxsynth._model.arrays import AntennaArray
from jaxsynth._model.complexes import cis, matmul
from jaxsynth._model.lattice import Lattice, find_lattice

# Up to here a stored matrix beats the separable product.
_FEW_ELEMENTS = 48
_MOST_STORED_TERMS = 6e7


def pattern(array: AntennaArray, weights: Any, directions: Any) -> Complex[Array, "..."]:
    """The far field F(r) = Σ wₙ Eₙ(r) exp(+j 2π rₙ·r) towards unit vectors of shape (..., 3).

    >>> import jaxsynth as js
    >>> float(abs(js.pattern(js.linear_array(4), [1, 1, 1, 1], js.directions(90))))
    4.0
    """
    directions, weights = _vectors(directions), _complex(weights)
    if weights.shape != (len(array),):
        raise InputError(f"weights has shape {weights.shape} for {len(array)} elements.")
    flat = directions.reshape(-1, 3)
    return _forward(array, _lattice_of(array), flat, weights).reshape(directions.shape[:-1])


def pattern_adjoint(array: AntennaArray, field: Any, directions: Any) -> Complex[Array, " n"]:
    """The adjoint of `pattern` in the weights: the sum of beams steered to `directions`."""
    directions, field = _vectors(directions), _complex(field)
    if field.shape != directions.shape[:-1]:
        raise InputError(f"field has shape {field.shape} for directions of {directions.shape}.")
    return _adjoint(array, _lattice_of(array), directions.reshape(-1, 3), field.ravel())


def steering(array: AntennaArray, direction: Any) -> Complex[Array, " n"]:
    """Unit weights that bring the position phases into step towards one unit vector."""
    return cis(-2 * jnp.pi * matmul(_vectors(direction), array.positions.T))


def _vectors(directions: Any) -> Array:
    directions = jnp.asarray(directions)
    if directions.shape[-1:] != (3,):
        raise InputError(
            f"directions has shape {directions.shape}. Give unit vectors, (..., 3), such as "
            "jaxsynth.directions(theta, phi) makes."
        )
    return directions * 1.0


def _complex(values: Any) -> Array:
    values = jnp.asarray(values)
    return values.astype(jnp.result_type(values, 1j))


def _lattice_of(array: AntennaArray) -> Lattice | None:
    if len(array) <= _FEW_ELEMENTS or not array.is_uniform or checks.traced(array.positions):
        return None
    return find_lattice(np.asarray(array.positions, float))


def _traced_operator(array: AntennaArray, lattice: Lattice | None, directions: Array) -> Operator:
    if lattice is None:
        return Blocks(array, directions)
    return separable(lattice, directions, element_fields(array, directions)[:, 0])


def _forward(array: AntennaArray, lattice: Lattice | None, directions: Array, w: Array) -> Array:
    return _traced_operator(array, lattice, directions).forward(w)


def _adjoint(array: AntennaArray, lattice: Lattice | None, directions: Array, f: Array) -> Array:
    return _traced_operator(array, lattice, directions).adjoint(f)


def stored_operator(
    array: AntennaArray, lattice: Lattice | None, directions: np.ndarray
) -> Operator:
    """An operator for a solver to apply many times, with as much stored as memory allows."""
    if lattice is not None and len(array) > _FEW_ELEMENTS:
        return separable(lattice, directions, shared_field(array, directions))
    if len(array) * len(directions) > _MOST_STORED_TERMS:
        return Blocks(array, directions)
    return Matrix(rows_of(array, directions))
