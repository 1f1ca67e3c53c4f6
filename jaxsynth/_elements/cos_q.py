"""A polarised cos^q pattern."""

from typing import Any, Literal

from jaxsynth._elements.element import Fed, FedKeys, Local, Vector
from jaxsynth._elements.scalar import Cosine
from jaxsynth._geometry.polarization import spherical_basis
from jaxsynth._geometry.poles import smooth_at_poles
from jaxsynth._runtime.checks import pair
from jaxsynth._runtime.pytree import Scalar, assign, pytree, updated
from jaxsynth._runtime.tables import Numbers, Real, key


@pytree
class CosQ(Fed):
    """cos^q in the front half space, with one `exponent` or one each for the E and H planes."""

    exponent: Any = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, exponent=tuple(Cosine(q).exponent for q in pair("exponent", self.exponent)))

    @property
    def size(self) -> float:
        return Cosine(max(self.exponent)).size

    @property
    def kink(self) -> float:
        return 0.0

    def along_x(self, local: Local) -> Vector:
        return _along_x(self.exponent, local)


@smooth_at_poles
def _along_x(exponents: tuple[Scalar, Scalar], local: Local) -> Vector:
    theta, phi, c, s = spherical_basis(local)
    e, h = (updated(Cosine(), exponent=q).field(local) for q in exponents)
    return (e * c)[..., None] * theta - (h * s)[..., None] * phi


class CosQElement(FedKeys):
    """A polarised cos^q pattern."""

    kind: Literal["cos-q"]
    exponent: Real | Numbers = key(1.0, "q, or one each for the E and H planes.")

    def build(self, **arguments: Any) -> CosQ:
        return CosQ(**arguments)
