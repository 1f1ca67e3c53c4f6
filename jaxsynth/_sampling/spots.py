"""The field at a few places that are not among the samples, for terms that join several."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxsynth._analysis.monopulse import Twins
from jaxsynth._fields.dense import rows_of
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import einsum
from jaxsynth._runtime.pytree import pytree, static
from jaxsynth._runtime.sizes import lengthened

# The field this share of a lobe from a null gives the slope there to 0.002 dB.
SLOPE_STEP = 0.01


@pytree
class Spots:
    rows: Complex[np.ndarray, "groups k n"]
    states: tuple[int, ...] = static()
    """For each group, the row of the weights that feeds it."""

    @staticmethod
    def of(rows: Sequence[np.ndarray], views: Sequence[View]) -> "Spots":
        """From rows of each view's radiation matrix."""
        pairs = zip(rows, views, strict=True)
        fed = [own if view.path is None else own * view.path for own, view in pairs]
        return Spots(np.array(fed), tuple(view.state for view in views))

    def padded(self, count: int) -> "Spots":
        return Spots(lengthened(self.rows, count), self.states)

    def values(self, weights: Complex[Array, " n"]) -> Complex[Array, "groups k"]:
        own = weights.reshape(-1, self.rows.shape[-1])
        return einsum("gkn,gn->gk", self.rows, jnp.stack([own[state] for state in self.states]))


def centred_rows(problem: Problem, twins: Twins, points: np.ndarray) -> np.ndarray:
    """Rows of the radiation matrix, with their phases referred as the verifier refers them."""
    view, allowed = twins.view, problem.feasible
    is_on = (allowed.high > 0)[allowed.amplitude_of[: len(view.array)]]
    rows = rows_of(view.array, view.domain.directions(points))
    return rows * twins.to_centre(points, is_on)[:, None]
