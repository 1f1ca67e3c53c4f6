"""Synthesis by projections (Botha 2000, ch. 5): its starts, its traps and its objective.

Each step clips the pattern to the mask, fits weights to it by least squares, and applies the
excitation limits (eq. 5.58). After at most 50 steps, each beam's band moves to the pattern's level
and the samples move to its extrema. Once the mask is met, an objective's limit is lowered in
stages. Four parts are not in the thesis:

- Momentum carries part of each step into the next, while the steps go downhill. It crosses tunnels
  several times faster, and leaves `relax` little to add.
- In a trap, a shaped beam on a cut gains or loses a turn of phase at each of 12 places. The steps
  cannot make such a turn, since a null would have to cross the beam.
- The steps aim 0.02 to 0.05 dB inside the mask, to which they would otherwise only creep.
- The genetic start scores each candidate after up to 12 steps. Before them, the error says little
  about where a start will end.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from jaxsynth._methods.method import Method, Outcome, Reasons, Run, Settings, Started, Starts
from jaxsynth._methods.projections.outer_loop import Attempt, Status, converge, ranked
from jaxsynth._methods.projections.traps import has_turns, turned
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.stops import Stop
from jaxsynth._runtime.tables import Count, Positive, Real, Whole, key
from jaxsynth._sampling.sampled_problem import SampledProblem

_STOPS = {
    Status.CONVERGED: Stop.CONVERGED,
    Status.TRAP: Stop.STALLED,
    Status.TUNNEL: Stop.OUT_OF_STEPS,
}
_ADVICE = {Status.TRAP: "another start or seed", Status.TUNNEL: "more iterations"}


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
    escapes: Whole = key(4, "The most traps to leave by turning a beam's phase. Botha leaves none.")


# Multiplications for one evaluation of all starts, so that a larger problem gets fewer.
_START_BUDGET = 4e5
# Each start that is kept costs a whole attempt, and cheap problems have the most starts.
_MANY_STARTS, _KEPT_OF_MANY, _KEPT_OF_FEW = 32, 8, 3
# A tunnel of this many steps is as bad as a trap. A shorter one only lacks iterations.
_LONG_TUNNEL = 1000


def projections(problem: Problem, settings: Settings) -> Outcome:
    sampled, starts = scaled_with_starts(
        SampledProblem.of(problem), settings, settings.options.starts, _START_BUDGET
    )
    objective = problem.objective
    best = _meet_mask(sampled, settings, starts)
    notes = []
    if problem.maximize:
        notes.append(f"Projections do not pursue {problem.maximize}. Use 'auto'.")
    elif objective and best.verdict.met:
        best = _lower(sampled, settings, starts, best, objective)
    if best.status in _ADVICE and not (best.verdict.met or settings.clock.stop):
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


def _meet_mask(sampled: SampledProblem, settings: Settings, starts: np.ndarray) -> Attempt:
    kept = _KEPT_OF_MANY if len(starts) > _MANY_STARTS else _KEPT_OF_FEW
    best = _first_to_meet(sampled, settings, ranked(sampled, settings, starts, {})[:kept])
    for _ in range(settings.options.escapes * has_turns(sampled.problem)):
        is_long_tunnel = best.status is Status.TUNNEL and len(best.errors) > _LONG_TUNNEL
        if best.verdict.met or not (best.status is Status.TRAP or is_long_tunnel):
            break
        if settings.clock.is_over():
            break
        others = ranked(sampled, settings, turned(sampled, best.verdict.weights), {})
        attempt = _first_to_meet(sampled, settings, others[:_KEPT_OF_FEW])
        if not attempt.verdict.beats(best.verdict):
            break
        best = replace(attempt, errors=best.errors + attempt.errors)
    return best


def _first_to_meet(sampled: SampledProblem, settings: Settings, starts: np.ndarray) -> Attempt:
    """Or else the attempt that comes nearest."""
    best = None
    for number, start in enumerate(settings.clock.each(starts)):
        settings.progress("Projecting", 0.3 + 0.02 * number)
        attempt = converge(sampled, settings, start, {})
        best = attempt if best is None or attempt.verdict.beats(best.verdict) else best
        if best.verdict.met:
            break
    assert best is not None
    return best


def _lower(
    sampled: SampledProblem,
    settings: Settings,
    starts: np.ndarray,
    best: Attempt,
    objective: Objective,
) -> Attempt:
    """The objective's least value in this basin, and then in any better one that is found."""
    best = _tighten(sampled, settings, best, objective)
    if not sampled.is_convex:
        best = _from_others(sampled, settings, starts, best, objective)
    for _ in range(settings.options.escapes * has_turns(sampled.problem)):
        others, before = turned(sampled, best.verdict.weights), best
        if (best := _from_others(sampled, settings, others, best, objective)) is before:
            break
    return best


