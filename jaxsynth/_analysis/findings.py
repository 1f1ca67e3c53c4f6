"""What the verifier finds of each rule of a mask."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsynth._masks.zones import Zone

# A limit may be missed by this much, for rounding.
TOLERANCE_DB = 0.005
# A pencil beam's `at` may lie this far under its peak.
OFF_PEAK_DB = 0.05


@dataclass(frozen=True)
class Margin:
    """How far inside its limit one region of the mask stays."""

    region: str
    """The region's key in the spec, or "peak" for the rule that nothing exceeds 0 dB."""
    margin_db: float
    """Negative where the limit is broken. For a beam, the allowed ripple less the measured."""
    value_db: float
    """The level at the worst point, in the limit's own unit, or a beam's ripple."""
    at: tuple[float, ...]
    """The worst point, in the mask's coordinates."""
    where: str

    @property
    def met(self) -> bool:
        return self.margin_db >= -TOLERANCE_DB


class Rule(enum.Enum):
    LIMIT = "a region stays under its limit"
    REGION = "a figure of a whole region stays under its limit"
    RATIO = "a beam stays clear of its cross-polar part, or of other beams"
    FLOOR = "a beam or a fill stays over its floor"
    MATCH = "no port reflects more than its limit"
    RIPPLE = "a shaped beam stays in its band"
    LEVEL = "one of several beams peaks at its own level"
    PEAK = "nothing exceeds 0 dB"


class Finding(NamedTuple):
    """A margin, with the rule and the zone that it is of."""

    rule: Rule
    zone: Zone
    margin: Margin

    @property
    def violation(self) -> str:
        """A sentence for a margin that is not met."""
        margin = self.margin
        key = "mask." * (not margin.region.startswith("excitation.")) + margin.region
        by = f"by {-margin.margin_db:.2f} dB at {margin.where}"
        return {
            Rule.PEAK: f"The pattern outside the beam exceeds 0 dB {by}.",
            Rule.MATCH: f"{margin.region} is broken at {margin.where}, whose active return "
            f"loss is {-margin.margin_db:.2f} dB short.",
            Rule.FLOOR: f"{key} is missed {by}.",
            Rule.RATIO: f"{key} is missed {by}.",
            Rule.LEVEL: f"{key} is missed {by}.",
            Rule.RIPPLE: f"{key} has {margin.value_db:.2f} dB of ripple, too much {by}.",
            Rule.LIMIT: f"{key} is exceeded {by}.",
            Rule.REGION: f"{key} is exceeded by {-margin.margin_db:.2f} dB, over {margin.where}.",
        }[self.rule]


def drop_db(beam: Zone) -> float:
    """How far under its own level one of several beams may be."""
    return max(beam.ripple_db, OFF_PEAK_DB * beam.is_pencil)


def least_margin_db(findings: Iterable[Finding], *rules: Rule) -> float:
    return min(
        (found.margin.margin_db for found in findings if found.rule in rules), default=np.inf
    )
