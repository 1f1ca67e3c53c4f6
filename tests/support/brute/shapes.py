"""Curves and areas of directions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from reference import unit
from scipy.spatial import cKDTree

HAIR = 1e-7
"""Radians. Edges are taken this far inside, since a step on an edge counts by its limit."""
Z = np.array([0, 0, 1.0])


def lift(uv):
    """Directions above points (u, v). Points past the horizon go to just above it."""
    uv = uv / np.maximum(np.linalg.norm(uv, axis=-1, keepdims=True), 1)
    height = np.sqrt(np.maximum(1 - (uv**2).sum(axis=-1, keepdims=True), HAIR**2))
    return np.concatenate([uv, height], axis=-1)


def across(vectors):
    """Two unit vectors across each unit vector."""
    first = np.cross(vectors, np.eye(3)[np.argmin(abs(vectors), axis=-1)])
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    return first, np.cross(vectors, first)


def bisect(holds, low, high, steps=36):
    """Where `holds`, true at `low`, turns false on the way to `high`."""
    for _ in range(steps):
        middle = (low + high) / 2
        good = holds(middle)
        low, high = np.where(good, middle, low), np.where(good, high, middle)
    return (low + high) / 2


@dataclass(frozen=True, eq=False)
class Curve:
    towards: Callable
    """Directions from the parameter."""
    start: float
    stop: float
    shape_db: Callable = np.zeros_like
    keeps: Callable = lambda vectors: True
    """Which of its directions count."""


def circle(axis, angle):
    first, second = across(axis)

    def towards(t):
        ring = np.cos(t)[..., None] * first + np.sin(t)[..., None] * second
        return np.cos(angle) * axis + np.sin(angle) * ring

    return Curve(towards, 0, 2 * np.pi)


def heading(azimuth):
    return np.stack([np.cos(azimuth), np.sin(azimuth)], axis=-1)


class PlaneRays:
    """Polar coordinates about a point of the (u, v) plane."""

    def __init__(self, centre, solid=False):
        self.centre, self.solid = np.asarray(centre, float), solid

    def towards(self, azimuth, radius):
        return lift(self.centre + radius[..., None] * heading(azimuth))

    def polar(self, vectors):
        u, v = vectors[..., 0] - self.centre[0], vectors[..., 1] - self.centre[1]
        return np.arctan2(v, u), np.hypot(u, v)

    def end(self, azimuth):
        along = heading(azimuth) @ self.centre
        return np.sqrt(np.maximum(along**2 + 1 - self.centre @ self.centre, 0)) - along

    def density(self, radius, vectors):
        return radius / vectors[..., 2] if self.solid else radius


class SphereRays:
    """Polar coordinates about a direction."""

    def __init__(self, centre):
        self.centre, self.frame = centre, np.array(across(centre))

    def towards(self, azimuth, radius):
        radius = radius[..., None]
        return np.cos(radius) * self.centre + np.sin(radius) * (heading(azimuth) @ self.frame)

    def polar(self, vectors):
        x, y = vectors @ self.frame[0], vectors @ self.frame[1]
        return np.arctan2(y, x), np.arctan2(np.hypot(x, y), vectors @ self.centre)

    def end(self, azimuth):
        return np.full_like(azimuth, np.pi)

    def density(self, radius, vectors):
        return np.sin(radius)


@dataclass(frozen=True)
class Shape:
    """Curves, with the area within them if there is `contains`."""

    curves: list
    contains: Callable | None = None
    rays: PlaneRays | SphereRays | None = None
    reach: Callable | None = None
    """The radii between which each of the rays is in the area."""


SPHERE = Shape([], lambda vectors: np.ones(vectors.shape[:-1], bool))
DISC = Shape([circle(Z, np.pi / 2 - HAIR)], lambda vectors: vectors[..., 2] > HAIR / 2)


def cut(over, fixed):
    """Directions from degrees along a cut. A theta cut keeps its own side of the pole."""
    if over == "phi":
        return lambda angle: unit(fixed, angle)
    return lambda angle: unit(np.where(angle == 0, 1e-9, angle), fixed)


def polygon(corners, solid):
    sides, centre = np.roll(corners, -1, axis=0) - corners, corners.mean(axis=0)
    outward = sides[:, ::-1] * [1, -1]
    room = ((corners - centre) * outward).sum(axis=1)

    def contains(vectors):
        within = ((vectors[..., :2] - centre) @ outward.T <= room).all(axis=-1)
        return within & (vectors[..., 2] > 0)

    edges = [
        Curve(lambda t, a=a, side=side: lift(a + t[..., None] * side), HAIR, 1 - HAIR)
        for a, side in zip(corners, sides, strict=True)
    ]
    return Shape(
        edges,
        contains,
        PlaneRays(centre, solid),
        lambda azimuth: (0 * azimuth, 1 / (heading(azimuth) @ outward.T / room).max(axis=-1)),
    )


def beyond(outline, guard, over):
    """All that is further than `guard` from the directions that outline a convex beam."""
    azimuths, mean = np.linspace(-np.pi, np.pi, 2881), outline.mean(axis=0)
    if over == "uv":
        rays, domain, tree = PlaneRays(mean[:2]), DISC, cKDTree(outline[:, :2])
    else:
        rays, domain, tree = SphereRays(mean / np.linalg.norm(mean)), SPHERE, cKDTree(outline)
        guard = np.radians(guard)
    own_azimuths, own_radii = rays.polar(outline)

    def is_near(radius):
        if over == "uv":
            return tree.query(rays.centre + radius[:, None] * heading(azimuths))[0] < guard
        return tree.query(rays.towards(azimuths, radius))[0] < 2 * np.sin(guard / 2)

    radii = np.full_like(azimuths, guard)
    if len(outline) > 1:
        # Start from the beam's own edge. A span has none to its sides.
        is_span = np.ptp(outline[:, 1]) == 0
        edge = np.interp(azimuths, own_azimuths, own_radii, period=2 * np.pi)
        radii = bisect(is_near, edge * (not is_span), radii + own_radii.max(), 20)

    def inner(azimuth):
        return np.interp(azimuth, azimuths, radii)

    def contains(vectors):
        azimuth, radius = rays.polar(vectors)
        return (radius >= inner(azimuth)) & domain.contains(vectors)

    return Shape(
        [
            Curve(
                lambda t: rays.towards(t, inner(t)),
                -np.pi,
                np.pi,
                keeps=lambda vectors: over != "uv" or vectors[..., 2] > 2 * HAIR,
            ),
            *(Curve(rim.towards, rim.start, rim.stop, keeps=contains) for rim in domain.curves),
        ],
        contains,
        rays,
        lambda azimuth: (np.minimum(inner(azimuth), rays.end(azimuth)), rays.end(azimuth)),
    )
