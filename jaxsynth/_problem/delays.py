"""True time delay, which steers each subarray's centre to the beam at every frequency."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._geometry.directions import unit
from jaxsynth._masks.domains import domain_of
from jaxsynth._masks.mask import Mask
from jaxsynth._masks.resolve import beam_zone
from jaxsynth._problem.bands_and_scans import subarray_centres
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.feasible import subarray_leaders
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import updated

# The search over a scan visits each stretch between two jumps.
MOST_JUMPS = 2048
# Delays that change within this many lobes of each other change together.
_TOGETHER = 1e-4


@dataclass(frozen=True)
class Delays:
    periods: Float[np.ndarray, " n"]
    """At the array's own frequency. The least is 0."""
    centre: float
    """That at the array's centre, which is left out of the phases as it turns them all alike."""

    def phasors(self, ratio: float = 1) -> np.ndarray:
        return np.exp(-2j * np.pi * ratio * (self.periods - self.centre))


def delays_for(array: AntennaArray, mask: Mask, limits: Excitation) -> Delays | None:
    if not limits.time_delay:
        return None
    towards, centres = delay_direction(array, mask), delay_centres(array, limits)
    return Delays(periods_of(centres, towards, limits.delay_step), -float(min(centres @ towards)))


def delay_direction(array: AntennaArray, mask: Mask) -> np.ndarray:
    """A beam all round the array has none, and gets no delay."""
    if len(mask.beams) > 1:
        raise InputError("excitation.time_delay steers to one beam, and the mask has several.")
    domain = domain_of(mask, array)
    with located("mask.beam[0]."):
        edge = np.concatenate(beam_zone("", mask.beams[0], domain).traced(domain.lobe / 4))
    towards = domain.directions(edge).mean(axis=0)
    return unit(towards) if np.linalg.norm(towards) > 1e-3 else 0 * towards


def delay_centres(array: AntennaArray, limits: Excitation) -> np.ndarray:
    """For each element, the centre of those that share its delay, from the array's own."""
    if limits.delay_subarrays is not None or limits.delay_subarray_size is not None:
        limits = updated(
            limits, subarrays=limits.delay_subarrays, subarray_size=limits.delay_subarray_size
        )
    with located("excitation.delay_"):
        centres = subarray_centres(array.positions, subarray_leaders(limits, array.positions))
    return centres - array.positions.mean(axis=0)


def jumps_along(
    along: np.ndarray, towards: np.ndarray, centres: np.ndarray, step: float
) -> np.ndarray | None:
    """Where on a path of directions any delay changes its step. None if there are too many."""
    found = np.zeros(0)
    least = np.concatenate([(own @ centres.T).min(axis=1) for own in np.array_split(towards, 64)])
    for centre in np.unique(centres.round(9), axis=0):
        steps = (towards @ centre - least) / step + 0.5
        whole = np.floor(steps)
        if abs(np.diff(whole)).max() > 1:
            return None
        k = np.flatnonzero(np.diff(whole))
        share = (np.maximum(whole[k], whole[k + 1]) - steps[k]) / (steps[k + 1] - steps[k])
        found = np.sort(np.r_[found, along[k] + share * (along[k + 1] - along[k])])
        found = found[np.diff(found, prepend=0) > _TOGETHER]
        if len(found) > MOST_JUMPS:
            return None
    return found[found < along[-1] - _TOGETHER]


def periods_of(centres: np.ndarray, towards: np.ndarray, step: float | None) -> np.ndarray:
    """For directions of shape (..., 3). The least is 0."""
    ahead = towards @ centres.T
    periods = ahead - ahead.min(axis=-1, keepdims=True)
    return np.round(periods / step) * step if step else periods
