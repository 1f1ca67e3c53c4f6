"""`Solver`: what it takes, what it refuses, and what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxsynth._analysis.findings import OFF_PEAK_DB
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._io.spec import Spec
from jaxsynth._masks.mask import Mask
from jaxsynth._methods.auto.strategy import auto, off_peak
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._optimize.implicit import change_of_optimum, only_once
from jaxsynth._problem.calibration import Calibration
from jaxsynth._problem.coupling import Coupling
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.illumination import Illumination
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.projection import project
from jaxsynth._problem.transmit import Transmit
from jaxsynth._runtime import checks
from jaxsynth._runtime.chunks import in_chunks
from jaxsynth._runtime.compiled import compiled, host_numerics, precise
from jaxsynth._runtime.compiler import Work
from jaxsynth._runtime.complexes import NEPER_DB, magnitude, matmul
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.goals import Aim
from jaxsynth._sampling.hessian import hessian
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._solver.figures import figure_db
from jaxsynth._solver.instance import Instance
from jaxsynth._solver.numbers import Numbers, keeps_widths, numbers_of, usable
from jaxsynth._solver.plan import Plan
from jaxsynth._solver.rounds import Optimum, solved
from jaxsynth._solver.scene import MOST_GROWTH
from jaxsynth._synthesis import chosen_method, with_starts

# Each step factors a matrix of the unknowns, and each round makes the radiation matrix many times.
_MOST_UNKNOWNS, _MOST_ENTRIES = 1100, 1e7
# It aims this far inside each limit, so that the verifier reads no negative margin.
_INSIDE_DB = 0.003


class Solution(NamedTuple):
    """What a call of a `Solver` returns. Under `vmap`, each has the batch's axis in front."""

    weights: Complex[Array, "... n"]
    """At the ports, with a largest amplitude of 1. One row for each of several masks."""
    objective_db: Float[Array, "..."]
    """The objective's own figure, such as the peak sidelobe level or the least gain."""
    converged: Bool[Array, "..."]
    """Whether it is an optimum that meets the mask. If not, the others are the last iterate's."""


class Solver:
    """A solve as a pure function of its problem's numbers, for `jit`, `vmap` and `grad`.

    It is made on the host, where it fixes its samples and its start. A convex problem then gets its
    global optimum, and any other the local optimum near the design that `auto` finds here.
    The arguments are those of `synthesize`.

    >>> import jaxsynth as js
    >>> mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=15, level_db=-20))
    >>> solver = js.Solver(js.linear_array(10), mask, minimize="sidelobes")
    >>> round(float(solver(js.linear_array(10, spacing=0.55)).objective_db), 1)
    -30.2
    """

    def __init__(
        self,
        array: AntennaArray | Spec,
        mask: Mask | Sequence[Mask] | None = None,
        *,
        excitation: Excitation | None = None,
        band: Any = None,
        scan: Any = None,
        minimize: str | None = None,
        maximize: str | None = None,
        seed: int | None = None,
        start: Any = None,
        extra_loss: Callable[[Any], Any] | None = None,
        coupling: Coupling | None = None,
        calibration: Calibration | None = None,
        transmit: Transmit | None = None,
        illumination: Illumination | None = None,
    ) -> None:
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
        )
        if checks.traced(jax.device_put(0)):
            raise InputError(
                "A Solver is made on the host. Make it outside jit, and call it inside."
            )
        _check_continuous(spec)
        spec, settings = chosen_method(spec, "auto", seed, None, "single")
        self._problem = problem = spec._problem
        with host_numerics():
            settings = with_starts(spec, settings, spec._start if start is None else start)
            sampled = SampledProblem.of(problem, objective=problem.pursued)
            sampled, starts = scaled_with_starts(sampled, settings, 1)
            inside = _INSIDE_DB / NEPER_DB
            goal = replace(
                sampled.goal(problem.pursued or Aim.ANY_DESIGN),
                limit_margin=inside,
                floor_margin=inside,
            )
            if problem.scan is not None or problem.ranges:
                goal = off_peak(sampled, goal, OFF_PEAK_DB - _INSIDE_DB)
            plan = Plan(
                sampled,
                replace(goal, band_margin=inside * (goal.aim is not Objective.RIPPLE)),
                starts[0],
            )
            _check_size(plan)
            if not sampled.is_convex or problem.region_words:
                verdict = auto(problem, settings).verdict
                plan = replace(plan, sampled=sampled.at_extrema(verdict), start=verdict.weights)

        home = numbers_of(problem, problem.array, problem.mask, problem.excitation)

        def solution(given: Numbers) -> Solution:
            numbers, is_valid = usable(given, home)
            is_valid &= keeps_widths(problem, numbers.positions)
            found = _solution(plan, numbers)
            return found._replace(converged=found.converged & is_valid)

        self._solved = precise(compiled(jax.jit(solution), work=Work.SOLVER))

    def __call__(
        self,
        array: AntennaArray | None = None,
        mask: Mask | Sequence[Mask] | None = None,
        *,
        excitation: Excitation | None = None,
    ) -> Solution:
        """Solve a problem of the same structure. A part that is left out stays as it was.

        Positions, element parameters, levels, ripples, the directions of beams and nulls, and the
        excitation's limits may differ, and may be traced. Under a transformation it needs
        `jax_enable_x64`. Called plainly it works in double anyway, and returns NumPy.
        """
        problem = self._problem
        given = array or problem.array, mask or problem.mask, excitation or problem.excitation
        if (
            checks.traced(given[:2], vars(given[2]), jax.device_put(0))
            and not jax.config.values["jax_enable_x64"]
        ):
            raise InputError(
                "A Solver needs double precision under jit, vmap and grad. Call them inside "
                "`with jax.enable_x64(True):`."
            )
        return self._solved(numbers_of(problem, *given))


