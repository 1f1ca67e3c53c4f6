"""A thin dipole, in free space or over ground."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from jaxsynth._elements.element import Fed, FedKeys, Local, Vector
from jaxsynth._runtime import checks
from jaxsynth._runtime.complexes import cis, sinc
from jaxsynth._runtime.pytree import assign, pytree
from jaxsynth._runtime.tables import key
from jaxsynth._runtime.units import Length


@pytree
class Dipole(Fed):
    """A thin dipole with a sinusoidal current, `height` above a ground plane if that is given."""

    length: float = 0.5
    height: float | None = None
    _lengths = ("length", "height")

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(
            self, length=checks.number("length", checks.positive("length", self.length), most=10)
        )
        if self.height is not None:
            assign(
                self,
                height=checks.number("height", checks.positive("height", self.height), most=10),
            )

    @property
    def size(self) -> float:
        return float(np.hypot(self.length, 2 * (self.height or 0)))

    @property
    def kink(self) -> float | None:
        return None if self.height is None else 0.0

    def along_x(self, local: Local) -> Vector:
        c = local[..., :1]
        factor = sinc(self.length * (1 + c) / 2) * sinc(self.length * (1 - c) / 2)
        field = (
            factor
            * (jnp.array([1, 0, 0], local.dtype) - c * local)
            / jnp.maximum(sinc(self.length / 2) ** 2, 0.1)
        )
        if self.height is None:
            return field
        return (
            field * (local[..., 2:] > 0) * (1 - cis(-4 * jnp.pi * self.height * local[..., 2:])) / 2
        )


class DipoleElement(FedKeys):
    """A thin dipole."""

    kind: Literal["dipole"]
    length: Length = key(0.5, "From tip to tip.")
    height: Length | None = key(None, "Above a ground plane, if there is one.")

    def build(self, **arguments: Any) -> Dipole:
        return Dipole(**arguments)
