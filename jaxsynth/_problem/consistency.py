"""What a problem may not ask for, or not together."""

from typing import TYPE_CHECKING

import numpy as np

from jaxsynth._elements.gain import require_gain
from jaxsynth._elements.tabulated import TablePattern
from jaxsynth._fields.kinds import kinds_on_lattice
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import describe
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.limits import Nulls, Sidelobes
from jaxsynth._masks.zones import subdivide
from jaxsynth._problem.envelopes_behind import check_envelopes_behind
from jaxsynth._problem.objectives import MAXIMIZE, MINIMIZE, Objective, figures_in
from jaxsynth._problem.view import View
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._terms import region_limits

if TYPE_CHECKING:
    from jaxsynth._problem.problem import Problem

MAX_SCATTERED = 20_000
MAX_TERMS = 3e8
MAX_LOAD = 2e7


def check_objective(problem: "Problem") -> None:
    if problem.minimize is not None and problem.maximize is not None:
        raise InputError("solve.minimize and solve.maximize are both given. Keep one.")
    if problem.minimize is not None:
        checks.one_of(
            "solve.minimize",
            problem.minimize,
            (*MINIMIZE, *(k.objective for k in region_limits().values())),
        )
    if problem.maximize is not None:
        checks.one_of("solve.maximize", problem.maximize, MAXIMIZE)
    patterns = sum(not view.is_side for view in problem.views)
    if problem.objective is Objective.DIRECTIVITY and patterns > 1:
        raise InputError(
            "solve.maximize takes one mask, frequency and scan angle for 'directivity'. Use "
            "'gain', or leave it out."
        )
    if problem.scan is not None and problem.excitation.phase_count:
        raise InputError(
            "scan steers with exact phases, and the excitation has phase steps. Solve each "
            "angle by itself, as a codebook does."
        )
    masks = problem.masks
    is_of_regions = problem.objective in (Objective.SIDELOBES, Objective.REGION)
    if is_of_regions and not any(mask.sidelobes for mask in masks):
        raise InputError(
            f"solve.minimize is {problem.minimize!r}, but the mask has none. Add a region."
        )
    if problem.ranges and (words := problem.region_words):
        raise InputError(
            f"{words[0]} is not searched between the "
            "listed points of a band or a scan. List enough of them, and set "
            "between = false."
        )
    if problem.objective is Objective.SLOPE and not figures_in(problem):
        raise InputError(
            "solve.maximize is 'slope', but the mask has no difference beam. Set beam.difference."
        )
    if problem.objective is Objective.RIPPLE and all(b.at for mask in masks for b in mask.beams):
        raise InputError("solve.minimize is 'ripple', but a pencil beam has none. Give a span.")
    if problem.objective is Objective.RIPPLE and not any(
        b.has_band for m in masks for b in m.beams
    ):
        raise InputError("solve.minimize is 'ripple', but no beam has ripple_db. Give one.")
    if problem.objective and problem.objective.is_ratio and problem.excitation.phase_only:
        raise InputError(
            f"solve.minimize is {problem.minimize!r}, which excitation.phase_only fixes at 1. "
            "Leave one out."
        )


def check_band(problem: "Problem") -> None:
    """Each table refuses a frequency between two rows that it cannot be followed across."""
    rows = problem.band_rows
    for ratio in () if "band" in problem.listed_only else (rows[1:] + rows[:-1]) / 2:
        problem.array_at(ratio)
        problem.delivered(np.ones(len(problem.paths), complex), ratio)
        if problem.coupling is not None:
            problem.coupling.at(ratio, len(problem.array))


