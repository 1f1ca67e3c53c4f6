"""An objective lowered as a series of masks to meet, each tighter than the last.

Every design on the way holds the true mask. The plain distance to a mask is far better
conditioned than an objective under constraints, which is what counts on large arrays.
"""

import dataclasses

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.regions import Mask
from jaxsynth._methods.auto.refine import Descent, Finished, distance_goal, first_order, holds_well
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import updated
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.sampled_problem import Workspace

# Each attempt costs about as much as meeting the mask did.
_MOST_ATTEMPTS = 12
# The search ends when a step of this share of the first one fails.
_LAST_STEP = 0.06


def tighten(space: Workspace, met: Verdict, descent: Descent) -> Finished:
    """The step grows while the tighter mask is met, and shrinks when it is not."""
    objective = str(space.objective)
    floor = space.goal(objective).lowest * NEPER_DB
    best = met
    # An amplitude of nearly zero makes a ratio so large that any finite one is a start.
    level = best.cost if objective in ("sidelobes", "ripple") else min(best.cost, 40.0)
    first = step = min(3.0, (level - floor) / 4) if objective != "dynamic_range" else level / 4
    stop = Stop.OUT_OF_STEPS
    for number in range(_MOST_ATTEMPTS):
        step = min(step, (level - floor) / 2)
        if step <= _LAST_STEP * first:
            stop = Stop.CONVERGED
            break
        space.settings.progress("Tightening the mask", 0.5 + number / _MOST_ATTEMPTS / 2)
        trial = _held_to(space, level - step)
        goal = distance_goal(trial, margin_db=0.5)
        start = trial.unknowns_at(best.weights, goal)[0]
        found = first_order(trial, start, goal, descent, rounds=4).verdict
        verdict = Verdict(space.problem, found.weights)
        gained = holds_well(verdict) and verdict.cost < level - step / 2
        best = verdict if holds_well(verdict) and verdict.beats(best) else best
        level, step = min(level, best.cost), step * (1.5 if gained else 0.4)
    space.settings.stages.append(Stage("tightening, to improve the design", stop, best.excess_db))
    return Finished(best, stop)


def _held_to(space: Workspace, cost_db: float) -> Workspace:
    """A workspace whose mask or limits hold only if the objective is `cost_db` or less."""
    problem, allowed = space.problem, space.allowed
    if space.objective == "dynamic_range":
        allowed = updated(allowed, least=np.maximum(10 ** (-cost_db / 20), allowed.least))
    elif space.objective == "smoothness":
        allowed = updated(allowed, ratio=np.minimum(10 ** (cost_db / 20), allowed.ratio))
    else:
        masks = tuple(_tighter(mask, space.objective, cost_db) for mask in problem.masks)
        problem = dataclasses.replace(problem, mask=masks if len(masks) > 1 else masks[0])
    trial = Workspace(problem, dataclasses.replace(space.settings, stages=[]), allowed)
    trial.unit = space.unit
    return trial


def _tighter(mask: Mask, objective: str | None, by_db: float) -> Mask:
    if objective == "sidelobes":
        regions = (updated(region, level_db=region.level_db + by_db) for region in mask.sidelobes)
        return updated(mask, sidelobes=tuple(regions))
    beams = (b if b.at else updated(b, ripple_db=b.ripple_db + by_db) for b in mask.beams)
    return updated(mask, beams=tuple(beams))
