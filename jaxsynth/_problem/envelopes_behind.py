"""A mask over (u, v) ends at the horizon, and an envelope that goes on past it must still hold."""

import numpy as np
from jaxtyping import Array, Float

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Element
from jaxsynth._elements.partial import zero_elsewhere
from jaxsynth._geometry.directions import directions
from jaxsynth._masks.domains import equivalent_diameter
from jaxsynth._masks.envelopes import rows_of
from jaxsynth._masks.levels import Unit
from jaxsynth._problem.view import View
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import decibels, power
from jaxsynth._runtime.errors import InputError

# The element patterns are tried this many degrees apart, and on a curved array in so many frames.
_STEP_DEG, _MOST_FRAMES = 6, 256


def check_envelopes_behind(view: View) -> None:
    """Refuse an envelope that some weights could break where the mask does not look."""
    regions = [(k, r) for k, r in enumerate(view.mask.sidelobes) if r.envelope is not None]
    if not regions or view.domain.over != "uv" or view.is_side:
        return
    behind = directions(*np.mgrid[90 + _STEP_DEG / 2 : 180 : _STEP_DEG, 0:360:_STEP_DEG])
    behind = np.reshape(behind, (-1, 3))
    most_dbi = decibels(np.sqrt(_summed_power(view.array, behind))) + view.unit_levels[Unit.GAIN]
    ahead, error = view.domain.directions(view.beams[0].paths[0][0]), view.mask.beams[0].pointing
    off = np.degrees(np.arccos(np.clip(behind @ ahead, -1, 1)))
    for number, region in regions:
        assert region.envelope is not None
        diameter = equivalent_diameter(view.array) if isinstance(region.envelope, str) else 0
        for start, stop, top, slope in rows_of(region.envelope, region.start, diameter):
            limit = top - (region.margin_db or 0) - slope * np.log10(np.clip(off, start, stop))
            if ((most_dbi > limit) & (off >= start - error) & (off <= stop + error)).any():
                raise InputError(
                    f"mask.sidelobes[{number}].envelope reaches behind the array, where its "
                    'elements radiate, and a mask over "uv" ends at the horizon. Give over = '
                    '"sphere" with the beam in theta and phi, or an element on a ground plane, '
                    'such as "cosine".'
                )


def _summed_power(array: AntennaArray, towards: np.ndarray) -> np.ndarray:
    """Σ|E|², the most |F|² that weights with a norm of 1 give."""
    frames = array.port_frames[:: len(array.port_frames) // _MOST_FRAMES + 1]
    local = np.einsum("mi,nij->mnj", towards, frames)
    return len(array) * np.asarray(_mean_power(zero_elsewhere(array.element), local))


@compiled
def _mean_power(element: Element, local: Float[Array, "m n 3"]) -> Float[Array, " m"]:
    powers = power(element.field(local) + 0j)
    return powers.reshape(*powers.shape[:2], -1).sum(axis=2).mean(axis=1)
