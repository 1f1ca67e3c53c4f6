"""Plain NumPy references that share no code with the package."""

from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
CONFIGS = ROOT / "configs"
SHARED = ROOT.parent / "shared"


def unit(theta, phi=0.0):
    theta, phi = np.broadcast_arrays(np.radians(theta), np.radians(phi))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def field(positions, weights, vectors):
    return np.exp(2j * np.pi * vectors @ np.asarray(positions).T) @ weights


def db(values):
    return 20 * np.log10(np.asarray(abs(values), float) + 1e-300)


def line_db(weights, theta, spacing=0.5):
    """A line along z, relative to its highest level at these angles."""
    levels = db(
        np.polyval(
            np.asarray(weights)[::-1], np.exp(2j * np.pi * spacing * np.cos(np.radians(theta)))
        )
    )
    return levels - levels.max()


def peaks(levels):
    inner = levels[1:-1]
    return inner[(inner > levels[:-2]) & (inner >= levels[2:])]


def random_weights(rng, count):
    return rng.normal(size=(count, 2)) @ [1, 1j]


def random_directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def central_difference(function, x, step=1e-6):
    """The gradient of a real function of a real array."""
    x = np.asarray(x, float)
    moves = step * np.eye(x.size).reshape(x.size, *x.shape)
    return np.reshape([(function(x + m) - function(x - m)) / (2 * step) for m in moves], x.shape)


def assert_close(found, expected, tolerance):
    """Equal to within `tolerance` of the largest expected magnitude."""
    expected = np.asarray(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * abs(expected).max())
