"""The power that each pattern takes in and radiates, by which its gain and EIRP are physical."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._fields.power import PairPower, Power, most_power, over_whole_sphere, power_form
from jaxsynth._masks.levels import Unit
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import power
from jaxsynth._runtime.pytree import pytree, static, updated
from jaxsynth._runtime.sizes import lengthened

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
    def of(problem: Problem, *, moving: bool = False) -> "Intake | None":
        """None where Σ|w|² says it all. Elements that are `moving` bring forms of their own."""
        if not problem.absolute_units:
            return None
        views = [view for view in problem.views if not view.is_cross]
        paths = np.array([view.feed(len(problem.masks))[view.state] for view in views])
        gains = np.array([10 ** (view.unit_levels[Unit.GAIN] / 10) for view in views])
        forms: tuple[Power, ...] = ()
        form_of = tuple(range(len(views))) if problem.array.element.passive else ()
        if form_of and not moving:
            forms, form_of = _shared_forms(views)
            most = np.array([most_power(form) for form in forms])
            if (gains * most[list(form_of)]).max() < 1 + _SAME:
                forms, form_of = (), ()
        drifts = not np.allclose(abs(paths), abs(problem.paths[: paths.shape[1]]), rtol=_SAME)
        states = tuple(view.state for view in views)
        return Intake(paths, gains, forms, form_of, states, drifts) if form_of or drifts else None

    @property
    def size(self) -> int:
        """The length of `levels`."""
        return len(self.states) * self.drifts + len(self.form_of)

    def levels(self, weights: Complex[Array, " k"]) -> Float[Array, " size"]:
        """In nepers: each pattern's norm if they drift, then its radiated over its incident."""
        rows = weights.reshape(-1, self.paths.shape[1])
        waves = self.paths * (rows if len(rows) == 1 else jnp.stack([rows[k] for k in self.states]))
        incident = power(waves).sum(axis=1)
        parts = [incident] if self.drifts else []
        if self.form_of:
            members = [np.flatnonzero(np.equal(self.form_of, k)) for k in range(len(self.forms))]
            each = [
                jax.vmap(form)(jnp.stack([waves[k] for k in own]))
                for form, own in zip(self.forms, members, strict=True)
            ]
            radiated = jnp.concatenate(each)[np.argsort(np.concatenate(members))]
            # Rounding can leave nothing, or less, of the power of super-directive weights.
            parts.append(jnp.maximum(self.gains * radiated / incident, _SAME))
        return jnp.log(jnp.concatenate(parts)) / 2

    def with_room(self, count: int) -> "Intake | None":
        """The same for `count` weights, the last of which are zero, if its forms allow that."""
        forms = tuple(form.with_room(count) for form in self.forms if isinstance(form, PairPower))
        if len(forms) < len(self.forms):
            return None
        return updated(self, paths=lengthened(self.paths, count), forms=forms)


def _shared_forms(views: Sequence[View]) -> tuple[tuple[Power, ...], tuple[int, ...]]:
    """One form for each frequency, and the number of each view's."""
    firsts = {view.scale: view for view in views}
    forms = (power_form(over_whole_sphere(view.array), view.lattice) for view in firsts.values())
    return tuple(forms), tuple(list(firsts).index(view.scale) for view in views)
