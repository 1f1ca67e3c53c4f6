"""One operating range as the searches see it, and what they find in it."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.ranges.extremes import Extreme, Tops, extremes_of, highest_of
from jaxsynth._analysis.ranges.field import Hardware, RangeField
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import Zone
from jaxsynth._problem.operating_range import Operating, OperatingRange
from jaxsynth._problem.patches import Patch, Patches
from jaxsynth._problem.problem import Problem

# A screen takes this many points a lobe along each coordinate, and sums at most this many terms.
PER_LOBE, MOST_TERMS = 4, 1.5e8
# Where one array factor makes every pattern, this many points for each of its lobes are enough.
_PER_SHIFTED_LOBE = 150
# Two starts are one lobe if they are this near, in lobes.
SAME_LOBE = 0.6
# A shaped beam's ripples are alike, so this many of its samples are closed in on.
RIPPLES = 6
SOUGHT = "sought"


class Lobes(NamedTuple):
    """Local worst cases of one rule in one zone, the worst first."""

    zone: Zone
    rule: Rule
    name: str
    """That of its margin. The least gain and EIRP, which have none, go by their unit, and what
    an objective raises is `SOUGHT`.
    """
    unit: Unit
    side: str
    points: np.ndarray
    """Of the operating range."""
    excess_db: np.ndarray
    vectors: np.ndarray
    """Shape (lobes, k, 3): the directions that make each."""
    level_db: np.ndarray
    """The zone's own, in each of those."""


class RangeModel:
    """One operating range: its hardware, and its mask as patches."""

    def __init__(self, problem: Problem, span: OperatingRange) -> None:
        self.hardware, self.span = Hardware(problem, span), span
        own = [view for view in problem.views if view.state == span.state]
        unscanned = [view for view in own if view.steering is None]
        # An envelope starts latest at the lowest frequency, and lobes are finest at the highest.
        lowest = [view for view in unscanned if view.scale == min(v.scale for v in unscanned)]
        domain = min((view.domain for view in own), key=lambda own: own.lobe)
        if isinstance(domain, Cut):
            bounds = (view.domain.bounds for view in own if isinstance(view.domain, Cut))
            domain = replace(domain, bounds=max(bounds, key=np.ptp))
        main = lowest[0]
        self.patches = patches = Patches(main, domain, problem.scan is not None)
        zones = sorted(main.all_zones[len(main.beams) :], key=lambda zone: not main.side_of(zone))
        self.limits = [(z, main.side_of(z), patch) for z in zones for patch in patches.of(z)]
        self.beams, home = lowest[0].beams, self.hardware.home_aim
        self.peaks = [extremes_of(patches.of_peak(beam), home, 1, False) for beam in self.beams]
        self._patches = {beam: patches.of(beam) for beam in self.beams}
        self.extremes = lru_cache(None)(self._extremes)

    def _extremes(self, beam: Zone, sign: int, is_relative: bool) -> list[Extreme]:
        return extremes_of(self._patches[beam], self.hardware.home_aim, sign, is_relative)

    def screen_size(self, patch: Patch, wanted: float) -> float:
        """The points that show every lobe on a patch, all over the range."""
        enough = _PER_SHIFTED_LOBE * (self.span.lobes + 3 * patch.lobes)
        return min(wanted, enough) if self.hardware.is_shifted else wanted

    def peak_tops(self, field: RangeField, at: Operating) -> list[list[Tops]]:
        """For each beam, on each of its patches."""
        counts = (RIPPLES // 2 if beam.is_shaped else 1 for beam in self.beams)
        pairs = zip(self.peaks, counts, strict=True)
        return [[extreme.found(field, at, count) for extreme in own] for own, count in pairs]

    def zero_db(self, field: RangeField, unit: Unit, points: np.ndarray) -> np.ndarray:
        """The level that is 0 in a unit, for a row of operating points."""
        at = self.span.at(points[:, None])
        if unit is not Unit.PEAK:
            return field.zero_db(unit, at, points[:, None])[:, 0]
        return highest_of([tops for own in self.peak_tops(field, at) for tops in own])[:, 0]

    def band_edges(self, field: RangeField, beam: Zone, at: Operating) -> list[list[Tops]]:
        """The highs and the lows of a beam against its shape."""
        sides = (self.extremes(beam, sign, True) for sign in (1, -1))
        return [[extreme.found(field, at, RIPPLES) for extreme in own] for own in sides]


@lru_cache(2)
def models_of(problem: Problem) -> list[RangeModel]:
    return [RangeModel(problem, span) for span in problem.ranges]


def lobe_cells(model: RangeModel, points: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Coordinates in which one lobe, followed over the range, stays within about 1."""
    hardware, span = model.hardware, model.span
    own = hardware.wavenumbers(span.at(points), vectors[:, None])[:, 0] @ hardware.in_lobes
    slowness = np.maximum(span.sizes.min(), 1) * 2 if hardware.is_shifted else 2
    return np.c_[own + 0.5, span.straight(points) / slowness, span.stretch_of(points)]
