"""A problem with other numbers, which may be traced, in the structure that it was made with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from types import ModuleType
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.gain import unit_gain_db
from jaxsynth._elements.tabulated import TablePattern
from jaxsynth._fields.dense import radiation_matrix
from jaxsynth._fields.power import (
    PairPower,
    components,
    isotropic_pairs,
    over_whole_sphere,
    sphere_quadrature,
)
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.limits import Sidelobes
from jaxsynth._masks.ratios import AXIAL, CROSS, INTERFERENCE
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.bands_and_scans import middle_of, subarray_centres
from jaxsynth._problem.coupling import reflection_of
from jaxsynth._problem.delays import delay_centres, delay_direction
from jaxsynth._problem.feasible import Feasible
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import matmul, turn
from jaxsynth._runtime.pytree import updated
from jaxsynth._sampling.scene import Scene
from jaxsynth._solver.cells import anchors_of
from jaxsynth._solver.numbers import Numbers
from jaxsynth._solver.spaces import space_of

# The samples and the sphere's quadrature serve an array up to this many times as wide.
MOST_GROWTH = 1.5
_OF_A_BEAM = ("level_db", "null_db", "min_gain_dbi", "min_eirp_dbw", AXIAL, CROSS, INTERFERENCE)


@dataclass(frozen=True, eq=False)
class Restated(Scene):
    views: Mapping[View, View] = field(default_factory=dict)
    xp: ClassVar[ModuleType] = jnp

    def now(self, view: View) -> View:
        return self.views[view]

    def fields(self, array: AntennaArray, directions: Any) -> Any:
        return radiation_matrix(array, jnp.asarray(directions))


@dataclass(frozen=True, eq=False)
class TracedScene(Restated):
    """Its beams and nulls may have moved too."""

    numbers: Any = None
    has_climbers: ClassVar[bool] = True

    def anchors(self, view: View) -> tuple[Any, Any]:
        """Where each beam and null was, and where it is, after a first row that stays."""
        space, size = space_of(view.domain), view.domain.dimensions
        was = [np.array(region.at).reshape(-1, size) for region in anchors_of(view.mask)]
        given = anchors_of(self.numbers.masks[view.state])
        # A scan has moved its beam already.
        now = [
            home
            if self.problem.scan is not None and isinstance(own, Beam)
            else own.traced_at.reshape(-1, size)
            for home, own in zip(was, given, strict=True)
        ]
        still = np.zeros((1, size))
        return space.stated(np.concatenate([still, *was])), space.stated(
            jnp.concatenate([still, *now])
        )

    def towards(self, view: View, points: np.ndarray, beam: Zone | None = None) -> Any:
        space, places = space_of(view.domain), space_of(view.domain).embedded(points)
        for number, region in enumerate(anchors_of(view.mask), 1):
            if beam is not None and beam.region is region:
                places = space.carried(places, *(own[number] for own in self.anchors(view)))
        return space.directions(places)

    def power_form(self, view: View) -> PairPower:
        return pair_power(self.now(view).array, view.array)

    def raised_db(self, view: View) -> Any:
        """Shape (zones, 2): how much higher each zone's limit is now, at each end of its span."""
        pairs = zip(view.zones, self.now(view).zones, strict=True)
        changes = (_limit_db(self.now(view), now) - _limit_db(view, was) for was, now in pairs)
        return jnp.stack([jnp.broadcast_to(change, 2) for change in changes])


def pair_power(array: AntennaArray, home: AntennaArray) -> PairPower:
    """The radiated power, by a rule that is made for `home`."""
    if (array := over_whole_sphere(array)).is_isotropic:
        return isotropic_pairs(array.positions)
    vectors, shares = sphere_quadrature(updated(home, positions=MOST_GROWTH * home.positions))
    each = (radiation_matrix(part, jnp.asarray(vectors)) for part in components(array))
    parts = [matmul(rows.conj().T, shares[:, None] * rows) for rows in each]
    return PairPower(jnp.stack(parts).sum(axis=0))  # type: ignore[arg-type]


def _limit_db(view: View, zone: Zone) -> Any:
    if zone.kind is Kind.CROSS_POLAR and zone.region is None:
        return view.mask.cross_polar[zone.unit]
    if isinstance(region := zone.region, Beam):
        return region.null_db if zone.kind is Kind.NULLS else 0.0
    if isinstance(region, Sidelobes) and region.envelope is not None:
        return 0.0 if region.margin_db is None else -region.margin_db
    return 0.0 if region is None else region.level


