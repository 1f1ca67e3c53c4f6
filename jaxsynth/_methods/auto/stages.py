"""What the stages of a solve share: their result, and how each iterate is judged."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.zones import Kind
from jaxsynth._methods.method import Settings
from jaxsynth._optimize.program import Minimum
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.sensitivities import sensitivities

# Solvers aim at a tenth of the verifier's tolerance, and settle for this much where they must.
AIM_DB, NEAR_DB = 0.005, 0.02
# A round that changes the verified design by less than this has gained nothing.
IDLE_DB = 0.02
# Lobes stand no higher than this between samples, so a larger margin would not help.
_MOST_MARGIN_DB = 3


class Candidate(NamedTuple):
    """A verified design, and why the stage that made it stopped."""

    verdict: Verdict
    stop: Stop
    limiting: Mapping[str, float] = MappingProxyType({})

    def or_better(self, other: "Candidate | None") -> "Candidate":
        return other if other is not None and other.verdict.beats(self.verdict) else self

    def if_better_than(self, other: "Candidate | None") -> "Candidate":
        """As `or_better`, but a tie goes to the other."""
        return self if other is None else other.or_better(self)


def holds_well(verdict: Verdict) -> bool:
    """Whether the mask is met without leaning on the verifier's tolerance."""
    return verdict.met and verdict.excess_db < NEAR_DB


def verified(sampled: SampledProblem, found: Minimum, goal: Goal) -> Candidate:
    verdict = sampled.verify(found.solution)
    if goal.seeks_mask or not verdict.met:
        return Candidate(verdict, found.stop)
    return Candidate(verdict, found.stop, sensitivities(sampled, verdict, found.multipliers, goal))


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
        moves_with_t = (goal.aim is Objective.RIPPLE and finding.rule is Rule.RIPPLE) or (
            goal.aim is Objective.SIDELOBES and finding.zone.kind is Kind.SIDELOBES
        )
        allowed_db = -min(goal.headroom, 0) * NEPER_DB * (finding.rule is Rule.PEAK)
        excesses.append(-finding.margin.margin_db - moves_with_t * t_db - allowed_db)
    return max(excesses)


def change_db(last: Verdict, verdict: Verdict, goal: Goal) -> float:
    return abs(last.excess_db - verdict.excess_db if goal.seeks_mask else last.cost - verdict.cost)


def drawn_in(sampled: SampledProblem, goal: Goal, verdict: Verdict) -> Goal:
    """The goal with its limits and bands moved in or out by the true pattern's margins."""
    kinds = [Rule.LIMIT], [Rule.RIPPLE], [Rule.FLOOR, Rule.MATCH]
    margins = (verdict.least_margin(*rules) for rules in kinds)
    # Room is given back by halves, so that the design does not swing across its limit.
    limits, bands, floors = (max(-margin, -margin / 2) / NEPER_DB for margin in margins)
    return replace(
        goal,
        limit_margin=float(np.clip(goal.limit_margin + limits, 0, _MOST_MARGIN_DB / NEPER_DB)),
        band_margin=float(np.clip(goal.band_margin + bands, 0, sampled.least_ripple / 3)),
        floor_margin=float(np.clip(goal.floor_margin + floors, 0, _MOST_MARGIN_DB / NEPER_DB)),
    )
