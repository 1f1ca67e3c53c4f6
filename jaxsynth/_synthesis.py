"""The way in: pick a method, run it in double precision, and verify what it returns."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxsynth._analysis.bound import Bound, line_bound
from jaxsynth._analysis.outcome import Outcome, Progress, Settings
from jaxsynth._analysis.verify import Verdict
from jaxsynth._design import Design, design_of
from jaxsynth._errors import InputError, located
from jaxsynth._general.auto import auto
from jaxsynth._general.gradient import gradient
from jaxsynth._general.named_starts import named_starts
from jaxsynth._general.positions import positions_method
from jaxsynth._general.projections import projections
from jaxsynth._general.thinning import thinning
from jaxsynth._general.topography import topography_method
from jaxsynth._general.tuning import tuned_transformation
from jaxsynth._hardware.codes import quantised
from jaxsynth._io.spec import Spec
from jaxsynth._linear.methods import (
    eigenfilter_method,
    max_directivity_method,
    sampling_method,
    taper_method,
)
from jaxsynth._linear.orchard_method import orchard_method
from jaxsynth._model import checks
from jaxsynth._model.arrays import AntennaArray
from jaxsynth._model.compiled import host_numerics
from jaxsynth._model.devices import running_on
from jaxsynth._model.limits import Excitation
from jaxsynth._model.masks import Mask
from jaxsynth._model.options import OPTIONS, AutoOptions, Started, validated
from jaxsynth._model.problem import Problem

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
        maximize: "directivity", the least over the beam.
        seed: Picks the starts. The same seed gives the same design. 0 by default.
        options: The method's own options, as in the spec's `[solve.METHOD]` table.
        start: Where an iterative method starts, in place of its own starts: weights, or a name.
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
    stepped, problem = problem, problem.continuous() if problem.excitation.is_stepped else problem
    with host_numerics(), running_on(device):
        if start is not None:
            starts = (
                named_starts(start, problem, settings)
                if isinstance(start, str)
                else [_weights("start", start, problem)]
            )
            settings = dataclasses.replace(settings, starts=tuple(starts))
        outcome = METHODS[method](problem, settings)
        if not outcome.verdict.met and method != "positions":
            outcome = _second_opinion(outcome, method, settings)
        if stepped.excitation.is_stepped:
            outcome = _on_steps(
                dataclasses.replace(stepped, array=outcome.verdict.problem.array),
                outcome,
                method,
                settings,
            )
        settings.progress("Verifying", 1.0)
        return design_of(spec, outcome, method, time.perf_counter() - began, precision)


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
        return design_of(spec, Outcome(verdict), "check", time.perf_counter() - began)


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


def _second_opinion(outcome: Outcome, method: str, settings: Settings) -> Outcome:
    """For an equispaced line that misses its mask, whether any excitation could meet it."""
    problem = outcome.verdict.problem
    settings.progress("Asking whether any excitation can meet the mask", 0.95)
    bound = line_bound(problem.views[0]) if len(problem.views) == 1 else None
    if bound is None:
        return outcome
    possible = False if bound.impossible else _witness(problem, bound, settings)
    if possible is not False and method == "auto" and bound.weights is not None:
        again = auto(
            problem, dataclasses.replace(settings, starts=(bound.weights,), seed=settings.seed + 1)
        )
        outcome = again if again.verdict.beats(outcome.verdict) else outcome
        if outcome.verdict.met:
            return outcome
    outcome.details["possible"] = possible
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
    options = AutoOptions(starts=2)
    return (
        auto(
            free, dataclasses.replace(settings, options=options, starts=(bound.weights,))
        ).verdict.met
        or None
    )
