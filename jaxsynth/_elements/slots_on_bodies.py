"""Slots on conducting bodies, from the exact surface field that a plane wave sets up.

By reciprocity a slot's far field along ê is half of m·H, with m its magnetic current and H the
total field on the body under a wave that arrives polarised along ê. On a ground plane that gives
d x m. Each pattern is phased to its slot.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy
from scipy.linalg import lstsq

from jaxsynth._elements.slot import Slot, cosine_transform
from jaxsynth._elements.splines import FieldTable, tabulate
from jaxsynth._elements.tabulated import Spectrum, Tabulated
from jaxsynth._geometry.directions import directions
from jaxsynth._geometry.polarization import spherical_basis
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import updated

K = 2 * np.pi
# A cylinder's table has its pole on the element's x axis, and phi = 0 on the element's normal.
_ABOUT_X = np.array([[0.0, 0, 1], [0, -1, 0], [1, 0, 0]])
# Over a band a table keeps its grid, and so its shape, until it is this much too coarse.
_MOST_STRETCH = 1.3


def mode_count(ka: float) -> int:
    """Modes past this add less than 1e-9."""
    return int(ka + 8 * ka ** (1 / 3) + 10)


def _half_turn_samples(radius: float) -> int:
    """Eight samples for each turn of a creeping wave's phase, which runs at ka a radian."""
    return int(np.clip(4 * K * radius, 180, 720))


def _body_table(fields: np.ndarray) -> FieldTable:
    rows, columns = fields.shape[:2]
    return tabulate(fields[None], (0, 180 / (rows - 1), rows), (0, 360 / columns, columns))


def cylinder_field(
    slot: Slot, radius: float, theta: np.ndarray, phi: np.ndarray, modes: int | None = None
) -> np.ndarray:
    """E-theta and E-phi, shape (theta, phi, 2), of a slot at phi = 0 on a cylinder along z."""
    ka = K * radius
    # An endless cylinder's field is singular along its axis, where a real one's is not.
    sine = np.maximum(np.sin(np.radians(theta)), min(0.5 / ka, 0.1))[:, None]
    cosine, x = np.cos(np.radians(theta))[:, None], ka * sine
    n = np.arange(modes or mode_count(ka))
    with np.errstate(all="ignore"):
        hankel = scipy.special.hankel2(np.arange(-1, len(n) + 1), x)
        over_h, over_slope = (
            np.nan_to_num(2 / (np.pi * x * h))
            for h in (hankel[:, 1:-1], (hankel[:, :-2] - hankel[:, 2:]) / 2)
        )
    even, odd = 2 * np.cos(np.outer(n, np.radians(phi))), 2j * np.sin(np.outer(n, np.radians(phi)))
    even[0], turn = 1, 1j ** (n % 4) / 2
    axial_h = 1j * sine * over_slope * turn
    if slot.along == "x":
        shape = cosine_transform(slot.length * cosine, np) * np.sinc(slot.width * n / ka)
        parts = 0 * (shape @ even), (shape * axial_h) @ even
    else:
        # The element's y axis is the cylinder's -phi.
        shape = -cosine_transform(slot.length * n / ka, np) * np.sinc(slot.width * cosine)
        parts = (shape * -over_h * turn) @ even, (shape * axial_h * n * cosine / (x * sine)) @ odd
    return np.stack(parts, axis=-1) * np.exp(-1j * x * np.cos(np.radians(phi)))[..., None]


def sphere_series(radius: float, gamma: np.ndarray, modes: int | None = None) -> np.ndarray:
    """The E- and H-plane fields, shape (gamma, 2), of a short slot at radians off its normal."""
    ka, c = K * radius, -np.cos(gamma)
    n = np.arange(1, (modes or mode_count(ka)) + 1)
    hankel, slope = (
        scipy.special.spherical_jn(n, ka, d) - 1j * scipy.special.spherical_yn(n, ka, d)
        for d in (False, True)
    )
    over_h, over_slope = 1 / (ka * hankel), 1 / (hankel + ka * slope)
    total, before, pi = np.zeros((len(c), 2), complex), 0 * c, 1 + 0 * c
    for order, a, b in zip(n, over_h, over_slope, strict=True):
        tau = order * c * pi - (order + 1) * before
        size = (-1j) ** (order % 4) * (2 * order + 1) / (order * (order + 1))
        total += size * np.stack([tau * b - 1j * pi * a, 1j * tau * a - pi * b], axis=1)
        before, pi = pi, ((2 * order + 1) * c * pi - (order + 1) * before) / order
    return total * (-0.5j / ka) * np.exp(1j * ka * c)[:, None]


