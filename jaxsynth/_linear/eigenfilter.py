"""Least-squares synthesis as an eigenvector (Jervase and Zabalawi 1998)."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import roots_legendre

from jaxsynth._errors import InputError
from jaxsynth._model import checks
from jaxsynth._model.compiled import precise
from jaxsynth._model.complexes import matmul
from jaxsynth._model.directions import namespace
from jaxsynth._model.geometries import centred
from jaxsynth._model.pytree import assign, pytree, static
from jaxsynth._model.unused import decline


@pytree
class Piece:
    """One part of an eigenfilter's target (eq. 10).

    Args:
        span: Degrees from the array's axis.
        field: The wanted field: a number, or a function of degrees.
        weight: How much the error here counts (eq. 11).
    """

    weight: Any
    span: tuple[float, float] = static()
    field: Any = static()

    def __init__(self, span: Any, field: Any = 0.0, weight: Any = 1.0) -> None:
        ends = checks.finite("span", span)
        if ends.shape != (2,) or not 0 <= ends[0] <= ends[1] <= 180:
            raise InputError(f"span is {ends.tolist()}. Give two rising angles from 0 to 180.")
        field = field if callable(field) else checks.number("field", field)
        assign(
            self,
            span=tuple(ends.tolist()),
            field=field,
            weight=checks.number("weight", weight, least=0),
        )

    def at(self, degrees: np.ndarray) -> np.ndarray:
        return (
            checks.finite("field", self.field(degrees) if callable(self.field) else self.field)
            + 0 * degrees
        )


def sector_target(
    span: tuple[float, float], *, beam_weight: Any = 1.0, sidelobe_weight: Any = 1.0
) -> list[Piece]:
    """1 over the span and 0 elsewhere (example A)."""
    return sector_with_nulls(span, (), 1, beam_weight=beam_weight, sidelobe_weight=sidelobe_weight)


def sector_with_nulls(
    span: tuple[float, float],
    nulls: Sequence[tuple[float, float]],
    null_weight: Any,
    *,
    beam_weight: Any,
    sidelobe_weight: Any,
) -> list[Piece]:
    """`sector_target`, with broad nulls below the span and their mirror images above it."""
    beam, below = Piece(span, 1, beam_weight), np.ravel(sorted(nulls))
    above = np.maximum(180 - below[::-1], span[1])
    return [
        *_zeros(np.r_[0, below, span[0]], sidelobe_weight, null_weight),
        beam,
        *_zeros(np.r_[span[1], above, 180], sidelobe_weight, null_weight),
    ]


def _zeros(edges: np.ndarray, sidelobe_weight: Any, null_weight: Any) -> list[Piece]:
    """Sidelobes and nulls by turns, between rising angles."""
    return [
        Piece(edges[k : k + 2], 0, null_weight if k % 2 else sidelobe_weight)
        for k in range(len(edges) - 1)
    ]


def beamwidth_target(
    half_power: float,
    first_nulls: float,
    *,
    nulls: Sequence[tuple[float, float]] = (),
    beam_weight: Any = 1.0,
    sidelobe_weight: Any = 1.0,
    null_weight: Any = 1.0,
) -> list[Piece]:
    """A broadside lobe with these full widths in degrees, and broad `nulls` (examples B and C).

    Each null is a span below 90 degrees, and has its mirror image above.
    """
    inner, outer = (
        checks.positive("half_power", half_power) / 2,
        checks.number("first_nulls", first_nulls, most=180) / 2,
    )
    if outer <= inner:
        raise InputError(
            f"first_nulls is {first_nulls:g}. Give more than half_power, {half_power:g}."
        )
    edges = np.r_[0, checks.finite("nulls", sorted(nulls)).ravel(), 90 - outer]
    if len(edges) % 2 or (np.diff(edges) < 0).any():
        raise InputError(f"nulls must be separate spans from 0 to {90 - outer:g} degrees.")
    if len(edges) == 2 and (checks.traced(null_weight) or null_weight != 1):
        decline("null_weight", "the target has no broad nulls, so give nulls")
    half = _zeros(edges, sidelobe_weight, null_weight)
    half += [
        Piece(
            (90 - outer, 90 - inner),
            lambda a: (outer - abs(a - 90)) / (outer - inner) / np.sqrt(2),
            beam_weight,
        ),
        Piece((90 - inner, 90), lambda a: np.cos(np.pi / 4 * (a - 90) / inner), beam_weight),
    ]
    return half + [
        Piece((180 - p.span[1], 180 - p.span[0]), p.field, p.weight) for p in reversed(half)
    ]


@jax.custom_jvp
def least_eigenvector(matrix: Float[Array, "n n"]) -> Float[Array, " n"]:
    return jnp.linalg.eigh(matrix)[1][:, 0]


@least_eigenvector.defjvp
def _least_eigenvector_jvp(primals: Any, tangents: Any) -> Any:
    """Needs only the least eigenvalue to be simple, where eigh's own rule needs them all to be."""
    values, vectors = jnp.linalg.eigh(primals[0])
    least, others = vectors[:, 0], vectors[:, 1:]
    return least, matmul(
        others, matmul(matmul(tangents[0], least), others) / (values[0] - values[1:])
    )


