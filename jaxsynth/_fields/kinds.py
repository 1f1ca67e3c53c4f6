"""Arrays whose ports are of a few kinds on one lattice, as with two polarisations or rotations.

Each kind has an array factor, which the lattice sums quickly.
"""

import jax
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, Int

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.dense import Matrix, kinds_of
from jaxsynth._fields.lattice import to_table
from jaxsynth._fields.operator import Grams, Operator
from jaxsynth._fields.remembered import for_each_array
from jaxsynth._geometry.lattice import Lattice, find_lattice, ports_at
from jaxsynth._runtime.pytree import pytree, static


@pytree
class Kinds:
    places: AntennaArray
    """An isotropic element at each."""
    lattice: Lattice
    cells: Int[np.ndarray, "n 2"]
    """Each port's kind and place."""
    examples: AntennaArray
    """A port of each kind."""


@for_each_array
def kinds_on_lattice(array: AntennaArray) -> Kinds | None:
    if (found := kinds_of(array)) is None:
        return None
    places = AntennaArray(array.positions[:: (ports := ports_at(array.positions))])
    cells = np.c_[found[1], np.arange(len(array)) // ports]
    if (lattice := find_lattice(places.positions)) is None or len(np.unique(cells, axis=0)) < len(
        cells
    ):
        return None
    return Kinds(places, lattice, cells, found[0])


@pytree
class ByKinds(Operator):
    factor: Operator
    gains: Inexact[np.ndarray, "kinds m"]
    cells: Int[np.ndarray, "n 2"]
    places: int = static()

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        table = to_table(weights, self.cells, (len(self.gains), self.places))
        return (self.gains * jax.vmap(self.factor.forward)(table)).sum(axis=0)

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        table = jax.vmap(self.factor.adjoint)(self.gains.conj() * field)
        return table[self.cells[:, 0], self.cells[:, 1]]

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        return Matrix.of(self, len(self.cells), beta.dtype).grams(alpha, beta)
