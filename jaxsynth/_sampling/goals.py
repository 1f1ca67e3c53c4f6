"""What one stage of a solver aims at, and the numbers that this puts into the formulation."""

import enum
import operator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from jaxsynth._problem.objectives import Objective


class Aim(enum.Enum):
    """The aims besides a problem's own `Objective`."""

    DISTANCE = "the least squared distance to a mask that is tightened, with t and the bands fixed"
    ANY_DESIGN = "a little margin on every limit, and then the least power"
    LEAST_VIOLATION = "the least worst violation, whatever power that takes"
    SPARSITY = "the least priced sum of amplitudes within the mask"


_AIMS = (*Aim, *Objective)
_FOR_THE_MASK = Aim.DISTANCE, Aim.ANY_DESIGN, Aim.LEAST_VIOLATION


class Coefficients(NamedTuple):
    """A `Goal` as data, so that one compiled solver serves them all. Each term reads its own."""

    is_aim: np.ndarray
    superdirective: np.bool
    pins_bands: np.bool
    floor: np.floating
    softness: np.floating
    ripple_share: np.floating
    headroom: np.floating
    limit_margin: np.floating
    band_margin: np.floating
    floor_margin: np.floating

    def seeks(self, *aims: Aim | Objective) -> np.bool:
        """Whether its aim is one of these."""
        return reduce(operator.or_, (self.is_aim[_AIMS.index(aim)] for aim in aims))

    @property
    def seeks_mask(self) -> np.bool:
        return self.seeks(*_FOR_THE_MASK)

    @property
    def is_distance(self) -> np.bool:
        return self.seeks(Aim.DISTANCE)

    @property
    def raises_beam(self) -> np.bool:
        return self.seeks(*(aim for aim in Objective if aim.raises_beam))


@dataclass(frozen=True)
class Goal:
    """Levels are in nepers."""

    aim: Aim | Objective
    floor: float
    """The least value of t."""
    superdirective: bool
    softness: float = 1e-3
    """Ceilings under this amplitude are penalised as if they were this high."""
    ripple_share: float = 1.0
    """How far t moves the ripples, where it moves them at all."""
    headroom: float = 0.0
    """How far under 0 dB the pattern is kept where the mask names no region."""
    limit_margin: float = 0.0
    band_margin: float = 0.0
    floor_margin: float = 0.0
    """How far the upper limits, the ripple bands and the floors are tightened."""

    pins_bands: bool = False
    """Whether each band stays just under 0 dB, in place of the rule that the peak reaches it."""

    @property
    def seeks_mask(self) -> bool:
        """Whether meeting the mask is all that it asks."""
        return self.aim in _FOR_THE_MASK

    def coefficients(self) -> Coefficients:
        return Coefficients(
            np.array([aim is self.aim for aim in _AIMS]),
            np.bool(self.superdirective),
            np.bool(self.aim is Aim.DISTANCE or self.pins_bands),
            *(np.float64(getattr(self, name)) for name in Coefficients._fields[3:]),
        )
