"""The worst that bounded errors can do, by the triangle inequality.

Each weight's factor lies in a disc of radius r about some c. So in every direction the field over c
is within r / c Σ|wₙ Eₙ| of the nominal one, and each of the verifier's margins falls by a known
amount.
"""

from functools import cache

import jax
import numpy as np
import scipy

from jaxsynth._analysis.findings import Finding, Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._arrays.polarization import parts_of
from jaxsynth._fields.dense import rows_of, shared_field
from jaxsynth._fields.power import over_whole_sphere, power_form
from jaxsynth._geometry.directions import directions
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.ratios import INTERFERENCE, most_unwanted_db
from jaxsynth._problem.tolerances import Errors
from jaxsynth._runtime.complexes import decibels
from jaxsynth._tolerance.limits import Limit, excess_of, excesses, ratio_of

# Σ|wₙ Eₙ| is as smooth as one element. It is sought on this grid, and taken this much higher.
_GRID = directions(np.arange(0, 181, 2.0)[:, None], np.arange(0, 360, 2.0)).reshape(-1, 3)
_SAFETY = 1.003
_UNBOUNDED_DB = 200.0


def _disc(errors: Errors, ratio: float) -> tuple[float, float, float, complex]:
    """c, r / c at its least, the largest gain, and how far a factor over c strays each way."""
    gain, phase, position, _ = np.add(errors.sizes, errors.subarray.sizes if errors.subarray else 0)
    turn = min(np.radians(phase) + 2 * np.pi * ratio * 3**0.5 * position, np.pi)
    most = 10 ** (gain / 20)
    centres = np.geomspace(0.5, 4, 2001)
    corners = np.array([[most], [1 / most]]) * np.exp(1j * turn)
    radii = abs(corners / centres - 1).max(axis=0)
    centre, side = centres[radii.argmin()], most * np.sin(min(turn, np.pi / 2))
    along = max(centre - corners.real.min(), most - centre)
    return centre, radii.min(), most, complex(along, side) / centre


