"""`rms_db`: a limit on the mean power over a sidelobe region, as clutter sees it."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsynth._analysis.mean_power import sidelobe_power
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._fields.dense import Matrix
from jaxsynth._fields.operator import Routed
from jaxsynth._fields.pattern import stored_operator
from jaxsynth._fields.power import QuadraturePower
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import Zone, gauss_panels
from jaxsynth._optimize.problem import Constraints, Scalar
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import pytree, static, updated
from jaxsynth._sampling.goals import Coefficients, Goal
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.term import NO_EXCESS, Multipliers, RegionLimit, only, where_sought

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem
    from jaxsynth._sampling.sampling import Sampling

# Up to this many elements, a triangular factor takes the place of a region's many nodes.
_MOST_FACTORED = 256
# Cells a lobe over an area, and the parts of a cell's side where the region's edge is near.
_PER_LOBE, _PARTS = 3, 4
# Its one residual stands for about the square of this many samples.
_SAMPLES_ROOT = 10


@pytree
class Rms(RegionLimit):
    """With an entry for each region in each pattern."""

    forms: tuple[QuadraturePower, ...]
    """The mean power, from one mask's settings."""
    limits: Float[np.ndarray, " entries"]
    corrections: Float[np.ndarray, " entries"]
    """In nepers. The verifier's mean over the form's, at the last design."""
    places: tuple[tuple[int, int, str | None], ...] = static()
    """The pattern, the mask and the region's name. None is all regions, with no limit."""
    is_lowered: bool = static()
    is_exact: bool = static()
    """Whether all lie along lines, where Gauss's rule leaves no error to speak of."""

    key, objective, figure = "rms_db", "rms_sidelobes", "rms_sidelobe_db"

    @staticmethod
    def measured_db(check: ViewCheck, zones: list[Zone]) -> float:
        return float(10 * np.log10(sidelobe_power(check.far_field, zones))) - check.reference_db

    @classmethod
    def of(cls, scene: Scene) -> "Rms | None":
        entries = cls.entries(scene.problem)
        if not entries:
            return None
        if (term := scene.last.get("rms")) is None:
            masks = [scene.now(own.view).mask for own in entries]
            levels = [
                0.0 if e.number is None else m.sidelobes[e.number].further[cls.key]
                for e, m in zip(entries, masks, strict=True)
            ]
            term = Rms(
                tuple(_form(scene, own.view, own.zones) for own in entries),
                scene.xp.asarray(levels) / NEPER_DB,
                scene.template["rms"].corrections if scene.template else np.zeros(len(entries)),
                tuple((own.pattern, own.view.state, own.name) for own in entries),
                scene.problem.minimize == cls.objective,
                not any(zone.has_area for own in entries for zone in own.zones),
            )
        if (verdict := scene.verdict) is None:
            return term
        checks = [verdict.co_polar[own.pattern] for own in entries]
        true = [
            c.region_db(cls, e.number) + c.reference_db
            for c, e in zip(checks, entries, strict=True)
        ]
        return updated(
            term,
            corrections=np.array(true) / NEPER_DB
            - np.asarray(term._roots(verdict.delivered, len(scene.problem.masks))),
        )

    def _roots(self, weights: Any, masks: int) -> Float[Array, " entries"]:
        rows, pairs = weights.reshape(masks, -1), zip(self.forms, self.places, strict=True)
        return jnp.log(jnp.stack([form(rows[state]) for form, (_, state, _) in pairs])) / 2

    def levels(self, at: Point) -> Float[Array, " entries"]:
        zeros = jnp.stack([at.zeros[pattern] for pattern, *_ in self.places])
        return self._roots(at.weights, at.samples.masks) + self.corrections - zeros

    def over(self, at: Point) -> Float[Array, " entries"]:
        return self.levels(at) - self.limits

    @property
    def _is_stated(self) -> bool:
        return self.places[0][2] is not None

    def _moves_with_t(self, goal: Coefficients) -> Any:
        return (goal.seeks_mask & self._is_stated) | (
            goal.seeks(Objective.REGION) & self.is_lowered
        )

    def _weight(self, softness: Any) -> Array:
        return jnp.minimum(_SAMPLES_ROOT * jnp.exp(self.limits) / softness, 1)

    def residuals(self, at: Point, goal: Coefficients) -> Constraints:
        moves = self._moves_with_t(goal)
        over = jnp.expm1(self.over(at) + goal.limit_margin - moves * at.t)
        return {self.key: only(moves | self._is_stated, self._weight(goal.softness) * over)}

    def least_t(self, at: Point, goal: Coefficients) -> Scalar:
        return where_sought(self._moves_with_t(goal), self.over(at).max())

    def excess(self, at: Point) -> dict[str, Array]:
        return {"limits": jnp.where(self._is_stated, self.over(at), NO_EXCESS)}

    def excess_names(self, sampling: "Sampling") -> dict[str, np.ndarray]:
        name = sampling.problem.limit_name
        return {"limits": np.array([name(state, str(own)) for _, state, own in self.places])}

    def lowered(self, at: Point, aim: Objective | None) -> Array | None:
        return self.over(at) if self.is_lowered else None

    def prices(
        self, sampled: "SampledProblem", verdict: Verdict, held: Multipliers, goal: Goal
    ) -> dict[str, float]:
        if self.is_lowered:
            return {}
        prices, names = held[self.key] * self._weight(goal.softness), np.array(self.places)[:, 2]
        return {f"mask.{name}": float(prices[names == name].sum()) for name in names if name}

    def quadratic_forms(self, held: Multipliers) -> list[tuple[np.ndarray, float, str | None]]:
        return [
            (np.asarray(form.operator.matrix) / np.exp(limit), price, name)
            for form, limit, price, (pattern, _, name) in zip(
                self.forms, np.asarray(self.limits), held[self.key], self.places, strict=True
            )
            if self.is_exact and pattern == 0 and isinstance(form.operator, Matrix)
        ]

    def padded(self, count: int) -> None:
        return None


