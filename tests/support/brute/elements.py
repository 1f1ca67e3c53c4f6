"""Element patterns from their textbook forms. Constant factors are left out."""

import numpy as np
from scipy import special

SCALAR = ("Isotropic", "Cosine", "Cardioid")
PARTNER = {"theta": "phi", "phi": "theta", "x": "y", "y": "x", "rhcp": "lhcp", "lhcp": "rhcp"}
FEEDS = {"x": (1, 0), "y": (0, 1), "rhcp": (1, -1j), "lhcp": (1, 1j)}


def analyser(vectors, name):
    """Vectors whose plain dot product with a field is its component of that name."""
    x, y, z = vectors.T
    phi = np.arctan2(y, x)
    c, s = np.cos(phi), np.sin(phi)
    down, around = np.c_[z * c, z * s, -np.hypot(x, y)], np.c_[-s, c, 0 * c]
    if name in ("theta", "phi"):
        return down if name == "theta" else around
    a, b = np.conj(FEEDS[name]) / np.linalg.norm(FEEDS[name])
    return (a * c + b * s)[:, None] * down + (b * c - a * s)[:, None] * around


def has_horizon(element):
    """Whether the pattern has a step or a corner in the element's own plane."""
    return element.kind in ("Cosine", "CosQ", "Slot") or "height" in element.options


def _cosine(z, exponent):
    return (z > 0) * abs(z) ** exponent


def _half_cosine(turns):
    """The transform of a half cosine. The nudge avoids its 0 / 0."""
    turns = np.where(abs(abs(turns) - 0.5) < 1e-7, 0.5 + 1e-7, turns)
    return np.cos(np.pi * turns) / (1 - 4 * turns**2)


def _dipole(x, y, z, length, height=None):
    size = (np.cos(np.pi * length * x) - np.cos(np.pi * length)) / np.maximum(y * y + z * z, 1e-9)
    if height is not None:
        size = size * (z > 0) * np.sin(2 * np.pi * height * z) * np.exp(-2j * np.pi * height * z)
    return size * (y * y + z * z), -size * x * y, -size * x * z


def _patch(x, y, z, length, width):
    fade = np.clip(0.5 + 2 * z, 0, 1)
    size = (3 * fade**2 - 2 * fade**3) * np.cos(np.pi * length * x) * np.sinc(width * y)
    return size * z, 0 * z, -size * x


def _cos_q(x, y, z, exponent):
    phi = np.arctan2(y, x)
    c, s = np.cos(phi), np.sin(phi)
    down, around = _cosine(z, exponent[0]) * c, -_cosine(z, exponent[1]) * s
    return down * z * c - around * s, down * z * s + around * c, -down * np.hypot(x, y)


def _slot(x, y, z, length, width, along):
    lengthwise, across = (x, y) if along == "x" else (y, x)
    size = (z > -1e-12) * _half_cosine(length * lengthwise) * np.sinc(width * across)
    return (0 * z, size * z, -size * y) if along == "x" else (-size * z, 0 * z, size * x)


def _huygens(x, y, z, skew, offset):
    """What the tables hold: a current (1, skew, 0) and a magnetic one along y, off centre."""
    size, radial = (2 + z) * np.exp(2j * np.pi * offset * z), x + skew * y
    return size * (1 - radial * x + z), size * (skew - radial * y), size * (-radial * z - x)


_FORMS = {
    "Dipole": _dipole,
    "Patch": _patch,
    "CosQ": _cos_q,
    "Slot": _slot,
    "Table": _huygens,
    "Tables": _huygens,
}


def _vector_field(element, x, y, z):
    options, form = dict(element.options), _FORMS[element.kind]
    a, b = FEEDS[options.pop("feed", "x")]
    if not b:
        return form(x, y, z, **options)
    ey, minus_ex, ez = form(y, -x, z, **options)
    turned = -minus_ex, ey, ez
    if not a:
        return turned
    return [p + b * q for p, q in zip(form(x, y, z, **options), turned, strict=True)]


def _cylinder_slots(vectors, frames, analysers, radius, length, width, along):
    """Harrington's modal series for an aperture in an endless cylinder.

    The series is singular on the axis, so the model holds sin θ above a floor.
    """
    axis, first = frames[0, :, 0], frames[0, :, 2]
    body, ka = np.c_[first, np.cross(axis, first), axis], 2 * np.pi * radius
    local, normals = vectors @ body, frames[:, :, 2] @ body
    phi, places = np.arctan2(local[:, 1], local[:, 0]), np.arctan2(normals[:, 1], normals[:, 0])
    cos, sin = local[:, 2], np.maximum(np.hypot(*local.T[:2]), min(0.5 / ka, 0.1))
    x, n = ka * sin, np.arange(int(ka + 4 * ka ** (1 / 3)) + 6)[:, None]
    hankel = [special.j0(x) - 1j * special.y0(x), special.j1(x) - 1j * special.y1(x)]
    for order in range(1, len(n)):
        hankel.append(2 * order / x * hankel[-1] - hankel[-2])
    hankel = np.array(hankel)
    hankel, slope = hankel[:-1], n / x * hankel[:-1] - hankel[1:]
    turn = np.cumprod(np.where(n > 0, np.exp(1j * phi), 1), axis=0)
    back = np.where(n > 0, 2, 1) * np.exp(-1j * n * places)

    def series(terms, odd=False):
        terms = terms * 1j**n
        if odd:
            return (terms * turn.imag).T @ back.real + (terms * turn.real).T @ back.imag
        return (terms * turn.real).T @ back.real - (terms * turn.imag).T @ back.imag

    if along == "x":
        around = series(np.sinc(width * n / ka) / slope) * _half_cosine(length * cos)[:, None]
        down = 0
    else:
        size = _half_cosine(length * n / ka) * np.sinc(width * cos) / sin
        down, around = series(size / hankel), series(size * n * cos / (x * slope), odd=True)
    delay = np.exp(-1j * x[:, None] * np.cos(phi[:, None] - places))
    basis = [analyser(local, name) @ body.T for name in ("theta", "phi")]
    shares = ([(a * b).sum(axis=1)[:, None] for b in basis] for a in analysers)
    return [delay * (p * down + q * around) for p, q in shares]


def components(element, vectors, frames, names):
    """The field of an element in each frame, shape (directions, frames), for each name."""
    z = vectors @ frames[:, :, 2].T
    if element.kind == "Isotropic":
        return [np.ones_like(z)]
    if element.kind == "Cosine":
        return [_cosine(z, **element.options)]
    if element.kind == "Cardioid":
        return [np.maximum(1 + 2 * z, 0)]
    analysers = [analyser(vectors, name) for name in names]
    if element.kind == "CylinderSlot":
        return _cylinder_slots(vectors, frames, analysers, **element.options)
    field = _vector_field(element, vectors @ frames[:, :, 0].T, vectors @ frames[:, :, 1].T, z)
    return [sum(e * (a @ frames[:, :, k].T) for k, e in enumerate(field)) for a in analysers]
