"""A line's pattern as roots on Schelkunoff's plane, and the excitations that share it."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy.typing import ArrayLike

from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import compiled, host_numerics, precise
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.declined import decline
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax, namespace, pytree, static

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to 2 to this power choices of flips are all tried, as `best_flips` promises.
_MOST_ENUMERATED = 20
# Choices of flips in one compiled call, which bounds its memory.
_BATCH = 4096
PAIRINGS = ("free", "real", "symmetric")
Cost = Callable[[np.ndarray], np.ndarray]


def _on_circle(roots: Complex[NumpyOrJax, " k"]) -> Complex[np.ndarray, " n"]:
    """The polynomial with these roots, at the (n + 1)th roots of unity."""
    xp, count = namespace(roots), len(roots) + 1
    circle = np.exp(2j * np.pi * np.arange(count) / count)[:, None]
    # Neighbouring roots taken in a row would overflow the running product.
    mixed = roots[np.argsort(np.arange(len(roots)) * 0.618034 % 1)]
    return xp.prod(xp.asarray(circle, roots.dtype) - mixed, axis=1)


def expand(roots: Complex[NumpyOrJax, " k"]) -> Complex[np.ndarray, " n"]:
    """The coefficients, lowest power first, by sampling the product and one FFT.

    Multiplying the factors out loses every digit by about 60 roots. This stays accurate.
    """
    return namespace(roots).fft.fft(_on_circle(roots)) / (len(roots) + 1)


def _flipped(
    roots: Complex[NumpyOrJax, " k"],
    displaced: Complex[NumpyOrJax, " k"],
    flips: Bool[NumpyOrJax, "rows k"],
) -> Complex[np.ndarray, "rows n"]:
    """For each row of flips, the weights with those roots moved to their images in the circle."""
    xp, count = namespace(roots, flips), len(roots) + 1
    circle = xp.asarray(np.exp(2j * np.pi * np.arange(count) / count), roots.dtype)
    turns = xp.angle((circle * displaced[:, None].conj() - 1) / (circle - displaced[:, None]))
    turned = (matmul if xp is jnp else np.matmul)(flips.astype(turns.dtype), turns)
    weights = xp.fft.fft(_on_circle(roots) * xp.exp(1j * turned))
    last = weights[:, -1:]
    return weights * last.conj() / (abs(last) * abs(weights).max(axis=1, keepdims=True))


_flipped_batch = compiled(_flipped)


def amplitude_cost(by: str, sizes: np.ndarray) -> np.ndarray:
    logs = np.log(sizes + 1e-300)
    return np.ptp(logs, axis=1) if by == "dynamic_range" else abs(np.diff(logs)).max(axis=1)


@pytree
class Roots:
    """The roots of F(w) = Σ weights[n] wⁿ, where w = exp(j 2π spacing cos θ).

    The first `displaced` lie outside the unit circle. Any of them can be flipped to its image
    inside, which changes the weights and keeps the power pattern.
    """

    values: Complex[NumpyOrJax, " k"]
    converged: Bool[NumpyOrJax, ""]
    iterations: Int[NumpyOrJax, ""]
    displaced: int = static()

    @precise
    def weights(self, flips: ArrayLike | None = None) -> Complex[np.ndarray, " n"]:
        """The weights for one choice of flips, with a largest amplitude of 1.

        Returns:
            Complex weights, shape (n,), for a line of n elements.
        """
        flips = np.zeros(self.displaced, bool) if flips is None else flips
        if np.shape(flips) != (self.displaced,):
            raise InputError(
                f"flips has shape {np.shape(flips)}. Give one for each of {self.displaced} roots."
            )
        return _flipped(
            self.values, self.values[: self.displaced], namespace(flips).asarray(flips)[None]
        )[0]

    def all_weights(self) -> np.ndarray:
        """Every equivalent excitation. Bit k of a row's number flips root k.

        Returns:
            Complex weights, shape (2^displaced, n), each row with a largest amplitude of 1.
        """
        if 2**self.displaced * len(self.values) > 1e8:
            raise InputError(
                f"2^{self.displaced} excitations are too many to list. Use best_flips or weights."
            )
        return self._measure(
            _bits(np.arange(2**self.displaced), self.displaced), lambda weights: weights
        )

    def best_flips(
        self, by: str = "dynamic_range", *, pairing: str = "free", seed: int = 0
    ) -> np.ndarray:
        """The flips with the least "dynamic_range" or "smoothness".

        All are tried up to 2^20, and beyond that a seeded local search runs. For a pattern that is
        symmetric about broadside, `pairing` keeps the weights "real" or "symmetric".

        Returns:
            Booleans, shape (displaced,), to give to `weights`.
        """
        checks.one_of("by", by, ("dynamic_range", "smoothness"))
        checks.one_of("pairing", pairing, PAIRINGS)
        if seed and not is_sampled(self.displaced, pairing):
            decline("seed", "every choice of flips is tried, so leave it out")
        return self._best(partial(amplitude_cost, by), pairing, seed)

    def plot(self, flips: ArrayLike | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the roots on the Schelkunoff circle, and return the axes."""
        from jaxsynth._plots.roots import draw_roots

        return draw_roots(ax, np.asarray(self.values), self.displaced, flips)

    def _measure(self, flips: np.ndarray, measure: Cost) -> np.ndarray:
        size = min(_BATCH, 2**self.displaced)
        padded = np.resize(flips, (-(-len(flips) // size), size, self.displaced))
        with host_numerics():
            values = np.asarray(self.values, complex)
            batch = _flipped_batch if size == _BATCH else _flipped
            parts = [
                measure(np.asarray(batch(values, values[: self.displaced], p))) for p in padded
            ]
        return np.concatenate(parts)[: len(flips)]

    def _best(self, cost: Cost, pairing: str, seed: int) -> np.ndarray:
        own = np.arange(self.displaced)
        group, opposite = own, np.zeros(self.displaced, bool)
        if pairing != "free":
            ends = self.values[: self.displaced]
            if np.abs(ends - ends[::-1].conj()).max(initial=0) > 1e-5 or (
                pairing == "symmetric" and len(own) % 2
            ):
                raise InputError(
                    f"pairing {pairing!r} needs a pattern that is symmetric about broadside, and "
                    "for 'symmetric' an even number of displaced roots."
                )
            group = np.minimum(own, own[::-1])
            opposite = (own > own[::-1]) & (pairing == "symmetric")
        free = group.max(initial=-1) + 1

        def costs(bits: np.ndarray) -> np.ndarray:
            return self._measure(bits[:, group] ^ opposite, lambda weights: cost(abs(weights)))

        if not is_sampled(self.displaced, pairing):
            # Flipping every root only reverses the weights, so half of the choices suffice.
            bits = _bits(np.arange(2 ** max(free - 1, 0)), free)
            return bits[np.argmin(costs(bits))][group] ^ opposite
        return _local_search(costs, free, np.random.default_rng(seed))[group] ^ opposite


def is_sampled(displaced: int, pairing: str) -> bool:
    """Whether the choices of flips are too many to try them all."""
    return (displaced if pairing == "free" else (displaced + 1) // 2) > _MOST_ENUMERATED


def _bits(numbers: np.ndarray, count: int) -> np.ndarray:
    return (
        np.unpackbits(
            numbers.astype("<u4").view(np.uint8).reshape(-1, 4),
            axis=1,
            count=count,
            bitorder="little",
        )
        > 0
    )


# The cost has many local minima, so the best few of many random choices all climb.
_POOL, _WALKERS = 4 * _BATCH, 32
# Pairs of flips get past a minimum of single ones, but are too many to try them all.
_DOUBLE_FLIPS = 127
# Rounds with no gain before it ends. The pairs are drawn anew, so one proves little.
_MOST_IDLE = 6


def _local_search(costs: Cost, count: int, rng: np.random.Generator) -> np.ndarray:
    """Hill climbing from the best of many random choices, by single flips and random doubles."""
    pool = rng.random((_POOL, count)) < 0.5
    walkers = pool[np.argsort(costs(pool))[:_WALKERS]]
    singles, idle, best = np.eye(count + 1, count, -1, dtype=bool), 0, np.inf
    while idle < _MOST_IDLE:
        moves = np.r_[
            singles, np.logical_xor(*singles[rng.integers(count + 1, size=(2, _DOUBLE_FLIPS))])
        ]
        trials = walkers[:, None] ^ moves
        scores = costs(trials.reshape(-1, count)).reshape(len(walkers), -1)
        walkers = trials[np.arange(len(walkers)), scores.argmin(axis=1)]
        idle, best = (0 if scores.min() < best - 1e-9 else idle + 1), scores.min()
    return walkers[np.argmin(scores.min(axis=1))]
