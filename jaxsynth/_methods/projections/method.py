"""The outer loop of synthesis by projections (Botha 2000, 5.6).

Each pass moves every beam's band to the pattern's level and the samples to its extrema, which
makes a new problem for the inner loop.
"""

import enum
from dataclasses import dataclass
from typing import Literal

import jax
import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.auto.stages import AIM_DB
from jaxsynth._methods.method import Method, Outcome, Reasons, Run, Settings, Started, Starts
from jaxsynth._methods.projections.inner_loop import MOST_STEPS, Motion, Projected, at_rest, iterate
from jaxsynth._methods.projections.projectors import Weighting, bounds_for
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import in_single, on_host, updated
from jaxsynth._runtime.stops import Stop
from jaxsynth._runtime.tables import Count, Positive, Real, key
from jaxsynth._sampling.sampled_problem import SampledProblem



class Status(enum.Enum):
    """How an attempt ends, in Botha's words. A trap is a stall, and a tunnel a slow descent."""

    CONVERGED = "converged"
    TRAP = "trap"
    TUNNEL = "tunnel"


_STOPS = {
    Status.CONVERGED: Stop.CONVERGED,
    Status.TRAP: Stop.STALLED,
    Status.TUNNEL: Stop.OUT_OF_STEPS,
}
_ADVICE = {Status.TRAP: "another start or seed", Status.TUNNEL: "more iterations"}
_magnitudes = compiled(jax.vmap(lambda samples, w: abs(samples.operator.forward(w)), (None, 0)))


class ProjectionOptions(Started):
    starts: Starts | None = key(None, "How many starts run together. By default, by problem size.")
    iterations: Count = key(2000, "The most projections in one attempt.")
    weighted: bool = key(True, "Weighted least squares as the back projector, or plain.")
    sampling: Literal["extrema", "fixed"] = key(
        "extrema", "Follow the extrema, or keep the samples."
    )
    per_lobe: Positive | None = key(None, "Fixed samples in one over the aperture.", le=64)
    weight_onset_db: Real = key(
        0, "If `weighted`, the error at which a sample's weight starts to rise.", ge=0
    )
    weight_slope: Positive = key(10, "The rise in weight for each dB of error.")
    weight_peak: Real = key(10, "The most that a weight is multiplied by.", ge=1)
    relax: bool = key(True, "Search for the best relaxation in each step.")
    momentum: bool = key(True, "Carry part of each step into the next, which Botha does not.")


@dataclass
class _Attempt:
    verdict: Verdict
    status: Status
    errors: list[float]
    samples: int


# Multiplications for one evaluation of all starts, so that a larger problem gets fewer.
_START_BUDGET = 4e5


def projections(problem: Problem, settings: Settings) -> Outcome:
    sampled, starts = scaled_with_starts(
        SampledProblem.of(problem), settings, settings.options.starts, _START_BUDGET
    )
    objective = problem.objective
    best = None
    for number, start in enumerate(_most_promising(sampled, settings, starts, {})):
        settings.progress("Projecting", 0.3 + 0.05 * number)
        attempt = _converge(sampled, settings, start)
        best = attempt if best is None or attempt.verdict.beats(best.verdict) else best
        if best.verdict.met:
            break
    assert best is not None
    notes = []
    if problem.maximize:
        notes.append(f"Projections do not pursue {problem.maximize}. Use 'auto'.")
    elif objective and best.verdict.met:
        best = _tighten(sampled, settings, best, objective)
        best = _from_other_starts(sampled, settings, starts, best, objective)
    if best.status in _ADVICE and not best.verdict.met:
        notes.append(
            f"The projections ended in a {best.status.value}. "
            f"Try {_ADVICE[best.status]}, or 'auto'."
        )
    details = {
        "samples": best.samples,
        "status": best.status.value,
        "iterations": len(best.errors) - 1,
        "error_db": best.errors,
    }
    stop = Stop.MET if best.verdict.met and not problem.minimize else _STOPS[best.status]
    return Outcome(best.verdict, notes, details, stop)


