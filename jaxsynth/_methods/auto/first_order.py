"""The finish by the method of multipliers."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.auto.descent import Descent, by_lbfgs, first_multipliers, first_strength
from jaxsynth._methods.auto.resampling import Round, between_samples
from jaxsynth._methods.auto.stages import (
    AIM_DB,
    IDLE_DB,
    NEAR_DB,
    Candidate,
    change_db,
    holds_well,
    tightened,
    unspent_db,
)
from jaxsynth._methods.method import Settings
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._optimize.problem import Constraints, Minimum
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.stops import Stop
from jaxsynth._sampling.goals import Aim, Goal
from jaxsynth._sampling.sampled_problem import SampledProblem

# A distance that is not closed in this many rounds is in a trap.
DISTANCE_ROUNDS = 8
# After its rounds are up, a design that is just outside the mask gets this many to come inside.
_LAST_ROUNDS = 4
# One round may gain nothing by chance. More are waited for while lobes hide between the samples.
_IDLE, _LONG_IDLE = 2, 4
# Room that was given up for lobes between the samples is taken back until this little is left.
_UNSPENT_DB = 0.04
# Before this many rounds, resampling has not had its chance.
_FIRST_ROUNDS = 4
# The penalty stiffens by the first of these unless the violation has fallen to the second.
_STIFFENING, _ENOUGH_FALL = 2.5, 0.3
# Past this multiple of its first strength, a penalty only makes L-BFGS crawl.
_MOST_STIFFENING = 1000
# Ceilings under -40 dB count as that high. Truly relative errors would be ill conditioned.
SOFTNESS = 0.01
# With this many multiplications a pattern, early rounds in single precision repay their compiling.
_COSTLY = 5e6
# Spare slots are few on a large array, so they go to the extrema this near to the worst.
_REACH_DB = 0.5
# The samples hold to under 0.01 dB with the first violation, and miss the mask with the second.
_HOLDS, _MISSES = 1e-3, 0.01


def by_multipliers(
    sampled: SampledProblem,
    settings: Settings,
    ranked: np.ndarray,
    goal: Goal,
    descent: Descent = by_lbfgs,
    rounds: int = 16,
) -> Candidate:
    """The best design from the rows of unknowns, or the first that is all the goal asks."""
    best = None
    if goal.aim is not Aim.DISTANCE:
        goal = replace(goal, softness=SOFTNESS)
    for x in settings.clock.each(ranked):
        finish = _Multipliers(descent, settings, rounds, first_strength(sampled, goal))
        found = finish.descend(sampled, x, goal, first_multipliers(sampled.formulation(goal)))
        best = between_samples(finish, sampled, settings, found, goal).or_better(best)
        if goal.seeks_mask and best.verdict.is_inside:
            break
    assert best is not None
    return best


@dataclass
class _Multipliers:
    descent: Descent
    settings: Settings
    rounds: int
    weakest: float
    name: str = "multipliers"
    stiffening: float = 1.0
    violation: float = np.inf
    last: Verdict | None = None
    """Those of the round before."""
    idle: int = 0
    """The rounds in a row that gained nothing."""

    def descend(
        self, sampled: SampledProblem, x: np.ndarray, goal: Goal, held: Constraints
    ) -> Minimum:
        is_rough = goal.aim is Aim.DISTANCE or (
            sampled.effort > _COSTLY and self.violation > _HOLDS
        )
        formulation = sampled.formulation(
            goal, single=(single := self.settings.single and is_rough)
        )
        work = partial(self.descent, x, formulation, Penalty(held, self.weakest * self.stiffening))
        return self.settings.clock.within((self.name, single), work)

    def why_to_stop(self, done: Round) -> Stop | None:
        number, _, goal, found, verdict, unseen, _ = done
        is_idle = self.last and change_db(self.last, verdict, goal) < IDLE_DB
        self.idle = idle = self.idle + 1 if is_idle else 0
        if found.stop is Stop.NOT_FINITE:
            return Stop.NOT_FINITE
        if goal.seeks_mask and verdict.is_inside:
            return Stop.MET if verdict.met else Stop.CONVERGED
        is_true = unseen < NEAR_DB and (goal.seeks_mask or verdict.is_inside)
        is_true &= goal.seeks_mask or unspent_db(goal, verdict) < _UNSPENT_DB
        will_do = goal.seeks_mask or holds_well(verdict)
        if (idle >= _IDLE and is_true) or (idle >= _LONG_IDLE and will_do):
            is_outside = found.violation > _MISSES and goal.aim is not Aim.DISTANCE
            return Stop.STALLED if is_outside else Stop.CONVERGED
        return (
            Stop.OUT_OF_STEPS if number + 1 >= self.rounds + _LAST_ROUNDS * (not will_do) else None
        )

    def reach_db(self, done: Round) -> float:
        return _REACH_DB

    def again(
        self, done: Round, sampled: SampledProblem, held: Constraints
    ) -> tuple[Minimum, Goal]:
        number, _, goal, found, verdict, unseen, _ = done
        is_distance = goal.aim is Aim.DISTANCE
        if not is_distance and found.violation >= _ENOUGH_FALL * self.violation:
            self.stiffening = min(self.stiffening * _STIFFENING, _MOST_STIFFENING)
        x, self.last, self.violation = np.asarray(found.x), verdict, float(found.violation)
        # Once the samples hold, what is left is between them, and resampling has had its chance.
        samples_hold = number >= _FIRST_ROUNDS and self.violation * NEPER_DB < max(
            unseen / 3, AIM_DB
        )
        if not goal.seeks_mask and (
            number + 1 >= self.rounds or samples_hold or self.idle >= _IDLE
        ):
            goal = tightened(sampled, goal, verdict)
        if is_distance and found.violation < _HOLDS:
            goal = _further_in(goal, verdict)
        if is_distance and len(verdict.co_polar) == 1:
            x = _with_bands_lifted(sampled, found, verdict)
        return self.descend(sampled, x, goal, held), goal


def _further_in(goal: Goal, verdict: Verdict) -> Goal:
    """A distance whose samples hold, with its limits lower by what the lobes between are over."""
    floor = goal.floor - float(np.clip(-verdict.sidelobe_margin_db, 0, 1.5)) / NEPER_DB
    return replace(goal, floor=floor, ripple_share=goal.ripple_share * goal.floor / floor)


def _with_bands_lifted(sampled: SampledProblem, found: Minimum, verdict: Verdict) -> np.ndarray:
    """Fixed bands moved up by as much as the peak falls short, as it does on a falling contour."""
    peak_db = verdict.checks[0].reference_db + 20 * np.log10(abs(found.solution).max())
    level, ripple = (
        np.asarray(sampled.samples.beams.level),
        np.asarray(sampled.samples.beams.ripple),
    )
    middles = found.x[-len(level) :] - peak_db / NEPER_DB - ripple / 8
    return np.r_[found.x[: -len(level)], np.clip(middles, level - ripple / 2, level + ripple / 4)]