def check_scan(problem: "Problem") -> None:
    """A beam must fit its domain all over a scan, and must not be steered into a limit."""
    for span in problem.ranges:
        view = next(view for view in problem.views if view.state == span.state)
        for zone in view.zones if span.scan else ():
            is_placed = isinstance(zone.region, Nulls) or (
                isinstance(zone.region, Sidelobes) and not zone.region.follows_beam
            )
            points = np.concatenate(zone.traced(view.domain.lobe / 8))
            if is_placed and span.scan and (crossed := span.scan.holds(points)).any():
                where = describe(view.domain, view.domain.coordinates(points[crossed][0]))
                raise InputError(
                    f"scan takes the beam through mask.{zone.name}, at {where}. Scan less far, or "
                    "set scan.between = false to keep to the listed directions."
                )
    if getattr(problem.scan, "cone", None) and not all(
        beam.is_pencil for view in problem.views for beam in view.beams
    ):
        for view in problem.patterns.scanned():
            with located(f"{view.label}: "):
                _ = view.zones


def check_hardware(problem: "Problem") -> None:
    if problem.excitation.active_vswr is not None and problem.coupling is None:
        raise InputError("excitation.active_vswr needs S-parameters. Give coupling.touchstone.")
    if problem.states is not None and len(problem.masks) > 1:
        raise InputError(
            "calibration.states changes the gain with the phase, and several masks must share "
            "their amplitudes. Solve each by itself."
        )


def check_absolute(problem: "Problem") -> None:
    for unit in (problem.ceiling_units | problem.floor_units) - {Unit.PEAK}:
        for view in problem.views:
            require_gain(view.array.element, f"mask has a level in {unit.value}, which")
    if problem.objective and problem.objective.unit:
        require_gain(problem.array.element, f"solve.maximize is {problem.maximize!r}, which")
    for view in problem.views:
        check_envelopes_behind(view)
    regions = [region for mask in problem.masks for region in mask.sidelobes]
    has_absolute = any(region.unit is not Unit.PEAK for region in regions)
    if (
        problem.objective is Objective.SIDELOBES
        and has_absolute
        and problem.floor_units <= {Unit.PEAK}
    ):
        raise InputError(
            "solve.minimize is 'sidelobes', and limits in dBi or dBW would be lowered by "
            "wasting power. Give the beam a min_gain_dbi or a min_eirp_dbw."
        )


def check_tabulated(view: View) -> None:
    element, domain = view.array.element, view.domain
    if isinstance(element, TablePattern) and not element.is_whole:
        points = (
            subdivide(domain.rim()[0], 0.25)
            if isinstance(domain, Cut)
            else np.r_[domain.rim()[0], domain.scattered(4)]
        )
        for frame in element.frames_among(view.array.port_frames):
            element.check_covers(domain.directions(points) @ frame)


def _size(view: View) -> float:
    return (1 if view.domain.over == "uv" else np.degrees(1)) / view.domain.lobe


def _lobes(view: View) -> float:
    return 2 * np.pi * _size(view) if view.domain.dimensions == 1 else np.pi * _size(view) ** 2


def check_samples(problem: "Problem") -> None:
    """A solver holds all the patterns' samples at once, and which pattern each belongs to."""
    count = len(problem.views)
    if count > 1 and (load := (count + 16) * sum(map(_lobes, problem.views))) > MAX_LOAD:
        raise InputError(
            f"mask, band and scan list {count} patterns of an array this large, which is "
            f"{load / MAX_LOAD:.1f} times what a solver can hold. List fewer: a band needs only "
            "its ends, and a scan its corners."
        )


def check_size(view: View) -> None:
    domain, count = view.domain, len(view.array)
    if (size := _size(view)) > domain.largest_aperture:
        raise InputError(
            f"array is {size:.4g} wavelengths across, and the limit over {domain.over!r} is "
            f"{domain.largest_aperture:g}. Check array.spacing: a bare length is in wavelengths."
        )
    lobes = _lobes(view)
    is_large = count > MAX_SCATTERED or count * lobes > MAX_TERMS
    if is_large and view.lattice is None and not kinds_on_lattice(view.array):
        raise InputError(
            f"array has {count} elements off a lattice and about {lobes:.3g} lobes. The limits are "
            f"{MAX_SCATTERED} elements and {MAX_TERMS:.0e} for the product. Use a smaller array."
        )
