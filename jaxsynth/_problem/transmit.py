"""The transmit side of a radar, whose pattern multiplies the one that a mask is drawn on."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsynth._arrays.array import AntennaArray, Transmitting
from jaxsynth._arrays.polarization import settled
from jaxsynth._fields.dense import rows_of
from jaxsynth._problem.band_arrays import BandArrays
from jaxsynth._problem.bands_and_scans import middle_of, steering_to
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.feasible import subarray_leaders
from jaxsynth._problem.view import View
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import assign, on_host, updated

if TYPE_CHECKING:
    from jaxsynth._masks.mask import Mask
    from jaxsynth._problem.problem import Problem

# Its pattern is summed element by element in every direction that the verifier looks in.
_MOST_ELEMENTS = 4096


@dataclass(frozen=True, eq=False)
class Transmit:
    """Makes the mask a two-way one: on the receive pattern times this side's.

    Args:
        weights: At its ports. With none, they are designed with the receive weights.
        array: By default, the one that receives.
        excitation: The limits under which it is designed, and its subarrays.
    """

    weights: Any = None
    array: AntennaArray | None = None
    excitation: Excitation | None = None

    def __post_init__(self) -> None:
        if self.weights is not None:
            assign(self, weights=checks.finite("weights", self.weights, complex))
        for name, kind in (("array", AntennaArray), ("excitation", Excitation)):
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"{name} is no jaxsynth.{kind.__name__}. Give one, or none.")

    @property
    def limits(self) -> Excitation:
        return self.excitation or Excitation()


def check_transmit(problem: "Problem") -> None:
    if (side := problem.transmit) is None:
        return
    count, is_designed = len(side.array or problem.array), side.weights is None
    faults = {
        f"transmit.weights needs one for each of {count} elements, and not all zero": (
            not is_designed and (side.weights.shape != (count,) or not side.weights.any())
        ),
        f"transmit has {count} elements, and the limit is {_MOST_ELEMENTS}": count > _MOST_ELEMENTS,
        "transmit is not searched between the listed points of a band or a scan. List enough of "
        "them, and set between = false": problem.ranges,
        "transmit makes the mask two-way, which is in dB against its peak. Leave out the levels in "
        "dBi and dBW, and any cross-polar limit": any(mask.cross_polar for mask in problem.masks)
        or not all(unit.value == "dB" for unit in problem.ceiling_units | problem.floor_units),
        "transmit takes no time delay, network, matrix or limit on its match. Leave that out": (
            side.limits.time_delay
            or side.limits.active_vswr
            or any(own is not None for own in (side.limits.network, side.limits.matrix))
        ),
        "transmit is designed for one mask. Design it with the sum beam, and give its result "
        "here": is_designed and len(problem.masks) > 1,
    }
    checks.refuse(faults)


def two_way(problem: "Problem", view: View, nominal: "Mask") -> View:
    """With the transmit pattern, which is 1 where it is highest in the beams."""
    side = problem.transmit
    if side is None or side.weights is None:
        return view
    points = np.concatenate([own for b in view.beams for own in b.traced(view.domain.lobe / 4)])
    towards, weights = view.domain.directions(points[:: len(points) // 256 + 1]), side.weights
    array = on_host(side.array) if side.array else problem.array
    array = settled(array, towards[:8], view.domain.dimensions == 1)
    if view.steering is not None:
        with located("transmit.excitation."):
            leaders = subarray_leaders(side.limits, array.positions)
        leaders = leaders if side.limits.steering == "subarray" else np.arange(len(array))
        weights = weights * steering_to(array, nominal, view.domain, middle_of(view.mask), leaders)
    array = BandArrays(array, {}, view.scale).at(view.scale) if side.array else view.array
    if not (top := abs(rows_of(array, towards) @ weights).max()) > 0:
        raise InputError("transmit radiates nothing towards the beam. Steer it there.")
    product = updated(view.array, transmit=Transmitting(array, weights / top))
    return replace(view, array=product)
