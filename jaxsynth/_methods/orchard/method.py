"""Orchard's method from a mask alone: it picks the displaced roots and every lobe's height."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from jaxsynth._analysis.findings import TOLERANCE_DB
from jaxsynth._analysis.verify import limited
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.resolve import beam_zone
from jaxsynth._methods.line import Line, factor_db
from jaxsynth._methods.method import Method, Outcome, Reasons, Run, Settings, direct_outcome
from jaxsynth._methods.orchard import design as orchard
from jaxsynth._methods.orchard.roots import Roots, expand, is_sampled
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.tables import Level, Positive, Real, Table, Whole, key

_TURN = 2 * np.pi


class OrchardOptions(Table):
    displaced: Whole | None = key(None, "How many roots leave the circle. By default, by the span.")
    sidelobe_db: Level | list[Level] | None = key(
        None, "Each lobe's height. By default, the mask's."
    )
    ripple_db: Positive | list[Positive] | None = key(
        None, "Peak-to-peak, for each peak and trough."
    )
    span: tuple[Real, Real] | None = key(None, "The contour's span, if it is not the beam's.")
    degree: Whole = key(16, "The degree of the contour's Chebyshev series.", le=200)


@dataclass
class _Trial:
    roots: Roots
    excess_db: float
    displaced: int
    ripple_db: np.ndarray
    sidelobe_db: np.ndarray


class _Diverged(NamedTuple):
    """An attempt whose first solve failed."""

    reason: str


def _pairing(limits: Excitation, paired: bool) -> str:
    """Which flips keep to the limits. Roots that are paired have none to choose."""
    if paired:
        return "free"
    if limits.real:
        return "real"
    return "symmetric" if limits.symmetric else "free"


def _contour_samples(line: Line, span: tuple[float, float] | None) -> tuple[np.ndarray, np.ndarray]:
    """Psi and the shape in dB along the beam, or along `span`, from the higher end."""
    zone = line.view.zones[0]
    if span is not None:
        with located("solve.orchard."):
            own = line.view.mask.beams[0]
            given = Beam(
                span, shape=own.shape, horizon=own.horizon, height_km=own.height_km, ripple_db=1
            )
            zone = beam_zone("span", given, line.view.domain)
    psi, shape = line.sampled(zone)
    if shape[-1] > shape[0] + 1e-9:
        psi, shape = psi[::-1], shape[::-1]
    order = np.argsort(psi)[:: 1 if psi[-1] > psi[0] else -1]
    return psi[order], shape[order]


# Each displaced root widens the beam by about a lobe. That is rough, so near counts are tried.
_WIDTH_WITH_NONE, _COUNTS_TRIED = 0.3, 4
# Lobes move when their heights change, so the heights are fitted again, up to this often.
_MOST_REFITS = 7
# Heights that change by less, far inside the verifier's tolerance, have settled.
_SETTLED_DB = 2e-3
# The excess is measured on samples, so some of the tolerance is kept for what they miss.
_GOOD_ENOUGH_DB = 0.8 * TOLERANCE_DB
# A lobe is asked to stay clear of rounding noise, and under the beam.
_LOWEST_LOBE_DB, _HIGHEST_LOBE_DB = -180, -1
# Limits within this share of a lobe of the nearest one count as equally near.
_NEAR_LOBES = 0.05
# Turns of the pattern, in lobes, that are tried to centre the beam between its limits.
_TURN_LOBES = np.linspace(-0.4, 0.4, 41)


class _Designer:
    """Works in the angle from the beam's higher end, which rises along the beam."""

    def __init__(self, line: Line, settings: Settings) -> None:
        zones, limits = line.view.zones, line.problem.excitation
        if len(line.view.beams) != 1 or line.count > orchard.MOST_ELEMENTS:
            raise InputError(
                f"solve.method 'orchard' takes one beam and up to {orchard.MOST_ELEMENTS} "
                "elements. Use 'auto'."
            )
        self.line, self.options = line, settings.options
        self.ripple_db = line.view.mask.beams[0].ripple_db
        self.paired = limits.symmetric in ("conjugate", "amplitude") or bool(
            limits.real and limits.symmetric
        )
        self.pairing = _pairing(limits, self.paired)
        psi, shape = _contour_samples(line, self.options.span)
        self.origin = psi[0]
        self.sense = 1.0 if psi[-1] > psi[0] else -1.0
        self.top_db = shape.max()
        self.along, self.shape = abs(psi - psi[0]), shape - shape.max()
        self.width = self.along[-1] or 1.0
        self.centred = len(psi) > 1 and not orchard.falls(shape)
        limits_at = [line.sampled(zone) for zone in zones[1:-1]] or [
            (psi[:1] + np.pi, shape[:1] - 20)
        ]
        self.where = self.sense * (np.concatenate([psi for psi, _ in limits_at]) - self.origin)
        self.limit = np.concatenate([level for _, level in limits_at]) - self.top_db
        self.contour = orchard.chebyshev_series(self._shape_at, self.options.degree)

    def _shape_at(self, y: np.ndarray) -> np.ndarray:
        if len(self.along) < 4:
            return 0 * y
        rising = np.r_[True, np.diff(self.along) > 1e-12]
        return scipy.interpolate.CubicSpline(self.along[rising], self.shape[rising])(
            (y + 1) / 2 * self.width
        )

    def counts(self) -> list[int]:
        """Numbers of displaced roots that could suit the span, the likeliest first."""
        most = (self.line.count - 2) // (1 + self.paired)
        if self.options.displaced is not None:
            if self.options.displaced > most:
                raise InputError(
                    f"solve.orchard.displaced is {self.options.displaced}. Give {most} or fewer."
                )
            return [self.options.displaced]
        if len(self.along) == 1:
            return [0]
        likely = self.width * self.line.count / _TURN / (1 + self.paired) - _WIDTH_WITH_NONE
        near = sorted(
            range(0, most + 1, 2 if self.pairing == "symmetric" else 1),
            key=lambda n: abs(n - likely),
        )
        return near[:_COUNTS_TRIED]

    def _levels(self, weights: np.ndarray, turn: float) -> tuple[float, np.ndarray]:
        """The ripple's excess and the excess at each limit, with the pattern turned a little."""
        beam, rest = (
            factor_db(weights, self.origin + self.sense * (a + turn))
            for a in (self.along, self.where)
        )
        return np.ptp(beam - self.shape) - self.ripple_db, rest - beam.max() - self.limit

    def _asked(
        self, displaced: int, gaps: int, share: float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Each ripple, and each lobe's height if the options give them."""
        options = self.options
        with located("solve.orchard."):
            ripple = orchard.each(
                "ripple_db",
                np.array(options.ripple_db or self.ripple_db * share),
                2 * displaced + 1,
                "peaks and troughs",
            )
            if options.sidelobe_db is None:
                return ripple, None
            levels = np.array(options.sidelobe_db)
            return ripple, orchard.each("sidelobe_db", levels, gaps - 1 - displaced, "lobes")[::-1]

    def _refitted(
        self,
        heights: np.ndarray,
        nulls: np.ndarray,
        start: float,
        excess: np.ndarray,
        depth_db: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Heights that put each lobe `depth_db` under its limits, and the limits under no lobe."""
        lobe = np.searchsorted(nulls, (self.where + start) % _TURN - start) - 1
        worst = np.full(len(heights), -np.inf)
        np.maximum.at(worst, lobe[lobe >= 0], excess[lobe >= 0] + depth_db)
        ceiling = self._limit_near((nulls[1:] + nulls[:-1]) / 2) - depth_db
        return np.minimum(heights - worst, ceiling), lobe < 0

    def attempt(
        self, displaced: int, room: int, share: float, depth_db: float
    ) -> _Trial | _Diverged:
        """Solve, then fit each lobe to the limits under it and the beam to its span, and repeat."""
        gaps = self.line.count - 1 - displaced * self.paired
        ripple, given = self._asked(displaced, gaps, share)
        lobes = np.linspace(self.width, _TURN, gaps - displaced + 1)[1:-1]
        heights = self._limit_near(lobes) - depth_db if given is None else given
        shift, best = 0.0, None
        for _ in range(1 if given is not None else _MOST_REFITS):
            wanted = orchard.wanted_from(
                heights,
                ripple,
                gaps,
                room,
                contour=self.contour,
                width=self.width,
                centred=self.centred,
                paired=self.paired,
                shift=shift,
            )
            roots, found = orchard.solved(
                wanted, gaps, displaced, self.paired, self.origin, self.sense
            )
            if not roots.converged:
                return best or _Diverged(orchard.why_not(found))
            weights = expand(roots.values)
            ripple_excess, excess = self._levels(weights, 0)
            trial = _Trial(
                roots, max(ripple_excess, excess.max()), displaced, ripple, heights[::-1]
            )
            if best is None or trial.excess_db < max(best.excess_db, TOLERANCE_DB):
                best = trial
            nulls = np.r_[found.angles[displaced + 1 : gaps], _TURN] - found.start
            fitted, on_skirts = self._refitted(heights, nulls, float(found.start), excess, depth_db)
            if abs(fitted - heights).max(initial=0) < _SETTLED_DB:
                if trial.excess_db < _GOOD_ENOUGH_DB or not (
                    turn := self._best_turn(weights, on_skirts)
                ):
                    break
                shift += turn
            heights = np.maximum(fitted, _LOWEST_LOBE_DB)
        assert best is not None
        return best

    def _limit_near(self, angles: np.ndarray) -> np.ndarray:
        apart = abs((angles[:, None] - self.where + np.pi) % _TURN - np.pi)
        near = apart <= apart.min(axis=1, keepdims=True) + _NEAR_LOBES * _TURN / self.line.count
        return np.minimum(np.where(near, self.limit, -np.inf).max(axis=1), _HIGHEST_LOBE_DB)

    def _best_turn(self, weights: np.ndarray, on_skirts: np.ndarray) -> float:
        if len(self.along) == 1 or self.pairing != "free" or self.line.problem.excitation.real:
            return 0.0
        turns = _TURN_LOBES * _TURN / self.line.count
        # Off-centre the ripple itself tilts, which the next solve puts right, so it counts less.
        misses = [
            max(r / 4, e[on_skirts].max(initial=-np.inf))
            for r, e in map(partial(self._levels, weights), turns)
        ]
        return float(turns[np.argmin(misses + abs(turns) * 1e-6)])


# Less ripple narrows a beam, so these shares of the allowed ripple are tried in turn.
_RIPPLE_SHARES = (1, 0.8, 0.6, 0.4, 0.25, 0.1)
# Lower sidelobes widen a beam, so the lobes are tried this far under their limits.
_DEPTHS_DB = (0, 3, 8)


def _best_trial(designer: _Designer, settings: Settings) -> _Trial:
    """The first plan that meets the mask, or else the nearest."""
    options, counts = settings.options, designer.counts()
    room = orchard.room_for(max(counts), designer.line.count - 1)
    has_span = len(designer.along) > 1
    shares = _RIPPLE_SHARES if options.ripple_db is None and has_span else (1,)
    depths = _DEPTHS_DB if options.sidelobe_db is None and has_span else (0,)
    plans = list(product(depths, shares, counts))
    best, failure = None, ""
    for number, (depth, share, displaced) in enumerate(plans):
        settings.progress("Placing the roots", number / len(plans))
        trial = designer.attempt(displaced, room, share, depth)
        if isinstance(trial, _Diverged):
            failure = trial.reason
        elif best is None or trial.excess_db < best.excess_db:
            best = trial
        if best is not None and (best.excess_db < _GOOD_ENOUGH_DB or settings.clock.is_over()):
            break
    if best is None:
        raise InputError(f"solve.method 'orchard' did not converge. {failure}")
    return best


def _flips_chosen_by(problem: Problem) -> str:
    implied = problem.excitation.smoothness and not problem.minimize
    return "smoothness" if problem.objective is Objective.SMOOTHNESS or implied else "dynamic_range"


def orchard_method(problem: Problem, settings: Settings) -> Outcome:
    line = Line(problem, "orchard")
    designer = _Designer(line, settings)
    best = _best_trial(designer, settings)
    by = _flips_chosen_by(problem)
    sampled = is_sampled(best.roots.displaced, designer.pairing)
    try:
        flips = best.roots.best_flips(by, pairing=designer.pairing, seed=settings.seed * sampled)
    except InputError as error:
        raise InputError(f"solve.method 'orchard' cannot keep to [excitation]: {error}") from None
    weights = in_phase(best.roots.weights(flips), problem.excitation.symmetric == "conjugate")
    verdict = limited(problem, line.in_array_order(weights))
    return direct_outcome(
        verdict,
        "orchard",
        (Objective.DYNAMIC_RANGE, Objective.SMOOTHNESS) if len(flips) else (),
        displaced=best.displaced,
        iterations=int(best.roots.iterations),
        ripple_db=best.ripple_db.tolist(),
        sidelobe_db=best.sidelobe_db.tolist(),
        flips=flips.tolist(),
        flips_sampled=sampled,
        root_radii=np.abs(best.roots.values).tolist(),
        root_angles_deg=np.degrees(np.angle(best.roots.values)).tolist(),
    )


def in_phase(weights: np.ndarray, conjugate: bool) -> np.ndarray:
    """Weights whose last is real, turned if need be so that mirror images are conjugates."""
    return weights * np.exp(-0.5j * np.angle(weights[0])) if conjugate else weights


def _unused(run: Run) -> Reasons:
    options, beam = run.options, run.problem.masks[0].beams[0]
    if beam.at is not None and options.span is None:
        yield "degree", "a pencil beam has no contour, so give a span"
    if not run.details["displaced"]:
        yield "ripple_db", "no root is displaced, so give displaced and a span to fill"
    if beam.shape == "flat" and run.problem.array.is_isotropic:
        yield "degree", "a flat contour is the same at any degree, so leave it out"
    if options.ripple_db == []:
        yield "ripple_db", "it is empty, so give one value or one for each peak and trough"


METHOD = Method(orchard_method, OrchardOptions, _unused, iterates=True)
