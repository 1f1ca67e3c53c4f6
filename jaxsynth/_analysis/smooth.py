"""Figures of merit as pure, differentiable functions of an array and its weights."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike

from jaxsynth._analysis.radiated import radiated_power
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.gain import require_gain, unit_gain_db
from jaxsynth._fields.pattern import pattern
from jaxsynth._fields.power import over_whole_sphere
from jaxsynth._masks.levels import Unit, power_dbw
from jaxsynth._masks.ratios import CIRCULAR
from jaxsynth._problem.grid import MaskGrid
from jaxsynth._runtime.complexes import NEPER_DB, magnitude, matmul, power
from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import NumpyOrJax

Scalar = Float[Array, ""]
# A half-wave line radiates just what it is given, and rounding must not choose its gradient.
_SURELY_MORE = 1 + 1e-5


def soft_max(values: Array, where: Bool[NumpyOrJax, "..."], softness_db: float) -> Array:
    """At least the largest value, and above it by no more than softness times log(count)."""
    return softness_db * jax.nn.logsumexp(jnp.where(where, values / softness_db, -1e30), axis=-1)


def _relative(array: AntennaArray, weights: ArrayLike, grid: MaskGrid) -> Array:
    """Magnitudes against the highest sample in a beam."""
    size = magnitude(pattern(array, weights, grid.directions))
    return size / jnp.where((grid.beam >= 0) | grid.in_cone, size, 0).max()


def passive_gain_db(array: AntennaArray, weights: ArrayLike) -> Scalar:
    """The gain at which |F| is the weights' norm, less any power that they could not radiate."""
    unit_db = unit_gain_db(array.element)
    if not array.element.passive:
        return jnp.asarray(unit_db)
    radiated = 10 ** (unit_db / 10) * radiated_power(over_whole_sphere(array), weights, None)
    share = radiated / power(jnp.asarray(weights) + 0j).sum()
    return unit_db - 10 * jnp.log10(jnp.where(share > _SURELY_MORE, share, 1))


def _zero_db(array: AntennaArray, weights: ArrayLike, unit: Unit, softness_db: float = 0) -> Scalar:
    """The level of |F| that is 0 dBi, or 0 dBW from amplifiers of 1 W."""
    require_gain(array.element, f"a level in {unit.value}")
    powers = power(jnp.asarray(weights) + 0j)
    total = powers.sum() if unit is Unit.GAIN else _largest(powers, softness_db)
    return 10 * jnp.log10(total) - passive_gain_db(array, weights)


def _largest(powers: Float[Array, " n"], softness_db: float) -> Scalar:
    if not softness_db:
        return powers.max()
    levels = 10 * jnp.log10(jnp.where(powers > 0, powers, 1))
    return 10 ** (soft_max(levels, powers > 0, softness_db) / 10)


def _beams(grid: MaskGrid) -> Bool[Array, "beams m"]:
    return jnp.arange(len(grid.ripple_db))[:, None] == grid.beam


@usual_promotion()
def sidelobe_db(
    array: AntennaArray, weights: ArrayLike, grid: MaskGrid, *, softness_db: float = 0.3
) -> Scalar:
    """A smooth upper bound on the peak sidelobe level.

    Returns:
        A scalar, in dB against the beam's peak.
    """
    return soft_max(
        NEPER_DB * jnp.log(_relative(array, weights, grid)), grid.is_sidelobe, softness_db
    )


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
        soft_max(off, _beams(grid), softness_db) + soft_max(-off, _beams(grid), softness_db)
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
    return -soft_max(-gain_dbi(array, weights, grid.directions), grid.beam >= 0, softness_db)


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
    return -soft_max(-levels, grid.beam >= 0, softness_db)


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
