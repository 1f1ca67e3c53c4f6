"""The components of a vector far field."""

from jaxtyping import Array, Float, Inexact

from jaxsynth._runtime.pytree import NumpyOrJax, namespace

# Each co-polar component and its cross-polar partner. "x" and "y" are Ludwig's third definition.
CROSS = {"theta": "phi", "phi": "theta", "x": "y", "y": "x", "rhcp": "lhcp", "lhcp": "rhcp"}


def spherical_basis(
    directions: Float[NumpyOrJax, "... 3"],
) -> tuple[Float[Array, "... 3"], Float[Array, "... 3"], Float[Array, "..."], Float[Array, "..."]]:
    """The unit vectors of theta and of phi, and cos and sin of phi, which is 0 on the z axis."""
    xp = namespace(directions)
    x, y, z = (directions[..., k] for k in range(3))
    x = xp.where(x * x + y * y > 1e-36, x, 1e-18)
    across = xp.sqrt(x * x + y * y)
    c, s = x / across, y / across
    return xp.stack([z * c, z * s, -across], axis=-1), xp.stack([-s, c, 0 * c], axis=-1), c, s


def analyser(directions: Float[NumpyOrJax, "... 3"], polarization: str) -> Inexact[Array, "... 3"]:
    """Vectors whose plain dot product with a field gives that component of it."""
    theta, phi, c, s = spherical_basis(directions)
    if polarization in ("theta", "phi"):
        return theta if polarization == "theta" else phi
    x, y = theta * c[..., None] - phi * s[..., None], theta * s[..., None] + phi * c[..., None]
    if polarization in ("x", "y"):
        return x if polarization == "x" else y
    return (x + (1j if polarization == "rhcp" else -1j) * y) / 2**0.5
