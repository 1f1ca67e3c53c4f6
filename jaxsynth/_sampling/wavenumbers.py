"""A pencil beam's mask as a ceiling on the array factor, over the wavenumbers from its peak.

Like elements with real weights, steered to a beam, have one array factor for every frequency and
scan angle, and it is even. So a band or a scan only widens the region that it is held down in.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Bool, Complex, Float

from jaxsynth._fields.dense import shared_field
from jaxsynth._fields.scattered import Grid, Readings
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import Zone
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import power
from jaxsynth._runtime.pytree import NumpyOrJax, Scalar, pytree

# A ceiling is even about a grid point if its neighbours' are within this ratio of power.
_EVEN = 1.25
# A lobe's top is sought this many steps from a grid point, which is just past its cell's corner.
_REACH = 0.75
# A zone's edge is traced this much finer than the grid, since no top is fitted along it.
_EDGE_FINENESS = 1.5
# One tap of a reading, and one element, cost about as much as this many grid points.
_POINTS_A_TAP, _POINTS_EACH = 0.25, 6


@pytree
class Ceilings:
    """Each `price` is one over the most power that the array factor may have there, or 0."""

    grid: Grid
    price: Float[NumpyOrJax, "*inner"]
    """For the grid less its outermost points."""
    is_even: Bool[NumpyOrJax, "*inner"]
    """Where a lobe's top, anywhere in the cell, is under the same ceiling."""
    edges: Readings
    edge_price: Float[NumpyOrJax, " m"]

    def effort(self, elements: int) -> float:
        """The cost of one evaluation, in grid points."""
        return self.price.size + _POINTS_A_TAP * self.edges.index.size + _POINTS_EACH * elements

    def ratios(self, field: Complex[Array, "*shape"]) -> tuple[Array, Array]:
        """Power over its ceiling: the most in each cell of the grid, and on the zones' edges."""
        tops = _cell_tops(power(field), self.is_even)
        return tops * self.price, power(self.edges.of(field)) * self.edge_price

    def worst(self, field: Complex[Array, "*shape"]) -> Float[Array, ""]:
        return _highest(self.ratios(field))

    def norm(self, field: Complex[Array, "*shape"], order: int) -> Float[Array, ""]:
        """The ratios' p-norm on the grid's own points, which is quicker and blunter."""
        inner = power(field[(slice(1, -1),) * field.ndim]) * self.price
        ratios = inner, power(self.edges.of(field)) * self.edge_price
        top = jax.lax.stop_gradient(_highest(ratios))
        return top * sum((jnp.maximum(part / top, 1e-3) ** order).sum() for part in ratios) ** (
            1 / order
        )

    def soft_worst(self, field: Complex[Array, "*shape"], sharpness: Scalar) -> Float[Array, ""]:
        """The ratios' p-norm, which tends to the worst as the sharpness p grows."""
        ratios = self.ratios(field)
        top = jax.lax.stop_gradient(_highest(ratios))
        # The floor keeps the powers clear of denormal numbers, which are slow on a CPU.
        logs = (jnp.maximum(sharpness * jnp.log(part / top + 1e-20), -40) for part in ratios)
        return top * sum(jnp.exp(part).sum() for part in logs) ** (1 / sharpness)


def _highest(ratios: tuple[Array, Array]) -> Float[Array, ""]:
    return jnp.maximum(*(part.max(initial=1e-30) for part in ratios))


def _cell_tops(level: Float[Array, "*shape"], is_even: NumpyOrJax) -> Float[Array, "*inner"]:
    """The top of the parabola up the slope from each point, within `_REACH` of it."""
    units = np.eye(level.ndim, dtype=int)

    def at(offset: np.ndarray) -> Array:
        return jax.lax.slice(level, tuple(1 + offset), tuple(np.array(level.shape) - 1 + offset))

    here = at(0 * units[0])
    slopes = [(at(unit) - at(-unit)) / 2 for unit in units]
    steepness = jnp.sqrt(sum(slope**2 for slope in slopes) + 1e-30)
    # At the top, moving it changes nothing to first order.
    way = [jax.lax.stop_gradient(slope / steepness) for slope in slopes]
    rise = sum(along * slope for along, slope in zip(way, slopes, strict=True))
    bend = sum(w**2 * (at(unit) + at(-unit) - 2 * here) for w, unit in zip(way, units, strict=True))
    if level.ndim == 2:
        (a, b) = units
        bend += way[0] * way[1] * (at(a + b) + at(-a - b) - at(a - b) - at(b - a)) / 2
    step = jax.lax.stop_gradient(is_even * rise / jnp.maximum(-bend, rise / _REACH + 1e-30))
    return here + step * (rise + step * bend / 2)


class _Sight(NamedTuple):
    """One pattern's directions as wavenumbers along the axes that the elements move on."""

    view: View
    axes: np.ndarray
    beam: np.ndarray
    """The wavenumber of the weights' phase slope."""

    def wavenumbers(self, points: np.ndarray) -> np.ndarray:
        return self.view.scale * self.view.domain.directions(points) @ self.axes.T - self.beam

    def price(self, zone: Zone, points: np.ndarray, peak: float) -> np.ndarray:
        element = abs(shared_field(self.view.array, self.view.domain.directions(points)))
        return (element / peak) ** 2 * 10 ** (-zone.level(points) / 10)


def beam_of(view: View) -> np.ndarray:
    return view.domain.directions(view.beams[0].paths[0][0])


