"""What the terms see of one iterate: the probes' values, and what levels are measured against."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxsynth._masks.levels import Unit
from jaxsynth._optimize.problem import Scalar
from jaxsynth._runtime.complexes import at_highest, matmul, power
from jaxsynth._sampling.feed import Weights
from jaxsynth._sampling.samples import Samples
from jaxsynth._sampling.term import NO_EXCESS

# |z| has no second derivative at 0, so its tip is rounded over a radius too small to matter.
TIP = 1e-4
# Where the radiated power passes the incident, the corner is rounded over this many nepers. That
# costs a floor or a ceiling 0.003 dB at most.
_CORNER = 5e-4


class Levels(NamedTuple):
    """The unknowns after the weights' own, in nepers."""

    t: Scalar
    largest: Scalar
    """The largest amplitude, in units of an even share of the weights' norm."""
    references: Float[Array, " patterns-1"]
    """The 0 dB of each pattern after the first."""
    middles: Float[Array, " beams"]


@dataclass(frozen=True)
class Point:
    """A term in the far field is given no weights, and one in the weights no field."""

    samples: Samples
    levels: Levels
    cap: Scalar
    """The logarithm of the amplitude at which an amplifier gives all its power."""
    feed: Any = None
    x: Any = None
    weights: Any = None
    field: Any = None
    intake: Any = None
    """From `power_levels`."""
    is_smooth: bool = True

    @staticmethod
    def fitted(samples: Samples, weights: Weights, field: Array, cap: Any = None) -> "Point":
        """With each 0 dB where the field puts it, and t at 0. `cap` is the largest's by default."""
        beams, size = samples.beams, samples.sizes(field)
        tops = (beams.owns * (beams.may_peak * beams.in_coverage(size)).max(axis=1)).max(axis=1)
        cap = jnp.log(samples.drive(weights)) if cap is None else cap
        zero, weights = jnp.zeros_like(tops[0]), weights / tops[0]
        levels = Levels(zero, zero, jnp.log(tops[1:] / tops[0]), beams.level - beams.ripple / 2)
        point = Point(samples, levels, cap - jnp.log(tops[0]), weights=weights, is_smooth=False)
        return replace(point, field=field / tops[0], intake=power_levels(weights, samples))

    @property
    def t(self) -> Scalar:
        return self.levels.t

    @cached_property
    def zeros(self) -> Float[Array, " patterns"]:
        """Each pattern's 0 dB."""
        return jnp.pad(self.levels.references, (1, 0))

    @cached_property
    def powers(self) -> Float[Array, " m"]:
        """|F|², against its own pattern's 0 dB."""
        references, powers = self.levels.references, self.samples.powers(self.field)
        if not len(references):
            return powers
        return powers * (1 + matmul(jnp.expm1(-2 * references), self.samples.beams.group))

    @cached_property
    def in_beam(self) -> Float[Array, " b"]:
        """The same as an amplitude, at each of `Beams.index`."""
        beams = self.samples.beams
        return jnp.sqrt(beams.in_coverage(self.powers) + (TIP * beams.shape) ** 2)

    @cached_property
    def peaks(self) -> Float[Array, " beams"]:
        return jnp.log(at_highest(self.in_beam, self.samples.beams.may_peak * self.in_beam))

    @cached_property
    def heights(self) -> Float[Array, " b+beams"]:
        """What floors hold up, in nepers."""
        return jnp.r_[jnp.log(self.in_beam), self.peaks]

    def on_heights(self, values: Float[Array, " patterns"]) -> Float[Array, " b+beams"]:
        """Its own pattern's value, for each of them."""
        beams = self.samples.beams
        return jnp.r_[beams.in_coverage(beams.on_samples(values)), matmul(values, beams.owns)]

    def base(self, unit: Unit) -> Scalar:
        """The logarithm of the weights' own measure for a unit."""
        return self.intake[0] if unit is Unit.GAIN and not self.samples.is_lit else self.cap

    def peak_in(self, unit: Unit, *, from_below: bool) -> Float[Array, " patterns"]:
        """Each pattern's 0 dB as a gain or an EIRP. A floor needs it from below."""
        intake, count, base = self.samples.intake, len(self.zeros), self.base(unit)
        if intake and intake.drifts and unit is Unit.GAIN and not self.samples.is_lit:
            base = self.intake[1 : count + 1]
        if not (intake and intake.form_of):
            return self.zeros - base
        # No array radiates more than it is given.
        corner = jax.nn.softplus if from_below else jax.nn.silu
        over = self.intake[-count:]
        derating = _CORNER * corner(over / _CORNER) if self.is_smooth else jnp.maximum(over, 0)
        return self.zeros - base - derating

    @cached_property
    def scaled(self) -> Weights:
        """The weights, in units in which equal ones with no super-gain are 1."""
        return self.weights * (self.feed.root / self.feed.unit)

    @cached_property
    def amplitudes(self) -> Float[Array, " groups"]:
        return self.feed.allowed.by_amplitude(rounded(self.scaled))

    @cached_property
    def supergain(self) -> Scalar:
        return power(self.weights).sum() / self.feed.unit**2


class Excess(NamedTuple):
    """How far a pattern is from its mask, in nepers. Positive where the mask is broken."""

    limits: Array
    """At each ceiling, floor and port."""
    bands: Array
    """At each sample in a shaped beam. The largest is the excess ripple."""
    rules: Array
    """Over 0 dB outside the beams, and off each beam's own level."""

    @staticmethod
    def of(at: Point) -> "Excess":
        each = [term.excess(at) for term in at.samples.terms.values()]
        parts = ([own[name].ravel() for own in each if name in own] for name in Excess._fields)
        return Excess(*map(jnp.concatenate, parts))


def norm_of(weights: Weights, samples: Samples) -> Scalar:
    """The logarithm of the norm at the ports, which the rows of several masks share."""
    return jnp.log(power(samples.at_ports(weights)).sum() / samples.masks) / 2


def power_levels(weights: Weights, samples: Samples) -> Float[Array, " powers"]:
    """That, and then the intake's."""
    norm = norm_of(weights, samples)[None]
    return norm if samples.intake is None else jnp.r_[norm, samples.intake.levels(weights)]


def shortfall(wanted: Any, heights: Array, otherwise: float = NO_EXCESS) -> Array:
    """Nepers by which the heights are under the amplitudes that are `wanted`, where any is."""
    return jnp.where(wanted > 0, jnp.log(jnp.where(wanted > 0, wanted, 1)) - heights, otherwise)


def rounded(z: Complex[Array, "..."]) -> Float[Array, "..."]:
    """|z| with the tip of its cone rounded off."""
    return jnp.sqrt(power(z) + TIP**2)
