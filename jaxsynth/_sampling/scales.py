"""Limits in dBi and dBW on samples: they scale with the weights, and the others with the peak."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxsynth._masks.levels import Unit
from jaxsynth._runtime.complexes import matmul, power
from jaxsynth._runtime.pytree import NumpyOrJax
from jaxsynth._sampling.samples import Samples

# Where the radiated power passes the incident, the corner is rounded over this many nepers. That
# costs a floor or a ceiling 0.003 dB at most.
_CORNER = 5e-4


class Scales(NamedTuple):
    """The logarithms of the things that a level can be measured against."""

    peaks: Float[Array, " patterns"]
    norm: Float[Array, ""]
    """That of one mask's weights."""
    largest: Float[Array, ""]
    norms: Float[Array, " #patterns"]
    """That of the waves at the ports, in each pattern."""
    least_derating: Float[Array, " #patterns"]
    most_derating: Float[Array, " #patterns"]
    """What passivity takes from each pattern's gain and EIRP, from below and from above."""

    @staticmethod
    def of(
        samples: Samples, peaks: Array, powers: Array, largest: Array, *, smooth: bool = False
    ) -> "Scales":
        """`powers` are from `power_levels`."""
        intake, count = samples.intake, len(peaks)
        norms = powers[1 : count + 1] if intake and intake.drifts else powers[:1]
        least = most = jnp.zeros(1, powers.dtype)
        if intake and intake.form_of:
            over = powers[-count:]
            least = most = jnp.maximum(over, 0)
            if smooth:
                least = _CORNER * jax.nn.silu(over / _CORNER)
                most = _CORNER * jax.nn.softplus(over / _CORNER)
        return Scales(peaks, powers[0], largest, norms, least, most)

    def base(self, unit: Unit) -> Float[Array, ""]:
        """The weights' own measure for a unit."""
        return self.norm if unit is Unit.GAIN else self.largest

    def peak_in(self, unit: Unit, derating: Array) -> Float[Array, " patterns"]:
        """Each pattern's peak, against what is 0 in an absolute unit."""
        return self.peaks - (self.norms if unit is Unit.GAIN else self.largest) - derating


def power_levels(weights: Complex[Array, " n"], samples: Samples) -> Float[Array, " powers"]:
    """The logarithm of the norm, which the rows of several masks share, and then the intake's."""
    norm = jnp.log(power(samples.at_ports(weights)).sum() / samples.masks)[None] / 2
    return norm if samples.intake is None else jnp.r_[norm, samples.intake.levels(weights)]


def on_samples(samples: Samples, values: Float[Array, " patterns"]) -> Float[Array, " m"]:
    """Its own pattern's value, for each sample."""
    return values[0] + matmul(values[1:] - values[0], samples.group)


def on_floors(samples: Samples, values: Float[Array, " patterns"]) -> Float[Array, " b+beams"]:
    """The same for each entry of `Samples.floors`."""
    return jnp.r_[on_samples(samples, values)[samples.index], matmul(values, samples.owns)]


def ceilings(samples: Samples, scales: Scales) -> Float[Array, " m"]:
    """Each as an amplitude against its own pattern's peak."""
    if not samples.ceiling_units:
        return jnp.asarray(samples.ceiling)
    peaks = (scales.peak_in(unit, scales.least_derating) for unit in samples.ceiling_units)
    pairs = zip(peaks, samples.in_unit, strict=True)
    return samples.ceiling * jnp.exp(-sum(own * on_samples(samples, peak) for peak, own in pairs))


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
        0 if unit is Unit.PEAK else on_floors(samples, scales.peak_in(unit, scales.most_derating))
        for unit in samples.floor_units
    )
    pairs = zip(samples.floors, lifts, strict=True)
    misses = [shortfall(floor, heights + lift, otherwise) for floor, lift in pairs]
    return jnp.stack(misses) if misses else jnp.zeros((0, len(heights)), heights.dtype)


def sought_misses(
    samples: Samples, scales: Scales, heights: Float[Array, " b+beams"], otherwise: float
) -> Float[Array, " b+beams"]:
    """The same for `Samples.sought`. The objective adds the `base` of its unit to the worst."""
    peaks, unit = scales.peaks, samples.sought_unit
    if unit is not None and samples.intake is not None:
        peaks = scales.peak_in(unit, scales.most_derating) + scales.base(unit)
    return shortfall(samples.sought, heights + on_floors(samples, peaks), otherwise)
