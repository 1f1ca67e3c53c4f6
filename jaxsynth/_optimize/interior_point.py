"""A primal-dual interior-point method: the second-order finish for problems of moderate size.

With slacks s and multipliers λ, it follows g + s = 0 and λ s = gap / count as the gap falls.
Each step solves one Newton system twice. The second solve bends the step along the constraints'
curvature, without which a tight band admits only tiny moves. Constraints give way in proportion
to the gap, as in the method of multipliers, so any start will do.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Int

from jaxsynth._optimize.problem import (
    Constraints,
    Minimum,
    OptimisationProblem,
    Scalar,
    Vector,
    stop_code,
)
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.compiler import Work
from jaxsynth._runtime.complexes import matmul

P = TypeVar("P", bound=OptimisationProblem)
Matrix = Float[Array, "x x"]
Flat = Float[Array, " g"]
# From x, the problem, λ and a stiffness k to ∇²f + Σ λ ∇²g + Σ k ∇g ∇gᵀ.
Hessian = Callable[[Vector, P, Constraints, Constraints], Matrix]

# The fractions of a step that are tried in turn.
_LENGTHS = (1, 0.6, 0.3, 0.1, 0.03, 0.003)
# How far a constraint gives way for a unit of its multiplier, as a share of the gap.
_GIVE = 0.1
# The gap's fall once its point on the path is reached. A faster one leaves the path.
_GAP_FALL = 0.2
# A step may overshoot a slack by this factor, since slacks are chosen afresh after it.
_OVERSHOOT = 3
# With more damping than the first there is no step at this gap, and with the second at any.
_NO_STEP_DAMPING, _HOPELESS_DAMPING = 1e4, 1e12
# A constraint with less slack than this binds, and its multiplier is reported.
_BINDING_SLACK = 0.01


class _State(NamedTuple):
    x: Vector
    value: Scalar
    g: Flat
    slack: Flat
    multiplier: Flat
    gap: Scalar
    """The barrier's weight times the number of constraints, which bounds the objective's error."""
    damping: Scalar
    steps: Int[Array, ""]
    done: Bool[Array, ""]
    stuck: Bool[Array, ""]
    """Whether the gap was lowered for want of any step, while it was still wide."""

    @property
    def barrier(self) -> Scalar:
        return self.gap / len(self.slack)

    @property
    def give(self) -> Scalar:
        return self.gap * _GIVE

    @property
    def stiffness(self) -> Flat:
        return 1 / (self.slack / self.multiplier + self.give)

    def cost(self, value: Scalar, g: Flat, slack: Flat) -> Scalar:
        """What a step must lower: f, the barrier, and an augmented Lagrangian of g + s."""
        coupling = (g + slack) * (self.multiplier + (g + slack) / (2 * self.give))
        return value + (-self.barrier * jnp.log(slack) + coupling).sum()

    def best_slack(self, g: Flat) -> Flat:
        """The positive root of the cost's derivative in each slack."""
        push, product = -g - self.give * self.multiplier, self.barrier * self.give
        hypot = jnp.sqrt(push**2 + 4 * product)
        return jnp.where(push > 0, (push + hypot) / 2, 2 * product / (hypot - push))


class _Step(NamedTuple):
    """x moves by length * reach * direction + length² * bend."""

    direction: Vector
    bend: Vector
    reach: Scalar
    slack: Flat
    multiplier: Flat
    damping: Scalar


class _Trial(NamedTuple):
    """A point along a step. `number` counts those that have been tried."""

    number: Int[Array, ""]
    cost: Scalar
    x: Vector
    value: Scalar
    g: Flat
    slack: Flat


@partial(jax.jit, inline=True)
def _evaluated(problem: OptimisationProblem, x: Vector) -> tuple[Scalar, Constraints]:
    """Under jit, so that its several uses are traced once."""
    return problem.evaluate(x)


def _flat(problem: OptimisationProblem, x: Vector) -> tuple[Scalar, Flat]:
    value, constraints = _evaluated(problem, x)
    return value, ravel_pytree(constraints)[0]


