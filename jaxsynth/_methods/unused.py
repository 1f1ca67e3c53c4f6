"""What was asked for and not used, with the reason.

It goes into the design's notes and is no error,
and a default is never mentioned, since a saved result spells every default out.
"""

from collections.abc import Mapping

from jaxsynth._methods.method import Reasons, Run, Started
from jaxsynth._methods.table import METHODS
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.declined import note
from jaxsynth._runtime.tables import Table


def unused_notes(
    method: str,
    options: Table,
    problem: Problem,
    *,
    start: object,
    seed: int,
    seconds: float | None,
    precision: str,
    tables: Mapping[str, Mapping[str, object]],
    details: Mapping[str, object],
) -> list[str]:
    """A note for each option and argument that is off its default and had no part in a design.

    Args:
        problem: With its steps, if it has any.
        tables: The spec's `[solve.METHOD]` tables.
        details: Those of the method's outcome.
    """
    run = _run(options, problem, start, details)
    reasons = dict(reversed(list(_each_key(method, run))))
    notes = [note(f"solve.{method}.{k}", reasons[k]) for k in _changed(options) if k in reasons]
    notes += [
        note(f"solve.{other}", f"the method is {method!r}, so choose {other!r} or leave it out")
        for other, table in tables.items()
        if other != method and _changed(METHODS[other].options.model_validate(table))
    ]
    if seed and (reason := _why_no_seed(method, run)):
        notes.append(note("solve.seed", reason))
    if seconds and not (
        METHODS[method].iterates or _searches(method) or problem.excitation.is_stepped
    ):
        notes.append(note("solve.seconds", f"{method!r} has no search to end, so leave it out"))
    if precision != "single" and not _searches(method):
        notes.append(note("precision", f"{method!r} always works in double, so leave it out"))
    return notes


def seed_matters(method: str, options: Table, problem: Problem, start: object) -> bool:
    return _why_no_seed(method, _run(options, problem, start, {})) is None


def _run(options: Table, problem: Problem, start: object, details: Mapping[str, object]) -> Run:
    name = start if start is None or isinstance(start, str) else "weights"
    return Run(options, problem, name, details)


def _changed(options: Table) -> list[str]:
    fields = type(options).model_fields
    return [name for name, value in options if value != fields[name].default]


def _each_key(method: str, run: Run) -> Reasons:
    for rule in (_started, METHODS[method].unused):
        for keys, reason in rule(run):
            yield from ((name, reason) for name in keys.split())


def _searches(method: str) -> bool:
    return "starts" in METHODS[method].options.model_fields


def _why_no_seed(method: str, run: Run) -> str | None:
    problem, limits = run.problem, run.problem.excitation
    is_searched = METHODS[method].chooses_subarrays or (
        problem.transmit and problem.transmit.weights is None
    )
    if is_searched or limits.is_stepped or run.details.get("flips_sampled"):
        return None
    if not _searches(method):
        return f"{method!r} draws nothing at random here, so leave it out"
    if not isinstance(run.options, Started) or (run.options.starts or 1) > 1:
        return None
    if run.start is not None and not run.start.endswith(("random", "genetic")):
        return f"the one start is given, so raise solve.{method}.starts to draw others"
    convex = (
        problem.is_one_pencil
        and problem.views[0].second is None
        and problem.feasible.is_unlimited
        and not (
            problem.extra_loss or limits.active_vswr or any(mask.fills for mask in problem.masks)
        )
    )
    if run.start is None and convex and limits.off_below is None:
        return "this problem is convex and needs no random start, so leave it out"
    return None


def _started(run: Run) -> Reasons:
    if run.start != "genetic":
        yield "knots", 'it shapes the genetic start, so set solve.start = "genetic"'
    if run.problem.is_one_pencil:
        yield "knots", "one pencil beam has no phase function to shape, so leave it out"
