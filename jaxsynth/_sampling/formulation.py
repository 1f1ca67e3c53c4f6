"""The optimisation problem that `auto`, `gradient`, `thinning` and `positions` solve.

Unknowns: the free parts of the weights w, and a few levels in nepers: the objective t, the largest
amplitude, the 0 dB of each pattern after the first, and the middle m of each beam's band.

    minimise    t + price ‖w‖²
    subject to  |F| <= limit                           at every sample, and 0 dB at most
                |ln(|F| / shape) - m| <= ripple / 2    at the samples of a shaped beam
                |F| >= floor                           at the samples of a beam or fill with one
                max |F| >= 0 dB                        over each pattern's beams
                |S w| <= most reflection |w|           at each port, if the match is limited
                one null between opposite lobes        in each difference beam
                the excitation limits, and a cap on ‖w‖² against super-gain

The goal says what t is. To meet the mask, t is added to every limit and ripple, and to 0 dB once
it is positive, so it is the worst violation. For the sidelobes or the ripple it is added to those
alone. For the dynamic range or the smoothness it is that ratio's logarithm. For directivity, gain
or EIRP, -t is a floor under the beam, and the logarithm of the root of the radiated power, of ‖w‖
or of the largest amplitude joins the objective. For the slope, and for several masks' own figures,
t rests at 0 and their logarithm is the objective.

A limit or a floor in dBi is a multiple of ‖w‖, and one in dBW a multiple of the largest amplitude.
Where a pattern would radiate more than ‖w‖², the root of that ratio multiplies both, and the floor
that gain or EIRP raises.

Each constraint is a relative error, and holds when it is at most 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._fields.power import Power
from jaxsynth._masks.levels import Unit
from jaxsynth._optimize.problem import Constraints, Scalar, Vector
from jaxsynth._problem.feasible import Feasible, Form, group_mean, signed
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.compiler import inlined
from jaxsynth._runtime.complexes import cis, matmul, phase, power
from jaxsynth._runtime.pytree import NumpyOrJax, pytree, static, updated
from jaxsynth._sampling.goals import Terms
from jaxsynth._sampling.movable import Movable
from jaxsynth._sampling.samples import ANY_RIPPLE, Samples
from jaxsynth._sampling.scales import Scales, ceilings, floor_misses, power_levels, sought_misses

Weights = Complex[Array, " n"]
Field = Complex[Array, " m"]

# Room between two bounds that would otherwise meet, as interior points need. It is 0.002 dB.
_PLAY = 2e-4
# |F| has no second derivative at a null, and symmetric arrays put exact nulls on round samples.
# So constraints use sqrt(|F|² + r²), with r this share of the ceiling, which moves no boundary.
_ROUNDING = 0.2
# The same for a level in a beam or a weight's amplitude, where it must be too small to matter.
_TIP = 1e-4
# max(t, 0) is rounded over this many nepers, about 0.01 dB, so that its slope has no jump.
_HINGE = 1e-3
# The weight of a pencil beam's one sample in a distance. With less, the sidelobes drag it down.
_PENCIL_WEIGHT = 3
# A peak's weight grows by this times the root of its beam's samples, whose sum it must balance.
_PEAK_WEIGHT = 0.2
# The weight of an excitation limit. Each has one term, where a lobe has several samples.
LIMIT_WEIGHT = 3
# Under this amplitude an error counts as absolute, as a relative one would grow without bound.
WEAK_AMPLITUDE = 0.01
# The same for a port's wave, larger since a port at zero must not be a barrier to its phase.
_WEAK_PORT = 0.1
# The weight of t's floor, which must hold against the objective's own slope of 1.
_FLOOR_WEIGHT = 10
# Past this super-gain the price of power rises, and this steeply, so that weights stay buildable.
_TAME_SUPERGAIN, _STEEP_PRICE = 2, 20


class Levels(NamedTuple):
    """The unknowns after the weights' own, in nepers."""

    t: Scalar
    largest: Scalar
    """The largest amplitude, in units of an even share of the weights' norm."""
    references: Float[Array, " patterns-1"]
    """The 0 dB of each pattern after the first."""
    middles: Float[Array, " beams"]


