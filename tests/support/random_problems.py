"""Seeded problems: an array, a steered taper, and a mask that the pattern nearly meets."""

import warnings
from dataclasses import replace

import numpy as np
from brute import masks, shapes
from brute.case import Region
from brute.elements import components
from brute.pattern import Pattern
from brute.report import truth_of
from brute.search import Search
from random_arrays import ARRAYS, ELEMENTS, FLAT, ROUND, Dice, is_affordable, random_array
from scipy.signal import windows
from scipy.spatial.distance import cdist

LOWEST_LIMIT_DB = -75


class Unfit(Exception):
    """The draw makes no problem with one clear answer, so another is made."""


def _require(condition):
    if not condition:
        raise Unfit


def _terms(case, at):
    """Each element's co-polar and cross-polar field in one direction, with its path."""
    pattern, vector = (
        Pattern(replace(case, weights=np.ones(len(case.positions)))),
        masks.towards(case, [at]),
    )
    fields = np.array(components(case.element, vector, pattern.frames, pattern.names))[:, 0]
    return fields * np.exp(2j * np.pi * pattern.positions @ vector[0])


def _aim(dice, case):
    """The case with a domain, and a point of it that the array radiates to."""
    normal = case.frames[dice.rng.integers(len(case.frames)), :, 2]
    if case.over == "theta":
        own = np.degrees(np.arctan2(normal[1], normal[0]))
        case = replace(case, fixed=dice.pick(0, 90, own, dice.number(-180, 180, 45)))
        centre = masks.facing(case)
        centre = dice.number(-180, 180, 30) if centre is None else centre
        off = dice.pick(0, 0, dice.number(-50, 50, 10), dice.number(-90, 90, 30), 85, -120)
        return case, (round(centre + off, 9),)
    if case.over == "phi":
        case = replace(case, fixed=dice.pick(90, 90, dice.number(10, 170, 10)))
        return case, (dice.pick(0, 180, dice.number(-180, 180, 15)),)
    if dice.chance(0.25):
        return case, (0, 0) if case.over == "uv" else (dice.pick(0, 0, 180), 0)
    off = np.radians(dice.pick(0, dice.number(0, 50, 10), dice.number(60, 88, 5)))
    vector = shapes.circle(normal, off).towards(np.radians(dice.number(0, 360, 45)))
    _require(case.over == "sphere" or vector[2] > 0.02)
    return case, tuple(np.round(masks.coordinates(case, vector), 9))


def _lobe(case, at):
    """About the width of an untapered beam, in the units of the mask's guard."""
    if case.is_cut:
        slope = np.diff(masks.towards(case, at + np.array([[-0.5], [0.5]])), axis=0)[0]
        extent = np.ptp(case.positions @ masks.towards(case, at))
        # An endfire beam's width goes with the root of the length.
        turns = max(np.ptp(case.positions @ slope), np.radians(extent**0.5))
        _require(turns > 0.005)
        return min(1 / turns, 30)
    lobe = 1 / max(np.sort(np.ptp(case.positions @ case.axes, axis=0))[1:].mean() + 0.5, 2)
    return lobe if case.over == "uv" else np.degrees(lobe)


def _polygon(dice, centre, radius):
    sides = dice.pick(3, 4, 4, 6)
    angles = np.radians(dice.number(0, 360, 45) + np.arange(sides) * 360 / sides)
    corners = centre + radius * shapes.heading(angles) * [1, dice.number(0.5, 1, 0.5)]
    _require(np.hypot(*corners.T).max() < 0.99)
    return corners


