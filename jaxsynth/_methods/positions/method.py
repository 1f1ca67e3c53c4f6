"""Free positions: by the search for a pencil beam, the joint search, or both in turn.

For a pencil beam, like elements have one even array factor, and a band or a scan only widens the
region in which it is held down. The starts follow Kaiser's windows in density. L-BFGS lowers a
p-norm of the lobes' tops while p doubles from 2 to 256. On a line the gaps are the unknowns, so the
spacing holds by construction, and in a plane a penalty stiffens. Later rounds move a few elements
of the best layouts. The best is polished on a finer grid, and made to keep the limits exactly.

In the joint search, places and weights descend together on the problem that `auto` solves. Where
both apply and the phases are free, or there are nulls, it follows the first.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._geometry.nearest import spacings
from jaxsynth._methods.auto.stages import Candidate, holds_well
from jaxsynth._methods.method import Method, Outcome, Settings, Starts
from jaxsynth._methods.pencil import why_not_pencil
from jaxsynth._methods.positions.joint import joint_layout
from jaxsynth._methods.positions.pencil import pencil_layout
from jaxsynth._methods.positions.room import Room
from jaxsynth._problem.layout import LayoutLimits
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.tables import Positive, Real, Table, key

# Past this, the verifier's sums over scattered elements outlast the search.
_MOST_ELEMENTS = 5000
# There every pair of elements is a constraint, and the radiation matrix is made in each step.
_MOST_JOINT = 400
# The share of a limited time that the joint search has, when it follows the other.
_JOINT_SHARE = 0.4

Corners = Annotated[list[tuple[Real, Real]], Field(min_length=3, max_length=200)]


class PositionOptions(Table):
    aperture: Positive | tuple[Positive, Positive] | Corners | None = key(
        None, "In wavelengths: a length, a diameter, [x, y] widths, or a polygon's [x, y] corners."
    )
    min_spacing: Positive = key(0.5, "The least distance between two elements.")
    starts: Starts | None = key(
        None, "How many layouts descend side by side. By default, by problem size and devices."
    )


def positions_method(problem: Problem, settings: Settings) -> Outcome:
    _check(problem)
    room, best = Room(problem), None
    not_pencil, not_joint = _why_not_pencil(problem, room), _why_not_joint(problem)
    if not_pencil and not_joint:
        raise InputError(f"solve.method 'positions' {not_joint} needs {not_pencil}.")
    is_joint = not not_joint and (bool(not_pencil) or _has_more_freedom(problem))
    if not not_pencil:
        with settings.clock.leaving(_JOINT_SHARE * is_joint):
            best = pencil_layout(problem, room, settings)
    if best is None or (is_joint and not _is_done(best, settings)):
        best = joint_layout(problem, room, settings, best)
    positions = best.verdict.problem.array.positions
    details = {
        "min_spacing": float(spacings(positions).min()),
        "aperture": np.ptp(positions @ room.axes.T, axis=0).tolist(),
    }
    return Outcome(best.verdict, details=details, stop=best.stop)


def _is_done(best: Candidate, settings: Settings) -> bool:
    is_all_asked = holds_well(best.verdict) and not best.verdict.problem.objective
    return is_all_asked or settings.clock.is_over()


def _check(problem: Problem) -> None:
    array, limits = problem.array, problem.excitation
    is_line = principal_axes(array.positions)[1][1] <= 1e-9
    is_flat = is_line or np.ptp(array.positions[:, 2]) <= 1e-9
    if not (2 <= len(array) <= _MOST_ELEMENTS and array.is_uniform and is_flat):
        raise InputError(
            f"solve.method 'positions' takes 2 to {_MOST_ELEMENTS} like elements, on a line or in "
            "the xy-plane."
        )
    if (
        limits.symmetric
        or limits.smoothness
        or limits.subarray_size
        or problem.objective in (Objective.SMOOTHNESS, Objective.DIRECTIVITY, Objective.SLOPE)
    ):
        raise InputError(
            "solve.method 'positions' cannot keep symmetry, smoothness or blocks, or pursue "
            "directivity or slope."
        )
    if problem.calibration is not None or problem.coupling is not None:
        raise InputError(
            "solve.method 'positions' moves the elements, so it takes no coupling or calibration."
        )
    if len(problem.masks) > 1 or problem.has_tabulated_band:
        raise InputError(
            "solve.method 'positions' takes one mask, and a band only for elements in closed form."
        )


def _why_not_pencil(problem: Problem, room: Room) -> str | None:
    if problem.objective not in (None, Objective.SIDELOBES) or problem.floor_units:
        return "minimize = 'sidelobes' or no objective, and no floor under the beam"
    if problem.excitation.subarrays is not None:
        return "a weight for each element"
    return why_not_pencil(problem, room.axes)


def _why_not_joint(problem: Problem) -> str | None:
    if len(problem.array) > _MOST_JOINT:
        return f"with over {_MOST_JOINT} elements"
    if problem.scan is not None:
        return "with a scan"
    return "with time delay" if problem.excitation.time_delay else None


def _has_more_freedom(problem: Problem) -> bool:
    """Whether phases, or a null that need not fall with the sidelobes, may gain more."""
    return bool(problem.feasible.reach.any() or problem.masks[0].nulls)


def _with_layout_limits(problem: Problem, options: PositionOptions) -> Problem:
    limits = LayoutLimits.about(problem.array.positions, options.min_spacing, options.aperture)
    return replace(problem, layout=limits)


METHOD = Method(
    positions_method,
    PositionOptions,
    constrained=_with_layout_limits,
    moves_elements=True,
    absolute=True,
)
