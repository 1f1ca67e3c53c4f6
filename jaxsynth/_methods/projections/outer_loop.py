"""The outer loop of synthesis by projections (Botha 2000, 5.6).

Each pass moves every beam's band to the pattern's level and the samples to its extrema, which
makes a new problem for the inner loop.
"""

import enum
from dataclasses import dataclass

import jax
import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.auto.stages import AIM_DB
from jaxsynth._methods.method import Settings
from jaxsynth._methods.projections.inner_loop import (
    MOST_STEPS,
    Motion,
    Projected,
    at_rest,
    iterate,
)
from jaxsynth._methods.projections.projectors import Weighting, bounds_for
from jaxsynth._problem.feasible import Feasible
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.pytree import on_host, updated
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.samples import Samples

# The cost in dB to which an objective is held, as one more limit.
Goals = dict[Objective, float]


class Status(enum.Enum):
    """How an attempt ends, in Botha's words. A trap is a stall, and a tunnel a slow descent."""

    CONVERGED = "converged"
    TRAP = "trap"
    TUNNEL = "tunnel"


@dataclass
class Attempt:
    verdict: Verdict
    status: Status
    errors: list[float]
    """The error of eq. 5.71 at the start and after each step."""
    samples: int


@compiled
def _fields(samples: Samples, rows: jax.Array) -> jax.Array:
    return jax.vmap(samples.operator.forward)(rows)


def _held(allowed: Feasible, goal_db: Goals) -> Feasible:
    for objective in (objective for objective in goal_db if objective.is_ratio):
        allowed = allowed.held_to(objective, goal_db[objective])
    return allowed


def _inner(
    sampled: SampledProblem,
    settings: Settings,
    motion: Motion,
    goal_db: Goals,
    budget: int,
    margin_db: float = 0,
) -> Projected:
    options = settings.options
    host = jax.device_get(updated(sampled.samples, operator=None))
    size = abs(np.asarray(_fields(sampled.samples, motion.weights)))
    mask = bounds_for(host, size, goal_db, 0)
    aim = bounds_for(host, size, goal_db, margin_db) if margin_db else mask
    weighting = Weighting(
        *np.array([options.weight_onset_db, options.weight_slope, options.weight_peak], float)
    )
    given = motion, mask, aim, sampled.samples.operator, _held(sampled.allowed, goal_db), weighting
    found = iterate(
        *settings.in_precision(given),
        budget,
        weighted=options.weighted,
        relax=options.relax,
        momentum=options.momentum,
    )
    return on_host(found)


# A short run of every start, which need only rank them.
_RANKING_PASSES, _RANKING_STEPS = 6, 20


def ranked(
    sampled: SampledProblem, settings: Settings, starts: np.ndarray, goal_db: Goals
) -> np.ndarray:
    """Run every start together on the fixed samples, and sort them by how near they come."""
    if len(starts) == 1:
        return starts
    motion = at_rest(starts)
    for number in settings.clock.each(range(_RANKING_PASSES)):
        settings.progress(f"Projecting from {len(starts)} starts", 0.05 * number)
        found = _inner(sampled, settings, motion, goal_db, _RANKING_STEPS)
        motion = found.motion
    starts = np.asarray(motion.weights)
    return starts[np.argsort(found.distance / np.linalg.norm(starts, axis=1) ** 2, kind="stable")]


# On a cut whose extrema are followed, the fixed samples need only hold the shape.
_SPARSE_PER_LOBE = 1.5
# The aim past a boundary is small and shrinks. One that no weights can reach ends in a trap,
# however near the true mask is.
_MOST_MARGIN_DB, _MARGIN_DECAY = 0.05, 0.6
# Projections close in slowly, so they aim this far past a limit at least, and a goal may be as far.
_NEAR_DB = 4 * AIM_DB
# With fixed samples, a mean error this small leaves nothing to project (Botha's 5.6.2).
_SAMPLES_MET_DB = 1e-4
# It is a trap when this many passes leave the miss above this share of the best before.
_TRAP_PASSES, _TRAP_RATIO = 8, 0.98


def converge(
    sampled: SampledProblem, settings: Settings, weights: np.ndarray, goal_db: Goals
) -> Attempt:
    """Project until the mask and the goals are met, or to a trap, or to the last iteration."""
    options = settings.options
    follows = options.sampling == "extrema"
    is_cut = sampled.problem.views[0].domain.dimensions == 1
    sampled = sampled.at_density(
        options.per_lobe or (_SPARSE_PER_LOBE if follows and is_cut else None)
    )
    verdict, best, motion = sampled.verify(weights), None, at_rest(weights[None])
    errors: list[float] = []
    misses: list[float] = []
    while len(errors) <= options.iterations and not (errors and settings.clock.is_over()):
        if follows:
            sampled = sampled.at_extrema(verdict)
        budget = min(MOST_STEPS, options.iterations + 1 - max(len(errors), 1))
        # Projections only creep up to a boundary, so they aim past it: by the last miss, and by
        # less each time that fails to help near the end.
        near = np.array(misses)
        rises = ((np.diff(near) > 0) & (near[1:] < _MOST_MARGIN_DB)).sum()
        margin_db = min([*np.maximum(near[-1:], _NEAR_DB), _MOST_MARGIN_DB]) * _MARGIN_DECAY**rises
        found = _inner(sampled, settings, motion, goal_db, budget, margin_db)
        motion = found.motion
        errors += found.errors[0, bool(errors) : int(found.steps[0]) + 1].tolist()
        verdict = sampled.verify(motion.weights[0])
        used = int((np.asarray(sampled.samples.ceiling) <= 1).sum())
        best = verdict if best is None or verdict.beats(best) else best
        miss = max([verdict.excess_db, *(verdict.cost - goal for goal in goal_db.values())])
        # Fixed samples cannot lessen the miss between them, so it says nothing of their progress.
        misses.append(miss if follows else float(found.worst_db[0]))
        if (verdict.is_inside and miss < _NEAR_DB) or errors[-1] < _SAMPLES_MET_DB * (not follows):
            return Attempt(verdict, Status.CONVERGED, errors, used)
        recent, earlier = misses[-_TRAP_PASSES:], misses[:-_TRAP_PASSES]
        if earlier and min(recent) > _TRAP_RATIO * min(earlier):
            return Attempt(best, Status.TRAP, errors, used)
    assert best is not None
    return Attempt(best, Status.TUNNEL, errors, used)
