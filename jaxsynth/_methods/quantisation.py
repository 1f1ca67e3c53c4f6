"""Weights on the steps of attenuators and phase shifters, found by a search over those steps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._problem.feasible import Feasible, group_mean, project, twisted
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB, cis, phase, power
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.excess import excess
from jaxsynth._sampling.samples import Samples, Sampling

# The moves of a setting that has no steps of its own: in nepers, and in radians.
_FREE_GAIN, _FREE_PHASE = 0.15, 0.15
_SHARPNESS = 40
_TRIALS = 8


class Steps(NamedTuple):
    """An attenuator's step in nepers and a phase shifter's in radians. 0 is continuous."""

    gain: float
    phase: float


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


def _cost(field: Array, samples: Samples) -> Array:
    """A smooth maximum of the excesses. The rules have no margin to give, so they cost steeply."""
    over = excess(field, samples)
    soft = jax.nn.logsumexp(_SHARPNESS * jnp.r_[over.limits, over.bands]) / _SHARPNESS
    return jnp.maximum(soft, -5) + 30 * jnp.maximum(over.rules.max() - 2e-3, 0)


def _walk(
    key: Array, weights: Array, samples: Samples, allowed: Feasible, steps: Steps, count: Array
) -> Array:
    """Annealing, with moves drawn by the gradient and then tried exactly."""
    start, on = _rounded(weights, allowed, steps)
    split, share = len(on), 1 / (len(on) + len(allowed.centre))
    sizes: Any = np.ceil([1, 1, 1, 2, 2, 3, 0.004 / share + 3, 0.02 / share + 4])

    def cost(setting: Setting) -> Array:
        return _cost(samples.operator.forward(_weights(setting, on, allowed)), samples)

    def advance(number: Array, state: Any) -> Any:
        setting, best, least = state
        scale, noise, luck = jax.random.split(jax.random.fold_in(key, number), 3)
        now, slope = jax.value_and_grad(cost)(setting)
        free = jax.random.uniform(scale, dtype=now.dtype) ** 2
        lengths = (
            jnp.where(step > 0, step, free * most)
            for step, most in zip(steps, (_FREE_GAIN, _FREE_PHASE), strict=True)
        )
        move = Setting(*(-jnp.sign(s) * length for s, length in zip(slope, lengths, strict=True)))
        gain_ok, phase_ok, _ = _is_allowed(jax.tree.map(jnp.add, setting, move), on, allowed)
        usable, moves = jnp.r_[gain_ok, phase_ok & ~allowed.is_real], jnp.r_[move]
        strength = (
            group_mean(power(_weights(setting, on, allowed)), allowed.phase_of, len(allowed.centre))
            ** 0.5
        )
        # A move's gain against the square of its size, which is what it adds to the sidelobes.
        appeal = abs(jnp.r_[slope]) / (jnp.r_[jnp.exp(setting.gains), strength] + 1e-9) ** 1.5
        appeal = 3 * jnp.log(appeal + 1e-12) + jax.random.gumbel(
            noise, (_TRIALS, len(moves)), now.dtype
        )
        chosen = jax.lax.top_k(
            jnp.where(usable, appeal, -jnp.inf), min(int(sizes.max()), len(moves))
        )[1]

        def attempt(order: Array, size: Array) -> tuple[Array, Setting]:
            change = (
                jnp.zeros_like(moves).at[order].set(jnp.arange(len(order)) < size) * usable * moves
            )
            trial = Setting(setting.gains + change[:split], setting.phases + change[split:])
            return jnp.where(_is_allowed(trial, on, allowed)[2], cost(trial), jnp.inf), trial

        costs, trials = jax.vmap(attempt)(chosen, sizes)
        value, trial = jax.tree.map(lambda rows: rows[jnp.argmin(costs)], (costs, trials))
        heat = (
            0.03
            * jnp.minimum(100 * share, 1)
            * (1 - number / count) ** 2
            * jax.random.exponential(luck, dtype=now.dtype)
        )
        setting = jax.tree.map(
            lambda new, old: jnp.where(value < now + heat, new, old), trial, setting
        )
        best = jax.tree.map(lambda new, old: jnp.where(value < least, new, old), trial, best)
        return setting, best, jnp.minimum(value, least)

    return _weights(
        jax.lax.fori_loop(0, count, advance, (start, start, cost(start)))[1], on, allowed
    )


@compiled
def walks(keys: Array, weights: Array, *problem: Any) -> Array:
    return jax.vmap(lambda key, row: _walk(key, row, *problem))(keys, weights)


def quantised(problem: Problem, outcome: Outcome, settings: Settings) -> Outcome:
    """A continuous design moved onto the hardware's steps, and verified there."""
    limits, weights = problem.excitation, outcome.verdict.weights
    steps = Steps((limits.attenuator_step_db or 0) / NEPER_DB, np.radians(limits.phase_step or 0))
    sampling = Sampling(problem, fine=True)
    sampling.resample(Verdict(problem, weights), reach_db=6)
    samples = jax.device_put(sampling.samples())
    effort = len(samples.ceiling) * min(len(weights), 64)
    chains = int(np.clip(4e5 / effort, 1, 6))
    # Where the phases are free to turn together, each turn rounds them differently.
    turns = (
        np.arange(chains)
        / chains
        * steps.phase
        * (
            limits.phase is None
            and not problem.feasible.is_real.any()
            and limits.symmetric != "conjugate"
        )
    )
    starts, keys = (
        weights * np.exp(1j * turns[:, None]),
        jax.random.split(jax.random.key(settings.seed), chains),
    )
    rounded = best = Verdict(
        problem, np.asarray(walks(keys, starts, samples, problem.feasible, steps, 0))[0]
    )
    for attempt in range(2):
        settings.progress("Choosing the codes", 0.9 + 0.04 * attempt)
        starts = np.asarray(
            walks(
                keys,
                starts,
                samples,
                problem.feasible,
                steps,
                int(np.clip(4e8 / chains / effort, 200, 1500)),
            )
        )
        for row in starts:
            verdict = Verdict(problem, row)
            best = verdict if verdict.beats(best) else best
        if best.met and problem.objective is not Objective.SIDELOBES:
            break
        sampling.resample(best, reach_db=3)
        samples = jax.device_put(sampling.samples())
    margins = {"continuous_margin_db": outcome.verdict, "rounded_margin_db": rounded}
    details = {
        name: float(np.nan_to_num(v.least_margin(Rule.LIMIT, Rule.RIPPLE, Rule.LEVEL), posinf=0))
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
        codes["phase_code"] = np.round(np.angle(weights, deg=True) / limits.phase_step).astype(
            int
        ) % round(360 / limits.phase_step)
    if limits.attenuator_step_db:
        steps = np.round(
            -20 * np.log10(np.where(weights == 0, 1, abs(weights))) / limits.attenuator_step_db
        )
        codes["attenuation_code"] = np.where(weights == 0, -1, steps).astype(int)
    return codes
