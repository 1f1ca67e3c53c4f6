"""The active match changes slowly over a band and a scan, and so is held on a fixed grid there."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._runtime.complexes import einsum, magnitude, turn
from jaxsynth._solver.operating import MOST_PER_LOBE, RangeRows

# About so many points hold it, or fewer if their S matrices would have more entries than the
# second. It is checked on the third.
_POINTS, _MOST_ENTRIES, _CHECKED = 1000, 2e6, 8000


def _ports(rows: RangeRows, count: float, most_a_lobe: float) -> tuple[Array, np.ndarray]:
    """The paths on a grid, with a column for each frequency, and each one's S matrix."""
    span, coupling = rows.hardware.span, rows.problem.coupling
    points = span.grid(count, most_a_lobe)
    at = span.at(points.reshape(-1, points.shape[-2] if span.has_band else 1, points.shape[-1]))
    assert coupling is not None
    gains, turns = rows.paths(at)
    return gains * turn(-turns), np.array(
        [coupling.at(own, turns.shape[-1]) for own in at.ratios[0]]
    )


def match_ports(rows: RangeRows) -> Iterator[tuple[Any, Array]]:
    """As `Scene.more_ports`."""
    if (view := rows.pool.view).most_reflection and not rows.pool.side:
        count = len(view.array)
        paths, scattering = _ports(rows, min(_POINTS, _MOST_ENTRIES / count**2), MOST_PER_LOBE)
        own = np.eye(len(rows.problem.masks))[view.state, :, None]
        yield own * paths.reshape(-1, 1, count), jnp.tile(scattering, (len(paths), 1, 1))


def match_breach(rows: RangeRows, settings: Array) -> Any:
    """In nepers, between the points that hold it."""
    if (most := rows.scene.now(rows.pool.view).most_reflection) is None or rows.pool.side:
        return -np.inf
    paths, scattering = _ports(rows, _CHECKED, 2 * MOST_PER_LOBE)
    reflected = magnitude(einsum("fmn,sfn->sfm", scattering, waves := paths * settings))
    return jnp.log(jnp.where(waves != 0, reflected / magnitude(waves), 0).max() / most)
