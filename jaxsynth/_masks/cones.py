"""Zones that are measured from a pencil beam: its envelope, and the cone in which it may peak."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxsynth._geometry.directions import directions
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain
from jaxsynth._masks.envelopes import rows_of
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.limits import Sidelobes
from jaxsynth._masks.places import Span
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import Constant, Kind, OfPoints, Zone, gaps
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import namespace

# A curve's points are at most this many degrees apart, or this share of a lobe.
_STEP_DEG, _STEP_OF_LOBE = 0.5, 1 / 4
# Next to -z the sphere's chart stretches without bound, and a longer chord would leave the curve.
_LONGEST_CHORD = 3.0
# Halvings that put the end of a clipped curve within 1e-9 degree of the true one.
_HALVINGS = 30


@dataclass(frozen=True)
class Ring:
    """The directions within two angles of a centre, all round it or in two opposite wedges."""

    domain: Domain
    point: np.ndarray
    """The centre."""
    off: Span
    wedge: Span | None = None

    def degrees_off(self, points: np.ndarray) -> np.ndarray:
        xp = namespace(points)
        chords = xp.linalg.norm(self.domain.directions(points) - self._centre, axis=-1)
        return 2 * xp.degrees(xp.arcsin(xp.minimum(chords / 2, 1)))

    @property
    def _centre(self) -> np.ndarray:
        return self.domain.directions(self.point)

    @property
    def _across(self) -> np.ndarray:
        assert isinstance(self.domain, Disc)
        return self.domain.across(self._centre)

    @property
    def inside(self) -> OfPoints | None:
        is_thin = isinstance(self.domain, Cut) or (self.wedge and self.wedge[0] == self.wedge[1])
        return None if is_thin else self._contains

    def _contains(self, points: np.ndarray) -> np.ndarray:
        turn = off = self.degrees_off(points)
        if self.wedge is not None:
            first, second = self._across @ self.domain.directions(points).T
            turn = (xp := namespace(points)).degrees(xp.arctan2(second, first))
        return self.holds(off, turn)

    def holds(self, off: np.ndarray, turn: np.ndarray) -> np.ndarray:
        """Of directions in degrees off the centre, and round it."""
        inside = (off >= self.off[0]) & (off <= self.off[1])
        if self.wedge is None:
            return inside
        return inside & ((turn - self.wedge[0]) % 180 <= self.wedge[1] - self.wedge[0])

    def sides(self) -> list[tuple[Span, Span]]:
        """The two ends of each edge, in the same degrees."""
        near, far = self.off
        wedges = [np.add(self.wedge, turn) for turn in (0, 180)] if self.wedge else [(0, 360)]
        sides = [((near, turn), (far, turn)) for turn in np.unique(wedges) if self.wedge]
        if self.inside is not None:
            sides += [((off, a), (off, b)) for off in self.off if 0 < off < 180 for a, b in wedges]
        return sides

    def paths(self) -> list[np.ndarray]:
        """Its edges, as far as the domain holds them."""
        if isinstance(self.domain, Cut):
            return self._on_cut(self.domain)
        paths = [path for ends in self.sides() for path in self._side(self.domain, *np.array(ends))]
        return paths if self.inside is None else [*paths, *self._on_rim()]

    def _on_cut(self, cut: Cut) -> list[np.ndarray]:
        (near, far), at = map(cut.reach, self.off), float(self.point[0])
        inner = [(at - near, at + near)] if near else []
        spans = gaps([*inner, (at + far, at + 360 - far)], cut.bounds)
        return [cut.line(np.array(span)) for span in spans]

    def _side(self, domain: Disc, first: np.ndarray, last: np.ndarray) -> Iterator[np.ndarray]:
        """From one pair of degrees, off the centre and round it, to another."""

        def vectors(share: np.ndarray) -> np.ndarray:
            off, turn = np.radians(first + share[:, None] * (last - first)).T
            round_ = np.c_[np.cos(turn), np.sin(turn)] @ self._across
            return np.cos(off)[:, None] * self._centre + np.sin(off)[:, None] * round_

        step = min(_STEP_DEG, _STEP_OF_LOBE * domain.lobe_degrees)
        count = int(abs(last - first).max() / step) + 2
        for run in _runs(lambda share: domain.holds(domain.chart(vectors(share))), count):
            path = domain.chart(vectors(run))
            chords = np.linalg.norm(np.diff(path, axis=0), axis=1)
            yield from np.split(path, np.flatnonzero(chords > _LONGEST_CHORD) + 1)

    def _on_rim(self) -> list[np.ndarray]:
        (rim,) = self.domain.rim()
        if len(rim) == 1:
            return [rim] if self._contains(rim)[0] else []

        def points(share: np.ndarray) -> np.ndarray:
            return np.c_[np.cos(2 * np.pi * share), np.sin(2 * np.pi * share)]

        return [points(run) for run in _runs(lambda s: self._contains(points(s)), len(rim))]


def _runs(keeps: Callable[[np.ndarray], np.ndarray], count: int) -> list[np.ndarray]:
    """The stretches of `count` values from 0 to 1 that are kept, each out to its true ends."""
    shares = np.linspace(0, 1, count)
    kept = keeps(shares)
    changes = np.flatnonzero(kept[1:] != kept[:-1])
    inside, outside = shares[changes + ~kept[changes]], shares[changes + kept[changes]]
    for _ in range(_HALVINGS if len(changes) else 0):
        middle = (inside + outside) / 2
        is_kept = keeps(middle)
        inside, outside = np.where(is_kept, middle, inside), np.where(is_kept, outside, middle)
    runs = np.split(shares, changes + 1)
    return [
        np.unique(np.r_[inside[max(k - 1, 0) : k + 1], run])
        for k, run in enumerate(runs)
        if kept[0] == (k % 2 == 0)
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class RingZone(Zone):
    ring: Ring

    @staticmethod
    def of(key: str, region: Sidelobes, ring: Ring, level: OfPoints) -> "RingZone":
        return RingZone(
            key,
            Kind.SIDELOBES,
            ring.paths(),
            level,
            region=region,
            unit=Unit.GAIN,
            inside=ring.inside,
            ring=ring,
        )


def circle_about(
    domain: Domain, point: np.ndarray, degrees: float, count: int, wedge: Span | None = None
) -> np.ndarray:
    """Those that the domain holds of `count` points at an angle from one, or of two on a cut."""
    if isinstance(domain, Cut):
        points = point + domain.reach(degrees) * np.array([[-1], [1]])
    else:
        centre, off = domain.directions(point), np.radians(degrees)
        turns = (
            np.arange(count) * 360 / count
            if wedge is None
            else np.linspace(*wedge, count // 2) + np.array([[0], [180]])
        )
        round_ = directions(90, turns.ravel())[:, :2] @ domain.across(centre)
        points = domain.chart(np.cos(off) * centre + np.sin(off) * round_)
    return points[domain.holds(points)]


def pointing_cone(pencil: Zone, degrees: float, domain: Domain) -> Zone:
    ring = Ring(domain, pencil.paths[0][0], (0, degrees))
    paths = [*pencil.paths, *ring.paths()]
    return Zone(pencil.key, Kind.WHOLE, paths, Constant(0), inside=ring.inside)


@dataclass(frozen=True)
class Law:
    """One row of an envelope, from degrees off the beam to dBi."""

    span: Span
    top: float
    slope: float
    error: float
    """The beam's pointing error."""

    def __call__(self, off: np.ndarray) -> np.ndarray:
        nearest = (xp := namespace(off)).clip(off + np.sign(self.slope) * self.error, *self.span)
        return self.top - self.slope * xp.log10(nearest)


