"""Seeded arrays and elements of every kind, as cases that have no mask or weights yet."""

import numpy as np
from brute.case import Case, Element
from brute.elements import FEEDS, PARTNER, SCALAR, has_horizon
from scipy.spatial.transform import Rotation

import jaxsynth as js

FLAT = ("linear x", "linear y", "linear z", "rectangular", "hexagonal", "scattered plane")
ROUND = ("arc", "ring", "cylinder")
ARRAYS = (*FLAT, "rectangular", "scattered", *ROUND, "elliptic", "cone", "sphere")
ELEMENTS = (
    *("Isotropic", "Cosine", "Cardioid", "Dipole", "Patch", "CosQ", "Slot", "Table", "Tables"),
    *("Isotropic", "Cosine", "Cosine", "Dipole"),
)
EXPONENTS = (0, 0.25, 0.5, 1, 2, 1.3, 6)


class Dice:
    """Random draws. Plain dice give round numbers, and with them exact symmetries and ties.

    A theme leans the draws to what chance alone would seldom give: "large" arrays, "deep" tapers
    with their low and narrow lobes, scanned "subarrays", or "slots" on a cylinder.
    """

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.plain = self.chance(0.35)
        themes = {None: 0.62, "deep": 0.2, "large": 0.08, "subarrays": 0.05, "slots": 0.05}
        self.theme = list(themes)[self.rng.choice(len(themes), p=list(themes.values()))]

    def chance(self, share):
        return bool(self.rng.random() < share)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def number(self, low, high, step=None):
        value = float(self.rng.uniform(low, high))
        return round(value / step) * step if step and self.plain else value

    def count(self, low, high):
        return round(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def rotation(self):
        if self.plain:
            angles = [self.number(-180, 180, 90), self.pick(30, 45, 90, 180)]
            return Rotation.from_euler("ZY", angles, degrees=True).as_matrix()
        return Rotation.from_quat(self.rng.normal(size=4)).as_matrix()


def _options(dice, kind):
    number, feed = dice.number, dice.pick(*FEEDS)
    match kind:
        case "Cosine":
            return {"exponent": dice.pick(*EXPONENTS)}
        case "Dipole":
            ground = {"height": number(0.2, 0.45, 0.25)} if dice.chance(0.5) else {}
            return {"length": number(0.2, 1.3, 0.25), "feed": feed, **ground}
        case "Patch":
            return {"length": number(0.25, 0.5, 0.1), "width": number(0.3, 0.6, 0.1), "feed": feed}
        case "CosQ":
            return {"exponent": (dice.pick(*EXPONENTS), dice.pick(*EXPONENTS)), "feed": feed}
        case "Slot" | "CylinderSlot":
            sizes = {"length": number(0.3, 0.7, 0.25), "width": number(0, 0.1, 0.05)}
            return sizes | {"along": dice.pick("x", "y")}
        case "Table" | "Tables":
            return {"skew": dice.pick(0.1, 0.2j, -0.9j, 0.9j), "offset": number(0, 0.2, 0.1)}
    return {}


def _geometry(dice, kind, most):
    """An array of up to about `most` elements, and the radius of its body."""
    spacing = dice.pick(0.5, dice.number(0.4, 0.7, 0.25), dice.number(0.4, 1, 0.25))
    large = dice.theme == "large"
    least, side = (most // 3 if large else 4), most**0.5
    if dice.theme == "deep":
        spacing, least = dice.number(0.45, 0.65, 0.25), 10

    def count(high):
        return dice.count(0.6 * high if large or dice.theme == "deep" else 2, high)

    if kind.startswith("linear"):
        size = dice.count(least, most if large else min(most, 64))
        return js.linear_array(size, spacing=spacing, axis=kind[-1]), None
    if kind == "rectangular":
        spacings = (spacing, dice.pick(spacing, 0.5))
        counts = (count(side),) * 2 if dice.chance(0.4) else (count(side), count(side))
        disc = min(counts) * max(spacings) / 2 if min(counts) > 4 and dice.chance(0.3) else None
        return js.rectangular_array(counts, spacing=spacings, radius=disc), None
    if kind == "hexagonal":
        return js.hexagonal_array(max(count(side / 1.7) - 1, 1), spacing=spacing), None
    if kind.startswith("scattered"):
        size, depth = dice.count(least, most), dice.number(0.1, 1) * (kind == "scattered")
        points = dice.rng.uniform(-0.5, 0.5, (size, 3)) * [1, 1, depth] * spacing * size**0.5
        normal = [0, 0, 1] + dice.rng.normal(0, 0.4, (dice.pick(1, size if size < 25 else 1), 3))
        return js.AntennaArray(points, normal=normal if dice.chance(0.4) else (0, 0, 1)), None
    around = dice.count(20 if large else 5, min(most, 32))
    share = 1 if kind == "ring" else dice.pick(0.25, 1 / 3, 0.5, 1 if kind != "arc" else 0.75)
    radius = max(round(around * spacing / (2 * np.pi * share), 1 if dice.plain else 9), 0.5)
    rows, step = max(dice.count(1 + 8 * large, most / around + 1), 2), 360 * share / around
    if kind in ("arc", "ring"):
        return js.arc_array(around, radius=radius, step=step), radius
    if kind == "cylinder":
        return js.cylinder_array((around, rows), radius=radius, step=step, spacing=spacing), radius
    if kind == "elliptic":
        axes = radius * np.array(dice.pick((1.3, 0.7), (0.8, 1.2)))
        pitch = None if share == 1 else spacing
        return js.elliptic_array((around, dice.pick(1, 2)), semi_axes=axes, pitch=pitch), None
    if kind == "cone":
        rings, angle = dice.pick(2, 3), dice.number(15, 60, 15)
        radius = spacing * ((rings - 1) * np.sin(np.radians(angle)) + dice.number(0, 1, 0.5))
        return js.cone_array(rings, radius=radius + 0.01, half_angle=angle, spacing=spacing), None
    radius = spacing * dice.number(1, 4, 0.5)
    return js.sphere_array(dice.pick(1, 2, 3), radius=radius, spacing=spacing), None


def random_array(dice, kind, element):
    large = dice.theme == "large"
    if element == "Slot" and kind in ROUND and dice.chance(0.8):
        element = "CylinderSlot"
    most = {"linear": 1500, "scattered": 400, "cylinder": 600}.get(kind.split()[0], 3000)
    if not large:
        most = 400 if dice.theme == "deep" else 160 if kind in FLAT else 60
    most = 12 if element == "Tables" else most
    array, radius = _geometry(dice, kind, most)
    positions, frames = np.array(array.positions), np.array(array.frames)
    options = _options(dice, element) | ({"radius": radius} if element == "CylinderSlot" else {})
    own_frames, axes = None, np.eye(3)
    if element == "Tables":
        twists = Rotation.from_rotvec(dice.rng.normal(0, 0.15, (len(positions), 3)))
        own_frames = frames @ twists.as_matrix()
    if dice.chance(0.35):
        axes = dice.rotation()
        positions = positions @ axes.T + (0 if dice.plain else dice.rng.normal(0, 3, 3))
        own_frames = None if own_frames is None else axes @ own_frames
        frames = axes @ frames
    if element in ("Isotropic", "Tables") and dice.chance(0.4):
        frames = np.eye(3)[None]
    polarization = None if element in SCALAR else dice.pick(*PARTNER)
    element = Element(element, options, polarization, own_frames)
    return Case(kind, positions, frames, axes, element)


def is_affordable(case):
    """Whether the reference is quick. Each horizon, and each element of its own, adds to it."""
    distinct = len(np.unique(case.frames.round(9), axis=0))
    size = np.linalg.norm(np.ptp(case.positions @ case.axes, axis=0)) + 4
    if case.element.kind == "Tables" and len(case.positions) > 24:
        return False
    cost = 1 + has_horizon(case.element) + 2 * bool(case.element.polarization)
    if distinct > 1 and case.element.kind != "Isotropic":
        return distinct * size**2 * cost < 15_000
    return size < 50 or (case.kind.startswith("linear") and size < 800)
