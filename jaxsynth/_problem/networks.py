"""Feeds that are more than groups of equal weights: any matrix, and two layers of weights.

Each has complex channels, from which it makes the settings of all the masks, end to end.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.compiler import Work
from jaxsynth._runtime.complexes import matmul, power
from jaxsynth._runtime.pytree import pytree, static

# Fits of each layer in turn. Weights that the layers can make are fitted in the first.
_FITS = 12


@pytree
class AnyMatrix:
    """w = B x, for each mask."""

    basis: Complex[np.ndarray, "n rank"]
    """Orthonormal columns that span those of B, so that the unknowns are well conditioned."""
    masks: int = static()

    is_linear = True

    @property
    def size(self) -> int:
        return self.masks * self.basis.shape[1]

    def weights(self, channels: Complex[Array, " size"]) -> Complex[Array, " k"]:
        return matmul(channels.reshape(self.masks, -1), self.basis.T).ravel()

    def channels(self, weights: Complex[Array, " k"]) -> Complex[Array, " size"]:
        return matmul(weights.reshape(self.masks, -1), self.basis.conj()).ravel()


@pytree
class TwoLayers:
    """Each weight is one of the first layer's times one of the second's, whose number 0 is 1."""

    first_of: Int[np.ndarray, " k"]
    second_of: Int[np.ndarray, " k"]
    is_on: Bool[np.ndarray, " k"]
    scales: Float[np.ndarray, " seconds"]
    """Of the second layer's unknowns, which makes their steps as large as the first's."""
    firsts: int = static()

    is_linear = False

    @staticmethod
    def of(first_of: np.ndarray, second_of: np.ndarray, is_on: np.ndarray) -> "TwoLayers":
        scales = np.sqrt(np.bincount(second_of) / len(second_of))
        return TwoLayers(first_of, second_of, is_on, scales, int(first_of.max()) + 1)

    @property
    def size(self) -> int:
        return self.firsts + len(self.scales) - 1

    def layers(self, channels: Complex[Array, " size"]) -> tuple[Array, Array]:
        second = channels[self.firsts :] / self.scales[1:]
        return channels[: self.firsts], jnp.pad(second, (1, 0), constant_values=1)

    def weights(self, channels: Complex[Array, " size"]) -> Complex[Array, " k"]:
        first, second = self.layers(channels)
        return self.is_on * first[self.first_of] * second[self.second_of]

    def channels(self, weights: Complex[Array, " k"]) -> Complex[Array, " size"]:
        """By least squares."""

        def fitted(other: Array, group: np.ndarray, count: int) -> Array:
            other *= self.is_on
            sums = jax.ops.segment_sum(other.conj() * weights, group, count)
            return sums / (jax.ops.segment_sum(power(other), group, count) + 1e-30)

        def refit(_: Array, layers: tuple[Array, Array]) -> tuple[Array, Array]:
            first = fitted(layers[1][self.second_of], self.first_of, self.firsts)
            return first, fitted(first[self.first_of], self.second_of, len(self.scales))

        second = jnp.full(len(self.scales), 1e-6, weights.dtype).at[0].add(1)
        start = jnp.zeros(self.firsts, weights.dtype), second
        first, second = jax.lax.fori_loop(0, _FITS, refit, start)
        return jnp.r_[first * second[0], (second * self.scales / second[0])[1:]]


Network = AnyMatrix | TwoLayers


@partial(compiled, work=Work.BRIEF)
def _fitted(network: Network, weights: Array) -> tuple[Array, tuple]:
    channels = network.channels(weights)
    layers = network.layers(channels) if isinstance(network, TwoLayers) else ()
    return network.weights(channels), layers


def nearest_of(network: Network, rows: np.ndarray) -> np.ndarray:
    """The weights that it can make."""
    return np.asarray(_fitted(network, rows.ravel() + 0j)[0]).reshape(rows.shape)


def layers_of(network: TwoLayers, weights: np.ndarray) -> list[np.ndarray]:
    return [np.asarray(own) for own in _fitted(network, weights + 0j)[1]]