def _basis(psi: Any, count: int, symmetric: bool) -> Any:
    """Eq. 6, from the centre outward. Sines join it for a pattern that is not symmetric."""
    xp, offsets = namespace(psi), centred(count)[count // 2 :]
    phases, pairs = psi[:, None] * offsets, np.where(offsets > 0, 2, 1)
    return xp.concatenate(
        [pairs * xp.cos(phases), *([] if symmetric else [2 * xp.sin(phases[:, count % 2 :])])],
        axis=1,
    )


def eigenvector_weights(count: int, psi: Any, wanted: Any, shares: Any, symmetric: bool) -> Array:
    """The weights for samples whose first is the reference, where `wanted` is 1 (eqs. 8 and 12)."""
    basis = _basis(psi, count, symmetric)
    error = wanted[:, None] * basis[0] - basis
    vector = least_eigenvector(matmul(error.T * shares, error))
    vector *= jnp.where(matmul(basis[0], vector) < 0, -1, 1)
    half = vector[: (count + 1) // 2]
    if not symmetric:
        half = half - 1j * jnp.pad(vector[len(half) :], (count % 2, 0))
    weights = jnp.concatenate([half[count % 2 :][::-1].conj(), half])
    return weights / abs(weights).max()


@precise
def eigenfilter(
    count: int, target: Sequence[Piece], *, spacing: float = 0.5, reference: float = 90
) -> Any:
    """Real, symmetric weights whose pattern is nearest to `target` in weighted least squares.

    Args:
        target: Pieces, such as `sector_target` and `beamwidth_target` make. Gaps are left free.
        reference: The angle at which the pattern equals the target, which must not be 0 there.

    >>> weights = eigenfilter(12, sector_target((45, 135)))
    >>> (weights[6:] / weights[6]).round(3)
    array([ 1.   , -0.065, -0.142,  0.157, -0.055, -0.052])
    """
    count, spacing = (
        checks.whole("count", count, least=2, most=4096),
        checks.positive("spacing", spacing),
    )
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
    angles, wanted, shares = [np.array([reference * 1.0])], [np.array([level])], [jnp.zeros(1)]
    for piece in target:
        half = np.ptp(piece.span) / 2
        nodes, weights = roots_legendre(int(5 * length * np.radians(half)) + 16)
        angles.append(np.mean(piece.span) + half * nodes)
        wanted.append(piece.at(angles[-1]))
        shares.append(piece.weight * half * weights)
    psi = 2 * np.pi * spacing * np.cos(np.radians(np.concatenate(angles)))
    return eigenvector_weights(
        count, psi, np.concatenate(wanted) / level, jnp.concatenate(shares), True
    )
