"""What the stages of a solve share: their result, and how each iterate is judged."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.zones import Kind
from jaxsynth._methods.method import Optimum, Settings
from jaxsynth._optimize.problem import Minimum
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.sampled_problem import SampledProblem

# The true pattern may be this far from its samples, or as far as the second where it must.
AIM_DB, NEAR_DB = 0.005, 0.02
# A goal lies inside each limit by the first of these, and by up to the second after a miss.
_INSIDE_DB, _WELL_INSIDE_DB = 0.001, 0.01
# A round that changes the verified design by less than this has gained nothing.
IDLE_DB = 0.02
# Lobes stand no higher than this between samples, so a larger margin would not help.
_MOST_MARGIN_DB = 3


class Candidate(NamedTuple):
    """A verified design, and why the stage that made it stopped."""

    verdict: Verdict
    stop: Stop
    limiting: Mapping[str, float] = MappingProxyType({})
    optimum: Optimum | None = None

    def or_better(self, other: "Candidate | None") -> "Candidate":
        return other if other is not None and other.verdict.beats(self.verdict) else self

    def if_better_than(self, other: "Candidate | None") -> "Candidate":
        """As `or_better`, but a tie goes to the other."""
        return self if other is None else other.or_better(self)


def holds_well(verdict: Verdict) -> bool:
    """Whether the mask is met without leaning on the verifier's tolerance."""
    return verdict.met and verdict.is_inside


def verified(sampled: SampledProblem, found: Minimum, goal: Goal) -> Candidate:
    verdict = sampled.verify(found.solution)
    is_priced = verdict.met and not goal.seeks_mask
    prices = sampled.prices_at(verdict, found.multipliers, goal) if is_priced else {}
    return Candidate(verdict, found.stop, prices, Optimum(sampled, found.multipliers, goal))


def logged(settings: Settings, name: str, goal: Goal, best: Candidate, stop: Stop) -> Candidate:
    """The stage's best design under its `stop`, which joins the log."""
    stop = Stop.MET if goal.seeks_mask and best.verdict.met else stop
    purpose = "meet the mask" if goal.seeks_mask else "improve the design"
    settings.stages.append(Stage(f"{name}, to {purpose}", stop, best.verdict.excess_db))
    return best._replace(stop=stop)


def unseen_db(sampled: SampledProblem, found: Minimum, goal: Goal, verdict: Verdict) -> float:
    """How much worse the true pattern is than the solver believes."""
    t_db = float(sampled.formulation(goal).levels(found.x).t) * NEPER_DB
    if goal.seeks_mask:
        return verdict.excess_db - max(t_db, 0)
    excesses = []
    for finding in verdict.findings:
        is_sidelobe = finding.rule is Rule.LIMIT and finding.zone.kind is Kind.SIDELOBES
        moves_with_t = (
            (goal.aim is Objective.RIPPLE and finding.rule is Rule.RIPPLE)
            or (goal.aim is Objective.SIDELOBES and is_sidelobe)
            or (goal.aim is Objective.REGION and finding in verdict.lowered)
        )
        excesses.append(-finding.margin.margin_db - moves_with_t * t_db)
    return max(excesses)


def change_db(last: Verdict, verdict: Verdict, goal: Goal) -> float:
    return abs(last.excess_db - verdict.excess_db if goal.seeks_mask else last.cost - verdict.cost)


def aimed_inside(goal: Goal) -> Goal:
    """An objective presses a design against its limits, and a user reads -29.999 dB as a miss."""
    inside = _INSIDE_DB / NEPER_DB
    # Room under the ceilings costs a beam's gain next to nothing, and saves a round.
    is_cheap = isinstance(goal.aim, Objective) and (goal.aim.raises_beam or goal.aim.is_by_mask)
    return replace(
        goal,
        limit_margin=max(goal.limit_margin, _WELL_INSIDE_DB / NEPER_DB if is_cheap else inside),
        band_margin=max(goal.band_margin, inside * (goal.aim is not Objective.RIPPLE)),
        floor_margin=max(goal.floor_margin, inside),
    )


def _spare(verdict: Verdict) -> np.ndarray:
    """In nepers, past the aim: of the upper limits, the bands, and the floors and the match."""
    kinds = [Rule.LIMIT, Rule.REGION, Rule.RATIO], [Rule.RIPPLE], [Rule.FLOOR, Rule.MATCH]
    margins = np.array([verdict.least_margin(*rules) for rules in kinds])
    return (margins - np.clip(abs(margins), _INSIDE_DB, _WELL_INSIDE_DB)) / NEPER_DB


def unspent_db(goal: Goal, verdict: Verdict) -> float:
    """The most room that a goal was tightened by, and that the true pattern has no need of."""
    drawn = goal.limit_margin, goal.band_margin, goal.floor_margin
    return float(np.minimum(drawn, _spare(verdict)).max()) * NEPER_DB


def tightened(sampled: SampledProblem, goal: Goal, verdict: Verdict) -> Goal:
    """The goal with its limits and bands moved in or out by the true pattern's margins."""
    # Room is given back by halves, so that the design does not swing across its limit.
    limits, bands, floors = (max(-spare, -spare / 2) for spare in _spare(verdict))
    over_peak = min(max(-verdict.least_margin(Rule.PEAK), 0), NEAR_DB) / NEPER_DB
    goal = replace(
        goal,
        limit_margin=min(goal.limit_margin + limits, _MOST_MARGIN_DB / NEPER_DB),
        band_margin=min(goal.band_margin + bands, sampled.least_ripple / 3),
        floor_margin=min(goal.floor_margin + floors, _MOST_MARGIN_DB / NEPER_DB),
        headroom=min(goal.headroom + 2 * over_peak, max(goal.headroom, 2 * NEAR_DB / NEPER_DB)),
    )
    return aimed_inside(goal)
