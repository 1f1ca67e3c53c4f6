"""What a case's mask means: its domain, its regions as shapes, and its scans and frequencies."""

from dataclasses import replace

import numpy as np
from reference import unit

from brute import shapes
from brute.shapes import HAIR, Curve, Shape, Z

TURNS = np.array([0, -360, 360])


def towards(case, at):
    """The direction of a point in the mask's coordinates."""
    at = np.asarray(at, float)
    if case.is_cut:
        return shapes.cut(case.over, case.fixed)(at[..., 0])
    return shapes.lift(at) if case.over == "uv" else unit(at[..., 0], at[..., 1])


def coordinates(case, vector):
    """The point of the mask's domain in a direction."""
    x, y, z = vector
    theta, phi = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    if case.over == "theta":
        return (np.degrees(np.arctan2(vector @ unit(90, case.fixed), z)),)
    return {"phi": (phi,), "uv": (x, y), "sphere": (theta, phi)}[case.over]


def facing(case):
    """The theta that the array faces in a theta cut, or None if it faces no way."""
    plane = np.c_[unit(90, case.fixed), Z]
    normals, centred = case.frames[:, :, 2], case.positions - case.positions.mean(axis=0)
    if case.element.kind in ("Isotropic", "Tables") and np.allclose(normals, Z):
        _, spread, (line, _) = np.linalg.svd(centred @ plane, full_matrices=False)
        if spread[1] < 1e-9 < spread[0]:
            return 90.0 if abs(line[0]) < 1e-9 else -np.degrees(np.arctan(line[1] / line[0]))
    side, up = normals.mean(axis=0) @ plane
    if abs(centred[:, :2]).max() < 1e-9 and abs(up) < 1e-9:
        return -90.0 if side < -1e-9 else 90.0
    return np.degrees(np.arctan2(side, up)) if np.hypot(side, up) > 1e-9 else None


def ends(region):
    return np.array(region.span or region.at * 2, float)


def _nearest_turn(angles, centre):
    return angles + TURNS[np.argmin(abs(angles.mean() + TURNS - centre))]


def cut_range(case):
    """The first and last angle of a cut, or None for the whole circle."""
    centre = facing(case) if case.over == "theta" else None
    if centre is None or abs(_nearest_turn(ends(case.beam), centre) - centre).max() > 90 + 1e-9:
        return None
    named = [_nearest_turn(ends(r), centre) for r in case.sidelobes + case.nulls if not r.guard]
    angles = np.hstack([centre - 90, centre + 90, *named])
    return angles.min(), angles.max()


def arc(case, start, stop, shape_db=np.zeros_like):
    """A span of a cut. Over uv and the sphere it lies along phi = 0."""
    along = shapes.cut(case.over, case.fixed) if case.is_cut else shapes.cut("theta", 0)
    return Curve(along, start + np.degrees(HAIR), stop - np.degrees(HAIR), shape_db)


def domain(case):
    if case.is_cut:
        return Shape([arc(case, *(cut_range(case) or (-180, 180)))])
    return shapes.DISC if case.over == "uv" else shapes.SPHERE


def _guarded(case, guard):
    if case.is_cut:
        bounds = cut_range(case)
        low, high = _nearest_turn(ends(case.beam), np.mean(bounds or 0)) + [-guard, guard]
        spans = [(high, low + 360)]
        if bounds:
            spans = [(max(bounds[0], high - 360), low), (high, min(bounds[1], low + 360))]
        return Shape([arc(case, a, b) for a, b in spans if b - a > 1e-4])
    if case.beam.at:
        return shapes.beyond(towards(case, [case.beam.at]), guard, case.over)
    edges = shape_of(case, case.beam).curves
    outline = [edge.towards(np.linspace(edge.start, edge.stop, 250)) for edge in edges]
    return shapes.beyond(np.concatenate(outline), guard, case.over)


def shape_of(case, region):
    if region.guard:
        return _guarded(case, region.guard)
    if region.polygon is not None:
        return shapes.polygon(region.polygon, solid=case.over == "sphere")

    def shape_db(angle):
        if region.horizon is not None:
            return -20 * np.log10(abs(np.sin(np.radians(angle - region.horizon))))
        return np.interp(angle, region.span, [0, region.slope_db])

    return Shape([arc(case, *region.span, shape_db)])


