"""The patterns that an eigenfilter aims at, in pieces."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxsynth._runtime import checks
from jaxsynth._runtime.declined import decline
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import Scalar, assign, pytree, static


@pytree
class Piece:
    """One part of an eigenfilter's target (eq. 10).

    Args:
        span: Degrees from the array's axis.
        field: The wanted field: a number, or a function of degrees.
        weight: How much the error here counts (eq. 11).
    """

    weight: Scalar
    span: tuple[float, float] = static()
    field: float | Callable[[np.ndarray], ArrayLike] = static()

    def __init__(
        self,
        span: ArrayLike,
        field: float | Callable[[np.ndarray], ArrayLike] = 0.0,
        weight: Scalar = 1.0,
    ) -> None:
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
    span: tuple[float, float], *, beam_weight: Scalar = 1.0, sidelobe_weight: Scalar = 1.0
) -> list[Piece]:
    """1 over the span and 0 elsewhere (example A).

    Returns:
        Pieces that cover 0 to 180 degrees, for `eigenfilter`.

    >>> [piece.span for piece in sector_target((60, 120))]
    [(0.0, 60.0), (60.0, 120.0), (120.0, 180.0)]
    """
    return sector_with_nulls(span, (), 1, beam_weight=beam_weight, sidelobe_weight=sidelobe_weight)


def sector_with_nulls(
    span: tuple[float, float],
    nulls: Sequence[tuple[float, float]],
    null_weight: Scalar,
    *,
    beam_weight: Scalar,
    sidelobe_weight: Scalar,
) -> list[Piece]:
    """`sector_target`, with broad nulls below the span and their mirror images above it."""
    beam, below = Piece(span, 1, beam_weight), np.ravel(sorted(nulls))
    above = np.maximum(180 - below[::-1], span[1])
    return [
        *_zeros(np.r_[0, below, span[0]], sidelobe_weight, null_weight),
        beam,
        *_zeros(np.r_[span[1], above, 180], sidelobe_weight, null_weight),
    ]


def _zeros(edges: np.ndarray, sidelobe_weight: Scalar, null_weight: Scalar) -> list[Piece]:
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
    beam_weight: Scalar = 1.0,
    sidelobe_weight: Scalar = 1.0,
    null_weight: Scalar = 1.0,
) -> list[Piece]:
    """A broadside lobe with these full widths in degrees, and broad `nulls` (examples B and C).

    Each null is a span below 90 degrees, and has its mirror image above.

    Returns:
        Pieces that cover 0 to 180 degrees, for `eigenfilter`.
    """
    inner = checks.positive("half_power", half_power) / 2
    outer = checks.number("first_nulls", first_nulls, most=180) / 2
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
