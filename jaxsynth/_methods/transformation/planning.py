"""The transformation from a spec alone: it picks the orders, fits H and designs the prototype."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import gcd
from typing import Any, Literal

import numpy as np
import shapely

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._geometry.lattice import centred, convex_hull
from jaxsynth._methods.method import Outcome, Settings, direct_outcome
from jaxsynth._methods.tapers.levels import SLACK_DB
from jaxsynth._methods.transformation.contours import Basis, Fit
from jaxsynth._methods.transformation.difference import difference
from jaxsynth._methods.transformation.mcclellan import Transformation, preset, transform
from jaxsynth._methods.transformation.prototype import flat_top, lowest_sidelobes
from jaxsynth._methods.transformation.tables import Grid, prune
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.declined import quietly
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.tables import Count, Level, Positive, Real, Table, Whole, key


class TransformationOptions(Table):
    taps: tuple[Count, Count] | None = key(None, "H's size as an array, [2I + 1, 2J + 1] if odd.")
    most_taps: Count = key(260, "The most coefficients, when the method picks the taps.", le=700)
    preset: str | None = key(None, '"baklanov", "goto", "kim-elliott" or "kim", in place of a fit.')
    powers: tuple[Count, Count] = key((1, 2), 'The p and q of the preset "kim-elliott".')
    coefficients: list[Any] | None = key(None, "H itself, as [cc, ss, cs, sc] or cc alone.")
    prototype_count: Count | None = key(None, "The prototype's elements. By default, to fit.")
    displaced: Whole | None = key(None, "Use Orchard's flat top with this many displaced roots.")
    sidelobe_db: Level | None = key(None, "The prototype's level. By default, from the mask.")
    ripple_db: Positive | None = key(None, "The prototype's ripple. By default, from the mask.")
    prune: Real = key(0, "Switch off elements under this share of the largest.", ge=0, lt=1)
    tune: Whole = key(0, "Gradient steps on H and the prototype, through the planar pattern.")
    goal: Literal["beamwidth", "slope"] = key("beamwidth", "What a difference beam favours.")


@dataclass
class _Plan:
    transformation: Transformation
    prototype: np.ndarray
    sidelobe_db: float


# The prototype's level only predicts the planar one, so the best few plans are verified.
_PLANS_VERIFIED = 3


def transformation_method(problem: Problem, settings: Settings) -> Outcome:
    view, options = problem.only_view("transformation"), settings.options
    with located("solve.method 'transformation': "):
        grid = _grid_of(view)
    if view.mask.beams[0].difference:
        return _difference_beam(problem, view, options)
    best = None
    for plan in sorted(_plans(view, grid, settings), key=lambda plan: plan.sidelobe_db)[
        :_PLANS_VERIFIED
    ]:
        table = transform(plan.prototype, plan.transformation)
        weights = prune(grid.take(table), options.prune or 1e-14)[0]
        verdict = limited(problem, weights)
        if verdict.beats(best):
            best = verdict
            details = details_of(plan.transformation, plan.prototype, table, weights)
            details["prototype_sidelobe_db"] = plan.sidelobe_db
    if best is None:
        raise InputError(
            "solve.method 'transformation' found no H that tells the beam from the sidelobes. "
            "Widen the guard, or use 'auto'."
        )
    return outcome_of(best, options, details)


def _difference_beam(problem: Problem, view: View, options: TransformationOptions) -> Outcome:
    beam, level = view.mask.beams[0], options.sidelobe_db or _lowest_limit(view)
    with located("solve.method 'transformation': "):
        weights = difference(view.array, level, plane=str(beam.difference), goal=options.goal)
    weights, lost = prune(weights, options.prune)
    weights = weights * np.exp(-2j * np.pi * view.array.positions[:, :2] @ np.array(beam.at))
    details = {"elements": int(np.count_nonzero(weights)), "power_lost": lost}
    return outcome_of(limited(problem, weights), options, details)


def outcome_of(
    verdict: Verdict, options: TransformationOptions, details: dict[str, Any]
) -> Outcome:
    outcome = direct_outcome(verdict, "transformation", **details)
    reached = details.get("prototype_sidelobe_db", -np.inf)
    if options.sidelobe_db and reached > options.sidelobe_db + SLACK_DB:
        outcome.notes.append(
            f"solve.transformation.sidelobe_db was not reached: the prototype gives {reached:.1f} "
            "dB, so ask for that, or widen the guard."
        )
    if options.prune:
        outcome.notes.append(
            f"Pruning left {details['elements']} elements and lost {details['power_lost']:.2%} "
            "of the power."
        )
    return outcome


def details_of(
    h: Transformation, prototype: np.ndarray, table: np.ndarray, weights: np.ndarray
) -> dict[str, Any]:
    return {
        "taps": list(h.taps),
        "half_angle": h.half_angle,
        "prototype_count": len(prototype),
        "elements": int(np.count_nonzero(weights)),
        "power_lost": max(0.0, float(1 - (abs(weights) ** 2).sum() / (abs(table) ** 2).sum())),
        "coefficients": h.coefficients.tolist(),
        "prototype": np.c_[prototype.real, prototype.imag].tolist(),
    }


# A start need only have the footprint's rough outline, and few taps are quick to fit.
_START_TAPS = 50


def transformation_start(view: View) -> np.ndarray | None:
    """A quick, low-order design for an iterative method to refine, if the problem admits one."""
    try:
        grid = _grid_of(view)
        if view.beams[0].area is None:
            return None
        plan = next(
            _plans(view, grid, Settings(TransformationOptions(most_taps=_START_TAPS)), quick=True),
            None,
        )
    except InputError:
        return None
    return None if plan is None else grid.take(transform(plan.prototype, plan.transformation))


def _grid_of(view: View) -> Grid:
    beams = view.mask.beams
    if view.mask.over != "uv" or not view.mask.sidelobes:
        raise InputError('mask needs over = "uv" and a sidelobe region.')
    if not view.mask.is_relative:
        raise InputError("mask needs ripples, and ceilings against the peak. Use 'auto'.")
    if any(b.shape != "flat" or b.level_db for b in beams) or (
        len(beams) > 1 and any(b.difference for b in beams)
    ):
        raise InputError("mask needs flat beams of one level, or one difference beam. Use 'auto'.")
    return Grid(view.array)


def _lowest_limit(view: View) -> float:
    return float(min(min(np.min(region.level_db) for region in view.mask.sidelobes), -1))


# The prototype aims this far under the mask, for what the fit and pruning lose.
_SPARE_DB = 2
# The prototype's share of the ripple. Pruning adds ripple of its own, and so needs more room.
_RIPPLE_SHARE, _PRUNED_RIPPLE_SHARE = 0.95, 0.75
# The sidelobes start short of ψ = π, so that their band is never empty.
_LAST_EDGE = 3.1


def _enough_db(view: View, options: TransformationOptions) -> float:
    return options.sidelobe_db or _lowest_limit(view) - _SPARE_DB


def _ripple_db(view: View, options: TransformationOptions) -> float:
    return options.ripple_db or min(beam.ripple_db for beam in view.mask.beams)


def _planned(
    view: View, options: TransformationOptions, h: Transformation, count: int, fit: Fit
) -> _Plan | None:
    """H with a prototype for it, if H tells the beam from the sidelobes."""
    ripple = _ripple_db(view, options)
    if options.displaced is not None:
        level = options.sidelobe_db or _lowest_limit(view)
        with located("solve.transformation."), quietly():
            prototype = flat_top(
                count, displaced=options.displaced, ripple_db=ripple or 1, sidelobe_db=level
            )
        return _Plan(h, prototype, level)
    beam, sidelobes = np.arccos(np.clip(fit.levels(h), -1, 1)) * (2 if h.half_angle else 1)
    if not beam < sidelobes:
        return None
    ripple *= _PRUNED_RIPPLE_SHARE if options.prune else _RIPPLE_SHARE
    found = lowest_sidelobes(
        count, beam, min(sidelobes, _LAST_EDGE), ripple, _enough_db(view, options)
    )
    return None if found is None else _Plan(h, *found)


# The top is widened by about a lobe of the prototype at a time. A pencil beam's has no width.
_TOP_EDGES, _PENCIL_EDGES = (0.7, 1.8, 3.2, 5, 7, 10), (0.02,)
# In ψ. A wider top leaves no room to fall, and a quick plan skips the narrow ones.
_WIDEST_TOP, _NARROWEST_QUICK_TOP = 2, 0.7
# A plan's levels are measured after its fit, so the fit need not be exact.
_FIT_ROUNDS = 4
# A prototype this near the level that is enough has reached it, to the program's accuracy.
_REACHED_DB = 0.01


def _top_edges(count: int, is_flat: bool, quick: bool) -> np.ndarray:
    """The values of ψ at which to try ending the prototype's top."""
    edges = np.array(_TOP_EDGES if is_flat else _PENCIL_EDGES) * np.pi / count
    edges = edges[edges <= _WIDEST_TOP]
    return edges[edges > _NARROWEST_QUICK_TOP] if quick and is_flat else edges


