"""Tables that cover only part of the sphere, and what can be known of the power they radiate."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from jaxsynth._elements.element import Element, Local, Polarized
from jaxsynth._elements.tabulated import TablePattern
from jaxsynth._geometry.directions import directions
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import pytree

# A table may stop this many degrees short of the horizon, as those of cell centres do.
_SHORT_OF_HORIZON = 5


def covers_front(element: Element) -> bool:
    """Whether the pattern is known over the half space that the element faces."""
    if not isinstance(element, TablePattern) or element.is_whole:
        return True
    if checks.traced(element.axes):
        raise InputError(
            "element is a traced table over part of the sphere, whose reach cannot be found. Keep "
            "the array out of the function's arguments."
        )
    theta = np.linspace(1, 90 - _SHORT_OF_HORIZON, 15)
    front = np.asarray(directions(theta[:, None], np.arange(0.5, 360, 3)))
    return bool(np.all(element.covers(front)))


@pytree
class _Covered(Element):
    partial: TablePattern

    @property
    def size(self) -> float:
        return self.partial.size

    @property
    def depth(self) -> float:
        return self.partial.depth

    @property
    def is_individual(self) -> bool:
        return self.partial.is_individual

    def field(self, local: Local) -> Inexact[Array, "m n ..."]:
        field, inside = self.partial.field(local), self.partial.covers(local)
        return jnp.where(inside[..., None] if field.ndim > inside.ndim else inside, field, 0)


@pytree
class _CoveredVector(_Covered, Polarized):
    pass


def zero_elsewhere(element: Element) -> Element:
    """The pattern over the whole sphere, with no field where its table has none."""
    if not isinstance(element, TablePattern) or element.is_whole:
        return element
    if isinstance(element, Polarized):
        return _CoveredVector(element, polarization=element.polarization)
    return _Covered(element)
