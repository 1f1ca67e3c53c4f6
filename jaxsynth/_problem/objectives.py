"""What a design is improved for, once it meets its mask."""

import enum
from typing import TYPE_CHECKING

from jaxsynth._elements.gain import has_gain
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
    SLOPE = "slope"
    EXTRA_LOSS = "extra_loss"
    REGION = "a region limit's figure"
    """A spec names it by that limit's own word."""
    OWN_FIGURES = "each mask's own figure"
    """No spec names it: several masks get it when there is no other."""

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
        return self in (Objective.DIRECTIVITY, Objective.GAIN, Objective.EIRP)

    @property
    def is_by_mask(self) -> bool:
        """Whether it is the mean in dB of one figure for each mask, which `figures_in` names."""
        return self in (Objective.SLOPE, Objective.OWN_FIGURES)


MINIMIZE = ("sidelobes", "dynamic_range", "smoothness", "ripple")
MAXIMIZE = ("directivity", "gain", "eirp", "slope")


def pursued_in(problem: "Problem") -> Objective | None:
    """The objective, or with none a difference beam's slope and a pencil beam's directivity.

    A ceiling in dBi or dBW could be met by wasting power, so it implies gain or EIRP. Beams
    that share their amplifiers get EIRP.
    """
    if problem.objective is not None:
        return problem.objective
    for objective in (Objective.EIRP, Objective.GAIN):
        if objective.unit in problem.ceiling_units:
            return objective
    if problem.illumination is not None and problem.is_one_pencil:
        return Objective.GAIN
    if len(problem.masks) > 1 and problem.feeds.together.all() and has_gain(problem.array.element):
        return Objective.EIRP
    own = _own_figures(problem)
    if own and len(problem.masks) > 1 and problem.views[0].second is not None:
        return Objective.GAIN if has_gain(problem.array.element) else None
    return Objective.OWN_FIGURES if own and len(problem.masks) > 1 else own.get(0)


def figures_in(problem: "Problem") -> dict[int, Objective]:
    """Under the number of each mask that counts in an objective by mask, its figure."""
    pursued, own = problem.pursued, _own_figures(problem)
    if pursued is Objective.SLOPE:
        return {number: figure for number, figure in own.items() if figure is pursued}
    return own if pursued is Objective.OWN_FIGURES else {}


def shares_of(figures: dict[int, Objective]) -> list[float]:
    """Each mask's part in the mean. Directivities and slopes count equally, however many of each.

    A radar's error in angle goes as one over the product of its sum beam's field and the slope.
    """
    kinds = list(figures.values())
    return [1 / (kinds.count(kind) * len(set(kinds))) for kind in kinds]


def _own_figures(problem: "Problem") -> dict[int, Objective]:
    figures = {}
    for number, mask in enumerate(problem.masks):
        if any(beam.difference for beam in mask.beams):
            figures[number] = Objective.SLOPE
        elif all(beam.at is not None for beam in mask.beams) and problem.array.element.is_whole:
            figures[number] = Objective.DIRECTIVITY
    return figures
