"""The linear map A from weights to field samples."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._runtime.pytree import pytree, static

Grams = tuple[Complex[Array, "n n"], Complex[Array, "n n"]]


class Operator:
    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        raise NotImplementedError

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        raise NotImplementedError

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        """Aᴴ diag(alpha) A and Aᵀ diag(beta) A, the two halves of any Hessian in the weights."""
        raise NotImplementedError

    def quick_grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        """`grams`, as nearly as a Newton step needs them."""
        return self.grams(alpha, beta)

    def padded(self, count: int) -> "Operator | None":
        """The same for `count` weights, the last of which are zero, if that rounds its shapes."""
        return None


@pytree
class Stack(Operator):
    """Several operators' samples, end to end."""

    parts: tuple[Operator, ...]
    sizes: tuple[int, ...] = static()

    def _split(self, values: Array) -> list[Array]:
        return jnp.split(values, [sum(self.sizes[: k + 1]) for k in range(len(self.sizes) - 1)])

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        return jnp.concatenate([part.forward(weights) for part in self.parts])

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        pieces = zip(self.parts, self._split(field), strict=True)
        return jnp.stack([part.adjoint(piece) for part, piece in pieces]).sum(axis=0)

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        pieces = zip(self.parts, self._split(alpha), self._split(beta), strict=True)
        hermitian, symmetric = zip(*(part.grams(a, b) for part, a, b in pieces), strict=True)
        return sum(hermitian[1:], hermitian[0]), sum(symmetric[1:], symmetric[0])


@pytree
class Silent(Operator):
    """Samples that have no field."""

    shape: tuple[int, int] = static()

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        return jnp.zeros(self.shape[0], weights.dtype)

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        return jnp.zeros(self.shape[1], field.dtype)


@pytree
class Scaled(Operator):
    """An operator with a real gain on each sample."""

    inner: Operator
    gain: Float[np.ndarray, " m"]

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        return self.gain * self.inner.forward(weights)

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        return self.inner.adjoint(self.gain * field)

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        return self.inner.grams(alpha * self.gain**2, beta * self.gain**2)


@pytree
class Routed(Operator):
    """An operator fed by one row of several rows of weights, through fixed phases."""

    inner: Operator
    feed: Complex[np.ndarray, "rows n"]
    """Shape (rows, n): the phases in the row that is used, and zeros in the others."""

    def forward(self, weights: Complex[Array, " n"]) -> Complex[Array, " m"]:
        return self.inner.forward((self.feed * weights.reshape(self.feed.shape)).sum(axis=0))

    def adjoint(self, field: Complex[Array, " m"]) -> Complex[Array, " n"]:
        return (self.feed.conj() * self.inner.adjoint(field)).ravel()

    def grams(self, alpha: Float[Array, " m"], beta: Complex[Array, " m"]) -> Grams:
        feed, repeats = self.feed.ravel(), (len(self.feed),) * 2
        hermitian, symmetric = (jnp.tile(gram, repeats) for gram in self.inner.grams(alpha, beta))
        return feed.conj()[:, None] * hermitian * feed, feed[:, None] * symmetric * feed
