"""Fast operators for identical elements on a lattice, rectangular or skewed."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, Int

from jaxsynth._fields.operator import Grams, Operator
from jaxsynth._geometry.directions import perpendiculars, unit, uv_directions
from jaxsynth._geometry.lattice import Lattice
from jaxsynth._runtime.complexes import any_turn, matmul, power
from jaxsynth._runtime.pytree import NumpyOrJax, namespace, pytree, static
from jaxsynth._runtime.sizes import bucket


def to_table(
    weights: Complex[Array, " n"], cells: Int[NumpyOrJax, "n 2"] | None, shape: tuple[int, ...]
) -> Array:
    """The weights in their cells. With no cells they fill the table, row by row.

    They are added to zeros, since XLA sets complex128 values on a GPU one at a time, in a loop.
    """
    if cells is None:
        return weights.reshape(shape)
    return (
        jnp.zeros(shape, weights.dtype)
        .at[cells[:, 0], cells[:, 1]]
        .add(weights, unique_indices=True)
    )


def _toeplitz_and_hankel(differences: Array, sums: Array, cells: NumpyOrJax) -> Grams:
    """Spread tables indexed by the difference and by the sum of two cells over all pairs."""
    apart, together = cells[None] - cells[:, None], cells[None] + cells[:, None]
    apart, together = apart % np.array(differences.shape), together % np.array(sums.shape)
    return differences[apart[..., 0], apart[..., 1]], sums[together[..., 0], together[..., 1]]


@pytree
class Separable(Operator):
    """Any directions, with one factor for each of the lattice's axes."""

    cells: Int[NumpyOrJax, "n 2"]
    gain: Complex[Array, " m"]
    first: Complex[NumpyOrJax, "m x"]
    second: Complex[NumpyOrJax, "m y"]

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        table = to_table(weights, self.cells, (self.first.shape[1], self.second.shape[1]))
        return self.gain * (matmul(self.first, table) * self.second).sum(axis=1)

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        table = matmul(self.first.T, (self.gain * field.conj())[:, None] * self.second)
        return table[self.cells[:, 0], self.cells[:, 1]].conj()

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        def signed(powers: NumpyOrJax) -> Array:
            return jnp.concatenate([powers, powers[:, :0:-1].conj()], axis=1)

        def doubled(powers: NumpyOrJax) -> Array:
            return jnp.concatenate([powers, powers[:, 1:] * powers[:, -1:]], axis=1)

        alpha, beta = (alpha * power(self.gain))[:, None], (beta * self.gain**2)[:, None]
        differences = matmul(signed(self.first).T, alpha * signed(self.second))
        sums = matmul(doubled(self.first).T, beta * doubled(self.second))
        return _toeplitz_and_hankel(differences, sums, self.cells)

    def padded(self, count: int) -> "Separable":
        def longer(powers: np.ndarray) -> np.ndarray:
            if powers.shape[1] == 1:
                return powers
            more = np.arange(powers.shape[1], bucket(powers.shape[1]), dtype=powers.real.dtype)
            return np.c_[powers, powers[:, 1:2] ** more]

        first, second = longer(np.asarray(self.first)), longer(np.asarray(self.second))
        # The added weights fall outside the table, and are dropped.
        outside = first.shape[1] + np.arange(count - len(self.cells))
        return Separable(np.r_[self.cells, np.c_[outside, outside]], self.gain, first, second)


def powers(turns: Float[NumpyOrJax, " m"], count: int) -> Complex[Array, "m count"]:
    """exp(j 2π turns k) for k below `count`."""
    return any_turn(turns[:, None] * namespace(turns).arange(count, dtype=turns.dtype))


def separable(
    lattice: Lattice, directions: Float[NumpyOrJax, "m 3"], element: Inexact[NumpyOrJax, " m"]
) -> Separable:
    """The operator for `directions`, where the shared element's field is `element`."""
    xp, lattice = namespace(directions, element), lattice.folded()
    turns = (directions[:, None] * xp.stack([*lattice.basis, lattice.origin])).sum(axis=-1)
    first, second = (powers(turns[:, k], count) for k, count in enumerate(lattice.shape))
    return Separable(lattice.cells, element * any_turn(turns[:, 2]), first, second)


@pytree
class PrunedFft(Operator):
    """The bins of a zero-padded FFT, which transforms only the rows that hold elements.

    Bin (p, q) of (P, Q) is sample q P + p. It is any direction whose phase steps along the
    lattice's two axes are -p / P and -q / Q turns, and `gain` has the rest of its field.
    """

    cells: Int[NumpyOrJax, "n 2"]
    gain: Complex[Array, " m"]
    shape: tuple[int, int] = static()
    bins: tuple[int, int] = static()

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        rows = jnp.fft.fft(to_table(weights, self.cells, self.shape), self.bins[1])
        return self.gain * jnp.fft.fft(rows.T, self.bins[0]).ravel()

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        columns = jnp.fft.fft((self.gain * field.conj()).reshape(self.bins[::-1]))
        table = jnp.fft.fft(columns[:, : self.shape[0]].T)
        return table[self.cells[:, 0], self.cells[:, 1]].conj()

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        differences = jnp.fft.fft2((alpha * power(self.gain)).reshape(self.bins[::-1]))
        sums = jnp.fft.fft2((beta * self.gain**2).reshape(self.bins[::-1]))
        return _toeplitz_and_hankel(differences.T, sums.T, self.cells)


def bin_directions(lattice: Lattice, bins: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Every visible (u, v) that falls in a bin of a lattice in the xy-plane, and that bin."""
    basis = lattice.basis[:, :2]
    reach = np.ceil(np.linalg.norm(basis, axis=1) * bins).astype(int)
    p, q = (np.arange(-r, r + 1) for r in reach)
    to_uv = -np.linalg.inv(basis) / bins
    u, v = (row[0] * p + row[1] * q[:, None] for row in to_uv)
    visible = u**2 + v**2 <= 1
    index = (q[:, None] % bins[1]) * bins[0] + p % bins[0]
    return np.stack([u[visible], v[visible]], axis=1), index[visible]


def bin_vectors(lattice: Lattice, bins: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """As `bin_directions` for a lattice in any plane: unit vectors, on both sides of it."""
    normal = unit(np.cross(*lattice.basis))
    axes = np.stack([*perpendiculars(normal), normal])
    own = Lattice(lattice.origin, lattice.basis @ axes.T, lattice.cells)
    points, index = bin_directions(own, bins)
    front = uv_directions(*points.T)
    return np.r_[front, front * [1, 1, -1]] @ axes, np.tile(index, 2)


def pruned_fft(
    lattice: Lattice,
    bins: tuple[int, int],
    directions: Float[np.ndarray, "m 3"],
    element: Inexact[np.ndarray, " m"],
) -> PrunedFft:
    """The operator whose bins stand for `directions`, where the element's field is `element`."""
    gain = element * np.exp(2j * np.pi * (directions @ lattice.origin))
    return PrunedFft(lattice.cells, gain, lattice.shape, bins)
