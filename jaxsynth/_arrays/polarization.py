"""Which component of an array's field is the co-polar one."""

from typing import Any

import numpy as np
from jaxtyping import Array

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Element, Polarized
from jaxsynth._geometry.polarization import CROSS, analyser, slanted
from jaxsynth._runtime.compiled import compiled


def cross_polar(array: AntennaArray) -> AntennaArray:
    """The array with its two components exchanged."""
    if array.polarization is None:
        # Its pattern is then refused, with the reason.
        return array
    return array.polarized(CROSS[array.polarization])


def parts_of(array: AntennaArray, component: str) -> tuple[AntennaArray, ...]:
    """The arrays whose powers add to its "co", "cross" or "total" part.

    The total power of like elements is that of one scalar pattern.
    """
    if component == "co" or not array.is_polarized or array.polarization == "total":
        return (array,)
    if component == "cross":
        return (cross_polar(array),)
    return (array.polarized("total"),) if array.is_uniform else (array, cross_polar(array))


def is_upright(array: AntennaArray) -> Any:
    return abs(array.frames[:, 2, 2]).mean() < 0.5


def settled(array: AntennaArray, towards: np.ndarray, over_cut: bool) -> AntennaArray:
    """The array with its co-polar component named: if need be, the strongest `towards` the beam."""
    if not array.is_polarized or array.polarization is not None:
        return array
    return array.polarized(strongest(array, towards, over_cut))


def strongest(array: AntennaArray, towards: np.ndarray, over_cut: bool) -> str:
    element, frames = array.element, array.port_frames
    local = np.einsum("mi,nij->mnj", towards, frames)
    field = np.asarray(_vector_field(element, local)) + 0j
    if not isinstance(element, Polarized):
        field = field[..., None] * slanted(local, array.turns, element._is_vertical)
    field = np.einsum("...ij,m...j->m...i", frames, field)
    analysers = {name: analyser(towards, name, is_upright(array)) for name in CROSS}
    power = {
        k: (abs(np.einsum("mni,mi->mn", field, own)) ** 2).sum() for k, own in analysers.items()
    }
    # Where two are about as strong, a cut prefers theta and phi, and a map Ludwig's.
    favoured = ("theta", "phi") if over_cut else ("x", "y")
    return max(CROSS, key=lambda name: power[name] * (1.1 if name in favoured else 1))


@compiled
def _vector_field(element: Element, local: Array) -> Array:
    return element.field(local)
