"""The samples of the listed patterns, each in a cell of its own."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._masks.zones import FREE_DB
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import NEPER_DB, matmul
from jaxsynth._sampling.scene import Columns
from jaxsynth._solver.cells import Cells, contains, is_guard
from jaxsynth._solver.plan import Placing, Plan
from jaxsynth._solver.scene import TracedScene
from jaxsynth._solver.sliding import SAME_PEAK, Following, Moved, Slid, climbed, terrain
from jaxsynth._solver.spaces import space_of


class Sliders:
    def __init__(self, scene: TracedScene, plan: Plan) -> None:
        self.scene, self.plan, self.first = scene, plan, plan.first
        self.count = len(plan.first.slid)
        self.is_relative = np.zeros(self.count, bool)

    def moved(self, last: Placing, weights: Array, prices: Array) -> Moved:
        inward, is_covered = (self.plan.column(last, name) for name in ("inward", "is_covered"))
        probe, has_kinks = partial(self._probe, last), len(self.plan.problem.array.frames) > 1
        slid, is_found = climbed(probe, last.slid, weights, inward, is_covered, has_kinks)
        has_left = abs(slid - last.slid).max(axis=1) > SAME_PEAK
        return Moved(
            last._replace(slid=slid),
            last._replace(slid=jnp.where(has_left[:, None], last.slid, slid)),
            self.plan.remembering(last, prices, slid),
            is_found,
            jnp.where(has_left, last.slid.any(axis=1), is_found),
        )

    def field(self, placing: Placing) -> tuple[Array, Array]:
        rows = self._probe(placing, placing.slid)[0]
        return rows, jnp.zeros(rows.shape[:2], complex)

    def columns(self, placing: Placing) -> Columns:
        owners, levels, is_claimed = map(jnp.concatenate, zip(*self._sorted(placing), strict=True))
        counts = ~(self.plan.column(placing, "in_cone") | is_claimed)
        is_sought = self.plan.column(placing, "is_sought") & ~is_claimed
        return Columns(owners, levels, jnp.ones_like(counts), counts, counts, is_sought)

    def following(self, placing: Placing, weights: Array, prices: Array) -> Following:
        ground = terrain(partial(self._probe, placing), placing.slid, weights)
        return Following.at(ground, weights, prices, self.plan.column(placing, "is_covered"))

    def _probe(self, placing: Placing, slid: Slid) -> tuple[Array, Array]:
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
        """Each sample's zone and level, and whether a beam has claimed it as a place to peak.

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
            for k, beam in enumerate(view.beams):
                if beam.cone:
                    centre = self.scene.towards(view, beam.paths[0], beam)[0]
                    least = np.cos(np.radians(beam.beam.pointing))  # type: ignore[union-attr]
                    is_within = matmul(space.directions(places), centre) > least
                else:
                    is_within = beam.is_shaped and contains(beam, space.charted(places))
                is_own = (owner == whole) & ~is_idle & is_within
                owner, is_claimed = jnp.where(is_own, k, owner), is_claimed | is_own
            yield earlier + owner, jnp.where(is_idle, FREE_DB, level_db), is_claimed
            earlier += len(view.zones)
