"""The classical distributions (Botha 2000, 2.5 and 2.6), with a largest amplitude of 1.

Sidelobe levels are in negative dB. A taper that misses its level warns with the one that it gives.
"""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.dense import rows_of
from jaxsynth._fields.power import power_matrix
from jaxsynth._geometry.lattice import centred, find_lattice
from jaxsynth._methods.orchard.design import orchard
from jaxsynth._methods.orchard.roots import expand
from jaxsynth._methods.tapers.levels import SLACK_DB, aperture_level, line_level, warn_if_above
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import precise
from jaxsynth._runtime.declined import decline
from jaxsynth._runtime.errors import InputError

Shape = Callable[[np.ndarray], np.ndarray]

# Bayliss (1968): A and the first four zeros, as polynomials in the sidelobe level.
_BAYLISS = np.array([
    [0.30387530, -0.05042922, -0.00027989, -0.00000343, -0.00000002],
    [0.98583020, -0.03338850, 0.00014064, 0.00000190, 0.00000001],
    [2.00337487, -0.01141548, 0.00041590, 0.00000373, 0.00000001],
    [3.00636321, -0.00683394, 0.00029281, 0.00000161, 0.0],
    [4.00518423, -0.00501795, 0.00021735, 0.00000088, 0.0],
])  # fmt: skip
# His polynomials were fitted no lower than this.
DEEPEST_BAYLISS_DB = -45


def _level(sidelobe_db: float) -> float:
    return checks.number("sidelobe_db", checks.below_beam("sidelobe_db", sidelobe_db))


def _taylor_a(sidelobe_db: float) -> float:
    return float(np.arccosh(10 ** (-_level(sidelobe_db) / 20)) / np.pi)


def _nbar(nbar: int | None, sidelobe_db: float) -> int:
    """By default, the least for which the main lobe narrows as n-bar grows."""
    return (
        int(np.ceil(2 * _taylor_a(sidelobe_db) ** 2 + 0.5))
        if nbar is None
        else checks.whole("nbar", nbar, most=200)
    )


def _scaled(weights: np.ndarray) -> np.ndarray:
    if not abs(weights).max() > 0:
        raise InputError("shape is zero at every sample. Widen it, or add elements.")
    return weights / abs(weights).max()


def dolph_chebyshev(count: int, sidelobe_db: float) -> np.ndarray:
    """Equal sidelobes and the narrowest beam for them (Dolph 1946).

    Returns:
        Real weights, shape (count,), with a largest amplitude of 1.

    >>> dolph_chebyshev(4, -20).round(3)
    array([0.576, 1.   , 1.   , 0.576])
    """
    order, a = checks.whole("count", count) - 1, _taylor_a(sidelobe_db)
    psi = 2 * np.pi * np.arange(count) / count
    x = np.cosh(np.pi * a / max(order, 1)) * np.cos(psi / 2)
    pattern = np.cos(order * np.arccos(x + 0j)).real
    return _scaled(scipy.fft.fft(pattern * np.exp(0.5j * order * psi)).real)


