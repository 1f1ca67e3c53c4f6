"""Which component of an array's field is the co-polar one."""

import numpy as np
from jaxtyping import Array

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Polarized
from jaxsynth._geometry.polarization import CROSS, analyser
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.pytree import updated


def cross_polar(array: AntennaArray) -> AntennaArray:
    """The array with its two components exchanged."""
    assert isinstance(array.element, Polarized)
    if array.element.polarization is None:
        # Its pattern is then refused, with the reason.
        return array
    return with_polarization(array, CROSS[array.element.polarization])


def with_polarization(array: AntennaArray, polarization: str) -> AntennaArray:
    return updated(array, element=updated(array.element, polarization=polarization))


def settled(array: AntennaArray, towards: np.ndarray, over_cut: bool) -> AntennaArray:
    """The array with its co-polar component named: if need be, the strongest `towards` the beam."""
    element = array.element
    if not isinstance(element, Polarized) or element.polarization is not None:
        return array
    frames = np.eye(3)[None] if element.is_individual else array.frames
    field = np.einsum(
        "nij,mnj->mni",
        frames,
        np.asarray(_vector_field(element, np.einsum("mi,nij->mnj", towards, frames))) + 0j,
    )
    power = {
        name: (abs(np.einsum("mni,mi->mn", field, analyser(towards, name))) ** 2).sum()
        for name in CROSS
    }
    # Where two are about as strong, a cut prefers theta and phi, and a map Ludwig's.
    favoured = ("theta", "phi") if over_cut else ("x", "y")
    return with_polarization(
        array, max(CROSS, key=lambda name: power[name] * (1.1 if name in favoured else 1))
    )


@compiled
def _vector_field(element: Polarized, local: Array) -> Array:
    return element.field(local)
