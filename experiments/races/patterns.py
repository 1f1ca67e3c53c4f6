"""Races in evaluating a pattern."""

import multiprocessing
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxsynth as js
from jaxsynth._fields.lattice import PrunedFft
from jaxsynth._methods.projections.projectors import clip_to_mask
from races import Race, agreement, timed

THETA, PHI = np.meshgrid(np.linspace(0, 90, 181), np.linspace(0, 360, 361), indexing="ij")
SQUARE = js.rectangular_array((32, 32))


def _weights(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def _ours(array: js.AntennaArray) -> Callable[[], Any]:
    weights, directions = _weights(len(array)), jnp.asarray(js.directions(THETA, PHI))
    return lambda: js.pattern(array, weights, directions, tolerance=1e-6)


def _phased_array() -> Callable[[], Any]:
    from phased_array import array_factor_vectorized

    given = np.radians(THETA), np.radians(PHI), *SQUARE.positions.T[:2], _weights(len(SQUARE))
    return lambda: array_factor_vectorized(*given, 2 * np.pi)


def _peak_growth(ours: bool) -> float:
    """The megabytes that a first call adds to a fresh process's peak, on Linux."""

    def peak() -> float:
        return float(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3

    jax.config.update("jax_enable_x64", True)
    work = _ours(SQUARE) if ours else _phased_array()
    before = peak()
    jax.block_until_ready(work())
    return peak() - before


def against_phased_array() -> Race:
    ours, theirs = timed(_ours(SQUARE), 30), timed(_phased_array(), 2)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        own, other = pool.map(_peak_growth, (True, False), chunksize=1)
    answers = f"{agreement(ours.answer, theirs.answer, 3e-6)}; {own:.0f} MB against {other:.0f} MB"
    return Race(
        "32 × 32 on 181 × 361 directions", "phased-array-modeling", theirs.seconds, ours, answers
    )


def _finufft_race(work: str, array: js.AntennaArray, peer: Callable[..., Any]) -> Race:
    u, v = (
        np.ascontiguousarray(c.ravel()) for c in np.moveaxis(js.directions(THETA, PHI), -1, 0)[:2]
    )
    ours, theirs = timed(_ours(array), 30), timed(lambda: peer(u, v), 30)
    return Race(work, "FINUFFT", theirs.seconds, ours, agreement(ours.answer, theirs.answer, 3e-6))


def lattice_against_finufft() -> Race:
    import finufft

    table = np.ascontiguousarray(_weights(1024).reshape(32, 32).T)

    def peer(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return finufft.nufft2d2(np.pi * u, np.pi * v, table, eps=1e-6, isign=1) * np.exp(
            0.5j * np.pi * (u + v)
        )

    return _finufft_race("The same, to 1e-6", SQUARE, peer)


def scattered_against_finufft() -> Race:
    import finufft

    places, weights = np.random.default_rng(1).uniform(-16, 16, (2, 4096)), _weights(4096)
    return _finufft_race(
        "4096 scattered elements, to 1e-6",
        js.AntennaArray(np.c_[places.T, np.zeros(4096)]),
        lambda u, v: finufft.nufft2d3(*2 * np.pi * places, weights, u, v, eps=1e-6),
    )


def projection_step() -> Race:
    """The pattern, clipped to a mask and projected back. Ours is in the search's precision."""
    table, upper = _weights(89, 89), np.random.default_rng(1).uniform(10, 200, (900, 900))

    def peer() -> np.ndarray:
        field = np.fft.fft2(table, (900, 900))
        size = abs(field)
        return np.fft.ifft2(field * (np.clip(size, 5, upper) / size))[:89, :89]

    @jax.jit
    def step(operator: PrunedFft, weights: jax.Array, upper: jax.Array) -> jax.Array:
        return operator.adjoint(clip_to_mask(operator.forward(weights), 5, upper)) / 900**2

    operator = PrunedFft(
        np.indices((89, 89)).reshape(2, -1).T, np.ones(900**2, "complex64"), (89, 89), (900, 900)
    )
    given = jax.device_put(
        (operator, table.ravel().astype("complex64"), upper.T.ravel().astype("float32"))
    )
    ours, theirs = timed(lambda: step(*given), 30), timed(peer, 10)
    return Race(
        "One projection, 89 × 89 on 900 × 900",
        "NumPy `fft2`",
        theirs.seconds,
        ours,
        agreement(ours.answer, theirs.answer, 1e-5),
    )
