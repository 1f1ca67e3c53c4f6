"""What no weights can do for one pencil beam.

With the beam's field at 1, its limits are quadratic forms, of which `dual_bound.py` takes a bound.
The solver's multipliers make that tight where the problem is convex. Elsewhere it is the bound of
the first pattern alone, with only those excitation limits that are linear.
"""

from collections import defaultdict
from itertools import chain, islice
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from jaxsynth._analysis.findings import OFF_PEAK_DB, TOLERANCE_DB
from jaxsynth._analysis.noise_gain import KEY as NOISE_KEY
from jaxsynth._analysis.noise_gain import strongest_element
from jaxsynth._analysis.verify import Verdict
from jaxsynth._arrays.polarization import cross_polar
from jaxsynth._fields.dense import rows_of
from jaxsynth._fields.power import as_matrix, over_whole_sphere, power_form
from jaxsynth._masks.beam import FLOOR_KEYS
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.ratios import AXIAL, INTERFERENCE, most_unwanted_db, stated_ratios
from jaxsynth._masks.zones import FREE_DB, Kind
from jaxsynth._methods.method import Optimum
from jaxsynth._optimize.dual_bound import Forms, bounds
from jaxsynth._problem.networks import AnyMatrix
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._sampling.term import Multipliers, RegionLimit
from jaxsynth._sampling.whitening import MOST_SUPERDIRECTIVE

# A proof covers weights up to this many times the norm that the beam needs, which is 60 dB.
_MOST_SUPERGAIN = 1e3
# One step factors a matrix with a row for each element.
MOST_ELEMENTS = 2400
# Multiplications for the first step, and for all the others, which are at most so many.
_MOST_COST, _POLISHING_COST, _MOST_STEPS = 2e10, 1.5e9, 120
# A relaxation's bound may never come near the design, so it gets this share of the steps.
_FOR_A_RELAXATION = 0.5
# Samples that do not bind share this much of a multiplier, which holds the pattern between those
# that do. There are so many of them for each weight, and so many more.
_SPREAD, _IDLE_FOR_EACH, _MORE_IDLE = 1e-3, 3, 300
# A bound this near to the design is not worth another step.
_CLOSE_DB = 0.04
_OUTSIDE = "0 dB outside the beam"
_BOUNDED = (
    Objective.SIDELOBES,
    Objective.REGION,
    Objective.DIRECTIVITY,
    Objective.GAIN,
    Objective.EIRP,
)


class Bound(NamedTuple):
    level_db: float
    shares: dict[str, float]
    """Each limit's part in the proof, the largest first."""


def least_cost(verdict: Verdict, optimum: Optimum | None) -> float | None:
    """No design that meets the mask has a lower `Verdict.cost`."""
    problem = verdict.problem
    if problem.pursued not in _BOUNDED or problem.extra_loss or not verdict.met:
        return None
    forms = _forms(verdict, optimum, problem.pursued)
    found = forms and _raised(forms, verdict, optimum, verdict.cost)
    # The verifier's own figures, and its regions' edges, are good to about the tolerance.
    return found.level_db - TOLERANCE_DB if found else None


def least_relief(verdict: Verdict, optimum: Optimum | None) -> Bound | None:
    """The dB by which every limit would have to give way, if that proves the mask impossible."""
    forms = _forms(verdict, optimum, None)
    found = forms and _raised(forms, verdict, optimum, verdict.excess_db)
    if not found or found.level_db <= TOLERANCE_DB:
        return None
    # A ceiling in dBi or dBW gives way twice over: by itself, and with the floor that it rests on.
    is_absolute = bool(verdict.problem.ceiling_units - {Unit.PEAK})
    return found._replace(level_db=found.level_db / (1 + is_absolute))


class _Form(NamedTuple):
    """|r w|² for one row, or wᴴ M w for a matrix, over its limit. w is at the ports."""

    factor: np.ndarray
    price: float
    name: str | None
    is_scaled: bool
    """Whether its limit is the objective."""


