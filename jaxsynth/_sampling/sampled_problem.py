"""A problem as the iterative solvers hold it: sampled, scaled, and with its starts."""

import copy
from collections import Counter
from typing import Any

import jax
import numpy as np

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._fields.power import power_form
from jaxsynth._methods.method import Settings
from jaxsynth._methods.starts.beam_sums import PLANNED_STARTS, beam_sums, beam_targets
from jaxsynth._problem.feasible import Feasible, project
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import in_single, updated
from jaxsynth._sampling.formulation import Constraints, Goal, Model, unknowns_of
from jaxsynth._sampling.samples import Sampling

# The weights' power may reach this multiple of what the beam needs without super-gain.
MOST_SUPERGAIN = 10.0


@compiled
def _unknowns(weights: jax.Array, model: Model) -> jax.Array:
    return jax.vmap(lambda row: unknowns_of(project(row, model.allowed), model))(weights)


class Workspace:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        allowed: Feasible | None = None,
        objective: str | None = None,
    ) -> None:
        self.problem, self.settings, self.objective = problem, settings, objective
        self.allowed = jax.device_put(problem.feasible if allowed is None else allowed)
        self.sampling = Sampling(problem)
        self.samples = jax.device_put(self.sampling.samples())
        self.radiated = None
        if objective == "directivity":
            first = problem.views[0]
            self.radiated = jax.device_put(power_form(first.array, first.lattice))
        self.unit = np.float64(1)
        self.prices: np.ndarray | None = None
        self._single: tuple[Any, Any] = None, None

    @property
    def is_convex(self) -> bool:
        """Whether every local optimum is global: one pencil beam, and no lower bounds."""
        beams = [beam for view in self.problem.views for beam in view.beams]
        return (
            len(beams) == 1
            and beams[0].is_pencil
            and self.allowed.is_unlimited
            and not self.problem.extra_loss
        )

    @property
    def least_ripple(self) -> float:
        """The narrowest band of any shaped beam, in nepers."""
        beams = [beam for view in self.problem.views for beam in view.mask.beams]
        return min((beam.ripple_db / NEPER_DB for beam in beams if beam.at is None), default=1.0)

    @property
    def effort(self) -> float:
        """The rough cost of one pattern evaluation, in multiplications."""
        count = len(self.problem.array)
        return len(self.samples.ceiling) * (
            min(count, 64) if self.problem.views[0].lattice else count
        )

    def starts(self, count: int | None, budget: float) -> np.ndarray:
        """The given starts, then beam sums up to `count`. With neither, what `budget` pays for."""
        given = self.settings.starts
        if count is None and given:
            count = len(given)
        if count is None:
            affordable = 2 ** int(np.log2(np.clip(budget / self.effort, 1, 128)))
            count = 1 if self.is_convex else affordable
        own, self.unit = self._beam_sums(max(count - len(given), 1), self.settings.seed)
        return np.array([*given, *own])[: max(count, len(given))]

    def more_starts(self, count: int, draw: int) -> np.ndarray:
        """Random starts, which are other ones for each `draw`."""
        return self._beam_sums(count, [self.settings.seed, draw], planned=False)[0]

    def _beam_sums(
        self, count: int, seed: int | list[int], planned: bool = True
    ) -> tuple[np.ndarray, np.float64]:
        """Starts, and the norm of the first few, which have no super-gain."""
        rng, skipped = np.random.default_rng(seed), 0 if planned else PLANNED_STARTS
        targets = beam_targets(self.sampling, count + skipped, rng)[skipped:]
        weights = np.array(beam_sums(targets, self.samples))
        # Noise lets a start leave the symmetric saddle that it was built on.
        noise = rng.normal(size=(*weights.shape, 2)) @ [1, 1j] * abs(weights).mean(axis=1)[:, None]
        is_planned = np.arange(count) + skipped < PLANNED_STARTS
        strength = np.where(is_planned, 0.02, rng.uniform(0, 1, count) ** 2) * (not self.is_convex)
        unit = np.linalg.norm(weights[:PLANNED_STARTS], axis=1).max()
        return weights + noise * strength[:, None], unit

    def goal(self, objective: str | None, *, thrifty: bool = True) -> Goal:
        """The goal for an objective or, for None, for the least violation with a little margin."""
        free = self.problem.excitation.superdirective
        goal = Goal(
            thrift=1e-3 if thrifty and not free else 1e-9,
            most_power=1e12 if free else MOST_SUPERGAIN,
        )
        ripple = self.least_ripple
        if objective is None:
            lowest = -min(0.1 / NEPER_DB, ripple / 20)
            return goal._replace(sidelobes=1.0, nulls=1.0, ripple=1.0, lowest=float(lowest))
        if objective == "extra_loss":
            return goal._replace(lowest=0.0)
        deepest = np.asarray(self.samples.ceiling)[np.asarray(self.samples.is_sidelobe)].max(
            initial=1e-6
        )
        lowest = {"sidelobes": np.log(1e-6 / deepest), "ripple": 1e-4 - ripple, "directivity": -20}
        return goal._replace(**{objective: 1.0}, lowest=float(lowest.get(objective, 0)))

    def model(self, goal: Goal) -> Model:
        goal = Goal(*np.array(goal, float))
        return Model(
            self.samples,
            self.allowed,
            goal,
            self.unit,
            self.radiated,
            self.prices,
            extra_loss=None if goal.nulls else self.problem.extra_loss,
            states=len(self.problem.masks),
        )

    def search_model(self, goal: Goal) -> Model:
        """The model in the search's precision."""
        if not self.settings.single:
            return self.model(goal)
        if self._single[0] is not self.samples:
            self._single = self.samples, jax.device_put(in_single(self.samples))
        return updated(in_single(updated(self.model(goal), samples=None)), samples=self._single[1])

    def unknowns(self, weights: np.ndarray, goal: Goal) -> np.ndarray:
        return np.asarray(_unknowns(weights, self.model(goal)))

    def unknowns_at(self, weights: np.ndarray, goal: Goal, batch: int = 1) -> np.ndarray:
        """One row for one design. A `batch` of the search's size reuses its compiled code."""
        return self.unknowns(np.tile(weights, (batch, 1)), goal)[:1]

    def verify(self, weights: Any) -> Verdict:
        return limited(self.problem, weights, self.allowed)

    def fork(self) -> "Workspace":
        """A copy that can be resampled without touching this one."""
        other = copy.copy(self)
        other.sampling = self.sampling.copy()
        return other

    def sampled(self, **density: Any) -> "Workspace":
        """A copy with other samples."""
        other = copy.copy(self)
        other.sampling = Sampling(self.problem, **density)
        other.samples = jax.device_put(other.sampling.samples())
        return other

    def resample(self, verdict: Verdict, multipliers: Constraints, reach_db: float) -> Constraints:
        """Add the pattern's true extrema, and return the multipliers less those it replaced."""
        held: dict[str, Any] = {name: np.array(values) for name, values in multipliers.items()}
        index = self.sampling.index
        on_band = [name for name in ("top", "bottom", "floor") if name in held]
        pull = held["ceiling"].copy()
        np.add.at(pull, index, sum(held[name] for name in on_band))
        replaced = self.sampling.resample(verdict, reach_db, pull > 1e-4 * pull.max())
        held["ceiling"][replaced] = 0
        for name in on_band:
            held[name][np.isin(index, replaced)] = 0
        self.samples = jax.device_put(self.sampling.samples())
        return held

    def sensitivities(self, multipliers: Constraints, goal: Goal) -> dict[str, float]:
        """For each limit that binds, the dB that the objective gains for a dB of relief."""
        held = {name: np.asarray(values) for name, values in multipliers.items()}
        ceiling, owner, zones = (
            np.asarray(self.samples.ceiling),
            self.sampling.owner,
            self.sampling.zones,
        )
        pull = np.bincount(
            owner, held["ceiling"] * ceiling / np.maximum(ceiling, goal.softness), len(zones)
        )
        band = np.bincount(
            owner[self.sampling.index], (held["top"] + held["bottom"]) / 2, len(zones)
        )
        gains: dict[str, float] = Counter()  # type: ignore[assignment]
        for zone, on_ceiling, on_band in zip(zones, pull, band, strict=True):
            if zone.is_shaped:
                gains[f"mask.{zone.name}.ripple_db"] += float(on_band)
            elif zone.kind not in ("beam", "peak"):
                gains[f"mask.{zone.name}"] += float(on_ceiling)
        if self.problem.excitation.dynamic_range and not goal.dynamic_range and "low" in held:
            least = float(self.allowed.least)
            gains["excitation.dynamic_range"] = float(
                3
                * held["low"][np.asarray(self.allowed.low) <= least].sum()
                * least
                / (least + 0.01)
            )
        if not goal.smoothness and "smooth" in held:
            gains["excitation.smoothness"] = float(
                6 * held["smooth"].sum() / (1 + float(self.allowed.ratio))
            )
        return {
            name: gain
            for name, gain in sorted(gains.items(), key=lambda item: -item[1])
            if gain > 5e-3
        }

    def follow_extrema(self, verdict: Verdict) -> None:
        """Fill the spare slots with the present extrema, in place of the earlier ones."""
        for part in self.sampling.parts:
            if part.view.domain.dimensions == 1:
                part.clear()
        self.sampling.resample(verdict, reach_db=6)
        self.samples = jax.device_put(self.sampling.samples())
