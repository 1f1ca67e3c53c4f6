"""Elements that lie a hair off their lattice, as rounded coordinates do.

Each one's extra phase, exp(j 2π δ·r), is a power series in the direction r. A term of it is the
lattice's own sum, with other weights.
"""

from itertools import count, product
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._fields.operator import Grams, Operator
from jaxsynth._geometry.lattice import Lattice
from jaxsynth._runtime.pytree import pytree

# The share of an element's field that a solver may overlook, and that for a deep pattern, which
# may need -120 dB. The verifier sees the rest.
_SOLVER_ERROR, _DEEP_SOLVER_ERROR = 1e-4, 1e-7
# A pattern is deep under this level, where the coarser error could use up a design's margin.
DEEP_DB = -50.0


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
class PerturbedLattice(Operator):
    on_lattice: Operator
    of_weights: Complex[np.ndarray, "terms n"]
    of_samples: Float[np.ndarray, "terms m"]

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        terms = jax.vmap(self.on_lattice.forward)(self.of_weights * weights)
        return (self.of_samples * terms).sum(axis=0)

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        terms = jax.vmap(self.on_lattice.adjoint)(self.of_samples * field)
        return (self.of_weights.conj() * terms).sum(axis=0)

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        """The lattice's own for each pair of terms, of which half are the others' transposes."""
        first, second = np.triu_indices(len(self.of_weights))
        shares = np.where(first == second, 0.5, 1).astype(alpha.dtype)[:, None]
        shares = shares * self.of_samples[first] * self.of_samples[second]

        def add(sums: Grams, pair: tuple[Any, ...]) -> tuple[Grams, None]:
            share, left, right = pair
            hermitian, symmetric = self.on_lattice.grams(share * alpha, share * beta)
            hermitian *= left.conj()[:, None] * right
            return (sums[0] + hermitian, sums[1] + left[:, None] * right * symmetric), None

        zeros = jnp.zeros(self.of_weights.shape[1:] * 2, beta.dtype)
        pairs = shares, self.of_weights[first], self.of_weights[second]
        hermitian, symmetric = jax.lax.scan(add, (zeros, zeros), pairs)[0]
        return hermitian + hermitian.conj().T, symmetric + symmetric.T


def at_true_places(
    operator: Operator, positions: np.ndarray, lattice: Lattice, directions: np.ndarray, deep: bool
) -> Operator:
    """A lattice's operator for `directions`, mended if the elements are off it enough to matter."""
    powers, factors = series(positions, lattice, _DEEP_SOLVER_ERROR if deep else _SOLVER_ERROR)
    if len(powers) == 1:
        return operator
    return PerturbedLattice(operator, factors, (directions ** powers[:, None]).prod(axis=-1))
