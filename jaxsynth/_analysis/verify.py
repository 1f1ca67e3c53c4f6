"""The one verifier: whether weights meet a problem's mask and limits, and by how much."""

from functools import cached_property

import numpy as np

from jaxsynth._analysis.excitation_limits import broken_limits, dynamic_range, smoothness
from jaxsynth._analysis.findings import (
    Finding,
    Margin,
    Rule,
    least_margin_db,
)
from jaxsynth._analysis.match import (
    ActiveMatch,
    active_match,
    broken_match,
)
from jaxsynth._analysis.ranges.checks import checks_of
from jaxsynth._analysis.view_check import ViewCheck, least_directivity_dbi, least_slope, sought_db
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import Kind
from jaxsynth._problem.feasible import Feasible
from jaxsynth._problem.objectives import Objective, figures_in, shares_of
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.projection import project
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.compiler import Work
from jaxsynth._runtime.complexes import NEPER_DB, decibels
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.sizes import element_places, lengthened

# A design that is met only by rounding must be this many dB better than one inside its limits.
_LEANING_DB = 0.5


class Verdict:
    """One set of settings against a whole problem. For an ideal front end they are the weights."""

    def __init__(
        self, problem: Problem, weights: np.ndarray, delivered: np.ndarray | None = None
    ) -> None:
        """`delivered` stands in for what the states give, for weights that no state gives."""
        if not np.isfinite(weights).all() or not weights.any():
            raise InputError("weights holds NaN or infinity, or is all zero. Give finite weights.")
        # Scaling a setting would make it another measured state.
        self.problem = problem
        self.weights = weights if problem.states else problem.feeds.normalized(weights)
        self.delivered = problem.delivered(self.weights) if delivered is None else delivered
        self.checks, self.lobes = checks_of(
            problem,
            lambda ratio: (
                problem.delivered(self.weights, ratio) if delivered is None else delivered
            ),
        )
        self.co_polar = [check for check in self.checks if not check.view.is_side]
        self.findings = _in_order(self.checks)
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
        if self.problem.is_ideal:
            return self.weights
        return self.problem.feeds.normalized(self.delivered * self.problem.paths)

    @property
    def loads(self) -> np.ndarray:
        """The share of its full power that each amplifier gives, for the first mask."""
        powers, amplifiers = (
            abs(self.delivered * self.problem.paths) ** 2,
            self.problem.feeds.amplifiers,
        )
        if self.problem.illumination is not None:
            return abs(self.delivered[: len(self.problem.array)]) ** 2
        if amplifiers is None:
            return powers[: len(self.problem.array)]
        return np.bincount(amplifiers, powers)[np.unique(amplifiers[: len(self.problem.array)])]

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
    def lowered(self) -> list[Finding]:
        """Those of the region limit that the objective lowers, wherever one is stated."""
        ending = self.problem.lowered and f".{self.problem.lowered.key}"
        return [own for own in self.findings if ending and own.margin.region.endswith(ending)]

    @cached_property
    def cost(self) -> float:
        """The objective in dB, with any extra loss, lower being better."""
        extra, risk = self.problem.extra_loss, self.problem.risk
        added = float(extra(self.weights / np.linalg.norm(self.weights))) if extra else 0
        added += risk.measured(self.weights)[1] if risk else 0
        return self._objective_db() + NEPER_DB * added

    def _objective_db(self) -> float:
        match self.problem.pursued:
            case Objective.SIDELOBES:
                return -self.sidelobe_margin_db
            case Objective.REGION if self.lowered:
                return -least_margin_db(self.lowered, Rule.REGION)
            case Objective.REGION:
                return max(
                    check.region_db(self.problem.lowered, None)
                    for check in self.co_polar
                    if check.view.mask.sidelobes
                )
            case Objective.RIPPLE:
                return -self.least_margin(Rule.RIPPLE)
            case Objective.DYNAMIC_RANGE:
                return 20 * np.log10(dynamic_range(self.problem, self.weights))
            case Objective.SMOOTHNESS:
                return 20 * np.log10(smoothness(self.problem, self.weights))
            case Objective.DIRECTIVITY:
                return -least_directivity_dbi(self.checks[0])
            case Objective.GAIN:
                return -min(sought_db(check, Unit.GAIN) for check in self.co_polar)
            case Objective.EIRP:
                return -min(sought_db(check, Unit.EIRP) for check in self.co_polar)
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


def _in_order(checks: list[ViewCheck]) -> list[Finding]:
    """A pattern's limits on the total power stand with its others, ahead of its peak's."""
    patterns: list[list[Finding]] = []
    for check in checks:
        if not check.view.is_side:
            patterns.append([])
        if check.view.side != "total":
            patterns[-1] += check.findings
            continue
        place = next(k for k, own in enumerate(patterns[-1]) if own.rule is Rule.PEAK)
        patterns[-1][place:place] = check.findings
    return [finding for own in patterns for finding in own]


_project = compiled(project, work=Work.BRIEF)


def projected(weights: np.ndarray, allowed: Feasible) -> np.ndarray:
    """`project`, from and to NumPy."""
    count, weights = len(weights), np.asarray(weights, complex)
    if allowed.network is None and (size := element_places(count)):
        weights, allowed = lengthened(weights, size), allowed.padded(size)
    return np.asarray(_project(weights, allowed))[:count]


def limited(problem: Problem, weights: np.ndarray, allowed: Feasible | None = None) -> Verdict:
    """The verdict on weights once the excitation limits have been applied to them."""
    return Verdict(problem, projected(weights, problem.feasible if allowed is None else allowed))