def _damped_cholesky(matrix: Matrix, damping: Scalar) -> tuple[Scalar, Matrix]:
    """The first damping, in fourfold steps, at which the factor is not NaN, and that factor.

    LAPACK works by columns and XLA by rows. So the symmetric matrix goes in transposed, and the
    factor is carried transposed, and neither is ever copied into the other order.
    """

    def factor(attempt: tuple[Scalar, Matrix]) -> tuple[Scalar, Matrix]:
        damping = attempt[0] * 4
        damped = matrix + damping * jnp.eye(len(matrix), dtype=matrix.dtype)
        return damping, jax.lax.linalg.cholesky(damped.T, symmetrize_input=False).T

    return jax.lax.while_loop(
        lambda attempt: jnp.isnan(attempt[1][-1, -1]) & (attempt[0] < 1e3 * _HOPELESS_DAMPING),
        factor,
        (damping / 4, jnp.full_like(matrix, jnp.nan)),
    )


def _started(state: _State, value: Scalar, g: Flat) -> _State:
    """With f and g at its x. The first slacks and multipliers come from those, too."""
    slack = jnp.where(state.steps == 0, jnp.maximum(abs(g), 0.1 * state.gap), state.slack)
    multiplier = jnp.where(state.steps == 0, state.barrier / slack, state.multiplier)
    return state._replace(value=value, g=g, slack=slack, multiplier=multiplier)


def _newton_step(
    state: _State,
    problem: OptimisationProblem,
    forward: Callable[[Vector], tuple[Scalar, Flat]],
    curvature: Callable[[Flat], Matrix],
) -> _Step:
    """`forward` is f and g's derivative, and `curvature` the Hessian for a stiffness of each g."""
    x, g, slack, multiplier = state.x, state.g, state.slack, state.multiplier
    backward = jax.linear_transpose(forward, x)
    stiffness = state.stiffness
    damping, root = _damped_cholesky(curvature(stiffness), state.damping)

    def solve(of_objective: float, of_constraints: Flat) -> Vector:
        gradient = backward((jnp.asarray(of_objective, x.dtype), of_constraints))[0]
        return -cho_solve((root.T, True), gradient)

    central_slack = state.barrier / multiplier
    direction = solve(1, multiplier + stiffness * (g + central_slack))
    change = forward(direction)[1]
    multiplier_step = stiffness * (change + g + central_slack)
    slack_step = central_slack - slack - slack / multiplier * multiplier_step
    reach = _OVERSHOOT / jnp.maximum(jnp.max(-slack_step / slack), _OVERSHOOT)
    bend = solve(0, stiffness * (_flat(problem, x + reach * direction)[1] - g - reach * change))
    return _Step(direction, bend, reach, slack_step, multiplier_step, damping)


