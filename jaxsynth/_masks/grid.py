"""A mask on fixed directions, with its levels still differentiable."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.gain import require_gain
from jaxsynth._masks.beam import FLOOR_KEYS, Beam
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain, domain_of, equivalent_diameter
from jaxsynth._masks.levels import Unit, power_dbw
from jaxsynth._masks.limits import Placed, Sidelobes
from jaxsynth._masks.mask import Mask, Region
from jaxsynth._masks.resolve import zones_of
from jaxsynth._masks.zones import Kind, Zone, gauss_panels
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax, namespace, on_host, pytree, static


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
    is_fill: Bool[np.ndarray, " m"]
    in_dbi: Bool[np.ndarray, " m"]
    in_dbw: Bool[np.ndarray, " m"]
    """Where `level_db` is a gain, or an EIRP for amplifiers of 1 W, and not against the peak."""
    min_gain_dbi: Float[NumpyOrJax, " m"]
    min_eirp_dbw: Float[NumpyOrJax, " m"]
    """A beam's floors, likewise, and -inf where there is none."""
    in_cone: Bool[np.ndarray, " m"]
    """Where a pencil beam with a pointing error may peak."""
    units: tuple[Unit, ...] = static()
    """The absolute ones that are used."""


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
    domain = domain_of(plain, on_host(array))
    per_lobe = checks.positive("per_lobe", per_lobe or (12 if isinstance(domain, Cut) else 5))
    area = None if isinstance(domain, Cut) else domain.scattered(per_lobe)
    zones = zones_of(plain, domain, equivalent_diameter(on_host(array)))
    cones = [zone.cone for zone in zones if zone.cone]
    zones[-1:-1] = cones
    xp, power = namespace(mask, element_power), power_dbw(element_power)
    units = (plain.ceiling_units | plain.floor_units) - {Unit.PEAK}
    for unit in units:
        require_gain(array.element, f"mask has a level in {unit.value}, which")
    parts = [_quadrature(zone, domain, per_lobe, area) for zone in zones]
    if area is not None:
        free = ~np.any(
            [zone.contains(parts[-1][0]) for zone in zones[:-1] if zone.kind is not Kind.FILL],
            axis=0,
        )
        parts[-1] = parts[-1][0][free], parts[-1][1][free]
    # The zones were drawn from plain values, and the levels must be the mask's own.
    own: dict[object, Any] = dict(zip(plain.regions, mask.regions, strict=True))
    levels = [
        _level_db(zone, own.get(zone.region), points, domain)
        for zone, (points, _) in zip(zones, parts, strict=True)
    ]
    owner = np.repeat(np.arange(len(zones)), [len(points) for points, _ in parts])
    kinds = np.array([zone.kind for zone in zones])[owner]
    in_unit = {unit: np.array([zone.unit is unit for zone in zones])[owner] for unit in Unit}
    floors = {
        unit: xp.concatenate(
            [
                _floor(zone, own.get(zone.region), unit, points)
                for zone, (points, _) in zip(zones, parts, strict=True)
            ]
        )
        for unit in FLOOR_KEYS
    }
    return MaskGrid(
        directions=domain.directions(np.concatenate([points for points, _ in parts])),
        level_db=xp.concatenate(levels) - power * in_unit[Unit.EIRP],
        shares=np.concatenate([shares for _, shares in parts]),
        beam=np.where(kinds == Kind.BEAM, owner, -1),
        is_sidelobe=kinds == Kind.SIDELOBES,
        is_null=kinds == Kind.NULLS,
        ripple_db=xp.asarray(
            [np.inf if z.is_free else own[z.region].ripple_db for z in zones if z.kind is Kind.BEAM]
        ),
        is_fill=kinds == Kind.FILL,
        in_dbi=in_unit[Unit.GAIN],
        in_dbw=in_unit[Unit.EIRP],
        min_gain_dbi=floors[Unit.GAIN],
        min_eirp_dbw=floors[Unit.EIRP] - power,
        in_cone=np.array([zone in cones for zone in zones])[owner],
        units=tuple(unit for unit in Unit if unit in units),
    )


def _floor(
    zone: Zone, region: Region | None, unit: Unit, points: np.ndarray
) -> Float[NumpyOrJax, " m"]:
    """A difference lobe's floor is for its peak, which is at no fixed sample."""
    if not (isinstance(region, Beam) and zone.beam and unit in region.floors) or zone.side:
        return np.full(len(points), -np.inf)
    return zone.rise(points) + region.floors[unit]


def _level_db(
    zone: Zone, region: Region | None, points: np.ndarray, domain: Domain
) -> Float[NumpyOrJax, " m"]:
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
