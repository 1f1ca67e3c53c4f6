"""For an equispaced line that misses its mask, whether any excitation could meet it."""

import dataclasses

import numpy as np

from jaxsynth._analysis.line_bound import Bound, line_bound
from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.auto.strategy import AutoOptions, auto
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.stops import Stop


def certified_on_line(
    outcome: Outcome, method: str, settings: Settings, explained: bool
) -> Outcome:
    """The outcome with a note on what is possible, or a better one from the proof's weights.

    If the miss is `explained` already, a program that proves nothing adds no note.
    """
    problem = outcome.verdict.problem
    settings.progress("Asking whether any excitation can meet the mask", 0.95)
    bound = line_bound(problem.views[0]) if len(problem.views) == 1 else None
    if bound is None:
        return outcome
    possible = False if bound.impossible else _witness(problem, bound, settings)
    if possible is not False and method == "auto" and bound.weights is not None:
        path = problem.views[0].feed(1)[0]
        again = auto(
            problem,
            dataclasses.replace(settings, starts=(bound.weights / path,), seed=settings.seed + 1),
        )
        outcome = again if again.verdict.beats(outcome.verdict) else outcome
        if outcome.verdict.met:
            return outcome
    outcome.details["possible"] = possible
    if possible is False:
        outcome.stop = Stop.IMPOSSIBLE
    if possible:
        remedy = (
            "Relax the excitation limits."
            if method == "auto"
            else "Try 'auto', or looser excitation limits."
        )
        outcome.notes.append(
            f"With no limits on it, an excitation of this array meets the mask. {remedy}"
        )
    elif possible is None:
        if not explained:
            outcome.notes.append(
                "A linear program could neither meet this mask nor rule it out. It may be marginal."
            )
    elif np.isfinite(bound.excess_db):
        outcome.details["least_excess_db"] = bound.excess_db
        outcome.notes.append(
            "No excitation of this array can meet the mask: with the ripple held, the sidelobes "
            "stay "
            f"about {bound.excess_db:.1f} dB too high. Add elements or widen the transitions."
        )
    else:
        outcome.notes.append(
            "No excitation of this array can meet the mask. Add elements or allow more ripple."
        )
    return outcome


def _witness(problem: Problem, bound: Bound, settings: Settings) -> bool | None:
    """True if weights free of all limits are found to meet the mask."""
    if bound.weights is None or not bound.weights.any():
        return None
    free = Problem(problem.array, problem.mask, Excitation(superdirective=True))
    if Verdict(free, bound.weights).met:
        return True
    own = dataclasses.replace(
        settings.unlogged(), options=AutoOptions(starts=2), starts=(bound.weights,), single=True
    )
    return auto(free, own).verdict.met or None
