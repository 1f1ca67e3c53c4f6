"""Figures of merit as pure, differentiable functions of an array and its weights."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.pattern import pattern
from jaxsynth._fields.power import components, sphere_quadrature
from jaxsynth._masks.grid import MaskGrid
from jaxsynth._runtime import checks
from jaxsynth._runtime.complexes import NEPER_DB, magnitude, matmul, power
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax, on_host

Scalar = Float[Array, ""]


def _soft_max(values: Array, where: Bool[NumpyOrJax, "..."], softness_db: float) -> Array:
    """At least the largest value, and above it by no more than softness times log(count)."""
    return softness_db * jax.nn.logsumexp(jnp.where(where, values / softness_db, -1e30), axis=-1)


def _relative(array: AntennaArray, weights: ArrayLike, grid: MaskGrid) -> Array:
    """Magnitudes against the highest sample in a beam."""
    size = magnitude(pattern(array, weights, grid.directions))
    return size / jnp.where(grid.beam >= 0, size, 0).max()


def _beams(grid: MaskGrid) -> Bool[Array, "beams m"]:
    return jnp.arange(len(grid.ripple_db))[:, None] == grid.beam


# A band's level is sought over any useful range, and halved down to double precision.
_WIDEST_NEPERS, _BISECTIONS = 20, 56


def mask_distance(array: AntennaArray, weights: ArrayLike, grid: MaskGrid) -> Scalar:
    """The mean squared distance from the mask, in field amplitude. It is 0 where the mask holds.

    Each beam's band floats at the level that fits it best. Scaling the weights changes nothing.

    Returns:
        A scalar, in squared amplitude against the beam's peak.
    """
    size, level = _relative(array, weights, grid), 10 ** (grid.level_db / 20)
    member, half = _beams(grid), grid.ripple_db[:, None] / (2 * NEPER_DB)
    ratio = jnp.log(size / level)

    def outside_band(middle: Array) -> Array:
        return member * (ratio - jnp.clip(ratio, middle - half, middle + half))

    def bisect(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        rises = (level**2 * outside_band(middle)).sum(axis=1, keepdims=True) > 0
        return jnp.where(rises, middle, ends[0]), jnp.where(rises, ends[1], middle)

    # The best level is a minimum of the distance, so its own derivative drops out.
    wide = jnp.full(half.shape, _WIDEST_NEPERS, ratio.dtype)
    middle = jax.lax.stop_gradient(jax.lax.fori_loop(0, _BISECTIONS, bisect, (-wide, wide))[0])
    misses = jnp.where(
        grid.beam >= 0, level * outside_band(middle).sum(axis=0), jnp.maximum(size - level, 0)
    )
    return (misses**2).mean()


def sidelobe_db(
    array: AntennaArray, weights: ArrayLike, grid: MaskGrid, *, softness_db: float = 0.3
) -> Scalar:
    """A smooth upper bound on the peak sidelobe level.

    Returns:
        A scalar, in dB against the beam's peak.
    """
    return _soft_max(
        NEPER_DB * jnp.log(_relative(array, weights, grid)), grid.is_sidelobe, softness_db
    )


def excess_db(
    array: AntennaArray, weights: ArrayLike, grid: MaskGrid, *, softness_db: float = 0.3
) -> Scalar:
    """A smooth upper bound on how far any sidelobe or null is over its own limit.

    Returns:
        A scalar in dB, negative where every limit has room.
    """
    over = NEPER_DB * jnp.log(_relative(array, weights, grid)) - grid.level_db
    return _soft_max(over, grid.is_sidelobe | grid.is_null, softness_db)


def ripple_db(
    array: AntennaArray, weights: ArrayLike, grid: MaskGrid, *, softness_db: float = 0.03
) -> Scalar:
    """A smooth upper bound on the largest ripple of any beam.

    Returns:
        A scalar, in dB from peak to peak.
    """
    off = NEPER_DB * jnp.log(_relative(array, weights, grid)) - grid.level_db
    return (
        _soft_max(off, _beams(grid), softness_db) + _soft_max(-off, _beams(grid), softness_db)
    ).max()


def _radiated(array: AntennaArray, weights: ArrayLike, like: AntennaArray | None) -> Scalar:
    weights = jnp.asarray(weights)
    if array.is_isotropic and len(array) <= 4096:
        squared = ((array.positions[:, None] - array.positions) ** 2).sum(axis=-1)
        apart = jnp.sqrt(jnp.where(squared > 0, squared, 1))
        return (
            weights.conj() * matmul(jnp.where(squared > 0, jnp.sinc(2 * apart), 1), weights)
        ).real.sum()
    if checks.traced(like := like or array):
        raise InputError(
            "array is traced, so its size is unknown. Pass a fixed array of the same size as like."
        )
    directions, shares = sphere_quadrature(on_host(like))
    return jnp.stack(
        [matmul(shares, power(pattern(part, weights, directions))) for part in components(array)]
    ).sum()


def directivity_dbi(
    array: AntennaArray,
    weights: ArrayLike,
    directions: ArrayLike,
    *,
    like: AntennaArray | None = None,
) -> Array:
    """The co-polar directivity towards unit vectors.

    A traced array of directive elements needs a fixed one `like` it, to size the integral.

    Returns:
        dBi, with the shape of `directions` less its last axis.
    """
    size = magnitude(pattern(array, weights, directions))
    return NEPER_DB * (jnp.log(size) - jnp.log(_radiated(array, weights, like)) / 2)


def normalized_slope(
    array: AntennaArray,
    weights: ArrayLike,
    direction: ArrayLike,
    towards: ArrayLike,
    *,
    like: AntennaArray | None = None,
) -> Scalar:
    """|dF/dγ| over the root of the radiated power, as `direction` turns `towards` a vector.

    It is in root directivity for each radian, the figure by which difference beams compare.

    Returns:
        A scalar, linear and not in dB.
    """
    direction, towards = jnp.asarray(direction) * 1.0, jnp.asarray(towards) * 1.0
    tangent = towards - matmul(towards, direction) * direction
    slope = jax.jvp(
        lambda d: pattern(array, weights, d), (direction,), (tangent / jnp.linalg.norm(tangent),)
    )[1]
    return magnitude(slope) / jnp.sqrt(_radiated(array, weights, like))