def _beam(dice, case, kind, at, lobe):
    """The beam, and the points that its weights are steered to."""
    if kind == "pencil":
        return Region(at=at), [at]
    if kind == "difference":
        return Region(at=at, difference=case.is_cut or dice.pick("u", "v")), [at]
    half, vector = lobe * dice.number(0.3, 1.8), masks.towards(case, at)
    if not case.is_cut:
        _require(vector[2] > 0)
        half = half if case.over == "uv" else np.radians(half)
        if dice.chance(0.75):
            corners = _polygon(dice, vector[:2], half)
            aims = shapes.lift(np.r_[corners * 0.7 + vector[:2] * 0.3, [vector[:2]]])
            return Region(polygon=corners), [masks.coordinates(case, aim) for aim in aims]
        at, half = (np.degrees(np.arcsin(vector[0])),), np.degrees(half)
        _require(abs(at[0]) + half < 89)
    half = max(round(half), 1) if dice.plain and half > 1 else half
    span = (at[0] - half, at[0] + half)
    shape = dice.pick({}, {}, {"slope_db": -2.0}, {"horizon": span[0] - min(2 * half, 20)})
    _require(half < 60)
    aims = masks.arc(case, *span).towards(at[0] + half * np.linspace(-0.8, 0.8, 5))
    return Region(span=span, **shape), [masks.coordinates(case, aim) for aim in aims]


def _taper(dice, case):
    kind, depth = dice.pick("chebyshev", "chebyshev", "taylor", "equal"), dice.number(20, 60, 5)
    if dice.theme == "deep":
        kind, depth = "chebyshev", dice.number(35, 65, 5)
    taper = np.ones(len(case.positions))
    for along in (case.positions @ case.axes).T.round(7) if kind != "equal" else ():
        places = np.unique(along)
        if len(places) > 2 and np.ptp(places) > 0.5:
            with warnings.catch_warnings(action="ignore"):
                window = windows.chebwin(len(places), depth)
            if kind == "taylor" or case.kind not in FLAT[:4]:
                window = windows.taylor(len(places), 4, min(depth, 40))
            taper *= np.interp(along, np.linspace(*places[[0, -1]], len(places)), window)
    return taper


