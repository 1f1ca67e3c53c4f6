"""Elements that go dark in one step at their own horizons, on an array that faces several ways.

The pattern then jumps wherever an element sets. The verifier finds such jumps in one pattern, but
the search over a band or a scan follows a beam's peak and dips by their slopes, and can miss them.
"""

from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxsynth._elements.element import Element
from jaxsynth._geometry.directions import directions
from jaxsynth._masks.domains import aperture
from jaxsynth._runtime.errors import InputError

if TYPE_CHECKING:
    from jaxsynth._problem.problem import Problem

# A step is a fall by this share of the peak field, within this many degrees of the horizon.
_STEP, _WITHIN = 0.3, 0.25


def check_horizons(problem: "Problem") -> None:
    array = problem.array
    if not problem.ranges or len(array.frames) == 1 or not _has_step(array.element):
        return
    normals, half_lobe = np.asarray(array.frames)[..., 2], 0.5 / aperture(array)
    for state in {span.state for span in problem.ranges}:
        swept = [
            view.domain.directions(np.concatenate(beam.traced(view.domain.lobe)))
            for view in problem.views
            if view.state == state
            for beam in view.beams
        ]
        heights = np.concatenate(swept) @ normals.T
        if ((heights.min(axis=0) < half_lobe) & (heights.max(axis=0) > -half_lobe)).any():
            raise InputError(
                "element goes dark in one step at its horizon, and the beam reaches the horizon of "
                "some elements, so the pattern has jumps that a search over a band or a scan can "
                "miss. Use an element that fades, such as a patch, a slot on a cylinder or a "
                "cosine with an exponent, or set between = false in the band and the scan."
            )


def _has_step(element: Element) -> bool:
    if element.kink != 0 or element.is_individual:
        return False
    theta = np.r_[np.arange(0, 90, 5), 90 - _WITHIN, 90 + _WITHIN]
    local = np.asarray(directions(theta[:, None], np.arange(0, 360, 15)))
    field = np.asarray(jax.jit(type(element).field)(element, local))
    sizes = np.linalg.norm(field.reshape(*local.shape[:2], -1), axis=-1)
    return bool((sizes[-2] - sizes[-1]).max() > _STEP * sizes.max())
