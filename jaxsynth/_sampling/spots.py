"""A probe of the field at a few places that are not among the samples."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxsynth._analysis.monopulse import Twins
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import einsum
from jaxsynth._runtime.pytree import pytree, static
from jaxsynth._runtime.sizes import lengthened
from jaxsynth._sampling.scene import Scene

# The field this share of a lobe from a null gives the slope there to 0.002 dB.
SLOPE_STEP = 0.01


@pytree
class Spots:
    rows: Complex[np.ndarray, "groups k n"]
    states: tuple[int, ...] = static()
    """For each group, the row of the weights that feeds it."""

    @staticmethod
    def of(scene: Scene, rows: Sequence[Any], views: Sequence[View]) -> "Spots":
        return Spots(scene.xp.stack(rows), tuple(view.state for view in views))

    def padded(self, count: int) -> "Spots":
        return Spots(lengthened(self.rows, count), self.states)

    def values(self, weights: Complex[Array, " n"]) -> Complex[Array, "groups k"]:
        own = weights.reshape(-1, self.rows.shape[-1])
        return einsum("gkn,gn->gk", self.rows, jnp.stack([own[state] for state in self.states]))


def centred_rows(scene: Scene, twins: Twins, points: np.ndarray) -> Any:
    """Rows of the radiation matrix, with their phases referred as the verifier refers them."""
    view, allowed = twins.view, scene.problem.feasible
    is_on = (allowed.high > 0)[allowed.amplitude_of[: len(view.array)]]
    towards = scene.towards(view, points, twins.lower)
    centre = twins.centre_shares(is_on) @ scene.now(view).array.positions
    turns = scene.xp.exp(-2j * np.pi * (towards @ centre))
    return scene.rows(view, towards) * (twins.basis_signs(points) * turns)[:, None]