def view_with(numbers: Numbers, problem: Problem, view: View) -> View:
    given = numbers.masks[view.state]
    array, *_ = parts = [array_with(numbers, problem, own, view.scale) for own in view.parts]
    beams = [
        updated(
            beam,
            **{
                name: getattr(own, name)
                for name in _OF_A_BEAM + ("ripple_db",) * (not beam.has_usual_balance)
            },
        )
        for beam, own in zip(view.mask.beams, given.beams, strict=True)
    ]
    levels = dict(view.unit_levels)
    if problem.absolute_units:
        is_fixed = isinstance(array.element, TablePattern)
        levels[Unit.GAIN] = levels[Unit.GAIN] if is_fixed else unit_gain_db(array.element)  # type: ignore[assignment]
        levels[Unit.EIRP] = levels[Unit.GAIN] + numbers.limits["power_dbw"]
    vswr = numbers.limits.get("active_vswr")
    return updated(
        view.restated(parts, updated(given, beams=tuple(beams)), levels),
        path=path_with(numbers, problem, view),
        most_reflection=None if vswr is None else reflection_of(vswr),
    )


def array_with(
    numbers: Numbers, problem: Problem, home: AntennaArray, scale: float
) -> AntennaArray:
    positions = home.positions + scale * (numbers.positions - problem.array.positions)
    array = updated(home, positions=positions, frames=numbers.frames)
    if numbers.element is None:
        return array
    array = updated(
        array, element=numbers.element if scale == 1 else numbers.element.at_frequency(scale)
    )
    return array.polarized(home.polarization) if home.polarization else array


def path_with(numbers: Numbers, problem: Problem, view: View) -> Any:
    """Steering and delays are linear in the positions, so the moves alone mend their phases."""
    if view.path is None:
        return None
    masks, array, moves = (
        (problem.masks[view.state], view.mask),
        problem.array,
        _moves(numbers, problem),
    )
    turned, towards, there = np.zeros((3, 3))
    if view.steering is not None:
        home, aim = (view.domain.directions(view.domain.point(middle_of(m))) for m in masks)
        turned = aim - home
    if view.delays is not None:
        towards, there = (delay_direction(array, mask) for mask in masks)
    aims = turned, towards, there, np.array(view.scale)
    return view.path * turn(-turns_for(numbers, problem, view.state, moves, *aims))


def _moves(numbers: Numbers, problem: Problem) -> Any:
    return numbers.positions - problem.array.positions


def turns_for(
    numbers: Numbers,
    problem: Problem,
    state: int,
    places: Any,
    turned: Any,
    towards: Any,
    there: Any,
    ratios: Any,
) -> Any:
    """What a scan and the delays take from the phases at some places, or for some moves.

    The scan has `turned` the beam, and the delays from `towards` to `there`. Phase shifters at the
    elements are in the front end's offsets already, so only the moves count for those.
    """
    array, is_delayed = problem.array, problem.excitation.time_delay

    def shared(centres: np.ndarray, values: Any) -> Any:
        same = np.isclose(centres[:, None], centres).all(axis=-1)
        return matmul(same / same.sum(axis=1, keepdims=True), values - values.mean(axis=0))

    steered = partial(shared, subarray_centres(array.positions, problem.feeds.steered))
    turns, moves = matmul(turned, steered(places).T), _moves(numbers, problem)
    left = moves - moves.mean(axis=0)
    if is_delayed:
        delayed = partial(shared, delay_centres(array, problem.excitation))
        turns += matmul(ratios[..., None] * there, delayed(places).T)
        turns -= matmul(there - towards, steered(delayed(places)).T)
        left -= delayed(moves)
    mask = problem.feeds.steered_for(state)
    return turns if mask is None else turns + matmul(left, delay_direction(array, mask))


def allowed_with(numbers: Numbers, problem: Problem) -> Feasible:
    allowed, limits, count = problem.feasible, numbers.limits, len(problem.array)
    changes = {"ratio": limits["smoothness"]} if "smoothness" in limits else {}
    changes |= {"least": 1 / limits["dynamic_range"]} if "dynamic_range" in limits else {}

    def tightest(bounds: Any, groups: np.ndarray, sign: np.ndarray | int = 1) -> tuple[Any, Any]:
        low, high = jnp.broadcast_to(bounds, (count, 2)).T
        low, high = jnp.where(sign > 0, low, -high), jnp.where(sign > 0, high, -low)
        wide = jnp.full(groups.max() + 1, jnp.inf)
        return (-wide).at[groups].max(low), wide.at[groups].min(high)

    if "amplitude" in limits:
        low, high = tightest(limits["amplitude"], allowed.amplitude_of[:count])
        changes |= {"low": low * (allowed.high > 0), "high": high * (allowed.high > 0)}
    if "phase" in limits:
        groups = allowed.phase_of[:count], allowed.symmetry_sign[:count]
        now, was = (
            jnp.stack(tightest(own, *groups)) for own in (limits["phase"], problem.excitation.phase)
        )
        low, high = jnp.tile(jnp.radians(now - was), len(problem.masks))
        changes |= {
            "centre": allowed.centre + (low + high) / 2,
            "reach": allowed.reach + (high - low) / 2,
        }
    return updated(allowed, **changes)
