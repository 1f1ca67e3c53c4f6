"""Layouts whose density follows a taper, as starts for the search."""

from collections.abc import Callable

import numpy as np
import scipy

from jaxsynth._methods.positions.room import Room

# Kaiser's windows, from nearly even to sidelobes that no equal weights reach.
_KAISER_BETAS = 1.0, 4.5
# A start fills at least this share of the aperture.
_LEAST_FILL = 0.65
# A sunflower at the least spacing takes about this many of its squares for each element.
_AREA_EACH = 1.1
# The most jitter on a line, as a share of each gap's slack.
_JITTER = 0.5
# The density is tabulated at so many radii, and a polygon's share of each at so many angles.
_RADII, _ANGLES = 400, 90
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def tapered(room: Room, beta: float, fill: float, rng: np.random.Generator) -> np.ndarray:
    """Places that follow Kaiser's window of this beta over a share of the aperture."""
    return (_on_a_line if room.is_line else _in_a_plane)(room, beta, fill, rng)


def drawn_taper(rng: np.random.Generator, near: np.ndarray | None = None) -> np.ndarray:
    """A beta and a fill: any, or close to those that did well."""
    low, high = np.array([_KAISER_BETAS, (_LEAST_FILL, 1)]).T
    if near is None:
        return rng.uniform(low, high, 2)
    return np.clip(near + rng.normal(size=2) * (high - low) / 8, low / 2, high * [1.5, 1])


def _capped(window: np.ndarray, cap: float, total: Callable[[np.ndarray], float]) -> np.ndarray:
    """The window, scaled and clipped at `cap` so that its total is 1. Even, if none is."""
    low, high = 0.0, cap / window.min()
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if total(np.minimum(middle * window, cap)) < 1 else (low, middle)
    density = np.minimum(high * window, cap)
    return density / total(density)


def _on_a_line(room: Room, beta: float, fill: float, rng: np.random.Generator) -> np.ndarray:
    gaps, whole = len(room) - 1, room.widths[0]
    length = min(max(fill * whole, 1.02 * gaps * room.spacing), whole)
    along = np.linspace(-1, 1, _RADII)
    x, window = along * length / 2, scipy.special.i0(beta * np.sqrt(1 - along**2))
    density = _capped(window, 1 / (gaps * room.spacing), lambda own: float(np.trapezoid(own, x)))
    places = np.interp(
        np.linspace(0, 1, len(room)), scipy.integrate.cumulative_trapezoid(density, x, initial=0), x
    )
    slack = np.maximum(np.diff(places) - room.spacing, 0)
    jittered = slack * np.exp(rng.normal(size=gaps) * rng.uniform(0, _JITTER))
    jittered *= slack.sum() / max(jittered.sum(), 1e-12)
    return (places[0] + np.r_[0, np.cumsum(room.spacing + jittered)])[:, None]


def _in_a_plane(room: Room, beta: float, fill: float, rng: np.random.Generator) -> np.ndarray:
    """A sunflower or rings on ellipses of the aperture's proportions, cut to its outline."""
    stretch = room.widths / np.sqrt(room.widths.prod())
    reach = np.linalg.norm(room.outline.corners / stretch, axis=1).max()
    circle = _points(np.ones(_ANGLES), np.arange(_ANGLES) * 2 * np.pi / _ANGLES) * stretch
    cap = 1 / (len(room) * _AREA_EACH * room.spacing**2)
    for share in np.linspace(fill, 1, 4):
        radii = np.linspace(0, share * reach, _RADII)
        inside = room.outline.holds((radii[:, None, None] * circle).reshape(-1, 2))
        lengths = 2 * np.pi * radii * inside.reshape(_RADII, -1).mean(axis=1)
        if cap * np.trapezoid(lengths, radii) >= 1:
            break
    window = scipy.special.i0(beta * np.sqrt(1 - np.linspace(0, 1, _RADII) ** 2))
    density = _capped(window, cap, lambda own: float(np.trapezoid(own * lengths, radii)))
    within = len(room) * scipy.integrate.cumulative_trapezoid(
        2 * np.pi * radii * density, radii, initial=0
    )
    pattern = _sunflower if rng.random() < 0.5 else _rings
    # An outline cuts away a few more or fewer than its area says.
    for more in 1.02 ** np.arange(40):
        places = pattern(radii, within * more, rng) * stretch
        if len(places := places[room.outline.holds(places)]) >= len(room):
            return places[: len(room)]
    return room.fallback


def _sunflower(radii: np.ndarray, within: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`within` is the number of elements inside each of the radii."""
    numbers = np.arange(round(within[-1]))
    angles = numbers * _GOLDEN_ANGLE + rng.uniform(0, 2 * np.pi)
    return _points(np.interp(numbers + 0.5, within, radii), angles)


def _rings(radii: np.ndarray, within: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each ring is about as wide as its elements are apart."""
    rings, done, total, aspect = [], 0, round(within[-1]), rng.uniform(0.75, 1.1)
    count = int(rng.choice([1, 3, 4, 5]))
    while done < total:
        count = count if total - done > 1.5 * count else total - done
        radius = np.interp(done + count / 2, within, radii) * (count > 1 or done > 0)
        rings.append(_points(radius, 2 * np.pi * (np.arange(count) + rng.random()) / count))
        done += count
        inner = np.interp(done, within, radii)
        counts = np.arange(1, max(total - done, 1) + 1)
        outer = np.interp(done + counts, within, radii)
        count = counts[abs(outer - inner - aspect * np.pi * (outer + inner) / counts).argmin()]
    return np.concatenate(rings)


def _points(radii: np.ndarray | float, angles: np.ndarray) -> np.ndarray:
    return np.c_[radii * np.cos(angles), radii * np.sin(angles)]