# Starts are ranked again under a limit this much tighter, and so many of them are followed.
_RERANK_DB, _MOST_RESTARTS = 2, 3
# Another start must improve on the best by this much to be worth tightening.
_WORTHWHILE_DB = 0.1


def _from_others(
    sampled: SampledProblem,
    settings: Settings,
    starts: np.ndarray,
    best: Attempt,
    objective: Objective,
) -> Attempt:
    """Under a tighter limit other starts lead, and their basins may go deeper."""
    if settings.clock.is_over():
        return best
    floor = sampled.goal(objective).floor * NEPER_DB
    tighter = {objective: max(best.verdict.cost - _RERANK_DB, floor)}
    for start in ranked(sampled, settings, starts, tighter)[:_MOST_RESTARTS]:
        if (goal := best.verdict.cost - _WORTHWHILE_DB) < floor or settings.clock.is_over():
            break
        attempt = converge(sampled, settings, start, {objective: goal})
        if attempt.status is Status.CONVERGED and attempt.verdict.beats(best.verdict):
            best = _tighten(sampled, settings, attempt, objective)
    return best


# The first step is the larger of these, so a design far from its best gets there soon.
_FIRST_STEP_DB, _FIRST_STEP_SHARE = 1.0, 0.25
# A step grows after a success and shrinks faster after a failure, which costs more.
_STEP_GROWTH, _STEP_CUT = 1.5, 0.35
# Each step is a whole attempt, which a smaller gain does not repay.
_LEAST_STEP_DB, _MOST_TIGHTENINGS = 0.03, 24


def _tighten(
    sampled: SampledProblem, settings: Settings, best: Attempt, objective: Objective
) -> Attempt:
    """Lower the objective's limit step by step, as Botha does by hand."""
    floor = sampled.goal(objective).floor * NEPER_DB
    step = max(_FIRST_STEP_DB, best.verdict.cost * _FIRST_STEP_SHARE)
    for number in range(_MOST_TIGHTENINGS):
        step = min(step, (best.verdict.cost - floor) / (2 if objective is Objective.RIPPLE else 1))
        if step < _LEAST_STEP_DB or settings.clock.is_over():
            break
        settings.progress(
            f"Lowering the {objective.value.replace('_', ' ')}",
            0.5 + number / (2 * _MOST_TIGHTENINGS),
        )
        attempt = converge(
            sampled, settings, best.verdict.weights, {objective: best.verdict.cost - step}
        )
        if attempt.verdict.beats(best.verdict):
            best = Attempt(
                attempt.verdict, Status.CONVERGED, best.errors + attempt.errors[1:], attempt.samples
            )
        step *= _STEP_GROWTH if attempt.status is Status.CONVERGED else _STEP_CUT
    return best


def _unused(run: Run) -> Reasons:
    weighting = "weight_onset_db weight_slope weight_peak"
    if not has_turns(run.problem):
        yield "escapes", "it turns the phase of a shaped beam on a cut, so leave it out"
    if not run.options.weighted:
        yield weighting, "it shapes the weighted back projector, so set weighted = true"
    if run.options.weight_peak == 1:
        yield "weight_onset_db weight_slope", "no weight may rise, so raise weight_peak above 1"


METHOD = Method(projections, ProjectionOptions, _unused, meets_mask_first=lambda problem: True)
