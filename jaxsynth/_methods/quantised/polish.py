"""The part of the settings that has no steps, solved again with the stepped part held."""

from dataclasses import replace

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.auto.refine import refine
from jaxsynth._methods.auto.stages import aimed_inside, holds_well
from jaxsynth._methods.method import Settings
from jaxsynth._methods.quantised.steps import GAIN, Steps
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._problem.problem import Problem
from jaxsynth._sampling.goals import Aim
from jaxsynth._sampling.sampled_problem import SampledProblem


def polished(best: Verdict, continuous: Problem, steps: Steps, settings: Settings) -> Verdict:
    problem, has_free_gain = best.problem, steps.is_free[GAIN]
    delivered = best.delivered / abs(best.delivered).max()
    held = steps.allowed.with_phases_of if has_free_gain else steps.allowed.with_amplitudes_of
    aim = (
        problem.pursued
        if has_free_gain or not (problem.pursued and problem.pursued.is_ratio)
        else None
    )
    own = replace(settings.unlogged(), starts=())
    sampled = scaled_with_starts(SampledProblem.of(continuous, held(delivered), aim), own, 1)[0]
    weights, is_met = delivered, holds_well(best)
    for goal in (sampled.goal(Aim.LEAST_VIOLATION), aim and aimed_inside(sampled.goal(aim)))[
        is_met:
    ]:
        if goal and (goal.seeks_mask or is_met) and not settings.clock.is_over():
            found = refine(sampled, own, sampled.unknowns_at(weights, goal), goal).verdict
            weights, is_met = found.weights, found.met
            change = weights / np.where(delivered == 0, 1, delivered)
            change = abs(change) if has_free_gain else np.exp(1j * np.angle(change))
            moved = best.weights * np.where(delivered == 0, 0, change)
            tried = Verdict(problem, moved / (abs(moved).max() if has_free_gain else 1))
            if tried.beats(best):
                best, delivered = tried, weights
    return best
