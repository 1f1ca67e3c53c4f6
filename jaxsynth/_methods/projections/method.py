"""The outer loop of synthesis by projections (Botha 2000, 5.6).

Each pass moves every beam's band to the pattern's level and the samples to its extrema, which
makes a new problem for the inner loop.
"""

from dataclasses import dataclass
from typing import Literal

import jax
import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.auto.stages import AIM_DB
from jaxsynth._methods.method import Method, Outcome, Reasons, Run, Settings, Started, Starts
from jaxsynth._methods.projections.projectors import Projected, Weighting, bounds_for, iterate
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import in_single, on_host, updated
from jaxsynth._runtime.stops import Stop
from jaxsynth._runtime.tables import Count, Positive, Real, key
from jaxsynth._sampling.sampled_problem import SampledProblem

_INNER = 50
# Botha's words for how an attempt ends.
_STOPS = {"converged": Stop.CONVERGED, "trap": Stop.STALLED, "tunnel": Stop.OUT_OF_STEPS}
_magnitudes = compiled(jax.vmap(lambda samples, w: abs(samples.operator.forward(w)), (None, 0)))


class ProjectionOptions(Started):
    starts: Starts | None = key(None, "How many starts run together. By default, by problem size.")
    iterations: Count = key(2000, "The most projections in one attempt.")
    weighted: bool = key(True, "Weighted least squares as the back projector, or plain.")
    sampling: Literal["extrema", "fixed"] = key(
        "extrema", "Follow the extrema, or keep the samples."
    )
    per_lobe: Positive | None = key(None, "Fixed samples in one over the aperture.", le=64)
    weight_onset_db: Real = key(
        0, "If `weighted`, the error at which a sample's weight starts to rise.", ge=0
    )
    weight_slope: Positive = key(10, "The rise in weight for each dB of error.")
    weight_peak: Real = key(10, "The most that a weight is multiplied by.", ge=1)
    relax: bool = key(True, "Search for the best relaxation in each step.")


@dataclass
class _Attempt:
    verdict: Verdict
    status: str
    errors: list[float]
    samples: int


def projections(problem: Problem, settings: Settings) -> Outcome:
    sampled, starts = scaled_with_starts(
        SampledProblem.of(problem), settings, settings.options.starts, 4e5
    )
    objective = problem.objective
    best = None
    for number, start in enumerate(_most_promising(sampled, settings, starts, {})):
        settings.progress("Projecting", 0.3 + 0.05 * number)
        attempt = _converge(sampled, settings, start)
        best = attempt if best is None or attempt.verdict.beats(best.verdict) else best
        if best.verdict.met:
            break
    assert best is not None
    notes = []
    if problem.maximize:
        notes.append("Projections meet the mask but do not pursue directivity. Use 'auto'.")
    elif objective and best.verdict.met:
        best = _tighten(sampled, settings, best, objective)
        # Under a tighter limit other starts lead, and their basins may go deeper.
        goal_db = {objective: max(best.verdict.cost - 2, sampled.goal(objective).floor * NEPER_DB)}
        for start in _most_promising(sampled, settings, starts, goal_db)[: min(3, len(starts) - 1)]:
            attempt = _converge(sampled, settings, start, {objective: best.verdict.cost - 0.1})
            if attempt.verdict.beats(best.verdict):
                best = _tighten(sampled, settings, attempt, objective)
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
    sampled: SampledProblem,
    settings: Settings,
    weights: np.ndarray,
    goal_db: dict[Objective, float],
    budget: int,
    margin_db: float = 0,
) -> Projected:
    options, allowed = settings.options, sampled.allowed
    for objective in (objective for objective in goal_db if objective.is_ratio):
        allowed = allowed.held_to(objective, goal_db[objective])
    host = jax.device_get(updated(sampled.samples, operator=None))
    bounds = bounds_for(host, np.asarray(_magnitudes(sampled.samples, weights)), goal_db, margin_db)
    weighting = Weighting(
        *np.array([options.weight_onset_db, options.weight_slope, options.weight_peak], float)
    )
    given = weights, bounds, sampled.samples.operator, allowed, weighting
    found = iterate(
        *(in_single(given) if settings.single else given),
        budget,
        weighted=options.weighted,
        relax=options.relax,
        most=_INNER,
    )
    return on_host(found)


