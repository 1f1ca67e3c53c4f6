"""What the minimisers are given, and what they hand back.

A problem is: minimise f(x) subject to g(x) <= 0, with the constraints g in named groups.
"""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsynth._runtime.stops import Stop

Vector = Float[Array, " x"]
Scalar = Float[Array, ""]
Constraints = dict[str, Array]


class OptimisationProblem(Protocol):
    """A pytree, so that new data needs no new compilation."""

    def evaluate(self, x: Vector) -> tuple[Scalar, Constraints]:
        """f and g."""

    def solution(self, x: Vector) -> Array:
        """What the caller wants to know of the unknowns."""


class Minimum(NamedTuple):
    x: Vector
    solution: Array
    value: Scalar
    multipliers: Constraints
    violation: Scalar
    """The largest of the constraints, or infinite if they were not measured."""
    steps: Int[Array, ""]
    stop_code: Int[Array, ""]

    @property
    def stop(self) -> Stop:
        return Stop.of(int(self.stop_code))


def stop_code(
    *, converged: Bool[Array, ""], stalled: Bool[Array, ""], finite: Bool[Array, ""]
) -> Int[Array, ""]:
    """Why a compiled loop ended. If none of these says, it ran out of steps."""
    stops = Stop.NOT_FINITE, Stop.STALLED, Stop.CONVERGED
    return jnp.select(
        [~finite, stalled, converged], [stop.code for stop in stops], Stop.OUT_OF_STEPS.code
    )
