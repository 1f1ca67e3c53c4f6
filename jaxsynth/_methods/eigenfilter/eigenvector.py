"""The weights that are nearest to a target, as a matrix's least eigenvector."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxsynth._fields.dense import in_row_blocks
from jaxsynth._geometry.lattice import centred
from jaxsynth._methods.eigenfilter.targets import Piece
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import compiled, precise
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import NumpyOrJax, namespace

MOST_ELEMENTS = 4096
# The samples are summed a few thousand at a time, as if each had this many terms.
_WIDTH_OF_A_BLOCK = 64


@jax.custom_jvp
def least_eigenvector(matrix: Float[Array, "n n"]) -> Float[Array, " n"]:
    return jnp.linalg.eigh(matrix)[1][:, 0]


@least_eigenvector.defjvp
@usual_promotion()
def _least_eigenvector_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Needs only the least eigenvalue to be simple, where eigh's own rule needs them all to be."""
    values, vectors = jnp.linalg.eigh(primals[0])
    least, others = vectors[:, 0], vectors[:, 1:]
    return least, matmul(
        others, matmul(matmul(tangents[0], least), others) / (values[0] - values[1:])
    )


def _basis(psi: Float[NumpyOrJax, " m"], count: int, symmetric: bool) -> Float[Array, "m k"]:
    """Eq. 6, from the centre outward. Sines join it for a pattern that is not symmetric."""
    xp, offsets = namespace(psi), centred(count)[count // 2 :]
    phases, pairs = psi[:, None] * offsets, np.where(offsets > 0, 2, 1)
    return xp.concatenate(
        [pairs * xp.cos(phases), *([] if symmetric else [2 * xp.sin(phases[:, count % 2 :])])],
        axis=1,
    )


@partial(compiled, static=("count", "symmetric"))
def eigenvector_weights(
    psi: Float[NumpyOrJax, " m"],
    wanted: Float[NumpyOrJax, " m"],
    shares: Float[NumpyOrJax, " m"],
    *,
    count: int,
    symmetric: bool,
) -> Array:
    """The weights for samples whose first is the reference, where `wanted` is 1 (eqs. 8 and 12)."""
    reference = _basis(psi[:1], count, symmetric)[0]

    def gram(psi: Array, wanted: Array, shares: Array) -> Array:
        error = wanted[:, None] * reference - _basis(psi, count, symmetric)
        return matmul(error.T * shares, error)

    vector = least_eigenvector(in_row_blocks(gram, (psi, wanted, shares), _WIDTH_OF_A_BLOCK))
    vector *= jnp.where(matmul(reference, vector) < 0, -1, 1)
    half = vector[: (count + 1) // 2]
    if not symmetric:
        half = half - 1j * jnp.pad(vector[len(half) :], (count % 2, 0))
    weights = jnp.concatenate([half[count % 2 :][::-1].conj(), half])
    return weights / abs(weights).max()


# Gauss nodes for each lobe in half a piece. π would resolve the pattern, and the rest is margin.
_NODES_PER_LOBE, _SPARE_NODES = 5, 16


@precise
def eigenfilter(
    count: int, target: Sequence[Piece], *, spacing: float = 0.5, reference: float = 90
) -> Float[NumpyOrJax, " n"]:
    """Real, symmetric weights whose pattern is nearest to `target` in weighted least squares.

    Args:
        target: Pieces, such as `sector_target` and `beamwidth_target` make. Gaps are left free.
        reference: The angle at which the pattern equals the target, which must not be 0 there.

    Returns:
        The weights, shape (count,), with a largest amplitude of 1.

    >>> from jaxsynth.linear import sector_target
    >>> weights = eigenfilter(12, sector_target((45, 135)))
    >>> (weights[6:] / weights[6]).round(3)
    array([ 1.   , -0.065, -0.142,  0.157, -0.055, -0.052])
    """
    count = checks.whole("count", count, least=2, most=MOST_ELEMENTS)
    spacing = checks.positive("spacing", spacing)
    holding = [
        piece
        for piece in target
        if piece.span[0] <= checks.number("reference", reference) <= piece.span[1]
    ]
    level = max((piece.at(np.array([reference * 1.0]))[0] for piece in holding), key=abs, default=0)
    if level == 0:
        raise InputError(
            f"reference is {reference:g}, where the target is zero. Choose an angle in the beam."
        )
    if not checks.traced(target) and not any(
        piece.weight and np.ptp(piece.span) for piece in target
    ):
        raise InputError("target has no weight anywhere. Give a piece a weight above zero.")
    length = count * (1 if checks.traced(spacing) else spacing)
    angles, wanted, shares = [np.array([reference * 1.0])], [np.array([level])], [np.zeros(1)]
    for piece in target:
        half = np.ptp(piece.span) / 2
        nodes, weights = scipy.special.roots_legendre(
            int(_NODES_PER_LOBE * length * np.radians(half)) + _SPARE_NODES
        )
        angles.append(np.mean(piece.span) + half * nodes)
        wanted.append(piece.at(angles[-1]))
        shares.append(piece.weight * half * weights)
    psi = 2 * np.pi * spacing * np.cos(np.radians(np.concatenate(angles)))
    samples = psi, np.concatenate(wanted) / level, namespace(shares).concatenate(shares)
    return eigenvector_weights(*samples, count=count, symmetric=True)
