"""Samples that climb to the worst direction, scan angle and frequency of each lobe.

Each counts as a sample of one listed pattern, so the terms know nothing of ranges. Its field is
taken against its own reference, such as the 0 dB at its own operating point, to first order in the
weights.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array

from jaxsynth._analysis.findings import TOLERANCE_DB, drop_db
from jaxsynth._analysis.ranges.ascent import LAST_NEWTON, NOT_ALLOWED, Terrain, tried
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.limits import Nulls
from jaxsynth._masks.zones import FREE_DB, Kind
from jaxsynth._problem.operating_range import Operating
from jaxsynth._problem.patches import Curve, Placed
from jaxsynth._runtime.complexes import NEPER_DB, matmul, power
from jaxsynth._runtime.pytree import updated
from jaxsynth._sampling.range_sampler import Role
from jaxsynth._sampling.scene import Columns
from jaxsynth._sampling.term import PLAY
from jaxsynth._solver.cells import anchor_numbers
from jaxsynth._solver.operating import RangeRows
from jaxsynth._solver.pool import Pool, Search, Stands
from jaxsynth._solver.scene import TracedScene
from jaxsynth._solver.sliding import Following, Moved, terrain
from jaxsynth._solver.spaces import space_of

# A search reads its references from a table of about so many nodes, with at most so many a lobe.
_NODES, _MOST_PER_LOBE = 2000, 32
_PASSES = 7
# A move must gain this many dB for a lobe, or a sample would wander along a level ridge.
_TOLL_DB = 1e-6
# A sample that climbs less than this many lobes, or gains less than this, is on the same extremum.
_SAME_PEAK, _SAME_DB = 0.02, 1e-3
# The lobes in a step of `sliding.terrain`, and the least that a coordinate is off a bound it has left.
_CELL, _OFF_BOUND = 1 / 6, 1e-9
# Outside every region, a lobe matters once it is this many nepers over a shaped beam.
_OVER = 1e-5
# The curvature that holds a common phase, in nepers for a radian squared.
_HOLD = 10


class Climbs(NamedTuple):
    stands: Stands
    tops: Array
    """From `RangeRows.tops`, for each sample and then for the listed pattern."""
    settings: Array
    """About which the rows are made."""


class Climbers:
    def __init__(self, scene: TracedScene, pool: Pool, parts: int) -> None:
        self.scene, self.pool, self._parts = scene, pool, parts
        self._field, self._span, self._view = (
            RangeRows(scene, pool.model),
            pool.model.span,
            pool.view,
        )
        self._moves = np.flatnonzero(pool.is_climber | pool.is_spare)
        self._kinds = list(dict.fromkeys(search.reference for search in pool.searches))
        self._raised_db = scene.raised_db(pool.view)
        self.count = len(pool.owner)
        self.is_relative = pool.by_sample(lambda search: search.reference is Unit.PEAK)

    @property
    def first(self) -> Climbs:
        shape = self.count + 1, len(self.pool.model.beams), 3, 4
        return Climbs(
            self.pool.first, np.full(shape, 3**-0.5), np.ones(len(self._view.array), complex)
        )

    def _own(self, weights: Array) -> Array:
        return weights.reshape(-1, len(self._view.array))[self._view.state]

    def _at(self, x: Array) -> Operating:
        return self._span.at(x[..., : self.pool.slow])

    def _with_home(self, x: Array) -> Operating:
        pairs = zip(self._at(x[:, None]), self.pool.home, strict=True)
        return Operating(*(jnp.concatenate([own, home[None, None]]) for own, home in pairs))

    def _placed(self, owner: np.ndarray, x: Array) -> Placed:
        """Of points with shape (m, k, coordinates), whose searches are in order."""
        pieces = jnp.split(x, np.cumsum(np.bincount(owner))[:-1])
        each = map(self._as_it_is, self.pool.searches, pieces)
        return Placed(*map(jnp.concatenate, zip(*each, strict=True)))

    def _as_it_is(self, search: Search, x: Array) -> Placed:
        """With this call's levels and nulls."""
        (vectors, level_db, inside), t = self.pool.placed(search, x), x[..., self.pool.slow :]
        view, number = self._view, self.pool.number_of(search.zone)
        (first, last), region = self._raised_db[number], view.zones[number].region
        if isinstance(search.patch, Curve) and getattr(region, "span", None):
            degrees = view.domain.degrees(search.patch.points(t).reshape(-1, t.shape[-1]))
            first += (last - first) * jnp.interp(
                degrees, np.array(region.span), np.arange(2.0)
            ).reshape(inside.shape)  # type: ignore[union-attr]
        if isinstance(region, Nulls):
            own = anchor_numbers(view)[id(region)] + jnp.round(t[..., 0]).astype(int) - 1
            vectors = space_of(view.domain).directions(self.scene.anchors(view)[1][own])
        return Placed(vectors, level_db + first, inside)

    def _table(self, settings: Array) -> tuple[Array, Array]:
        """Each kind of reference over the range. And how far any beam is under its level."""
        sizes, beams = self._span.sizes, self.pool.model.beams
        per_lobe = min((_NODES / sizes.prod()) ** (1 / len(sizes)), _MOST_PER_LOBE)
        axes = [np.linspace(0, size, int(per_lobe * size) + 2) for size in sizes]
        nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        at = self._at(jnp.asarray(nodes.reshape(-1, 1, len(sizes))))
        found, peaks = self._field.references(settings, at, self._field.tops(settings, at))
        table = jnp.stack([found[kind] for kind in self._kinds]).reshape(-1, *nodes.shape[:-1])
        below, breach = NEPER_DB * (peaks.max(axis=-1, keepdims=True) - peaks), [-jnp.inf]
        views = [self.scene.now(v) for v in self.scene.problem.views if v.state == self._view.state]
        for number in (k for k, beam in enumerate(beams) if len(beams) > 1 and not beam.is_free):
            own = [view.beams[number] for view in views if view.beams]
            drop, lower = (
                jnp.asarray([*map(drop_db, own)]).max(),
                own[0].peak_db + below[..., number],
            )
            breach += [(lower - drop).max(), (-lower).max()]
        return table, (jnp.asarray(breach).max() - TOLERANCE_DB / 2) / NEPER_DB

    def _heights(
        self, settings: Array, table: Array, owner: np.ndarray, x: Array
    ) -> tuple[Array, Array]:
        """In dB past each one's rule, to within a constant. And which are in their zones."""
        searches, sizes, (vectors, level_db, inside) = (
            self.pool.searches,
            self._span.sizes,
            self._placed(owner, x),
        )
        kind, sign, is_shaped = np.array(
            [(self._kinds.index(s.reference), s.sign, s.is_shaped) for s in searches]
        )[owner].T[..., None]
        shares = x[..., : len(sizes)] / sizes
        if self._span.scan and len(self._span.scan.sizes) == 2:
            shares = shares.at[..., 1].set(shares[..., 1] % 1)
        places = jnp.moveaxis(shares * (np.array(table.shape[1:]) - 1), -1, 0)
        reference = map_coordinates(table, [kind + 0 * places[0], *places], 1, "nearest")
        own = self._field.nepers(settings, self._at(x), vectors[..., None, :], self._view.side)[
            ..., 0
        ]
        return sign * (NEPER_DB * (own - reference) - is_shaped * level_db), inside

    def _wavenumbers(self, owner: np.ndarray, x: Array) -> Array:
        hardware, vectors = self.pool.model.hardware, self._placed(owner, x).vectors
        return (
            hardware.wavenumbers(self._at(x), vectors[..., None, :])[..., 0, :] @ hardware.in_lobes
        )

    def _climbed(self, heights: Any, last: Stands) -> tuple[Stands, Array, Array]:
        """Each climber from its bin's highest point, unless it is higher. Spare ones climb too.

        Also whether each is on an extremum, and whether that is the one that it stood on.
        """
        pool, moves, owner = self.pool, self._moves, self.pool.owner[self._moves]
        screen = heights(pool.of_points, jnp.asarray(pool.x)[:, None])[0][:, 0]
        screen, bins, count = jnp.tile(screen, 2), pool.bins.ravel(), int(pool.bins.max()) + 1
        highest = jax.ops.segment_max(screen, bins, count)
        numbers = jnp.where(screen == highest[bins], np.arange(len(screen)) % len(pool.x), 0)
        best = jax.ops.segment_max(numbers, bins, count)[pool.its_bin]
        before = heights(pool.owner, last.x[:, None])[0][:, 0]
        jumps = ~pool.is_spare & (highest[pool.its_bin] > before + _TOLL_DB)
        starts = jnp.where(jumps[:, None], jnp.asarray(pool.x)[best], last.x)
        bounds = jnp.where(jumps[:, None, None], jnp.asarray(pool.bounds)[best], last.bounds)
        ground = Terrain(
            lambda _, x, __: heights(owner, x), partial(self._wavenumbers, owner), pool.slow
        )

        def one_pass(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            trials, found = tried(
                ground, moves, state[0], bounds[moves].swapaxes(0, 1), np.random.default_rng(0)
            )
            score = found - _TOLL_DB * abs(trials - trials[:, :1]).max(axis=-1)
            own = np.arange(len(moves)), score.argmax(axis=1)
            return trials[own], found[own], (found[:, [LAST_NEWTON, -1]] > NOT_ALLOWED).all(axis=1)

        begun = starts[moves], before[moves], jumps[moves]
        x, after, is_free = jax.lax.fori_loop(0, _PASSES, one_pass, begun)
        is_same = (abs(x - last.x[moves]).max(axis=1) < _SAME_PEAK) | (
            after - before[moves] < _SAME_DB
        )
        x, none = starts.at[moves].set(x), jnp.zeros(self.count, bool)
        stands = Stands(x, bounds, (last.is_idle & pool.is_spare) | pool.is_listed(x))
        return stands, none.at[moves].set(is_free), none.at[moves].set(is_same) & ~jumps

    def moved(self, last: Climbs, weights: Array, prices: Array) -> Moved:
        pool, settings = self.pool, self._own(weights)
        table, breach = self._table(settings)
        stands, is_found, is_same = self._climbed(
            partial(self._heights, settings, table), last.stands
        )
        both = jax.tree.map(lambda *own: jnp.concatenate(own), stands, last.stands)
        at = self._with_home(both.x)
        tops = self._field.tops(settings, at)
        if any(beam.is_shaped for beam in pool.model.beams):
            # Under 0 dB a sample may be in the beam itself, which would then be held to its past.
            own = Operating(*(part[: self.count] for part in at))
            zero = self._field.references(settings, own, tops[: self.count])[0][Unit.PEAK]
            level = self._field.nepers(
                settings, own, self._placed(pool.owner, stands.x[:, None]).vectors[:, None]
            )
            is_open = pool.by_sample(lambda s: s.zone.kind is Kind.WHOLE) & pool.is_climber
            is_under = is_open & (level[:, 0, 0] < zero[:, 0] + _OVER)
            both = both._replace(
                is_idle=both.is_idle.at[: self.count].set(stands.is_idle | is_under)
            )

        def taken(index: Any) -> Climbs:
            return Climbs(
                jax.tree.map(lambda own: own[index], both), tops[jnp.r_[index, -1], 0], settings
            )

        every, dearest = np.arange(self.count), []
        for number in range(len(pool.searches)):
            own = np.flatnonzero(pool.owner == number)
            order = jax.lax.top_k(abs(prices[own]), int(pool.is_spare[own].sum()))[1]
            dearest += [own[~pool.is_spare[own]], self.count + own[0] + order]
        settled = taken(every + self.count * ~is_same)
        is_found &= ~both.is_idle[: self.count]
        return Moved(
            taken(every),
            settled,
            taken(jnp.concatenate(dearest)),
            is_found,
            is_found & is_same,
            breach,
        )

    def _rows(self, owner: np.ndarray, x: Array) -> tuple[Array, Array]:
        """From all the masks' settings, and the levels in dB."""
        vectors, level_db, _ = self._placed(owner, x[:, None])
        rows = self._field.rows(self._at(x[:, None]), vectors[:, None], self._view.side)[:, :, 0, 0]
        return jnp.pad(rows, ((0, self._parts - len(rows)), (0, 0), (0, 0))), level_db[:, 0]

    def _fed(self, rows: Array) -> Array:
        return jnp.kron(np.eye(len(self.scene.problem.masks))[self._view.state], rows)

    def field(self, placing: Climbs) -> tuple[Array, Array]:
        """Its rows, and its part that does not change with the weights."""
        (stands, tops, settings), pool = placing, self.pool

        def reference(settings: Array, kind: Array, at: Operating, tops: Array) -> Array:
            at, tops = jax.tree.map(lambda own: own[None], (at, tops[None]))
            found = self._field.references(settings, at, tops)[0]
            return jnp.stack([found[own][0, 0] for own in self._kinds])[kind]

        # The listed pattern comes once for each kind of reference.
        kinds, index = (
            pool.by_sample(lambda s: self._kinds.index(s.reference)),
            np.arange(self.count),
        )
        every = np.r_[index, np.full(len(self._kinds), -1)]
        at, tops = jax.tree.map(lambda own: own[every], (self._with_home(stands.x), tops))
        each = jax.vmap(jax.value_and_grad(reference), (None, 0, 0, 0))
        found = each(settings, np.r_[kinds, : len(self._kinds)], at, tops)
        (level, slope), (its_level, its_slope) = (
            [own[k] for own in found] for k in (index, self.count + kinds)
        )
        # The solver's own 0 dB is a fixed level, which its peak may lie a hair under.
        is_relative, is_band = self.is_relative, pool.by_sample(lambda s: s.role is Role.BAND)
        scale = ~stands.is_idle * jnp.exp(jnp.where(is_relative, -PLAY, its_level) - level)
        # Ripples that tie take turns at setting a band's middle, so the slope of none counts.
        slope = (~is_relative[:, None] * its_slope - slope) * ~is_band[:, None]
        rows = scale[:, None] * self._rows(pool.owner, stands.x)[0]
        field = matmul(rows, settings)
        return self._fed(rows + field[..., None] * slope), is_relative * field

    def columns(self, placing: Climbs) -> Columns:
        (x, _, is_idle), pool, views = placing.stands, self.pool, self.scene.problem.views
        earlier = sum(len(view.zones) for view in views[: views.index(self._view)])
        level_db = self._placed(pool.owner, jnp.asarray(x)[:, None]).level_db[:, 0]
        roles = pool.by_sample(lambda search: search.role)
        return Columns(
            earlier
            + jnp.where(
                is_idle, len(self._view.zones) - 1, pool.by_sample(lambda s: pool.number_of(s.zone))
            ),
            jnp.where(is_idle, FREE_DB, level_db),
            np.zeros(self.count, bool),
            *((roles == role) & ~is_idle for role in (Role.BAND, Role.FLOOR, Role.SOUGHT)),
        )

    def following(self, placing: Climbs, weights: Array, prices: Array) -> Following:
        pool, moves = self.pool, self._moves
        x, bounds = placing.stands.x[moves], placing.stands.bounds[moves]
        is_free = (bounds[:, 0] + _OFF_BOUND < x) & (x < bounds[:, 1] - _OFF_BOUND)
        is_shaped = pool.by_sample(lambda search: search.is_shaped)[moves]

        def probe(slid: Array) -> tuple[Array, Array]:
            rows, level_db = self._rows(pool.owner[moves], x + _CELL * is_free * slid)
            return self._fed(rows), is_shaped * level_db / NEPER_DB

        is_covered = pool.by_sample(lambda search: search.zone.kind.is_coverage)[moves]
        term = Following.at(terrain(probe, 0 * x, weights), weights, prices[moves], is_covered)
        if self.scene.problem.excitation.phase is not None:
            return term
        # The fields' fixed parts do not turn with the weights, so a common phase is held still.
        own = self._fed(1j * self._own(weights))
        way = jnp.r_[own.real, own.imag] / power(own).sum()
        return updated(term, curvature=term.curvature + _HOLD * jnp.outer(way, way))