class _Mask:
    """One mask's patterns. Each level is the least or the greatest of them all."""

    def __init__(self, verdict: Verdict, state: int, errors: Errors) -> None:
        self.checks = [check for check in verdict.checks if check.view.state == state]
        self.own = [check for check in self.checks if not check.view.is_side]
        ratio = max(check.view.scale for check in self.checks)
        self.centre, self.radius, self.most, self.box = _disc(errors, ratio)
        self.stray, self.gains = cache(self._stray), cache(self._gains)

    def _stray(self, side: str) -> float:
        """The most that the errors add to that part of the field."""
        sums = []
        for check in {check.view.scale: check for check in self.own}.values():
            sizes, view = abs(check.far_field.weights), check.view
            parts = parts_of(view.array, side) if side else view.parts
            if view.array.is_uniform and not view.array.transmit:
                each = [abs(shared_field(part, _GRID)) * sizes.sum() for part in parts]
            else:
                blocks = np.array_split(_GRID, len(sizes) // 64 + 1)
                each = [np.concatenate([abs(rows_of(p, b)) @ sizes for b in blocks]) for p in parts]
            sums.append(np.nanmax(np.linalg.norm(each, axis=0)))
        return _SAFETY * self.radius * max(sums)

    def loss(self, field: float) -> float:
        """The share that a field of at least this size may lose. Terms in phase lose the least."""
        total = self.stray("") / self.radius
        across = np.sqrt(max(total**2 - field**2, 0))
        return min(self.stray(""), self.box.real * total + self.box.imag * across) / field

    def least(self, beam: int | None = None) -> float:
        """The lowest field in a beam, or with none the lowest 0 dB."""
        levels = [
            [b.peak.values[0] if b.zone.side else b.floor_db for b in check.beams]
            for check in self.own
        ]
        if beam is not None:
            return 10 ** (min(own[beam] for own in levels) / 20)
        if any(found.zone.is_shaped for found in self.own[0].beams):
            return 10 ** (min(check.reference_db for check in self.own) / 20)
        return 10 ** (min(map(max, levels)) / 20)

    def _gains(self, unit: Unit) -> tuple[float, float]:
        """The least and the most by which the field's level in a unit is multiplied."""
        found = []
        for check in self.own:
            surplus = reach = 0.0
            if check.view.array.element.passive:
                surplus = 10 ** (check.far_field.surplus_db / 20)
                reach = self.radius * _most_surplus(check)
            low, high = self.centre * (surplus - reach), self.centre * (surplus + reach)
            if unit is Unit.GAIN and not check.view.is_lit:
                ends = max(1 / self.most, low), max(self.most, high)
            else:
                ends = max(1, low / self.most), max(1, high * self.most)
            found += [self.centre * max(surplus, 1) / end for end in ends]
        return min(found), max(found)


def _most_surplus(check: ViewCheck) -> float:
    """The root of the most that any weights radiate, over what they are given."""
    view, count = check.view, len(check.view.array)
    slope = jax.jit(jax.grad(power_form(over_whole_sphere(view.array), view.lattice)))

    def product(x: np.ndarray) -> np.ndarray:
        return np.asarray(slope(np.ravel(x).view(complex))).conj().view(float) / 2

    form = scipy.sparse.linalg.LinearOperator((2 * count,) * 2, product, dtype=float)
    start = np.random.default_rng(0).normal(size=2 * count)
    largest = scipy.sparse.linalg.eigsh(form, 1, v0=start, tol=1e-3, return_eigenvectors=False)[0]
    return float(np.sqrt(1.01 * largest) * 10 ** (view.unit_levels[Unit.GAIN] / 20))


def worst_excesses(verdict: Verdict, errors: Errors, limits: list[Limit]) -> np.ndarray:
    """In dB. None is exceeded by any array within the bounds."""
    problem = verdict.problem
    masks = [_Mask(verdict, state, errors) for state in range(len(problem.masks))]

    def measure(check: ViewCheck, finding: Finding) -> float:
        rivals = [masks[k] for k in np.flatnonzero(problem.feeds.rivals(check.view.state))]
        over = _worst(masks[check.view.state], check, finding, rivals)
        return min(float(decibels(np.asarray(over))), _UNBOUNDED_DB)

    return excesses(problem, verdict.checks, limits, measure)


def _worst(mask: _Mask, check: ViewCheck, finding: Finding, rivals: list[_Mask]) -> float:
    """Its excess, as a ratio of amplitudes."""
    zone, margin, stray = finding.zone, finding.margin, mask.stray("")
    over, at_peak = 10 ** (excess_of(check, finding) / 20), stray / mask.least()
    points = np.concatenate([*zone.paths, *([] if zone.knots is None else [zone.knots])])

    def over_less(size: float, less: float) -> float:
        return size / less if less > 0 else np.inf

    def zero(unit: Unit) -> float:
        own = (check.zero_db(unit) for check in mask.own)
        return mask.least() if unit is Unit.PEAK else 10 ** (min(own) / 20)

    if finding.rule in (Rule.LIMIT, Rule.PEAK, Rule.REGION):
        is_mean = finding.rule is Rule.REGION
        unit = Unit.PEAK if is_mean else zone.unit
        lowest_db = margin.value_db + margin.margin_db if is_mean else zone.level(points).min()
        size = over + mask.stray(check.view.side) / (10 ** (lowest_db / 20) * zero(unit))
        return (
            over_less(size, 1 - mask.loss(mask.least()))
            if unit is Unit.PEAK
            else size * mask.gains(unit)[1]
        )
    if finding.rule is Rule.FLOOR:
        unit, floor = next(
            (unit, floor)
            for unit, floor in zone.floors.items()
            if not zone.beam or unit.value.lower() in margin.region
        )
        size = 1 / over - stray / (10 ** ((floor + zone.rise(points).min()) / 20) * zero(unit))
        return over_less(1 + at_peak if unit is Unit.PEAK else 1 / mask.gains(unit)[0], size)
    least = mask.least(check.view.beams.index(zone))
    if (ratio := ratio_of(finding)) is None:
        return over_less(over * (1 + stray / least), 1 - mask.loss(least))
    key, limit = ratio[0], 10 ** (most_unwanted_db(*ratio) / 20)
    others = [own.stray("") for own in rivals] if key == INTERFERENCE else [mask.stray("cross")]
    return over_less(over + float(np.linalg.norm(others)) / least / limit, 1 - mask.loss(least))