def _weights(dice, case, aims, lobe):
    terms = [_terms(case, aim) for aim in aims]
    centre = abs(terms[len(terms) // 2]) ** 2
    whole = abs(np.array(components(case.element, case.frames[:1, :, 2], case.frames[:1], "xy")))
    _require(centre[0].sum() > 0.3 * centre.sum() and centre[0].max() > 3e-3 * (whole**2).sum())
    if case.beam.difference:
        far_field = replace(case, sidelobes=(Region(guard=lobe),))
        sides = masks.difference_axis(far_field)(np.array([-0.5, 0.5]))
        paths = (case.positions - case.positions.mean(axis=0)) @ (sides[1] - sides[0])
        _require(np.ptp(paths) > 0.3)
        terms = [terms[0] * paths]
    weights = sum(term[0].conj() for term in terms) * _taper(dice, case)
    if not dice.plain and dice.chance(0.6):
        noise = dice.rng.normal(size=(len(weights), 2)) @ [1, 1j]
        scale = 10 if dice.theme == "deep" else 1
        weights = weights * (1 + dice.pick(0.003, 0.03, 0.15) * noise / scale)
    if case.subarrays is not None:
        weights = np.array([weights[case.subarrays == k].mean() for k in case.subarrays])
    _require(abs(weights).max() > 1e-6)
    return weights / weights[np.argmax(abs(weights).round(9))]


def _pointed(case, lobe):
    """The case with its pencil beam at the pattern's peak, which the elements pull aside."""
    search, at = Search(Pattern(case)), case.beam.at
    if case.is_cut:
        at = (search.along(masks.arc(case, at[0] - lobe / 2, at[0] + lobe / 2))[1],)
    else:
        peak = search.climb(masks.towards(case, [at]), masks.domain(case).contains)[1]
        at = masks.coordinates(case, peak)
    if search.db(masks.towards(case, at)) < search.db(masks.towards(case, case.beam.at)) + 0.01:
        return case
    # Rounding must not take a peak on the rim out of the disc.
    is_lost = case.over == "uv" and np.linalg.norm(np.round(at, 4)) > 1
    return replace(case, beam=Region(at=tuple(np.round(np.multiply(at, 1 - 1e-4 * is_lost), 4))))


def _spans(dice, case, gap):
    """A span on each side of the beam, out to about the end of the domain."""
    if case.is_cut:
        low, high = masks.ends(case.beam)
        bounds = np.array(masks.cut_range(case) or (high - 170, low + 170))
        bounds += 360 * round((low - bounds.mean()) / 360)
        bounds += [dice.pick(0, 0, 10, -9) for _ in bounds]
    else:
        outline = masks.towards(case, [case.beam.at]) if case.beam.at else None
        if outline is None:
            edges = masks.shape_of(case, case.beam).curves
            outline = np.array([e.towards(np.array(t)) for e in edges for t in (e.start, e.stop)])
        angles = np.degrees(np.arcsin(outline[:, 0]))
        low, high, gap = angles.min(), angles.max(), np.degrees(gap) if case.over == "uv" else gap
        bounds = (-90, 90) if case.over == "uv" else (-dice.pick(90, 170), dice.pick(90, 170))
    spans = [(bounds[0], low - gap), (high + gap, bounds[1])]
    return [Region(span=s, slope_db=dice.pick(0, 0, -6, 4)) for s in spans if s[1] - s[0] > 2]


def _sidelobes(dice, case, lobe):
    gap = lobe * dice.number(1.8 if case.beam.difference or dice.theme == "deep" else 1, 3)
    if dice.plain and gap > (0.05 if case.over == "uv" else 1):
        gap = round(gap, 2 if case.over == "uv" else 0)
    layout = "guard" if case.beam.difference else dice.pick("guard", "guard", "own", "own", "both")
    regions = [] if layout == "own" else [Region(guard=gap)]
    if layout != "guard" and (case.is_cut or dice.chance(0.3)):
        regions += _spans(dice, case, gap)
    elif layout != "guard":
        centre = dice.number(0.4, 0.7, 0.1) * shapes.heading(np.radians(dice.number(0, 360, 45)))
        radius = dice.number(0.1, 0.35, 0.05)
        regions += [Region(polygon=_polygon(dice, c, radius)) for c in (centre, -centre)]
        regions = regions[: len(regions) - dice.pick(0, 1)]
    _require(regions)
    return tuple(regions)


def _nearby(dice, case, at, degrees):
    if case.is_cut:
        return (at[0] + dice.pick(-1, 1) * dice.number(5, degrees, 5),)
    ring = shapes.circle(masks.towards(case, at), np.radians(dice.number(5, degrees, 5)))
    vector = ring.towards(np.radians(dice.number(0, 360, 45)))
    _require(case.over == "sphere" or vector[2] > 0.05)
    return tuple(np.round(masks.coordinates(case, vector), 9))


def _traced(case, region):
    if region.at:
        return masks.towards(case, [region.at])
    curves = masks.shape_of(case, region).curves
    return np.concatenate([c.towards(np.linspace(c.start, c.stop, 200)) for c in curves])


def _widest_gap(outline):
    """How far the horizon gets from a beam, in (u, v)."""
    return cdist(shapes.heading(np.radians(np.arange(0, 360, 5))), outline[:, :2]).min(axis=1).max()


def _check_regions(case):
    """Regions keep clear of the beam and within the limits of the API."""
    beam, others = case.beam, case.sidelobes + case.nulls
    _require(all(abs(np.array(r.span or r.at or 0)).max() <= 360 for r in (beam, *others)))
    _require(beam.polygon is None or np.hypot(*beam.polygon.T).max() < 0.99)
    _require(not beam.span or np.ptp(beam.span) < 150)
    outline = _traced(case, beam)
    for region in others:
        if region.guard:
            _require(region.guard < (0.9 if case.over == "uv" else 75))
            _require(not case.is_cut or masks.shape_of(case, region).curves)
            _require(case.over != "uv" or _widest_gap(outline) > region.guard + 0.05)
            continue
        edge = _traced(case, region)
        clear = max(np.linalg.norm(np.diff(edge[:2], axis=0)), 0.01)
        _require((outline @ edge.T).max() < np.cos(clear))
        for area, points in ((beam, edge), (region, outline)):
            if area.polygon is not None:
                _require(not masks.shape_of(case, area).contains(points).any())


def _check_meaning(case):
    """The contract gives this pattern one answer, which rounding does not decide."""
    pattern, beam = Pattern(case), case.beam
    points = np.array([masks.towards(case, r.at) for r in (beam, *case.nulls) if r.at])
    if len(points):
        _require((abs(points @ pattern.normals.T) > 1e-5).all() or is_continuous(case))
        poles = np.hypot(*points.T[:2]) < 1e-5
        if case.over != "theta" and case.element.polarization in ("theta", "phi", "x", "y"):
            _require(not (poles & ((points[:, 2] < 0) | (len(pattern.names[0]) > 1))).any())
    if case.is_cut or any(r.span for r in (beam, *case.sidelobes)):
        circle = masks.arc(case, 0, 360).towards(np.array([10.0, 100, 200]))
        _require((abs(circle @ pattern.normals.T).max(axis=0) > 1e-5).all() or is_continuous(case))
    if case.over == "theta":
        lean = case.frames[:, :, 2].mean(axis=0) @ masks.towards(case, [[0], [90]]).T
        _require(not 1e-9 < np.hypot(*lean) < 0.05)
    if beam.difference:
        guard, at = case.sidelobes[0].guard, np.array(beam.at)
        radians = guard if case.over == "uv" else np.radians(guard)
        _require(radians < 5 / (pattern.size - 1))
        if case.is_cut and (bounds := masks.cut_range(case)):
            _require(guard < (at[0] - bounds[0]) % 360 < np.ptp(bounds) - guard)
        _require(case.over != "uv" or np.hypot(*at) + guard < 1)
        _require(case.over != "sphere" or at[0] + guard < 170)
    if case.element.kind == "CylinderSlot":
        # The model's field is singular on the cylinder's axis, and no table can follow it there.
        _require(case.is_cut)
        axis, along = case.frames[0, :, 0], masks.towards(case, np.arange(360.0)[:, None])
        _require(abs(along @ axis).max() < 0.97)
        caps = [
            shapes.circle(axis, angle).towards(np.arange(0, 6.3, 0.1)) for angle in (0.02, 3.12)
        ]
        _require(pattern.db(np.array(caps)).max() < pattern.db(along).max() - 2)


def is_continuous(case):
    return case.element.kind != "Slot" and np.min(case.element.options.get("exponent", 1)) > 0.3


def _with_extras(dice, case, at):
    """Nulls, scans, a band, a cross-polar limit and excitation limits, each now and then."""
    beam, small = case.beam, len(case.positions) < 200
    cheap = case.is_cut or (small and len(case.frames) == 1)
    if dice.chance(0.3):
        nulls = [Region(at=_nearby(dice, case, at, 80)) for _ in range(dice.pick(1, 2))]
        case = replace(case, nulls=tuple(nulls))
    flat = not beam.slope_db and beam.horizon is None
    movable = beam.at or (case.is_cut and flat) or (case.over == "uv" and not beam.span)
    if movable and cheap and dice.chance(0.25 if case.subarrays is None else 0.9):
        scan = [_nearby(dice, case, at, dice.pick(10, 40)) for _ in range(dice.pick(1, 2))]
        case = replace(case, scan=tuple(scan))
    tabulated = case.element.kind in ("Table", "Tables", "CylinderSlot")
    if cheap and not tabulated and dice.chance(0.2):
        case = replace(case, band=dice.pick((0.95, 1, 1.05), (0.98, 1.03), (1, 1.1)))
    if case.kind in FLAT[:5] and small and dice.chance(0.3 if case.scan else 0.05):
        limits = [{"real": True}, {"phase": (-170, 170)}]
        if case.subarrays is None:
            limits += [{"symmetric": True}, {"symmetric": "conjugate"}]
        case = replace(case, excitation=dice.pick(*limits))
    return replace(case, has_cross_limit=bool(case.element.polarization) and dice.chance(0.6))


def _kinds(dice):
    """The kinds of array, element, domain and beam."""
    arrays, elements = ARRAYS, ELEMENTS
    domains = "theta", "theta", "phi", "uv", "uv", "sphere"
    beams = "pencil", "pencil", "pencil", "shaped", "shaped", "difference"
    if dice.theme == "slots":
        arrays, elements, domains = ROUND, ["Slot"], ["phi"]
    elif dice.theme:
        arrays = (*FLAT[:4], "rectangular", "rectangular")
        elements = [kind for kind in ELEMENTS if kind != "Tables"]
    if dice.theme == "large":
        arrays += ("hexagonal", "hexagonal", "cylinder", "scattered plane")
    if dice.theme in ("deep", "subarrays"):
        beams = (*["pencil"] * 4, "difference")
    return [dice.pick(*options) for options in (arrays, elements, domains, beams)]


def _draw(dice, array, element, over, beam):
    case = random_array(dice, array, element)
    _require(is_affordable(case))
    _require(over in ("theta", "phi") or np.ptp(case.positions, axis=0).max() < 45)
    case, at = _aim(dice, replace(case, over=over))
    if dice.theme == "subarrays":
        _require(len(case.positions) >= 8)
        case = replace(case, subarrays=np.arange(len(case.positions)) // dice.pick(2, 3))
    lobe = _lobe(case, at)
    beam, aims = _beam(dice, case, beam, at, lobe)
    case = replace(case, beam=beam)
    case = replace(case, weights=_weights(dice, case, aims, lobe))
    if beam.at and not beam.difference and dice.chance(0.85):
        case = _pointed(case, lobe)
    case = _with_extras(dice, replace(case, sidelobes=_sidelobes(dice, case, lobe)), at)
    for at, _ in masks.drawn_inside(replace(case, band=None), np.random.default_rng(0), 12):
        _check_regions(masks.operating(case, at, 1))
    for scanned in masks.scans(case):
        _check_regions(scanned)
        _check_meaning(scanned)
        levels = Pattern(scanned).db(_traced(scanned, scanned.beam))
        greatest = 20 * np.log10(abs(_terms(case, aims[0])[0] * case.weights).sum() + 1e-30)
        _require(beam.difference or (levels.min() > greatest - 30 and np.ptp(levels) < 15))
    return case


def _limits(dice, case, truth):
    """Limits some tenths of a dB from the true levels. Half the time each is just kept."""
    least, limits = dice.pick(-0.3, -0.03), {"peak": 0.0}
    for name, levels in truth.levels.items():
        limit = max(levels + truth.inside.get(name, [])) + dice.rng.uniform(least, 0.3)
        if name in ("beam[0]", "beam[0].lower", "beam[0].upper"):
            limits[name] = max(limit, 0.01)
        elif name != "peak":
            limits[name] = float(np.clip(limit, LOWEST_LIMIT_DB, -0.01))
    for k, region in enumerate(case.sidelobes):
        limits[f"sidelobes[{k}]"] = min(limits[f"sidelobes[{k}]"], -region.slope_db)
    if case.beam.difference:
        lobes = "beam[0].lower", "beam[0].upper"
        limits |= dict.fromkeys(lobes, max(limits[name] for name in lobes))
    return limits


def random_problem(seed):
    """A case and the truth about it. They depend on the seed alone."""
    dice = Dice(seed)
    while True:
        kinds = _kinds(dice)
        # The kinds are kept over many draws, so that the awkward ones are no rarer.
        for _ in range(40):
            try:
                case = _draw(dice, *kinds)
            except Unfit:
                continue
            truth = truth_of(case, np.random.default_rng([seed, 2]))
            if max(truth.levels["peak"]) < 0.05 or dice.chance(0.5):
                return replace(case, limits=_limits(dice, case, truth)), truth
