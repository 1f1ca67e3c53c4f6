"""|S w| <= the most reflection times |w|, at each port."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxsynth._analysis.verify import Verdict
from jaxsynth._optimize.problem import Constraints
from jaxsynth._runtime.complexes import einsum, magnitude
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.goals import Coefficients, Goal
from jaxsynth._sampling.point import Point, rounded
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.term import (
    NO_EXCESS,
    Multipliers,
    Term,
    only,
)
from jaxsynth._terms.floor import relief

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem
    from jaxsynth._sampling.sampling import Sampling

# The limit has no tolerance, so solvers aim this many dB inside it.
_ROOM_DB = 0.025
# Under this a port's wave counts as absolute, so that one at zero is no barrier to its phase.
_WEAK_PORT = 0.1


@pytree
class Match(Term):
    feeds: Complex[np.ndarray, "patterns rows n"]
    scattering: Complex[np.ndarray, "patterns n n"]
    """Over the most that a port may reflect."""

    @classmethod
    def of(cls, scene: Scene) -> "Match | None":
        views = [view for view in scene.problem.views if view.most_reflection and not view.is_side]
        if not views:
            return None
        rows = np.eye(len(scene.problem.masks))[:, :, None]
        listed = (
            ((rows[v.state] * scene.path(v))[None], np.asarray(v.scattering)[None]) for v in views
        )
        feeds, scattering = map(scene.xp.concatenate, zip(*listed, *scene.more_ports, strict=True))
        most: Any = scene.now(views[0]).most_reflection
        return Match(feeds, scattering / (most * 10 ** (-_ROOM_DB / 20)))

    def waves(self, weights: Complex[Array, " k"]) -> Complex[Array, "2 patterns n"]:
        """The incident, and the reflected over their limit, which must be the smaller."""
        incident = (self.feeds * weights.reshape(self.feeds.shape[1:])).sum(axis=1)
        return jnp.stack([incident, einsum("vmn,vn->vm", self.scattering, incident)])

    def residuals(self, at: Point, goal: Coefficients) -> Constraints:
        allowed, (incident, reflected) = at.feed.allowed, rounded(self.waves(at.scaled))
        over = reflected * jnp.exp(-relief(at, goal)) - incident
        is_on = (allowed.high > 0)[allowed.amplitude_of[: incident.shape[1]]]
        return {"match": only(is_on, over / (incident + _WEAK_PORT))}

    def excess(self, at: Point) -> dict[str, Array]:
        incident, reflected = self.waves(at.weights)
        over = jnp.log(magnitude(reflected) / magnitude(incident))
        return {"limits": jnp.where(incident != 0, over, NO_EXCESS)}

    def excess_names(self, sampling: "Sampling") -> dict[str, np.ndarray]:
        return {"limits": np.full(self.scattering.shape[:2], "excitation.active_vswr")}

    def prices(
        self, sampled: "SampledProblem", verdict: Verdict, held: Multipliers, goal: Goal
    ) -> dict[str, float]:
        return {"excitation.active_vswr": held["match"].sum()}

    def is_convex(self, sampled: "SampledProblem") -> bool:
        return False

    def padded(self, count: int) -> None:
        return None


TERM = Match
