"""A sampled problem as a smooth objective and constraints, for the optimising solvers.

The unknowns are the free parts of the weights and a few levels in nepers: the objective `t`,
the largest amplitude, the 0 dB of each pattern after the first, and the middle of each beam's
band. The highest sample in a beam is held at 0 dB, so the mask's ceilings are absolute.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxsynth._fields.power import Power
from jaxsynth._problem.feasible import Feasible, group_mean, twisted
from jaxsynth._runtime.complexes import cis, magnitude, matmul, phase, power
from jaxsynth._runtime.pytree import pytree, static
from jaxsynth._sampling.movable import Movable
from jaxsynth._sampling.samples import Samples

Vector = Float[Array, " x"]
Constraints = dict[str, Array]

# Room between two bounds that would otherwise meet, as interior points need. It is 0.002 dB.
_PLAY = 2e-4
# |F| has no second derivative at a null, and symmetric arrays put exact nulls on round samples.
# So constraints use sqrt(|F|² + r²), with r this share of the ceiling, which moves no boundary.
_ROUNDING = 0.2
# The same for a level in a beam or a weight's amplitude, where it must be too small to matter.
_TIP = 1e-4


class Goal(NamedTuple):
    """What lowering `t` does. These are data, so one compiled solver serves every objective."""

    sidelobes: Any = 0.0
    nulls: Any = 0.0
    ripple: Any = 0.0
    dynamic_range: Any = 0.0
    smoothness: Any = 0.0
    directivity: Any = 0.0
    lowest: Any = -20.0
    """The floor under `t`."""
    pinned: Any = 0.0
    """1 holds `t` at its floor and the bands where they are, which leaves a pure distance."""
    headroom: Any = 0.0
    """How far under 0 dB the pattern is kept where the mask names no region, in nepers."""
    softness: Any = 1e-3
    """Ceilings under this amplitude are penalised as if they were this high."""
    thrift: Any = 0.0
    """The price of the weights' power, which rises steeply once they turn super-directive."""
    most_power: Any = 1e30
    limit_margin: Any = 0.0
    band_margin: Any = 0.0
    """How far the upper limits and the ripple bands are drawn in, in nepers."""

    @property
    def is_any_design(self) -> bool:
        """Whether any design that meets the mask will do, rather than the least violation."""
        return bool(self.nulls and self.thrift > 1e-6)


@pytree
class Model:
    """A sampled problem. `unit` is the norm that weights with no super-gain would have."""

    samples: Samples
    allowed: Feasible
    goal: Goal
    unit: Any
    radiated: Power | None = None
    prices: Any = None
    """The cost of each weight's amplitude, for thinning."""
    movable: Movable | None = None
    """If given, the unknowns begin with the elements' positions."""
    extra_loss: Callable[[Array], Array] | None = static(default=None)
    states: int = static(default=1)
    """How many rows of weights there are, one for each mask."""


class Penalty(NamedTuple):
    multipliers: Constraints | None
    strength: Any


def levels_of(x: Vector, model: Model) -> Vector:
    return x[-2 - len(model.samples.group) - len(model.samples.level) :]


def weights_of(x: Vector, model: Model) -> Complex[Array, " n"]:
    allowed, levels = model.allowed, levels_of(x, model)
    z = x[model.movable.size if model.movable else 0 : -len(levels)]
    count, root = len(allowed.low), len(allowed.twist) ** 0.5
    on = allowed.high > 0

    def spread(values: Array, group: Array) -> Array:
        return values if len(values) == len(group) else values[group]

    if allowed.form in ("complex", "real"):
        imaginary = z[count:] * ~allowed.is_real if allowed.form == "complex" else 0 * z
        weights = spread(on * jax.lax.complex(z[:count], imaginary), allowed.amplitude_of)
    else:
        turns = z[-len(allowed.centre) :] * root
        fixed = jnp.round(jax.lax.stop_gradient(turns) / jnp.pi) * jnp.pi
        size = (
            allowed.high * jnp.exp(levels[1]) / root if allowed.form == "phase" else on * z[:count]
        )
        turned = spread(cis(jnp.where(allowed.is_real, fixed, turns)), allowed.phase_of)
        weights = spread(size, allowed.amplitude_of) * turned
    return model.unit * twisted(weights, allowed.twist)


def free_parts(weights: Complex[Array, " n"], allowed: Feasible) -> Vector:
    """The unknowns that `weights_of` turns into these weights, given in units of the model's."""
    shared = group_mean(twisted(weights, allowed.twist), allowed.phase_of, len(allowed.centre))
    turns = phase(shared) / len(weights) ** 0.5
    if allowed.form == "polar":
        return jnp.r_[group_mean(magnitude(weights), allowed.amplitude_of, len(allowed.low)), turns]
    return {"complex": jnp.r_[shared.real, shared.imag], "real": shared.real, "phase": turns}[
        allowed.form
    ]