def sphere_field(slot: Slot, radius: float, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """E-theta and E-phi of a slot on top of a sphere: short slots summed along its length."""
    gamma = np.linspace(0, np.pi, int(40 * K * radius) + 200)
    short = scipy.interpolate.CubicSpline(gamma, sphere_series(radius, gamma))
    d, axis = directions(theta[:, None], phi), np.eye(3)["xy".index(slot.along)]
    basis = np.stack(
        spherical_basis(directions(np.clip(theta, 1e-9, None)[:, None], phi))[:2], axis=-2
    )
    nodes, shares = scipy.special.roots_legendre(5)
    shares = shares * np.cos(np.pi * nodes / 2)
    total = np.zeros((*d.shape[:2], 2), complex)
    for bend, share in zip(nodes * slot.length / (2 * radius), shares / shares.sum(), strict=True):
        normal, current = (
            np.cos(bend) * np.eye(3)[2] + np.sin(bend) * axis,
            np.cos(bend) * axis - np.sin(bend) * np.eye(3)[2],
        )
        frame = np.stack([current, np.cross(normal, current), normal])
        along_theta, along_phi, c, s = spherical_basis(d @ frame.T)
        e, h = np.moveaxis(short(np.arccos(np.clip(d @ normal, -1, 1))), -1, 0)
        vector = ((e * s)[..., None] * along_theta + (h * c)[..., None] * along_phi) @ frame
        moved = np.exp(1j * K * radius * (d @ normal - d[..., 2]))
        total += share * moved[..., None] * (basis * vector[..., None, :]).sum(axis=-1)
    return total * np.sinc(slot.width * d[..., "yx".index(slot.along), None])


@dataclass(frozen=True, eq=False)
class OnBody(Spectrum):
    """Slots on a "cylinder", a "sphere" or an "ellipse", whose table is worked out afresh."""

    body: str
    length: float
    width: float
    along: str
    radii: tuple[float, ...]
    """The radius, or an ellipse's semi-axes."""
    parameters: tuple[float, ...] = ()
    """On an ellipse, each slot's t."""

    def table(self, count: int = 0) -> FieldTable:
        """With `count` samples in half a turn, unless the body needs many more."""
        needed = _half_turn_samples(max(self.radii))
        count = count if needed <= _MOST_STRETCH * count else needed
        slot = updated(Slot(along=self.along), length=self.length, width=self.width)
        if self.body == "ellipse":
            places, order = np.unique(self.parameters, return_inverse=True)
            fields = ellipse_field(slot, self.radii, places, 2 * count)[order]
            return tabulate(fields[:, None], (90, 1, 1), (0, 180 / count, 2 * count))
        return _table_on(self.body, self.length, self.width, self.along, self.radii[0], count)

    def tuned(self, table: FieldTable, ratio: float) -> tuple[FieldTable, Spectrum]:
        radii = tuple(radius * ratio for radius in self.radii)
        there = replace(self, length=self.length * ratio, width=self.width * ratio, radii=radii)
        return there.table(table.phi[2] // 2), there

    def kept(self, elements: np.ndarray) -> Spectrum:
        return replace(self, parameters=tuple(np.take(self.parameters, elements).tolist()))


@lru_cache(maxsize=4)
def _table_on(
    body: str, length: float, width: float, along: str, radius: float, count: int
) -> FieldTable:
    field = cylinder_field if body == "cylinder" else sphere_field
    slot = updated(Slot(along=along), length=length, width=width)
    theta, phi = np.linspace(0, 180, count + 1), np.arange(2 * count) * 180 / count
    return _body_table(field(slot, radius, theta, phi))


def slot_on(body: str, slot: Slot, radius: float) -> Tabulated:
    """The slot's pattern on a "cylinder" or a "sphere"."""
    if checks.traced(slot, radius):
        raise InputError(
            "radius or the slot is traced, but a slot's pattern is tabulated once. Give fixed "
            "values."
        )
    checks.number("radius", radius, least=slot.length / np.pi, most=200)
    spectrum = OnBody(body, slot.length, slot.width, slot.along, (float(radius),))
    return Tabulated(
        spectrum.table(),
        spectrum=spectrum,
        axes=_ABOUT_X if body == "cylinder" else None,
        reach=slot.length,
        radius=float(radius),
        is_ideal=True,
        polarization=slot.polarization,
        gain_dbi=slot.gain_dbi,
        passive=slot.passive,
    )


def slots_on_ellipse(
    slot: Slot, semi_axes: tuple[float, float], parameters: np.ndarray
) -> Tabulated:
    """Each slot's pattern in the plane across an elliptic cylinder, at (a cos t, b sin t)."""
    radii = float(semi_axes[0]), float(semi_axes[1])
    spectrum = OnBody(
        "ellipse", slot.length, slot.width, slot.along, radii, tuple(parameters.tolist())
    )
    return Tabulated(
        spectrum.table(),
        spectrum=spectrum,
        each=True,
        reach=slot.length,
        radius=min(radii),
        polarization=slot.polarization,
        gain_dbi=slot.gain_dbi,
        passive=slot.passive,
    )


def ellipse_field(
    slot: Slot, semi_axes: tuple[float, ...], parameters: np.ndarray, samples: int
) -> np.ndarray:
    """E-theta and E-phi, shape (slots, samples, 2), round the plane across the cylinder.

    Line sources on a confocal ellipse inside the body are fitted to the boundary condition (the
    method of auxiliary sources), which converges exponentially.
    """
    a, b = semi_axes
    if max(a, b) > 40 or max(a, b) > 8 * min(a, b):
        raise InputError(
            "semi_axes must be 40 wavelengths or less, and in a ratio of 8 or less, for slots."
        )
    inset = min(np.arctanh(min(min(a, b) / max(a, b), 0.9)) / 2, 0.6 / max(a, b))
    count, turn = int(max(24 / inset, 3 * K * max(a, b))), np.pi * 2
    inner = np.arange(count) * turn / count + 1j * inset
    sources = a * np.cos(inner) + 1j * b * np.sin(inner)
    towards = np.exp(1j * turn * np.arange(samples) / samples)

    def fields(t: np.ndarray, normal_derivative: bool) -> tuple[np.ndarray, np.ndarray]:
        """The sources' and the plane waves' fields on the surface."""
        points, normal = a * np.cos(t) + 1j * b * np.sin(t), b * np.cos(t) + 1j * a * np.sin(t)
        apart, normal = points[:, None] - sources, (normal / abs(normal)).conj()[:, None]
        waves, r = np.exp(1j * K * (points[:, None] * towards.conj()).real), K * abs(apart)
        if not normal_derivative:
            return scipy.special.j0(r) - 1j * scipy.special.y0(r), waves
        radial = 1j * scipy.special.y1(r) - scipy.special.j1(r)
        return radial * (normal * apart).real / abs(apart), 1j * (normal * towards).real * waves

    axial = slot.along == "x"
    matrix, waves = fields(np.arange(2 * count) * turn / (2 * count), axial)
    strengths = lstsq(matrix, -waves, lapack_driver="gelsy")[0]
    nodes, shares = scipy.special.roots_legendre(5)
    shares, extent = (
        (shares, slot.width) if axial else (shares * np.cos(np.pi * nodes / 2), slot.length)
    )
    speed, total = np.hypot(a * np.sin(parameters), b * np.cos(parameters)), 0
    for node, share in zip(nodes, shares / shares.sum(), strict=True):
        matrix, waves = fields(parameters + node * extent / (2 * speed), not axial)
        total = total + share * (matrix @ strengths + waves)
    places = a * np.cos(parameters) + 1j * b * np.sin(parameters)
    own = total * np.exp(-1j * K * (places[:, None] * towards.conj()).real) / 2
    return np.stack([0 * own, -own] if axial else [-1j * own, 0 * own], axis=-1)