def _plans(view: View, grid: Grid, settings: Settings, quick: bool = False) -> Iterator[_Plan]:
    """The given H's plan, or for each order of H ever wider tops, for as long as that helps."""
    options = settings.options
    if (given := _given(grid, options)) is not None:
        count = _count_for(grid, given.taps, given.half_angle, options.prototype_count)
        fit = Fit(Basis(np.ones(given.taps), grid.spacing, given.half_angle), view.zones)
        if plan := _planned(view, options, given, count, fit):
            yield plan
        return
    for count, basis in _orders(grid, options):
        fit, least = Fit(basis, view.zones), np.inf
        for edge in _top_edges(count, bool(_ripple_db(view, options)), quick):
            settings.progress("Fitting the contour", edge / _WIDEST_TOP)
            level = np.cos(edge / 2 if basis.half_angle else edge)
            h = fit.steepest(level, rounds=1 if quick else _FIT_ROUNDS)
            if h is None or (plan := _planned(view, options, h.scaled(), count, fit)) is None:
                continue
            yield plan
            is_enough = plan.sidelobe_db < _enough_db(view, options) + _REACHED_DB
            if is_enough or settings.clock.is_over():
                return
            if plan.sidelobe_db > least:
                break
            least = plan.sidelobe_db
        if least < _lowest_limit(view):
            return


