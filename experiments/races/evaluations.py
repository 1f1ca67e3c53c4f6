"""Races in which both sides work out the same numbers."""

from itertools import product
from typing import Any

import numpy as np

import jaxsynth as js
from races import Race, Run, best, ours

ANGLES = np.array(np.meshgrid(np.linspace(0, 90, 181), np.linspace(0, 360, 361), indexing="ij"))
DIRECTIONS = js.directions(*ANGLES)
U, V = np.ascontiguousarray(DIRECTIONS.reshape(-1, 3).T[:2])
SQUARE = js.rectangular_array((32, 32)).positions
_FINUFFT = [
    {"eps": eps, "nthreads": threads, "upsampfac": factor}
    for eps, threads, factor in product((1e-6, 2e-7), (1, 0), (1.25, 2))
]


def _weights(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def _error(found: np.ndarray, true: np.ndarray) -> float:
    return np.linalg.norm(np.ravel(found) - np.ravel(true)) / np.linalg.norm(true)


def _pattern(
    work: str, peer: str, positions: np.ndarray, entrant: str, settings: list, **data: Any
) -> Race:
    """The peer must be as near to the plain sum as we are, to a factor of two."""
    weights, flat = _weights(len(positions)), DIRECTIONS.reshape(-1, 3)
    true = np.exp(2j * np.pi * flat[::50] @ positions.T) @ weights
    cold, own = ours("pattern", positions=positions, weights=weights, directions=DIRECTIONS)

    def error(answer: np.ndarray) -> float:
        return _error(answer.ravel()[::50], true)

    theirs = best(entrant, settings, lambda answer: error(answer) < 2 * error(own.answer), **data)
    errors = f"errors {error(theirs.answer):.0e} and {error(own.answer):.0e}"
    return Race(work, peer, theirs, cold, own, errors)


def lattice() -> Race:
    table = np.ascontiguousarray(_weights(1024).reshape(32, 32).T)
    work = "32 × 32 on 181 × 361 directions"
    return _pattern(work, "FINUFFT", SQUARE, "finufft_lattice", _FINUFFT, table=table, u=U, v=V)


def lattice_by_plain_sum() -> Race:
    data = {"weights": _weights(1024), "angles": np.radians(ANGLES)}
    return _pattern(
        "The same", "phased-array-modeling", SQUARE, "phased_array", [{"positions": SQUARE}], **data
    )


def scattered() -> Race:
    places = np.random.default_rng(1).uniform(-16, 16, (2, 4096))
    data = {"places": places, "weights": _weights(4096), "u": U, "v": V}
    positions = np.c_[places.T, np.zeros(4096)]
    return _pattern(
        "4096 scattered elements", "FINUFFT", positions, "finufft_scattered", _FINUFFT, **data
    )


def _agreeing(entrant: str, settings: list, own: Run, **data: Any) -> tuple[Run, str]:
    theirs = best(entrant, settings, lambda answer: _error(answer, own.answer) < 1e-5, **data)
    return theirs, f"agree to {_error(theirs.answer, own.answer):.0e}"


def projection() -> Race:
    """The pattern, clipped to a mask and projected back, in single precision."""
    upper = np.random.default_rng(1).uniform(10, 200, (900, 900)).astype("float32")
    data = {"table": _weights(89, 89).astype("complex64"), "upper": upper}
    cold, own = ours("projection", **data)
    theirs, answers = _agreeing("projection", [{"workers": 1}, {"workers": -1}], own, **data)
    return Race("One projection, 89 × 89 on 900 × 900", "SciPy's FFT", theirs, cold, own, answers)


def orchard() -> Race:
    beam = {"span": (100, 140), "shape": "csc2-cos", "horizon": 90, "ripple_db": 1}
    wishes = np.random.default_rng(0).uniform((-30, 0.5), (-20, 2), (1000, 2)).T
    data = {"count": 16, "displaced": 4, "wishes": wishes}
    cold, own = ours("orchard", beam=beam, **data)
    series = np.asarray(js.linear.contour_series(js.Beam(**beam)))
    width = np.pi * np.ptp(np.cos(np.radians(beam["span"])))
    theirs, answers = _agreeing("orchard", [{}], own, series=series, width=width, **data)
    return Race("1000 Orchard designs", "a NumPy loop", theirs, cold, own, answers)