def difference_axis(case):
    """Directions along a difference beam's axis: 0 is its null, and ±1 are at its guard.

    Over the sphere the axis is straight in (θ cos φ, θ sin φ).
    """
    at, reach = np.array(case.beam.at), case.sidelobes[0].guard
    way = np.eye(len(at))[int(case.beam.difference == "v")]
    if case.over != "sphere":
        return lambda t: towards(case, at + reach * t[..., None] * way)
    null = at[0] * np.exp(1j * np.radians(at[1]))
    x, y, z = shapes.circle(unit(*at), np.radians(reach)).towards(np.linspace(0, 7, 999)).T
    reach = abs(np.degrees(np.arccos(z)) * np.exp(1j * np.arctan2(y, x)) - null).min()

    def along(t):
        point = null + reach * t * (way @ [1, 1j])
        return unit(abs(point), np.angle(point, deg=True))

    return along


def _home(beam):
    if beam.polygon is None:
        return np.array(beam.at or [np.mean(beam.span)])
    a, b = beam.polygon, np.roll(beam.polygon, -1, axis=0)
    areas = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
    return areas @ (a + b) / (3 * areas.sum())


def _scanned(case, at):
    beam, home, at, stretch = case.beam, _home(case.beam), np.array(at), 1
    if case.is_cut:
        before, after = (np.ptp(case.positions @ towards(case, a + 90)) for a in (home, at))
        stretch = max(before, 1e-3) / max(after, 1e-3)
    if beam.at:
        beam = replace(beam, at=tuple(at))
    elif beam.span:
        beam = replace(beam, span=tuple(at + (beam.span - home) * stretch))
    else:
        beam = replace(beam, polygon=beam.polygon + at - home)
    centres = case.positions
    if case.subarrays is not None:
        centres = np.array([centres[case.subarrays == k].mean(axis=0) for k in case.subarrays])
    turns = (centres - case.positions.mean(axis=0)) @ (towards(case, at) - towards(case, home))
    return replace(
        case,
        beam=beam,
        sidelobes=tuple(replace(r, guard=r.guard and r.guard * stretch) for r in case.sidelobes),
        weights=case.weights * np.exp(-2j * np.pi * turns),
    )


def scans(case):
    """The case, and then the case steered to each scan direction."""
    return [case, *(_scanned(case, at) for at in case.scan or ())]


def frequencies(case):
    """The case at each frequency, the nearest to its own first."""
    return [_tuned(case, ratio) for ratio in sorted(case.band or [1], key=lambda r: abs(r - 1))]


def _tuned(case, ratio):
    options = {
        name: value * ratio if name in ("length", "width", "height") else value
        for name, value in case.element.options.items()
    }
    element = replace(case.element, options=options)
    return replace(case, positions=case.positions * ratio, element=element)


def operating(case, at, ratio):
    """The case scanned to a direction, if any, and at a frequency."""
    return _tuned(case if at is None else _scanned(case, at), ratio)


def hull_normal(case):
    """That of the plane in which a scan over the sphere is convex. None if that is in doubt."""
    normal = case.frames[:, :, 2].mean(axis=0)
    if case.element.kind in ("Isotropic", "Tables") or np.linalg.norm(normal) < 0.01:
        return None
    is_ahead = (towards(case, [case.beam.at, *case.scan]) @ normal).min() > 0.01
    return normal / np.linalg.norm(normal) if is_ahead else None


def has_hull(case):
    return bool(case.scan) and (case.over != "sphere" or hull_normal(case) is not None)


def drawn_inside(case, rng, count):
    """Pairs of a direction, or None, and a frequency. Many lie on an edge of their range."""
    for _ in range(count if case.band or has_hull(case) else 0):
        low, high = min(case.band or [1]), max(case.band or [1])
        ratio, at = float(np.clip(rng.uniform(-0.2, 1.2), 0, 1) * (high - low) + low), None
        if has_hull(case):
            corners = np.array([_home(case.beam), *case.scan])
            shares = rng.dirichlet(np.full(len(corners), 0.7))
            at = shares @ corners
            if case.over == "sphere":
                normal, mean = hull_normal(case), shares @ towards(case, corners)
                flat = mean - normal * (mean @ normal)
                at = coordinates(case, flat + normal * np.sqrt(1 - flat @ flat))
        yield at, ratio
