"""Values and gradients on the z axis, where phi has no meaning."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import NumpyOrJax, namespace

# The sine of 0.06 degrees. Nearer to a pole, a derivative in phi magnifies single precision's
# rounding, and a table's, a thousand times.
_CAP = 1e-3
# The fewest, evenly spaced, that tell a slope from a curvature and from third-order terms.
_SPOKES = np.exp(2j * np.pi * np.arange(6) / 6)


def off_axis(
    x: Float[NumpyOrJax, "..."], y: Float[NumpyOrJax, "..."], least: float = 1e-18
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Points within `least` of the origin are put on the x axis, where they have no gradient."""
    xp, is_off = namespace(x, y), x * x + y * y > least**2
    return xp.where(is_off, x, least), xp.where(is_off, y, 0)


def _rims() -> tuple[Float[np.ndarray, "2 spokes 3"], Float[np.ndarray, "2 spokes 3"]]:
    """Where the spokes leave each pole's cap, and how those points move as the cap grows."""
    spokes, poles = (
        np.c_[_SPOKES.real, _SPOKES.imag, 0 * _SPOKES.real],
        np.array([[[0, 0, 1]], [[0, 0, -1]]]),
    )
    height = np.sqrt(1 - _CAP**2)
    return _CAP * spokes + height * poles, spokes - _CAP / height * poles


def smooth_at_poles(function: Callable[[Any, Array], Array]) -> Callable[[Any, Array], Array]:
    """For `function(parameters, directions)`, which is smooth but is worked out in theta and phi.

    Close to a pole its gradient is interpolated from its slopes along spokes around that pole.
    """
    smooth = jax.custom_jvp(function)

    @smooth.defjvp
    @usual_promotion()
    def with_tangent(primals: Any, tangents: Any) -> tuple[Array, Array]:
        (parameters, directions), (changes, moves) = primals, tangents
        x, y, z = (directions[..., k] for k in range(3))
        outward = (directions * moves).sum(axis=-1, keepdims=True) * directions
        across = jnp.where((x * x + y * y < _CAP**2)[..., None], moves - outward, 0)
        _, tangent = jax.jvp(function, primals, (changes, moves - across))

        shape = 2, len(_SPOKES), *[1] * x.ndim, 3
        rims, headings = (part.reshape(shape).astype(x.dtype) for part in _rims())
        north, south = jax.jvp(lambda at: function(parameters, at), (rims,), (headings,))[1]

        # The spokes' first harmonic is the slope, and their mean and second the curvature.
        here, step, spokes = directions[..., :2], across[..., :2], headings[0, ..., :2]
        offset, move = (here * spokes).sum(axis=-1), (step * spokes).sum(axis=-1)
        curved = (4 * offset * move - (here * step).sum(axis=-1)) / _CAP
        per_part = ..., *[None] * (tangent.ndim - x.ndim)
        shares = ((2 * move + curved) / len(_SPOKES))[per_part]
        tangent += (shares * jnp.where(z[per_part] > 0, north, south)).sum(axis=0)
        return smooth(parameters, directions), tangent

    return smooth
