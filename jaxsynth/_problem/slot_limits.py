"""What cannot be asked of circumferential slots, whose endless cylinder is singular on its axis."""

from collections.abc import Sequence

import numpy as np

from jaxsynth._elements.slots_on_bodies import OnBody, blind_degrees
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.view import View
from jaxsynth._runtime.reopening import refuse_anew

# On a cylinder of fewer wavelengths in radius, over 0.05 dB of the power runs along the axis.
_LEAST_RADIUS_FOR_GAIN = 0.85


def check_slots(views: Sequence[View], needs_gain: bool) -> None:
    for view in views:
        body = getattr(view.array.element, "spectrum", None)
        if not (isinstance(body, OnBody) and (body.body, body.along) == ("cylinder", "y")):
            return
        if needs_gain and body.radii[0] < _LEAST_RADIUS_FOR_GAIN:
            refuse_anew(
                f"the gain of circumferential slots on a radius of {body.radii[0]:.3g} wavelengths "
                "depends on the cylinder's length. Give element patterns from a field solver."
            )
        axis, blind = view.array.frames[0, :, 0], blind_degrees(body.radii[0])
        for zone in view.zones:
            if zone.kind is not Kind.WHOLE and _reaches(view, zone, axis, blind):
                refuse_anew(
                    f"mask.{zone.key} comes within {blind:.1f} degrees of the cylinder's axis, "
                    "where a circumferential slot's field depends on the cylinder's length. Stop "
                    "the region short of that, or give element patterns from a field solver."
                )


def _reaches(view: View, zone: Zone, axis: np.ndarray, degrees: float) -> bool:
    domain = view.domain
    points = np.concatenate(zone.traced(domain.lobe / 16))
    if domain.dimensions == 2:
        ends = domain.chart(np.array([axis, -axis]))
        points = np.r_[points, ends[zone.contains(ends)]]
    return bool(abs(domain.directions(points) @ axis).max() > np.cos(np.radians(degrees)))
