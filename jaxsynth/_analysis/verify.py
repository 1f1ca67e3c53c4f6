"""The one verifier: whether weights meet a problem's mask and limits, and by how much."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from jaxsynth._analysis.excitation_limits import broken_limits, dynamic_range, smoothness
from jaxsynth._analysis.extrema import Extrema, Survey, survey
from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.findings import (
    OFF_PEAK_DB,
    TOLERANCE_DB,
    Finding,
    Margin,
    Rule,
    drop_db,
    least_margin_db,
)
from jaxsynth._analysis.highest_lobe import highest_lobe
from jaxsynth._analysis.match import (
    KEY,
    ActiveMatch,
    active_match,
    broken_match,
    match_finding,
    reflected_db,
)
from jaxsynth._analysis.monopulse import Twins, normalized_slope
from jaxsynth._analysis.range_field import RangeField
from jaxsynth._analysis.range_search import SOUGHT, Lobes, models_of, worst_cases
from jaxsynth._elements.gain import has_gain
from jaxsynth._masks.beam import FLOOR_KEYS
from jaxsynth._masks.domains import describe
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.feasible import Feasible, project
from jaxsynth._problem.objectives import Objective, figures_in, shares_of
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.compiler import Work
from jaxsynth._runtime.complexes import NEPER_DB, decibels
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.sizes import element_places, lengthened

# A design that is met only by rounding must be this many dB better than one inside its limits.
_LEANING_DB = 0.5
# Two searches for the top of one lobe agree to this many dB.
_SAME_DB = 1e-3
# An operating point gets a pattern of its own if it is worse than all the others by this much.
_WORSE_DB = 5e-4


class ViewCheck:
    """One pattern against its mask."""

    def __init__(
        self, view: View, weights: np.ndarray, co_polar: "ViewCheck | None" = None
    ) -> None:
        self.view, self.far_field = view, FarField(view, view.weights_from(weights))
        self.surveys = survey(self.far_field)
        self.beams = self.of_kind(Kind.BEAM)
        peaks = [co_polar.peak] if co_polar else [beam.peak for beam in self.beams]
        self.peak: Extrema = max(peaks, key=lambda peak: peak.values[0])
        self.reference_db = float(self.peak.values[0])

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
        for found in self.surveys[: 1 if self.view.is_cross else None]:
            if found.zone.beam:
                findings += self._of_beam(found)
            findings += (
                self._of_floors(found) if found.zone.kind.is_lit else [self._of_limit(found)]
            )
        if self.view.most_reflection is not None and not self.view.is_cross:
            findings.append(match_finding(self.view, self.far_field.weights))
        return findings

    @property
    def margins(self) -> list[Margin]:
        return [finding.margin for finding in self.findings]

    def _margin(self, name: str, margin: float, value: float, point: np.ndarray) -> Margin:
        at = tuple(self.view.domain.coordinates(point))
        where = ", ".join(filter(None, [describe(self.view.domain, at), self.view.label]))
        return Margin(name, float(margin) + 0.0, float(value), at, where)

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
            if not found.zone.kind.is_lit:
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


def checks_of(
    problem: Problem, delivered: Callable[[float], np.ndarray], moves: np.ndarray | None = None
) -> tuple[list[ViewCheck], list[list[Lobes]]]:
    """The listed patterns, then the worst of each rule between them. And each range's lobes.

    `delivered` is what the states give at a ratio, and `moves` puts the elements out of place.
    """

    def checked(views: list[View]) -> list[ViewCheck]:
        own: list[ViewCheck] = []
        for view in views if moves is None else [view.displaced(moves) for view in views]:
            own.append(ViewCheck(view, delivered(view.scale), own[-1] if view.is_cross else None))
        return own

    checks, lobes = checked(problem.views), []
    sought = problem.pursued.unit if problem.pursued else None
    for model in models_of(problem) if problem.ranges else ():
        state, domain = model.span.state, model.hardware.home.domain
        lobes.append(worst_cases(model, RangeField(model.hardware, delivered, moves)))
        known = _excesses([check for check in checks if check.view.state == state], sought)
        for found in sorted(lobes[-1], key=lambda own: -own.excess_db[0]):
            if found.excess_db[0] < known.get((found.name, found.rule), -np.inf) + _WORSE_DB:
                continue
            aim, ratio = model.span.at(found.points[0])
            at = None if problem.scan is None else domain.coordinates(aim)
            more = checked(problem.views_at(state, at, float(ratio), is_listed=False))
            worse = {
                k: x
                for k, x in _excesses(more, sought).items()
                if x > known.get(k, -np.inf) + _WORSE_DB
            }
            checks, known = checks + more * bool(worse), known | worse
    return checks, lobes


def _excesses(checks: list[ViewCheck], sought: Unit | None) -> dict[tuple[str, Rule], float]:
    """The worst of each rule, under the names that `Lobes` have."""
    pairs = [((f.margin.region, f.rule), -f.margin.margin_db) for c in checks for f in c.findings]
    for check in (check for check in checks if not check.view.is_cross):
        for unit in (Unit.GAIN, Unit.EIRP):
            zero = check.zero_db(unit) if has_gain(check.view.array.element) else 0
            pairs += [((unit.value, Rule.FLOOR), zero - b.dips.values.min()) for b in check.beams]
        pairs += [((SOUGHT, Rule.FLOOR), -_sought(check, sought))] if sought else []
        if check.view.scattering is not None and check.view.most_reflection is None:
            level = reflected_db(check.view.scattering, check.far_field.weights)
            pairs.append(((KEY, Rule.MATCH), float(level)))
    return dict(sorted(pairs, key=lambda pair: pair[1]))


def ripple_of(found: Survey) -> float:
    return float(found.highs.values.max() - found.lows.values.min())


class Verdict:
    """One set of settings against a whole problem. For an ideal front end they are the weights."""

    def __init__(
        self, problem: Problem, weights: np.ndarray, delivered: np.ndarray | None = None
    ) -> None:
        """`delivered` stands in for what the states give, for weights that no state gives."""
        if not np.isfinite(weights).all() or not weights.any():
            raise InputError("weights holds NaN or infinity, or is all zero. Give finite weights.")
        # Scaling a setting would make it another measured state.
        self.problem, self.weights = (
            problem,
            weights / (1 if problem.states else abs(weights).max()),
        )
        self.delivered = problem.delivered(self.weights) if delivered is None else delivered
        self.checks, self.lobes = checks_of(
            problem,
            lambda ratio: (
                problem.delivered(self.weights, ratio) if delivered is None else delivered
            ),
        )
        self.co_polar = [check for check in self.checks if not check.view.is_cross]
        self.findings = [finding for check in self.checks for finding in check.findings]
        self.margins = [finding.margin for finding in self.findings]
        self.broken = broken_limits(problem, self.weights)
        """Under its key, a sentence for each limit that has no margin in dB and is broken."""
        for check in self.checks:
            self.broken |= check.tracking_faults()
        self.broken |= broken_match(self.findings, problem.excitation.active_vswr)
        if delivered is not None:
            self.broken["states"] = "The weights are not among calibration.states, or on its codes."

    @property
    def at_ports(self) -> np.ndarray:
        """The weights themselves, unscanned and at the array's own frequency. The largest is 1."""
        return self.weights if self.problem.is_ideal else self.delivered * self.problem.paths

    @cached_property
    def match(self) -> ActiveMatch | None:
        patterns = [(check.view, check.far_field.weights) for check in self.co_polar]
        coupling = self.problem.coupling
        return active_match(patterns, coupling.impedance) if coupling else None

    @property
    def worst(self) -> Margin:
        return min(self.margins, key=lambda margin: margin.margin_db)

    @property
    def excess_db(self) -> float:
        return -self.worst.margin_db

    @property
    def met(self) -> bool:
        return self.worst.met and not self.broken

    @property
    def is_inside(self) -> bool:
        """Whether no margin is negative, but for rounding where a beam is held to one level."""
        return all(
            f.margin.met if f.rule is Rule.LEVEL else f.margin.margin_db >= 0 for f in self.findings
        )

    @property
    def violations(self) -> tuple[str, ...]:
        """A sentence for each, the worst first."""
        missed = [finding for finding in self.findings if not finding.margin.met]
        missed.sort(key=lambda finding: finding.margin.margin_db)
        return (*(finding.violation for finding in missed), *self.broken.values())

    def least_margin(self, *rules: Rule) -> float:
        return least_margin_db(self.findings, *rules)

    @property
    def sidelobe_margin_db(self) -> float:
        own = (finding for finding in self.findings if finding.zone.kind is Kind.SIDELOBES)
        return least_margin_db(own, Rule.LIMIT)

    @cached_property
    def cost(self) -> float:
        """The objective in dB, with any extra loss, lower being better."""
        extra = self.problem.extra_loss
        return self._objective_db() + (
            NEPER_DB * float(extra(self.weights / np.linalg.norm(self.weights))) if extra else 0
        )

    def _objective_db(self) -> float:
        match self.problem.pursued:
            case Objective.SIDELOBES:
                return -self.sidelobe_margin_db
            case Objective.RIPPLE:
                return -self.least_margin(Rule.RIPPLE)
            case Objective.DYNAMIC_RANGE:
                return 20 * np.log10(dynamic_range(self.problem, self.weights))
            case Objective.SMOOTHNESS:
                return 20 * np.log10(smoothness(self.problem, self.weights))
            case Objective.DIRECTIVITY:
                return -least_directivity_dbi(self.checks[0])
            case Objective.GAIN:
                return -min(_sought(check, Unit.GAIN) for check in self.co_polar)
            case Objective.EIRP:
                return -min(_sought(check, Unit.EIRP) for check in self.co_polar)
            case Objective.SLOPE | Objective.OWN_FIGURES:
                own = figures_in(self.problem)
                return -np.dot(shares_of(own), [self._least_db(*each) for each in own.items()])
        return 0.0

    def _least_db(self, mask: int, figure: Objective) -> float:
        """The least slope or directivity in one mask's patterns."""
        checks = [check for check in self.co_polar if check.view.state == mask]
        if figure is Objective.DIRECTIVITY:
            return min(map(least_directivity_dbi, checks))
        return float(decibels(np.array(least_slope(checks))))

    @property
    def _fair_cost(self) -> float:
        """A mask that holds only by the tolerance must not win on that account."""
        return self.cost + _LEANING_DB * (not self.is_inside)

    def beats(self, other: "Verdict | None") -> bool:
        if other is None:
            return True
        if self.met and other.met:
            return self._fair_cost < other._fair_cost
        return (len(self.broken), self.excess_db) < (len(other.broken), other.excess_db)


def least_directivity_dbi(check: ViewCheck) -> float:
    least = min(beam.floor_db for beam in check.beams)
    return least - 10 * np.log10(check.far_field.radiated_power)


def least_slope(checks: list[ViewCheck]) -> float:
    """Of all their difference beams, the least normalised slope."""
    return min(
        normalized_slope(t, check.far_field) for check in checks for t in Twins.of(check.view)
    )


def _sought(check: ViewCheck, unit: Unit) -> float:
    """The least gain or EIRP, with each beam's against what is sought there."""
    least = min(beam.dips.values.min() - beam.zone.sought_db for beam in check.beams)
    if check.view.squinted is not None:
        least = check.far_field.db(check.view.squinted[None])[0]
    return float(least) - check.zero_db(unit)


_project = compiled(project, work=Work.BRIEF)


def limited(problem: Problem, weights: np.ndarray, allowed: Feasible | None = None) -> Verdict:
    """The verdict on weights once the excitation limits have been applied to them."""
    allowed = problem.feasible if allowed is None else allowed
    count, weights = len(weights), np.asarray(weights, complex)
    if size := element_places(count):
        weights, allowed = lengthened(weights, size), allowed.with_room(size)
    return Verdict(problem, np.asarray(_project(weights, allowed))[:count])
