"""A mask on fixed directions, with its levels still differentiable."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.gain import require_gain
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain
from jaxsynth._masks.levels import Unit, power_dbw
from jaxsynth._masks.limits import Placed, Sidelobes
from jaxsynth._masks.mask import Mask, Region
from jaxsynth._masks.zones import Kind, Zone, gauss_panels
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax, namespace, on_host, pytree, static


class _Unchecked(Problem):
    """Its array only stands for those that will come, and its mask's levels may be blanks."""

    def __post_init__(self) -> None:
        pass


@dataclass(frozen=True)
class Layout:
    """Which zone each sample is in. Grids that are laid out alike share their compiled code."""

    problem: Problem = field(compare=False)
    counts: tuple[tuple[int, bool, int], ...]
    """For each run of samples: its zone among all the patterns', if it is a cone, its length."""


@pytree
class MaskGrid:
    """What `sample_mask` returns. Each field but `ripple_db` has one row for each sample."""

    directions: Float[np.ndarray, "m 3"]
    """Unit vectors, shape (m, 3)."""
    level_db: Float[NumpyOrJax, " m"]
    """The upper limit, a fill's lower one, or in a beam its shape."""
    shares: Float[np.ndarray, " m"]
    """Quadrature weights. Samples on edges, and nulls, have none."""
    beam: Int[np.ndarray, " m"]
    """The number of the beam that holds the sample, or -1."""
    is_sidelobe: Bool[np.ndarray, " m"]
    is_null: Bool[np.ndarray, " m"]
    ripple_db: Float[NumpyOrJax, " beams"]
    """One for each beam. Infinite where there is no limit."""
    in_cone: Bool[np.ndarray, " m"]
    """Where a pencil beam with a pointing error may peak."""
    sides: tuple[tuple[Any, Any], ...]
    """The directions and the levels of any limits on the cross-polar part, and on the total."""
    mask: Mask
    power_dbw: Any
    """The amplifiers'. A level in dBW has had it taken off."""
    layout: Layout = static()