@pytree
class Formulation:
    samples: Samples
    allowed: Feasible
    terms: Terms
    unit: np.floating
    """The norm that weights with no super-gain would have."""
    radiated: Power | None = None
    path: np.ndarray | None = None
    """From the settings to the ports of the pattern whose power is `radiated`."""
    prices: np.ndarray | None = None
    """The cost of each weight's amplitude, for thinning."""
    movable: Movable | None = None
    """If given, the unknowns begin with the elements' positions."""
    elements: np.floating | None = None
    """How many of the weights are the problem's own, if the rest are padding."""
    raises: Objective | None = static(default=None)
    """Directivity, gain or EIRP, if the problem seeks one."""
    is_capped: bool = static(default=False)
    """Whether the largest amplitude matters, as it does to EIRP."""
    extra_loss: Callable[[Array], Array] | None = static(default=None)

    def evaluate(self, x: Vector) -> tuple[Scalar, Constraints]:
        weights, levels = self.solution(x), self.levels(x)
        samples = self.movable.placed(self.samples, x) if self.movable else self.samples
        field, powers = samples.operator.forward(weights), power_levels(weights, samples)
        constraints = self.field_constraints(field, levels, powers)
        constraints |= self.weight_constraints(weights, levels)
        constraints |= self.movable.constraints(x) if self.movable else {}
        return self.objective(weights, levels), constraints

    @property
    def level_count(self) -> int:
        return 2 + len(self.samples.group) + len(self.samples.level)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        moving = self.movable.size if self.movable else 0
        return moving + sum(self.allowed.free_parts) + self.level_count

    @property
    def root(self) -> NumpyOrJax | float:
        """Of the number of weights."""
        return (len(self.allowed.symmetry_sign) if self.elements is None else self.elements) ** 0.5

    def levels(self, x: Vector | np.ndarray) -> Levels:
        """The last of the unknowns, by name."""
        own, beams = x[-self.level_count :], len(self.samples.level)
        return Levels(*(own[part] for part in np.s_[0, 1, 2:-beams, -beams:]))  # type: ignore[arg-type]

    @inlined
    def solution(self, x: Vector) -> Weights:
        """The weights."""
        allowed, z = self.allowed, x[self.movable.size if self.movable else 0 : -self.level_count]
        count, root, on = len(allowed.low), self.root, allowed.high > 0

        def spread(values: NumpyOrJax, group: NumpyOrJax) -> NumpyOrJax:
            return values if len(values) == len(group) else values[group]

        if allowed.form.is_linear:
            imaginary = z[count:] * ~allowed.is_real if allowed.form is Form.COMPLEX else 0 * z
            weights = spread(on * jax.lax.complex(z[:count], imaginary), allowed.amplitude_of)
        else:
            turns = z[-len(allowed.centre) :] * root
            fixed = jnp.round(jax.lax.stop_gradient(turns) / jnp.pi) * jnp.pi
            turned = spread(cis(jnp.where(allowed.is_real, fixed, turns)), allowed.phase_of)
            if allowed.form is Form.PHASE:
                size = allowed.high * jnp.exp(self.levels(x).largest) / root
            else:
                size = on * z[:count]
            weights = spread(size, allowed.amplitude_of) * turned
        return self.unit * signed(weights, allowed.symmetry_sign)

    @inlined
    def norm(self, weights: Weights) -> Scalar:
        return power_levels(weights, updated(self.samples, intake=None))[0]

    def scales(self, levels: Levels, powers: Vector) -> Scales:
        largest = levels.largest + jnp.log(self.unit / self.root)
        peaks = jnp.pad(levels.references, (1, 0))
        return Scales.of(self.samples, peaks, powers, largest, smooth=True)

    def objective(self, weights: Weights, levels: Levels) -> Scalar:
        terms, gain = self.terms, self._supergain(weights)
        excess_gain = jnp.maximum(gain - _TAME_SUPERGAIN, 0)
        total = jnp.where(terms.is_distance, 0, levels.t)
        total += terms.power_price * (gain + _STEEP_PRICE * excess_gain**2)
        if self.radiated is not None:
            first = weights[: len(weights) // self.samples.masks]
            total += (
                terms.t_is_beam_floor
                * jnp.log(self.radiated(first if self.path is None else first * self.path))
                / 2
            )
        elif self.raises is not None and (unit := self.raises.unit):
            scale = self.norm(weights) - jnp.log(self.unit) if unit is Unit.GAIN else levels.largest
            total += terms.t_is_beam_floor * scale
        if self.samples.merits is not None:
            total += terms.seeks_merits * self.samples.merits.loss(weights)
        if self.extra_loss is not None:
            total += self.extra_loss(weights / (self.unit * jnp.sqrt(gain)))
        if self.prices is not None:
            # The small term rounds the tip of the cone, where thinning sends most weights.
            total += matmul(self.prices, jnp.sqrt(power(self._scaled(weights)) + 1e-5))
        return total

    @inlined
    def field_constraints(self, field: Field, levels: Levels, intake: Vector) -> Constraints:
        """No entry depends on two samples of the field, which `hessian.py` relies on.

        `intake` is from `power_levels`.
        """
        samples, scales = self.samples, self.scales(levels, intake)
        powers, t = against_own_peak(power(field), 2 * levels.references, samples), self._t(levels)
        in_beam = jnp.sqrt(samples.where_lit(powers) + (_TIP * samples.shape) ** 2)
        peaks = jnp.log(_at_highest(in_beam, samples.may_peak * in_beam))
        return {
            "ceiling": self._ceilings(powers, ceilings(samples, scales), t),
            **self._bands(in_beam, t, levels.middles),
            **self._peaks(peaks, t),
            **self._floors(jnp.r_[jnp.log(in_beam), peaks], scales, t),
        }

    def _ceilings(
        self, powers: Float[Array, " m"], ceiling: Float[Array, " m"], t: Scalar
    ) -> Float[Array, " m"]:
        samples, terms = self.samples, self.terms
        # 0 dB gives way with the rest, but has no margin to be tightened by.
        miss = terms.violation * jnp.maximum(t, 0) ** 2 / (abs(t) + _HINGE)
        gain = jnp.ones((), powers.dtype)
        for is_kind, nepers in (
            (samples.is_open, terms.headroom - miss),
            (samples.is_null, terms.limit_margin - terms.violation * t),
            (samples.is_sidelobe, terms.limit_margin - terms.sidelobes * t),
        ):
            gain = jnp.where(is_kind, jnp.exp(2 * nepers), gain)
        at_limit = (1 + _ROUNDING**2) ** 0.5
        over = jnp.sqrt(powers * gain * ceiling**-2 + _ROUNDING**2) - at_limit
        return over * at_limit * jnp.minimum(ceiling / terms.softness, 1)

    def _bands(
        self, in_beam: Float[Array, " b"], t: Scalar, middles: Float[Array, " beams"]
    ) -> Constraints:
        """In a distance the bands stay where they are, and a pencil beam has one too."""
        samples, terms = self.samples, self.terms
        of_pencils = _PENCIL_WEIGHT * terms.is_distance * samples.is_pencil
        weight = matmul(jnp.maximum(samples.is_shaped, of_pencils), samples.member)
        middles = jnp.where(terms.pins_bands, jax.lax.stop_gradient(middles), middles)
        half = (samples.ripple + samples.is_shaped * (terms.ripple * t - terms.band_margin)) / 2
        top, bottom = (matmul(jnp.exp(side * half - middles), samples.member) for side in (-1, 1))
        return {
            "top": _only(weight > 0, weight * (in_beam / samples.shape * top - 1)),
            "bottom": _only(weight > 0, weight * (1 - in_beam / samples.shape * bottom)),
        }

    def _peaks(self, peaks: Float[Array, " beams"], t: Scalar) -> Constraints:
        """Each pattern reaches 0 dB, and each beam its own level."""
        samples, terms = self.samples, self.terms
        highest = _at_highest(peaks, jnp.where(samples.owns > 0, peaks, -jnp.inf))
        weight = 1 + _PEAK_WEIGHT * jnp.sqrt(samples.member.sum() / len(samples.owns))
        has_band = samples.is_shaped + samples.is_pencil > 0
        # In a distance, a beam that can be no more than its ripple down holds the pattern up.
        is_held = matmul(samples.owns, 1.0 * (samples.ripple < ANY_RIPPLE)) > 0
        constraints = {"peak": _only(~(terms.pins_bands & is_held), -weight * (highest + _PLAY))}
        if len(peaks) > len(samples.owns):
            drop = jnp.maximum(samples.ripple + terms.violation * jnp.maximum(t, 0), _PLAY)
            constraints["level"] = _only(
                ~(terms.pins_bands & has_band), weight * (samples.level - drop - peaks)
            )
        return constraints

    def _floors(self, heights: Float[Array, " b+beams"], scales: Scales, t: Scalar) -> Constraints:
        """In nepers, so that giving up the beam for a lower t always costs more than it gains."""
        samples, terms, constraints = self.samples, self.terms, {}
        if samples.floors:
            raised = heights + terms.floors * t - terms.floor_margin
            weight = 1 + (_PENCIL_WEIGHT - 1) * terms.is_distance * self._is_alone
            constraints["floors"] = weight * floor_misses(samples, scales, raised, -1)
        if self.raises is not None:
            misses = sought_misses(samples, scales, heights + t, -1)
            constraints["sought"] = _only(terms.t_is_beam_floor, misses)
        return constraints

    @property
    def _is_alone(self) -> Float[Array, " b+beams"]:
        """1 at each pencil beam's one sample and at each peak."""
        samples = self.samples
        return jnp.r_[matmul(samples.is_pencil, samples.member), jnp.ones_like(samples.level)]

    @inlined
    def weight_constraints(self, weights: Weights, levels: Levels) -> Constraints:
        allowed, terms, t = self.allowed, self.terms, self._t(levels)
        constraints = {
            "lowest": _FLOOR_WEIGHT * (terms.floor - t)[None],
            "power": jnp.log(self._supergain(weights) / terms.most_power)[None],
        }
        scaled = self._scaled(weights)
        size = group_mean(_rounded(scaled, _TIP), allowed.amplitude_of, len(allowed.low))
        limits: Constraints = {}
        if (allowed.bounded or self.is_capped) and allowed.form is not Form.PHASE:
            at_ports = _rounded(self.samples.at_ports(scaled), _TIP)
            capped = (
                group_mean(at_ports, allowed.amplitude_of, len(size)) if self.is_capped else size
            )
            limits |= self._amplitudes(capped * jnp.exp(-levels.largest), t)
        if self.samples.ports is not None:
            going, back = _rounded(self.samples.ports.waves(scaled), _TIP)
            over = back * jnp.exp(terms.floor_margin - terms.floors * t) - going
            is_on = (allowed.high > 0)[allowed.amplitude_of[: going.shape[1]]]
            limits["match"] = _only(is_on, over / (going + _WEAK_PORT))
        if self.samples.tracking is not None:
            limits |= self.samples.tracking.constraints(scaled)
        if allowed.pairs is not None:
            both = size[allowed.pairs]
            ratio = jnp.where(terms.t_is_smoothness, jnp.exp(t), allowed.ratio)
            total = both.sum(axis=1)[:, None] + WEAK_AMPLITUDE
            steps = 2 * LIMIT_WEIGHT * (both[:, ::-1] / ratio - both) / total
            limits["smooth"] = _only(allowed.pairs[:, :1] != allowed.pairs[:, 1:], steps)
        if allowed.phase_bounded:
            shared = group_mean(
                signed(scaled, allowed.symmetry_sign), allowed.phase_of, len(allowed.reach)
            )
            turned = shared * cis(-allowed.centre) + _TIP
            beyond = jnp.stack([phase(turned), -phase(turned)]) - allowed.reach
            arc = LIMIT_WEIGHT * _rounded(turned, _TIP) * beyond
            limits["phase"] = _only(allowed.reach < jnp.pi, arc)
        return constraints | limits

    def _amplitudes(self, size: Float[Array, " groups"], t: Scalar) -> Constraints:
        """Bounds on amplitudes that are relative to the largest."""
        allowed, on = self.allowed, self.allowed.high > 0
        least = jnp.where(self.terms.t_is_dynamic_range, jnp.exp(-t), allowed.least)
        low = jnp.maximum(allowed.low, least)
        # If some are capped below 1, or a ceiling is an EIRP, the strongest must reach 1.
        must_reach = (allowed.high < on).any() | (Unit.EIRP in self.samples.ceiling_units)
        leader = jnp.argmax(jnp.where(allowed.high >= 1 - 1e-7, size, -1))
        # A cap that only the objective needs would slow the search for the mask.
        is_limited = Unit.EIRP in (*self.samples.ceiling_units, *self.samples.floor_units)
        is_capped = self.terms.t_is_beam_floor | (allowed.bounded or is_limited)
        return {
            "high": _only(
                on & is_capped, LIMIT_WEIGHT * (size / jnp.maximum(allowed.high, 1e-9) - 1)
            ),
            "low": _only(on & (low > 0), LIMIT_WEIGHT * (low - size) / (low + WEAK_AMPLITUDE)),
            "leader": _only(must_reach, LIMIT_WEIGHT * (1 - _PLAY - size[leader, None])),
        }

    def _t(self, levels: Levels) -> Scalar:
        return jnp.where(self.terms.is_distance, self.terms.floor, levels.t)

    def _supergain(self, weights: Weights) -> Scalar:
        return power(weights).sum() / self.unit**2

    def _scaled(self, weights: Weights) -> Weights:
        """In units in which equal weights with no super-gain are 1."""
        return weights * (self.root / self.unit)


def against_own_peak(field: Array, references: Array, samples: Samples) -> Array:
    """The field against its own pattern's 0 dB."""
    return field * (1 + matmul(jnp.expm1(-references), samples.group)) if len(references) else field


def _at_highest(values: Float[Array, " k"], scores: Float[Array, "rows k"]) -> Array:
    """For each row, the value where it scores most. An index would make its gradient a scatter."""
    is_best = jnp.arange(len(values)) == jnp.argmax(scores, axis=1)[:, None]
    return jnp.where(is_best, values, 0).sum(axis=1)


def _rounded(z: Complex[Array, "..."], radius: Array | float) -> Float[Array, "..."]:
    """|z| with the tip of its cone rounded off."""
    return jnp.sqrt(power(z) + radius**2)


def _only(applies: NumpyOrJax | np.bool, constraint: Array) -> Array:
    """The constraint where it applies, and elsewhere one that always holds."""
    return jnp.where(applies, constraint, -1)