TERM = Rms


def _form(scene: Scene, view: View, zones: list[Zone]) -> QuadraturePower:
    areas = [zone for zone in zones if zone.has_area]
    points, shares = _over_areas(view.domain, areas) if areas else _along_paths(view, zones)  # type: ignore[arg-type]
    directions, shares = view.domain.directions(points), shares / shares.sum()
    if scene.xp is np and len(view.array) > _MOST_FACTORED:
        operator = stored_operator(view.array, view.lattice, directions, deep=True)
        return QuadraturePower(Routed(operator, scene.path(view)[None]), shares)
    rows = np.sqrt(shares)[:, None] * scene.rows(view, directions)
    rows = np.asarray(np.linalg.qr(rows, mode="r")) if scene.xp is np else rows
    return QuadraturePower(Matrix(rows), np.ones(len(rows)))


def _along_paths(view: View, zones: list[Zone]) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule, in pieces of half a lobe."""
    each = (gauss_panels(path, view.domain.lobe / 2, 4) for zone in zones for path in zone.paths)
    points, lengths = map(np.concatenate, zip(*each, strict=True))
    return points, lengths


def _over_areas(domain: Disc, zones: list[Zone]) -> tuple[np.ndarray, np.ndarray]:
    """The midpoint rule. A cell near an edge is split, and each part counts at its centroid."""

    def areas(places: np.ndarray) -> np.ndarray:
        points = domain.from_grid(flat := places.reshape(-1, 2))
        inside = domain.holds(points) & np.any([zone.contains(points) for zone in zones], axis=0)
        return (inside * domain.cell_areas(flat)).reshape(places.shape[:-1])

    axes = domain.grid_axes(_PER_LOBE)
    sides = np.array([axis[1] - axis[0] for axis in axes])
    cells = np.stack(np.meshgrid(*(axis[1:-1] for axis in axes)), axis=-1).reshape(-1, 2)
    steps = (np.indices((_PARTS, _PARTS)).reshape(2, -1).T + 0.5) / _PARTS - 0.5
    is_within = areas(cells[:, None] + 2 * steps * sides) > 0
    whole, split = cells[is_within.all(axis=1)], cells[np.ptp(1 * is_within, axis=1) > 0]
    fine = (split[:, None] + steps * sides).reshape(-1, 1, 2) + steps * sides / _PARTS
    shares = areas(fine) / _PARTS**4
    fine, shares = fine[shares.any(axis=1)], shares[shares.any(axis=1)]
    centroids = np.einsum("ck,cki->ci", shares, fine) / shares.sum(axis=1)[:, None]
    return domain.from_grid(np.r_[whole, centroids]), np.r_[areas(whole), shares.sum(axis=1)]