def _most_promising(
    sampled: SampledProblem, settings: Settings, starts: np.ndarray, goal_db: dict[Objective, float]
) -> np.ndarray:
    """Run every start together on the fixed samples, and keep the few that come nearest."""
    if len(starts) == 1:
        return starts
    for number in range(6):
        settings.progress(f"Projecting from {len(starts)} starts", 0.05 * number)
        found = _inner(sampled, settings, starts, goal_db, 20)
        starts = found.weights
    return starts[
        np.argsort(found.distance / np.linalg.norm(starts, axis=1) ** 2, kind="stable")[
            : 8 if len(starts) > 32 else 3
        ]
    ]


def _converge(
    sampled: SampledProblem,
    settings: Settings,
    weights: np.ndarray,
    goal_db: dict[Objective, float] | None = None,
) -> _Attempt:
    options, goal_db = settings.options, goal_db or {}
    follows = options.sampling == "extrema"
    sampled = sampled.at_density(
        per_lobe=options.per_lobe
        or (1.5 if follows and sampled.problem.views[0].domain.dimensions == 1 else None)
    )
    verdict, best = sampled.verify(weights), None
    errors: list[float] = []
    misses: list[float] = []
    while len(errors) <= options.iterations:
        if follows:
            sampled = sampled.at_extrema(verdict)
        budget = min(_INNER, options.iterations + 1 - max(len(errors), 1))
        # Projections only creep up to a boundary, so they aim past it: by the last miss, and by
        # less each time that fails to help.
        margin_db = min([*misses[-1:], 0.2]) * 0.6 ** int((np.diff(misses) > 0).sum())
        found = _inner(sampled, settings, weights[None], goal_db, budget, margin_db)
        weights, steps = found.weights[0], int(found.steps[0])
        errors += found.errors[0, bool(errors) : steps + 1].tolist()
        verdict, used = (
            sampled.verify(weights),
            int((np.asarray(sampled.samples.ceiling) <= 1).sum()),
        )
        best = verdict if best is None or verdict.beats(best) else best
        misses.append(max([verdict.excess_db, *(verdict.cost - goal for goal in goal_db.values())]))
        if misses[-1] < 4 * AIM_DB or errors[-1] < 1e-4 * (not follows) or not steps:
            return _Attempt(verdict, "converged", errors, used)
        if len(misses) > 8 and min(misses[-8:]) > 0.98 * min(misses[:-8]):
            return _Attempt(best, "trap", errors, used)
    assert best is not None
    return _Attempt(best, "tunnel", errors, used)


def _tighten(
    sampled: SampledProblem, settings: Settings, best: _Attempt, objective: Objective
) -> _Attempt:
    """Lower the objective's limit step by step, as Botha does by hand."""
    floor = sampled.goal(objective).floor * NEPER_DB
    step = max(1.0, best.verdict.cost / 4)
    for number in range(24):
        step = min(step, (best.verdict.cost - floor) / (2 if objective is Objective.RIPPLE else 1))
        if step < 0.03:
            break
        settings.progress(f"Lowering the {objective.value.replace('_', ' ')}", 0.5 + number / 48)
        attempt = _converge(
            sampled, settings, best.verdict.weights, {objective: best.verdict.cost - step}
        )
        if attempt.verdict.beats(best.verdict):
            best = _Attempt(
                attempt.verdict, "converged", best.errors + attempt.errors[1:], attempt.samples
            )
        step *= 1.5 if attempt.status == "converged" else 0.35
    return best


def _unused(run: Run) -> Reasons:
    weighting = "weight_onset_db weight_slope weight_peak"
    if not run.options.weighted:
        yield weighting, "it shapes the weighted back projector, so set weighted = true"
    if run.options.weight_peak == 1:
        yield "weight_onset_db weight_slope", "no weight may rise, so raise weight_peak above 1"


METHOD = Method(projections, ProjectionOptions, _unused, meets_mask_first=lambda problem: True)
