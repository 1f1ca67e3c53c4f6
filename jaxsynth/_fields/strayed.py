"""Elements that lie a hair off their lattice, as rounded coordinates do.

Each one's extra phase, exp(j 2π δ·r), is a power series in the direction r. A term of it is the
lattice's own sum, with other weights.
"""

from itertools import count, product
from math import factorial

import jax
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._fields.operator import Operator
from jaxsynth._geometry.lattice import Lattice
from jaxsynth._runtime.pytree import pytree

# The share of an element's field that a solver may overlook. The verifier sees the rest.
_SOLVER_ERROR = 1e-4


def series(
    positions: np.ndarray, lattice: Lattice, error: float
) -> tuple[Int[np.ndarray, "terms 3"], Complex[np.ndarray, "terms n"]]:
    """Each term's powers of the direction cosines, and its factor on each weight."""
    phases = 2 * np.pi * lattice.strays(positions)
    most = np.sqrt(np.einsum("nk,nk->n", phases, phases).max())
    orders = next(k for k in count(1) if most**k / factorial(k) < error)
    if orders == 1:
        return np.zeros((1, 3), int), np.ones((1, len(positions)), complex)
    ranges = (range(orders if reach > error / 100 else 1) for reach in abs(phases).max(axis=0))
    powers = np.array([own for own in product(*ranges) if sum(own) < orders])
    factors = [
        1j ** own.sum() / np.prod([factorial(p) for p in own]) * (phases**own).prod(axis=1)
        for own in powers
    ]
    return powers, np.array(factors)


@pytree
class Strayed(Operator):
    """It needs no `grams`, as only arrays too large for Newton steps may be off their lattice."""

    on_lattice: Operator
    of_weights: Complex[np.ndarray, "terms n"]
    of_samples: Float[np.ndarray, "terms m"]

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        terms = jax.vmap(self.on_lattice.forward)(self.of_weights * weights)
        return (self.of_samples * terms).sum(axis=0)

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        terms = jax.vmap(self.on_lattice.adjoint)(self.of_samples * field)
        return (self.of_weights.conj() * terms).sum(axis=0)


def at_true_places(
    operator: Operator, positions: np.ndarray, lattice: Lattice, directions: np.ndarray
) -> Operator:
    """A lattice's operator for `directions`, mended if the elements are off it enough to matter."""
    powers, factors = series(positions, lattice, _SOLVER_ERROR)
    if len(powers) == 1:
        return operator
    return Strayed(operator, factors, (directions ** powers[:, None]).prod(axis=-1))
