"""How far a sampled pattern is from its mask, with 0 dB and each band at its own level."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxsynth._runtime.complexes import magnitude, matmul
from jaxsynth._sampling.samples import Samples


class Excess(NamedTuple):
    """In nepers, positive where the mask is broken."""

    limits: Array
    """At each sample with a sidelobe, null or cross-polar limit."""
    bands: Array
    """At each sample in a shaped beam. The largest is the excess ripple."""
    rules: Array
    """Over 0 dB outside the beams, and off each beam's own level."""


def excess(field: Complex[Array, " m"], samples: Samples) -> Excess:
    levels, member = jnp.log(magnitude(field)), samples.member > 0
    peaks = jnp.where(member, levels[samples.index], -jnp.inf).max(axis=1)
    tops = jnp.where(samples.owns > 0, peaks, -jnp.inf).max(axis=1)
    over = levels - tops[0] - matmul(tops[1:] - tops[0], samples.group) - jnp.log(samples.ceiling)
    shaped = levels[samples.index] - jnp.log(samples.shape)
    middle = (
        jnp.where(member, shaped, -jnp.inf).max(axis=1)
        + jnp.where(member, shaped, jnp.inf).min(axis=1)
    ) / 2
    ripple = 2 * abs(shaped - matmul(middle, samples.member)) - matmul(
        samples.ripple, samples.member
    )
    below = samples.level + matmul(tops, samples.owns) - peaks
    return Excess(
        limits=jnp.where(samples.is_sidelobe | samples.is_null, over, -50),
        bands=jnp.where(matmul(samples.is_shaped, samples.member) > 0, ripple, -50),
        rules=jnp.r_[jnp.where(samples.is_open, over, -50), below - samples.ripple, -below],
    )
