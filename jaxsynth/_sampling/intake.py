"""The power that each pattern takes in and radiates, by which its gain and EIRP are physical."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._fields.power import PairPower, Power, most_power
from jaxsynth._masks.levels import Unit
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import power
from jaxsynth._runtime.pytree import pytree, static, updated
from jaxsynth._runtime.sizes import lengthened
from jaxsynth._sampling.scene import Scene

# A power within this share of another is the same, to 0.00004 dB.
_SAME = 1e-5


@pytree
class Intake:
    """Patterns at one frequency share a form, so a scan angle costs one product with it."""

    paths: Complex[np.ndarray, "patterns n"]
    gains: Float[np.ndarray, " patterns"]
    """The element's realised gain where its field is 1."""
    forms: tuple[Power, ...]
    form_of: tuple[int, ...] = static()
    """For each pattern, which form is its radiated power. Empty if none can pass what goes in."""
    states: tuple[int, ...] = static()
    """For each pattern, the row of the weights that feeds it."""
    drifts: bool = static()
    """Whether the power that goes in differs from one pattern to the next."""

    @staticmethod
    def of(scene: Scene, *, moving: bool = False) -> "Intake | None":
        """None where Σ|w|² says it all. Elements that are `moving` bring forms of their own."""
        problem = scene.problem
        if not problem.absolute_units:
            return None
        views = [view for view in problem.views if not view.is_side]
        intake = Intake._incident(scene, views)
        if problem.array.element.passive and moving:
            intake = updated(intake, form_of=tuple(range(len(views))))
        elif problem.array.element.passive:
            radiating = intake._with_forms(scene, views)
            intake = radiating if scene.xp is not np or radiating._may_gain() else intake
        nominal = abs(problem.paths[: len(problem.array)])
        drifts = problem.feeds.amplitudes_differ or not all(
            np.allclose(abs(v.feed(v.state + 1)[-1]), nominal, rtol=_SAME) for v in views
        )
        return updated(intake, drifts=drifts) if intake.form_of or drifts else None

    @staticmethod
    def radiating(scene: Scene, views: Sequence[View]) -> "Intake":
        """With the radiated power wherever that is known, in the field's own units."""
        intake = updated(Intake._incident(scene, views), gains=np.ones(len(views)))
        return intake._with_forms(scene, views) if views[0].array.element.is_whole else intake

    @staticmethod
    def _incident(scene: Scene, views: Sequence[View]) -> "Intake":
        paths = scene.xp.stack([scene.path(view) for view in views])
        gains = 10 ** (scene.xp.asarray([scene.now(v).unit_levels[Unit.GAIN] for v in views]) / 10)
        return Intake(paths, gains, (), (), tuple(view.state for view in views), drifts=False)

    def _with_forms(self, scene: Scene, views: Sequence[View]) -> "Intake":
        tuned = {view.scale: view for view in views}
        forms = tuple(map(scene.power_form, tuned.values()))
        return updated(self, forms=forms, form_of=tuple(list(tuned).index(v.scale) for v in views))

    def _may_gain(self) -> bool:
        """Whether any weights could radiate more than they are given."""
        most = np.array([most_power(form) for form in self.forms])
        return bool((self.gains * most[list(self.form_of)]).max() > 1 + _SAME)

    @property
    def size(self) -> int:
        """The length of `levels`."""
        return len(self.states) * self.drifts + len(self.form_of)

    def powers(self, weights: Complex[Array, " k"]) -> tuple[Array, Array | None]:
        """Each pattern's incident power, and its radiated power if there are forms."""
        rows = weights.reshape(-1, self.paths.shape[1])
        waves = self.paths * jnp.stack([rows[state] for state in self.states])
        incident = power(waves).sum(axis=1)
        if not self.form_of:
            return incident, None
        members = [np.flatnonzero(np.equal(self.form_of, k)) for k in range(len(self.forms))]
        each = [
            jax.vmap(form)(jnp.stack([waves[k] for k in own]))
            for form, own in zip(self.forms, members, strict=True)
        ]
        radiated = self.gains * jnp.concatenate(each)[np.argsort(np.concatenate(members))]
        # Rounding can leave nothing, or less, of the power of super-directive weights.
        return incident, jnp.maximum(radiated, jnp.finfo(incident.dtype).eps * incident)

    def levels(self, weights: Complex[Array, " k"]) -> Float[Array, " size"]:
        """In nepers: each pattern's norm if they drift, then its radiated over its incident."""
        incident, radiated = self.powers(weights)
        parts = [incident] * self.drifts + ([] if radiated is None else [radiated / incident])
        return jnp.log(jnp.concatenate(parts)) / 2

    def padded(self, count: int) -> "Intake | None":
        """The same for `count` weights, the last of which are zero, if its forms allow that."""
        forms = tuple(form.padded(count) for form in self.forms if isinstance(form, PairPower))
        if len(forms) < len(self.forms):
            return None
        return updated(self, paths=lengthened(self.paths, count), forms=forms)
