"""A search over the steps of attenuators and phase shifters, or over their measured states."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Complex, Float

from jaxsynth._problem.feasible import Feasible, group_mean, project, signed
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB, cis, phase, power
from jaxsynth._runtime.pytree import NumpyOrJax
from jaxsynth._sampling.point import Excess, Point
from jaxsynth._sampling.samples import Samples

# The moves of a setting that has no steps of its own: in nepers, and in radians.
_FREE_GAIN, _FREE_PHASE = 0.15, 0.15


class Steps(NamedTuple):
    """An attenuator's step in nepers and a phase shifter's in radians. 0 is continuous."""

    gain: float
    phase: float
    nearest: Complex[NumpyOrJax, "rows attenuations phases"] | None = None
    """With measured states, what is delivered for each step. An axis of length 1 is continuous."""

    @staticmethod
    def of(problem: Problem) -> "Steps":
        limits, states = problem.excitation, problem.states
        gain, turn = (limits.attenuator_step_db or 0) / NEPER_DB, np.radians(limits.phase_step or 0)
        return Steps(gain, turn, None if states is None else states.nearest)


class Seeking(NamedTuple):
    """What a walk raises within the mask. With neither gain nor EIRP, it raises the margin."""

    gain: np.bool = np.False_
    eirp: np.bool = np.False_
    room: np.floating = np.float64(0)
    """The nepers that it then keeps inside the limits, for the lobes between the samples."""

    @staticmethod
    def of(objective: Objective | None, room: float = 0) -> "Seeking":
        """Gain stands in for directivity, from which a few steps hardly move it."""
        is_gain = objective in (Objective.GAIN, Objective.DIRECTIVITY)
        return Seeking(np.bool(is_gain), np.bool(objective is Objective.EIRP), np.float64(room))


class Setting(NamedTuple):
    """Each group's log amplitude and phase."""

    gains: Array
    phases: Array


def _weights(setting: Setting, on: Array, allowed: Feasible) -> Array:
    turned = jnp.where(allowed.is_real, jnp.round(jnp.cos(setting.phases)), cis(setting.phases))
    return (on * jnp.exp(setting.gains))[allowed.amplitude_of] * signed(
        turned[allowed.phase_of], allowed.symmetry_sign
    )


def _delivered(setting: Setting, on: Array, allowed: Feasible, steps: Steps) -> Array:
    """The weights, or the measured states nearest to them, with the weights' own slope."""
    weights = _weights(setting, on, allowed)
    if steps.nearest is None:
        return weights
    rows, losses, turns = steps.nearest.shape
    gains, phases = setting.gains[allowed.amplitude_of], setting.phases[allowed.phase_of]
    loss = jnp.clip(jnp.round(-gains / jnp.maximum(steps.gain, 1e-9)), 0, losses - 1).astype(int)
    turn = jnp.round(phases * turns / (2 * jnp.pi)).astype(int) % turns
    ideal = jnp.exp(-loss * steps.gain) * cis(turn * steps.phase)
    return weights * jnp.asarray(steps.nearest)[jnp.arange(len(weights)) % rows, loss, turn] / ideal


def _rounded(weights: Array, allowed: Feasible, steps: Steps) -> tuple[Setting, Array]:
    """The nearest steps. The limits lie on steps themselves, so rounding keeps to them."""
    weights = project(weights, allowed)
    size = allowed.by_amplitude(abs(weights))
    turn = phase(allowed.by_phase(weights))
    values = jnp.log(jnp.where(size > 0, size, 1)), turn
    snapped = (
        jnp.where(step > 0, jnp.round(x / jnp.where(step > 0, step, 1)) * step, x)
        for x, step in zip(values, steps[:2], strict=True)
    )
    return Setting(*snapped), size > 0


