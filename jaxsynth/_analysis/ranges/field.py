"""A pattern at many operating points at once, for the search over a band and a scan.

Operating points have shape (blocks, count), and directions (blocks, count or 1, m, 3). What depends
on the frequency is interpolated between close nodes. The verdict is never taken from these sums.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Array

from jaxsynth._analysis import sums
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._arrays.polarization import parts_of
from jaxsynth._elements.gain import has_gain, unit_gain_db
from jaxsynth._fields.dense import fields_of, kinds_of, rows_of, shared_field
from jaxsynth._fields.power import Power, over_whole_sphere, power_form
from jaxsynth._geometry.directions import unit
from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._masks.levels import Unit
from jaxsynth._problem.bands_and_scans import middle_of, subarray_centres
from jaxsynth._problem.delays import delay_centres, delay_direction, periods_of
from jaxsynth._problem.operating_range import Operating, OperatingRange
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import decibels
from jaxsynth._runtime.pytree import namespace, updated

# A band has at least this many steps between nodes: for elements, and for the front end's gains.
_ELEMENT_STEPS, _FRONT_END_STEPS = 8, 512
# Terms of a sum that are held at once, and the most whose phasors are taken in double precision.
_BLOCK_TERMS, _MOST_IN_DOUBLE = 2**20, 2**15
# From this many elements, a search's million directions repay compiling a non-uniform FFT.
_LEAST_FOR_FFT = 256
# The radiated power is worked out at this many frequencies, for this many aims at each.
_POWER_RATIOS, _POWER_AIMS = 3, 24


def _phasors(turns: np.ndarray) -> np.ndarray:
    """exp(j 2π turns), to -135 dB. NumPy's sine is ten times faster in single precision."""
    if turns.size <= _MOST_IN_DOUBLE:
        return np.exp(2j * np.pi * turns)
    angle = (turns - np.rint(turns)).astype("float32") * np.float32(2 * np.pi)
    found = np.empty(turns.shape, "complex64")
    found.real, found.imag = np.cos(angle), np.sin(angle)
    return found


