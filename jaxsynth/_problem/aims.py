"""The beams of a codebook: their directions, and the problem of each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxsynth._geometry.directions import directions
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain
from jaxsynth._problem.bands_and_scans import check_movable, moved_mask
from jaxsynth._problem.flanks import Flanks
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located

# The tables of weights are held in memory.
MOST_BEAMS, _MOST_WEIGHTS = 65_536, 2e7
_PAIRS = (("u", "v"), ("theta", "phi"), ("azimuth", "elevation"))


def aims_of(problem: Problem, keys: Mapping[str, Any]) -> Float[np.ndarray, "beams dimensions"]:
    """From `at` or a grid, each beam's direction in the mask's own coordinates."""
    if len(problem.masks) > 1 or problem.scan is not None:
        raise InputError(
            "codebook takes one mask and no scan, since each beam has its own weights."
        )
    if isinstance(problem.excitation.network, str) or problem.transmit:
        raise InputError(
            "codebook cannot design one network for all its beams, or move a transmit pattern "
            "with them. Give excitation.network's values, and leave out transmit."
        )
    domain = problem.views[0].domain
    check_movable("codebook", problem.masks[0], domain)
    if "at" in keys and len(keys) > 1:
        raise InputError("codebook.at and a grid are both given. Keep one.")
    with located("codebook."):
        aims = _listed(keys["at"], domain) if "at" in keys else _on_grid(keys, domain)
    if not 0 < len(aims) <= MOST_BEAMS or len(aims) * len(problem.array) > _MOST_WEIGHTS:
        raise InputError(
            f"codebook has {len(aims)} beams. The limits are {MOST_BEAMS}, and "
            f"{_MOST_WEIGHTS:.0e} weights in all."
        )
    return aims


def _listed(at: Any, domain: Domain) -> np.ndarray:
    aims = checks.finite("at", at)
    if (
        (aims.ndim == 2 and aims.shape[1] != domain.dimensions)
        or aims.ndim > 2
        or (aims.ndim < 2 and domain.dimensions == 2 and aims.size != 2)
    ):
        raise InputError(f"at needs a list of [{', '.join(domain.labels)}], like the beam's own.")
    return aims.reshape(-1, domain.dimensions)


def _on_grid(keys: Mapping[str, Any], domain: Domain) -> np.ndarray:
    names = (
        domain.labels
        if isinstance(domain, Cut)
        else next((p for p in _PAIRS if {*p} == {*keys}), ())
    )
    if not keys or {*names} != {*keys}:
        given = f"has {' and '.join(keys)}" if keys else "is missing"
        raise InputError(
            f"at is missing, and the grid {given}. Give {' and '.join(domain.labels)}."
        )
    axes = [_axis(name, keys[name]) for name in names]
    if np.prod([float(len(axis)) for axis in axes]) > MOST_BEAMS:
        raise InputError(f"{names[0]} makes a grid of over {MOST_BEAMS} beams. Split it.")
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    if names == domain.labels:
        return grid
    if names == _PAIRS[0]:
        raise InputError(f"u and v need a mask over uv. Give {' and '.join(domain.labels)}.")
    vectors = directions(*grid.T) if names == _PAIRS[1] else directions(90 - grid[:, 1], grid[:, 0])
    return np.array([domain.coordinates(point) for point in domain.chart(vectors)]).round(12) + 0.0


def _axis(name: str, given: Any) -> np.ndarray:
    if not isinstance(given, Mapping):
        return checks.finite(name, given).ravel()
    if given.keys() != {"start", "stop", "count"}:
        raise InputError(f"{name} needs start, stop and count.")
    start, stop = (checks.number(f"{name}.{end}", given[end]) for end in ("start", "stop"))
    count = checks.whole(f"{name}.count", given["count"], most=MOST_BEAMS)
    return np.linspace(start, stop, count).round(12) + 0.0


def aimed(problem: Problem, at: Sequence[float]) -> Problem:
    """With the beam at `at`, and what flanks it. A beam that lands on a limit is refused."""
    (mask,), domain = problem.masks, problem.views[0].domain
    moved = moved_mask(problem.array, mask, domain, at)
    if isinstance(domain, Cut):
        moved = Flanks(mask, domain).following(moved, at[0])
    return replace(problem, mask=moved)
