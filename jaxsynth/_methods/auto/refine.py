"""From one start to a verified design: solve, find the true extrema, add them and solve again."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._optimize.interior_point import interior_point
from jaxsynth._optimize.lbfgs import Minimum, follow, lbfgs
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import on_host
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.formulation import Goal, Model, Penalty, evaluate, levels_of
from jaxsynth._sampling.sampled_problem import Workspace

Descent = Callable[[np.ndarray, Model, Penalty], Minimum]

# Solvers aim well inside the verifier's tolerance.
AIM_DB = 0.005
# A round that changes the verified design by less than this has gained nothing.
IDLE_DB = 0.02
# After its rounds are up, a design that is just outside the mask gets this many to come inside.
_LAST_ROUNDS = 4
# Past this multiple of its first strength, a penalty only makes L-BFGS crawl.
_MOST_STIFFENING = 1000


class Finished(NamedTuple):
    """The best verified design of a stage, and why that stage stopped."""

    verdict: Verdict
    stop: Stop

    def or_better(self, other: "Finished | None") -> "Finished":
        return other if other is not None and other.verdict.beats(self.verdict) else self


def better(first: Verdict | None, second: Verdict) -> Verdict:
    return second if first is None or second.beats(first) else first


def holds_well(verdict: Verdict) -> bool:
    """Whether the mask is met without leaning on the verifier's tolerance."""
    return verdict.met and verdict.excess_db < 4 * AIM_DB


def logged(space: Workspace, name: str, goal: Goal, best: Verdict, stop: Stop) -> Finished:
    stop = Stop.MET if goal.nulls and best.met else stop
    aim = "meet the mask" if goal.nulls else "improve the design"
    space.settings.stages.append(Stage(f"{name}, to {aim}", stop, best.excess_db))
    return Finished(best, stop)


def _unseen_db(verdict: Verdict, goal: Goal, t_db: float) -> float:
    """How much worse the true pattern is than the solver believes."""
    if goal.nulls:
        return verdict.excess_db - max(t_db, 0)
    lowered = "sidelobes" if goal.sidelobes else "beam" if goal.ripple else "?"
    return max(
        -margin.margin_db
        - (t_db if margin.region.startswith(lowered) and "." not in margin.region else 0)
        for margin in verdict.margins
    )


def _verified(space: Workspace, found: Minimum, goal: Goal) -> Verdict:
    verdict = space.verify(found.weights)
    if not goal.nulls and verdict.met:
        verdict.sensitivities = space.sensitivities(found.multipliers, goal)
    return verdict


def _drawn_in(goal: Goal, verdict: Verdict, space: Workspace) -> Goal:
    """The goal with its limits and bands moved in or out by the true pattern's margins."""
    # Room is given back by halves, so that the design does not swing across its limit.
    limits, bands = (max(-margin, -margin / 2) / NEPER_DB for margin in verdict.least_margins)
    return goal._replace(
        limit_margin=float(np.clip(goal.limit_margin + limits, 0, 3 / NEPER_DB)),
        band_margin=float(np.clip(goal.band_margin + bands, 0, space.least_ripple / 3)),
    )


def settle(
    space: Workspace, x: np.ndarray, goal: Goal, gap: float = 0.1, budget: int = 150
) -> Minimum:
    """The local optimum on the present samples."""
    return jax.device_get(interior_point(x, space.model(goal), gap, 1e-4, budget))


def second_order(space: Workspace, found: Minimum, goal: Goal) -> Finished:
    """Resample from a settled point until the mask holds between the samples too."""
    space, best = space.fork(), None
    # Among hundreds of lobes a few always slip between the samples, so settle for a little less.
    near_db = AIM_DB * (4 if len(found.x) < 400 else 12)
    for attempt in range(10):
        verdict, stop = _verified(space, found, goal), Stop.of(found.stop)
        best = better(best, verdict)
        unseen = _unseen_db(verdict, goal, levels_of(found.x, space.model(goal))[0] * NEPER_DB)
        seen = unseen < (near_db if verdict.excess_db < AIM_DB else AIM_DB)
        unfinished = stop is Stop.OUT_OF_STEPS and attempt < 2 and not (goal.nulls and verdict.met)
        if not unfinished and (seen or (found.violation > 3e-3 and attempt)):
            break
        space.settings.progress("Resampling at the extrema", 0.7 + 0.03 * attempt)
        space.resample(verdict, found.multipliers, reach_db=1 + unseen)
        if attempt >= 3 and not goal.nulls:
            goal = _drawn_in(goal, verdict, space)
        found = settle(space, found.x, goal, gap=float(np.clip(unseen / 50, 1e-3, 0.1)))
    else:
        stop = stop if unseen < IDLE_DB else Stop.OUT_OF_STEPS
    assert best is not None
    return logged(space, "interior point", goal, best, stop)


def by_lbfgs(x: np.ndarray, model: Model, penalty: Penalty, budget: int = 300) -> Minimum:
    rows = jax.tree.map(lambda part: np.asarray(part)[None], (x, penalty))
    return jax.tree.map(lambda row: row[0], descend(rows[0], model, rows[1], budget, 1e-6))


