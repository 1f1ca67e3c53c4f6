"""Element patterns. In an element's own frame, z is its normal."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxsynth._model import checks
from jaxsynth._model.pytree import assign, pytree, updated


class Element:
    """The base of all element patterns."""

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

    def at_frequency(self, ratio: float) -> "Element":
        """The same hardware at `ratio` times the frequency."""
        lengths = {name: getattr(self, name, None) for name in ("length", "width", "height")}
        return updated(
            self, **{name: size * ratio for name, size in lengths.items() if size is not None}
        )

    def kept(self, elements: Any) -> "Element":
        return self

    def field(self, local: Float[Array, "m n 3"]) -> Inexact[Array, "m n ..."]:
        """The far field towards unit vectors in the element's frame, phased to its position.

        It is a scalar, or for a polarised element a vector in the same frame.
        """
        raise NotImplementedError


@pytree
class Isotropic(Element):
    """The same field in every direction."""

    def field(self, local: Float[Array, "m n 3"]) -> Float[Array, "m n"]:
        return jnp.ones(local.shape[:-1], local.dtype)


@pytree
class Cosine(Element):
    """max(cos γ, 0) to the power `exponent`, with γ off the normal."""

    exponent: float = 1.0

    def __post_init__(self) -> None:
        assign(self, exponent=checks.number("exponent", self.exponent, least=0, most=1000))

    @property
    def size(self) -> float:
        return float(self.exponent) ** 0.5 / 2

    @property
    def kink(self) -> float:
        return 0.0

    def field(self, local: Float[Array, "m n 3"]) -> Float[Array, "m n"]:
        front = local[..., 2] > 0
        return jnp.where(front, jnp.where(front, local[..., 2], 1) ** self.exponent, 0)


@pytree
class Cardioid(Element):
    """(1 + 2 max(cos γ, -1/2)) / 3, with γ off the normal (Botha 2000, eq. 5.81)."""

    @property
    def kink(self) -> float:
        return -0.5

    def field(self, local: Float[Array, "m n 3"]) -> Float[Array, "m n"]:
        return (1 + 2 * jnp.maximum(local[..., 2], -0.5)) / 3
