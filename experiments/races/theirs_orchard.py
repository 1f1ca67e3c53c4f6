"""The iteration of Orchard, Elliott and Stern (1985) in plain NumPy."""

import numpy as np
from numpy.polynomial import chebyshev

DB = 10 / np.log(10)


def _contour(derivatives: np.ndarray, width: float, y: np.ndarray) -> np.ndarray:
    inner = np.clip(y, -1, 1)
    value, slope, bend = chebyshev.chebval(inner, derivatives)
    return np.array(
        [value + slope * (y - inner), slope * 2 / width, bend * (y == inner) * 4 / width**2]
    )


def amplitudes(
    series: np.ndarray,
    width: float,
    sidelobe_db: float,
    ripple_db: float,
    count: int,
    displaced: int,
) -> np.ndarray:
    """By Newton's method with an analytic Jacobian."""
    derivatives = np.stack([np.pad(chebyshev.chebder(series, k), (0, k)) for k in range(3)], axis=1)
    gaps, moved = count - 1, slice(1, displaced + 1)
    a, b, level = np.zeros(gaps), np.r_[0, np.arange(2, count) * 2 * np.pi / count], 0.0
    a[moved] = 0.3 / gaps
    in_beam = np.r_[np.arange(gaps) <= displaced, np.ones(displaced), 0]
    sign = np.r_[np.ones(gaps), -np.ones(displaced), 1]
    wanted = np.where(in_beam, sign * ripple_db / 2, sidelobe_db)[:-1]
    offsets = 0.0
    for _ in range(150):
        widths = np.diff(np.r_[b, 2 * np.pi])
        guesses = np.r_[b + widths / 2, b[moved], widths[0] / 2]
        points, reach = guesses + offsets, 0.15 * np.r_[widths, widths[moved], widths[0]]
        for _ in range(16):
            sine, cosine = np.sin(points[:, None] - b), np.cos(points[:, None] - b)
            distance = np.cosh(a) - cosine
            first = sine / distance
            contour = in_beam * _contour(derivatives, width, 2 * (points - points[-1]) / width - 1)
            bends = DB * (cosine / distance - first**2)
            move = (
                sign * (DB * first.sum(axis=1) - contour[1]) / abs(bends.sum(axis=1) - contour[2])
            )
            if abs(move).max() < 1e-8:
                break
            points = points + np.clip(move, -reach, reach)
        offsets, levels = points - guesses, DB * np.log(distance).sum(axis=1)
        misses = (levels - levels[-1] - contour[0] - in_beam * level)[:-1] - wanted
        if abs(misses).max() < 1e-9:
            break
        slopes = DB * np.c_[(np.sinh(a) / distance)[:, moved], -first[:, 1:]]
        peak = (
            np.r_[DB * (first * np.sinh(a) / distance)[-1, moved], bends[-1, 1:]] / bends[-1].sum()
        )
        step = -np.linalg.solve(
            np.c_[slopes - slopes[-1] + np.outer(contour[1], peak), -in_beam][:-1], misses
        )
        shrink = -np.r_[
            np.diff(np.r_[0, step[displaced:-1], 0]) / widths, step[:displaced] / a[moved]
        ]
        step *= 0.5 / max(shrink.max(), 0.5)
        a[moved] += step[:displaced]
        b[1:] += step[displaced:-1]
        level += step[-1]
    sizes = abs(np.poly(np.exp(a + 1j * b)))[::-1]
    return sizes / sizes.max()
