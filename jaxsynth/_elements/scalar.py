"""Patterns with no polarisation: isotropic, cosine and cardioid."""

from typing import Any, Literal

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsynth._elements.element import Element, ElementKeys
from jaxsynth._runtime import checks
from jaxsynth._runtime.pytree import assign, pytree
from jaxsynth._runtime.tables import Real, key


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
        super().__post_init__()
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


class Analytic(ElementKeys):
    """Patterns with no parameters. A cardioid is (1 + 2 max(cos γ, -1/2)) / 3."""

    kind: Literal["isotropic", "cardioid"]

    def build(self, **arguments: Any) -> Element:
        return (Isotropic if self.kind == "isotropic" else Cardioid)(**arguments)


class CosineElement(ElementKeys):
    """max(cos γ, 0), with γ off the normal."""

    kind: Literal["cosine"]
    exponent: Real = key(1, "The power to which the field pattern is raised.")

    def build(self, **arguments: Any) -> Cosine:
        return Cosine(**arguments)
