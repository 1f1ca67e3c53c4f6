"""What the terms share that hold an unwanted field under a beam's own, at points of that beam."""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._analysis.ratios import points_in
from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.ratios import most_unwanted_db, stated_ratios
from jaxsynth._optimize.problem import Constraints, Scalar
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import highest
from jaxsynth._runtime.pytree import pytree, static, updated
from jaxsynth._sampling.goals import Coefficients, Goal
from jaxsynth._sampling.point import TIP, Point
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.term import Multipliers, Term, where_sought

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem
    from jaxsynth._sampling.sampling import Sampling

# Points a lobe on a beam's edge and inside it. A `Solver` adds none later, so it takes the second,
# and over an area it leaves room for what may lie between them.
_DENSITY, _FINAL_DENSITY, _BETWEEN_DB = (6, 3), (96, 24), 0.03
# Slots for the verifier's worst points, how many of them a round fills, and how near the worst.
_SLOTS, _NEW, _REACH_DB = 48, 8, 1.0
# As for a ceiling, the tip of the unwanted field's cone is rounded over this share of its limit.
_ROUNDING = 0.2


class Held(NamedTuple):
    """One beam's limit, in the patterns that share a group of rows."""

    views: list[View]
    beam: int
    key: str


@pytree
class Ratio(Term):
    rows: Complex[np.ndarray, "groups parts k n"]
    """The last of each group's points are slots."""
    limits: Float[np.ndarray, " groups"]
    """On the unwanted amplitude over the wanted."""
    states: tuple[int, ...] = static()
    names: tuple[str, ...] = static()
    name: ClassVar[str]

    @staticmethod
    def groups(scene: Scene) -> list[Held]:
        raise NotImplementedError

    @staticmethod
    def rows_at(scene: Scene, view: View, towards: Any) -> Any:
        """Shape (parts, points, n)."""
        raise NotImplementedError

    def powers(self, at: Point) -> tuple[Float[Array, "groups k"], Float[Array, "groups k"]]:
        """The wanted and the unwanted."""
        raise NotImplementedError

    @classmethod
    def more(cls, scene: Scene, groups: list[Held]) -> tuple:
        """Its own fields."""
        return ()

    @classmethod
    def of(cls, scene: Scene) -> Self | None:
        if not (groups := cls.groups(scene)):
            return None
        term = scene.last.get(cls.name) or cls._seeded(scene, groups)
        return term._with_worst(scene, groups, scene.verdict) if scene.verdict else term

    @classmethod
    def _seeded(cls, scene: Scene, groups: list[Held]) -> Self:
        xp, is_final = scene.xp, scene.xp is not np

        def seeds(view: View, beam: int) -> Any:
            zone, density = view.beams[beam], _FINAL_DENSITY if is_final else _DENSITY
            points = points_in(zone, view.domain, *density)
            return cls.rows_at(scene, view, scene.towards(view, points, zone))

        each = [xp.concatenate([seeds(v, own.beam) for v in own.views], axis=1) for own in groups]
        count = max(own.shape[1] for own in each)
        count += _SLOTS * (count > 1)
        zones = [scene.now(views[0]).beams[beam] for views, beam, _ in groups]
        limits = [
            most_unwanted_db(held.key, getattr(zone.beam, held.key))
            - _BETWEEN_DB * (is_final and zone.has_area)
            for zone, held in zip(zones, groups, strict=True)
        ]
        return cls(
            xp.stack([own.take(np.arange(count), axis=1, mode="wrap") for own in each]),
            10 ** (xp.asarray(limits) / 20),
            tuple(held.views[0].state for held in groups),
            tuple(f"mask.{z.key}.{held.key}" for z, held in zip(zones, groups, strict=True)),
            *cls.more(scene, groups),
        )

    def _with_worst(self, scene: Scene, groups: list[Held], verdict: Verdict) -> Self:
        rows = np.array(self.rows)
        for own, (views, beam, key) in zip(rows, groups if rows.shape[2] > 1 else (), strict=False):
            checks = (c for c in verdict.co_polar if c.view.state == views[0].state)
            checks = (
                c for c in checks if len(views) > 1 or c.view is views[0] or not c.view.is_listed
            )
            found = [(check.view, check.ratios(beam, key)) for check in checks]
            least = max(worst.values[0] for _, worst in found) - _REACH_DB
            near = [(v, w.points[w.values > least][:_NEW]) for v, w in found if w.values[0] > least]
            each = [self.rows_at(scene, v, v.domain.directions(at)) for v, at in near[::-1]]
            new = np.concatenate(each, axis=1)[:, : 2 * _NEW]
            own[:, -_SLOTS:] = np.concatenate([own[:, -_SLOTS:], new], axis=1)[:, -_SLOTS:]
        return updated(self, rows=rows)

    def squares(self, at: Point) -> Float[Array, "groups k"]:
        """Of each ratio over its limit."""
        wanted, unwanted = self.powers(at)
        return unwanted / (wanted + TIP**2 * highest(wanted.ravel())) / self.limits[:, None] ** 2

    def over(self, at: Point) -> Float[Array, "groups k"]:
        return jnp.log(self.squares(at) + TIP**2) / 2

    def residuals(self, at: Point, goal: Coefficients) -> Constraints:
        squares = self.squares(at) * jnp.exp(2 * (goal.limit_margin - goal.seeks_mask * at.t))
        at_limit = (1 + _ROUNDING**2) ** 0.5
        over = (jnp.sqrt(squares + _ROUNDING**2) - at_limit) * at_limit
        return {self.name: (over * self._weights(goal.softness)[:, None]).ravel()}

    def _weights(self, softness: np.floating | float) -> Array:
        return jnp.minimum(self.limits / softness, 1)

    def least_t(self, at: Point, goal: Coefficients) -> Scalar:
        return where_sought(goal.seeks_mask, self.over(at).max())

    def excess(self, at: Point) -> dict[str, Array]:
        return {"limits": self.over(at)}

    def excess_names(self, sampling: "Sampling") -> dict[str, np.ndarray]:
        pairs = zip(self.states, self.names, strict=True)
        names = [sampling.problem.limit_name(k, name.removeprefix("mask.")) for k, name in pairs]
        return {"limits": np.repeat(names, self.rows.shape[2])}

    def prices(
        self, sampled: "SampledProblem", verdict: Verdict, held: Multipliers, goal: Goal
    ) -> dict[str, float]:
        """For each dB of the unwanted field."""
        sums = held[self.name].reshape(len(self.names), -1).sum(axis=1)
        prices, names = sums * np.asarray(self._weights(goal.softness)), np.array(self.names)
        return {name: float(prices[names == name].sum()) for name in self.names}

    def padded(self, count: int) -> None:
        return None


def limits_in(view: View) -> list[tuple[int, str]]:
    """The number of each beam that states a ratio, and its key."""
    return [
        (k, key)
        for k, zone in enumerate(view.beams)
        if zone.beam
        for key in stated_ratios(zone.beam)
    ]