def villeneuve(
    count: int, sidelobe_db: float, *, nbar: int | None = None, decay: float = 0.0
) -> np.ndarray:
    """Taylor's pattern for a discrete line (Villeneuve 1984), generalised by McNamara.

    `decay` is McNamara's ν. Far sidelobes stay level at -1 and fall as a uniform line's at 0.
    By default `nbar` is raised until the level holds. On a line too short for far sidelobes,
    that leaves Dolph's taper.

    Returns:
        Real weights, shape (count,), with a largest amplitude of 1.
    """
    count = checks.whole("count", count, least=3, most=5000)
    decay = checks.number("decay", decay, least=-1, most=10)
    n = np.arange(1, (count - 1) // 2 + 1)
    stretch = np.cosh(np.pi * _taylor_a(sidelobe_db) / (count - 1))
    parent = 2 * np.arccos(np.cos((n - 0.5) * np.pi / (count - 1)) / stretch)
    far = parent + (decay + 1) * (2 * np.pi * n / count - parent)
    for edge in range(min(_nbar(nbar, sidelobe_db) - 1, len(n)), len(n) + 1):
        dilation = far[edge] / parent[edge] if edge < len(n) else 1
        zeros = np.r_[parent[:edge] * dilation, far[edge:]]
        weights = expand(np.exp(1j * np.r_[zeros, -zeros, [np.pi] * (1 - count % 2)])).real
        found = line_level(weights)
        if nbar is not None or found <= sidelobe_db + SLACK_DB:
            break
    if nbar is not None and decay == -1:
        decline("nbar", "at a decay of -1 every sidelobe is level, so raise decay")
    elif nbar is not None and nbar > len(n) + 1:
        decline("nbar", f"all sidelobes of {count} elements are level at {len(n) + 1}, so lower it")
    if edge == len(n) and decay not in (0, -1):
        decline("decay", f"{count} elements leave no far sidelobes, so add elements or lower nbar")
    warn_if_above(found, sidelobe_db, "Raise nbar, or leave it out")
    return _scaled(weights)


def _moved_zeros(at: np.ndarray, moved: np.ndarray, own: np.ndarray) -> np.ndarray:
    """At each of a uniform source's zeros, the moved zeros' product over that of its others."""
    others = 1 - (at[:, None] / own) ** 2
    others[np.isclose(at[:, None], own)] = 1
    return np.prod(
        (1 - (at[:, None] / moved) ** 2) / others[:, len(own) - len(moved) :], axis=1
    ) / np.prod(others[:, : len(own) - len(moved)], axis=1)


def _taylor_zeros(nbar: int, sidelobe_db: float, last: float) -> np.ndarray:
    zeros = np.hypot(_taylor_a(sidelobe_db), np.arange(nbar) + 0.5)
    return last * zeros[:-1] / zeros[-1]


def taylor(count: int, sidelobe_db: float, *, nbar: int | None = None) -> np.ndarray:
    """Taylor's (1955) n-bar line source, sampled at the elements.

    On a short line the samples miss the level by up to a few dB. `villeneuve` holds it.

    Returns:
        Real weights, shape (count,), with a largest amplitude of 1.
    """
    x, nbar = centred(checks.whole("count", count)) / count, _nbar(nbar, sidelobe_db)
    m = np.arange(1.0, nbar)
    series = -((-1) ** m) * _moved_zeros(m, _taylor_zeros(nbar, sidelobe_db, nbar), m)
    weights = _scaled(1 + np.cos(2 * np.pi * np.outer(x, m)) @ series)
    warn_if_above(line_level(weights), sidelobe_db, "Use villeneuve, with its own nbar")
    return weights


def circular_taylor(
    array: AntennaArray, sidelobe_db: float, *, nbar: int | None = None, radius: float | None = None
) -> np.ndarray:
    """Taylor's (1960) circular aperture, sampled at a planar array's elements.

    By default `radius` reaches half a spacing past the outermost element.

    Returns:
        Real weights, shape (n,), with a largest amplitude of 1, and 0 outside `radius`.
    """
    nbar = _nbar(nbar, sidelobe_db)
    distance = np.linalg.norm(array.positions - array.positions.mean(axis=0), axis=1)
    if radius is None:
        radius = distance.max() * (1 + 0.5 * np.sqrt(np.pi / len(array))) or 1.0
    mu = scipy.special.jn_zeros(1, nbar) / np.pi
    moved = _moved_zeros(mu[:-1], _taylor_zeros(nbar, sidelobe_db, mu[-1]), mu[:-1])
    series = -moved / scipy.special.j0(np.pi * mu[:-1])
    fraction = distance / checks.positive("radius", radius)
    weights = _scaled(
        (fraction <= 1 + 1e-9)
        * (1 + scipy.special.j0(np.pi * np.outer(fraction, mu[:-1])) @ series)
    )
    warn_if_above(
        aperture_level(array.positions, weights), sidelobe_db, "Use synthesize with a mask"
    )
    return weights


def bayliss(count: int, sidelobe_db: float, *, nbar: int | None = None) -> np.ndarray:
    """Bayliss's (1968) difference line source, sampled. His fit holds from -15 to -45 dB.

    Returns:
        Real, antisymmetric weights, shape (count,), with a largest amplitude of 1.
    """
    level = checks.number("sidelobe_db", _level(sidelobe_db), least=DEEPEST_BAYLISS_DB, most=-15)
    x = centred(checks.whole("count", count, least=2)) / count
    if nbar == 1:
        decline("nbar", "Bayliss's pattern needs 2 or more, so 2 took its place")
    nbar = max(_nbar(nbar, level), 5 if nbar is None else 2)
    a, *first = _BAYLISS @ level ** np.arange(5)
    zeros = np.r_[first, np.hypot(a, np.arange(5, nbar + 1))][:nbar]
    half = np.arange(nbar) + 0.5
    series = (
        (-1) ** np.arange(nbar)
        * half**2
        * _moved_zeros(half, zeros[:-1] * (nbar + 0.5) / zeros[-1], half)
    )
    weights = np.sin(2 * np.pi * np.outer(x, half)) @ series
    warn_if_above(line_level(weights, difference=True), level, "Use zolotarev")
    return _scaled(weights * np.sign(weights @ x))


def zolotarev(count: int, sidelobe_db: float) -> np.ndarray:
    """The difference pattern with equal sidelobes, for odd and even counts.

    Equal ripple defines Zolotarev's polynomial, so Orchard's iteration finds it, with the twin
    of the main lobe asked for as a sidelobe of 0 dB.

    Returns:
        Real, antisymmetric weights, shape (count,), with a largest amplitude of 1.
    """
    count = checks.whole("count", count, least=3, most=1024)
    roots = orchard(count, sidelobe_db=np.r_[0, np.full(count - 3, _level(sidelobe_db))]).values
    weights = expand(roots / roots[-1]).real
    weights = weights - weights[::-1]
    return _scaled(weights * np.sign(weights @ centred(count)))


def _wanted(shape: Shape, cosines: np.ndarray) -> np.ndarray:
    visible = abs(cosines) <= 1 + 1e-12
    field = np.zeros(len(cosines), complex)
    field[visible] = checks.finite(
        "shape", shape(np.degrees(np.arccos(np.clip(cosines[visible], -1, 1)))), complex
    )
    return field


def woodward_lawson(count: int, shape: Shape, *, spacing: float = 0.5) -> np.ndarray:
    """The line whose field equals `shape` at `count` samples.

    `shape` gives the field's amplitude at degrees from the array's axis.

    Returns:
        Complex weights, shape (count,), with a largest amplitude of 1.
    """
    psi = 2 * np.pi * centred(checks.whole("count", count, most=5000)) / count
    field = _wanted(shape, psi / (2 * np.pi * checks.positive("spacing", spacing)))
    return _scaled(np.exp(-1j * np.outer(centred(count), psi)) @ field)


# A shape may have steps, whose series falls slowly, so it is sampled far finer than the lobes.
_LEAST_SAMPLES, _SAMPLES_PER_ELEMENT = 2**16, 64


def fourier_series(count: int, shape: Shape, *, spacing: float = 0.5) -> np.ndarray:
    """The line whose field is nearest to `shape` in the mean square over psi.

    Returns:
        Complex weights, shape (count,), with a largest amplitude of 1.
    """
    size = max(_LEAST_SAMPLES, _SAMPLES_PER_ELEMENT * checks.whole("count", count))
    psi = 2 * np.pi * centred(size) / size
    field = _wanted(shape, psi / (2 * np.pi * checks.positive("spacing", spacing)))
    series = scipy.fft.fft(field * np.exp(0.5j * (count - 1) * psi))[:count]
    return _scaled(series * np.exp(-1j * np.arange(count) * psi[0]))


@precise
def max_directivity(
    array: AntennaArray, direction: ArrayLike, *, loading: float = 0.0
) -> np.ndarray:
    """The weights with the greatest directivity towards a unit vector (Botha 2000, 2.5.1).

    They are super-directive on a dense array. `loading` charges for the weights' own power, as a
    fraction of what one element radiates, which tames them.

    Returns:
        Complex weights, shape (n,), with a largest amplitude of 1.
    """
    checks.whole("the number of elements", len(array), most=3000)
    matrix = power_matrix(array, find_lattice(array.positions) if array.is_uniform else None)
    loading = max(checks.number("loading", loading, least=0), 1e-14 * len(array))
    matrix = matrix + loading * np.diag(matrix).real.mean() * np.eye(len(array))
    towards = rows_of(array, checks.finite("direction", direction).reshape(1, 3))[0]
    if not towards.any():
        raise InputError("direction is one in which no element radiates. Choose another.")
    return _scaled(np.linalg.solve(matrix, towards.conj()))


def separable(along_x: ArrayLike, along_y: ArrayLike) -> np.ndarray:
    """The product of two lines' weights, in the element order of `rectangular_array`.

    Returns:
        Weights, shape (nx * ny,), not rescaled.

    >>> separable([1, 2, 1], [1, 3])
    array([1, 2, 1, 3, 6, 3])
    """
    return np.outer(np.asarray(along_y), np.asarray(along_x)).ravel()
