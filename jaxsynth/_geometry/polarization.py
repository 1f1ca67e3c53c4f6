"""The components of a vector far field."""

from jaxtyping import Array, Float, Inexact

from jaxsynth._geometry.poles import off_axis
from jaxsynth._runtime.pytree import NumpyOrJax, namespace

# Each co-polar component and its cross-polar partner. "x" and "y" are Ludwig's third definition.
CROSS = {"theta": "phi", "phi": "theta", "x": "y", "y": "x", "rhcp": "lhcp", "lhcp": "rhcp"}


def spherical_basis(
    directions: Float[NumpyOrJax, "... 3"],
) -> tuple[Float[Array, "... 3"], Float[Array, "... 3"], Float[Array, "..."], Float[Array, "..."]]:
    """The unit vectors of theta and of phi, and cos and sin of phi, which is 0 on the z axis."""
    xp = namespace(directions)
    (x, y), z = off_axis(directions[..., 0], directions[..., 1]), directions[..., 2]
    across = xp.sqrt(x * x + y * y)
    c, s = x / across, y / across
    return xp.stack([z * c, z * s, -across], axis=-1), xp.stack([-s, c, 0 * c], axis=-1), c, s


def analyser(directions: Float[NumpyOrJax, "... 3"], polarization: str) -> Inexact[Array, "... 3"]:
    """Vectors whose plain dot product with a field gives that component of it."""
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
    return (first + (1j if polarization == "rhcp" else -1j) * second) / 2**0.5
