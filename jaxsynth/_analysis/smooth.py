"""Figures of merit as pure, differentiable functions of an array and its weights."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike

from jaxsynth._analysis.radiated import radiated_power
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.gain import require_gain, unit_gain_db
from jaxsynth._fields.pattern import pattern
from jaxsynth._fields.power import over_whole_sphere
from jaxsynth._masks.grid import MaskGrid
from jaxsynth._masks.levels import Unit, power_dbw
from jaxsynth._masks.ratios import CIRCULAR
from jaxsynth._runtime.complexes import NEPER_DB, magnitude, matmul, power
from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import NumpyOrJax

Scalar = Float[Array, ""]
# A half-wave line radiates just what it is given, and rounding must not choose its gradient.
_SURELY_MORE = 1 + 1e-5


def _soft_max(values: Array, where: Bool[NumpyOrJax, "..."], softness_db: float) -> Array:
    """At least the largest value, and above it by no more than softness times log(count)."""
    return softness_db * jax.nn.logsumexp(jnp.where(where, values / softness_db, -1e30), axis=-1)


def _relative(array: AntennaArray, weights: ArrayLike, grid: MaskGrid) -> Array:
    """Magnitudes against the highest sample in a beam."""
    return _with_limits(array, weights, grid).size


class _Levels(NamedTuple):
    """All against the highest sample in a beam."""

    size: Float[Array, " m"]
    limit_db: Float[Array, " m"]
    floor_db: Float[Array, " m"]
    """A fill's or a beam's, or -inf."""


def _with_limits(array: AntennaArray, weights: ArrayLike, grid: MaskGrid) -> _Levels:
    size = magnitude(pattern(array, weights, grid.directions))
    peak = jnp.where((grid.beam >= 0) | grid.in_cone, size, 0).max()
    limit_db, floor_db = jnp.asarray(grid.level_db), jnp.full(len(size), -jnp.inf, size.dtype)
    for unit in grid.units:
        top = NEPER_DB * jnp.log(peak) - _zero_db(array, weights, unit)
        own, floor = (
            (grid.in_dbi, grid.min_gain_dbi)
            if unit is Unit.GAIN
            else (grid.in_dbw, grid.min_eirp_dbw)
        )
        limit_db -= own * top
        floor_db = jnp.where(floor - top > floor_db, floor - top, floor_db)
    return _Levels(size / peak, limit_db, jnp.where(grid.is_fill, limit_db, floor_db))


def _zero_db(array: AntennaArray, weights: ArrayLike, unit: Unit, softness_db: float = 0) -> Scalar:
    """The level of |F| that is 0 dBi, or 0 dBW from amplifiers of 1 W."""
    require_gain(array.element, f"a level in {unit.value}")
    powers = power(jnp.asarray(weights) + 0j)
    total = powers.sum() if unit is Unit.GAIN else _largest(powers, softness_db)
    unit_db = unit_gain_db(array.element)
    if array.element.passive:
        radiated = 10 ** (unit_db / 10) * radiated_power(over_whole_sphere(array), weights, None)
        total *= jnp.where(radiated > _SURELY_MORE * powers.sum(), radiated / powers.sum(), 1)
    return 10 * jnp.log10(total) - unit_db


def _largest(powers: Float[Array, " n"], softness_db: float) -> Scalar:
    if not softness_db:
        return powers.max()
    levels = 10 * jnp.log10(jnp.where(powers > 0, powers, 1))
    return 10 ** (_soft_max(levels, powers > 0, softness_db) / 10)


def _beams(grid: MaskGrid) -> Bool[Array, "beams m"]:
    return jnp.arange(len(grid.ripple_db))[:, None] == grid.beam


# A band's level is sought over any useful range, and halved down to double precision.
_WIDEST_NEPERS, _BISECTIONS = 20, 56


@usual_promotion()
def mask_distance(array: AntennaArray, weights: ArrayLike, grid: MaskGrid) -> Scalar:
    """The mean squared distance from the mask, in field amplitude. It is 0 where the mask holds.

    Each beam's band floats at the level that fits it best. Scaling the weights changes nothing.

    Returns:
        A scalar, in squared amplitude against the beam's peak.
    """
    size, limit_db, floor_db = _with_limits(array, weights, grid)
    level, member = 10 ** (limit_db / 20), _beams(grid)
    half = jnp.minimum(grid.ripple_db[:, None] / (2 * NEPER_DB), _WIDEST_NEPERS)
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
        grid.beam >= 0,
        level * outside_band(middle).sum(axis=0),
        ~grid.is_fill * jnp.maximum(size - level, 0),
    )
    has_floor = floor_db > -jnp.inf
    under = has_floor * jnp.maximum(10 ** (jnp.where(has_floor, floor_db, 0) / 20) - size, 0)
    return (misses**2 + under**2).mean()


@usual_promotion()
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


@usual_promotion()
def excess_db(
    array: AntennaArray, weights: ArrayLike, grid: MaskGrid, *, softness_db: float = 0.3
) -> Scalar:
    """A smooth upper bound on how far the pattern is over any limit, or under any floor.

    Returns:
        A scalar in dB, negative where every limit has room.
    """
    size, limit_db, floor_db = _with_limits(array, weights, grid)
    levels, has_floor = NEPER_DB * jnp.log(size), floor_db > -jnp.inf
    over = jnp.where(has_floor, floor_db - levels, levels - limit_db)
    return _soft_max(over, grid.is_sidelobe | grid.is_null | has_floor, softness_db)


@usual_promotion()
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


@usual_promotion()
def directivity_dbi(
    array: AntennaArray,
    weights: ArrayLike,
    directions: ArrayLike,
    *,
    like: AntennaArray | None = None,
) -> Array:
    """The co-polar directivity towards unit vectors.

    For a traced array of directive elements, a fixed one `like` it makes the integral quicker.

    Returns:
        dBi, with the shape of `directions` less its last axis.
    """
    size = magnitude(pattern(array, weights, directions))
    return NEPER_DB * (jnp.log(size) - jnp.log(radiated_power(array, weights, like)) / 2)


@usual_promotion()
def gain_dbi(array: AntennaArray, weights: ArrayLike, directions: ArrayLike) -> Array:
    """The co-polar realised gain towards unit vectors: |F|² over Σ|w|², or the directivity if less.

    Returns:
        dBi, with the shape of `directions` less its last axis.

    >>> import jaxsynth as js
    >>> round(float(gain_dbi(js.linear_array(10), [1] * 10, js.directions(90))), 3)
    10.0
    """
    size = magnitude(pattern(array, weights, directions))
    return NEPER_DB * jnp.log(size) - _zero_db(array, weights, Unit.GAIN)


@usual_promotion()
def eirp_dbw(
    array: AntennaArray,
    weights: ArrayLike,
    directions: ArrayLike,
    *,
    element_power: float | str = 1.0,
    softness_db: float = 0.0,
) -> Array:
    """The co-polar EIRP towards unit vectors, with the strongest element at `element_power`.

    That is in watts, or text such as "20 dBm". The strongest changes abruptly, and a
    `softness_db` such as 0.05 gives a smooth lower bound instead.

    Returns:
        dBW, with the shape of `directions` less its last axis.
    """
    size = magnitude(pattern(array, weights, directions))
    zero = _zero_db(array, weights, Unit.EIRP, softness_db) - power_dbw(element_power)
    return NEPER_DB * jnp.log(size) - zero


@usual_promotion()
def least_gain_dbi(
    array: AntennaArray, weights: ArrayLike, grid: MaskGrid, *, softness_db: float = 0.03
) -> Scalar:
    """A smooth lower bound on the realised gain over the beams.

    Returns:
        A scalar in dBi.
    """
    return -_soft_max(-gain_dbi(array, weights, grid.directions), grid.beam >= 0, softness_db)


@usual_promotion()
def least_eirp_dbw(
    array: AntennaArray,
    weights: ArrayLike,
    grid: MaskGrid,
    *,
    element_power: float | str = 1.0,
    softness_db: float = 0.03,
) -> Scalar:
    """A smooth lower bound on the EIRP over the beams.

    Returns:
        A scalar in dBW.
    """
    levels = eirp_dbw(
        array, weights, grid.directions, element_power=element_power, softness_db=softness_db
    )
    return -_soft_max(-levels, grid.beam >= 0, softness_db)


@usual_promotion()
def power_use(weights: ArrayLike, *, softness_db: float = 0.0) -> Scalar:
    """The share of the amplifiers' power that is used: the mean of |w|² over its largest.

    Returns:
        A scalar from 0 to 1. With a `softness_db`, a smooth lower bound.
    """
    powers = power(jnp.asarray(weights) + 0j)
    return powers.mean() / _largest(powers, softness_db)


@usual_promotion()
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
    return magnitude(slope) / jnp.sqrt(radiated_power(array, weights, like))


@usual_promotion()
def axial_ratio_db(array: AntennaArray, weights: ArrayLike, directions: ArrayLike) -> Array:
    """That of the polarisation ellipse towards unit vectors, whichever its hand.

    Returns:
        dB, with the shape of `directions` less its last axis.
    """
    right, left = (magnitude(pattern(array.polarized(h), weights, directions)) for h in CIRCULAR)
    return NEPER_DB * jnp.log((right + left) / magnitude(right - left + 0j))


@usual_promotion()
def carrier_to_interference_db(
    array: AntennaArray, weights: ArrayLike, directions: ArrayLike
) -> Array:
    """Each beam's power over the sum of the others', from a row of weights for each beam.

    Returns:
        dB: for each beam, the shape of `directions` less its last axis.
    """
    powers = power(jax.vmap(lambda row: pattern(array, row, directions))(jnp.asarray(weights)))
    others = jnp.tensordot(1 - jnp.eye(len(powers)), powers, 1, precision="highest")
    return 10 * jnp.log10(powers / others)
