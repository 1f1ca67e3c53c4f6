"""The components of a vector far field."""

from typing import Any

from jaxtyping import Array, Float, Inexact

from jaxsynth._geometry.poles import off_axis
from jaxsynth._runtime.pytree import NumpyOrJax, namespace

# Each co-polar component and its cross-polar partner. "x" and "y" are Ludwig's third definition.
CROSS = {"theta": "phi", "phi": "theta", "x": "y", "y": "x", "rhcp": "lhcp", "lhcp": "rhcp"}
CROSS |= {"+45": "-45", "-45": "+45"}
NAMES = (*CROSS, "total")


def spherical_basis(
    directions: Float[NumpyOrJax, "... 3"],
) -> tuple[Float[Array, "... 3"], Float[Array, "... 3"], Float[Array, "..."], Float[Array, "..."]]:
    """The unit vectors of theta and of phi, and cos and sin of phi, which is 0 on the z axis."""
    xp = namespace(directions)
    (x, y), z = off_axis(directions[..., 0], directions[..., 1]), directions[..., 2]
    across = xp.sqrt(x * x + y * y)
    c, s = x / across, y / across
    return xp.stack([z * c, z * s, -across], axis=-1), xp.stack([-s, c, 0 * c], axis=-1), c, s


def analyser(
    directions: Float[NumpyOrJax, "... 3"], polarization: str, is_upright: Any = False
) -> Inexact[Array, "... 3"]:
    """Vectors whose plain dot product with a field gives that component of it.

    A slant is from Ludwig's x towards his y, or, if the array `is_upright`, from up to its right.
    """
    theta, phi, c, s = spherical_basis(directions)
    if polarization in ("theta", "phi"):
        return theta if polarization == "theta" else phi
    # Ludwig's axes, in a form that is smooth through the north pole, where c and s are not.
    xp, (x, y, z) = namespace(directions), (directions[..., k] for k in range(3))
    a, b = xp.where(z > 0, x, c), xp.where(z > 0, y, s)
    scale = xp.where(z > 0, 1 / (1 + xp.abs(z)), 1 - z)
    first = xp.stack([1 - a * a * scale, -a * b * scale, -x], axis=-1)
    second = xp.stack([-a * b * scale, 1 - b * b * scale, -y], axis=-1)
    if polarization in ("x", "y"):
        return first if polarization == "x" else second
    if polarization in ("+45", "-45"):
        first, second = xp.where(is_upright, -theta, first), xp.where(is_upright, -phi, second)
        return (first + (1 if polarization == "+45" else -1) * second) / 2**0.5
    return (first + (1j if polarization == "rhcp" else -1j) * second) / 2**0.5


def slanted(local: Float[Array, "m n 3"], degrees: Any, is_vertical: bool) -> Float[Array, "m n 3"]:
    """Unit fields, each turned about its own ray from the frame's x towards its y.

    Unturned, it is Ludwig's x, or if it `is_vertical` the x axis seen from that ray, as in model 2
    of 3GPP TR 38.901, 7.3.2.
    """
    xp = namespace(local, degrees)
    if is_vertical:
        plain = -spherical_basis(local[..., [1, 2, 0]])[0][..., [2, 0, 1]]
    else:
        plain = analyser(local, "x")
    turn = xp.radians(degrees)[:, None]
    return xp.cos(turn) * plain + xp.sin(turn) * xp.cross(local, plain)
