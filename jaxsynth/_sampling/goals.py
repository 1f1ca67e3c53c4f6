"""What one stage of a solver aims at, and the numbers that this puts into the formulation."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsynth._problem.objectives import Objective

# The weights' power may reach this multiple of what the beam needs without super-gain.
MOST_SUPERGAIN = 10.0
# In nepers for a unit of that multiple: enough to pick the tamest of equal designs, at 0.01 dB.
_POWER_PRICE = 1e-3
# Where power must not count, this much still keeps the Newton system regular.
_TOKEN_PRICE = 1e-9
# A distance draws floors in by this share of its margin, as a dB of gain is dear.
_DISTANCE_FLOORS = 0.15


class Aim(enum.Enum):
    """The aims besides a problem's own `Objective`."""

    DISTANCE = "the least squared distance to a mask that is tightened, with t and the bands fixed"
    ANY_DESIGN = "a little margin on every limit, and then the least power"
    LEAST_VIOLATION = "the least worst violation, whatever power that takes"
    SPARSITY = "the least priced sum of amplitudes within the mask"


class Terms(NamedTuple):
    """A goal as data, so that one compiled solver serves them all."""

    sidelobes: np.floating
    violation: np.floating
    ripple: np.floating
    """What a neper of t adds to the sidelobe limits, to the other limits, and to each ripple."""
    floors: np.floating
    """What it takes from each floor."""
    t_is_dynamic_range: np.bool
    t_is_smoothness: np.bool
    t_is_beam_floor: np.bool
    seeks_merits: np.bool
    is_distance: np.bool
    pins_bands: np.bool
    floor: np.floating
    headroom: np.floating
    softness: np.floating
    power_price: np.floating
    most_power: np.floating
    limit_margin: np.floating
    band_margin: np.floating
    floor_margin: np.floating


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
        return self.aim in (Aim.DISTANCE, Aim.ANY_DESIGN, Aim.LEAST_VIOLATION)

    def terms(self) -> Terms:
        """The one place where an aim becomes numbers."""
        aim, number = self.aim, np.float64
        is_priced = not self.superdirective and (
            aim is Aim.ANY_DESIGN or isinstance(aim, Objective)
        )
        price = _POWER_PRICE if is_priced else 0 if aim is Aim.DISTANCE else _TOKEN_PRICE
        return Terms(
            sidelobes=number(self.seeks_mask or aim is Objective.SIDELOBES),
            violation=number(self.seeks_mask),
            ripple=number(self.ripple_share * (self.seeks_mask or aim is Objective.RIPPLE)),
            floors=number(_DISTANCE_FLOORS if aim is Aim.DISTANCE else self.seeks_mask),
            t_is_dynamic_range=np.bool(aim is Objective.DYNAMIC_RANGE),
            t_is_smoothness=np.bool(aim is Objective.SMOOTHNESS),
            t_is_beam_floor=np.bool(isinstance(aim, Objective) and aim.raises_beam),
            seeks_merits=np.bool(isinstance(aim, Objective) and aim.is_by_mask),
            is_distance=np.bool(aim is Aim.DISTANCE),
            pins_bands=np.bool(aim is Aim.DISTANCE or self.pins_bands),
            floor=number(self.floor),
            headroom=number(self.headroom),
            softness=number(self.softness),
            power_price=number(price),
            most_power=number(1e12 if self.superdirective else MOST_SUPERGAIN),
            limit_margin=number(self.limit_margin),
            band_margin=number(self.band_margin),
            floor_margin=number(self.floor_margin),
        )
