"""A batch of Orchard designs, against the paper's iteration in NumPy."""

import jax
import numpy as np
from numpy.polynomial import chebyshev

import jaxsynth as js
from races import Race, agreement, timed

COUNT, DISPLACED, DESIGNS = 16, 4, 1000
BEAM = js.Beam((100, 140), shape="csc2-cos", horizon=90, ripple_db=1)
SERIES = js.linear.contour_series(BEAM)
DERIVATIVES = np.stack([np.pad(chebyshev.chebder(SERIES, k), (0, k)) for k in range(3)], axis=1)
WIDTH, DB = np.pi * np.ptp(np.cos(np.radians(BEAM.span))), 10 / np.log(10)


def _contour(y: np.ndarray) -> np.ndarray:
    inner = np.clip(y, -1, 1)
    value, slope, bend = chebyshev.chebval(inner, DERIVATIVES)
    return np.array(
        [value + slope * (y - inner), slope * 2 / WIDTH, bend * (y == inner) * 4 / WIDTH**2]
    )


def in_numpy(sidelobe_db: float, ripple_db: float) -> np.ndarray:
    """The amplitudes, by Newton's method with an analytic Jacobian."""
    gaps, moved = COUNT - 1, slice(1, DISPLACED + 1)
    a, b, level = np.zeros(gaps), np.r_[0, np.arange(2, COUNT) * 2 * np.pi / COUNT], 0.0
    a[moved] = 0.3 / gaps
    in_beam = np.r_[np.arange(gaps) <= DISPLACED, np.ones(DISPLACED), 0]
    sign = np.r_[np.ones(gaps), -np.ones(DISPLACED), 1]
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
            contour = in_beam * _contour(2 * (points - points[-1]) / WIDTH - 1)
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
            np.diff(np.r_[0, step[DISPLACED:-1], 0]) / widths, step[:DISPLACED] / a[moved]
        ]
        step *= 0.5 / max(shrink.max(), 0.5)
        a[moved] += step[:DISPLACED]
        b[1:] += step[DISPLACED:-1]
        level += step[-1]
    sizes = abs(np.poly(np.exp(a + 1j * b)))[::-1]
    return sizes / sizes.max()


def batch_against_numpy() -> Race:
    wishes = np.random.default_rng(0).uniform((-30, 0.5), (-20, 2), (DESIGNS, 2)).T

    def design(sidelobe_db: jax.Array, ripple_db: jax.Array) -> jax.Array:
        roots = js.linear.orchard(
            COUNT, BEAM, sidelobe_db=sidelobe_db, displaced=DISPLACED, ripple_db=ripple_db
        )
        return abs(roots.weights())

    batch, single = jax.jit(jax.vmap(design)), jax.jit(design)
    ours, theirs = timed(lambda: batch(*wishes), 5), timed(lambda: list(map(in_numpy, *wishes)), 0)
    alone = timed(lambda: single(-25.0, 1.0), 20).seconds
    answers = f"{agreement(ours.answer, theirs.answer, 1e-6)}; one alone takes {alone * 1e3:.1f} ms"
    return Race("1000 Orchard designs", "a NumPy loop", theirs.seconds, ours, answers)
