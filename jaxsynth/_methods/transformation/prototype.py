"""The symmetric line that a transformation spreads."""

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from jaxsynth._masks.beam import Beam
from jaxsynth._methods.orchard.design import orchard
from jaxsynth._methods.orchard.roots import expand
from jaxsynth._methods.tapers.distributions import dolph_chebyshev
from jaxsynth._runtime.declined import decline

# The power pattern's program loses its digits below this level.
_DEEPEST_DB = -60


def flat_top(count: int, *, displaced: int, ripple_db: float, sidelobe_db: float) -> np.ndarray:
    """A symmetric flat-topped line by Orchard's method, with its roots paired as w and 1/w.

    Returns:
        Complex weights, shape (count,), with a largest amplitude of 1.
    """
    roots = orchard(
        count, Beam((80, 100), ripple_db=ripple_db), displaced=displaced, sidelobe_db=sidelobe_db
    )
    if not displaced:
        decline("ripple_db", "no root is displaced, so raise displaced or use dolph_chebyshev")
    weights = roots.weights(roots.best_flips(pairing="symmetric"))
    return (weights + weights[::-1]) / 2


# The program holds its bounds only at samples, so each band has many to a lobe.
_SAMPLES_PER_ELEMENT = 24
# Floors, as shares of the sidelobe level, that keep the power positive between samples.
_LEAST_POWER, _LEAST_BEYOND = 0.01, 1e-3


def lowest_sidelobes(
    count: int, beam_edge: float, sidelobe_edge: float, ripple_db: float, enough_db: float
) -> tuple[np.ndarray, float] | None:
    """The symmetric line with the lowest sidelobes for these edges in ψ, and their level.

    Its power pattern is a polynomial in cos ψ, so a linear program finds the best of all complex
    lines, which Orchard's flat tops are among. It goes no lower than `enough_db`.
    """
    if ripple_db == 0:
        level = -20 * np.log10(np.cosh((count - 1) * np.arccosh(1 / np.cos(sidelobe_edge / 2))))
        level = float(np.clip(level, enough_db, -1e-3))
        return dolph_chebyshev(count, level), level
    degree, size = 2 * ((count - 1) // 2), _SAMPLES_PER_ELEMENT * count

    def power(start: float, stop: float, null_at_pi: bool = count % 2 == 0) -> np.ndarray:
        x = np.cos(np.linspace(start, stop, size))
        return chebyshev.chebvander(x, degree) * ((1 + x[:, None]) / 2) ** null_at_pi

    unit = 10 ** (max(enough_db, _DEEPEST_DB) / 10)
    beam, skirt = power(0, beam_edge), power(0, sidelobe_edge)
    rest = power(sidelobe_edge, np.pi) / unit
    # To be the squared magnitude of a polynomial, it must stay positive beyond ±1 as well.
    beyond = chebyshev.chebvander(
        np.cosh(np.geomspace(0.02 / count, 5, size)) * (-1) ** np.arange(size), degree
    )
    beyond /= abs(beyond).max(axis=1, keepdims=True)
    blocks = [
        (-beyond, 0, -_LEAST_BEYOND * unit),
        (skirt, 0, 1),
        (-beam, 0, -(10 ** (-ripple_db / 10))),
        (-skirt, 0, 0),
        (rest, -1, 0),
        (-power(sidelobe_edge, np.pi, False) / unit, _LEAST_POWER, 0),
    ]
    result = scipy.optimize.linprog(
        np.eye(degree + 2)[-1],
        np.concatenate([np.c_[matrix, np.full(size, give)] for matrix, give, _ in blocks]),
        np.repeat([bound for _, _, bound in blocks], size),
        bounds=[(None, None)] * (degree + 1) + [(1, None)],
    )
    if result.status != 0:
        return None
    # Any root of each conjugate pair will do. Those on one side give a phase that bends one way,
    # which spreads the planar weights evenly.
    roots = chebyshev.chebroots(result.x[:-1]) + 0j
    real = np.sort(roots[roots.imag == 0].real)
    half = np.r_[roots[roots.imag > 0], (real[::2] + real[1::2]) / 2]
    outer = np.exp(1j * np.arccos(half))
    line = expand(np.r_[outer, 1 / outer, [-1.0] * (1 - count % 2)])
    return (line + line[::-1]) / abs(line).max() / 2, float(10 * np.log10(result.fun * unit))
