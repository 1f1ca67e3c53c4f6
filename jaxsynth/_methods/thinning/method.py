"""Thinning: a choice among equal weights where they are, and otherwise by their amplitudes.

With equal weights, each element's share of being on descends by FFT, under a rising price on shares
between 0 and 1. A tabu search then flips single elements.
"""

from dataclasses import replace

from jaxsynth._geometry.lattice import own_axes
from jaxsynth._masks.levels import Unit
from jaxsynth._methods.auto.stages import Candidate
from jaxsynth._methods.auto.strategy import AutoOptions
from jaxsynth._methods.method import Method, Outcome, Reasons, Run, Settings
from jaxsynth._methods.pencil import why_not_pencil
from jaxsynth._methods.thinning.equal import EqualWeights
from jaxsynth._methods.thinning.fewest import fewest, with_count
from jaxsynth._methods.thinning.groups import Groups
from jaxsynth._problem.feasible import Form
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.tables import Count, key

# An `off_below` under which only an exact zero is off, so that it breaks no other limit.
_EXACTLY_OFF = 1e-6
# Up to this many elements, free phases are tried where equal ones miss the mask.
_MOST_FOR_PHASES = 1000
# The share of a limited time in which the weights are solved, once the elements are chosen.
_SHARE_FOR_WEIGHTS = 0.5


class ThinningOptions(AutoOptions):
    tries: Count = key(4, "How many of the weakest elements to try removing before stopping.")
    count: Count | None = key(None, "How many elements stay on. By default, the search decides.")


def thinning(problem: Problem, settings: Settings) -> Outcome:
    count = problem.count_on
    if not count and problem.ceiling_units - {Unit.PEAK} and problem.floor_units <= {Unit.PEAK}:
        raise InputError(
            "solve.method 'thinning' would meet ceilings in dBi or dBW by giving up the beam. "
            "Give the beam a min_gain_dbi or a min_eirp_dbw."
        )
    if count:
        Groups(problem).check_count(count)
    notes, lacks = [], _why_no_choice(problem)
    if _is_equal(problem) and lacks:
        notes.append(f"The search among equal weights needs {lacks}, so a weaker one was used.")
    if _is_equal(problem) and not lacks:
        best = _among_equal_weights(problem, settings)
    elif count:
        with settings.clock.leaving(_SHARE_FOR_WEIGHTS):
            chosen = None if lacks else _chosen(_as_equal(problem), settings).verdict.weights
        best = with_count(problem, settings, count, chosen)
    else:
        best = fewest(problem, settings)
    kept = int(best.verdict.weights.reshape(-1, len(problem.array)).any(axis=0).sum())
    if kept == len(problem.array) and not (best.verdict.met or count):
        notes.append("The mask is not met with every element on, so none was removed.")
    else:
        notes.append(f"{kept} of {len(problem.array)} elements are on.")
    return Outcome(best.verdict, notes, {"elements": kept}, best.stop)


def _is_equal(problem: Problem) -> bool:
    return problem.feasible.form is Form.PHASE


def _why_no_choice(problem: Problem) -> str | None:
    if (axes := own_axes(problem.array.positions)) is None:
        return "elements on a line or in a plane"
    if problem.excitation.amplitude is not None:
        return "phase_only in place of bounds on the amplitude"
    return why_not_pencil(problem, axes)


def _as_equal(problem: Problem) -> Problem:
    limits = replace(problem.excitation, phase_only=True, active_vswr=None)
    minimize = "sidelobes" if problem.masks[0].sidelobes else None
    return replace(problem, excitation=limits, minimize=minimize, maximize=None)


def _chosen(problem: Problem, settings: Settings) -> Candidate:
    axes = own_axes(problem.array.positions)
    assert axes is not None
    search = EqualWeights(problem, axes, settings)
    if problem.count_on or problem.objective is Objective.SIDELOBES:
        return search.lowest(problem.count_on)
    return search.most() if problem.maximize else search.fewest()


def _among_equal_weights(problem: Problem, settings: Settings) -> Candidate:
    best = _chosen(problem, settings)
    may_turn = problem.feasible.reach.any() and len(problem.array) <= _MOST_FOR_PHASES
    if best.verdict.met or not may_turn or settings.clock.is_over():
        return best
    if problem.count_on:
        return best.or_better(with_count(problem, settings, problem.count_on, best.verdict.weights))
    return best.or_better(fewest(problem, settings))


def _allowing_off(problem: Problem, options: ThinningOptions) -> Problem:
    if problem.feeds.network or (problem.transmit and problem.transmit.weights is None):
        raise InputError(f"solve.method 'thinning' cannot design {problem.feeds.stated} too.")
    limits = problem.excitation
    limits = replace(limits, off_below=_EXACTLY_OFF) if limits.off_below is None else limits
    return replace(problem, excitation=limits, count_on=options.count)


def _unused(run: Run) -> Reasons:
    if run.options.count or (_is_equal(run.problem) and not _why_no_choice(run.problem)):
        yield "tries", "elements are not removed one by one here, so leave it out"


METHOD = Method(
    thinning,
    ThinningOptions,
    _unused,
    constrained=_allowing_off,
    meets_mask_first=lambda problem: True,
    ranked_by_verdict=False,
    absolute=True,
    sees_front_end=True,
    knows_feeds=True,
)