def _forms(verdict: Verdict, optimum: Optimum | None, aim: Objective | None) -> list[_Form] | None:
    """The first pattern's limits. With no `aim`, all give way together."""
    problem, view = verdict.problem, verdict.problem.views[0]
    is_pencil = len(view.beams) == 1 and view.beams[0].is_pencil and view.second is None
    if optimum is None or not is_pencil or len(view.array) > MOST_ELEMENTS:
        return None
    held, spare = jax.tree.map(np.asarray, optimum.multipliers), 10 ** (TOLERANCE_DB / 10)
    # For each unit, the most that it may divide |F|² by, and whether the objective scales that.
    # A beam that may peak anywhere in a cone has no level at `at` to measure from.
    forms, limits = [], {Unit.PEAK: (1.0, aim is None)} if view.beams[0].cone is None else {}
    for unit in (Unit.GAIN, Unit.EIRP):
        if aim is not None and aim.unit is unit:
            least_db, name, price = 0.0, None, 1.0
        elif (floor := view.beams[0].floors.get(unit)) is not None:
            least_db, name = floor - TOLERANCE_DB, f"mask.beam[0].{FLOOR_KEYS[unit]}"
            price = optimum.sampled.prices_at(verdict, held, optimum.goal).get(name, _SPREAD)
        else:
            continue
        most, is_scaled = 10 ** ((view.unit_levels[unit] - least_db) / 10), not (name and aim)
        limits[unit] = most, is_scaled
        for factor, share in _measures(verdict, optimum, unit, held):
            forms.append(_Form(factor / most ** (factor.ndim / 2), price * share, name, is_scaled))
    if (least := view.least_noise_gain_db) is not None and Unit.PEAK in limits:
        scale = 10 ** ((least - TOLERANCE_DB) / 10) * strongest_element(view) ** 2
        price = held["noise"][0] + _SPREAD
        forms.append(_Form(scale * np.eye(len(view.array)), price, NOISE_KEY, aim is None))
    if aim is Objective.DIRECTIVITY:
        if (matrix := as_matrix(power_form(view.array, view.lattice))) is None:
            return None
        forms.append(_Form(matrix, 1.0, None, True))
    for term in optimum.sampled.samples.terms.values() if Unit.PEAK in limits else ():
        if isinstance(term, RegionLimit):
            is_lowered = aim is Objective.REGION and problem.minimize == term.objective
            for rows, price, name in term.quadratic_forms(held):
                rows = rows if view.path is None else rows / view.path
                is_scaled = is_lowered or aim is None
                if name or is_lowered:
                    forms.append(
                        _Form(
                            rows.conj().T @ rows / spare ** (not is_scaled),
                            price + _SPREAD,
                            name and f"mask.{name}",
                            is_scaled,
                        )
                    )
    forms += _purity(view, held)
    forms += _ceilings(verdict, optimum, held, aim, limits)
    return forms if any(form.is_scaled for form in forms) else None


def _purity(view: View, held: Multipliers) -> list[_Form]:
    """The cross-polar field at `at` is held against the very field that is 1."""
    beam, forms = view.beams[0], []
    for key, limit in stated_ratios(beam.beam).items() if "purity" in held and beam.beam else ():
        if key != INTERFERENCE:
            most_db = most_unwanted_db(key, limit + TOLERANCE_DB * (1 if key == AXIAL else -1))
            row = rows_of(cross_polar(view.array), view.domain.directions(beam.paths[0]))[0]
            price = float(held["purity"].sum()) + _SPREAD
            forms.append(_Form(row / 10 ** (most_db / 20), price, f"mask.{beam.key}.{key}", False))
    return forms


