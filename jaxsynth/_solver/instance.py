"""A plan with the numbers of one call, from which the formulation on any samples is made."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._fields.dense import Matrix
from jaxsynth._optimize.problem import Vector
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import NEPER_DB, matmul, turn
from jaxsynth._runtime.pytree import updated
from jaxsynth._sampling.feed import Feed
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.intake import Intake
from jaxsynth._sampling.sampler import FREE_DB
from jaxsynth._sampling.samples import Beams, Samples
from jaxsynth._sampling.scene import Columns
from jaxsynth._solver.cells import Cells, is_guard
from jaxsynth._solver.numbers import Numbers
from jaxsynth._solver.plan import Placing, Plan
from jaxsynth._solver.scene import TracedScene, allowed_with, path_with, view_with
from jaxsynth._solver.sliding import Following, Slid, terrain
from jaxsynth._solver.spaces import space_of
from jaxsynth._terms.gain import Raised
from jaxsynth._terms.losses import ExtraLoss


class Instance:
    def __init__(self, plan: Plan, numbers: Numbers) -> None:
        self.plan, self.numbers, problem = plan, numbers, plan.problem
        views = {view: view_with(numbers, problem, view) for view in problem.views}
        given: dict[str, Any] = {"columns": None, "template": plan.sampled.samples.terms}
        self.scene = TracedScene(problem, index=plan.index, views=views, numbers=numbers, **given)
        self._intake = Intake.of(self.scene)
        raised, extra = Raised.seeking(plan.sampled.objective, self.scene), problem.extra_loss
        own = {"raised": raised, "extra": extra and ExtraLoss(extra)}
        samples, goal = self._samples(plan.first), plan.goal.coefficients()
        self.scene = replace(self.scene, last=samples.terms)
        if plan.goal.aim is Objective.RIPPLE:
            narrowest = jnp.where(samples.beams.is_shaped, samples.beams.ripple, jnp.inf).min()
            goal = goal._replace(floor=goal.floor + plan.sampled.least_ripple - narrowest)
        feed = Feed(allowed_with(numbers, problem), self._unit(), basis=plan.sampled.basis)
        self.first = Formulation(samples, feed, goal, {k: term for k, term in own.items() if term})

    def formulation(self, placing: Placing) -> Formulation:
        return updated(self.first, samples=self._samples(placing))

    def following(self, on: Formulation, placing: Placing, x: Vector, prices: Array) -> Formulation:
        """With the curvature that the samples' sliding adds."""
        weights = jax.lax.stop_gradient(on.solution(x))
        ground = terrain(partial(self.probe, placing), placing.slid, weights)
        term = Following.at(ground, weights, prices, self.plan.column(placing, "is_covered"))
        return updated(on, own=on.own | {"following": term})

    def probe(self, placing: Placing, slid: Slid) -> tuple[Array, Array]:
        """The radiation matrix for each polarisation, and the zones' levels in nepers."""
        states, rows, levels = np.eye(len(self.plan.problem.masks)), [], []
        count = 1 + self.plan.sampled.samples.has_second
        for view, _, places, level_db in self._placed(placing._replace(slid=slid)):
            towards = space_of(view.domain).directions(places)
            parts = [self.scene.fields(array, towards) for array in self.scene.now(view).parts]
            own = jnp.stack([*parts, 0 * parts[0]][:count]) * self.scene.path(view)
            rows.append(own if len(states) == 1 else jnp.kron(states[view.state], own))
            levels.append(level_db / NEPER_DB)
        return jnp.concatenate(rows, axis=1), jnp.concatenate(levels)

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

    def _samples(self, placing: Placing) -> Samples:
        owners, levels, is_claimed = map(jnp.concatenate, zip(*self._sorted(placing), strict=True))
        counts = ~(self.plan.column(placing, "in_cone") | is_claimed)
        is_sought = self.plan.column(placing, "is_sought") & ~is_claimed
        columns = Columns(owners, levels, jnp.ones_like(counts), counts, counts, is_sought)
        scene, rows = replace(self.scene, columns=columns), self.probe(placing, placing.slid)[0]
        return Samples.of(scene, Matrix(jnp.concatenate(rows)), self._intake, Beams.of(scene))

    def _placed(self, placing: Placing) -> Iterator[tuple[View, Cells, Any, Any]]:
        """For each pattern, where its samples are and their zones' levels there."""
        end = 0
        for view, cells in zip(self.plan.problem.views, self.plan.cells(placing), strict=True):
            slid = placing.slid[end : (end := end + len(cells.zone))]
            anchors = (jnp.asarray(each)[cells.anchor] for each in self.scene.anchors(view))
            level_db, share = cells.levels_at(slid).T
            first, last = self.scene.raised_db(view)[cells.zone].T
            places = space_of(view.domain).carried(cells.at(slid), *anchors)
            yield view, cells, places, level_db + first + share * (last - first)

    def _sorted(self, placing: Placing) -> Iterator[tuple[Any, Any, Any]]:
        """Each sample's zone and level, and whether a pencil beam has claimed it for its cone.

        One near a beam is open, and one off the domain idle.
        """
        earlier = 0
        for view, cells, places, level_db in self._placed(placing):
            space, whole, owner = space_of(view.domain), len(view.zones) - 1, cells.zone
            beams = self.scene.anchors(view)[1][1 : 1 + len(view.mask.beams)]
            is_guards = np.array([self.plan.may_move and is_guard(zone) for zone in view.zones])
            for number in np.flatnonzero(is_guards):
                is_beyond = space.is_beyond(places[:, None], beams, view.zones[number].region.guard)  # type: ignore[union-attr, arg-type]
                # A guard's own edge is a parabola, which may cut into the circle by a hair.
                is_beyond |= cells.anchor[:, None] == np.arange(1, len(beams) + 1)
                is_near = (cells.zone == number) & ~is_beyond.all(axis=1)
                owner, level_db = jnp.where(is_near, whole, owner), jnp.where(is_near, 0, level_db)
            may_leave = (cells.anchor > 0) & (
                jnp.asarray(is_guards)[cells.zone] | (cells.zone == whole)
            )
            is_idle = may_leave & ~space.holds(places)
            owner, is_claimed = jnp.where(is_idle, whole, owner), jnp.zeros_like(is_idle)
            for beam, pencil in ((k, own) for k, own in enumerate(view.beams) if own.cone):
                centre = self.scene.towards(view, pencil.paths[0], pencil)[0]
                least = np.cos(np.radians(pencil.beam.pointing))  # type: ignore[union-attr]
                is_own = (
                    (owner == whole) & ~is_idle & (matmul(space.directions(places), centre) > least)
                )
                owner, is_claimed = jnp.where(is_own, beam, owner), is_claimed | is_own
            yield earlier + owner, jnp.where(is_idle, FREE_DB, level_db), is_claimed
            earlier += len(view.zones)
