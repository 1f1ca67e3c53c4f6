"""What makes a difference beam track, as the solvers hold it. The verifier allows more."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsynth._analysis.monopulse import MOST_SKEW_DEG, Twins
from jaxsynth._optimize.problem import Constraints
from jaxsynth._runtime.complexes import highest, magnitude, phase, power
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.spots import SLOPE_STEP, Spots, centred_rows
from jaxsynth._sampling.term import Term

# Points on each side of the null. A lobe's reach is at most five beamwidths.
_POINTS = 16
# On the way to its peak a lobe keeps this share of its highest so far, in its peak's own phase.
_KEPT = 0.75
# A lobe with this share of the highest one's amplitude may turn out to be the peak.
_RIVAL = 0.85
# Against the peak, amplitudes under this count as absolute errors.
_FAINT = 0.1
# The skew is taken from points near the peaks, so it is held to this share of what is allowed.
_SKEW_SHARE = 0.6


@pytree
class Tracking(Term):
    spots: Spots
    """For each difference beam of each pattern: its null, then outward along each lobe."""

    @classmethod
    def of(cls, scene: Scene) -> "Tracking | None":
        if scene.last:
            return scene.last.get("tracking")
        beams = [twins for view in scene.problem.views for twins in Twins.of(view)]
        rows = [centred_rows(scene, twins, _points(twins)) for twins in beams]
        return Tracking(Spots.of(scene, rows, [own.view for own in beams])) if beams else None

    def padded(self, count: int) -> "Tracking":
        return Tracking(self.spots.padded(count))

    def residuals(self, at: Point, goal: Coefficients) -> Constraints:
        return self.conditions(at)

    def conditions(self, at: Point) -> Constraints:
        """Each holds with room to spare for a beam that tracks, whatever its scale."""
        field = self.spots.values(at.scaled)
        lobes = (field[:, 1:] - field[:, :1]).reshape(len(field), 2, -1)
        lobes /= jax.lax.stop_gradient(magnitude(lobes).max(axis=-1, keepdims=True))
        size = magnitude(lobes)
        tops = (power(lobes) ** 8 * lobes).sum(axis=-1)
        along = (lobes * (tops.conj() / magnitude(tops))[..., None]).real
        inner, outer = _highest_so_far(size), _highest_so_far(size[..., ::-1])[..., ::-1]
        top = inner[..., -1:]
        dips = (_KEPT * inner - along) / (inner + _FAINT * top)
        skew = phase(-tops[:, 1] * tops[:, 0].conj())
        return {
            # Either there is no dip here, or the peak lies further in.
            "one_null": jnp.minimum(dips, outer / top - _RIVAL),
            "opposed": jnp.stack([skew, -skew]) - _SKEW_SHARE * MOST_SKEW_DEG * np.pi / 180,
        }


TERM = Tracking


def _points(twins: Twins) -> np.ndarray:
    firsts, ends = (
        twins.beside_null(SLOPE_STEP),
        (twins.lower.paths[0][-1], twins.upper.paths[0][-1]),
    )
    lobes = (np.linspace(first, end, _POINTS) for first, end in zip(firsts, ends, strict=True))
    return np.concatenate([twins.null[None], *lobes])


def _highest_so_far(size: Float[Array, "... k"]) -> Float[Array, "... k"]:
    return highest(jnp.where(np.tri(_POINTS, dtype=bool), size[..., None, :], 0))
