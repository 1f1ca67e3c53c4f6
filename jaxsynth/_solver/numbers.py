"""What a call may change, taken out of its array, mask and excitation, and what it may not."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Polarized
from jaxsynth._elements.tabulated import TablePattern
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.levels import power_dbw
from jaxsynth._masks.mask import Mask
from jaxsynth._problem.bands_and_scans import middle_of, stretch_at
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import namespace, updated

_RATIOS = "dynamic_range", "smoothness", "active_vswr"
_LIMITS = *_RATIOS, "amplitude", "phase"
# A guard this share narrower lets in about 0.01 dB more of the main lobe.
_SAME_WIDTH = 2e-4
_REMEDY = "Make a Solver for it."


class Numbers(NamedTuple):
    positions: Any
    frames: Any
    element: Any
    """None for one that is tabulated."""
    masks: tuple[Mask, ...]
    """With every direction in `traced_at`."""
    limits: dict[str, Any]


def why_beams_stay(problem: Problem) -> str | None:
    """What holds the beams to the directions that they were given, if anything does."""
    regions = [region for mask in problem.masks for region in mask.sidelobes]
    has_guard = any(region.guard for region in regions)
    reasons = {
        "a scan": problem.scan is not None,
        "a band that is searched between its points": problem.ranges,
        "time_delay": problem.excitation.time_delay,
        "a hybrid or phase shifters at the elements": problem.feeds.turns is not None,
        "transmit": problem.transmit is not None,
        "an envelope": any(region.envelope is not None for region in regions),
        "a guard about a shaped beam": has_guard
        and not all(b.at for m in problem.masks for b in m.beams),
        "a figure of a guard's whole region": any(
            r.guard and (r.further or problem.lowered) for r in regions
        ),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def numbers_of(problem: Problem, array: Any, mask: Any, excitation: Any) -> Numbers:
    """Checked against the structure of `problem`."""
    masks = tuple(mask) if isinstance(mask, list | tuple) else (mask,)
    for value, kind in (
        (array, AntennaArray),
        (excitation, Excitation),
        *((m, Mask) for m in masks),
    ):
        if not isinstance(value, kind):
            raise InputError(f"a {type(value).__name__} is given for a jaxsynth.{kind.__name__}.")
    if (len(array), len(masks)) != (len(problem.array), len(problem.masks)):
        raise InputError(f"the number of elements or of masks is not this Solver's. {_REMEDY}")
    held = why_beams_stay(problem)
    _check_kept(problem, array)
    numbers = Numbers(
        array.positions,
        array.frames,
        _element(problem, array),
        tuple(_mask(own, home, held) for own, home in zip(masks, problem.masks, strict=True)),
        _limits(excitation, problem.excitation),
    )
    return jax.tree.map(
        lambda leaf: namespace(leaf).asarray(
            leaf, np.result_type(leaf.dtype if hasattr(leaf, "dtype") else float, float)
        ),
        numbers,
    )


def usable(numbers: Numbers, home: Numbers) -> tuple[Numbers, Any]:
    """With that of `home` for each number that a check would refuse, and whether none was so."""
    is_good = jax.tree.map(lambda now, was: jnp.isfinite(now) | (now == was), numbers, home)
    for name in numbers.limits.keys() & _RATIOS:
        now = numbers.limits[name]
        is_good.limits[name] &= now > 1 if name == "active_vswr" else now >= 1
    every = jnp.stack([own.all() for own in jax.tree.leaves(is_good)]).all()
    return jax.tree.map(jnp.where, is_good, numbers, home), every


def keeps_widths(problem: Problem, positions: Any) -> Any:
    """Whether a scan widens guards and beams as it did, which depends on the aperture's shape."""
    changes, array = [0.0], updated(problem.array, positions=positions)
    for view in (view for view in problem.views if view.steering is not None):
        mask = problem.masks[view.state]
        if any(own.guard for own in mask.sidelobes) or mask.beams[0].span:
            aims = [view.domain.point(middle_of(own)) for own in (mask, view.mask)]
            now, was = (stretch_at(own, view.domain, *aims) for own in (array, problem.array))
            changes.append(now / was - 1)
    return abs(jnp.asarray(changes)).max() < _SAME_WIDTH


def _is_same(given: Any, home: Any) -> bool:
    pairs = zip(jax.tree.leaves(given), jax.tree.leaves(home), strict=False)
    return given is home or (
        not checks.traced(given) and all(np.array_equal(*own) for own in pairs)
    )


def _structure(tree: Any) -> Any:
    return jax.tree.structure(tree), [np.shape(leaf) for leaf in jax.tree.leaves(tree)]


def _check_kept(problem: Problem, array: AntennaArray) -> None:
    home, turns = problem.array, [(own.turns, own.rotations) for own in (array, problem.array)]
    if _structure(turns[0]) != _structure(turns[1]) or not _is_same(*turns):
        raise InputError(f"array has other ports or rotations than this Solver's. {_REMEDY}")
    if (problem.transmit or problem.illumination) and not _is_same(array, home):
        raise InputError(
            f"array can be neither traced nor changed, with transmit or illumination. {_REMEDY}"
        )


def _element(problem: Problem, array: AntennaArray) -> Any:
    home = problem.array.element
    if isinstance(array.element, Polarized) and array.element.polarization is None:
        array = array.polarized(getattr(home, "polarization", "x"))
    if _structure(array.element) != _structure(home):
        raise InputError(f"array.element is of another kind than this Solver's. {_REMEDY}")
    if not (isinstance(home, TablePattern) or problem.has_tabulated_band):
        return array.element
    if not _is_same(array.element, home):
        raise InputError(
            f"array.element is tabulated, so it can be neither traced nor changed. {_REMEDY}"
        )
    return None


def _mask(mask: Mask, home: Mask, held: str | None) -> Mask:
    def lifted(region: Any, own: Any) -> Any:
        if region.at is None or np.size(region.at) != np.size(own.at):
            return region
        at = np.ravel(region.at) if region.traced_at is None else region.traced_at.ravel()
        if held and isinstance(region, Beam) and not _is_same(at, np.ravel(own.at)):
            raise InputError(
                f"mask.beam.at can be neither traced nor changed, with {held}. {_REMEDY}"
            )
        return updated(region, at=own.at, traced_at=at)

    def whole(given: Mask) -> Mask:
        beams, nulls = (
            tuple(map(lifted, getattr(given, k), getattr(home, k))) for k in ("beams", "nulls")
        )
        return updated(
            given, beams=beams + given.beams[len(beams) :], nulls=nulls + given.nulls[len(nulls) :]
        )

    if _structure(found := whole(mask)) != _structure(whole(home)):
        raise InputError(
            "mask differs from this Solver's in more than its levels, ripples and the directions "
            f"of its beams and nulls. Spans, guards, outlines and shapes set the samples. {_REMEDY}"
        )
    return found


def _limits(given: Excitation, home: Excitation) -> dict[str, Any]:
    for name in (field.name for field in dataclasses.fields(home) if field.init):
        now, was = getattr(given, name), getattr(home, name)
        is_free = name == "element_power" or (name in _LIMITS and now is not None)
        if (now is None) != (was is None) or not (is_free or np.array_equal(now, was)):
            raise InputError(f"excitation.{name} is not as this Solver has it. {_REMEDY}")
    limits = {name: own for name in _LIMITS if (own := getattr(given, name)) is not None}
    return limits | {"power_dbw": power_dbw(given.element_power)}
