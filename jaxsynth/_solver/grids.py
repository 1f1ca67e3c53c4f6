"""The limits that change slowly over a band and a scan, and so are held on a fixed grid there."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._masks.ratios import stated_ratios
from jaxsynth._problem.operating_range import Operating
from jaxsynth._runtime.complexes import einsum, magnitude, turn
from jaxsynth._solver.operating import MOST_PER_LOBE, RangeRows

# About so many points hold a ratio. The match has fewer, if their S matrices would have more
# entries than the second, and it is checked on the third.
_POINTS, _MOST_ENTRIES, _CHECKED = 1000, 2e6, 8000


def _grid(rows: RangeRows, count: float, most_a_lobe: float) -> Operating:
    """With a column for each frequency."""
    span = rows.hardware.span
    points = span.grid(count, most_a_lobe)
    return span.at(points.reshape(-1, points.shape[-2] if span.has_band else 1, points.shape[-1]))


def purity_rows(rows: RangeRows) -> Iterator[tuple[int, int, Any]]:
    """As `Scene.more_rows`, for pencil beams."""
    view, at = rows.pool.view, _grid(rows, _POINTS, MOST_PER_LOBE)
    for number, beam in enumerate(view.beams):
        if beam.beam and stated_ratios(beam.beam):
            aims = at.aims if rows.problem.scan is not None else 0 * at.aims + beam.paths[0][0]
            vectors = jnp.asarray(view.domain.directions(aims))[:, :, None]
            both = jnp.concatenate([rows.rows(at, vectors, side) for side in ("", "cross")])
            yield view.state, number, both.reshape(2, -1, len(view.array))


def _ports(rows: RangeRows, count: float, most_a_lobe: float) -> tuple[Array, np.ndarray]:
    """The paths on a grid, and the S matrix for each of its columns."""
    at, coupling = _grid(rows, count, most_a_lobe), rows.problem.coupling
    assert coupling is not None
    gains, turns = rows.paths(at)
    return gains * turn(-turns), np.array(
        [coupling.at(own, turns.shape[-1]) for own in at.ratios[0]]
    )


def match_ports(rows: RangeRows) -> Iterator[tuple[Any, Array]]:
    """As `Scene.more_ports`."""
    if (view := rows.pool.view).most_reflection and not view.is_side:
        count = len(view.array)
        paths, scattering = _ports(rows, min(_POINTS, _MOST_ENTRIES / count**2), MOST_PER_LOBE)
        own = np.eye(len(rows.problem.masks))[view.state, :, None]
        yield own * paths.reshape(-1, 1, count), jnp.tile(scattering, (len(paths), 1, 1))


def match_breach(rows: RangeRows, settings: Array) -> Any:
    """In nepers, between the points that hold it."""
    if (most := rows.scene.now(view := rows.pool.view).most_reflection) is None or view.is_side:
        return -np.inf
    paths, scattering = _ports(rows, _CHECKED, 2 * MOST_PER_LOBE)
    reflected = magnitude(einsum("fmn,sfn->sfm", scattering, waves := paths * settings))
    return jnp.log(jnp.where(waves != 0, reflected / magnitude(waves), 0).max() / most)
