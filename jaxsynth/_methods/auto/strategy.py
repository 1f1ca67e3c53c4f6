"""Find a design that meets the mask, then improve on it.

1. The starts are sums of steered beams. For a footprint, one is a design by transformation.
2. L-BFGS descends from all of them at once, in single precision (`search.py`).
3. The best few are finished in double precision (`refine.py`): by an interior point, or by the
   method of multipliers where a Newton step, which costs the cube of the unknowns, is too dear.
4. The verifier's extrema join the samples, and the finish is repeated (`resampling.py`).
5. A near miss earns more searches from other starts.
6. Once the mask is met, 2 to 4 run again for the objective. A large shaped beam is improved by
   meeting ever tighter masks instead (`tightening.py`).

`symmetry.py` and `working_set.py` save work where the problem has structure. What each stage
minimises is written out in `_sampling/formulation.py`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.findings import OFF_PEAK_DB, Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.levels import Unit
from jaxsynth._methods.auto.descent import (
    SEARCH_TOLERANCE,
    Descent,
    by_lbfgs,
    descend,
    first_strength,
)
from jaxsynth._methods.auto.first_order import DISTANCE_ROUNDS, by_multipliers
from jaxsynth._methods.auto.proofs import least_relief
from jaxsynth._methods.auto.refine import NEVER_NEWTON, most_for_newton, prepare_to_refine, refine
from jaxsynth._methods.auto.search import crawls, search, search_goal
from jaxsynth._methods.auto.stages import AIM_DB, Candidate, aimed_inside, holds_well
from jaxsynth._methods.auto.symmetry import without_loss
from jaxsynth._methods.auto.tightening import tighten
from jaxsynth._methods.auto.working_set import on_a_working_set, suits_a_working_set
from jaxsynth._methods.method import Method, Outcome, Settings, Started
from jaxsynth._methods.starts.beam_sums import more_starts, scaled_with_starts
from jaxsynth._methods.transformation.planning import transformation_start
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._problem.feasible import Feasible, Form
from jaxsynth._problem.objectives import MINIMIZE, Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.stops import Stop
from jaxsynth._sampling.goals import Aim, Goal
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._terms.supergain import MOST_SUPERGAIN

# Multiplications in one evaluation of all the starts, which makes a search last about a second.
_SEARCH_BUDGET = 4e6
# A miss within each of these many dB earns one more search. A larger one is seldom a trap.
_WORTH_ANOTHER_DB = (np.inf, 2.0, 1.0, 0.5)
# A design is brought back inside its mask with this little margin, to keep most of its gain.
_BACK_INSIDE_DB = 0.2
# Once this share of a miss is proved to be unavoidable, the rest is not worth a search.
_NEARLY_ALL = 0.8


# With fewer elements, the optimum costs little. Otherwise so many steps go under each penalty.
_LEAST_FOR_A_ROUGH_START, _ROUGH_PENALTIES, _ROUGH_STEPS = 200, (1, 3, 10), 80


class Strategy(NamedTuple):
    """How starts become designs."""

    search: Callable[[SampledProblem, Settings, np.ndarray, Objective | None], np.ndarray]
    """From rows of weights to rows of unknowns, the best first."""
    finish: Callable[[SampledProblem, Settings, np.ndarray, Goal], Candidate]
    descent: Descent


DEFAULT_SOLVER = Strategy(search, refine, by_lbfgs)


class AutoOptions(Started):
    pass


def auto(problem: Problem, settings: Settings, solver: Strategy = DEFAULT_SOLVER) -> Outcome:
    """Search and refine, and decide which elements to switch off if any may be."""
    limits, none = problem.excitation, np.zeros(len(problem.array), bool)
    all_on = None if limits.off_below is None else problem.feasible_with(none)
    best, unit = _solve(problem, settings, solver, all_on)
    if limits.off_below is not None and not settings.clock.is_over():
        size = abs(_solve(problem.without_floor(), settings, solver)[0].verdict.weights)
        size = size.reshape(-1, len(none)).max(axis=0)
        off = (size < limits.off_below) & (
            problem.feasible.low[problem.feasible.amplitude_of[: len(none)]] == 0
        )
        if off.any():
            thinned, unit = _solve(problem, settings, solver, problem.feasible_with(off))
            best = best.or_better(thinned)
    notes = [] if best.verdict.met or limits.is_superdirective else _at_the_cap(best, unit)
    return Outcome(
        best.verdict, notes, stop=best.stop, limiting=best.limiting, optimum=best.optimum
    )


def suits_a_rough_start(problem: Problem) -> bool:
    """Whether a search over codes gains as much from `roughly` as from a costly optimum."""
    is_flat = problem.pursued is not None and problem.pursued.raises_beam
    is_plain = problem.is_one_pencil and problem.excitation.off_below is None
    return is_flat and is_plain and len(problem.array) >= _LEAST_FOR_A_ROUGH_START


def roughly(problem: Problem, settings: Settings) -> Verdict:
    """One descent towards the objective, under the mask as a penalty."""
    sampled = SampledProblem.of(problem, None, problem.pursued)
    sampled, starts = scaled_with_starts(sampled, settings, 1)
    goal = search_goal(sampled, problem.pursued)
    settings.progress("Placing the start", 0.1)
    x, formulation = (
        sampled.unknowns(starts[:1], goal),
        sampled.formulation(goal, single=settings.single),
    )
    for softer in settings.clock.each(_ROUGH_PENALTIES):
        penalty = Penalty(None, np.full(1, softer * first_strength(sampled, goal)))
        x = np.asarray(
            (found := descend(x, formulation, penalty, _ROUGH_STEPS, SEARCH_TOLERANCE)).x
        )
    return sampled.verify(found.solution[0])


def _solve(
    problem: Problem, settings: Settings, solver: Strategy, allowed: Feasible | None = None
) -> tuple[Candidate, float]:
    """The best design within the mask, or else the least violation, and its unit of power."""
    sampled = SampledProblem.of(problem, allowed or without_loss(problem), problem.pursued)
    is_direct = solver.finish is refine and suits_a_working_set(sampled)
    if solver.finish is refine and not (settings.clock.seconds or is_direct):
        prepare_to_refine(sampled)
    sampled, starts = scaled_with_starts(sampled, settings, settings.options.starts, _SEARCH_BUDGET)
    if is_direct and problem.pursued:
        goal = aimed_inside(sampled.goal(problem.pursued))
        goal = off_peak(sampled, goal, OFF_PEAK_DB - 2 * AIM_DB) if problem.ranges else goal
        direct = on_a_working_set(sampled, settings, starts[0], goal)
        if direct.verdict.met or settings.clock.is_over():
            return direct, sampled.unit
    if len(starts) > max(len(settings.starts), 1):
        starts[-1:] = _transformed(sampled, starts[-1])
    best = _meet(sampled, settings, solver, starts)
    if best.verdict.met:
        best = improve(sampled, settings, solver, best, starts)
    return best, sampled.unit


def _meet(
    sampled: SampledProblem, settings: Settings, solver: Strategy, starts: np.ndarray
) -> Candidate:
    """The distance to the mask first, as it is cheap, and then its worst violation."""
    ranked = solver.search(sampled, settings, starts, None)
    best = solver.finish(sampled, settings, ranked, sampled.goal(Aim.ANY_DESIGN))
    if holds_well(best.verdict) or settings.clock.is_over():
        return best
    if sampled.is_convex and not best.verdict.met:
        proof = least_relief(best.verdict, best.optimum)
        if proof and proof.level_db > _NEARLY_ALL * best.verdict.excess_db:
            return best
    goal = off_peak(sampled, sampled.goal(Aim.LEAST_VIOLATION), OFF_PEAK_DB - 2 * AIM_DB)
    ranked = sampled.unknowns_at(best.verdict.weights, goal, len(starts))
    if len(starts) == 1 and not settings.starts and not sampled.is_convex:
        other = _transformed(sampled, starts[0])[None]
        ranked = np.r_[ranked, solver.search(sampled, settings, other, None)]
    best = best.or_better(solver.finish(sampled, settings, ranked, goal))
    # Lowering the sidelobes within a held band crosses ridges that trap the plain distance.
    has_sidelobes = any(mask.sidelobes for mask in sampled.problem.masks)
    is_relative = sampled.problem.ceiling_units <= {Unit.PEAK}
    objective = Objective.SIDELOBES if has_sidelobes and is_relative else None
    for draw, within_db in enumerate(() if sampled.is_convex else _WORTH_ANOTHER_DB):
        if best.verdict.met or best.verdict.excess_db > within_db or settings.clock.is_over():
            break
        starts = more_starts(sampled, len(starts), [settings.seed, draw]) if draw else starts
        ranked = solver.search(sampled, settings, starts, objective)
        best = best.or_better(solver.finish(sampled, settings, ranked, goal))
    return best


def off_peak(sampled: SampledProblem, goal: Goal, over_db: float) -> Goal:
    """A scanned beam of directive elements may top 0 dB by a hair that no weights remove."""
    if not all(beam.is_pencil and not beam.cone for v in sampled.problem.views for beam in v.beams):
        return goal
    return replace(goal, headroom=-min(over_db, OFF_PEAK_DB - AIM_DB / 5) / NEPER_DB)


def improve(
    sampled: SampledProblem,
    settings: Settings,
    solver: Strategy,
    met: Candidate,
    starts: np.ndarray,
) -> Candidate:
    """The best design for any objective, from one that meets the mask and from other `starts`."""
    problem, objective = sampled.problem, sampled.objective
    if objective is None or settings.clock.is_over():
        return met
    goal = aimed_inside(sampled.goal(objective))
    over_db = max(f.margin.value_db for f in met.verdict.findings if f.rule is Rule.PEAK)
    if over_db > AIM_DB:
        goal = off_peak(sampled, goal, over_db + AIM_DB)
    ranked = sampled.unknowns_at(met.verdict.weights, goal, len(starts))
    can_tighten = problem.minimize in MINIMIZE and not (problem.extra_loss or problem.risk)
    is_shaped = any(beam.is_shaped for view in problem.views for beam in view.beams)
    if can_tighten and is_shaped and ranked.shape[1] > NEVER_NEWTON:
        return tighten(sampled, settings, objective, met.verdict, solver.descent)
    found = _from_starts(sampled, settings, solver, ranked, starts, goal)
    if not holds_well(found.verdict) and not settings.clock.is_over():
        back = sampled.distance_goal(_BACK_INSIDE_DB)
        start = sampled.unknowns_at(found.verdict.weights, back, len(starts))
        inside = by_multipliers(sampled, settings, start, back, solver.descent, DISTANCE_ROUNDS)
        found = found.or_better(inside._replace(stop=Stop.STALLED))
    is_gain = holds_well(found.verdict) and found.verdict.cost < met.verdict.cost
    if not (is_gain or found.verdict.beats(met.verdict)):
        found = met._replace(stop=found.stop if found.verdict.met else Stop.STALLED)
    if can_tighten and found.stop.is_failure:
        return tighten(sampled, settings, objective, found.verdict, solver.descent)
    return found


def _from_starts(
    sampled: SampledProblem,
    settings: Settings,
    solver: Strategy,
    met: np.ndarray,
    starts: np.ndarray,
    goal: Goal,
) -> Candidate:
    """The finish from the unknowns of the design that is `met`, and from a search of the starts.

    Where a large array crawls under a stiff penalty, it strides under the search's soft one. So
    there the search leads, and the met design is only the fallback.
    """
    objective = sampled.objective
    search_leads = crawls(sampled, objective) and met.shape[1] > most_for_newton(sampled, objective)
    if len(starts) == 1 and (sampled.is_convex or not search_leads):
        return solver.finish(sampled, settings, met, goal)
    searched = solver.search(sampled, settings, starts, objective)
    if not search_leads:
        return solver.finish(sampled, settings, np.r_[met, searched], goal)
    found = solver.finish(sampled, settings, searched[:1], goal)
    if holds_well(found.verdict) or settings.clock.is_over():
        return found
    return found.or_better(solver.finish(sampled, settings, met, goal))


def _transformed(sampled: SampledProblem, otherwise: np.ndarray) -> np.ndarray:
    """A footprint's design by transformation, as one of the starts."""
    first, *others = sampled.problem.views
    suits = not (others or sampled.problem.transmit) and sampled.allowed.form is not Form.PHASE
    found = transformation_start(first) if suits else None
    return otherwise if found is None else found / sampled.problem.paths


def _at_the_cap(best: Candidate, unit: float) -> list[str]:
    """A note, if the weights come within a tenth of the most super-gain that is allowed."""
    peak = 10 ** (best.verdict.checks[0].reference_db / 20)
    if np.linalg.norm(best.verdict.weights) / peak <= 0.9 * np.sqrt(MOST_SUPERGAIN) * unit:
        return []
    return [
        "The weights are as super-directive as is allowed. Set excitation.superdirective = true, "
        "or excitation.min_white_noise_gain_db, to go on."
    ]


def meets_mask_first(problem: Problem) -> bool:
    """A ratio as the objective adds unknowns, so its first stage is not that of a plain solve."""
    return not (problem.objective and problem.objective.is_ratio)


METHOD = Method(
    auto,
    AutoOptions,
    accepts=("extra_loss",),
    meets_mask_first=meets_mask_first,
    absolute=True,
    sees_front_end=True,
    knows_feeds=True,
)