def _quadrature(
    zone: Zone, domain: Domain, per_lobe: float, area: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Six-point Gauss panels along paths, or a grid over an area, and the edges themselves."""
    step = domain.lobe / per_lobe
    if area is not None and zone.has_area:
        edges, inner = np.concatenate(zone.traced(step, corners=False)), area[zone.contains(area)]
        return np.r_[edges, inner], np.r_[np.zeros(len(edges)), np.full(len(inner), step**2)]
    ends = np.concatenate([path[[0, -1]][: len(path)] for path in zone.paths])
    points, lengths = zip(*(gauss_panels(path, 6 * step, 6) for path in zone.paths), strict=True)
    shares = np.concatenate([np.zeros(len(ends)), *lengths]) * step ** (ends.shape[1] - 1)
    return np.concatenate([ends, *points]), shares


def sample_mask(
    array: AntennaArray,
    mask: Mask,
    *,
    per_lobe: float | None = None,
    element_power: float | str = 1.0,
) -> MaskGrid:
    """Sample a mask finely enough for an array, whose positions must not be traced.

    `per_lobe` is the number of samples in one over the aperture: 12 on a cut and 5 otherwise.
    `element_power` is one amplifier's most, for levels in dBW: watts, or such as "20 dBm".

    Returns:
        The m directions, with the mask's level in dB at each, for the functions of `smooth`.
    """
    if checks.traced(array):
        raise InputError(
            "array is traced, so its size is unknown. Call sample_mask with a fixed array of the "
            "same size."
        )
    plain = (
        jax.tree.map(lambda leaf: np.zeros(np.shape(leaf)), mask)
        if checks.traced(mask)
        else on_host(mask)
    )
    problem, power = _Unchecked(on_host(array), plain), power_dbw(element_power)
    for unit in problem.absolute_units:
        require_gain(array.element, f"mask has a level in {unit.value}, which")
    domain, xp = problem.views[0].domain, namespace(mask, element_power)
    per_lobe = checks.positive("per_lobe", per_lobe or (12 if isinstance(domain, Cut) else 5))
    # The zones were drawn from plain values, and the levels must be the mask's own.
    own: dict[object, Any] = dict(zip(plain.regions, mask.regions, strict=True))

    def placed(runs: list[_Run]) -> tuple[np.ndarray, Any]:
        points = np.concatenate([run.points for run in runs])
        levels = [
            _level_db(zone, own.get(zone.region), mask, at, domain)
            - power * (zone.unit is Unit.EIRP)
            for zone, _, at, _ in runs
        ]
        return domain.directions(points), xp.concatenate(levels)

    def column(value: Callable[[_Run], Any]) -> np.ndarray:
        return np.repeat([*map(value, first)], [len(run.points) for run in first])

    first, *others = runs = [_runs(view, per_lobe) for view in problem.views]
    zones, beams = [z for view in problem.views for z in view.zones], problem.views[0].beams
    ends = np.cumsum([0, *(len(view.zones) for view in problem.views)])
    counts = (
        (zones.index(run.zone, start), run.is_cone, len(run.points))
        for each, start in zip(runs, ends, strict=False)
        for run in each
    )
    return MaskGrid(
        *placed(first),
        shares=np.concatenate([run.shares for run in first]),
        beam=column(lambda run: beams.index(run.zone) if run.zone.beam and not run.is_cone else -1),
        is_sidelobe=column(lambda run: run.zone.kind is Kind.SIDELOBES),
        is_null=column(lambda run: run.zone.kind is Kind.NULLS),
        ripple_db=xp.asarray([np.inf if z.is_free else own[z.region].ripple_db for z in beams]),
        in_cone=column(lambda run: run.is_cone),
        sides=tuple(map(placed, others)),
        mask=mask,
        power_dbw=power,
        layout=Layout(problem, tuple(counts)),
    )


class _Run(NamedTuple):
    zone: Zone
    is_cone: bool
    points: np.ndarray
    shares: np.ndarray


def _runs(view: View, per_lobe: float) -> list[_Run]:
    """Each zone's samples, then those of any cones, and then those of the rest of the domain."""
    domain, (*zones, whole) = view.domain, view.zones
    area = None if isinstance(domain, Cut) else domain.scattered(per_lobe)
    shapes = [(z, z) for z in zones] + [(z, z.cone) for z in zones if z.cone] + [(whole, whole)]
    *runs, rest = (
        _Run(zone, shape is not zone, *_quadrature(shape, domain, per_lobe, area))
        for zone, shape in shapes
    )
    if area is not None:
        taken = [own.contains(rest.points) for _, own in shapes[:-1] if own.kind is not Kind.FILL]
        is_open = ~np.any(taken, axis=0)
        rest = _Run(whole, False, rest.points[is_open], rest.shares[is_open])
    return [*runs, rest]


def _level_db(
    zone: Zone, region: Region | None, mask: Mask, points: np.ndarray, domain: Domain
) -> Float[NumpyOrJax, " m"]:
    if region is None and zone.kind is Kind.CROSS_POLAR:
        return np.zeros(len(points)) + mask.cross_polar[zone.unit]
    if region is None:
        return zone.level(points)
    if isinstance(region, Beam):
        is_null = zone.kind is Kind.NULLS
        return (
            np.zeros(len(points)) + region.null_db
            if is_null
            else zone.level(points) + region.level_db
        )
    if isinstance(region, Sidelobes) and isinstance(zone.region, Sidelobes) and region.envelope:
        margin = 0 if region.margin_db is None else region.margin_db - (zone.region.margin_db or 0)
        return zone.level(points) - margin
    ends = namespace(region).ravel(region.level)
    along = (
        np.interp(domain.degrees(points), region.span, [0, 1])
        if isinstance(region, Placed) and region.span and len(ends) > 1
        else np.zeros(len(points))
    )
    return ends[0] + (ends[-1] - ends[0]) * along
