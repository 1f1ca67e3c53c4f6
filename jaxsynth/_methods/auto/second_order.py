"""The finish by Newton steps: solve, find the true extrema, add them and solve again."""

import jax
import numpy as np

from jaxsynth._methods.auto.stages import (
    AIM_DB,
    IDLE_DB,
    NEAR_DB,
    Candidate,
    drawn_in,
    logged,
    unseen_db,
    verified,
)
from jaxsynth._methods.method import Settings
from jaxsynth._optimize.interior_point import interior_point
from jaxsynth._optimize.program import Minimum
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.hessian import hessian
from jaxsynth._sampling.sampled_problem import SampledProblem

# The duality gaps, in nepers: about 1 dB, within which a start lies, and 0.001 dB.
_FIRST_GAP, _LAST_GAP = 0.1, 1e-4
# A solve that needs more Newton steps than this is crawling, and gets a fresh start.
_STEPS = 150
# Resampling mostly ends in three rounds. After those, the limits are drawn in as well.
_PLAIN_ROUNDS, _MOST_ROUNDS = 3, 10
# With this many unknowns a few lobes always slip between the samples, so allow them this much.
_MANY_UNKNOWNS, _SLIP_DB = 400, 0.06
# A constraint that is out by this much after a solve cannot be met: it is 0.026 dB.
_INFEASIBLE = 3e-3
# A design this far from its mask is known well enough, to this share of its miss.
_FAR_DB, _FAR_SHARE = 0.5, 0.05
# In ranking optima, a violation counts this many times as much as the objective.
_VIOLATION_PRICE = 100
# Resampling can reorder optima within the first of these, or rescue one within the second.
_CLOSE, _WITHIN_REACH = 0.04, 0.2


def settle(
    sampled: SampledProblem, x: np.ndarray, goal: Goal, gap: float = _FIRST_GAP, steps: int = _STEPS
) -> Minimum:
    """The local optimum on the present samples."""
    formulation = sampled.formulation(goal)
    return jax.device_get(interior_point(x, formulation, gap, _LAST_GAP, steps, hessian=hessian))


def by_newton(
    sampled: SampledProblem, settings: Settings, ranked: np.ndarray, goal: Goal
) -> Candidate:
    """Settle each row of unknowns, and take the best few on to the true pattern."""
    settled: list[Minimum] = []
    for x in settings.clock.each(ranked):
        settings.progress("Refining the best starts", 0.4 + 0.02 * len(settled))
        settled.append(found := settle(sampled, x, goal))
        if found.stop.is_failure:
            settings.stages.append(Stage("interior point, from one start", found.stop))
        if goal.seeks_mask and found.violation < _LAST_GAP and found.value < 0:
            break
    scores = np.nan_to_num(
        [f.value + _VIOLATION_PRICE * max(float(f.violation), 0) for f in settled], nan=1e30
    )
    order = np.argsort(scores, kind="stable")
    first, *others = order[np.r_[True, np.diff(scores[order]) > 10 * _LAST_GAP]]
    best = _between_samples(sampled, settings, settled[first], goal)
    for number in others[:2]:
        behind = scores[number] - scores[first]
        may_rescue = not best.verdict.met and behind < _WITHIN_REACH
        is_close = behind < _CLOSE and not goal.seeks_mask
        if (may_rescue or is_close) and not settings.clock.is_over():
            best = best.or_better(_between_samples(sampled, settings, settled[number], goal))
    return best


def _between_samples(
    sampled: SampledProblem, settings: Settings, found: Minimum, goal: Goal
) -> Candidate:
    """Resample from a settled point until the mask holds between the samples too."""
    best, near_db = None, NEAR_DB if len(found.x) < _MANY_UNKNOWNS else _SLIP_DB
    for number in range(_MOST_ROUNDS):
        latest = verified(sampled, found, goal)
        verdict, stop, best = latest.verdict, latest.stop, latest.if_better_than(best)
        unseen = unseen_db(sampled, found, goal, verdict)
        is_seen = unseen < (near_db if verdict.excess_db < AIM_DB else AIM_DB)
        is_seen |= (
            goal.seeks_mask
            and verdict.excess_db > _FAR_DB
            and unseen < _FAR_SHARE * verdict.excess_db
        )
        is_cut_short = stop is Stop.OUT_OF_STEPS and not (goal.seeks_mask and verdict.met)
        is_hopeless = found.violation > _INFEASIBLE and number > 0
        if (is_seen or is_hopeless) and not (is_cut_short and number < 2):
            break
        if settings.clock.is_over():
            break
        settings.progress("Resampling at the extrema", 0.7 + 0.03 * number)
        sampled = sampled.resampled(verdict, found.multipliers, reach_db=1 + unseen)[0]
        if number >= _PLAIN_ROUNDS and not goal.seeks_mask:
            goal = drawn_in(sampled, goal, verdict)
        # The new optimum is about as far away as the pattern was misjudged.
        gap = float(np.clip(unseen / 50, 10 * _LAST_GAP, _FIRST_GAP))
        found = settle(sampled, np.asarray(found.x), goal, gap)
    else:
        stop = stop if unseen < IDLE_DB else Stop.OUT_OF_STEPS
    assert best is not None
    return logged(settings, "interior point", goal, best, stop)
