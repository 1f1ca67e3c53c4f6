"""The outer loop of synthesis by projections (Botha 2000, 5.6).

Each pass moves every beam's band to the pattern's level and the samples to its extrema, which
makes a new problem for the inner loop.
"""

from dataclasses import dataclass

import jax
import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.auto.refine import AIM_DB, better
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._methods.projections.projectors import Projected, Weighting, bounds_for, iterate
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import in_single, on_host, updated
from jaxsynth._runtime.stops import Stop
from jaxsynth._sampling.sampled_problem import Workspace

_INNER = 50
# Botha's words for how an attempt ends.
_STOPS = {"converged": Stop.CONVERGED, "trap": Stop.STALLED, "tunnel": Stop.OUT_OF_STEPS}
_magnitudes = compiled(jax.vmap(lambda samples, w: abs(samples.operator.forward(w)), (None, 0)))


@dataclass
class _Attempt:
    verdict: Verdict
    status: str
    errors: list[float]
    samples: int


def projections(problem: Problem, settings: Settings) -> Outcome:
    options, space = settings.options, Workspace(problem, settings)
    starts = space.starts(options.starts, budget=4e5)
    best = None
    for number, start in enumerate(_most_promising(space, starts, {})):
        settings.progress("Projecting", 0.3 + 0.05 * number)
        attempt = _converge(space, start)
        best = attempt if best is None or attempt.verdict.beats(best.verdict) else best
        if best.verdict.met:
            break
    assert best is not None
    notes = []
    if problem.maximize:
        notes.append("Projections meet the mask but do not pursue directivity. Use 'auto'.")
    elif problem.minimize and best.verdict.met:
        best = _tighten(space, best)
        # Under a tighter limit other starts lead, and their basins may go deeper.
        goal_db = {
            problem.minimize: max(
                best.verdict.cost - 2, space.goal(problem.minimize).lowest * NEPER_DB
            )
        }
        for start in _most_promising(space, starts, goal_db)[: min(3, len(starts) - 1)]:
            attempt = _converge(space, start, {problem.minimize: best.verdict.cost - 0.1})
            if attempt.verdict.beats(best.verdict):
                best = _tighten(space, attempt)
    if best.status in ("trap", "tunnel") and not best.verdict.met:
        advice = "another start or seed" if best.status == "trap" else "more iterations"
        notes.append(f"The projections ended in a {best.status}. Try {advice}, or 'auto'.")
    details = {
        "samples": best.samples,
        "status": best.status,
        "iterations": len(best.errors) - 1,
        "error_db": best.errors,
    }
    stop = Stop.MET if best.verdict.met and not problem.minimize else _STOPS[best.status]
    return Outcome(best.verdict, notes, details, stop)


def _inner(
    space: Workspace,
    weights: np.ndarray,
    goal_db: dict[str, float],
    budget: int,
    margin_db: float = 0,
) -> Projected:
    options, allowed = space.settings.options, space.allowed
    if "dynamic_range" in goal_db:
        allowed = updated(
            allowed, least=np.maximum(10 ** (-goal_db["dynamic_range"] / 20), allowed.least)
        )
    if "smoothness" in goal_db:
        allowed = updated(
            allowed, ratio=np.minimum(10 ** (goal_db["smoothness"] / 20), allowed.ratio)
        )
    host = jax.device_get(updated(space.samples, operator=None))
    bounds = bounds_for(host, np.asarray(_magnitudes(space.samples, weights)), goal_db, margin_db)
    weighting = Weighting(
        *np.array([options.weight_onset_db, options.weight_slope, options.weight_peak], float)
    )
    given = weights, bounds, space.samples.operator, allowed, weighting
    found = iterate(
        *(in_single(given) if space.settings.single else given),
        budget,
        weighted=options.weighted,
        relax=options.relax,
        most=_INNER,
    )
    return on_host(found)


def _most_promising(space: Workspace, starts: np.ndarray, goal_db: dict[str, float]) -> np.ndarray:
    """Run every start together on the fixed samples, and keep the few that come nearest."""
    if len(starts) == 1:
        return starts
    for number in range(6):
        space.settings.progress(f"Projecting from {len(starts)} starts", 0.05 * number)
        found = _inner(space, starts, goal_db, 20)
        starts = found.weights
    return starts[
        np.argsort(found.distance / np.linalg.norm(starts, axis=1) ** 2, kind="stable")[
            : 8 if len(starts) > 32 else 3
        ]
    ]


def _converge(
    space: Workspace, weights: np.ndarray, goal_db: dict[str, float] | None = None
) -> _Attempt:
    options, goal_db = space.settings.options, goal_db or {}
    follows = options.sampling == "extrema"
    space = space.sampled(
        per_lobe=options.per_lobe
        or (1.5 if follows and space.problem.views[0].domain.dimensions == 1 else None)
    )
    verdict, best = space.verify(weights), None
    errors: list[float] = []
    misses: list[float] = []
    while len(errors) <= options.iterations:
        if follows:
            space.follow_extrema(verdict)
        budget = min(_INNER, options.iterations + 1 - max(len(errors), 1))
        # Projections only creep up to a boundary, so they aim past it: by the last miss, and by
        # less each time that fails to help.
        margin_db = min([*misses[-1:], 0.2]) * 0.6 ** int((np.diff(misses) > 0).sum())
        found = _inner(space, weights[None], goal_db, budget, margin_db)
        weights, steps = found.weights[0], int(found.steps[0])
        errors += found.errors[0, bool(errors) : steps + 1].tolist()
        verdict, used = space.verify(weights), int((np.asarray(space.samples.ceiling) <= 1).sum())
        best = better(best, verdict)
        misses.append(max([verdict.excess_db, *(verdict.cost - goal for goal in goal_db.values())]))
        if misses[-1] < 4 * AIM_DB or errors[-1] < 1e-4 * (not follows) or not steps:
            return _Attempt(verdict, "converged", errors, used)
        if len(misses) > 8 and min(misses[-8:]) > 0.98 * min(misses[:-8]):
            return _Attempt(best, "trap", errors, used)
    assert best is not None
    return _Attempt(best, "tunnel", errors, used)


def _tighten(space: Workspace, best: _Attempt) -> _Attempt:
    """Lower the objective's limit step by step, as Botha does by hand."""
    objective = str(space.problem.minimize)
    floor = space.goal(objective).lowest * NEPER_DB
    step = max(1.0, best.verdict.cost / 4)
    for number in range(24):
        step = min(step, (best.verdict.cost - floor) / (2 if objective == "ripple" else 1))
        if step < 0.03:
            break
        space.settings.progress(f"Lowering the {objective.replace('_', ' ')}", 0.5 + number / 48)
        attempt = _converge(space, best.verdict.weights, {objective: best.verdict.cost - step})
        if attempt.verdict.beats(best.verdict):
            best = _Attempt(
                attempt.verdict, "converged", best.errors + attempt.errors[1:], attempt.samples
            )
        step *= 1.5 if attempt.status == "converged" else 0.35
    return best
