"""A mask as the user states it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsynth._masks.beam import FLOOR_KEYS, Beam
from jaxsynth._masks.levels import Unit, absolute, by_unit, exactly_one, one_level
from jaxsynth._masks.limits import Fill, Nulls, Sidelobes
from jaxsynth._masks.ratios import tighter_ratios
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign, pytree, static, updated

Region = Beam | Sidelobes | Nulls | Fill
# Each cut, and the key that places it.
PLACED_BY = {"theta": "phi", "phi": "theta", "elevation": "azimuth", "azimuth": "elevation"}
DOMAINS = (*PLACED_BY, "uv", "sphere", "az-el")
LOOK_ANGLES = ("elevation", "azimuth", "az-el")
SHARES = ("amplitudes", "weights", "subarrays", "amplifiers", "nothing")
MERIDIANS = ("theta", "elevation")
CROSS_POLAR_KEYS = dict(
    zip(Unit, ("cross_polar_db", "cross_polar_dbi", "cross_polar_dbw"), strict=True)
)


@pytree
class Mask:
    """Beams, limits and nulls over one domain. 0 dB is the highest level in a beam.

    Args:
        regions: `Beam`, `Sidelobes`, `Nulls` and `Fill`, in any order. Where limits overlap, all
            hold.
        over: "theta", "phi", "elevation" or "azimuth" for a cut, "uv" for the visible disc, and
            "sphere" or "az-el" for all directions. By default "az-el" if a region is a box, "uv"
            if a beam needs two coordinates, and otherwise "theta".
        phi: The plane of a theta cut. 0 by default.
        theta: The cone of a phi cut. 90 by default.
        cross_polar_db: The limit on the cross-polar component, over the whole domain.
        cross_polar_dbi, cross_polar_dbw: The same as a gain or an EIRP.
        azimuth: The plane of an elevation cut. Azimuth is phi. 0 by default.
        elevation: The cone of an azimuth cut. Elevation is 90 - theta. 0 by default.
        shares: What a later mask has in common with the first: its "amplitudes"; its "weights",
            which for a difference beam go through a hybrid; its element weights, with a weight of
            its own for each of the "subarrays"; the "amplifiers", as it is on at the same time;
            or "nothing" but the layout.
        channel: Of the beams that are on together, those with one number interfere.
    """

    beams: tuple[Beam, ...]
    sidelobes: tuple[Sidelobes, ...]
    nulls: tuple[Nulls, ...]
    fills: tuple[Fill, ...]
    cross_polar_db: float | None
    cross_polar_dbi: float | None
    cross_polar_dbw: float | None
    over: str = static()
    phi: float = static()
    theta: float = static()
    shares: str = static()
    channel: int = static()

    def __init__(
        self,
        *regions: Beam | Sidelobes | Nulls | Fill,
        over: str | None = None,
        phi: float | None = None,
        theta: float | None = None,
        cross_polar_db: float | None = None,
        cross_polar_dbi: float | None = None,
        cross_polar_dbw: float | None = None,
        azimuth: float | None = None,
        elevation: float | None = None,
        shares: str = "amplitudes",
        channel: int = 0,
    ) -> None:
        for region in regions:
            if not isinstance(region, Region):
                raise InputError(f"regions holds {region!r}. Give Beam, Sidelobes, Nulls or Fill.")
        beams = tuple(r for r in regions if isinstance(r, Beam))
        if not beams:
            raise InputError("beam is missing. A mask needs at least one.")
        over = _usual_domain(regions) if over is None else checks.one_of("over", over, DOMAINS)
        places = {"phi": phi, "theta": theta, "azimuth": azimuth, "elevation": elevation}
        for cut, name in PLACED_BY.items():
            if places[name] is not None and over != cut:
                raise InputError(f"{name} places a cut over {cut!r}, but over is {over!r}.")
        if azimuth is not None:
            phi = checks.number("azimuth", azimuth, least=-360, most=360)
        if elevation is not None:
            theta = 90 - checks.number("elevation", elevation, least=-89.99, most=89.99)
        if cross_polar_db is not None:
            cross_polar_db = checks.below_beam("cross_polar_db", cross_polar_db)
        cross = {
            "cross_polar_db": cross_polar_db,
            "cross_polar_dbi": absolute("cross_polar_dbi", cross_polar_dbi),
            "cross_polar_dbw": absolute("cross_polar_dbw", cross_polar_dbw),
        }
        if by_unit(*cross.values()):
            exactly_one(**cross)
        assign(
            self,
            beams=beams,
            sidelobes=tuple(r for r in regions if isinstance(r, Sidelobes)),
            nulls=tuple(r for r in regions if isinstance(r, Nulls)),
            fills=tuple(r for r in regions if isinstance(r, Fill)),
            **{name: one_level(name, level) for name, level in cross.items()},
            over=over,
            shares=checks.one_of("shares", shares, SHARES),
            channel=checks.whole("channel", channel, least=0),
            phi=checks.number("phi", phi or 0, least=-360, most=360),
            theta=checks.number("theta", 90 if theta is None else theta, least=1e-3, most=179.999),
        )

    @property
    def regions(self) -> tuple[Region, ...]:
        return (*self.beams, *self.sidelobes, *self.nulls, *self.fills)

    @property
    def azimuth(self) -> float:
        return self.phi

    @property
    def elevation(self) -> float:
        return 90 - self.theta

    @property
    def cross_polar(self) -> dict[Unit, float]:
        """Its one limit, or none."""
        return by_unit(self.cross_polar_db, self.cross_polar_dbi, self.cross_polar_dbw)

    @property
    def ceiling_units(self) -> set[Unit]:
        return {region.unit for region in (*self.sidelobes, *self.nulls)} | {*self.cross_polar}

    @property
    def floor_units(self) -> set[Unit]:
        return {fill.unit for fill in self.fills}.union(*(beam.floors for beam in self.beams))

    @property
    def is_relative(self) -> bool:
        """Whether ripples and ceilings against the peak describe it, besides a beam's floors."""
        banded = all(beam.at is not None or beam.has_band for beam in self.beams)
        return banded and not self.fills and self.ceiling_units <= {Unit.PEAK}

    def tightened(self, room: Callable[[str, str], float]) -> "Mask":
        """With each limit tighter by `room` dB, of its name and "ceiling", "ripple" or "floor".

        A ripple gives up nine tenths of itself at most, and the room of "peak" narrows `pointing`.
        """
        is_widened = any(r.envelope is not None or r.polygon is not None for r in self.sidelobes)

        def beam(name: str, own: Beam) -> Beam:
            keys: dict[str, Any] = {
                key: own.floors[unit] + room(f"{name}.{key}", "floor")
                for unit, key in FLOOR_KEYS.items()
                if unit in own.floors
            }
            keys |= tighter_ratios(own, lambda key: room(f"{name}.{key}", "ceiling"))
            if own.has_band or (own.ripple_db < np.inf and not own.has_usual_balance):
                less = max(
                    room(name + end, "ripple") for end in ("", ".level_db", ".lower", ".upper")
                )
                keys["ripple_db"] = max(own.ripple_db - less, own.ripple_db / 10)
            if own.at is not None and not (is_widened or self.fills):
                keys["pointing"] = own.pointing * 10 ** (-room("peak", "") / 20)
            return updated(own, null_db=own.null_db - room(f"{name}.null_db", "ceiling"), **keys)

        def region(name: str, own: Sidelobes) -> Sidelobes:
            further = {k: x - room(f"{name}.{k}", "ceiling") for k, x in own.further.items()}
            return updated(own.raised(-room(name, "ceiling")), further=further)

        crossed = {CROSS_POLAR_KEYS[unit]: level for unit, level in self.cross_polar.items()}
        return updated(
            self,
            beams=tuple(beam(f"beam[{k}]", own) for k, own in enumerate(self.beams)),
            sidelobes=tuple(region(f"sidelobes[{k}]", r) for k, r in enumerate(self.sidelobes)),
            nulls=tuple(
                r.raised(-room(f"nulls[{k}]", "ceiling")) for k, r in enumerate(self.nulls)
            ),
            fills=tuple(r.raised(room(f"fill[{k}]", "floor")) for k, r in enumerate(self.fills)),
            **{key: level - room(key, "ceiling") for key, level in crossed.items()},
        )


def _usual_domain(regions: tuple[Region, ...]) -> str:
    if any(not isinstance(r, Nulls) and (r.azimuth or r.elevation) for r in regions):
        return "az-el"
    beams = (r for r in regions if isinstance(r, Beam))
    return "uv" if any(b.span is None and len(b.at or ()) != 1 for b in beams) else "theta"