# Starts are ranked again under a limit this much tighter, and so many of them are followed.
_RERANK_DB, _MOST_RESTARTS = 2, 3
# Another start must improve on the best by this much to be worth tightening.
_WORTHWHILE_DB = 0.1


def _from_other_starts(
    sampled: SampledProblem,
    settings: Settings,
    starts: np.ndarray,
    best: _Attempt,
    objective: Objective,
) -> _Attempt:
    """Under a tighter limit other starts lead, and their basins may go deeper."""
    goal_db = {
        objective: max(best.verdict.cost - _RERANK_DB, sampled.goal(objective).floor * NEPER_DB)
    }
    leading = _most_promising(sampled, settings, starts, goal_db)
    for start in leading[:_MOST_RESTARTS]:
        attempt = _converge(
            sampled, settings, start, {objective: best.verdict.cost - _WORTHWHILE_DB}
        )
        if attempt.verdict.beats(best.verdict):
            best = _tighten(sampled, settings, attempt, objective)
    return best


def _inner(
    sampled: SampledProblem,
    settings: Settings,
    motion: Motion,
    goal_db: dict[Objective, float],
    budget: int,
    margin_db: float = 0,
    enough_db: float = 0,
) -> Projected:
    options, allowed = settings.options, sampled.allowed
    for objective in (objective for objective in goal_db if objective.is_ratio):
        allowed = allowed.held_to(objective, goal_db[objective])
    host = jax.device_get(updated(sampled.samples, operator=None))
    size = np.asarray(_magnitudes(sampled.samples, motion.weights))
    mask = bounds_for(host, size, goal_db, 0)
    aim = bounds_for(host, size, goal_db, margin_db) if margin_db else mask
    weighting = Weighting(
        *np.array([options.weight_onset_db, options.weight_slope, options.weight_peak], float)
    )
    given = motion, mask, aim, sampled.samples.operator, allowed, weighting
    found = iterate(
        *(in_single(given) if settings.single else given),
        budget,
        enough_db,
        weighted=options.weighted,
        relax=options.relax,
        momentum=options.momentum,
    )
    return on_host(found)


# A short run of every start, which need only rank them.
_RANKING_PASSES, _RANKING_STEPS = 6, 20
# Each start that is kept costs a whole attempt, and cheap problems have the most starts.
_MANY_STARTS, _KEPT_OF_MANY, _KEPT_OF_FEW = 32, 8, 3


def _most_promising(
    sampled: SampledProblem, settings: Settings, starts: np.ndarray, goal_db: dict[Objective, float]
) -> np.ndarray:
    """Run every start together on the fixed samples, and keep the few that come nearest."""
    if len(starts) == 1:
        return starts
    motion = at_rest(starts)
    for number in range(_RANKING_PASSES):
        settings.progress(f"Projecting from {len(starts)} starts", 0.05 * number)
        found = _inner(sampled, settings, motion, goal_db, _RANKING_STEPS)
        motion = found.motion
    starts = np.asarray(motion.weights)
    order = np.argsort(found.distance / np.linalg.norm(starts, axis=1) ** 2, kind="stable")
    return starts[order[: _KEPT_OF_MANY if len(starts) > _MANY_STARTS else _KEPT_OF_FEW]]


# On a cut whose extrema are followed, the fixed samples need only hold the shape.
_SPARSE_PER_LOBE = 1.5
# The aim past a boundary is small and shrinks, as a mask with no room has nothing to give.
# Aiming at a mask that cannot be met ends in a trap, however near the true one is.
_MOST_MARGIN_DB, _MARGIN_DECAY = 0.05, 0.6
# Projections close in slowly, so they stop further out than `auto` aims.
_MET_DB = 4 * AIM_DB
# With fixed samples, a mean error this small leaves nothing to project.
_SAMPLES_MET_DB = 1e-4
# It is a trap when this many passes leave the miss above this share of the best before.
_TRAP_PASSES, _TRAP_RATIO = 8, 0.98


