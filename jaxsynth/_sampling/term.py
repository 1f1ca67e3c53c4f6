"""What a term is: one limit or objective, with all that the solvers need to know of it.

Each residual is a relative error, and holds when it is at most 0. Levels are in nepers.
"""

from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._optimize.problem import Constraints, Scalar
from jaxsynth._runtime.pytree import NumpyOrJax

if TYPE_CHECKING:
    from jaxsynth._analysis.verify import Verdict
    from jaxsynth._analysis.view_check import ViewCheck
    from jaxsynth._masks.zones import Zone
    from jaxsynth._problem.objectives import Objective
    from jaxsynth._problem.problem import Problem
    from jaxsynth._problem.view import View
    from jaxsynth._sampling.goals import Coefficients, Goal
    from jaxsynth._sampling.point import Point
    from jaxsynth._sampling.sampled_problem import SampledProblem
    from jaxsynth._sampling.sampling import Sampling
    from jaxsynth._sampling.scene import Scene

Multipliers = dict[str, np.ndarray]
# The excess where there is no limit.
NO_EXCESS = -50
# Room between two bounds that would otherwise meet, as interior points need. It is 0.002 dB.
PLAY = 2e-4
# The weight of a pencil beam's one sample in a distance. With less, the sidelobes drag it down.
PENCIL_WEIGHT = 3
# The weight of an excitation limit. Each has one residual, where a lobe has several samples.
LIMIT_WEIGHT = 3
# Under this amplitude an error counts as absolute, as a relative one would grow without bound.
WEAK_AMPLITUDE = 0.01


class Term:
    """A pytree. It defines those of these that it needs."""

    on_coverage: ClassVar[tuple[str, ...]] = ()
    """Its residuals whose last axis starts with the samples of `Beams.index`."""

    @classmethod
    def of(cls, scene: "Scene") -> Self | None:
        """None where the problem has no such limit."""
        return cls()

    def field_residuals(self, at: "Point", goal: "Coefficients") -> Constraints:
        """Those in the far field. None may join two samples, which makes the Hessian cheap."""
        return {}

    def residuals(self, at: "Point", goal: "Coefficients") -> Constraints:
        """Those in the weights, through any probe of its own. They may join anything."""
        return {}

    def loss(self, at: "Point", goal: "Coefficients") -> Scalar | None:
        """What it adds to the objective."""
        return None

    def least_t(self, at: "Point", goal: "Coefficients") -> Scalar | None:
        """That at which a start holds it, or minus infinity if this goal's t does not move it."""
        return None

    def excess(self, at: "Point") -> dict[str, Array]:
        """Its parts of an `Excess`, for the searches that move only the weights."""
        return {}

    def excess_names(self, sampling: "Sampling") -> dict[str, np.ndarray]:
        """The limit that each of those values belongs to, for a yield."""
        return {}

    def lowered(self, at: "Point", aim: "Objective | None") -> Array | None:
        """For those searches too, values whose largest is that objective, if it is its own."""
        return None

    def conditions(self, at: "Point") -> Constraints:
        """And residuals that they must hold, which have no level in dB."""
        return {}

    def prices(
        self, sampled: "SampledProblem", verdict: "Verdict", held: Multipliers, goal: "Goal"
    ) -> dict[str, float]:
        """Under each limit's name in a report, what the objective gains for a dB of relief."""
        return {}

    def is_convex(self, sampled: "SampledProblem") -> bool:
        return True

    def padded(self, count: int) -> Self | None:
        """The same for `count` weights, the last of which are zero. None if it cannot be."""
        return self


class Entry(NamedTuple):
    """One region in one pattern."""

    pattern: int
    view: "View"
    number: int | None
    name: str | None

    @property
    def zones(self) -> "list[Zone]":
        return self.view.sidelobe_zones(self.number)


class RegionLimit(Term):
    """A limit in dB on one figure of a sidelobe region, which the region states under `key`.

    The verifier, the report, `Sidelobes` and `minimize` know it by these names alone.
    """

    key: ClassVar[str]
    objective: ClassVar[str]
    """The word for `minimize`."""
    figure: ClassVar[str]
    """The report's figure that the objective lowers."""

    @classmethod
    def entries(cls, problem: "Problem") -> list[Entry]:
        """Each region that states it. If none does and it is the objective, all as one."""
        views = list(enumerate(view for view in problem.views if not view.is_side))
        stated = [
            Entry(pattern, view, number, f"sidelobes[{number}].{cls.key}")
            for pattern, view in views
            for number, region in enumerate(view.mask.sidelobes)
            if cls.key in region.further
        ]
        is_sought = problem.minimize == cls.objective
        return stated or [
            Entry(k, view, None, None) for k, view in views if is_sought and view.mask.sidelobes
        ]

    @staticmethod
    def measured_db(check: "ViewCheck", zones: "list[Zone]") -> float:
        """The verifier's own value for these zones together, against the pattern's 0 dB."""
        raise NotImplementedError

    def levels(self, at: "Point") -> Array:
        """The solvers' value for each entry, in nepers. Its residuals go under `key`."""
        raise NotImplementedError

    def quadratic_forms(self, held: Multipliers) -> list[tuple[np.ndarray, float, str | None]]:
        """For a proof: rows R for which it implies ‖R w‖ <= 1, with its multiplier and name."""
        return []


def only(applies: NumpyOrJax | np.bool | bool, residual: Array) -> Array:
    """The residual where it applies, and elsewhere one that always holds."""
    return jnp.where(applies, residual, -1)


def where_sought(applies: NumpyOrJax | np.bool, t: Scalar) -> Scalar:
    return jnp.where(applies, t, -jnp.inf)