def _is_allowed(setting: Setting, on: Array, allowed: Feasible) -> tuple[Array, Array, Array]:
    """For each gain and each phase by itself, and for the gains together."""
    size = jnp.exp(setting.gains)
    gains = (
        on
        & (size >= jnp.maximum(allowed.low, allowed.least) * (1 - 1e-6))
        & (size <= allowed.high * (1 + 1e-6))
    )
    phases = jnp.cos(setting.phases - allowed.centre) >= jnp.cos(allowed.reach) - 1e-12
    together = (on * size).max() > 1 - 1e-6
    if allowed.pairs is not None:
        ratios = jnp.exp(jnp.ptp(setting.gains[allowed.pairs], axis=1))
        together &= ((ratios <= allowed.ratio * (1 + 1e-6)) | ~on[allowed.pairs].all(axis=1)).all()
    return gains, phases, together


# For each neper. The maximum is soft over about 0.2 dB, so nearly worst lobes have a slope too.
_SHARPNESS = 40
# In nepers. More margin than this earns nothing.
_AMPLE_MARGIN = -5
# A rule broken by more than the slack, in nepers, outweighs what a move gains elsewhere.
_RULE_WEIGHT, _RULE_SLACK = 30, 2e-3


# In seeking gain or EIRP, a neper over the mask costs this many, so that the mask comes first.
_MASK_WEIGHT = 4
# A soft maximum overstates many level lobes by about a dB, which would then be paid for in gain.
_SHARPER = 4


def _cost(weights: Array, samples: Samples, seeking: Seeking) -> Array:
    """A smooth maximum of the excesses. The rules have no margin to give, so they cost steeply."""
    over = Excess.of(at := Point.fitted(samples, weights, samples.operator.forward(weights)))
    is_seeking = seeking.gain | seeking.eirp
    sharpness = _SHARPNESS * jnp.where(is_seeking, _SHARPER, 1)
    worst = _soft_max(jnp.r_[over.limits, over.bands], sharpness)
    rules = _RULE_WEIGHT * jnp.maximum(over.rules.max() - _RULE_SLACK, 0)
    loss = _soft_max(samples.terms["gain"].under(at)) + jnp.where(
        seeking.gain, at.intake[0], at.cap
    )
    within = loss + _MASK_WEIGHT * jax.nn.softplus(sharpness * (worst + seeking.room)) / sharpness
    return jnp.where(is_seeking, within, jnp.maximum(worst, _AMPLE_MARGIN)) + rules


def _soft_max(values: Array, sharpness: Array | float = _SHARPNESS) -> Array:
    return jax.nn.logsumexp(sharpness * values) / sharpness


def _downhill(key: Array, slope: Setting, steps: Steps) -> Setting:
    """Each setting's move against its slope: one step, or a random length if it has no steps."""
    free = jax.random.uniform(key, dtype=slope.gains.dtype) ** 2
    lengths = (
        jnp.where(step > 0, step, free * most)
        for step, most in zip(steps[:2], (_FREE_GAIN, _FREE_PHASE), strict=True)
    )
    return Setting(*(-jnp.sign(s) * length for s, length in zip(slope, lengths, strict=True)))


# A move is drawn with odds of its appeal to this power: mostly the best, but not always.
_GREED = 3


def _appeal(setting: Setting, slope: Setting, on: Array, allowed: Feasible) -> Array:
    """The log odds of each move: its gain against its size, which adds to the sidelobes."""
    powers = power(_weights(setting, on, allowed))
    strength = group_mean(powers, allowed.phase_of, len(allowed.centre)) ** 0.5
    appeal = abs(jnp.r_[slope]) / (jnp.r_[jnp.exp(setting.gains), strength] + 1e-9) ** 1.5
    return _GREED * jnp.log(appeal + 1e-12)


def _trial_sizes(share: float) -> np.ndarray:
    """How many moves each trial makes: mostly few, and in two a number that grows with the array.

    `share` is one over the number of settings.
    """
    return np.ceil([1, 1, 1, 2, 2, 3, 0.004 / share + 3, 0.02 / share + 4])


