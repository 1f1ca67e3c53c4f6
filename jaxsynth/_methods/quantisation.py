"""Weights on the steps of attenuators and phase shifters, found by a search over those steps."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Complex, Float

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.levels import Unit
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._problem.feasible import Feasible, group_mean, project, twisted
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB, cis, phase, power
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.excess import excess
from jaxsynth._sampling.samples import Samples, Sampling
from jaxsynth._sampling.scales import log_norm

# The moves of a setting that has no steps of its own: in nepers, and in radians.
_FREE_GAIN, _FREE_PHASE = 0.15, 0.15


class Steps(NamedTuple):
    """An attenuator's step in nepers and a phase shifter's in radians. 0 is continuous."""

    gain: float
    phase: float


class _Seeking(NamedTuple):
    """The unit of the level that the objective raises, if any, and the number of masks."""

    unit: Unit | None
    masks: int


class Setting(NamedTuple):
    """Each group's log amplitude and phase."""

    gains: Array
    phases: Array


def _weights(setting: Setting, on: Array, allowed: Feasible) -> Array:
    turned = jnp.where(allowed.is_real, jnp.round(jnp.cos(setting.phases)), cis(setting.phases))
    return (on * jnp.exp(setting.gains))[allowed.amplitude_of] * twisted(
        turned[allowed.phase_of], allowed.twist
    )


def _rounded(weights: Array, allowed: Feasible, steps: Steps) -> tuple[Setting, Array]:
    """The nearest steps. The limits lie on steps themselves, so rounding keeps to them."""
    weights = project(weights, allowed)
    size = group_mean(abs(weights), allowed.amplitude_of, len(allowed.low))
    turn = phase(group_mean(twisted(weights, allowed.twist), allowed.phase_of, len(allowed.centre)))
    values = jnp.log(jnp.where(size > 0, size, 1)), turn
    snapped = (
        jnp.where(step > 0, jnp.round(x / jnp.where(step > 0, step, 1)) * step, x)
        for x, step in zip(values, steps, strict=True)
    )
    return Setting(*snapped), size > 0


def _is_allowed(setting: Setting, on: Array, allowed: Feasible) -> tuple[Array, Array, Array]:
    """For each gain and each phase by itself, and for the gains together."""
    size = jnp.exp(setting.gains)
    gains = (
        on
        & (size >= jnp.maximum(allowed.low, allowed.least) * (1 - 1e-9))
        & (size <= allowed.high * (1 + 1e-9))
    )
    phases = jnp.cos(setting.phases - allowed.centre) >= jnp.cos(allowed.reach) - 1e-12
    together = (on * size).max() > 1 - 1e-9
    if allowed.pairs is not None:
        ratios = jnp.exp(jnp.ptp(setting.gains[allowed.pairs], axis=1))
        together &= ((ratios <= allowed.ratio * (1 + 1e-9)) | ~on[allowed.pairs].all(axis=1)).all()
    return gains, phases, together


# For each neper. The maximum is soft over about 0.2 dB, so nearly worst lobes have a slope too.
_SHARPNESS = 40
# In nepers. More margin than this earns nothing.
_AMPLE_MARGIN = -5
# A rule broken by more than the slack, in nepers, outweighs what a move gains elsewhere.
_RULE_WEIGHT, _RULE_SLACK = 30, 2e-3


# In seeking gain or EIRP, a neper over the mask costs this many, so that the mask comes first.
_MASK_WEIGHT = 4


def _cost(weights: Array, samples: Samples, seeking: _Seeking) -> Array:
    """A smooth maximum of the excesses. The rules have no margin to give, so they cost steeply."""
    norm = log_norm(weights, seeking.masks)
    over = excess(samples.operator.forward(weights), samples, norm)
    worst = jnp.r_[over.limits, over.bands]
    rules = _RULE_WEIGHT * jnp.maximum(over.rules.max() - _RULE_SLACK, 0)
    if seeking.unit is None:
        return jnp.maximum(_soft_max(worst), _AMPLE_MARGIN) + rules
    loss = _soft_max(over.beam) + (norm if seeking.unit is Unit.GAIN else 0)
    return loss + _MASK_WEIGHT * _soft_max(jnp.r_[worst, 0]) + rules


def _soft_max(values: Array) -> Array:
    return jax.nn.logsumexp(_SHARPNESS * values) / _SHARPNESS


