"""From a random key to one built array."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxsynth._analysis.verify import Verdict
from jaxsynth._problem.tolerances import Errors
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB, cis, matmul


class Level(NamedTuple):
    """Errors that are independent between some channels: the ports, the subarrays or a matrix's."""

    sizes: np.ndarray
    """As `Errors.sizes`."""
    of_ports: np.ndarray | None = None
    """Each port's subarray."""
    parts: tuple[np.ndarray, np.ndarray] | None = None
    """Or each mask's weights of the channels, and the matrix from those to the ports."""

    def count(self, ports: int) -> int:
        """A number that no channel's reaches."""
        return ports if self.parts is None else len(self.parts[1])

    def applied(self, weights: Complex[Array, "masks n"], factors: Array) -> Array:
        if self.parts is not None:
            return matmul(self.parts[0] * factors, self.parts[1])
        return weights * (factors if self.of_ports is None else factors[self.of_ports])

    def variance(self, ratio: float = 1.0) -> float:
        """Of a factor, over its mean squared. A move acts as an error of phase."""
        gain, phase, position, dead = self.sizes
        spread = (
            (gain / NEPER_DB) ** 2 + np.radians(phase) ** 2 + (2 * np.pi * ratio * position) ** 2
        )
        return float(np.exp(min(spread, 20)) / max(1 - dead, 1e-9) - 1)

    @property
    def mean(self) -> float:
        gain, phase, position, dead = self.sizes
        turn = np.radians(phase) ** 2 + (2 * np.pi * position) ** 2
        return float((1 - dead) * np.exp(((gain / NEPER_DB) ** 2 - turn) / 2))


class Build(NamedTuple):
    """A design's delivered weights, and its errors in the order that a wave meets them."""

    weights: Complex[np.ndarray, "masks n"]
    levels: tuple[Level, ...]
    places: np.ndarray
    """For each port, the first of its element's, since they move together."""

    @staticmethod
    def of(verdict: Verdict, errors: Errors) -> "Build":
        problem, levels = verdict.problem, [Level(np.array(errors.sizes))]
        count, limits = len(problem.array), problem.excitation
        weights = verdict.delivered.reshape(-1, count)
        if errors.subarray and limits.matrix is not None:
            matrix = limits.matrix * ~np.isin(np.arange(count), limits.failed)[:, None]
            parts = np.linalg.lstsq(matrix, weights.T)[0].T, matrix.T
            levels.insert(0, Level(np.array(errors.subarray.sizes), parts=parts))
        elif errors.subarray:
            levels.insert(0, Level(np.array(errors.subarray.sizes), problem.feeds.subarrays))
        ports = count // len(problem.array.places)
        return Build(weights, tuple(levels), np.arange(count) // ports * ports)


@compiled
def keys_of(seed: Array, trials: Array) -> Array:
    """A random key for each trial's number, so that no trial depends on the size of a batch."""
    return jax.vmap(jax.random.fold_in, (None, 0))(jax.random.PRNGKey(seed), trials)


def draw(key: Array, build: Build) -> tuple[Array, Array]:
    """One trial's weights, and its elements' moves."""
    weights, count = jnp.asarray(build.weights), len(build.places)
    keys = [jax.random.fold_in(key, 1), key][-len(build.levels) :]
    for own, level in zip(keys, build.levels, strict=True):
        (gain, turn, death, shift), shape = jax.random.split(own, 4), (level.count(count),)
        factors = jnp.exp(level.sizes[0] / NEPER_DB * jax.random.normal(gain, shape))
        factors *= cis(jnp.radians(level.sizes[1]) * jax.random.normal(turn, shape))
        factors *= jax.random.uniform(death, shape) >= level.sizes[3]
        weights = level.applied(weights, factors)
    moves = level.sizes[2] * jax.random.normal(shift, (count, 3))
    return weights.ravel(), moves[build.places]


drawn = compiled(draw)
