"""One of the patterns that a problem asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._arrays.polarization import parts_of
from jaxsynth._elements.gain import unit_gain_db
from jaxsynth._geometry.lattice import MOST_STRAY, SMALL_LATTICE, Lattice, find_lattice
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain, domain_of, equivalent_diameter
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.mask import Mask
from jaxsynth._masks.resolve import zones_of
from jaxsynth._masks.zones import FREE_DB, Constant, Kind, Zone
from jaxsynth._problem.delays import Delays
from jaxsynth._runtime.pytree import updated

# In a scan the element's own slope moves a difference beam's lobes off their line, which no taper
# undoes. They may then be this much higher beside it.
_OFF_LINE_DB = 1.0


@dataclass(frozen=True, eq=False)
class View:
    """One pattern that the weights must produce: an array and the zones of its mask."""

    array: AntennaArray
    mask: Mask
    label: str = ""
    state: int = 0
    """Which row of the weights feeds this pattern."""
    side: str = ""
    """Or "cross" or "total": that part of a view before it, whose peak is its 0 dB."""
    steering: np.ndarray | None = None
    """Phases that the settings take on for this pattern."""
    scale: float = 1.0
    """This pattern's frequency over the array's own."""
    power_dbw: float = 0.0
    """The most that one amplifier gives."""
    offsets: np.ndarray | None = None
    delays: Delays | None = None
    """What lies between the settings and the ports."""
    scattering: np.ndarray | None = None
    most_reflection: float | None = None
    """The ports' S matrix, and the limit on each one's active reflection."""
    least_noise_gain_db: float | None = None
    squinted: np.ndarray | None = None
    """The point at which an objective seeks a scanned pencil beam's gain, if that is not `at`."""
    is_listed: bool = True
    """If not, the verifier found it in a range, and a beam that touches a limit just misses it."""
    second: AntennaArray | None = None
    """The other polarisation, if its power adds to that of `array`."""
    is_total: bool = False
    """Whether the whole mask is on the power of both."""
    is_lit: bool = False
    """Whether it is fed through space, so that its gain is against a power of 1 from there."""

    @property
    def is_side(self) -> bool:
        return bool(self.side)

    @property
    def has_cross_part(self) -> bool:
        return self.array.is_polarized and not (self.side or self.is_total or self.array.transmit)

    @property
    def parts(self) -> tuple[AntennaArray, ...]:
        return (self.array,) if self.second is None else (self.array, self.second)

    def side_of(self, zone: Zone) -> str:
        """The view that judges a zone. A limit on the total also holds the co-polar part."""
        is_own = zone.component == "co" or self.is_total or not self.array.is_polarized
        return "" if is_own else zone.component

    def with_sides(self) -> list["View"]:
        """And those that its limits need."""
        wanted = {region.component for region in (*self.mask.sidelobes, *self.mask.nulls)}
        wanted |= {"cross"} if self.mask.cross_polar else set()
        views = [self]
        for side in ("cross", "total") if self.array.is_polarized and not self.is_total else ():
            first, *others = parts_of(self.array, side)
            own = replace(self, array=first, second=others[0] if others else None, side=side)
            views += [own] * (side in wanted)
        return views

    @cached_property
    def path(self) -> np.ndarray | None:
        """What each setting is multiplied by on its way to its port, if by anything."""
        delayed = None if self.delays is None else self.delays.phasors(self.scale)
        parts = self.steering, self.offsets, delayed
        given = [part for part in parts if part is not None]
        return np.prod(given, axis=0) if given else None

    @cached_property
    def unit_levels(self) -> dict[Unit, float]:
        """The level of |F| = 1 in each unit: at the peak, for a norm of 1, for a largest of 1."""
        gain = float(unit_gain_db(self.array.element))
        return {Unit.PEAK: 0.0, Unit.GAIN: gain, Unit.EIRP: gain + self.power_dbw}

    def feed(self, states: int) -> np.ndarray:
        """Shape (states, n): what each weight is multiplied by on its way to this pattern."""
        phases = np.ones(len(self.array), complex) if self.path is None else self.path
        return np.outer(np.eye(states)[self.state], phases)

    def weights_from(self, weights: np.ndarray) -> np.ndarray:
        own = weights.reshape(-1, len(self.array))[self.state]
        return own if self.path is None else own * self.path

    def basis_signs(self, points: np.ndarray) -> np.ndarray:
        """±1 at each point, which makes the field continuous along a cut through a pole.

        The unit vectors of theta and phi reverse there, and those components with them.
        """
        reverses = self.array.polarization in ("theta", "phi")
        if not (reverses and isinstance(self.domain, Cut) and self.domain.is_meridian):
            return np.ones(len(points))
        return np.where(self.domain.signed_theta(points[:, 0]) % 360 > 180, -1.0, 1.0)

    def restated(
        self, parts: Sequence[AntennaArray], mask: Mask, unit_levels: dict[Unit, Any]
    ) -> "View":
        """In the same zones, with arrays and a mask whose numbers may be traced."""
        regions = dict(zip(map(id, self.mask.regions), mask.regions, strict=True))
        return updated(
            self,
            array=parts[0],
            second=parts[1] if parts[1:] else None,
            mask=mask,
            zones=[updated(zone, region=regions.get(id(zone.region))) for zone in self.zones],
            unit_levels=unit_levels,
        )

    def displaced(self, moves: np.ndarray) -> "View":
        """The same mask and domain, with each element a little out of place."""
        array = self.array.moved(self.array.positions + self.scale * moves)
        domain = self.domain if isinstance(self.domain, Cut) else replace(self.domain, flat=False)
        second = self.second and self.second.moved(array.positions)
        return updated(
            self, array=array, second=second, domain=domain, zones=self.zones, lattice=None
        )

    @cached_property
    def domain(self) -> Domain:
        return domain_of(self.mask, self.array)

    @cached_property
    def zones(self) -> list[Zone]:
        """The beams come first, and the whole domain last."""
        if not self.side:
            return [zone for zone in self.all_zones if zone.kind is not Kind.CROSS_POLAR]
        rest = Zone("peak", Kind.WHOLE, [self.domain.rim()[0][:1]], Constant(FREE_DB))
        return [*(zone for zone in self.all_zones if zone.component == self.side), rest]

    @cached_property
    def all_zones(self) -> list[Zone]:
        """Those of its sides too."""
        has_preset = any(isinstance(region.envelope, str) for region in self.mask.sidelobes)
        diameter = equivalent_diameter(self.array) if has_preset else 0
        *zones, whole = zones_of(self.mask, self.domain, diameter, may_touch=not self.is_listed)
        if self.steering is not None and whole.has_area and any(zone.side for zone in zones):
            whole = replace(whole, level=Constant(_OFF_LINE_DB))
        return [*zones, whole]

    @cached_property
    def lattice(self) -> Lattice | None:
        """The lattice, if the pattern is one element pattern times a lattice's array factor.

        All but a small array may lie a hair off it, which `_fields/perturbed.py` makes good.
        """
        if not self.array.is_uniform:
            return None
        exact = find_lattice(positions := self.array.positions)
        if exact is not None or len(positions) <= SMALL_LATTICE:
            return exact
        return find_lattice(positions, MOST_STRAY * self.scale)

    @property
    def beams(self) -> list[Zone]:
        return [zone for zone in self.zones if zone.kind is Kind.BEAM]

    def sidelobe_zones(self, number: int | None = None) -> list[Zone]:
        """Those of one of the mask's sidelobe regions, or of all."""
        zones = [zone for zone in self.zones if zone.kind is Kind.SIDELOBES]
        return [z for z in zones if number is None or z.region is self.mask.sidelobes[number]]

    @property
    def coverage_count(self) -> int:
        """How many of the zones, which come first, are beams or fills."""
        return sum(zone.kind.is_coverage for zone in self.zones)
