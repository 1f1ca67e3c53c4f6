"""The limit on each port's active reflection, as the solvers hold it."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import einsum
from jaxsynth._runtime.pytree import pytree

# The limit has no tolerance, so solvers aim this many dB inside it.
_ROOM_DB = 0.025


@pytree
class Ports:
    feeds: Complex[np.ndarray, "patterns rows n"]
    scattering: Complex[np.ndarray, "patterns n n"]
    """Over the most that a port may reflect."""

    @staticmethod
    def of(problem: Problem, more: Iterable[tuple[np.ndarray, np.ndarray]]) -> "Ports | None":
        """`more` has the feeds and S matrices of operating points that are not listed."""
        views = [view for view in problem.views if view.most_reflection and not view.is_cross]
        if not views:
            return None
        most = (views[0].most_reflection or 1) * 10 ** (-_ROOM_DB / 20)
        listed = ((view.feed(len(problem.masks)), view.scattering) for view in views)
        feeds, scattering = map(np.array, zip(*listed, *more, strict=True))
        return Ports(feeds, scattering / most)

    def waves(self, weights: Complex[Array, " k"]) -> Complex[Array, "2 patterns n"]:
        """Those that go in, and those that come back over the limit, which must be smaller."""
        going = (self.feeds * weights.reshape(self.feeds.shape[1:])).sum(axis=1)
        return jnp.stack([going, einsum("vmn,vn->vm", self.scattering, going)])