def envelope_rings(
    region: Sidelobes, pencil: Zone, domain: Domain, diameter: float
) -> Iterator[tuple[Ring, Law]]:
    """One for each row. Each holds about every centre within the beam's pointing error."""
    assert region.envelope is not None and pencil.beam is not None
    error = pencil.beam.pointing
    for start, stop, top, slope in rows_of(region.envelope, region.start, diameter):
        if start <= error:
            raise InputError(
                f"envelope begins {start:.4g}° off the beam, which is within its pointing. Give "
                "a larger start."
            )
        off = start - error, min(stop + error, 180)
        ring = Ring(domain, pencil.paths[0][0], off, _wedge(region, domain, start, error))
        yield ring, Law((start, stop), top - (region.margin_db or 0), slope, error)


def envelope_zones(
    key: str, region: Sidelobes, pencil: Zone, domain: Domain, diameter: float
) -> list[Zone]:
    zones: list[Zone] = []
    for ring, law in envelope_rings(region, pencil, domain, diameter):
        level = partial(_level, ring, law) if law.slope else Constant(law.top)
        if (zone := RingZone.of(key, region, ring, level)).paths:
            zones.append(zone)
    if not zones:
        raise InputError("envelope lies outside the mask's domain. Check its angles, and over.")
    return zones


def _level(ring: Ring, law: Law, points: np.ndarray) -> np.ndarray:
    return law(ring.degrees_off(points))


def _wedge(region: Sidelobes, domain: Domain, start: float, error: float) -> Span | None:
    if region.plane is None and region.skew is None:
        return None
    if isinstance(domain, Cut):
        raise InputError('plane and skew need a mask over "uv" or "sphere". A cut is one plane.')
    seen = np.sin(np.radians(error)) / np.sin(np.radians(min(start, 90)))
    more = np.degrees(np.arcsin(seen)) * np.array([-1, 1])
    first, last = (region.plane or 0) + np.array(region.skew or (0, 0)) + more
    return None if last - first >= 180 else (float(first), float(last))