def unknowns_of(weights: Complex[Array, " n"], model: Model) -> Vector:
    """The unknowns nearest to `weights`, scaled to the mask, with every level at its worst."""
    allowed, samples, goal = model.allowed, model.samples, model.goal
    root = len(allowed.twist) ** 0.5
    field = magnitude(samples.operator.forward(weights))
    peaks = (samples.member * field[samples.index]).max(axis=1)
    tops = (samples.owns * peaks).max(axis=1)
    offsets = jnp.log(tops[1:] / tops[0])
    weights, field = weights / (tops[0] * model.unit), _relative(field / tops[0], offsets, samples)
    size = magnitude(weights)
    worst = jnp.log(jnp.max(samples.is_sidelobe * field / samples.ceiling) + 1e-9)
    spread = jnp.log(size.max() / jnp.maximum(size.min(), 0.05 * size.max()))
    t = goal.sidelobes * worst + goal.dynamic_range * spread + goal.smoothness * spread / 4
    if model.radiated is not None:
        least = jnp.where(_sets_directivity(samples) > 0, field[samples.index], 1).min()
        t -= goal.directivity * jnp.log(least + 1e-3)
    levels = jnp.stack([jnp.maximum(t, goal.lowest), jnp.log(size.max() * root)])
    return jnp.concatenate(
        [free_parts(weights, allowed), levels, offsets, samples.level - samples.ripple / 2]
    )


def _relative(field: Array, offsets: Vector, samples: Samples) -> Array:
    """The field against its own pattern's 0 dB."""
    return field * (1 + matmul(jnp.expm1(-offsets), samples.group)) if len(offsets) else field


def _rounded(z: Complex[Array, "..."], radius: Any) -> Float[Array, "..."]:
    """|z| with the tip of its cone rounded off."""
    return jnp.sqrt(power(z) + radius**2)


def _sets_directivity(samples: Samples) -> Array:
    """1 for the beam samples of the first pattern, but for a difference beam's, which has none."""
    return matmul(samples.owns[0] * (samples.is_shaped + samples.is_pencil), samples.member)


def objective_level(levels: Vector, goal: Goal) -> Array:
    return jnp.where(goal.pinned > 0, goal.lowest, levels[0])


def _only(applies: Array, constraint: Array) -> Array:
    return jnp.where(applies > 0, constraint, -1)


def field_constraints(field: Complex[Array, " m"], levels: Vector, model: Model) -> Constraints:
    """Each entry is at most 0 when its part of the mask holds, and is a relative error."""
    samples, goal = model.samples, model.goal
    t, bands = objective_level(levels, goal), levels[-len(samples.level) :]
    field = _relative(field, levels[2 : -len(bands)], samples)
    eased = jnp.where(samples.is_open, jnp.exp(goal.headroom), 1)
    eased = jnp.where(samples.is_null, jnp.exp(goal.limit_margin - goal.nulls * t), eased)
    eased = jnp.where(samples.is_sidelobe, jnp.exp(goal.limit_margin - goal.sidelobes * t), eased)
    stretch = (1 + _ROUNDING**2) ** 0.5
    over = _rounded(field * eased / samples.ceiling, _ROUNDING) - stretch
    ceiling = over * stretch * jnp.minimum(samples.ceiling / goal.softness, 1)

    inside = _rounded(field[samples.index], _TIP * samples.shape)
    in_band = matmul(
        jnp.maximum(samples.is_shaped, 3 * goal.pinned * samples.is_pencil), samples.member
    )
    middle = jnp.where(goal.pinned > 0, jax.lax.stop_gradient(bands), bands)
    half = (samples.ripple + samples.is_shaped * (goal.ripple * t - goal.band_margin)) / 2
    top, bottom = (matmul(jnp.exp(side * half - middle), samples.member) for side in (-1, 1))
    peaks = jnp.log(inside[jnp.argmax(samples.member * inside, axis=1)])
    # One sample must hold its own against a whole band's pull.
    grip = 1 + 0.2 * jnp.sqrt(samples.member.sum() / len(samples.owns))
    constraints = {
        "ceiling": ceiling,
        "top": _only(in_band, in_band * (inside / samples.shape * top - 1)),
        "bottom": _only(in_band, in_band * (1 - inside / samples.shape * bottom)),
        "peak": _only(
            1 - goal.pinned,
            -grip
            * (peaks[jnp.argmax(jnp.where(samples.owns > 0, peaks, -jnp.inf), axis=1)] + _PLAY),
        ),
    }
    if len(peaks) > len(samples.owns):
        lowest = samples.level - jnp.maximum(samples.ripple + goal.nulls * jnp.maximum(t, 0), _PLAY)
        constraints["level"] = _only(
            1 - goal.pinned * (samples.is_shaped + samples.is_pencil), grip * (lowest - peaks)
        )
    if model.radiated is not None:
        # In nepers, so that giving up the beam for a lower `t` always costs more than it gains.
        constraints["floor"] = _only(
            goal.directivity * _sets_directivity(samples), -jnp.log(inside) - t
        )
        # A difference lobe counts at its peak.
        has_band = samples.is_shaped + samples.is_pencil
        constraints["lobes"] = _only(
            goal.directivity * samples.owns[0] * (1 - has_band), -peaks - t
        )
    return constraints