def _measures(
    verdict: Verdict, optimum: Optimum, unit: Unit, held: Multipliers
) -> list[tuple[np.ndarray, float]]:
    """Forms that are each at most what a unit divides |F|² by, with their shares."""
    view, count = verdict.problem.views[0], len(verdict.problem.array)
    if view.is_lit:
        return [(np.eye(count) / np.linalg.norm(verdict.problem.paths[:count]) ** 2, 1.0)]
    if unit is Unit.EIRP and (amplifiers := verdict.problem.feeds.amplifiers) is not None:
        prices = held.get("load", np.ones(amplifiers.max() + 1)) + _SPREAD / count
        return [(np.diag(prices[amplifiers[:count]] / prices.sum()), 1.0)]
    if unit is Unit.EIRP:
        groups = np.asarray(optimum.sampled.allowed.amplitude_of)[:count]
        prices = (
            held["high"][groups] / np.bincount(groups)[groups] if "high" in held else np.ones(count)
        )
        prices = prices + _SPREAD / count
        return list(zip(np.eye(count), prices / prices.sum(), strict=True))
    is_derated = view.array.element.passive and verdict.checks[0].far_field.surplus_db > -_CLOSE_DB
    matrix = (
        as_matrix(power_form(over_whole_sphere(view.array), view.lattice)) if is_derated else None
    )
    if matrix is None:
        return [(np.eye(count), 1.0)]
    return [(np.eye(count), 0.3), (matrix * 10 ** (view.unit_levels[unit] / 10), 0.7)]


def _ceilings(
    verdict: Verdict,
    optimum: Optimum,
    held: Multipliers,
    aim: Objective | None,
    limits: dict[Unit, tuple[float, bool]],
) -> list[_Form]:
    """At the samples that bind, and at some others. `limits` has each unit's own most."""
    sampling, forms, count = optimum.sampled.sampling, [], len(verdict.problem.array)
    prices = optimum.sampled.samples.terms["ceiling"].sample_prices(verdict, held, optimum.goal)
    most_rows = int(_MOST_COST / count**2)
    for number, part in enumerate(sampling.parts[:3]):
        if number and not part.view.is_side:
            break
        view, rows, own = part.view, part.rows, prices[sampling.starts[number] :][: len(part.rows)]
        counts = [
            z.unit in limits and (z.kind.is_limit or (z.kind is Kind.WHOLE and not number))
            for z in view.zones
        ]
        usable = np.flatnonzero(np.array(counts)[rows.zone] & (rows.level_db < FREE_DB / 2))
        usable = usable[np.argsort(-own[usable], kind="stable")]
        binding, idle = np.split(usable, [min((own[usable] > 1e-6 * own.max()).sum(), most_rows)])
        room = min(_IDLE_FOR_EACH * count + _MORE_IDLE, most_rows - len(binding))
        taken = np.r_[binding, np.random.default_rng(0).permutation(idle)[:room]]
        factors = (
            rows_of(view.array, view.domain.directions(rows.points[taken])) if len(taken) else ()
        )
        for k, factor in zip(taken, factors, strict=True):
            zone = view.zones[rows.zone[k]]
            most, is_scaled = limits[zone.unit]
            is_scaled |= aim is Objective.SIDELOBES and zone.kind is Kind.SIDELOBES
            is_own_level = is_scaled and (aim is None or aim is Objective.SIDELOBES)
            level_db = (
                rows.level_db[k] - view.unit_levels[zone.unit] + TOLERANCE_DB * (not is_own_level)
            )
            level_db += OFF_PEAK_DB * (zone.kind is Kind.WHOLE)
            limit = 10 ** (level_db / 20) * most**0.5
            forms.append(
                _Form(
                    factor / limit,
                    own[k] + _SPREAD / len(taken),
                    f"mask.{zone.name}" if zone.kind.is_limit else _OUTSIDE,
                    is_scaled,
                )
            )
    return forms


