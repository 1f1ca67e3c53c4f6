"""Limits in dBi and dBW on samples: they scale with the weights, and the others with the peak."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxsynth._masks.levels import Unit
from jaxsynth._runtime.complexes import matmul, power
from jaxsynth._runtime.pytree import NumpyOrJax
from jaxsynth._sampling.samples import Samples


class Scales(NamedTuple):
    """The logarithms of the three things that a level can be measured against."""

    peaks: Float[Array, " patterns"]
    norm: Float[Array, ""]
    """That of one mask's weights."""
    largest: Float[Array, ""]

    def of(self, unit: Unit) -> Float[Array, ""]:
        return self.norm if unit is Unit.GAIN else self.largest

    def own_peaks(self, samples: Samples) -> Float[Array, " m"]:
        return self.peaks[0] + matmul(self.peaks[1:] - self.peaks[0], samples.group)


def log_norm(weights: Complex[Array, " n"], masks: int) -> Float[Array, ""]:
    """The rows of several masks share their amplitudes, and so their norm."""
    return jnp.log(power(weights).sum() / masks) / 2


def ceilings(samples: Samples, scales: Scales) -> Float[Array, " m"]:
    """Each as an amplitude against its own pattern's peak."""
    if not samples.ceiling_units:
        return jnp.asarray(samples.ceiling)
    pairs = zip(samples.ceiling_units, samples.in_unit, strict=True)
    lifts = [own * (scales.of(unit) - scales.own_peaks(samples)) for unit, own in pairs]
    return samples.ceiling * jnp.exp(sum(lifts))


def lit_peaks(samples: Samples, scales: Scales) -> Float[Array, " b+beams"]:
    """Its own pattern's peak, for each entry of `Samples.floors`."""
    return jnp.r_[scales.own_peaks(samples)[samples.index], matmul(scales.peaks, samples.owns)]


def shortfall(
    wanted: Float[NumpyOrJax, " k"], heights: Float[Array, " k"], otherwise: float
) -> Array:
    """Nepers by which the heights are under the amplitudes that are `wanted`, where any is."""
    return jnp.where(wanted > 0, jnp.log(jnp.where(wanted > 0, wanted, 1)) - heights, otherwise)


def floor_misses(
    samples: Samples, scales: Scales, heights: Float[Array, " b+beams"], otherwise: float
) -> Float[Array, "units b+beams"]:
    """`heights` are the field's logarithms against its own pattern's peak."""
    lifts = (
        0 if unit is Unit.PEAK else scales.of(unit) - lit_peaks(samples, scales)
        for unit in samples.floor_units
    )
    pairs = zip(samples.floors, lifts, strict=True)
    misses = [shortfall(floor, heights - lift, otherwise) for floor, lift in pairs]
    return jnp.stack(misses) if misses else jnp.zeros((0, len(heights)), heights.dtype)
