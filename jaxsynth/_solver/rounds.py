"""The solve itself: rounds of sliding the samples and following the central path, under jit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxsynth._fields.dense import Matrix
from jaxsynth._optimize.interior_point import central_path
from jaxsynth._optimize.problem import Constraints, Scalar, Vector
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import NEPER_DB, matmul, turn
from jaxsynth._runtime.pytree import updated
from jaxsynth._sampling.feed import Feed
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.hessian import hessian
from jaxsynth._sampling.intake import Intake
from jaxsynth._sampling.point import power_levels
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.sampler import FREE_DB
from jaxsynth._sampling.samples import Beams, Samples
from jaxsynth._sampling.scene import Columns
from jaxsynth._solver.cells import CellMaker, Cells, is_guard
from jaxsynth._solver.numbers import Numbers, why_beams_stay
from jaxsynth._solver.scene import TracedScene, allowed_with, path_with, view_with
from jaxsynth._solver.sliding import Following, Slid, climbed, terrain
from jaxsynth._solver.spaces import space_of
from jaxsynth._terms.gain import Raised
from jaxsynth._terms.losses import ExtraLoss

# The duality gaps at which a convex problem and any other start, and at which each round ends.
_FIRST_GAP, _NEAR_GAP, _GAPS = 1.0, 0.03, (0.01, 4e-4, 1e-6)
_MOST_ROUNDS, _MOST_STEPS = 12, 80
# The rounds end once no extremum is over its limit by the first of these, 0.0004 dB. If they run
# out, the second will do. With the third on the samples themselves, the mask cannot be met.
_HELD, _NEARLY_HELD, _INFEASIBLE = 5e-5, 5e-4, 3e-3


@dataclass(frozen=True, eq=False)
class Plan:
    """All that is fixed on the host."""

    sampled: SampledProblem
    goal: Goal
    start: np.ndarray

    @property
    def problem(self) -> Problem:
        return self.sampled.problem

    @cached_property
    def may_move(self) -> bool:
        return why_beams_stay(self.problem) is None

    @cached_property
    def cells(self) -> list[Cells]:
        return [CellMaker(view, self.may_move).cells() for view in self.problem.views]

    @cached_property
    def is_covered(self) -> np.ndarray:
        pairs = zip(self.problem.views, self.cells, strict=True)
        return np.concatenate([cells.zone < view.coverage_count for view, cells in pairs])

    def joined(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(cells, name) for cells in self.cells])


class Optimum(NamedTuple):
    x: Vector
    slid: Slid
    is_found: Bool[Array, " m"]
    multipliers: Constraints
    stiffness: Constraints
    prices: Array
    """The Lagrangian's slope in each sample's ln |F|."""
    violation: Scalar
    """At the extrema."""
    is_solved: Bool[Array, ""]
    """Whether the last round reached the last gap."""
    is_over: Bool[Array, ""]
    round: Int[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.is_solved & (self.violation < _NEARLY_HELD)


class Instance:
    """A plan with the numbers of one call."""

    def __init__(self, plan: Plan, numbers: Numbers) -> None:
        self.plan, self.numbers, problem = plan, numbers, plan.problem
        views = {view: view_with(numbers, problem, view) for view in problem.views}
        index, template = np.flatnonzero(plan.is_covered), plan.sampled.samples.terms
        self.scene = scene = TracedScene(
            problem, None, index, template=template, views=views, numbers=numbers
        )  # type: ignore[arg-type]
        self.home = np.zeros((len(plan.is_covered), problem.views[0].domain.dimensions))
        self._intake = Intake.of(scene)
        own = {"raised": Raised.seeking(plan.sampled.objective, scene)}
        own |= {"extra": problem.extra_loss and ExtraLoss(problem.extra_loss)}  # type: ignore[dict-item]
        self._own = {name: term for name, term in own.items() if term}
        first = self._samples(self.home)
        self.scene, self.goal = replace(scene, last=first.terms), plan.goal.coefficients()
        if plan.goal.aim is Objective.RIPPLE:
            narrowest = jnp.where(first.beams.is_shaped, first.beams.ripple, jnp.inf).min()
            self.goal = self.goal._replace(
                floor=self.goal.floor + plan.sampled.least_ripple - narrowest
            )
        self.feed = Feed(allowed_with(numbers, problem), self._unit())

    def _beam(self, view: View) -> tuple[np.ndarray, Any]:
        """The direction of a pattern's first beam, as it was and as it is."""
        point = view.beams[0].paths[0].mean(axis=0)[None]
        return view.domain.directions(point), self.scene.towards(view, point, view.beams[0])

    def _unit(self) -> Any:
        """The norm that the beam needs goes as one over that of the elements' fields there."""
        view = self.plan.problem.views[0]
        home, now = self._beam(view)
        was = replace(self.scene, views={view: view}).rows(view, home)
        return (
            self.plan.sampled.unit
            * jnp.linalg.norm(was)
            / jnp.linalg.norm(self.scene.rows(view, now))
        )

    @cached_property
    def start(self) -> Array:
        """The plan's, with each element's phase following its own move and the beam's."""
        problem, limits = self.plan.problem, self.plan.problem.excitation
        if limits.real or limits.symmetric is True or limits.phase is not None or limits.time_delay:
            return jnp.asarray(self.plan.start)
        firsts = {view.state: view for view in reversed(problem.views)}
        beams = (self._beam(view) for _, view in sorted(firsts.items()))
        turns = [
            problem.array.positions @ was[0] - matmul(self.numbers.positions, now[0])
            for was, now in beams
        ]
        return self.plan.start * turn(jnp.concatenate(turns))

    @property
    def paths(self) -> Array:
        """As `Problem.paths`, with a row for each mask."""
        problem, rows = (
            self.plan.problem,
            self.plan.problem.paths.reshape(-1, len(self.plan.problem.array)),
        )
        if not problem.excitation.time_delay:
            return jnp.asarray(rows)
        homes = (problem.patterns.at(state, None, 1.0)[0] for state in range(len(rows)))
        return jnp.stack([path_with(self.numbers, problem, view) for view in homes])

    def _placed(self, slid: Slid) -> list[tuple[View, Cells, Any, Any]]:
        """For each pattern, where its samples are and their zones' levels there."""
        found, scene, first = [], self.scene, 0
        for view, cells in zip(scene.problem.views, self.plan.cells, strict=True):
            own = slid[first : (first := first + len(cells.zone))]
            anchors = (jnp.asarray(each)[cells.anchor] for each in scene.anchors(view))
            places, (level_db, share) = (
                space_of(view.domain).carried(cells.at(own), *anchors),
                cells.levels_at(own).T,
            )
            raised = scene.raised_db(view)[cells.zone]
            found.append(
                (view, cells, places, level_db + raised[:, 0] * (1 - share) + raised[:, 1] * share)
            )
        return found

    def probe(self, slid: Slid) -> tuple[Array, Array]:
        states, rows, levels = np.eye(len(self.plan.problem.masks)), [], []
        for view, _, places, level_db in self._placed(slid):
            own = self.scene.rows(view, space_of(view.domain).directions(places))
            rows.append(own if len(states) == 1 else jnp.kron(states[view.state][None], own))
            levels.append(level_db / NEPER_DB)
        return jnp.concatenate(rows), jnp.concatenate(levels)

    def _columns(self, slid: Slid) -> Columns:
        """A sample that has left the domain is idle. One that a beam has come near is open."""
        owners, levels, first = [], [], 0
        for view, cells, places, level_db in self._placed(slid):
            space, whole, owner = space_of(view.domain), len(view.zones) - 1, cells.zone
            beams = self.scene.anchors(view)[1][1 : 1 + len(view.mask.beams)]
            for number, zone in enumerate(view.zones if self.plan.may_move else ()):
                if is_guard(zone):
                    is_beyond = space.is_beyond(places[:, None], beams, zone.region.guard)  # type: ignore[union-attr, arg-type]
                    # Its own edge is a parabola, which may cut the circle's corner by a hair.
                    is_beyond |= cells.anchor[:, None] == np.arange(1, len(beams) + 1)
                    is_near = (cells.zone == number) & ~is_beyond.all(axis=1)
                    owner, level_db = (
                        jnp.where(is_near, whole, owner),
                        jnp.where(is_near, 0, level_db),
                    )
            may_leave = (cells.anchor > 0) & np.array(
                [z is view.zones[-1] or is_guard(z) for z in view.zones]
            )[cells.zone]
            is_idle = may_leave & ~space.holds(places)
            owners.append(first + jnp.where(is_idle, whole, owner))
            levels.append(jnp.where(is_idle, FREE_DB, level_db))
            first += len(view.zones)
        counts = ~self.plan.joined("in_cone")
        return Columns(
            jnp.concatenate(owners),
            jnp.concatenate(levels),
            np.ones_like(counts),
            counts,
            counts,
            self._is_sought,
        )

    @cached_property
    def _is_sought(self) -> np.ndarray:
        return np.concatenate([
            ~cells.in_cone if view.squinted is None
            else np.isclose(cells.place, space_of(view.domain).embedded(view.squinted)).all(axis=1)
            for view, cells in zip(self.plan.problem.views, self.plan.cells, strict=True)
        ])  # fmt: skip

    def _samples(self, slid: Any) -> Samples:
        scene = replace(self.scene, columns=self._columns(slid))
        return Samples.of(scene, Matrix(self.probe(slid)[0]), self._intake, Beams.of(scene))

    def formulation(self, slid: Any) -> Formulation:
        return Formulation(self._samples(slid), self.feed, self.goal, dict(self._own))

    def following(self, at: Optimum) -> Formulation:
        """On the slid samples, with the curvature that their sliding adds."""
        formulation = self.formulation(at.slid)
        weights = jax.lax.stop_gradient(formulation.solution(at.x))
        ground = terrain(self.probe, at.slid, weights)
        term = Following.at(ground, weights, at.prices * at.is_found, self.plan.is_covered)
        return updated(formulation, own=formulation.own | {"following": term})

    def solved(self) -> Optimum:
        first, plan = self.formulation(self.home), self.plan
        x, no = first.unknowns(self.start), jnp.bool(False)
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(first.evaluate, x)[1])
        none, inward = jnp.zeros(len(self.home)), plan.joined("inward")
        gaps, first_gap = jnp.array(_GAPS), _FIRST_GAP if plan.sampled.is_convex else _NEAR_GAP

        def advance(last: Optimum) -> Optimum:
            slid, is_found = climbed(
                self.probe, last.slid, first.solution(last.x), inward, plan.is_covered
            )
            here = last._replace(slid=slid, is_found=is_found)
            formulation = self.following(here)
            exact = updated(formulation, goal=self.goal._replace(softness=np.float64(1e-12)))
            violation = jnp.stack([g.max() for g in exact.evaluate(last.x)[1].values()]).max()
            is_over = (last.is_solved & (violation < _HELD)) | (last.round == _MOST_ROUNDS)
            # The new optimum is about as far away as the pattern was misjudged.
            last_gap = gaps[jnp.minimum(last.round, len(gaps) - 1)]
            gap = jnp.where(
                last.round == 0, first_gap, jnp.clip(violation, 5 * last_gap, _NEAR_GAP)
            )
            end = central_path(last.x, formulation, gap, last_gap, _MOST_STEPS * ~is_over, hessian)
            is_lost = ~jnp.isfinite(end.x.sum() + end.violation) | (
                (last.round > 0) & (end.violation > _INFEASIBLE)
            )
            after = Optimum(
                jnp.where(jnp.isfinite(end.x).all(), end.x, last.x),
                slid,
                is_found,
                end.multipliers,
                end.stiffness,
                _prices(formulation, end.x, end.multipliers),
                violation,
                end.has_arrived & (last_gap == gaps[-1]),
                is_lost,
                last.round + 1,
            )
            return jax.tree.map(
                partial(jnp.where, is_over),
                here._replace(violation=violation, is_over=is_over),
                after,
            )

        begun = Optimum(
            x,
            jnp.asarray(self.home),
            none > 0,
            zeros,
            zeros,
            none,
            jnp.inf + none[0],
            no,
            no,
            jnp.int32(0),
        )
        return jax.lax.while_loop(lambda last: ~last.is_over, advance, begun)


def _prices(formulation: Formulation, x: Vector, multipliers: Constraints) -> Array:
    weights, samples = formulation.solution(x), formulation.samples
    field, powers = samples.operator.forward(weights), power_levels(weights, samples)

    def lagrangian(nepers: Array) -> Scalar:
        residuals = formulation.in_field(field * (1 + nepers), x, powers)
        return jnp.stack([(multipliers[name] * g).sum() for name, g in residuals.items()]).sum()

    return jax.grad(lagrangian)(jnp.zeros(len(field)))
