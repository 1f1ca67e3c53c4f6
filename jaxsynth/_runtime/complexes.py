"""Magnitude, phase and products with finite gradients and full precision."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._runtime.pytree import NumpyOrJax

NEPER_DB = 20 / np.log(10)

# A GPU would otherwise round single-precision products to about -75 dB.
matmul = partial(jnp.matmul, precision="highest")
einsum = partial(jnp.einsum, precision="highest")


def power(z: Complex[Array, "..."]) -> Float[Array, "..."]:
    return z.real**2 + z.imag**2


def magnitude(z: Complex[Array, "..."]) -> Float[Array, "..."]:
    """|z|, with a gradient of 0 rather than NaN at z = 0."""
    squared = power(z)
    return jnp.sqrt(squared + jnp.finfo(squared.dtype).tiny ** 0.6)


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
