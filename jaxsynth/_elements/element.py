"""What every element pattern is. In an element's own frame, z is its normal.

A polarised element's `polarization` names the co-polar component in the array's frame: "theta",
"phi", Ludwig's "x" or "y", "+45", "-45", "rhcp" or "lhcp". "total" is the power of both. Left as
None, a solver takes the one that is strongest in the beam.
"""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, Int

from jaxsynth._elements.own import adopt, check_lengths, is_own
from jaxsynth._geometry.polarization import NAMES
from jaxsynth._runtime import checks
from jaxsynth._runtime.pytree import assign, pytree, static, updated
from jaxsynth._runtime.tables import Real, Table, key

Local = Float[Array, "m n 3"]
Vector = Complex[Array, "m n 3"]
_FEEDS = {
    "x": (1, 0),
    "y": (0, 1),
    "rhcp": (0.5**0.5, -1j * 0.5**0.5),
    "lhcp": (0.5**0.5, 1j * 0.5**0.5),
}


def _first_use(kind: type, *arguments: object, **keywords: object) -> object:
    adopt(kind)
    return object.__new__(kind)


@pytree
class Element:
    """The base of all element patterns. For one of your own, subclass it and define `field`.

    `field(self, local)` takes unit vectors of shape (..., 3) in the element's frame, whose z is its
    normal, and returns the complex field on any scale, written with `jax.numpy`. Annotated
    attributes become arguments, and those that hold floats can be differentiated. The pattern is
    the same at every frequency, unless `at_frequency(self, ratio)` returns another element.
    """

    _lengths: ClassVar[tuple[str, ...]] = ()
    """Its attributes that are in wavelengths."""
    _is_vertical: ClassVar[bool] = False
    """Whether its ports' slants are from its x axis as a vertical, if it is a scalar."""

    gain_dbi: float | None = dataclasses.field(default=None, kw_only=True)
    """The realised gain at the pattern's peak. By default its directivity, or what a file says."""
    passive: bool = static(default=True, kw_only=True)
    """Whether an array's gain is held to its directivity. False keeps the plain sum."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if is_own(cls) and "__new__" not in vars(cls):
            cls.__new__ = staticmethod(_first_use)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.gain_dbi is not None:
            assign(self, gain_dbi=checks.number("gain_dbi", self.gain_dbi, least=-100, most=100))

    @property
    def size(self) -> float:
        """Wavelengths of aperture that the pattern's own detail adds to the array's."""
        return 0.0

    @property
    def depth(self) -> float:
        """The radius of a body behind the element that radiates with it."""
        return 0.0

    @property
    def is_individual(self) -> bool:
        """Whether each element has a pattern of its own, in the array's frame."""
        return False

    @property
    def is_whole(self) -> bool:
        """Whether the pattern is known in every direction."""
        return True

    @property
    def kink(self) -> float | None:
        """The cosine, off the normal, of a circle on which the pattern is not smooth."""
        return None

    @property
    def frequency_rows(self) -> Float[np.ndarray, " rows"]:
        """The frequencies at which it is tabulated, as ratios to its own."""
        return np.empty(0)

    def at_frequency(self, ratio: float) -> "Element":
        """The same hardware at `ratio` times the frequency."""
        check_lengths(self, self._lengths)
        lengths = {name: getattr(self, name) for name in self._lengths}
        return updated(
            self, **{name: size * ratio for name, size in lengths.items() if size is not None}
        )

    def kept(self, elements: Int[np.ndarray, " k"]) -> "Element":
        return self

    def field(self, local: Float[Array, "m n 3"]) -> Inexact[Array, "m n ..."]:
        """The far field towards unit vectors in the element's frame, phased to its position.

        It is a scalar, or for a polarised element a vector in the same frame.
        """
        raise NotImplementedError


@pytree
class Polarized(Element):
    """The base of elements whose `field` gives vectors, shape (..., 3), in their own frame.

    `polarization` names the co-polar component. By default it is the strongest in the beam.
    """

    polarization: str | None = static(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.polarization is not None:
            checks.one_of("polarization", self.polarization, NAMES)


@pytree
class Fed(Polarized):
    """An element that can be fed along its own x or y axis, or along both in quadrature."""

    feed: str = static(default="x", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("feed", self.feed, _FEEDS)

    def along_x(self, local: Local) -> Vector:
        raise NotImplementedError

    def field(self, local: Local) -> Vector:
        along_x, along_y = _FEEDS[self.feed]
        total = along_x * self.along_x(local) if along_x else jnp.zeros_like(local)
        if along_y:
            turned = self.along_x(
                jnp.stack([local[..., 1], -local[..., 0], local[..., 2]], axis=-1)
            )
            total += along_y * jnp.stack([-turned[..., 1], turned[..., 0], turned[..., 2]], axis=-1)
        return total


class ElementKeys(Table):
    # A spec's [element] table. Its `kind` is a Literal of the names that choose it.
    gain_dbi: Real | None = key(
        None, "The realised gain at its peak. By default its directivity, or what its files say."
    )
    passive: bool | None = key(
        None, "False lets an array's gain exceed its directivity, as 3GPP's tables do."
    )

    ports: list[str | Real] | None = key(
        None, 'Such as ["x", "y"] or ["+45", "-45"]: the turn of each about the normal, in degrees.'
    )
    polarization: str | None = key(
        None,
        '"theta", "phi", "x", "y", "+45", "-45", "rhcp" or "lhcp", or the "total" power. By '
        "default the strongest.",
    )

    def build(self, **arguments: Any) -> Element:
        """The element, from the keys that were given, with lengths in wavelengths."""
        raise NotImplementedError


class FedKeys(ElementKeys):
    feed: str = key("x", 'The element\'s own polarisation: "x", "y", "rhcp" or "lhcp".')