# The rise in cost, in nepers, that is often accepted at first. It cools to nothing.
_FIRST_HEAT = 0.03
# With more settings than this each move changes less, so the heat falls in proportion.
_SETTINGS_AT_FULL_HEAT = 100


def _accepted_rise(key: Array, share: float, elapsed: Array, dtype: DTypeLike) -> Array:
    heat = _FIRST_HEAT * jnp.minimum(_SETTINGS_AT_FULL_HEAT * share, 1) * (1 - elapsed) ** 2
    return heat * jax.random.exponential(key, dtype=dtype)


class _Chain(NamedTuple):
    setting: Setting
    best: Setting
    least_cost: Float[Array, ""]


def walk(
    key: Array,
    weights: Array,
    samples: Samples,
    allowed: Feasible,
    steps: Steps,
    count: Array,
    seeking: Seeking,
) -> Array:
    """Annealing, with moves drawn by the gradient and then tried exactly."""
    start, on = _rounded(weights, allowed, steps)
    split, share = len(on), 1 / (len(on) + len(allowed.centre))
    sizes = _trial_sizes(share)

    def cost(setting: Setting) -> Array:
        # The steps stay exact, and their pattern takes the precision of the samples.
        waves = _delivered(setting, on, allowed, steps)
        waves = waves.astype(jnp.promote_types(samples.ceiling.dtype, "complex64"))
        return _cost(waves, samples, seeking).astype(setting.gains.dtype)

    def best_trial(
        key: Array, setting: Setting, slope: Setting, move: Setting
    ) -> tuple[Array, Setting]:
        gain_ok, phase_ok, _ = _is_allowed(jax.tree.map(jnp.add, setting, move), on, allowed)
        usable, moves = jnp.r_[gain_ok, phase_ok & ~allowed.is_real], jnp.r_[move]
        noise = jax.random.gumbel(key, (len(sizes), len(moves)), moves.dtype)
        odds = jnp.where(usable, _appeal(setting, slope, on, allowed) + noise, -jnp.inf)
        chosen = jax.lax.top_k(odds, min(int(sizes.max()), len(moves)))[1]

        def attempt(order: Array, size: Array) -> tuple[Array, Setting]:
            is_made = jnp.arange(len(order)) < size
            change = jnp.zeros_like(moves).at[order].set(is_made, unique_indices=True)
            change *= usable * moves
            trial = Setting(setting.gains + change[:split], setting.phases + change[split:])
            return jnp.where(_is_allowed(trial, on, allowed)[2], cost(trial), jnp.inf), trial

        costs, trials = jax.vmap(attempt)(chosen, jnp.asarray(sizes))
        return jax.tree.map(lambda rows: rows[jnp.argmin(costs)], (costs, trials))

    def advance(number: Array, chain: _Chain) -> _Chain:
        setting, best, least = chain
        scale, noise, luck = jax.random.split(jax.random.fold_in(key, number), 3)
        now, slope = jax.value_and_grad(cost)(setting)
        value, trial = best_trial(noise, setting, slope, _downhill(scale, slope, steps))
        accepted = value < now + _accepted_rise(luck, share, number / count, now.dtype)
        setting = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), trial, setting)
        best = jax.tree.map(lambda new, old: jnp.where(value < least, new, old), trial, best)
        return _Chain(setting, best, jnp.minimum(value, least))

    chain = jax.lax.fori_loop(0, count, advance, _Chain(start, start, cost(start)))
    return _delivered(chain.best, on, allowed, steps)


@compiled
def walks(
    seed: Array,
    weights: Array,
    samples: Samples,
    allowed: Feasible,
    steps: Steps,
    count: Array,
    seeking: Seeking,
) -> Array:
    keys = jax.random.split(jax.random.key(seed), len(weights))
    return jax.vmap(lambda key, row: walk(key, row, samples, allowed, steps, count, seeking))(
        keys, weights
    )