def _check_continuous(spec: Spec) -> None:
    problem, limits = spec._problem, spec._problem.excitation
    faults = {
        f"solve.method is {spec.method!r}, and a Solver is 'auto'": spec.method != "auto",
        "excitation has steps, which have no gradient": limits.is_stepped or limits.delay_step,
        "excitation.off_below switches elements off, which has no gradient": limits.off_below,
        "errors needs trials, which a Solver does not run": problem.errors,
        "transmit has no weights, and a Solver designs one side": problem.transmit
        and problem.transmit.weights is None,
    }
    checks.refuse({f"{k}. Leave that out, or use synthesize": own for k, own in faults.items()})


def _check_size(plan: Plan) -> None:
    unknowns, weights = plan.sampled.formulation(plan.goal).size, len(plan.start)
    if unknowns > _MOST_UNKNOWNS or plan.count * weights > _MOST_ENTRIES:
        raise InputError(
            f"array is too large for a Solver, whose limits are {_MOST_UNKNOWNS} unknowns and "
            f"{_MOST_ENTRIES:.0e} for the weights times the samples. Use synthesize."
        )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimum(plan: Plan, numbers: Numbers) -> Optimum:
    return in_chunks(lambda own: solved(Instance(plan, own)))(numbers)


@_optimum.defjvp
def _with_change(plan: Plan, given: tuple, changes: tuple) -> tuple[Optimum, Optimum]:
    found = _optimum(plan, numbers := only_once(given[0]))

    def formulation(numbers: Numbers) -> Any:
        on = (instance := Instance(plan, numbers)).formulation(found.placing)
        return instance.following(on, found.placing, found.x, found.prices)

    with usual_promotion():
        optimum = found.x, found.multipliers, found.stiffness
        turns = partial(_common_turns, plan, found.x)
        x, damped = change_of_optimum(formulation, numbers, changes[0], optimum, hessian, turns)
    still = jax.tree.map(
        lambda own: (
            jnp.zeros_like(own)
            if own.dtype.kind in "fc"
            else np.zeros(own.shape, jax.dtypes.float0)
        ),
        found,
    )
    return found, still._replace(x=x, damped=damped)


def _is_free_to_turn(limits: Excitation) -> bool:
    return not (limits.real or limits.phase is not None or limits.symmetric == "conjugate")


def _turning_together(problem: Problem) -> np.ndarray:
    """For each phase that is free, a row with 1 for the masks that it turns."""
    leaders = np.flatnonzero(is_free := np.not_equal(problem.feeds.shares, "weights"))
    return 1.0 * (leaders[:, None] == np.arange(len(is_free)) * is_free)


def _common_turns(plan: Plan, x: Array, formulation: Formulation) -> Array:
    """How x moves as each of those turns."""
    if not _is_free_to_turn(plan.problem.excitation):
        return jnp.zeros((0, len(x)))
    weights = formulation.solution(x)
    own = _turning_together(plan.problem).repeat(len(plan.problem.array), axis=1)
    moves = jax.vmap(lambda turn: jax.jvp(formulation.feed.unknowns, (weights,), (turn,))[1])
    return jnp.pad(moves(1j * own * weights), ((0, 0), (0, formulation.level_count)))


def _solution(plan: Plan, numbers: Numbers) -> Solution:
    found, problem, instance = _optimum(plan, numbers), plan.problem, Instance(plan, numbers)
    formulation = instance.formulation(jax.lax.stop_gradient(found.placing))
    plain = jax.lax.stop_gradient(rows := formulation.solution(found.x))
    # The excitation's limits hold to the last gap, and the verifier allows them nothing.
    exact = project(plain, jax.lax.stop_gradient(formulation.feed.allowed)) * abs(plain).max()
    rows = (rows + exact - plain).reshape(len(problem.masks), -1)
    if _is_free_to_turn(problem.excitation):
        # Any common phase would do, so it is the one nearest to the start's.
        common = (rows.conj() * instance.start.reshape(rows.shape)).sum(axis=1, keepdims=True)
        common = matmul((groups := _turning_together(problem)).T @ groups, common)
        rows *= common / magnitude(common)
    weights = rows * instance.paths
    weights = (weights / problem.feeds.scales(magnitude(weights))).reshape(problem.weight_shape)
    level_db, holds = figure_db(instance, formulation, found)
    sizes = [jnp.ptp(own, axis=0).max() for own in (numbers.positions, problem.array.positions)]
    is_sound = jnp.isfinite(weights).all() & jnp.isfinite(level_db)
    converged = (
        found.converged & holds & is_sound & (sizes[0] <= MOST_GROWTH * jnp.maximum(sizes[1], 2))
    )
    return Solution(jnp.where(is_sound, weights, 0), jnp.where(is_sound, level_db, 0), converged)
