"""The samples of a band and a scan, which climb to the worst direction and operating point.

Each counts as a sample of one listed pattern, so the terms know nothing of ranges. Its field is
taken against its own reference, such as the 0 dB at its own operating point, to first order in the
weights.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._masks.levels import Unit
from jaxsynth._masks.ratios import most_unwanted_db
from jaxsynth._masks.zones import FREE_DB, Kind
from jaxsynth._problem.operating_range import Operating
from jaxsynth._runtime.complexes import NEPER_DB, matmul, power
from jaxsynth._runtime.pytree import updated
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.range_sampler import Role
from jaxsynth._sampling.scene import Columns
from jaxsynth._sampling.term import PLAY
from jaxsynth._solver.climbs import Climb
from jaxsynth._solver.matches import match_breach
from jaxsynth._solver.operating import RangeRows
from jaxsynth._solver.pool import Points, Search
from jaxsynth._solver.sliding import Following, Moved, terrain

# The lobes in a step of `sliding.terrain`, and in the least step that leaves a bound.
_CELL, _OFF_BOUND = 1 / 6, 1e-9
# Outside every region, a lobe matters once it is this many nepers over the beams.
_OVER = 1e-5
# The curvature that holds a common phase, in nepers for a radian squared.
_HOLD = 10


class Stands(NamedTuple):
    points: Points
    is_idle: Any
    tops: Any
    """From `RangeRows.tops`, for each sample and then for the listed pattern."""
    settings: Any
    """About which the fields are made linear."""


class Climbers:
    def __init__(self, rows: RangeRows, parts: int, goal: Goal) -> None:
        pool, self._goal = rows.pool, goal
        self._problem, self._pool, self._view, self._parts = rows.problem, pool, pool.view, parts
        self._rows, self.count = rows, len(pool.owner)
        self.is_relative = pool.by_sample(lambda search: search.reference is Unit.PEAK)
        self.first = Stands(
            Points(*(part[pool.first] for part in pool.points)),
            np.ones(self.count, bool),
            np.full((self.count + 1, len(pool.model.beams), 3, 4), 3**-0.5),
            np.ones(len(pool.view.array), complex),
        )

    def moved(self, last: Stands, weights: Array, prices: Array) -> Moved:
        pool, count, settings = self._pool, self.count, self._own(weights)
        points, is_found, is_same = (climb := Climb(self._rows, settings)).from_(last.points)
        both = jax.tree.map(lambda *own: jnp.concatenate(own), points, last.points)
        tops = self._tops(settings, points.x, last.points.x)
        # A listed pattern's own samples let its peak and its bands move, which these would hinder.
        is_floating = pool.by_sample(lambda s: s.role is Role.BAND or s.zone.kind is Kind.WHOLE)
        is_idle = (last.is_idle & pool.is_spare) | (is_floating & pool.is_listed(points.x))
        if not (pool.of_ratios or all(b.is_pencil and not b.cone for b in pool.model.beams)):
            is_idle |= self._is_under_peak(settings, points.x, tops[:count])

        def taken(index: Any) -> Stands:
            own, idle = jax.tree.map(
                lambda part: part[index], (both, jnp.r_[is_idle, last.is_idle])
            )
            return Stands(own, idle, tops[jnp.r_[index, -1]], settings)

        every, kept = np.arange(count), []
        for own in np.split(every, np.bincount(pool.owner).cumsum()[:-1]):
            # A spare one that has climbed may be higher than any bin's, and is kept there too.
            odds = jnp.r_[abs(prices[own]), (abs(prices) * (pool.is_spare & ~is_same))[own]]
            dearest = jax.lax.top_k(odds, int(pool.is_spare[own].sum()))[1]
            kept += [own[~pool.is_spare[own]], jnp.r_[count + own, own][dearest]]
        on_peaks, settled = taken(every), taken(every + count * ~is_same)
        is_found &= ~is_idle
        breach = jnp.maximum(climb.breach, match_breach(self._rows, settings))
        return Moved(
            on_peaks,
            settled,
            taken(jnp.concatenate(kept)),
            is_found,
            is_found & is_same,
            breach,
        )

    def _tops(self, settings: Array, *each: Any) -> Array:
        """As `Stands.tops`, for several placings. A ratio's 0 dB lies in its own direction."""
        if not self._pool.of_ratios:
            return self._rows.tops(settings, self._with_listed(jnp.concatenate(each)))[:, 0]
        vectors = [self._rows.placed(self._pool.owner, x[:, None]).vectors for x in each]
        own = jnp.pad(jnp.concatenate([*vectors, vectors[0][:1]]), ((0, 0), (0, 0), (0, 1)))
        return jnp.tile(own[:, None], (1, *self.first.tops.shape[1:3], 1))

    def _is_under_peak(self, settings: Array, x: Any, tops: Array) -> Array:
        """Such an open sample may lie in the beam, and would keep the peak from moving there."""
        pool, rows, at = self._pool, self._rows, self._rows.at(x[:, None])
        vectors = jnp.hstack([rows.placed(pool.owner, x[:, None]).vectors, tops[:, :, 0, :3]])
        own, *peaks = rows.nepers(settings, at, vectors[:, None])[:, 0].T
        is_open = pool.by_sample(lambda search: search.zone.kind is Kind.WHOLE) & ~pool.is_spare
        return is_open & (own < jnp.stack(peaks).max(axis=0) + _OVER)

    def field(self, stands: Stands) -> tuple[Any, Any]:
        """Its rows, and its part that does not change with the weights."""
        pool, count, kinds, x = self._pool, self.count, self._rows.kinds, stands.points.x

        def reference(settings: Array, kind: Array, at: Operating, tops: Array) -> Array:
            given = jax.tree.map(lambda own: own[None], (at, tops[None]))
            return self._rows.references(settings, *given)[0][kind, 0, 0]

        # The listed pattern comes once for each kind of reference.
        own = pool.by_sample(lambda search: kinds.index(search.reference))
        every = np.r_[:count, [count] * len(kinds)]
        given = jax.tree.map(lambda part: part[every], (self._with_listed(x), stands.tops))
        each = jax.vmap(jax.value_and_grad(reference), (None, 0, 0, 0))
        levels, slopes = each(stands.settings, np.r_[own, : len(kinds)], *given)
        # The solver's own 0 dB is a fixed level, which its peak may lie a hair under.
        scale = jnp.exp(jnp.where(self.is_relative, -PLAY, levels[count + own]) - levels[:count])
        slope = ~self.is_relative[:, None] * slopes[count + own] - slopes[:count]
        # Ripples that tie take turns at setting a band's middle, so the slope of none counts.
        slope *= pool.by_sample(lambda search: search.role is not Role.BAND)[:, None]
        rows = (scale * ~stands.is_idle)[:, None] * self._probe(x, stands.tops)[0]
        field = matmul(rows, stands.settings)
        return self._fed(rows + field[..., None] * slope), self.is_relative * field

    def columns(self, stands: Stands) -> Columns:
        pool, views, is_idle = self._pool, self._problem.views, stands.is_idle
        earlier = sum(len(view.zones) for view in views[: views.index(self._view)])
        level_db: Any = self._rows.placed(pool.owner, stands.points.x[:, None]).level_db[:, 0]
        roles, is_open = pool.by_sample(lambda search: search.role), is_idle | pool.of_ratios
        if pool.of_ratios:
            level_db = jnp.asarray([*map(self._most_unwanted_db, pool.searches)])[pool.owner]
        return Columns(
            earlier + jnp.where(is_open, len(self._view.zones) - 1, pool.by_sample(pool.number_of)),
            jnp.where(is_idle, FREE_DB, level_db),
            np.zeros(self.count, bool),
            *((roles == role) & ~is_idle for role in (Role.BAND, Role.FLOOR, Role.SOUGHT)),
        )

    def _most_unwanted_db(self, search: Search) -> Any:
        """As the level of a sample that is in no region."""
        beam = self._rows.scene.now(self._view).zones[self._pool.number_of(search)].beam
        room = self._goal.headroom - self._goal.limit_margin
        return most_unwanted_db(search.ratio, getattr(beam, search.ratio)) + NEPER_DB * room

    def following(self, stands: Stands, weights: Array, prices: Array) -> Following:
        pool, (x, bounds, _) = self._pool, stands.points
        is_free = (bounds[:, 0] + _OFF_BOUND < x) & (x < bounds[:, 1] - _OFF_BOUND)
        is_free &= pool.lobes[pool.owner, None] < 0

        def probe(slid: Array) -> tuple[Any, Any]:
            rows, level_db = self._probe(x + _CELL * is_free * slid, stands.tops)
            return self._fed(rows), pool.by_sample(lambda s: s.is_shaped) * level_db / NEPER_DB

        is_covered: Any = pool.by_sample(lambda search: search.is_covered)
        term = Following.at(terrain(probe, 0 * x, weights), weights, prices, is_covered)
        if self._problem.excitation.phase is not None:
            return term
        # The fields' fixed parts do not turn with the weights, so a common phase is held still.
        own = self._fed(1j * self._own(weights))
        way = jnp.r_[own.real, own.imag] / power(own).sum()
        return updated(term, curvature=term.curvature + _HOLD * jnp.outer(way, way))

    def _probe(self, x: Any, tops: Any) -> tuple[Any, Any]:
        """Rows from the mask's own settings, for each polarisation. And the levels in dB."""
        vectors, level_db, _ = self._rows.placed(self._pool.owner, x[:, None])
        if (lobes := self._pool.lobes[self._pool.owner]).max() >= 0:
            peaks = tops[np.arange(self.count), lobes, :1, :3]
            vectors = jnp.where(lobes[:, None, None] < 0, vectors, peaks)  # type: ignore[assignment]
        rows = self._rows.rows(self._rows.at(x[:, None]), vectors[:, None], self._pool.side)
        rows = jnp.pad(rows[:, :, 0, 0], ((0, self._parts - len(rows)), (0, 0), (0, 0)))
        return rows, level_db[:, 0]

    def _with_listed(self, x: Any) -> Operating:
        pairs = zip(self._rows.at(x[:, None]), self._pool.listed, strict=True)
        return Operating._make(jnp.concatenate([own, listed[None, None]]) for own, listed in pairs)

    def _own(self, weights: Array) -> Array:
        return weights.reshape(-1, len(self._view.array))[self._view.state]

    def _fed(self, rows: Array) -> Array:
        """From all the masks' settings."""
        return jnp.kron(np.eye(len(self._problem.masks))[self._view.state], rows)
