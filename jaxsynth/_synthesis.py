"""The way in: pick a method, run it in double precision, and verify what it returns."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxsynth._analysis.aliases import worst_alias
from jaxsynth._analysis.gain_bound import unreachable_floor
from jaxsynth._analysis.given import verdict_on
from jaxsynth._analysis.verify import Verdict
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._design import Design, design_of
from jaxsynth._io.spec import Spec
from jaxsynth._masks.mask import Mask
from jaxsynth._methods.attempts import solved_in_time
from jaxsynth._methods.method import Outcome, Settings, Started
from jaxsynth._methods.starts.named import named_starts
from jaxsynth._methods.table import METHODS
from jaxsynth._methods.unused import seed_matters, unused_notes
from jaxsynth._problem.calibration import Calibration
from jaxsynth._problem.coupling import Coupling
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.illumination import Illumination
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.tolerances import Errors, check_errors
from jaxsynth._problem.transmit import Transmit
from jaxsynth._runtime import checks
from jaxsynth._runtime.clock import Clock
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._runtime.devices import running_on
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.interrupts import interruptible, is_interrupted
from jaxsynth._runtime.stops import Progress, Stop
from jaxsynth._runtime.tables import validated
from jaxsynth._tolerance.assessment import Assessment
from jaxsynth._tolerance.design import withstanding

_INTERRUPTED = "The search was interrupted, and this is its best design so far."
# Past this share of its time, a search is left to end by itself, and its best design is taken.
_MOST_OVERRUN = 0.05
# Of a limited time, this share is kept for making room for the errors.
_FOR_ERRORS = 0.75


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
    coupling: Coupling | None = None,
    calibration: Calibration | None = None,
    seconds: float | None = None,
    transmit: Transmit | None = None,
    illumination: Illumination | None = None,
    errors: Errors | None = None,
) -> Design:
    """Find weights that meet a mask, and verify them. Check `design.met` for the answer.

    Args:
        array: An array, or a whole spec from `load_spec`, which the other arguments override.
        mask: The pattern that the array must radiate. Of several, each says what it shares.
        excitation: Limits on the weights.
        band: A `Band`, or its frequencies as ratios to the array's own. The mask holds from the
            least to the greatest.
        scan: A `Scan`, or its directions. One taper holds the mask wherever they and the beam span.
        method: "auto" by default.
        minimize: "sidelobes", "rms_sidelobes", "dynamic_range", "smoothness" or "ripple".
        maximize: "directivity", "gain" or "eirp", each the least over the beam, or a difference
            beam's "slope". By default pencil beams get directivity and difference beams slope, and
            a mask with ceilings in dBi or dBW gets gain or EIRP.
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
        coupling: S-parameters, for the active match.
        calibration: What the front end was measured to do.
        seconds: The time to search for. By default, a fixed effort that suits the problem's
            size. Ctrl-C also ends the search, and keeps its best design.
        transmit: A radar's other side, which makes the mask a two-way one.
        illumination: The horn or the plane wave of a surface that is fed through space.
        errors: Those of the built arrays, with the yield that is wanted or their bounds.

    Returns:
        The best design that was found, whether or not it meets the mask.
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
        coupling=coupling,
        calibration=calibration,
        transmit=transmit,
        illumination=illumination,
        errors=errors,
    )
    spec, settings = chosen_method(spec, method, seed, options, precision, seconds)
    method, problem, began = spec.method, spec._problem, time.perf_counter()
    accepts = METHODS[method].accepts
    if problem.errors:
        check_errors(problem, problem.errors, METHODS[method].chooses_subarrays)
    if (optimizer and "optimizer" not in accepts) or (extra_loss and "extra_loss" not in accepts):
        raise InputError(
            f"solve.method is {method!r}. optimizer is for 'gradient', and extra_loss for it and "
            "'auto'."
        )
    start, clock = spec._start if start is None else start, settings.clock

    def designed(progress: Progress) -> Design:
        own = dataclasses.replace(settings, progress=progress, optimizer=optimizer)
        (outcome, built), clock.problem, clock.best = _searched(spec, own, start), None, None
        progress("Verifying", 1.0)
        return reported(outcome, built)

    def so_far(is_interrupted: bool) -> Design | None:
        if (best := clock.best) is None or not (is_interrupted or clock.overrun > _MOST_OVERRUN):
            return None
        stop = Stop.INTERRUPTED if is_interrupted else Stop.OUT_OF_TIME
        return reported(Outcome(best, [_INTERRUPTED] * is_interrupted, stop=stop))

    def reported(outcome: Outcome, built: Assessment | None = None) -> Design:
        if spec._codebook:
            outcome.notes.append(
                "This is the spec's own beam. `jaxsynth codebook` solves [codebook]."
            )
        outcome.notes += unused_notes(
            method,
            settings.options,
            problem,
            start=start,
            seed=spec.seed,
            seconds=spec._seconds,
            precision=precision,
            tables=spec._options,
            details=outcome.details,
        )
        return design_of(
            spec, outcome, method, time.perf_counter() - began, precision, [*settings.stages], built
        )

    with host_numerics(), running_on(device):
        # Hosts must end together, and only these methods' designs all rank by their verdicts.
        clock.problem = problem if "extra_loss" in accepts and jax.process_count() == 1 else None
        return interruptible(designed, progress or Settings.progress, so_far)