def descend(
    x: np.ndarray, model: Model, penalty: Penalty, budget: int, tolerance: float
) -> Minimum:
    """L-BFGS from each row in the model's precision, with the results in double."""
    x, penalty = jax.tree.map(lambda part: np.asarray(part, model.unit.dtype), (x, penalty))
    return on_host(lbfgs(x, model, penalty, budget, np.asarray(tolerance, x.dtype)))


def distance_goal(space: Workspace, margin_db: float = 1.0) -> Goal:
    """The plain distance to a mask drawn in by `margin_db`, and its bands by a quarter."""
    pencils = any(beam.is_pencil for view in space.problem.views for beam in view.beams)
    return space.goal(None, thrifty=False)._replace(
        ripple=float(space.least_ripple * NEPER_DB * 0.25 / margin_db),
        lowest=-margin_db / NEPER_DB,
        pinned=1.0,
        thrift=0.0,
        softness=0.5,
        headroom=0 if pencils else 0.4 * space.least_ripple,
    )


def first_order(
    space: Workspace, x: Any, goal: Goal, descent: Descent = by_lbfgs, rounds: int = 16
) -> Finished:
    """The method of multipliers, resampling at each update."""
    space, best, last, idle, stop = space.fork(), None, None, 0, Stop.OUT_OF_STEPS
    penalty = Penalty(zero_multipliers(x, space.model(goal)), first_strength(space, goal))
    before = np.inf
    for attempt in range(rounds + (0 if goal.nulls else _LAST_ROUNDS)):
        found = descent(x, space.search_model(goal) if goal.pinned else space.model(goal), penalty)
        verdict = _verified(space, found, goal)
        x, best = found.x, better(best, verdict)
        idle = idle + 1 if last and change_db(last, verdict, goal) < IDLE_DB else 0
        unseen = _unseen_db(verdict, goal, levels_of(x, space.model(goal))[0] * NEPER_DB)
        if Stop.of(found.stop) is Stop.NOT_FINITE:
            stop = Stop.NOT_FINITE
            break
        if goal.nulls and verdict.excess_db < AIM_DB:
            break
        inside = goal.nulls or verdict.excess_db < 2 * AIM_DB
        if idle >= 2 and (
            (inside and unseen < 4 * AIM_DB) or (idle >= 4 and (goal.nulls or verdict.met))
        ):
            stop = Stop.STALLED if found.violation > 0.01 and not goal.pinned else Stop.CONVERGED
            break
        if attempt >= rounds - 1 and holds_well(verdict):
            break
        space.settings.progress("Refining", min(0.4 + 0.6 * attempt / rounds, 1))
        strength = penalty.strength * (1 if goal.pinned or found.violation < 0.3 * before else 2.5)
        strength = min(strength, _MOST_STIFFENING * first_strength(space, goal))
        penalty = Penalty(space.resample(verdict, found.multipliers, reach_db=0.5), strength)
        before, last = found.violation, verdict
        # Once the samples hold, what is left is between them, and resampling has had its chance.
        samples_hold = found.violation * NEPER_DB < max(unseen / 3, AIM_DB)
        if not goal.nulls and (
            attempt >= rounds - 1 or (attempt >= 4 and samples_hold) or idle >= 2
        ):
            goal = _drawn_in(goal, verdict, space)
        if goal.pinned and found.violation < 1e-3:
            # The samples hold and the lobes between them do not, so draw the limits further in.
            lowest = goal.lowest - np.clip(-verdict.least_margin("sidelobes"), 0, 1.5) / NEPER_DB
            goal = goal._replace(
                lowest=float(lowest), ripple=float(goal.ripple * goal.lowest / lowest)
            )
        if goal.pinned and len(verdict.co_polar) == 1:
            x = _lifted(x, found, verdict, space)
    assert best is not None
    return logged(space, "multipliers", goal, best, stop)


def change_db(last: Verdict, verdict: Verdict, goal: Goal) -> float:
    return abs(last.excess_db - verdict.excess_db if goal.nulls else last.cost - verdict.cost)


def _lifted(x: np.ndarray, found: Minimum, verdict: Verdict, space: Workspace) -> np.ndarray:
    """Fixed bands moved up by as much as the peak falls short, as it does on a falling contour."""
    peak_db = verdict.checks[0].reference_db + 20 * np.log10(abs(found.weights).max())
    level, ripple = np.asarray(space.samples.level), np.asarray(space.samples.ripple)
    bands = np.clip(
        x[-len(level) :] - peak_db / NEPER_DB - ripple / 8, level - ripple / 2, level + ripple / 4
    )
    return np.r_[x[: -len(level)], bands]


def by_optimizer(
    x: np.ndarray, model: Model, penalty: Penalty, budget: int, optimizer: Any
) -> Minimum:
    x, penalty = jax.tree.map(lambda part: np.asarray(part, model.unit.dtype), (x, penalty))
    return on_host(follow(x, model, penalty, budget, optimizer=optimizer))


def first_strength(space: Workspace, goal: Goal) -> float:
    """A penalty under which a typical sample gives way by about a percent."""
    return 1.0 if goal.pinned else float(np.clip(2000 / len(space.problem.array), 0.05, 100))


def zero_multipliers(x: np.ndarray, model: Model) -> dict[str, Any]:
    shapes = jax.eval_shape(evaluate, x, model)[1]
    return {name: np.zeros(part.shape, part.dtype) for name, part in shapes.items()}