def _given(grid: Grid, options: TransformationOptions) -> Transformation | None:
    even = [n % 2 == 0 for n in grid.shape]
    with located("solve.transformation."), quietly():
        if options.preset is not None:
            return preset(options.preset, even=all(even), powers=options.powers)
        return (
            None
            if options.coefficients is None
            else Transformation(options.coefficients, even=even)
        )


def _count_for(grid: Grid, taps: tuple[int, ...], half_angle: bool, count: int | None) -> int:
    """The prototype's count. A grid with its corners cut off may be made larger and trimmed."""
    steps, wanted = np.array(taps) - 1, np.array(grid.shape) - 1
    degree = max(1, int(np.ceil((wanted / np.maximum(steps, 1)).max())))
    if count is not None:
        degree = count - 1 if half_angle else count // 2
    spare = degree * steps - wanted
    if (
        (spare < 0).any()
        or (spare % 2).any()
        or (spare.any() and grid.is_full)
        or (count and not half_angle and count % 2 == 0)
    ):
        sizes = ", ".join(
            "{} x {}".format(*(d * steps + 1)) for d in range(max(1, degree - 2), degree + 2)
        )
        raise InputError(
            f"array.count is {grid.shape[0]} x {grid.shape[1]}, which this transformation cannot "
            f"make. It makes {sizes} and so on, with a prototype to match."
        )
    return degree + 1 if half_angle else 2 * degree + 1