def _advanced(state: _State, problem: OptimisationProblem, step: _Step, last_gap: Scalar) -> _State:
    """The longest fraction of the step that lowers the cost, and the gap and damping after it."""
    lengths = jnp.array(_LENGTHS, state.x.dtype)

    def attempt(last: _Trial) -> _Trial:
        length = lengths[last.number]
        moved = state.x + length * step.reach * step.direction + length**2 * step.bend
        value, g = _flat(problem, moved)
        # No slack falls more than a hundredfold, either as planned or below that plan.
        planned = jnp.maximum(state.slack + length * step.reach * step.slack, 0.01 * state.slack)
        slack = jnp.maximum(state.best_slack(g), planned * 0.01)
        return _Trial(last.number + 1, state.cost(value, g, slack), moved, value, g, slack)

    before = state.cost(state.value, state.g, state.slack)
    here = _Trial(jnp.int32(0), before, state.x, state.value, state.g, state.slack)
    tried = jax.lax.while_loop(
        lambda last: ~(last.cost < before) & (last.number < len(lengths)), attempt, here
    )
    moves = tried.cost < before
    _, cost, x, value, g, slack = jax.tree.map(partial(jnp.where, moves), tried, here)
    length = moves * lengths[tried.number - 1]
    multiplier = jnp.maximum(state.multiplier + step.multiplier, 0.1 * state.multiplier)
    # On the path, a long and barely damped step gains less than the gap.
    on_path = (
        (length * step.reach > 0.3)
        & (before - cost < 0.5 * state.gap)
        & (step.damping * matmul(step.direction, step.direction) < 0.1 * state.gap)
    )
    no_step = ~moves & (step.damping > _NO_STEP_DAMPING)
    settled = on_path | no_step
    # As in a trust region, a whole step earns less damping and a short one more.
    damping = step.damping * jnp.where(length >= 1, 0.2, jnp.where(length > 0.2, 1.5, 3))
    arrived = settled & (state.gap <= last_gap) & (state.g.max() < 10 * last_gap)
    return _State(
        x=x,
        value=value,
        g=g,
        slack=slack,
        # Within bounds of its value on the path, so that the next system stays well scaled.
        multiplier=jnp.clip(multiplier, 0.001 * state.barrier / slack, 1e5 * state.barrier / slack),
        gap=jnp.where(settled, jnp.maximum(state.gap * _GAP_FALL, last_gap), state.gap),
        damping=jnp.maximum(damping, 1e-8),
        steps=state.steps + 1,
        done=arrived | (step.damping > _HOPELESS_DAMPING),
        stuck=~moves & (state.stuck | (no_step & (state.gap > 10 * last_gap))),
    )


class PathEnd(NamedTuple):
    x: Vector
    value: Scalar
    violation: Scalar
    gap: Scalar
    multipliers: Constraints
    stiffness: Constraints
    binding: Constraints
    """The multipliers of the constraints that have next to no slack, and 0 for the others."""
    steps: Int[Array, ""]
    stop_code: Int[Array, ""]


def central_path(
    x: Vector,
    problem: P,
    first_gap: Scalar,
    last_gap: Scalar,
    budget: Int[Array, ""],
    hessian: Hessian[P],
) -> PathEnd:
    """Follow it from one duality gap down to another, in one step or more."""
    shapes = _evaluated.eval_shape(problem, x)
    value, constraints = jax.tree.map(jnp.zeros_like, shapes)
    g, named = ravel_pytree(constraints)

    def advance(state: _State) -> _State:
        found, forward = jax.linearize(partial(_flat, problem), state.x)
        state = _started(state, *found)

        def curvature(stiffness: Flat) -> Matrix:
            return hessian(state.x, problem, named(state.multiplier), named(stiffness))

        return _advanced(state, problem, _newton_step(state, problem, forward, curvature), last_gap)

    no = jnp.bool(False)
    first = _State(x, value, g, g, g, first_gap, first_gap, jnp.int32(0), no, no)
    end = jax.lax.while_loop(lambda state: (state.steps < budget) & ~state.done, advance, first)
    stop = stop_code(
        converged=end.done,
        stalled=end.stuck | (end.damping > _HOPELESS_DAMPING),
        finite=jnp.isfinite(end.value + end.g.sum() + end.multiplier.sum()),
    )
    binding = jnp.where(end.slack < _BINDING_SLACK, end.multiplier, 0)
    parts = map(named, (end.multiplier, end.stiffness, binding))
    return PathEnd(
        end.x,
        end.value,
        end.g.max(),
        jnp.where(end.stuck, jnp.inf, end.gap),
        *parts,
        end.steps,
        stop,
    )  # type: ignore[call-arg]


@partial(compiled, static=("hessian",), work=Work.SOLVER_ON_EACH_CORE)
def interior_point(
    x: Vector,
    problem: P,
    first_gap: Scalar,
    last_gap: Scalar,
    budget: Int[Array, ""],
    hessian: Hessian[P],
) -> Minimum:
    end = central_path(x, problem, first_gap, last_gap, budget, hessian)
    solution = problem.solution(end.x)
    return Minimum(end.x, solution, end.value, end.binding, end.violation, end.steps, end.stop_code)
