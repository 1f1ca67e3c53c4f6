"""How far a sampled pattern is from its mask, with 0 dB and each band at its own level."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxsynth._runtime.complexes import magnitude, matmul
from jaxsynth._runtime.pytree import updated
from jaxsynth._sampling.samples import Samples
from jaxsynth._sampling.scales import (
    Scales,
    ceilings,
    floor_misses,
    on_floors,
    on_samples,
    power_levels,
    sought_misses,
)


class Excess(NamedTuple):
    """In nepers, positive where the mask is broken."""

    limits: Array
    """At each sample with a sidelobe, null or cross-polar limit, then at each floor and port."""
    bands: Array
    """At each sample in a shaped beam. The largest is the excess ripple."""
    rules: Array
    """Over 0 dB outside the beams, and off each beam's own level."""
    beam: Array
    """For each entry of `Samples.sought`, how far the field is under it, once derated."""
    scales: Scales


# The excess where there is no limit, in nepers.
_NONE = -50


def excess(
    field: Complex[Array, " m"],
    samples: Samples,
    weights: Array | None = None,
    largest: float | None = None,
) -> Excess:
    """The `weights` serve limits in dBi and dBW, and on the match.

    `largest` is the logarithm of an amplifier's cap, if that is not their own largest.
    """
    levels, member = jnp.log(magnitude(field)), samples.member > 0
    peaks = jnp.where(samples.may_peak > 0, levels[samples.index], -jnp.inf).max(axis=1)
    tops = jnp.where(samples.owns > 0, peaks, -jnp.inf).max(axis=1)
    samples = updated(samples, intake=None) if weights is None else samples
    given = jnp.ones(1) if weights is None else weights
    cap = jnp.log(magnitude(samples.at_ports(given)).max()) if largest is None else largest
    scales = Scales.of(samples, tops, power_levels(given, samples), jnp.asarray(cap))
    over = levels - on_samples(samples, tops) - jnp.log(ceilings(samples, scales))
    heights = jnp.r_[levels[samples.index], peaks] - on_floors(samples, tops)
    under = floor_misses(samples, scales, heights, _NONE)
    if samples.ports is not None and weights is not None:
        going, back = samples.ports.waves(weights)
        under = jnp.r_[
            under.ravel(),
            jnp.where(going != 0, jnp.log(magnitude(back) / magnitude(going)), _NONE).ravel(),
        ]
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
        limits=jnp.r_[jnp.where(samples.is_sidelobe | samples.is_null, over, _NONE), under.ravel()],
        bands=jnp.where(matmul(samples.is_shaped, samples.member) > 0, ripple, _NONE),
        rules=jnp.r_[jnp.where(samples.is_open, over, _NONE), below - samples.ripple, -below],
        beam=sought_misses(samples, scales, heights, _NONE),
        scales=scales,
    )
