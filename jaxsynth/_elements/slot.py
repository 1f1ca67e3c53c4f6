"""A slot in a ground plane. `slots_on_bodies.py` has those on curved bodies."""

from types import ModuleType
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsynth._elements.element import ElementKeys, Local, Polarized, Vector
from jaxsynth._runtime import checks
from jaxsynth._runtime.complexes import sinc
from jaxsynth._runtime.pytree import NumpyOrJax, assign, pytree, static
from jaxsynth._runtime.tables import key
from jaxsynth._runtime.units import Length


def cosine_transform(turns: Float[NumpyOrJax, "..."], xp: ModuleType = jnp) -> Float[Array, "..."]:
    """The pattern of half a cosine across an aperture, at `turns` of phase from end to end."""
    own = np.sinc if xp is np else sinc
    return np.pi / 4 * (own(turns + 0.5) + own(turns - 0.5))


@pytree
class Slot(Polarized):
    """A narrow slot in a conductor, lying `along` its own "x" or "y" axis.

    On an arc or a cylinder "x" is axial and "y" circumferential. There, and on a sphere or an
    elliptic cylinder, the pattern is that of the whole body. Elsewhere it is a ground plane's.
    """

    length: float = 0.48
    width: float = 0.01
    along: str = static(default="x", kw_only=True)
    _lengths = ("length", "width")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("along", self.along, ("x", "y"))
        assign(self, length=checks.number("length", checks.positive("length", self.length), most=1))
        assign(self, width=checks.number("width", self.width, least=0, most=0.5))

    @property
    def size(self) -> float:
        return float(self.length)

    @property
    def kink(self) -> float:
        return 0.0

    def field(self, local: Local) -> Vector:
        axis = "xy".index(self.along)
        factor = cosine_transform(self.length * local[..., axis]) * sinc(
            self.width * local[..., 1 - axis]
        )
        return (factor * (local[..., 2] > -1e-9))[..., None] * jnp.cross(
            local, jnp.eye(3, dtype=local.dtype)[axis]
        )


class SlotElement(ElementKeys):
    """A slot in the array's cylinder, sphere or ground plane. "slot" lies as an axial one does."""

    kind: Literal["axial-slot", "circumferential-slot", "slot"]
    length: Length = key(0.48, "The slot's length.")
    width: Length = key(0.01, "The slot's width.")

    def build(self, **arguments: Any) -> Slot:
        return Slot(**arguments, along="y" if self.kind == "circumferential-slot" else "x")
