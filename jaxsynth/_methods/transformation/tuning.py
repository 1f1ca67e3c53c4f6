"""A transformation tuned end to end, through the planar pattern, against the mask itself."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Complex, Float

from jaxsynth._analysis.verify import limited
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._methods.transformation.mcclellan import Transformation, transform
from jaxsynth._methods.transformation.planning import details_of, outcome_of, transformation_method
from jaxsynth._methods.transformation.tables import Grid, prune
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax, namespace, on_device, updated
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.point import Excess, Point
from jaxsynth._sampling.samples import Samples
from jaxsynth._sampling.sampling import Sampling

# By the status of SciPy's L-BFGS-B.
_STOPS = (Stop.CONVERGED, Stop.OUT_OF_STEPS, Stop.STALLED)


def _parts(
    x: Float[NumpyOrJax, " x"], like: Transformation, count: int
) -> tuple[Complex[np.ndarray, " p"], Transformation]:
    """The unknowns as a symmetric prototype and an H with the same taps in use."""
    half = x[like.coefficients.size :].reshape(2, -1)
    half = half[0] + 1j * half[1]
    coefficients = x[: like.coefficients.size].reshape(like.coefficients.shape) * (
        like.coefficients != 0
    )
    # H is the more sensitive by about the prototype's degree.
    prototype = namespace(x).concatenate([half, half[: count // 2][::-1]])
    return prototype, updated(like, coefficients=coefficients / count)


# Ripple counts for more than sidelobes do, as a dB of it is the greater loss.
_RIPPLE_WEIGHT = 4
# The rules have no margin to give, so breaking them is charged apart from the maximum.
_RULE_WEIGHT = 10


def _loss(
    x: Array,
    like: Transformation,
    cells: Array,
    kept: Array,
    samples: Samples,
    softness: Array,
    count: int,
) -> Array:
    table = transform(*_parts(x, like, count))
    weights = kept * table[cells[:, 0], cells[:, 1]]
    over = Excess.of(Point.fitted(samples, weights, samples.operator.forward(weights)))
    return (
        softness * jax.nn.logsumexp(jnp.r_[over.limits, _RIPPLE_WEIGHT * over.bands] / softness)
        + _RULE_WEIGHT * (jnp.maximum(over.rules, 0) ** 2).sum()
    )


@partial(compiled, static=("count",))
def _loss_and_gradient(*given: Any, count: int) -> tuple[Array, Array]:
    return jax.value_and_grad(_loss)(*given, count)


# A soft maximum is easy to descend and a sharp one is true, so each stage is sharper.
_SOFTNESS_DB = (1, 0.4, 0.15)
# A design that is then under this far outside its mask gets these stages, until it is inside.
_NEAR_DB, _LAST_SOFTNESS_DB = 0.3, (0.05, 0.02)
# Extrema this near the worst may overtake it within a stage, so they are sampled.
_REACH_DB = 3


def tuned_transformation(problem: Problem, settings: Settings) -> Outcome:
    outcome, options = transformation_method(problem, settings), settings.options
    if not options.tune:
        return outcome
    if "prototype" not in outcome.details:
        raise InputError(
            "solve.transformation.tune is for footprints. For a difference beam use goal, or "
            "'auto'."
        )
    details, grid, sampling = outcome.details, Grid(problem.array), Sampling(problem, fine=True)
    like = Transformation(
        details["coefficients"],
        even=[n % 2 == 0 for n in details["taps"]],
        half_angle=details["half_angle"],
    )
    count = len(details["prototype"])
    half = np.array(details["prototype"])[: (count + 1) // 2]
    x = np.r_[like.coefficients.ravel() * count, half.T.ravel() / abs(half).max()]
    cells = grid.cells + (np.array(like.size(count)) - grid.shape) // 2
    verdict, before = outcome.verdict, outcome.verdict.sidelobe_margin_db

    def stop_in_time(_: np.ndarray) -> None:
        if settings.clock.is_over():
            raise StopIteration

    for number, softness_db in enumerate(settings.clock.each(_SOFTNESS_DB + _LAST_SOFTNESS_DB)):
        is_near = not outcome.verdict.is_inside and outcome.verdict.excess_db < _NEAR_DB
        if number >= len(_SOFTNESS_DB) and not is_near:
            break
        settings.progress("Tuning through the pattern", 0.6 + number / 13)
        sampling.resample(verdict, reach_db=_REACH_DB)
        kept = (verdict.weights != 0) | (not options.prune)
        fixed = on_device((like, cells, kept, sampling.samples(), softness_db / NEPER_DB))
        found = scipy.optimize.minimize(
            lambda x, fixed=fixed: jax.device_get(_loss_and_gradient(x, *fixed, count=count)),
            x,
            jac=True,
            method="L-BFGS-B",
            callback=stop_in_time,
            options={"maxiter": options.tune // len(_SOFTNESS_DB) + 1},
        )
        x, stop = found.x, settings.clock.stop or _STOPS[found.status]
        stop = stop if np.isfinite(found.fun) else Stop.NOT_FINITE
        prototype, h = _parts(x, like, count)
        table = transform(prototype, h)
        verdict = limited(problem, prune(grid.take(table) * kept, 1e-14)[0])
        settings.stages.append(Stage("tuning", stop, verdict.excess_db))
        if verdict.beats(outcome.verdict):
            outcome = outcome_of(
                verdict, options, details | details_of(h, prototype, table, grid.take(table) * kept)
            )
    outcome.notes.append(
        f"Tuning took the sidelobes' margin from {before:+.2f} to "
        f"{outcome.verdict.sidelobe_margin_db:+.2f} dB."
    )
    outcome.stop = stop
    outcome.details["untuned_margin_db"] = before
    return outcome
