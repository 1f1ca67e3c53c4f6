"""What a design is improved for, once it meets its mask."""

import enum
from typing import TYPE_CHECKING

from jaxsynth._masks.levels import Unit

if TYPE_CHECKING:
    from jaxsynth._problem.problem import Problem


class Objective(enum.Enum):
    """The values are the words that a spec uses."""

    SIDELOBES = "sidelobes"
    DYNAMIC_RANGE = "dynamic_range"
    SMOOTHNESS = "smoothness"
    RIPPLE = "ripple"
    DIRECTIVITY = "directivity"
    GAIN = "gain"
    EIRP = "eirp"
    EXTRA_LOSS = "extra_loss"

    @property
    def is_ratio(self) -> bool:
        """Whether it is a ratio of the weights' amplitudes, and not a figure of the pattern."""
        return self in (Objective.DYNAMIC_RANGE, Objective.SMOOTHNESS)

    @property
    def unit(self) -> Unit | None:
        """That of the absolute level which it raises, if it raises one."""
        return {Objective.GAIN: Unit.GAIN, Objective.EIRP: Unit.EIRP}.get(self)

    @property
    def raises_beam(self) -> bool:
        """Whether it is the least over the beam of some level."""
        return self.value in MAXIMIZE


MINIMIZE = ("sidelobes", "dynamic_range", "smoothness", "ripple")
MAXIMIZE = ("directivity", "gain", "eirp")


def pursued_in(problem: "Problem") -> Objective | None:
    """The objective, or with none the directivity of pencil beams, where that is known.

    A ceiling in dBi or dBW could be met by wasting power, so it implies gain or EIRP.
    """
    for objective in (Objective.EIRP, Objective.GAIN):
        if objective.unit in problem.ceiling_units:
            return problem.objective or objective
    pencils = all(beam.is_pencil for view in problem.views for beam in view.beams)
    implied = Objective.DIRECTIVITY if pencils and problem.array.element.is_whole else None
    return problem.objective or implied
