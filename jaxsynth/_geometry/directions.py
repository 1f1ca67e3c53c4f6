"""Unit vectors from angles and from direction cosines."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import namespace


@usual_promotion()
def directions(theta: ArrayLike, phi: ArrayLike = 0.0) -> Float[np.ndarray, "... 3"]:
    """Unit vectors, shape (..., 3), for `theta` from +z and `phi` from +x, in degrees.

    >>> directions(90, 90).round(12)
    array([0., 1., 0.])
    """
    xp = namespace(theta, phi)
    theta, phi = xp.radians(xp.asarray(theta)), xp.radians(xp.asarray(phi))
    across = xp.sin(theta)
    parts = xp.broadcast_arrays(across * xp.cos(phi), across * xp.sin(phi), xp.cos(theta))
    return xp.stack(parts, axis=-1)


@usual_promotion()
def uv_directions(u: ArrayLike, v: ArrayLike) -> Float[np.ndarray, "... 3"]:
    """Vectors (u, v, w), shape (..., 3), in the upper half space. Past the horizon w is 0.

    `pattern` takes such a vector as the direction on the horizon that it points to.

    >>> uv_directions(0.6, 0).round(12)
    array([0.6, 0. , 0.8])
    """
    xp = namespace(u, v)
    u, v = xp.broadcast_arrays(xp.asarray(u) * 1.0, xp.asarray(v) * 1.0)
    rest = 1 - u**2 - v**2
    return xp.stack([u, v, xp.where(rest > 0, xp.sqrt(xp.where(rest > 0, rest, 1)), 0)], axis=-1)


def angles(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Theta in [0, 180] and phi in [-180, 180], in degrees."""
    x, y, z = (xp := namespace(vectors)).moveaxis(vectors, -1, 0)
    return xp.degrees(xp.arctan2(xp.hypot(x, y), z)), xp.degrees(xp.arctan2(y, x))


def unit(vectors: Float[np.ndarray, "... 3"]) -> Float[np.ndarray, "... 3"]:
    if isinstance(vectors, np.ndarray):
        # NumPy's norm is slow along so short an axis.
        return vectors / np.sqrt(np.einsum("...k,...k", vectors, vectors))[..., None]
    return vectors / namespace(vectors).linalg.norm(vectors, axis=-1, keepdims=True)


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """As `np.cross`, whose checks take several times as long as the product of a few vectors."""
    ahead, behind = (1, 2, 0), (2, 0, 1)
    return first[..., ahead] * second[..., behind] - first[..., behind] * second[..., ahead]


def perpendiculars(axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two unit vectors that make a right-handed frame with the unit vector `axis`."""
    first = unit(cross(np.eye(3)[np.argmin(abs(axis))], axis))
    return first, cross(axis, first)


def circle(sides: int) -> np.ndarray:
    turn = np.linspace(0, 2 * np.pi, sides + 1)
    return np.stack([np.cos(turn), np.sin(turn)], axis=1)
