"""A plan with the numbers of one call, from which the formulation on any samples is made."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._fields.dense import Matrix
from jaxsynth._optimize.problem import Vector
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import matmul, turn
from jaxsynth._runtime.pytree import pytree, updated
from jaxsynth._sampling.feed import Feed
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.intake import Intake
from jaxsynth._sampling.samples import Beams, Samples
from jaxsynth._sampling.scene import Columns
from jaxsynth._solver.climbers import Climbers
from jaxsynth._solver.matches import match_ports
from jaxsynth._solver.numbers import Numbers
from jaxsynth._solver.operating import RangeRows
from jaxsynth._solver.plan import Plan
from jaxsynth._solver.scene import TracedScene, allowed_with, path_with, view_with
from jaxsynth._solver.sliders import Sliders
from jaxsynth._solver.sliding import Moved
from jaxsynth._terms.gain import Raised
from jaxsynth._terms.losses import ExtraLoss

# Where the samples are: those of the listed patterns, and then those of each range.
Placings = tuple[Any, ...]


@pytree
class _Affine(Matrix):
    offset: Array

    def forward(self, weights: Array) -> Array:
        return super().forward(weights) + self.offset


class Instance:
    def __init__(self, plan: Plan, numbers: Numbers) -> None:
        self.plan, self.numbers, problem = plan, numbers, plan.problem
        views = {view: view_with(numbers, problem, view) for view in problem.views}
        given: dict[str, Any] = {"columns": None, "template": plan.sampled.samples.terms}
        self.scene = TracedScene(problem, index=plan.index, views=views, numbers=numbers, **given)
        self._intake, parts = Intake.of(self.scene), 1 + plan.sampled.samples.has_second
        self._blocks: list[Any] = [Sliders(self.scene, plan)]
        ranges = [RangeRows(self.scene, pool) for pool in plan.pools]
        self._blocks += [Climbers(own, parts, plan.goal) for own in ranges]
        self.scene = replace(self.scene, more_ports=[own for r in ranges for own in match_ports(r)])
        self.placings = jax.tree.map(jnp.asarray, tuple(block.first for block in self._blocks))
        raised, extra = Raised.seeking(plan.sampled.objective, self.scene), problem.extra_loss
        own = {"raised": raised, "extra": extra and ExtraLoss(extra)}
        samples, goal = self._samples(self.placings), plan.goal.coefficients()
        self.scene = replace(self.scene, last=samples.terms)
        if plan.goal.aim is Objective.RIPPLE:
            narrowest = jnp.where(samples.beams.is_shaped, samples.beams.ripple, jnp.inf).min()
            goal = goal._replace(floor=goal.floor + plan.sampled.least_ripple - narrowest)
        feed = Feed(allowed_with(numbers, problem), self._unit(), basis=plan.sampled.basis)
        self.first = Formulation(samples, feed, goal, {k: term for k, term in own.items() if term})

    def formulation(self, placings: Placings) -> Formulation:
        return updated(self.first, samples=self._samples(placings))

    def moved(self, placings: Placings, x: Vector, prices: Array) -> Moved:
        each = [block.moved(*given) for block, *given in self._each(placings, x, prices)]
        on_peaks, settled, remembering, *flags, breaches = zip(*each, strict=True)
        is_found, is_settled = map(jnp.concatenate, flags)
        breach = jnp.asarray(breaches).max()
        return Moved(on_peaks, settled, remembering, is_found, is_settled, breach)

    def following(
        self, on: Formulation, placings: Placings, x: Vector, prices: Array
    ) -> Formulation:
        """With the curvature that the samples' moving adds."""
        each = enumerate(self._each(placings, x, prices))
        terms = {f"following {k}": block.following(*given) for k, (block, *given) in each}
        return updated(on, own=on.own | terms)

    def _each(self, placings: Placings, x: Vector, prices: Array) -> list[tuple]:
        """Each block, with its placing, the weights and its own prices."""
        weights = jax.lax.stop_gradient(self.first.solution(x))
        own = jnp.split(prices, np.cumsum([block.count for block in self._blocks])[:-1])
        return [(b, at, weights, p) for b, at, p in zip(self._blocks, placings, own, strict=True)]

    @cached_property
    def start(self) -> Array:
        """The plan's, with each element's phase following its own move and the beam's."""
        problem, limits = self.plan.problem, self.plan.problem.excitation
        is_tied = limits.real or limits.symmetric is True or limits.phase is not None
        if is_tied or limits.time_delay or limits.steering == "element":
            return jnp.asarray(self.plan.start)
        firsts = {view.state: view for view in reversed(problem.views)}
        beams = (self._beam(view) for _, view in sorted(firsts.items()))
        here, there = problem.array.positions, self.numbers.positions
        turns = [here @ was[0] - matmul(there, now[0]) for was, now in beams]
        return self.plan.start * turn(jnp.concatenate(turns))

    @property
    def paths(self) -> Array:
        """As `Problem.paths`, with a row for each mask."""
        problem = self.plan.problem
        if not (problem.excitation.time_delay or problem.excitation.steering == "element"):
            return jnp.asarray(problem.paths).reshape(len(problem.masks), -1)
        homes = (problem.patterns.at(state, None, 1.0)[0] for state in range(len(problem.masks)))
        return jnp.stack([path_with(self.numbers, problem, view) for view in homes])

    def _beam(self, view: View) -> tuple[np.ndarray, Any]:
        """The direction of a pattern's first beam, as it was and as it is."""
        point = view.beams[0].paths[0].mean(axis=0)[None]
        return view.domain.directions(point), self.scene.towards(view, point, view.beams[0])

    def _unit(self) -> Any:
        """The norm that the beam needs goes as one over that of the elements' fields there."""
        home, there = self._beam(view := self.plan.problem.views[0])
        was, now = (
            replace(self.scene, views={view: view}).rows(view, home),
            self.scene.rows(view, there),
        )
        return self.plan.sampled.unit * jnp.linalg.norm(was) / jnp.linalg.norm(now)

    def _samples(self, placings: Placings) -> Samples:
        pairs = list(zip(self._blocks, placings, strict=True))
        columns = zip(*(block.columns(at) for block, at in pairs), strict=True)
        scene = replace(self.scene, columns=Columns(*map(jnp.concatenate, columns)))
        fields = zip(*(block.field(at) for block, at in pairs), strict=True)
        rows, offset = (jnp.concatenate(jnp.concatenate(own, axis=1)) for own in fields)
        beams = Beams.of(scene)
        if not self.plan.pools:
            return Samples.of(scene, Matrix(rows), self._intake, beams)
        # A field that is against its own 0 dB already takes the first pattern's, which is 1.
        is_relative = np.concatenate([block.is_relative for block in self._blocks])
        beams = updated(beams, group=beams.group * ~is_relative)
        return Samples.of(scene, _Affine(rows, offset), self._intake, beams)
