"""The search, under jit, for the worst direction and operating point in each bin of a pool."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array

from jaxsynth._analysis.findings import TOLERANCE_DB, drop_db
from jaxsynth._analysis.ranges.ascent import LAST_NEWTON, NOT_ALLOWED, Terrain, noise_for, tried
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._solver.operating import MOST_PER_LOBE, RangeRows
from jaxsynth._solver.pool import Points

# It reads its references from a table of about so many nodes.
_NODES = 2000
# Each pass's random steps go the other way, and this share as far, which closes in on a kink.
_PASSES, _SHRINKING = 8, 0.6
# A move must gain this many dB for a lobe, or a sample would wander along a level ridge.
_TOLL_DB = 1e-6
# In dB for a lobe squared, outside a bin. A ring of lobes would be left bare if all sought its top.
_WALL_DB = 200
# A sample that gains less than this is on the same extremum.
_SAME_DB = 6e-3


class Climb:
    """For one set of a mask's settings."""

    def __init__(self, rows: RangeRows, settings: Array) -> None:
        self._rows, self._pool, self._settings = rows, rows.pool, settings
        nodes = rows.pool.model.span.grid(_NODES, MOST_PER_LOBE)
        at = rows.at(jnp.asarray(nodes.reshape(-1, 1, nodes.shape[-1])))
        table, self._peaks = rows.references(settings, at, rows.tops(settings, at))
        table = jnp.concatenate([table, jnp.moveaxis(self._peaks, -1, 0)])
        self._table = table.reshape(-1, *nodes.shape[:-1])
        """The references, and then each beam's peak."""

    @property
    def breach(self) -> Array:
        """The most by which any of several beams is off its level, in nepers."""
        scene, view, found = self._rows.scene, self._pool.view, [-jnp.inf]
        views = [scene.now(own) for own in scene.problem.views if own.state == view.state]
        below = NEPER_DB * (self._peaks.max(axis=-1, keepdims=True) - self._peaks)
        for number, beam in enumerate(view.beams if len(view.beams) > 1 else ()):
            drop = jnp.asarray([drop_db(own.beams[number]) for own in views if own.beams]).max()
            lower = scene.now(view).beams[number].peak_db + below[..., number]
            found += [] if beam.is_free else [(lower - drop).max(), -lower.min()]
        return (jnp.asarray(found).max() - TOLERANCE_DB / 2) / NEPER_DB

    def _heights(self, owner: np.ndarray, x: Any, home: Array) -> tuple[Any, Any]:
        """In dB past each one's rule, to within a constant. And which are in their zones."""
        rows, pool, span = self._rows, self._pool, self._pool.model.span
        vectors, level_db, inside = rows.placed(owner, x)
        each = [(rows.kinds.index(s.reference), s.sign, s.is_shaped) for s in pool.searches]
        kind, sign, is_shaped = np.array(each)[owner].T[..., None]
        shares = [*jnp.moveaxis(x[..., : pool.slow] / span.sizes, -1, 0)]
        if span.scan and len(span.scan.sizes) == 2:
            shares[1] %= 1
        places = [own * (n - 1) for own, n in zip(shares, self._table.shape[1:], strict=True)]

        def read(row: Any) -> Array:
            return map_coordinates(self._table, [row + 0 * shares[0], *places], 1, "nearest")

        def nepers(side: str) -> Array:
            return rows.nepers(self._settings, rows.at(x), vectors[..., None, :], side)[..., 0]

        own, reference = nepers(pool.side), nepers("") if pool.of_ratios else read(kind)
        if (lobes := pool.lobes[owner, None]).max() >= 0:
            own = jnp.where(lobes < 0, own, read(len(rows.kinds) + lobes))
        height = sign * (NEPER_DB * (own - reference) - is_shaped * level_db)
        return height - _WALL_DB * self._beyond(owner, x, home) ** 2, inside

    def _beyond(self, owner: np.ndarray, x: Any, home: Array) -> Array:
        """The lobes by which each is outside its bin, with any null where the bins had it."""
        vectors = self._rows.placed(owner, x, self._pool.placed).vectors
        apart = self._pool.wavenumbers(x, vectors) - home[:, None, :3]
        return jnp.maximum(jnp.linalg.norm(apart, axis=-1) - home[:, 3:], 0)

    def from_(self, last: Points) -> tuple[Points, Array, Array]:
        """Each from its bin's highest point, unless it is higher already or is a spare one.

        Also whether each is on an extremum, and whether that is the one that it stood on.
        """
        pool, owner, every = (
            self._pool,
            self._pool.owner,
            jax.tree.map(jnp.asarray, self._pool.points),
        )
        screen = self._heights(pool.of_points, every.x[:, None], every.home)[0][:, 0]
        highest = jax.ops.segment_max(screen, pool.bins, int(pool.bins.max()) + 1)
        numbers = jnp.where(screen == highest[pool.bins], np.arange(len(screen)), 0)
        best = jax.ops.segment_max(numbers, pool.bins, len(highest))[pool.bins[pool.first]]
        before = self._heights(owner, last.x[:, None], last.home)[0][:, 0]
        jumps = ~pool.is_spare & (screen[best] > before + _TOLL_DB)
        bounds: Any = jnp.where(jumps[:, None, None], every.bounds[best], last.bounds)
        noise = noise_for(last.x, np.random.default_rng(0))
        ground = Terrain(
            lambda _, x, __: self._heights(owner, x, last.home),
            lambda x: pool.wavenumbers(x, self._rows.placed(owner, x).vectors),
            pool.slow,
        )

        def one_pass(number: Array, state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
            steps = noise * (-_SHRINKING) ** number
            trials, found = tried(ground, owner, state[0], bounds.swapaxes(0, 1), steps)
            score = found - _TOLL_DB * abs(trials - trials[:, :1]).max(axis=-1)
            own = np.arange(len(owner)), score.argmax(axis=1)
            return trials[own], found[own], (found[:, [LAST_NEWTON, -1]] > NOT_ALLOWED).all(axis=1)

        begun = jnp.where(jumps[:, None], every.x[best], last.x), before, jumps
        x, after, is_clear = jax.lax.fori_loop(0, _PASSES, one_pass, begun)
        beyond = self._beyond(owner, x[:, None], last.home)
        is_same = after - before < _SAME_DB
        return Points(x, bounds, last.home), is_clear & (beyond[:, 0] == 0), is_same & ~jumps
