"""The way in: pick a method, run it in double precision, and verify what it returns."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxsynth._analysis.aliases import worst_alias
from jaxsynth._analysis.verify import Verdict
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._design import Design, design_of
from jaxsynth._io.spec import Spec
from jaxsynth._masks.regions import Mask
from jaxsynth._methods.auto.second_opinion import second_opinion
from jaxsynth._methods.auto.strategy import auto
from jaxsynth._methods.eigenfilter.method import eigenfilter_method
from jaxsynth._methods.gradient import gradient
from jaxsynth._methods.max_directivity import max_directivity_method
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._methods.options import OPTIONS, Started
from jaxsynth._methods.orchard.method import orchard_method
from jaxsynth._methods.positions import positions_method
from jaxsynth._methods.projections.method import projections
from jaxsynth._methods.quantisation import quantised
from jaxsynth._methods.starts.named import named_starts
from jaxsynth._methods.tapers.method import taper_method
from jaxsynth._methods.thinning import thinning
from jaxsynth._methods.topography import topography_method
from jaxsynth._methods.transformation.tuning import tuned_transformation
from jaxsynth._methods.unused import unused_notes
from jaxsynth._methods.woodward_lawson import sampling_method
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._runtime.devices import running_on
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.stops import Progress, Stop
from jaxsynth._runtime.tables import validated

METHODS: dict[str, Callable[[Problem, Settings], Outcome]] = {
    "auto": auto,
    "projections": projections,
    "gradient": gradient,
    "orchard": orchard_method,
    "eigenfilter": eigenfilter_method,
    "topography": topography_method,
    **{
        name: partial(taper_method, name)
        for name in ("dolph_chebyshev", "taylor", "villeneuve", "bayliss", "zolotarev")
    },
    "transformation": tuned_transformation,
    "positions": positions_method,
    "thinning": thinning,
    **{name: partial(sampling_method, name) for name in ("woodward_lawson", "fourier_series")},
    "max_directivity": max_directivity_method,
}


def synthesize(
    array: AntennaArray | Spec,
    mask: Mask | Sequence[Mask] | None = None,
    *,
    excitation: Excitation | None = None,
    band: Any = None,
    scan: Any = None,
    method: str | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    start: Any = None,
    extra_loss: Callable[[Any], Any] | None = None,
    optimizer: Any = None,
    device: Any = "auto",
    precision: str = "single",
    progress: Progress | None = None,
) -> Design:
    """Find weights that meet a mask, and verify them. Check `design.met` for the answer.

    Args:
        array: An array, or a whole spec from `load_spec`, which the other arguments override.
        mask: The pattern that the array must radiate. Several masks share their amplitudes.
        excitation: Limits on the weights.
        band: Frequencies at which the mask must hold, as ratios to the array's own. For tabulated
            elements, a dict from each ratio to the array at that frequency.
        scan: More directions to which the same taper must scan the beam.
        method: "auto" by default.
        minimize: "sidelobes", "dynamic_range", "smoothness" or "ripple".
        maximize: "directivity", the least over the beam. Pencil beams get it by default.
        seed: Picks the starts. The same seed gives the same design. 0 by default.
        options: The method's own options, as in the spec's `[solve.METHOD]` table.
        start: Where an iterative method starts: weights, or a name. Its own starts join this
            one only if the option `starts` asks for more.
        extra_loss: A JAX function of the weights, scaled to a norm of 1, that is added to the
            objective in nepers. The mask still holds. For "auto" and "gradient".
        optimizer: Any optax optimiser, for "gradient". L-BFGS by default.
        device: "cpu", "gpu" or one such as "gpu:1". "auto" takes every GPU, or else the CPU.
        precision: That of the search, "single" or "double". Designs are finished and verified
            in double either way.
        progress: Called now and then with the stage's name and the fraction done.
    """
    spec = Spec._of(
        array,
        mask,
        excitation=excitation,
        band=band,
        scan=scan,
        minimize=minimize,
        maximize=maximize,
        extra_loss=extra_loss,
    )
    method = checks.one_of("solve.method", spec.method if method is None else method, METHODS)
    if (optimizer and method != "gradient") or (extra_loss and method not in ("auto", "gradient")):
        raise InputError(
            f"solve.method is {method!r}. optimizer is for 'gradient', and extra_loss for it and "
            "'auto'."
        )
    seed = checks.whole("solve.seed", spec.seed if seed is None else seed, least=0, most=2**63 - 1)
    with located(f"solve.{method}."):
        chosen = validated(OPTIONS[method], {**spec._options.get(method, {}), **(options or {})})
    spec = spec._solved_by(method, seed, chosen)
    problem, began = spec._problem, time.perf_counter()
    start = spec._start if start is None else start
    if start is not None and not isinstance(chosen, Started):
        raise InputError(
            f"solve.start is given, but the method {method!r} takes no start. Leave it out."
        )
    single = checks.one_of("precision", precision, ("single", "double")) == "single"
    settings = Settings(
        chosen, seed, progress or Settings.progress, optimizer=optimizer, single=single
    )
    with host_numerics(), running_on(device):
        if start is not None:
            starts = (
                named_starts(start, _stepless(problem), settings)
                if isinstance(start, str)
                else [_weights("start", start, problem)]
            )
            settings = dataclasses.replace(settings, starts=tuple(starts))
        outcome = _solved(problem, method, settings)
        outcome.notes += unused_notes(
            method,
            chosen,
            problem,
            start=start,
            seed=seed,
            precision=precision,
            tables=spec._options,
            details=outcome.details,
        )
        settings.progress("Verifying", 1.0)
        return design_of(
            spec, outcome, method, time.perf_counter() - began, precision, settings.stages
        )


def verify(
    array: AntennaArray | Spec,
    weights: Any,
    mask: Mask | Sequence[Mask] | None = None,
    *,
    excitation: Excitation | None = None,
    band: Any = None,
    scan: Any = None,
) -> Design:
    """Check weights that came from anywhere against a spec, or against an array and a mask."""
    spec, began = (
        Spec._of(array, mask, excitation=excitation, band=band, scan=scan),
        time.perf_counter(),
    )
    with host_numerics():
        verdict = Verdict(spec._problem, _weights("weights", weights, spec._problem))
        alias = None if verdict.met else worst_alias(verdict)
        outcome = Outcome(verdict, [alias.note] if alias else [])
        return design_of(spec, outcome, "check", time.perf_counter() - began)


def _weights(name: str, value: Any, problem: Problem) -> np.ndarray:
    weights = checks.finite(name, value, complex)
    if weights.shape != problem.weight_shape:
        raise InputError(
            f"{name} has shape {weights.shape}. Give {problem.weight_shape}: one for each "
            "element and mask."
        )
    if not weights.any():
        raise InputError(f"{name} is all zero. Excite at least one element.")
    return weights.ravel()


def _stepless(problem: Problem) -> Problem:
    return problem.continuous() if problem.excitation.is_stepped else problem


def _solved(problem: Problem, method: str, settings: Settings) -> Outcome:
    """The method's design. If the objective cost it the mask, the design without the objective."""
    outcome = _attempt(problem, method, settings)
    if outcome.verdict.met or outcome.stop is Stop.IMPOSSIBLE:
        return outcome
    # These meet the mask first, by the same steps as with no objective.
    mask_first = method in ("projections", "thinning") or (
        method in ("auto", "gradient") and problem.minimize not in ("dynamic_range", "smoothness")
    )
    if not problem.objective or (mask_first and not problem.excitation.is_stepped):
        return outcome
    plain = _attempt(problem.without_objective(), method, settings)
    if not plain.verdict.met:
        return outcome
    plain.notes.append(
        f"Pursuing {problem.objective!r} broke the mask, so this design only meets the mask."
    )
    placed = dataclasses.replace(problem, array=plain.verdict.problem.array)
    verdict = Verdict(placed, plain.verdict.weights)
    return dataclasses.replace(plain, verdict=verdict, stop=Stop.STALLED)


