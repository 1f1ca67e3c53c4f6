"""Magnitude, phase and products with finite gradients and full precision."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._runtime.pytree import NumpyOrJax, namespace

NEPER_DB = 20 / np.log(10)
# Added to a power in double precision, so that a null has a logarithm.
FAINTEST = 1e-60

# A GPU would otherwise round single-precision products to about -75 dB.
matmul = partial(jnp.matmul, precision="highest")
einsum = partial(jnp.einsum, precision="highest")


def dots(first: Float[NumpyOrJax, "... 3"], second: Float[NumpyOrJax, "... 3"]) -> Array:
    """Axis by axis, since a sum over a last axis of three does not vectorise."""
    x, y, z = (jnp.multiply(first[..., k], second[..., k]) for k in range(3))
    return x + y + z


def power(z: Complex[Array, "..."]) -> Float[Array, "..."]:
    return z.real**2 + z.imag**2


def magnitude(z: Complex[Array, "..."]) -> Float[Array, "..."]:
    """|z|, with a gradient of 0 rather than NaN at z = 0."""
    squared = power(z)
    return jnp.sqrt(squared + jnp.finfo(squared.dtype).tiny ** 0.6)


def at_highest(values: Array, scores: Array) -> Array:
    """The value that scores most, along the last axis. An index's gradient would be a scatter."""
    is_best = jnp.arange(values.shape[-1]) == jnp.argmax(scores, axis=-1, keepdims=True)
    return jnp.where(is_best, values, 0).sum(axis=-1)


def highest(values: Array) -> Array:
    """Along the last axis. The slope of `max` is NaN if XLA rounds a value in two ways."""
    return at_highest(values, values)


def phase(z: Complex[Array, "..."]) -> Float[Array, "..."]:
    """The argument of z in radians, with a finite gradient at z = 0."""
    return jnp.angle(jnp.where(power(z) > 0, z, 1))


def cis(angle: Float[NumpyOrJax, "..."]) -> Complex[Array, "..."]:
    """exp(j angle)."""
    return jax.lax.complex(jnp.cos(angle), jnp.sin(angle))


def decibels(field: np.ndarray) -> np.ndarray:
    """20 log |field|, with exact zeros at -400 dB."""
    return 20 * np.log10(np.maximum(abs(field), 1e-20))


def turn(turns: Float[Array, "..."]) -> Complex[Array, "..."]:
    """exp(j 2π turns), to rounding.

    As a series it vectorises, which XLA's sine on a CPU does not.
    """
    half = jnp.pi * (turns - jnp.round(turns))
    square = half**2
    sine = cosine = jnp.ones_like(half)
    for k in range(22 if half.dtype == jnp.float64 else 12, 0, -2):
        sine, cosine = (
            1 - square * (1 / (k * (k + 1))) * sine,
            1 - square * (1 / (k * (k - 1))) * cosine,
        )
    sine *= half
    return jax.lax.complex((cosine - sine) * (cosine + sine), 2 * sine * cosine)


def any_turn(turns: Any) -> Any:
    """`turn` in the library that `turns` is from."""
    return np.exp(2j * np.pi * turns) if namespace(turns) is np else turn(turns)


# Terms of the arctangent's series, which is summed for angles within an eighth of a half turn.
_ARCTAN_TERMS = {4: 8, 8: 20}


def arctan2(y: Float[NumpyOrJax, "..."], x: Float[NumpyOrJax, "..."]) -> Float[Array, "..."]:
    """As `jnp.arctan2` away from the origin, to rounding. Like `turn`, it vectorises."""
    across, up = jnp.where(x < 0, -x, x), jnp.where(y < 0, -y, y)
    is_steep = up > across
    less, more = jnp.where(is_steep, across, up), jnp.where(is_steep, up, across)
    is_wide = less > (2**0.5 - 1) * more
    tangent = jnp.where(is_wide, less - more, less) / jnp.where(is_wide, less + more, more)
    series = jnp.zeros_like(tangent)
    for k in reversed(range(_ARCTAN_TERMS[tangent.dtype.itemsize])):
        series = 1 / (2 * k + 1) - tangent**2 * series
    angle = tangent * series + jnp.where(is_wide, jnp.pi / 4, 0)
    angle = jnp.where(is_steep, jnp.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, jnp.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)


def sinc_of_root(square: Any) -> Array:
    """sin(πx) / πx, from x². Beside 0 it is a series, as the slope of JAX's own is noise there."""
    is_near = (z := np.pi**2 * square) < 0.01
    angle, z = jnp.sqrt(jnp.where(is_near, 1, z)), jnp.where(is_near, z, 0)
    series = 1 - z / 6 * (1 - z / 20 * (1 - z / 42 * (1 - z / 72)))
    return jnp.where(is_near, series, jnp.sin(angle) / angle)


def sinc(x: Any) -> Array:
    return sinc_of_root(x * x)