def _searched(spec: Spec, settings: Settings, start: Any) -> tuple[Outcome, Assessment | None]:
    problem, method, clock = spec._problem, spec.method, settings.clock
    reseeds = seed_matters(method, settings.options, problem, start)
    reseeds &= METHODS[method].ranked_by_verdict
    settings, built = with_starts(spec, settings, start), None
    with clock.leaving(_FOR_ERRORS if problem.errors else 0):
        outcome = solved_in_time(problem, method, settings, reseeds and not problem.errors)
    if problem.errors:
        outcome, built = withstanding(outcome, method, settings)
    clock.stop = Stop.INTERRUPTED if is_interrupted() else clock.stop
    is_final = outcome.stop is Stop.IMPOSSIBLE or (
        outcome.stop is Stop.MET and not problem.objective
    )
    if clock.stop is Stop.INTERRUPTED:
        outcome.notes.append(_INTERRUPTED)
        outcome.stop = clock.stop
    elif clock.stop and not is_final:
        outcome.stop = clock.stop
    return outcome, built


def chosen_method(
    spec: Spec,
    method: str | None,
    seed: int | None,
    options: Mapping[str, Any] | None,
    precision: str,
    seconds: float | None = None,
) -> tuple[Spec, Settings]:
    """The spec with these in place of its own, checked."""
    method = checks.one_of("solve.method", spec.method if method is None else method, METHODS)
    seed = checks.whole("solve.seed", spec.seed if seed is None else seed, least=0, most=2**63 - 1)
    with located(f"solve.{method}."):
        chosen = validated(
            METHODS[method].options, {**spec._options.get(method, {}), **(options or {})}
        )
    single = checks.one_of("precision", precision, ("single", "double")) == "single"
    seconds = spec._seconds if seconds is None else seconds
    if seconds is not None:
        seconds = checks.positive("solve.seconds", seconds)
    settings = Settings(chosen, seed, single=single, clock=Clock(seconds))
    return spec._solved_by(method, seed, chosen, seconds), settings


def with_starts(spec: Spec, settings: Settings, start: Any) -> Settings:
    problem = spec._problem
    if start is None:
        return settings
    if not isinstance(settings.options, Started):
        raise InputError(
            f"solve.start is given, but the method {spec.method!r} takes no start. Leave it out."
        )
    if isinstance(start, str):
        starts = named_starts(start, problem.continuous(), settings)
    else:
        starts = [problem.settings_of(_weights("start", start, problem))]
    return dataclasses.replace(settings, starts=tuple(starts))


def verify(
    array: AntennaArray | Spec,
    weights: Any,
    mask: Mask | Sequence[Mask] | None = None,
    *,
    excitation: Excitation | None = None,
    band: Any = None,
    scan: Any = None,
    coupling: Coupling | None = None,
    calibration: Calibration | None = None,
    transmit: Transmit | None = None,
    illumination: Illumination | None = None,
    errors: Errors | None = None,
) -> Design:
    """Check weights that came from anywhere against a spec, or against an array and a mask.

    They are the waves at the ports. `Spec.read_weights` takes a table of settings or codes there.

    Returns:
        A design with these weights, scaled to a largest amplitude of 1, and their report.

    >>> import jaxsynth as js
    >>> mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=15, level_db=-12))
    >>> design = js.verify(js.linear_array(10), [1] * 10, mask)
    >>> design.met, round(design.report.figures["directivity_dbi"], 2)
    (True, 10.0)
    """
    spec, began = (
        Spec._of(
            array,
            mask,
            excitation=excitation,
            band=band,
            scan=scan,
            coupling=coupling,
            calibration=calibration,
            transmit=transmit,
            illumination=illumination,
            errors=errors,
        ),
        time.perf_counter(),
    )
    _check_built(spec)
    with host_numerics():
        problem, weights = spec._problem, _weights("weights", weights, spec._problem)
        settings = spec._settings_behind(weights)
        verdict = verdict_on(problem, weights) if settings is None else Verdict(problem, settings)
        alias = None if verdict.met else worst_alias(verdict)
        notes = filter(None, [alias.note if alias else None, unreachable_floor(verdict)])
        outcome = Outcome(verdict, list(notes))
        return design_of(spec, outcome, "check", time.perf_counter() - began)


def _check_built(spec: Spec) -> None:
    """What a solve would have chosen must be given with the weights."""
    problem = spec._problem
    if METHODS[spec.method].chooses_subarrays and not problem.excitation.has_subarrays:
        raise InputError(
            f"solve.method {spec.method!r} chooses the subarrays, and the weights need theirs. "
            'Give excitation.subarrays, such as "out/subarrays.csv".'
        )
    if problem.errors:
        check_errors(problem, problem.errors)
    if problem.transmit and problem.transmit.weights is None:
        raise InputError(
            'transmit has no weights to check. Give transmit.weights, such as "out/transmit.csv".'
        )


def _weights(name: str, value: Any, problem: Problem) -> np.ndarray:
    checks.plain(name, value)
    weights = checks.finite(name, value, complex)
    if weights.shape != problem.weight_shape:
        raise InputError(
            f"{name} has shape {weights.shape}. Give {problem.weight_shape}: one for each "
            "element and mask."
        )
    if not weights.reshape(-1, len(problem.array)).any(axis=1).all():
        raise InputError(f"{name} is all zero. Excite at least one element.")
    return weights.ravel()