def subdivided(rows: np.ndarray, steps: int) -> np.ndarray:
    each = -(-steps // max(len(rows) - 1, 1))
    return np.interp(np.arange((len(rows) - 1) * each + 1) / each, np.arange(len(rows)), rows)


def between(nodes: np.ndarray, table: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Rows of a table, which has one for each node."""
    if len(nodes) == 1:
        return table[0]
    place = (xp := namespace(ratios)).interp(ratios, nodes, 1.0 * np.arange(len(nodes)))
    below, table = xp.minimum(place.astype(int), len(nodes) - 2), xp.asarray(table)
    return table[below] + (place - below)[..., None] * (table[below + 1] - table[below])


class Hardware:
    """All of one operating range that the weights do not change."""

    def __init__(self, problem: Problem, span: OperatingRange) -> None:
        self.problem, self.span, array = problem, span, problem.array
        self.home = next(view for view in problem.views if view.state == span.state)
        self.home_aim = span.aim
        if problem.scan is not None:
            self.home_aim = self.home.domain.point(middle_of(self.home.mask))
        self._centred = array.positions - array.positions.mean(axis=0)
        self._leaders = problem.feeds.steered
        self._steered = subarray_centres(self._centred, self._leaders)
        self._delayed, self.towards = None, np.zeros(3)
        if problem.excitation.time_delay:
            self._delayed = delay_centres(array, problem.excitation)
            self.towards = delay_direction(array, self.home.mask)
        ends = [problem.array_at(ratio) for ratio in span.rows[[0, -1]]]
        first, last = (jax.tree.leaves(own.element) for own in ends)
        is_fixed = len(span.rows) < 3 and all(map(np.array_equal, first, last))
        self.nodes = span.rows[:1] if is_fixed else subdivided(span.rows, _ELEMENT_STEPS)
        self._arrays = [problem.array_at(ratio) for ratio in self.nodes]
        self.places = np.array([array.positions, array.positions])
        if isinstance(problem.listed_band, dict):
            self.places = np.array([ends[k].positions / span.rows[k] for k in (0, -1)])
        drifts = problem.calibration is not None and len(problem.calibration.ratios) > 1
        drifts |= problem.illumination is not None and span.has_band
        self.front_nodes = subdivided(span.rows, _FRONT_END_STEPS) if drifts else span.rows[:1]
        self.offsets = np.array([problem.feed_at(span.state, ratio) for ratio in self.front_nodes])
        self.is_shifted = bool(
            all(own.is_uniform for own in ends)
            and not drifts
            and np.allclose(self.places, array.positions)
            and np.allclose(self._centred, self._steering_points)
            and not problem.excitation.delay_step
        )
        """Whether every pattern is the element's times one array factor, at `wavenumbers`."""
        axes, extents = principal_axes(array.positions)
        self.in_lobes = axes.T * extents
        """From wavenumbers."""

    @property
    def _steering_points(self) -> np.ndarray:
        """Where each element is, as far as its delay or else its phase shifter knows."""
        if self._delayed is not None:
            return self._delayed
        return self._centred if self.problem.scan is None else self._steered

    @cached_property
    def isotropic(self) -> View:
        """The array factor's own, at a ratio of 1."""
        return View(self.problem.array.factor, self.home.mask)

    def turned(self, aims: np.ndarray) -> np.ndarray:
        """How far each aim's direction is from the unscanned beam's."""
        if self.problem.scan is None:
            return np.zeros((*aims.shape[:-1], 3))
        domain = self.home.domain
        return domain.directions(aims) - domain.directions(self.home_aim)

    def delayed_to(self, turned: np.ndarray) -> np.ndarray:
        return unit(self.towards + turned) if self.towards.any() else 0 * turned

    def wavenumbers(self, at: Operating, vectors: np.ndarray) -> np.ndarray:
        """Where each direction lies in the array factor of the settings."""
        slope = turned = self.turned(at.aims)
        if self._delayed is not None:
            there = self.delayed_to(turned)
            slope = turned + self.towards + (at.ratios[..., None] - 1) * there
        return at.ratios[..., None, None] * vectors - slope[..., None, :]

    def phases(self, at: Operating) -> np.ndarray:
        """What the scan and the delays multiply each setting by."""
        turned = self.turned(at.aims)
        turns = -turned @ self._steered.T
        if self._delayed is not None:
            step = self.problem.excitation.delay_step
            home, there = (
                periods_of(self._delayed, towards, step)
                for towards in (self.towards, self.delayed_to(turned))
            )
            gained = (there - home).reshape(-1, len(home))
            made_up = subarray_centres(gained.T, self._leaders).T.reshape(there.shape)
            turns = turns + made_up - at.ratios[..., None] * there
        return _phasors(turns)

    def paths(self, at: Operating) -> np.ndarray:
        """As `View.path`."""
        return self.phases(at) * between(self.front_nodes, self.offsets, at.ratios)

    def unit_gain_db(self, ratios: np.ndarray) -> np.ndarray:
        return np.interp(ratios, self.nodes, self._unit_gains)

    @cached_property
    def _unit_gains(self) -> list[float]:
        return [float(unit_gain_db(array.element)) for array in self._arrays]

    def elements(self, ratios: np.ndarray, vectors: np.ndarray, side: str) -> list[np.ndarray]:
        """Each one's own field, (..., n), in each polarisation that counts on a view's `side`.

        For like elements it is one magnitude: (..., 1).
        """
        component = side or ("total" if self.home.is_total else "co")
        each = zip(*(parts_of(array, component) for array in self._arrays), strict=True)
        return [self._fields(arrays, ratios, vectors) for arrays in each]

    def _fields(
        self, arrays: tuple[AntennaArray, ...], ratios: np.ndarray, vectors: np.ndarray
    ) -> np.ndarray:
        if self._arrays[0].is_isotropic:
            return np.ones((*vectors.shape[:-1], 1))
        if len(self.nodes) == 1:
            return _element_fields(arrays[0], vectors)
        place = np.interp(ratios, self.nodes, np.arange(len(self.nodes)))
        vectors, place = np.broadcast_arrays(vectors, place[..., None])
        is_uniform, place = self._arrays[0].is_uniform, place[..., 0]
        found = np.zeros((*place.shape, 1 if is_uniform else len(self._centred)), complex)
        for node in np.unique([np.floor(place), np.ceil(place)]).astype(int):
            near = (share := 1 - abs(place - node)) > 0
            own = _element_fields(arrays[node], vectors[near])
            found[near] += share[near, None] * own
        return found

    @cached_property
    def _axes(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Where the elements share few coordinates: each axis, those on it, and each one's own."""
        found = [
            (k, *np.unique(own, return_inverse=True)) for k, own in enumerate(self.places[0].T)
        ]
        found = [axis for axis in found if axis[1].any()]
        return found if 2 * sum(len(axis[1]) for axis in found) < len(self._centred) else []

    def delays(
        self, ratios: np.ndarray, vectors: np.ndarray, moves: np.ndarray | int
    ) -> np.ndarray:
        """Each element's phase towards each direction, shape (..., n)."""
        scaled, change = ratios[..., None] * vectors, self.places[1] - self.places[0]
        is_few = scaled.size // 3 * len(change) <= _MOST_IN_DOUBLE
        if is_few and self._axes and not (change.any() or np.any(moves)):
            each = (_phasors(scaled[..., k, None] * own)[..., at] for k, own, at in self._axes)
            return reduce(np.multiply, each)
        turns = scaled @ (self.places[0] + moves).T
        if change.any():
            share = np.interp(ratios, self.span.rows[[0, -1]], [0, 1])
            turns += share[..., None] * (scaled @ change.T)
        return _phasors(turns)


def _element_fields(array: AntennaArray, vectors: np.ndarray) -> np.ndarray:
    flat = vectors.reshape(-1, 3)
    if array.is_uniform:
        return abs(shared_field(array, flat)).reshape(*vectors.shape[:-1], 1)
    if kinds := kinds_of(array):
        own = fields_of(kinds[0], flat)[:, kinds[1]]
    else:
        own = rows_of(updated(array, positions=0 * array.positions), flat)
    return own.reshape(*vectors.shape[:-1], len(array))


class RangeField:
    """One set of weights over one operating range."""

    def __init__(
        self,
        hardware: Hardware,
        delivered: Callable[[float], np.ndarray],
        moves: np.ndarray | None = None,
    ) -> None:
        """`delivered` is what the states give at a ratio. `moves` puts elements out of place."""
        self.hardware, self._moves = hardware, 0 if moves is None else moves
        count, state = len(hardware.problem.array), hardware.span.state
        rows = [delivered(ratio).reshape(-1, count)[state] for ratio in hardware.front_nodes]
        self._unsteered = hardware.offsets * rows
        self._factor: sums.Sum | None = None
        if hardware.is_shifted and moves is None and (lattice := hardware.isotropic.lattice):
            is_small = count < _LEAST_FOR_FFT or lattice.is_line
            summed = sums.by_rows_and_columns if is_small else sums.by_fft
            self._factor = summed(hardware.isotropic.array, lattice.folded(), self._unsteered[0])

    @property
    def is_by_factor(self) -> bool:
        """Whether it reads one lattice's array factor, at a cost that no size changes."""
        return self._factor is not None

    @property
    def cost(self) -> int:
        """Of one direction at an operating point of its own, in terms of a sum."""
        count = self._unsteered.shape[1]
        return min(count, 64) if self._factor else count

    def waves(self, at: Operating) -> np.ndarray:
        """At the ports."""
        own = between(self.hardware.front_nodes, self._unsteered, at.ratios)
        return self.hardware.phases(at) * own

    def level_db(self, at: Operating, vectors: np.ndarray, side: str = "") -> np.ndarray:
        """Shape (blocks, count, m). Directions that a block shares cost far less."""
        hardware, (blocks, count), m = self.hardware, at.ratios.shape, vectors.shape[-2]
        is_shared = vectors.shape[1] == 1 and not np.ptp(at.ratios, axis=1).any()
        if self._factor is not None:
            ratios = at.ratios[:, : 1 if is_shared else None, None]
            (element,) = hardware.elements(ratios, vectors, side)
            factor = self._factor(hardware.wavenumbers(at, vectors).reshape(-1, 3))
            return decibels(factor.reshape(blocks, count, m) * element[..., 0])
        group = count if is_shared else 1
        vectors = np.broadcast_to(vectors, (blocks, count // group, m, 3)).reshape(-1, m, 3)
        aims, ratios = at.aims.reshape(len(vectors), group, -1), at.ratios.reshape(-1, group)
        found, ports = np.empty((len(vectors), group, m)), self._unsteered.shape[1]
        rows, columns = max(_BLOCK_TERMS // (ports * (m + group)), 1), max(_BLOCK_TERMS // ports, 1)
        for k in (np.s_[first : first + rows] for first in range(0, len(vectors), rows)):
            waves = self.waves(Operating(aims[k], ratios[k]))
            for j in (np.s_[first : first + columns] for first in range(0, m, columns)):
                terms = hardware.delays(ratios[k, :1], vectors[k, j], self._moves)
                parts = hardware.elements(ratios[k, :1], vectors[k, j], side)
                each = ((terms * own.astype(terms.dtype)).swapaxes(1, 2) for own in parts)
                found[k, :, j] = reduce(
                    np.hypot, (abs(waves.astype(terms.dtype) @ own) for own in each)
                )
        return decibels(found).reshape(blocks, count, m)

    def zero_db(self, unit: Unit, at: Operating, points: np.ndarray) -> np.ndarray:
        """As `FarField.zero_db`, at the operating `points`. An unknown gain counts as 1."""
        hardware, sizes = self.hardware, abs(self._unsteered)
        if hardware.home.is_lit:
            size = np.full(len(sizes), 10 ** (-hardware.home.power_dbw / 20 * (unit is Unit.EIRP)))
        elif unit is Unit.GAIN:
            size = np.linalg.norm(sizes, axis=1)
        else:
            largest = sizes.max(axis=1) / 10 ** (hardware.home.power_dbw / 20)
            size = largest / np.interp(hardware.home.scale, hardware.front_nodes, sizes.max(axis=1))
        zero = decibels(np.interp(at.ratios, hardware.front_nodes, size))
        if not has_gain(hardware.home.array.element):
            return zero
        zero -= hardware.unit_gain_db(at.ratios)
        if self._surplus is None:
            return zero
        places = hardware.span.straight(points).reshape(-1, points.shape[-1])
        return zero + np.maximum(self._surplus(places), 0).reshape(zero.shape)

    @cached_property
    def _surplus(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """As `FarField.surplus_db`, which changes slowly. None where no limit needs it."""
        hardware, span, problem = self.hardware, self.hardware.span, self.hardware.problem
        if not (problem.absolute_units and problem.array.element.passive):
            return None
        levels = max(_POWER_RATIOS, min(len(span.rows), 3 * _POWER_RATIOS)) if span.has_band else 1
        points = span.drawn(np.random.default_rng(0), 1, _POWER_AIMS if span.scan else 1)
        points = np.repeat(points, levels, axis=0)
        if span.has_band:
            points[..., -1] = np.linspace(0, span.sizes[-1], levels)[:, None]
        at, shares = span.at(points), []
        for ratio, waves in zip(at.ratios[:, 0], self.waves(at).astype(complex), strict=True):
            view = View(problem.array_at(ratio), hardware.home.mask, scale=ratio)
            form = power_form(over_whole_sphere(view.array), view.lattice)
            shares.append(np.asarray(_radiated(form, waves)) / (abs(waves) ** 2).sum(axis=1))
        surplus = decibels(np.sqrt(np.maximum(shares, 0))) + hardware.unit_gain_db(at.ratios)
        if surplus.max() < 0:
            return None
        places = span.straight(points).reshape(surplus.size, -1)
        places, first = np.unique(places.round(9), axis=0, return_index=True)
        scales = np.ptp(places, axis=0)
        fit = scipy.interpolate.RBFInterpolator(
            places / scales, surplus.flat[first], kernel="cubic"
        )
        return lambda own: fit(own / scales)


class CrossOverCo(NamedTuple):
    field: RangeField

    def level_db(self, at: Operating, vectors: np.ndarray) -> np.ndarray:
        return self.field.level_db(at, vectors, "cross") - self.field.level_db(at, vectors)


Levels = RangeField | CrossOverCo


@compiled
def _radiated(form: Power, waves: Array) -> Array:
    return jax.vmap(form)(waves)