def weight_constraints(weights: Complex[Array, " n"], levels: Vector, model: Model) -> Constraints:
    allowed, goal = model.allowed, model.goal
    t, gain = objective_level(levels, goal), power(weights).sum() / model.unit**2
    constraints = {
        "lowest": 10 * (goal.lowest - t)[None],
        "power": jnp.log(gain / goal.most_power)[None],
    }
    scale = len(weights) ** 0.5 / model.unit
    size = group_mean(_rounded(weights * scale, _TIP), allowed.amplitude_of, len(allowed.low))
    if allowed.bounded and allowed.form != "phase":
        relative, on = size * jnp.exp(-levels[1]), allowed.high > 0
        least = jnp.where(goal.dynamic_range > 0, jnp.exp(-t), allowed.least)
        low = jnp.maximum(allowed.low, least)
        leader = jnp.argmax(jnp.where(allowed.high >= 1 - 1e-7, relative, -1))
        constraints |= {
            "high": _only(on, 3 * (relative / jnp.maximum(allowed.high, 1e-9) - 1)),
            "low": _only(on & (low > 0), 3 * (low - relative) / (low + 0.01)),
            "leader": _only((allowed.high < on).any(), 3 * (1 - _PLAY - relative[leader, None])),
        }
    if allowed.pairs is not None:
        ratio = jnp.where(goal.smoothness > 0, jnp.exp(t), allowed.ratio)
        both = size[allowed.pairs]
        constraints["smooth"] = (
            6 * (both[:, ::-1] / ratio - both) / (both.sum(axis=1)[:, None] + 0.01)
        )
    if allowed.phase_bounded:
        shared = group_mean(twisted(weights, allowed.twist), allowed.phase_of, len(allowed.centre))
        turned = shared * scale * cis(-allowed.centre) + _TIP
        offset = phase(turned)
        beyond = jnp.stack([offset, -offset]) - allowed.reach
        constraints["phase"] = _only(allowed.reach < jnp.pi, 3 * _rounded(turned, _TIP) * beyond)
    return constraints


def objective(weights: Complex[Array, " n"], levels: Vector, model: Model) -> Float[Array, ""]:
    goal = model.goal
    gain = power(weights).sum() / model.unit**2
    total = (1 - goal.pinned) * levels[0] + goal.thrift * (
        gain + 20 * jnp.maximum(gain - 2, 0) ** 2
    )
    if model.radiated is not None:
        total += (
            goal.directivity * jnp.log(model.radiated(weights[: len(weights) // model.states])) / 2
        )
    if model.extra_loss is not None:
        total += model.extra_loss(weights / (model.unit * jnp.sqrt(gain)))
    if model.prices is not None:
        # The small term rounds the tip of the cone.
        scale = len(weights) ** 0.5 / model.unit
        total += matmul(model.prices, jnp.sqrt(power(weights * scale) + 1e-5))
    return total


def evaluate(x: Vector, model: Model) -> tuple[Float[Array, ""], Constraints]:
    """The objective and the constraints."""
    weights, levels = weights_of(x, model), levels_of(x, model)
    operator = model.movable.operator(x) if model.movable else model.samples.operator
    constraints = field_constraints(operator.forward(weights), levels, model)
    constraints |= weight_constraints(weights, levels, model)
    constraints |= model.movable.constraints(x) if model.movable else {}
    return objective(weights, levels, model), constraints


def next_multipliers(constraints: Constraints, penalty: Penalty) -> Constraints:
    held: Any = penalty.multipliers or dict.fromkeys(constraints, 0)
    return {k: jnp.maximum(held[k] + penalty.strength * g, 0) for k, g in constraints.items()}


def merit(x: Vector, model: Model, penalty: Penalty) -> Float[Array, ""]:
    """The augmented Lagrangian. With no multipliers, the objective plus a squared distance."""
    value, constraints = evaluate(x, model)
    pulls = next_multipliers(constraints, penalty).values()
    return value + sum((pull**2).sum() for pull in pulls) / (2 * penalty.strength)
