"""Slope and directivity as one objective: the mean in dB, over the masks, of each one's least."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._analysis.monopulse import Twins
from jaxsynth._problem.objectives import Objective, figures_in, shares_of
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import magnitude
from jaxsynth._runtime.pytree import pytree, updated
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.intake import Intake
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.spots import SLOPE_STEP, Spots, centred_rows
from jaxsynth._sampling.term import Term

# The least is soft over this many nepers, about 0.03 dB, so that patterns which tie share a slope.
_SOFTNESS = 3e-3
# The incident power counts this much beside the radiated. With none, a dB of gain would be given
# up for a hundredth of a dB of slope.
_INCIDENT_SHARE = 0.1
# Masks that share amplitudes would each shed those that do not suit them into invisible space.
_SHARED_INCIDENT_SHARE = 0.5


@pytree
class Merits(Term):
    spots: Spots
    """One for each beam that counts: a pencil beam's field, or a difference beam's slope."""
    radiated: Intake
    """With a pattern for each of those."""
    counts: np.ndarray
    """Shape (masks, beams): whether that beam is in that mask."""
    shares: Float[np.ndarray, " masks"]
    incident_share: np.floating

    @classmethod
    def of(cls, scene: Scene) -> "Merits | None":
        if scene.last:
            return scene.last.get("merits")
        figures = figures_in(problem := scene.problem)
        beams = [
            (view, row)
            for view in problem.views
            if view.state in figures
            for row in _rows(scene, view, figures[view.state])
        ]
        if not beams:
            return None
        views, rows = zip(*beams, strict=True)
        counts = np.equal.outer(list(figures), [view.state for view in views])
        usual = _INCIDENT_SHARE if len(problem.masks) == 1 else _SHARED_INCIDENT_SHARE
        share = np.float64(0 if problem.excitation.is_superdirective else usual)
        return Merits(
            Spots.of(scene, rows, views),
            Intake.radiating(scene, views),
            counts,
            np.array(shares_of(figures)),
            share,
        )

    def padded(self, count: int) -> "Merits | None":
        if (radiated := self.radiated.padded(count)) is None:
            return None
        return updated(self, spots=self.spots.padded(count), radiated=radiated)

    def loss(self, at: Point, goal: Coefficients) -> Float[Array, ""]:
        return goal.seeks(Objective.SLOPE, Objective.OWN_FIGURES) * self.mean_loss(at.weights)

    def lowered(self, at: Point, aim: Objective | None) -> Array | None:
        return self.mean_loss(at.weights) if aim and aim.is_by_mask else None

    def mean_loss(self, weights: Complex[Array, " k"]) -> Float[Array, ""]:
        incident, radiated = self.radiated.powers(weights)
        taken = jnp.log(incident)
        if radiated is not None:
            taken += (1 - self.incident_share) * jnp.log(radiated / incident)
        losses = taken / 2 - jnp.log(magnitude(self.spots.values(weights)[:, 0]))
        worst = jax.nn.logsumexp(jnp.where(self.counts, losses / _SOFTNESS, -jnp.inf), axis=1)
        return _SOFTNESS * (self.shares * worst).sum()


TERM = Merits


def _rows(scene: Scene, view: View, figure: Objective) -> list[np.ndarray]:
    if figure is Objective.DIRECTIVITY:
        return [scene.rows(view, scene.towards(view, beam.paths[0], beam)) for beam in view.beams]
    slopes = []
    for twins in Twins.of(view):
        rows = centred_rows(scene, twins, points := twins.beside_null(SLOPE_STEP))
        slopes.append((rows[1:] - rows[:1]) / twins.radians_between(points))
    return slopes
