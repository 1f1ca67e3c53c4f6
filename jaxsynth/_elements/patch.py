"""A microstrip patch."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from jaxsynth._elements.element import Fed, FedKeys, Local, Vector
from jaxsynth._runtime import checks
from jaxsynth._runtime.complexes import sinc
from jaxsynth._runtime.pytree import assign, pytree
from jaxsynth._runtime.tables import key
from jaxsynth._runtime.units import Length


@pytree
class Patch(Fed):
    """A patch, as two radiating edges `length` apart and `width` long.

    Like one on a finite ground plane, it fades over 15 degrees each side of the horizon.
    """

    length: float = 0.33
    width: float = 0.4
    _lengths = ("length", "width")

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(
            self,
            **{
                k: checks.number(k, checks.positive(k, getattr(self, k)), most=2)
                for k in ("length", "width")
            },
        )

    @property
    def size(self) -> float:
        return float(np.hypot(self.length, self.width))

    def along_x(self, local: Local) -> Vector:
        x, y, z = (local[..., k] for k in range(3))
        rise = jnp.clip(0.5 + 2 * z, 0, 1)
        factor = rise**2 * (3 - 2 * rise) * jnp.cos(jnp.pi * self.length * x) * sinc(self.width * y)
        return factor[..., None] * jnp.stack([z, 0 * z, -x], axis=-1)


class PatchElement(FedKeys):
    """A patch on a ground plane."""

    kind: Literal["patch"]
    length: Length = key(0.33, "The distance between the radiating edges.")
    width: Length = key(0.4, "The length of each edge.")

    def build(self, **arguments: Any) -> Patch:
        return Patch(**arguments)
