"""One pattern against its mask."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxsynth._analysis.extrema import Extrema, Survey, survey
from jaxsynth._analysis.far_field import FarField, far_field_of
from jaxsynth._analysis.findings import (
    OFF_PEAK_DB,
    TOLERANCE_DB,
    Finding,
    Margin,
    Rule,
    drop_db,
)
from jaxsynth._analysis.highest_lobe import highest_lobe
from jaxsynth._analysis.match import (
    match_finding,
)
from jaxsynth._analysis.monopulse import Twins, normalized_slope
from jaxsynth._analysis.noise_gain import KEY as NOISE_KEY
from jaxsynth._analysis.noise_gain import white_noise_gain_db
from jaxsynth._analysis.ratios import worst_ratios
from jaxsynth._masks.beam import FLOOR_KEYS
from jaxsynth._masks.domains import describe
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.ratios import INTERFERENCE, figure_db, margin_db, stated_ratios
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.view import View
from jaxsynth._runtime.errors import InputError
from jaxsynth._terms import region_limits

# A peak and 0 dB are one level within this: two searches' errors, and the solvers' play about it.
_SAME_DB = 2.5e-3
# A taper that lies on its limit has a margin of 0 to this many decimals, and noise beyond.
_DIGITS = 8


class ViewCheck:
    def __init__(
        self, view: View, weights: np.ndarray, co_polar: "ViewCheck | None" = None
    ) -> None:
        self.view, self.far_field = view, far_field_of(view, view.weights_from(weights))
        self.surveys = survey(self.far_field)
        self.beams = self.of_kind(Kind.BEAM)
        peaks = [co_polar.peak] if co_polar else [beam.peak for beam in self.beams]
        self.peak: Extrema = max(peaks, key=lambda peak: peak.values[0])
        self.reference_db = float(self.peak.values[0])
        self.rivals: list[FarField] = []
        """The beams that are on with it, on its channel."""
        self._ratios: dict[tuple[int, bool], Extrema] = {}
        self._figures: dict[tuple[type, int | None], float] = {}

    def one_way(self) -> "ViewCheck":
        """The array's own pattern, without that of any transmit side."""
        if (array := self.view.array).transmit is None:
            return self
        plain = replace(self.view, array=array.one_way, steering=None, offsets=None, delays=None)
        return ViewCheck(replace(plain, state=0), self.far_field.weights)

    @cached_property
    def highest(self) -> tuple[np.ndarray, float]:
        """The direction and level of the highest lobe anywhere. NaN where that is not known."""
        domain, own = self.view.domain, self.surveys[-1].peak
        # The back of such an array mirrors its front, all of which was surveyed.
        if isinstance(domain, Disc) and domain.flat and self.view.array.is_isotropic:
            lobe: tuple[np.ndarray, float] | None = domain.directions(own.points[0]), own.values[0]
        else:
            lobe = highest_lobe(self.far_field)
        if lobe is None:
            return np.full(3, np.nan), np.nan
        # Of lobes that are level, as a mirror image is, the beam counts as the highest.
        for peak in (self.peak, own):
            if max(lobe[1], own.values[0]) <= peak.values[0] + 1e-3:
                return self.view.domain.directions(peak.points[0]), float(peak.values[0])
        return lobe

    def zero_db(self, unit: Unit) -> float:
        """The level of |F| that is 0 in a unit."""
        return self.reference_db if unit is Unit.PEAK else self.far_field.zero_db(unit)

    def peak_in(self, unit: Unit) -> float:
        return self.reference_db - self.zero_db(unit)

    def least_in(self, unit: Unit) -> float:
        """The lowest level in any beam: a pencil beam's is at `at`."""
        return min(beam.floor_db for beam in self.beams) - self.zero_db(unit)

    def of_kind(self, kind: Kind) -> list[Survey]:
        return [found for found in self.surveys if found.zone.kind is kind]

    @cached_property
    def findings(self) -> list[Finding]:
        findings = []
        for number, found in enumerate(self.surveys[: -1 if self.view.is_side else None]):
            if not self.view.is_side and self.view.side_of(found.zone):
                continue
            if beam := found.zone.beam:
                findings += self._of_beam(found)
                findings += [self._of_ratio(number, *own) for own in stated_ratios(beam).items()]
            findings += (
                self._of_floors(found) if found.zone.kind.is_coverage else [self._of_limit(found)]
            )
        for number, region in enumerate(() if self.view.is_side else self.view.mask.sidelobes):
            findings += [self._of_region(number, *own) for own in region.further.items()]
        if self.view.most_reflection is not None and not self.view.is_side:
            findings.append(match_finding(self.view, self.far_field.weights))
        if (least := self.view.least_noise_gain_db) is not None and not self.view.is_side:
            gain = self.white_noise_gain_db
            margin = self._margin(NOISE_KEY, gain - least, gain, self.peak.points[0])
            findings.append(Finding(Rule.FLOOR, self.beams[0].zone, margin))
        return findings

    @property
    def white_noise_gain_db(self) -> float:
        return white_noise_gain_db(self.view, self.far_field.weights, self.reference_db)

    @property
    def margins(self) -> list[Margin]:
        return [finding.margin for finding in self.findings]

    def _margin(self, name: str, margin: float, value: float, point: np.ndarray) -> Margin:
        at = tuple(self.view.domain.coordinates(point))
        where = ", ".join(filter(None, [describe(self.view.domain, at), self.view.label]))
        return Margin(name, round(float(margin), _DIGITS) + 0.0, float(value), at, where)

    @property
    def over_peak_db(self) -> float:
        """How far the pattern may pass 0 dB, as a pencil beam's `at` may lie under its peak."""
        aimed = [beam.floor_db for beam in self.beams if beam.zone.is_pencil]
        return max(max(aimed, default=-np.inf) + OFF_PEAK_DB - self.reference_db, 0)

    def _of_limit(self, found: Survey) -> Finding:
        zone, worst = found.zone, [np.argmax(found.highs.values)]
        excess, point = (
            found.highs.values[worst][0] - self.zero_db(zone.unit),
            found.highs.points[worst],
        )
        value = excess + zone.level(point)[0]
        if zone.kind is Kind.WHOLE and excess > 0:
            excess = max(excess - self.over_peak_db, 0)
            excess *= excess > _SAME_DB
        margin = self._margin(zone.name, -excess, value, point[0])
        return Finding(Rule.LIMIT if zone.kind.is_limit else Rule.PEAK, zone, margin)

    def ratios(self, beam: int, key: str) -> Extrema:
        """Where the field that a key limits is highest against the beam's own."""
        if (place := (beam, key == INTERFERENCE)) not in self._ratios:
            others = self.rivals if place[1] else [self.far_field.of("cross")]
            self._ratios[place] = worst_ratios(self.beams[beam].zone, self.far_field, others)
        return self._ratios[place]

    def _of_ratio(self, beam: int, key: str, limit: float) -> Finding:
        zone, worst = self.beams[beam].zone, self.ratios(beam, key)
        room, value = margin_db(key, limit, worst.values)[0], figure_db(key, worst.values)[0]
        return Finding(
            Rule.RATIO, zone, self._margin(f"{zone.key}.{key}", room, value, worst.points[0])
        )

    def region_db(self, kind: Any, number: int | None) -> float:
        """A `RegionLimit`'s figure, for one sidelobe region or for all together."""
        if (kind, number) not in self._figures:
            self._figures[kind, number] = kind.measured_db(self, self.view.sidelobe_zones(number))
        return self._figures[kind, number]

    def _of_region(self, number: int, key: str, limit_db: float) -> Finding:
        zone, value = (
            self.view.sidelobe_zones(number)[0],
            self.region_db(region_limits()[key], number),
        )
        if np.isnan(value):
            raise InputError(
                f"mask.sidelobes[{number}].{key} needs a region with a length or an area."
            )
        margin = self._margin(
            f"sidelobes[{number}].{key}", limit_db - value, value, zone.paths[0][0]
        )
        where = ", ".join(filter(None, ["the whole region", self.view.label]))
        return Finding(Rule.REGION, zone, replace(margin, where=where))

    def _of_floors(self, found: Survey) -> list[Finding]:
        zone, worst, findings = found.zone, [np.argmin(found.dips.values)], []
        for unit, floor in zone.floors.items():
            level, point = (
                found.dips.values[worst][0] - self.zero_db(unit),
                found.dips.points[worst],
            )
            name = f"{zone.name}.{FLOOR_KEYS[unit]}" if zone.beam else zone.name
            margin = self._margin(name, level - floor, level + zone.rise(point)[0], point[0])
            findings.append(Finding(Rule.FLOOR, zone, margin))
        return findings

    def _of_beam(self, found: Survey) -> list[Finding]:
        zone, findings = found.zone, []
        if zone.has_band:
            ripple, point = ripple_of(found), found.lows.points[np.argmin(found.lows.values)]
            margin = self._margin(zone.name, zone.ripple_db - ripple, ripple, point)
            findings.append(Finding(Rule.RIPPLE, zone, margin))
        if len(self.beams) > 1 and not zone.is_free:
            level = found.peak.values[0] - self.reference_db
            below = zone.peak_db - level
            room = min(drop_db(zone) - below, below if zone.peak_db else np.inf)
            margin = self._margin(zone.level_name, room, level, found.peak.points[0])
            findings.append(Finding(Rule.LEVEL, zone, margin))
        return findings

    def breaches(self, tolerance_db: float = TOLERANCE_DB) -> np.ndarray:
        """The extrema that break the mask."""
        points = []
        for found in self.surveys:
            for unit, floor in found.zone.floors.items():
                lowest = self.zero_db(unit) + floor - tolerance_db
                points.append(found.dips.points[found.dips.values < lowest])
            if not found.zone.kind.is_coverage:
                highest = self.zero_db(found.zone.unit) + tolerance_db
                points.append(found.highs.points[found.highs.values > highest])
            if not found.zone.has_band:
                continue
            middle = self.band_middle(found.zone) + self.reference_db
            reach = (found.zone.ripple_db + tolerance_db) / 2
            points += [e.points[abs(e.values - middle) > reach] for e in (found.highs, found.lows)]
        return np.concatenate(points)

    def tracking_faults(self) -> dict[str, str]:
        """Under its key, a sentence for each difference beam that would not track."""
        faults, peaks = {}, {found.zone: found.peak.points[0] for found in self.beams}
        for twins in Twins.of(self.view):
            both = np.array([peaks[twins.lower], peaks[twins.upper]])
            if fault := twins.fault(self.far_field, both):
                key, label = f"mask.{twins.lower.key}.difference", self.view.label
                faults[key] = f"{key} is broken{f' ({label})' * bool(label)}: {fault}."
        return faults

    def band_middle(self, zone: Zone) -> float:
        """The floating level of a beam's band: the dB to add to its shape."""
        found = next(found for found in self.beams if found.zone is zone)
        return float(found.highs.values.max() + found.lows.values.min()) / 2 - self.reference_db


def ripple_of(found: Survey) -> float:
    return float(found.highs.values.max() - found.lows.values.min())


def least_directivity_dbi(check: ViewCheck) -> float:
    least = min(beam.floor_db for beam in check.beams)
    return least - 10 * np.log10(check.far_field.radiated_power)


def least_slope(checks: list[ViewCheck]) -> float:
    """Of all their difference beams, the least normalised slope."""
    return min(
        normalized_slope(t, check.far_field) for check in checks for t in Twins.of(check.view)
    )


def sought_db(check: ViewCheck, unit: Unit) -> float:
    """The least gain or EIRP, with each beam's against what is sought there."""
    least = min(beam.dips.values.min() - beam.zone.sought_db for beam in check.beams)
    if check.view.squinted is not None:
        least = check.far_field.db(check.view.squinted[None])[0]
    return float(least) - check.zero_db(unit)
