"""One mask's field anywhere in its band and its scan, with numbers that may be traced."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Complex, Float

from jaxsynth._analysis.ranges.extremes import Extreme
from jaxsynth._analysis.ranges.field import between, subdivided
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._arrays.polarization import parts_of
from jaxsynth._elements.gain import unit_gain_db
from jaxsynth._fields.dense import element_fields
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.limits import Nulls
from jaxsynth._problem.operating_range import Operating
from jaxsynth._problem.patches import Curve, Placed
from jaxsynth._runtime.complexes import (
    FAINTEST,
    NEPER_DB,
    dots,
    einsum,
    highest,
    magnitude,
    matmul,
    power,
    turn,
)
from jaxsynth._solver.cells import anchor_numbers
from jaxsynth._solver.pool import Pool, Search
from jaxsynth._solver.scene import TracedScene, array_with, pair_power, turns_for
from jaxsynth._solver.spaces import space_of

# Elements and radiated power are splines in frequency, through so many steps a lobe, or the second.
_STEPS_A_LOBE, _FEWEST_STEPS, _SPLINE_POINTS = 3, 4, 1024
# A shaped beam's ripples are alike, so this many of its samples are closed in on.
_RIPPLES = 12
# No grid over a range is finer than this.
MOST_PER_LOBE = 32


class RangeRows:
    """Operating points have shape (blocks, count), and directions (blocks, count or 1, m, 3)."""

    def __init__(self, scene: TracedScene, pool: Pool) -> None:
        self.scene, self.problem, self.numbers = scene, scene.problem, scene.numbers
        self.pool, self.hardware, span = pool, pool.model.hardware, pool.model.span
        self._raised_db = scene.raised_db(pool.view)
        self.kinds = list(dict.fromkeys(search.reference for search in pool.searches))
        steps = max(_STEPS_A_LOBE * np.ptp(span.rows) * span.aperture, _FEWEST_STEPS)
        self._nodes = subdivided(span.rows, int(steps))
        # Made here, outside any loop that uses them.
        self._unit_gains = self._unit_nepers() if self.problem.absolute_units else None
        is_derated = self.problem.absolute_units and self.problem.array.element.passive
        self._pairs = self._pair_powers() if is_derated else None

    def at(self, x: Any) -> Operating:
        return self.hardware.span.at(x[..., : self.pool.slow])

    def placed(self, owner: np.ndarray, x: Any, by: Callable[..., Placed] | None = None) -> Placed:
        """Of points with shape (m, k, coordinates), whose searches are in order."""
        pieces = jnp.split(x, np.bincount(owner).cumsum()[:-1])
        each = map(by or self._placed, self.pool.searches, pieces)
        return Placed._make(map(jnp.concatenate, zip(*each, strict=True)))

    def _placed(self, search: Search, x: Any) -> Placed:
        """With this call's levels and nulls."""
        (vectors, level_db, inside), t = self.pool.placed(search, x), x[..., self.pool.slow :]
        view, number = self.pool.view, self.pool.number_of(search)
        (raised, last), region = self._raised_db[number], view.zones[number].region
        if isinstance(search.patch, Curve) and (span := getattr(region, "span", None)):
            degrees = view.domain.degrees(search.patch.points(t.reshape(inside.size, -1)))
            raised = jnp.interp(degrees, np.array(span), jnp.r_[raised, last]).reshape(inside.shape)
        if isinstance(region, Nulls):
            own = anchor_numbers(view)[id(region)] + jnp.round(t[..., 0]).astype(int) - 1
            vectors = space_of(view.domain).directions(self.scene.anchors(view)[1][own])
        return Placed(vectors, level_db + raised, inside)

    def _at_nodes(
        self, function: Callable[[AntennaArray], Any], side: str, nodes: Any
    ) -> list[Array]:
        """For each polarisation that counts, a function of the array at each of those ratios."""
        problem, found = self.problem, []
        component = side or ("total" if self.hardware.home.is_total else "co")
        for homes in zip(*(parts_of(problem.array_at(r), component) for r in nodes), strict=True):
            arrays = [
                array_with(self.numbers, problem, *own) for own in zip(homes, nodes, strict=True)
            ]
            leaves = map(jnp.asarray, zip(*map(jax.tree.leaves, arrays), strict=True))
            found.append(
                jax.lax.map(function, jax.tree.unflatten(jax.tree.structure(arrays[-1]), leaves))
            )
        return found

    def _shares(self, ratios: Any) -> Any:
        if len(nodes := self._nodes) == 1:
            return jnp.ones((*ratios.shape, 1))
        fine = subdivided(nodes, _SPLINE_POINTS)
        return between(fine, scipy.interpolate.CubicSpline(nodes, np.eye(len(nodes)))(fine), ratios)

    def paths(self, at: Operating) -> tuple[Any, Any]:
        """The front end's gains, and the turns that the scan and the delays take from each port."""
        hardware, places = self.hardware, self.numbers.positions
        turned = hardware.turned(at.aims)
        aims = turned, hardware.towards, hardware.delayed_to(turned)
        turns = turns_for(self.numbers, self.problem, hardware.span.state, places, *aims, at.ratios)
        return between(hardware.front_nodes, hardware.offsets, at.ratios), turns

    def rows(self, at: Operating, vectors: Any, side: str = "") -> Complex[Array, "parts ... n"]:
        """From the mask's own settings."""
        hardware, ratios, (gains, turns) = self.hardware, at.ratios[..., None], self.paths(at)
        first, last = hardware.places + (self.numbers.positions - self.problem.array.positions)
        scaled = (ratios[..., None] * vectors)[..., None, :]
        turns = dots(scaled, first) - turns[..., None, :]
        if np.ptp(hardware.places, axis=0).any():
            share = jnp.interp(ratios, hardware.span.rows[[0, -1]], np.arange(2.0))
            turns += share[..., None] * dots(scaled, last - first)
        is_fixed = len(hardware.nodes) == 1
        each = self._at_nodes(
            lambda array: element_fields(array, vectors.reshape(-1, 3)),
            side,
            self._nodes[: 1 if is_fixed else None],
        )
        fields = jnp.stack([own.reshape(len(own), *vectors.shape[:-1], -1) for own in each])
        shares = 1 if is_fixed else jnp.moveaxis(self._shares(ratios), -1, 0)[..., None]
        return (shares * fields).sum(axis=1) * gains[..., None, :] * turn(turns)

    def nepers(self, settings: Array, at: Operating, vectors: Any, side: str = "") -> Array:
        fields = (self.rows(at, vectors, side) * settings).sum(axis=-1)
        return jnp.log(power(fields).sum(axis=0) + FAINTEST) / 2

    def tops(self, settings: Array, at: Operating) -> Float[Array, "... beams 3 4"]:
        """Each beam's peak, and the highest and the lowest against its shape.

        Each is a direction, and then the shape there.
        """
        model, field = self.pool.model, _Weighted(self, settings)

        def best(extremes: list[Extreme], count: int) -> Array:
            found = [(own, own.found(field, at, count)) for own in extremes]  # type: ignore[arg-type]
            places = []
            for own, (t, heights) in found:
                vectors, level_db, _ = own.patch.at(t, at.aims)
                parts = jnp.broadcast_arrays(*jnp.moveaxis(vectors, -1, 0), level_db, heights)
                places.append(jnp.stack(parts, axis=-1))
            every = jnp.concatenate(places, axis=2)
            number = every[..., 4:].argmax(axis=2, keepdims=True)
            return jnp.take_along_axis(every[..., :4], number, axis=2)[:, :, 0]

        each = []
        for beam, peaks in zip(model.beams, model.peaks, strict=True):
            peak = best(peaks, _RIPPLES if beam.is_shaped else 1)
            edges = (
                best(model.extremes(beam, sign, True), _RIPPLES) if beam.has_band else peak
                for sign in (1, -1)
            )
            each.append(jnp.stack([peak, *edges], axis=-2))
        return jnp.stack(each, axis=-3)

    def references(self, settings: Array, at: Operating, tops: Array) -> tuple[Any, Any]:
        """In nepers, each of `kinds`. And each beam's peak."""
        levels = self.nepers(settings, at, tops[..., :3].reshape(*at.ratios.shape, -1, 3))
        levels = levels.reshape(tops.shape[:-1])
        middles = (levels - tops[..., 3] / NEPER_DB)[..., 1:].mean(axis=-1)
        found: dict[Any, Array] = dict(enumerate(jnp.moveaxis(middles, -1, 0)))
        found[Unit.PEAK] = highest(levels[..., 0])
        found |= self._zeros(settings, at)
        return jnp.stack([found[kind] for kind in self.kinds]), levels[..., 0]

    def _zeros(self, settings: Array, at: Operating) -> dict[Unit, Array]:
        """As `RangeField.zero_db`, to within a constant."""
        if self._unit_gains is None:
            return {}
        (gains, turns), shares = self.paths(at), self._shares(at.ratios)
        waves, zero = settings * gains * turn(-turns), -matmul(shares, self._unit_gains)
        incident = power(waves).sum(axis=-1)
        if self._pairs is not None:
            each = (einsum("kmn,...n->...km", self._pairs, waves) * waves.conj()[..., None, :]).real
            radiated = (shares * each.sum(axis=-1)).sum(axis=-1)
            zero = jnp.maximum(jnp.log(radiated / incident) / 2, zero)
        sizes = {Unit.GAIN: jnp.sqrt(incident), Unit.EIRP: highest(magnitude(waves))}
        if len(self.hardware.front_nodes) == 1 or self.hardware.home.is_lit:
            return dict.fromkeys(sizes, zero)
        return {unit: zero + jnp.log(size) for unit, size in sizes.items()}

    def _unit_nepers(self) -> Float[Array, " nodes"]:
        if self.numbers.element is None:
            return self.hardware.unit_gain_db(self._nodes) / NEPER_DB
        return (
            self._at_nodes(lambda own: unit_gain_db(own.element), "co", self._nodes)[0] / NEPER_DB
        )

    def _pair_powers(self) -> Complex[Array, "nodes n n"]:
        widest = self.problem.array_at(self._nodes[-1])
        return self._at_nodes(lambda own: pair_power(own, widest).matrix, "co", self._nodes)[0]


class _Weighted(NamedTuple):
    """What an `Extreme` needs of a field."""

    rows: RangeRows
    settings: Array

    def level_db(self, at: Operating, vectors: Any) -> Array:
        return NEPER_DB * self.rows.nepers(self.settings, at, vectors)