def _downhill(key: Array, slope: Setting, steps: Steps) -> Setting:
    """Each setting's move against its slope: one step, or a random length if it has no steps."""
    free = jax.random.uniform(key, dtype=slope.gains.dtype) ** 2
    lengths = (
        jnp.where(step > 0, step, free * most)
        for step, most in zip(steps, (_FREE_GAIN, _FREE_PHASE), strict=True)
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


def _walk(
    key: Array,
    weights: Array,
    samples: Samples,
    allowed: Feasible,
    steps: Steps,
    count: Array,
    seeking: _Seeking,
) -> Array:
    """Annealing, with moves drawn by the gradient and then tried exactly."""
    start, on = _rounded(weights, allowed, steps)
    split, share = len(on), 1 / (len(on) + len(allowed.centre))
    sizes = _trial_sizes(share)

    def cost(setting: Setting) -> Array:
        return _cost(_weights(setting, on, allowed), samples, seeking)

    def best_trial(
        key: Array, setting: Setting, slope: Setting, move: Setting
    ) -> tuple[Array, Setting]:
        gain_ok, phase_ok, _ = _is_allowed(jax.tree.map(jnp.add, setting, move), on, allowed)
        usable, moves = jnp.r_[gain_ok, phase_ok & ~allowed.is_real], jnp.r_[move]
        noise = jax.random.gumbel(key, (len(sizes), len(moves)), moves.dtype)
        odds = jnp.where(usable, _appeal(setting, slope, on, allowed) + noise, -jnp.inf)
        chosen = jax.lax.top_k(odds, min(int(sizes.max()), len(moves)))[1]

        def attempt(order: Array, size: Array) -> tuple[Array, Setting]:
            change = (
                jnp.zeros_like(moves).at[order].set(jnp.arange(len(order)) < size) * usable * moves
            )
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
    return _weights(chain.best, on, allowed)


@partial(compiled, static=("seeking",))
def walks(
    keys: Array,
    weights: Array,
    samples: Samples,
    allowed: Feasible,
    steps: Steps,
    count: Array,
    seeking: _Seeking,
) -> Array:
    return jax.vmap(lambda key, row: _walk(key, row, samples, allowed, steps, count, seeking))(
        keys, weights
    )


# Multiplications for one pattern of every chain, so that only small problems run several.
_CHAIN_BUDGET, _MOST_CHAINS = 4e5, 6
# The same for a whole walk, whose moves are kept within a range.
_WALK_BUDGET, _FEWEST_MOVES, _MOST_MOVES = 4e8, 200, 1500
# Fast operators keep the cost of a sample from growing past about this many elements.
_MOST_TERMS = 64
# Extrema this near the worst are sampled. Rounding moves lobes most, so the first reach is wider.
_FIRST_REACH_DB, _LATER_REACH_DB = 6, 3
# A second walk sees the extrema that the first one raised between its samples.
_WALKS = 2


def _turned_starts(
    problem: Problem, weights: np.ndarray, step: float, chains: int
) -> Complex[np.ndarray, "chains n"]:
    """Where the phases are free to turn together, each turn rounds them differently."""
    limits = problem.excitation
    free = (
        limits.phase is None
        and not problem.feasible.is_real.any()
        and limits.symmetric != "conjugate"
    )
    turns = np.arange(chains) / chains * step * free
    return weights * np.exp(1j * turns[:, None])


def _annealed(problem: Problem, weights: np.ndarray, settings: Settings) -> tuple[Verdict, Verdict]:
    """The weights merely rounded, and the best that the walks find."""
    limits, allowed = problem.excitation, problem.feasible
    steps = Steps((limits.attenuator_step_db or 0) / NEPER_DB, np.radians(limits.phase_step or 0))
    sampling = Sampling(problem, fine=True)
    sampling.resample(Verdict(problem, weights), reach_db=_FIRST_REACH_DB)
    samples = jax.device_put(sampling.samples())
    effort = len(samples.ceiling) * min(len(weights), _MOST_TERMS)
    chains = int(np.clip(_CHAIN_BUDGET / effort, 1, _MOST_CHAINS))
    moves = int(np.clip(_WALK_BUDGET / chains / effort, _FEWEST_MOVES, _MOST_MOVES))
    starts = _turned_starts(problem, weights, steps.phase, chains)
    keys = jax.random.split(jax.random.key(settings.seed), chains)
    seeking = _Seeking(problem.pursued.unit if problem.pursued else None, len(problem.masks))
    rounded = best = Verdict(
        problem, np.asarray(walks(keys, starts, samples, allowed, steps, 0, seeking=seeking))[0]
    )
    for attempt in range(_WALKS):
        settings.progress("Choosing the codes", 0.9 + 0.04 * attempt)
        starts = np.asarray(walks(keys, starts, samples, allowed, steps, moves, seeking=seeking))
        for row in starts:
            verdict = Verdict(problem, row)
            best = verdict if verdict.beats(best) else best
        if best.met and problem.objective is not Objective.SIDELOBES:
            break
        sampling.resample(best, reach_db=_LATER_REACH_DB)
        samples = jax.device_put(sampling.samples())
    return rounded, best


def quantised(problem: Problem, outcome: Outcome, settings: Settings) -> Outcome:
    """A continuous design moved onto the hardware's steps, and verified there."""
    rounded, best = _annealed(problem, outcome.verdict.weights, settings)
    margins = {"continuous_margin_db": outcome.verdict, "rounded_margin_db": rounded}
    details = {
        name: float(
            np.nan_to_num(v.least_margin(Rule.LIMIT, Rule.RIPPLE, Rule.LEVEL, Rule.FLOOR), posinf=0)
        )
        for name, v in margins.items()
    }
    stop = Stop.MET if best.met else Stop.OUT_OF_STEPS
    settings.stages.append(Stage("annealing on the hardware's steps", stop, best.excess_db))
    if best.met == outcome.verdict.met:
        stop = outcome.stop
    return Outcome(best, list(outcome.notes), outcome.details | details, stop)


def codes_of(problem: Problem, weights: np.ndarray) -> dict[str, np.ndarray]:
    """The integer settings of each element. An element that is off has an attenuation of -1."""
    limits, codes = problem.excitation, {}
    if limits.phase_step:
        turns = np.round(np.angle(weights, deg=True) / limits.phase_step).astype(int)
        codes["phase_code"] = turns % round(360 / limits.phase_step)
    if limits.attenuator_step_db:
        steps = np.round(
            -20 * np.log10(np.where(weights == 0, 1, abs(weights))) / limits.attenuator_step_db
        )
        codes["attenuation_code"] = np.where(weights == 0, -1, steps).astype(int)
    return codes