def _raised(forms: list[_Form], verdict: Verdict, optimum: Any, reached_db: float) -> Bound | None:
    """The highest bound that is found, up to the level that a design has `reached`."""
    view, basis, size = (
        verdict.problem.views[0],
        _Basis(verdict.problem),
        len(verdict.problem.array),
    )
    beam = rows_of(view.array, view.domain.directions(view.beams[0].paths[0]))
    forms, target = sorted(forms, key=lambda form: form.factor.ndim), basis.rows(beam)[:, 0]
    factors, prices, names, is_scaled = zip(*forms, strict=True)
    count, reached, width = (
        sum(own.ndim == 1 for own in factors),
        10 ** (reached_db / 10),
        target.shape[1],
    )
    is_free = verdict.problem.excitation.is_superdirective
    widest = MOST_SUPERDIRECTIVE**0.5 if is_free else _MOST_SUPERGAIN
    given = Forms(
        basis.rows(np.reshape(factors[:count], (count, size))),
        np.array([basis.matrix(own) for own in factors[count:]], target.dtype).reshape(
            -1, width, width
        ),
        np.array(is_scaled),
        target,
        widest / np.linalg.norm(beam) * basis.stretch,
    )
    effort = 1 if optimum.sampled.is_convex else _FOR_A_RELAXATION
    steps = 1 + int(effort * min(_POLISHING_COST / (count + size) / size**2, _MOST_STEPS))
    # The solver holds the peak at `at`, by multipliers that mostly cancel. A proof must allow the
    # peak some play, for which each of them is charged, so it first tries without them.
    starts = (
        np.where([own == _OUTSIDE for own in names], share, 1)
        * prices
        / np.where(is_scaled, reached, 1)
        for share in (_SPREAD, 1)[: 1 + (_OUTSIDE in names and effort == 1)]
    )
    best, held = 0.0, np.array(prices)
    for level, own in chain.from_iterable(islice(bounds(given, own), steps) for own in starts):
        if level > best:
            best, held = level, own * np.where(is_scaled, level, 1)
        if best > reached * 10 ** (-_CLOSE_DB / 10):
            break
    shares = defaultdict[str, float](float)
    for name, share in zip(names, held / held.sum(), strict=True):
        shares[name] += share
    ranked = sorted(shares.items(), key=lambda item: -item[1])
    return Bound(float(10 * np.log10(best)), {k: x for k, x in ranked if k}) if best else None


class _Basis:
    """The weights at the ports that subarrays, symmetry and failures leave: w = B x."""

    def __init__(self, problem: Problem) -> None:
        allowed, view, count = problem.feasible, problem.views[0], len(problem.array)
        groups, sign = allowed.phase_of[:count], allowed.symmetry_sign[:count]
        on = np.flatnonzero(allowed.high[allowed.amplitude_of[:count]] > 0)
        used, columns = np.unique(groups[on], return_inverse=True)
        path, is_real = view.feed(1)[0][on], allowed.is_real[used]
        first, second = (
            scipy.sparse.csc_array((path * own, (on, columns)), (count, len(used)))
            for own in (1, 1j * sign[on])
        )
        # Real or conjugate weights are linear only in their real and imaginary parts.
        self._is_real = bool(is_real.any() or (sign < 0).any())
        self._matrix = scipy.sparse.hstack([first, second[:, ~is_real]]) if self._is_real else first
        if isinstance(allowed.network, AnyMatrix):
            self._matrix = view.feed(1).T * allowed.network.basis
        self.stretch = 1 / abs(path).min()

    def rows(self, rows: np.ndarray) -> np.ndarray:
        """With an axis in front, for the real and imaginary parts if x is real."""
        reduced = rows @ self._matrix
        return np.stack([reduced.real, reduced.imag]) if self._is_real else reduced[None]

    def matrix(self, matrix: np.ndarray) -> np.ndarray:
        reduced = self._matrix.conj().T @ (matrix @ self._matrix)
        return reduced.real if self._is_real else reduced