def _attempt(problem: Problem, method: str, settings: Settings) -> Outcome:
    """The method on continuous weights, the reason for any miss, and then the hardware's steps."""
    outcome = METHODS[method](_stepless(problem), settings)
    if not outcome.verdict.met and method != "positions":
        outcome = _explained(outcome, method, settings)
    if not problem.excitation.is_stepped:
        return outcome
    placed = dataclasses.replace(problem, array=outcome.verdict.problem.array)
    return _on_steps(placed, outcome, method, settings)


def _explained(outcome: Outcome, method: str, settings: Settings) -> Outcome:
    alias = worst_alias(outcome.verdict)
    if alias is not None and alias.is_proof:
        details = outcome.details | {"possible": False}
        return Outcome(outcome.verdict, [*outcome.notes, alias.note], details, Stop.IMPOSSIBLE)
    outcome = second_opinion(outcome, method, settings, explained=alias is not None)
    if alias is not None and not outcome.verdict.met:
        outcome.notes.append(alias.note)
    return outcome


def _on_steps(problem: Problem, outcome: Outcome, method: str, settings: Settings) -> Outcome:
    """The codes. If they miss, start again from the design with the most room for their errors."""
    found = quantised(problem, outcome, settings)
    if (
        not found.verdict.met
        and outcome.verdict.met
        and method == "auto"
        and not problem.objective
        and all(m.sidelobes for m in problem.masks)
    ):
        roomy = auto(dataclasses.replace(problem.continuous(), minimize="sidelobes"), settings)
        again = quantised(problem, roomy, settings)
        found = again if again.verdict.beats(found.verdict) else found
    if outcome.verdict.met and not found.verdict.met:
        found.notes.append("Continuous weights meet the mask. Use finer steps, or relax it.")
    return found
