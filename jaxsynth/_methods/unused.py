"""What was asked for and not used, with the reason.

A method says so in its design's notes, and a plain function in a warning. Neither is an error,
and a default is never mentioned, since a saved result spells every default out.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

from jaxsynth._methods.options import OPTIONS, Started
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.declined import note
from jaxsynth._runtime.tables import Table

# Keys, apart by spaces, and why they are not used. A key's first reason is the one given.
Reasons = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class _Run:
    options: Any
    problem: Problem
    start: str | None
    """The start's name, "weights", or None."""
    details: Mapping[str, Any]


def unused_notes(
    method: str,
    options: Table,
    problem: Problem,
    *,
    start: Any,
    seed: int,
    precision: str,
    tables: Mapping[str, Mapping[str, Any]],
    details: Mapping[str, Any],
) -> list[str]:
    """A note for each option and argument that is off its default and had no part in a design.

    Args:
        problem: With its steps, if it has any.
        tables: The spec's `[solve.METHOD]` tables.
        details: Those of the method's outcome.
    """
    run = _Run(
        options, problem, start if start is None or isinstance(start, str) else "weights", details
    )
    reasons = dict(reversed(list(_each_key(method, run))))
    notes = [note(f"solve.{method}.{k}", reasons[k]) for k in _changed(options) if k in reasons]
    notes += [
        note(f"solve.{other}", f"the method is {method!r}, so choose {other!r} or leave it out")
        for other, table in tables.items()
        if other != method and _changed(OPTIONS[other].model_validate(table))
    ]
    if seed and (reason := _why_no_seed(method, run)):
        notes.append(note("solve.seed", reason))
    if precision != "single" and not _searches(method):
        notes.append(note("precision", f"{method!r} always works in double, so leave it out"))
    return notes


def _changed(options: Table) -> list[str]:
    fields = type(options).model_fields
    return [name for name, value in options if value != fields[name].default]


def _each_key(method: str, run: _Run) -> Reasons:
    for rule in (_started, _RULES.get(method)):
        for keys, reason in rule(run) if rule else ():
            yield from ((name, reason) for name in keys.split())


def _searches(method: str) -> bool:
    return "starts" in OPTIONS[method].model_fields


def _one_pencil(problem: Problem) -> bool:
    beams = [beam for view in problem.views for beam in view.beams]
    return len(beams) == 1 and beams[0].is_pencil


def _why_no_seed(method: str, run: _Run) -> str | None:
    problem, limits = run.problem, run.problem.excitation
    if limits.is_stepped or run.details.get("flips_sampled"):
        return None
    if not _searches(method):
        return f"{method!r} draws nothing at random here, so leave it out"
    if not isinstance(run.options, Started) or (vars(run.options)["starts"] or 1) > 1:
        return None
    if run.start is not None and not run.start.endswith(("random", "genetic")):
        return f"the one start is given, so raise solve.{method}.starts to draw others"
    convex = _one_pencil(problem) and problem.feasible.is_unlimited and not problem.extra_loss
    if run.start is None and convex and limits.off_below is None:
        return "this problem is convex and needs no random start, so leave it out"
    return None


def _started(run: _Run) -> Reasons:
    if run.start != "genetic":
        yield "knots", 'it shapes the genetic start, so set solve.start = "genetic"'
    if _one_pencil(run.problem):
        yield "knots", "one pencil beam has no phase function to shape, so leave it out"


def _projections(run: _Run) -> Reasons:
    weighting = "weight_onset_db weight_slope weight_peak"
    if not run.options.weighted:
        yield weighting, "it shapes the weighted back projector, so set weighted = true"
    if run.options.weight_peak == 1:
        yield "weight_onset_db weight_slope", "no weight may rise, so raise weight_peak above 1"


def _orchard(run: _Run) -> Reasons:
    options, beam = run.options, run.problem.masks[0].beams[0]
    if beam.at is not None and options.span is None:
        yield "degree", "a pencil beam has no contour, so give a span"
    if not run.details["displaced"]:
        yield "ripple_db", "no root is displaced, so give displaced and a span to fill"
    if beam.shape == "flat" and run.problem.array.is_isotropic:
        yield "degree", "a flat contour is the same at any degree, so leave it out"
    if options.ripple_db == []:
        yield "ripple_db", "it is empty, so give one value or one for each peak and trough"


def _eigenfilter(run: _Run) -> Reasons:
    options = run.options
    if options.sector is None and options.beamwidths is None:
        yield "reference", "it places a target, so give sector or beamwidths"
        yield "nulls", "they belong to a target, so give sector or beamwidths, or use mask.nulls"
        yield (
            "beam_weight sidelobe_weight null_weight",
            "the mask's levels set the weights, so change those, or give sector or beamwidths",
        )
        return
    yield "iterations", "a target is solved in one step, so leave out sector and beamwidths"
    if options.sector is not None:
        yield "beamwidths", "sector is the target, so leave one of them out"
        if not options.nulls_clear_sector:
            yield (
                "nulls null_weight",
                "the nulls and their mirror images must miss the sector, so give separate "
                "rising spans below it",
            )
    if not options.nulls:
        yield "null_weight", "the target has no broad nulls, so give nulls"
    if options.null_weight == options.sidelobe_weight:
        yield "nulls", "they weigh the same as the sidelobes, so raise null_weight"


def _taper(run: _Run) -> Reasons:
    lattice = run.problem.views[0].lattice
    if lattice is not None and max(lattice.shape) < 3 and prod(lattice.shape) == len(lattice.cells):
        yield "sidelobe_db nbar decay", "two elements in a row take no taper, so add elements"
    if getattr(run.options, "nbar", None) == 1 and not run.problem.masks[0].beams[0].difference:
        yield "sidelobe_db", "nbar = 1 moves no zero, so raise nbar"


def _transformation(run: _Run) -> Reasons:
    options = run.options
    if run.problem.masks[0].beams[0].difference:
        yield (
            "taps most_taps preset powers coefficients prototype_count displaced ripple_db",
            "the array fixes a difference beam's H and prototype, so leave it out",
        )
        return
    yield "goal", "it is for a difference beam, so leave it out"
    if options.preset != "kim-elliott":
        yield "powers", 'they are Kim and Elliott\'s, so set preset = "kim-elliott"'
    if options.preset is not None:
        yield "coefficients taps most_taps", "preset gives H, so leave one of them out"
    if options.coefficients is not None:
        yield "taps most_taps", "coefficients gives H, so leave one of them out"
    if options.taps is not None:
        yield "most_taps", "taps gives H's size, so leave one of them out"
    if options.displaced == 0:
        yield "ripple_db", "no root is displaced, so raise displaced or leave it out"


_RULES: dict[str, Callable[[_Run], Reasons]] = {
    "projections": _projections,
    "orchard": _orchard,
    "eigenfilter": _eigenfilter,
    "transformation": _transformation,
    **dict.fromkeys(("dolph_chebyshev", "taylor", "villeneuve", "bayliss", "zolotarev"), _taper),
}