def _orders(grid: Grid, options: TransformationOptions) -> list[tuple[int, Basis]]:
    """Prototype counts and taps: the most taps within the budget, and the next fewer."""
    wanted = np.array(grid.shape) - 1
    half_angle = bool((wanted % 2).any())
    if options.taps is not None:
        half_angle = not all(n % 2 for n in options.taps)
        count = _count_for(grid, options.taps, half_angle, options.prototype_count)
        degree = count - 1 if half_angle else count // 2
        return [(count, Basis(_support(grid, options.taps, degree), grid.spacing))]
    found: list[tuple[int, Basis]] = []
    for degree in range(2, wanted.min() + 1):
        steps = (
            wanted / degree
            if half_angle or grid.is_full
            else 2 * np.round(wanted / degree / 2 + 0.25)
        )
        count = degree + 1 if half_angle else 2 * degree + 1
        exact = not (steps % (1 if half_angle else 2)).any() and (degree * steps >= wanted).all()
        if (
            exact
            and options.prototype_count in (None, count)
            and np.prod(steps + 1) < 8 * options.most_taps
        ):
            allowed = _support(grid, tuple(steps.astype(int) + 1), degree)
            if 3 < allowed.sum() <= options.most_taps and not any(
                b.taps == allowed.shape for _, b in found
            ):
                found.append((count, Basis(allowed, grid.spacing, half_angle)))
        if len(found) == 2:
            break
    if not found:
        raise _no_order(grid, options)
    return found


def _no_order(grid: Grid, options: TransformationOptions) -> InputError:
    """The error for a size that cannot be made, with the nearest that can."""
    nx, ny = grid.shape
    near = [
        (a, b)
        for a in range(max(3, nx - 2), nx + 3)
        for b in range(max(3, ny - 2), ny + 3)
        if _makeable(a, b, options.most_taps)
    ]
    sizes = ", ".join(
        f"{a} x {b}" for a, b in sorted(near, key=lambda s: abs(s[0] - nx) + abs(s[1] - ny))[:5]
    )
    return InputError(
        f"array.count is {nx} x {ny}, which no transformation of up to {options.most_taps} taps "
        "makes. One less than each count must be a multiple of the prototype's degree. "
        "Possible sizes nearby: "
        f"{sizes or 'any square'}."
    )


def _makeable(nx: int, ny: int, most_taps: int) -> bool:
    degree = gcd(nx - 1, ny - 1) if nx % 2 == 0 or ny % 2 == 0 else gcd(nx // 2, ny // 2)
    return degree >= 2 and ((nx - 1) // degree + 1) * ((ny - 1) // degree + 1) <= most_taps


def _support(grid: Grid, taps: tuple[int, ...], degree: int) -> np.ndarray:
    """The taps on the array's lattice whose `degree`-fold lies in, or just past, its outline."""
    if grid.is_full:
        return np.ones(taps, bool)
    offsets = grid.cells - (np.array(grid.shape) - 1) / 2
    x, y = np.meshgrid(*map(centred, taps), indexing="ij")
    reach = (np.array(taps) - 1) / (np.array(grid.shape) - 1)
    hull = convex_hull(offsets * reach).buffer(0.5 / degree if (reach * degree > 1).any() else 1e-6)
    allowed = shapely.contains_xy(hull, x, y)
    if x.shape[0] % 2 and x.shape[1] % 2:
        steps = {
            tuple(step)
            for step in (grid.cells - grid.cells[np.argmin(np.hypot(*offsets.T))]).tolist()
        }
        allowed &= np.reshape([place in steps for place in zip(x.flat, y.flat, strict=True)], taps)
    return allowed & allowed[::-1, ::-1]