def _converge(
    sampled: SampledProblem,
    settings: Settings,
    weights: np.ndarray,
    goal_db: dict[Objective, float] | None = None,
) -> _Attempt:
    options, goal_db = settings.options, goal_db or {}
    follows = options.sampling == "extrema"
    sampled = sampled.at_density(
        per_lobe=options.per_lobe
        or (
            _SPARSE_PER_LOBE
            if follows and sampled.problem.views[0].domain.dimensions == 1
            else None
        )
    )
    verdict, best, motion = sampled.verify(weights), None, at_rest(weights[None])
    errors: list[float] = []
    misses: list[float] = []
    while len(errors) <= options.iterations:
        if follows:
            sampled = sampled.at_extrema(verdict)
        budget = min(MOST_STEPS, options.iterations + 1 - max(len(errors), 1))
        # Projections only creep up to a boundary, so they aim past it: by the last miss, and by
        # less each time that fails to help.
        margin_db = min([*misses[-1:], _MOST_MARGIN_DB]) * _MARGIN_DECAY ** int(
            (np.diff(misses) > 0).sum()
        )
        # A band is missed by the sum of the errors above and below it.
        enough_db = follows * _MET_DB / 2
        found = _inner(sampled, settings, motion, goal_db, budget, margin_db, enough_db)
        motion, steps = found.motion, int(found.steps[0])
        errors += found.errors[0, bool(errors) : steps + 1].tolist()
        verdict = sampled.verify(motion.weights[0])
        used = int((np.asarray(sampled.samples.ceiling) <= 1).sum())
        best = verdict if best is None or verdict.beats(best) else best
        misses.append(max([verdict.excess_db, *(verdict.cost - goal for goal in goal_db.values())]))
        if misses[-1] < _MET_DB or errors[-1] < _SAMPLES_MET_DB * (not follows):
            return _Attempt(verdict, Status.CONVERGED, errors, used)
        recent, earlier = misses[-_TRAP_PASSES:], misses[:-_TRAP_PASSES]
        if earlier and min(recent) > _TRAP_RATIO * min(earlier):
            return _Attempt(best, Status.TRAP, errors, used)
    assert best is not None
    return _Attempt(best, Status.TUNNEL, errors, used)


# The first step is the larger of these, so a design far from its best gets there soon.
_FIRST_STEP_DB, _FIRST_STEP_SHARE = 1.0, 0.25
# A step grows after a success and shrinks faster after a failure, which costs more.
_STEP_GROWTH, _STEP_CUT = 1.5, 0.35
# Each step is a whole attempt, which a smaller gain does not repay.
_LEAST_STEP_DB, _MOST_TIGHTENINGS = 0.03, 24


def _tighten(
    sampled: SampledProblem, settings: Settings, best: _Attempt, objective: Objective
) -> _Attempt:
    """Lower the objective's limit step by step, as Botha does by hand."""
    floor = sampled.goal(objective).floor * NEPER_DB
    step = max(_FIRST_STEP_DB, best.verdict.cost * _FIRST_STEP_SHARE)
    for number in range(_MOST_TIGHTENINGS):
        step = min(step, (best.verdict.cost - floor) / (2 if objective is Objective.RIPPLE else 1))
        if step < _LEAST_STEP_DB:
            break
        settings.progress(
            f"Lowering the {objective.value.replace('_', ' ')}",
            0.5 + number / (2 * _MOST_TIGHTENINGS),
        )
        attempt = _converge(
            sampled, settings, best.verdict.weights, {objective: best.verdict.cost - step}
        )
        if attempt.verdict.beats(best.verdict):
            best = _Attempt(
                attempt.verdict, Status.CONVERGED, best.errors + attempt.errors[1:], attempt.samples
            )
        step *= _STEP_GROWTH if attempt.status is Status.CONVERGED else _STEP_CUT
    return best


def _unused(run: Run) -> Reasons:
    weighting = "weight_onset_db weight_slope weight_peak"
    if not run.options.weighted:
        yield weighting, "it shapes the weighted back projector, so set weighted = true"
    if run.options.weight_peak == 1:
        yield "weight_onset_db weight_slope", "no weight may rise, so raise weight_peak above 1"


METHOD = Method(projections, ProjectionOptions, _unused, meets_mask_first=lambda problem: True)