def _limits(problem: Problem, axes: np.ndarray) -> Iterator[tuple[_Sight, Zone, float]]:
    """Each upper limit of each pattern, with the element's field in that pattern's beam."""
    for view in problem.patterns.throughout():
        if not view.is_side:
            beam = beam_of(view)
            peak = max(float(abs(shared_field(view.array, beam[None]))[0]), 1e-6)
        slope = axes @ beam * (view.scale if problem.excitation.time_delay else 1)
        yield from ((_Sight(view, axes, slope), z, peak) for z in view.zones if z.kind.is_limit)


def ceilings_of(
    problem: Problem, axes: np.ndarray, widths: np.ndarray, per_lobe: float
) -> Ceilings:
    """For layouts within `widths` along `axes`. The problem's own array must be about as wide."""
    limits, edges, prices, reach = list(_limits(problem, axes)), [], [], []
    for sight, zone, peak in limits:
        points, is_edge = _outline(sight, zone, per_lobe)
        reach.append(_folded(sight.wavenumbers(points)))
        edges.append(reach[-1][is_edge])
        prices.append(sight.price(zone, points[is_edge], peak))
    grid = Grid.covering(np.concatenate([*reach, np.zeros((1, len(axes)))]), widths, per_lobe)
    points, price = grid.points.reshape(-1, len(axes)), np.zeros(np.prod(grid.shape))
    for sight, zone, peak in limits:
        for sign in (1, -1):
            for index, own in _inside(sight, zone, sign * points, per_lobe):
                price[index] = np.maximum(price[index], sight.price(zone, own, peak))
    price, inner = price.reshape(grid.shape), (slice(1, -1),) * len(axes)
    is_even = _EVEN * scipy.ndimage.minimum_filter(price, 3) > scipy.ndimage.maximum_filter(
        price, 3
    )
    readings, edge_price = grid.between(np.concatenate(edges)), np.concatenate(prices)
    # An edge that lies under another zone's lower ceiling adds nothing. A scan makes many.
    around = price.ravel()[readings.index].min(axis=1)
    keep = edge_price > around * (1 + 1e-9)
    readings = Readings(readings.index[keep], readings.taps[keep])
    return Ceilings(grid, price[inner], is_even[inner], readings, edge_price[keep])


def _folded(wavenumbers: np.ndarray) -> np.ndarray:
    return np.where(wavenumbers[:, -1:] < 0, -wavenumbers, wavenumbers)


def _fills_grid(sight: _Sight) -> bool:
    return sight.view.domain.dimensions == len(sight.axes)


def _outline(sight: _Sight, zone: Zone, per_lobe: float) -> tuple[np.ndarray, np.ndarray]:
    """Points that show how far a zone reaches, and which of them the grid cannot stand for."""
    domain = sight.view.domain
    paths = zone.traced(domain.lobe / per_lobe / _EDGE_FINENESS, corners=False)
    if isinstance(domain, Cut) and _fills_grid(sight):
        ends = [np.isin(np.arange(len(p)), _turning_points(sight, p)) for p in paths]
        return np.concatenate(paths), np.concatenate(ends)
    if not isinstance(domain, Cut) and zone.has_area:
        turns = np.linspace(0, 2 * np.pi, int(per_lobe * 2 * np.pi / _lobe(sight)))
        horizon = np.c_[np.cos(turns), np.sin(turns)] @ sight.axes
        paths.append(_in_zone(domain, zone, horizon)[1])
    points = np.concatenate(paths)
    return points, np.ones(len(points), bool)


def _lobe(sight: _Sight) -> float:
    domain = sight.view.domain
    return float(domain.lobe if domain.over == "uv" else np.radians(domain.lobe))


def _turning_points(sight: _Sight, path: np.ndarray) -> np.ndarray:
    """Of a line's wavenumber along a path, with its two ends."""
    ways = np.sign(np.diff(sight.wavenumbers(path)[:, 0]))
    return np.unique(np.r_[0, 1 + np.flatnonzero(np.diff(ways)), len(path) - 1])


def _inside(
    sight: _Sight, zone: Zone, wavenumbers: np.ndarray, per_lobe: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Which wavenumbers lie in a zone, and their points there. One may have several."""
    domain = sight.view.domain
    if not _fills_grid(sight):
        return
    if isinstance(domain, Cut):
        for path in zone.traced(domain.lobe / per_lobe):
            for first, last in pairwise(_turning_points(sight, path)):
                piece = path[first : last + 1]
                order = np.argsort(own := sight.wavenumbers(piece)[:, 0])
                angles = np.interp(wavenumbers, own[order], piece[order, 0], np.nan, np.nan)
                yield (index := np.flatnonzero(np.isfinite(angles))), angles[index]
    elif zone.has_area:
        cosines = (wavenumbers + sight.beam) / sight.view.scale
        visible = np.flatnonzero((squares := (cosines**2).sum(axis=1)) < 1)
        for side in (1, -1):
            heights = side * np.sqrt(1 - squares[visible, None]) * np.cross(*sight.axes)
            within, points = _in_zone(domain, zone, cosines[visible] @ sight.axes + heights)
            yield visible[within], points


def _in_zone(domain: Disc, zone: Zone, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the directions lie in a zone's area, and their points."""
    points = domain.chart(directions)
    within = zone.contains(points) & ((directions[:, 2] >= 0) | (domain.over != "uv"))
    return within, points[within]
