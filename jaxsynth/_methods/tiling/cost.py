"""How good tilings are, many at once, at the listed patterns and on the rim of a scan.

A tile's elements take the phase of its centre, so each is off its own by its offset from there.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._fields.operator import Operator
from jaxsynth._masks.cut import Cut
from jaxsynth._methods.quantised.merit import Measures, Merit
from jaxsynth._methods.quantised.walk import Chain
from jaxsynth._optimize.lbfgs import each_start, from_one_start
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._optimize.problem import Constraints, Scalar, Vector
from jaxsynth._problem.bands_and_scans import MOST_PATTERNS, listed_ratios
from jaxsynth._problem.delays import delay_direction
from jaxsynth._problem.feasible import Feasible, Form
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.ranges import Band, Scan
from jaxsynth._runtime.compiler import Work
from jaxsynth._runtime.complexes import magnitude, matmul, turn
from jaxsynth._runtime.devices import sharded
from jaxsynth._runtime.pytree import pytree, updated
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.sampler import Size
from jaxsynth._sampling.sampling import Sampling
from jaxsynth._terms.gain import Raised

# Directions round a cone. With an odd number, a real taper's mirror images lie between them.
_ON_THE_RIM = 13
# The price of a neper over the mask, against one of the objective.
_PRICE = 4.0
TILINGS_A_CORE = 2


def untiled(problem: Problem) -> Problem:
    """With a phase shifter and any delay for each element, at the operating points that count."""
    scan, band = problem.scan, problem.band and Band(problem.listed_band, between=False)
    if scan is not None:
        aims = problem.patterns.outermost(_ON_THE_RIM)
        most = MOST_PATTERNS // len(listed_ratios(problem.listed_band)) // 2 - 1
        scan = Scan(aims[:: -(-len(aims) // max(most, 1))], between=False) if aims else None
    limits = replace(problem.excitation, steering="element", amplifiers="element")
    return replace(problem, excitation=limits, scan=scan, band=band)


def _density(problem: Problem) -> float:
    """Samples a lobe. On a small array they are so many that they rank the tilings truly."""
    count = len(problem.array)
    if isinstance(problem.views[0].domain, Cut):
        return float(np.clip(400 / count, 6, 20))
    return float(np.clip((1700 / count) ** 0.5, 3, 6))


def sampled_alike(free: Problem) -> SampledProblem:
    """With as many samples in each pattern, so that one `vmap` makes them all."""
    first = Sampling(free, _density(free))
    samples, covered, _ = np.max([part.least_size for part in first.parts], axis=0).tolist()
    sampling = Sampling(
        free, _density(free), sizes=[Size(samples + 1, covered + 1, False)] * len(first.parts)
    )
    raised = Raised.seeking(free.pursued, sampling.scene())
    return SampledProblem(free, free.feasible, sampling, sampling.samples(), free.pursued, raised)


def aim_of(problem: Problem, mask: Any, ratio: float) -> np.ndarray:
    """The turns by which a wavelength of offset puts an element off its own steering."""
    limits = problem.excitation
    if len(mask.beams) > 1:
        return np.zeros(3)
    share = (ratio if limits.time_delay else 1) - (limits.steering != "subarray")
    return share * delay_direction(problem.array, mask)


@pytree
class Cost:
    operators: Operator
    """Each leaf has a row for each pattern."""
    paths: Complex[np.ndarray, "patterns n"]
    aims: Float[np.ndarray, "patterns 3"]
    merit: Merit
    allowed: Feasible

    @staticmethod
    def of(problem: Problem, sampled: SampledProblem) -> "Cost":
        parts = sampled.sampling.parts
        return Cost(
            jax.tree.map(lambda *own: np.stack(own), *(part.operator() for part in parts)),
            np.array([part.view.feed(1)[0] for part in parts]),
            np.array([aim_of(problem, part.view.mask, part.view.scale) for part in parts]),
            Merit.of(sampled, updated(sampled.samples, operator=None)),
            sampled.allowed,
        )

    def limited(self, weights: Array) -> Array:
        """Within the bounds on amplitude. The solve that follows sees to the other limits."""
        allowed, groups = self.allowed, self.allowed.amplitude_of
        weights = jnp.where(allowed.is_real[0], weights.real, weights)
        if not (allowed.bounded or allowed.form is Form.PHASE):
            return weights * (allowed.high[groups] > 0)
        size, low = magnitude(weights) + 1e-9, jnp.maximum(allowed.low, allowed.least)
        return weights / size * jnp.clip(size / size.max(), low[groups], allowed.high[groups])

    def measures(self, weights: Array, offsets: Array, sharpness: Scalar) -> Measures:
        settings = self.limited(weights) * turn(matmul(self.aims, offsets.T))
        fields = jax.vmap(lambda own, waves: own.forward(waves))(
            self.operators, settings * self.paths
        )
        at = self.merit.point(self.allowed, settings[0], fields.ravel())
        return self.merit.measures(at, sharpness)

    def __call__(self, weights: Array, offsets: Array, sharpness: Scalar) -> Scalar:
        prices = jnp.full(2, _PRICE, offsets.dtype)
        return Chain((), prices, sharpness).cost(self.measures(weights, offsets, sharpness))


@partial(sharded, rows=(0, 1), rows_a_core=TILINGS_A_CORE, work=Work.SOLVER)
def slopes(
    weights: Complex[Array, "tilings n"], offsets: Array, cost: Cost, sharpness: Scalar
) -> tuple[Array, tuple[Array, Array]]:
    """Each one's cost, and its gradients in the elements' weights and offsets."""
    each = jax.value_and_grad(cost.__call__, (0, 1))
    return jax.vmap(each, (0, 0, None))(weights, offsets, sharpness)


@pytree
class _Weighing:
    """The weights of one tiling, as a problem to minimise."""

    cost: Cost
    leaders: Int[Array, " n"]
    offsets: Float[Array, "n 3"]
    sharpness: Scalar

    def solution(self, x: Vector) -> Array:
        return jax.lax.complex(*x.reshape(2, -1))[self.leaders] * (len(x) / 2) ** 0.5

    def evaluate(self, x: Vector) -> tuple[Scalar, Constraints]:
        return self.cost(self.solution(x), self.offsets, self.sharpness), {}


@partial(sharded, rows=(0, 1, 2), rows_a_core=TILINGS_A_CORE, work=Work.SOLVER)
def tuned(
    weights: Array, leaders: Array, offsets: Array, cost: Cost, sharpness: Scalar, budget: Array
) -> tuple[Array, Array]:
    """Each tiling's best weights, and their score."""

    def one(start: Array, leaders: Array, offsets: Array) -> tuple[Array, Array]:
        x, problem = jnp.r_[start.real, start.imag], _Weighing(cost, leaders, offsets, sharpness)
        zero = jnp.zeros((), x.dtype)
        found = from_one_start(
            x / jnp.linalg.norm(x), problem, Penalty(None, zero + 1), budget, zero
        )
        of = cost.measures(found.solution, offsets, sharpness)
        # The solve that follows mends a small miss, at a small price.
        return cost.limited(found.solution), of.objective + jnp.maximum(
            of.excess, 0
        ) * _PRICE + of.broken

    return each_start(one)(weights, leaders, offsets)
