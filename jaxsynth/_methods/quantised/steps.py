"""The settings that stepped hardware can take, and the moves between them."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxsynth._analysis.verify import Verdict, limited, projected
from jaxsynth._problem.feasible import Feasible, Form, signed
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import NEPER_DB, turn
from jaxsynth._runtime.pytree import pytree, static, updated

GAIN, PHASE = 0, 1
# For each of those, every group's place: in steps, or in nepers and radians where there are none.
Places = tuple[Any, ...]

# A phase may move to any of so many ideal states, or measured ones, whose order says little.
_ALL_IDEAL, _ALL_MEASURED = 16, 64
# Otherwise it moves each way by so many lengths in geometric series, and a gain likewise.
_RUNGS = 6
# The longest move of a gain in nepers, and the shortest of a setting that has no steps.
_LONGEST_GAIN, _SHORTEST_FREE = 0.8, 0.004
# Places are held in single precision.
_ROUNDING = 1e-5


@pytree
class Steps:
    allowed: Feasible
    is_on: Bool[np.ndarray, " amplitudes"]
    units: Float[np.ndarray, "2"]
    """The nepers and the radians in one place."""
    ladders: tuple[Float[np.ndarray, " moves"], ...]
    members: tuple[Int[np.ndarray, "groups size"], ...]
    """Each group's weights, and after them a number past the last."""
    errors: Complex[np.ndarray, "rows attenuations phases"] | None
    """What each measured state delivers, over its ideal setting."""
    is_free: tuple[bool, bool] = static()

    @staticmethod
    def of(problem: Problem, off: np.ndarray | None = None) -> "Steps":
        limits, states = problem.excitation, problem.states
        allowed = problem.feasible if off is None else problem.feasible_with(off)
        if states and not states.has_free_gain:
            # A table of states ends at its last attenuation, whatever the limits say.
            allowed = updated(allowed, least=abs(states.ideal[-1, 0]))
        steps = (limits.attenuator_step_db or 0) / NEPER_DB, np.radians(limits.phase_step or 0)
        count = limits.phase_count or 0
        if 0 < count <= (_ALL_MEASURED if states else _ALL_IDEAL):
            turns = np.arange(1.0, count)
        else:
            turns = np.r_[_ladder(steps[PHASE], np.pi / 2), count // 2 or np.pi]
        is_fixed = allowed.form is Form.PHASE
        return Steps(
            allowed,
            allowed.high > 0,
            np.array([step or 1.0 for step in steps]),
            (np.zeros(0) if is_fixed else _ladder(steps[GAIN], _LONGEST_GAIN), turns),
            (_members(allowed.amplitude_of), _members(allowed.phase_of)),
            states.table / states.ideal if states else None,
            (not (steps[GAIN] or is_fixed), not steps[PHASE]),
        )

    @property
    def has_free_part(self) -> bool:
        is_turning = ~self.allowed.is_real & (self.allowed.reach > 0)
        return self.is_free[GAIN] or bool(self.is_free[PHASE] and is_turning.any())

    def groups(self, kind: int) -> np.ndarray:
        return self.allowed.phase_of if kind == PHASE else self.allowed.amplitude_of

    def delivered(self, places: Places) -> Complex[Array, " n"]:
        gains, phases = (own[self.groups(kind)] for kind, own in enumerate(places))
        turned = signed(turn(phases * self.units[PHASE] / (2 * np.pi)), self.allowed.symmetry_sign)
        weights = self.is_on[self.groups(GAIN)] * jnp.exp(gains * self.units[GAIN]) * turned
        if self.errors is None:
            return weights
        rows, losses, turns = self.errors.shape
        state = jnp.clip(-gains, 0, losses - 1).astype(int), phases.astype(int) % turns
        return weights * jnp.asarray(self.errors)[jnp.arange(len(weights)) % rows, *state]

    def allows_each(self, kind: int, places: Array) -> Array:
        """Whether each group may be at its place, whatever the others do."""
        allowed, values = self.allowed, places * self.units[kind]
        if kind == GAIN:
            size, least = jnp.exp(values), jnp.maximum(allowed.low, allowed.least)
            is_within = (size >= least * (1 - _ROUNDING)) & (size <= allowed.high * (1 + _ROUNDING))
            return self.is_on & is_within
        is_within = jnp.cos(values - allowed.centre) >= jnp.cos(allowed.reach) - _ROUNDING**1.3
        return is_within & (~allowed.is_real | (abs(jnp.sin(values)) < _ROUNDING))

    def allows_together(self, gains: Array) -> Array:
        allowed, nepers = self.allowed, gains * self.units[GAIN]
        holds = jnp.where(self.is_on, nepers, -1).max() > -_ROUNDING
        if allowed.pairs is None:
            return holds
        is_smooth = jnp.ptp(nepers[allowed.pairs], axis=1) <= jnp.log(allowed.ratio) + _ROUNDING
        return holds & (is_smooth | ~self.is_on[allowed.pairs].all(axis=1)).all()

    def settings(self, places: Places) -> np.ndarray:
        """The ideal ones, in double precision."""
        gains, phases = (
            np.asarray(own, float)[self.groups(kind)] * self.units[kind]
            for kind, own in enumerate(places)
        )
        is_on = self.is_on[self.groups(GAIN)]
        return is_on * np.exp(gains + 1j * phases * self.allowed.symmetry_sign)

    def nearest(self, problem: Problem, weights: np.ndarray) -> Places:
        """The limits lie on steps themselves, so rounding keeps to them."""
        weights = projected(weights, problem.feasible if problem.states else self.allowed)
        return self.places_of(problem.states.settings_for(weights) if problem.states else weights)

    def places_of(self, settings: np.ndarray) -> Places:
        first = settings[self.members[GAIN][:, 0]]
        second = (np.angle(settings) * self.allowed.symmetry_sign)[self.members[PHASE][:, 0]]
        values = np.log(np.maximum(abs(first), 1e-6)), second
        keeps = self.is_free[GAIN] or not len(self.ladders[GAIN]), self.is_free[PHASE]
        gains, phases = (
            own / unit if is_kept else np.round(own / unit)
            for own, unit, is_kept in zip(values, self.units, keeps, strict=True)
        )
        return gains, phases

    def verdict(self, problem: Problem, places: Places) -> Verdict:
        """A setting with no steps was moved in single precision, so it is put back in bounds."""
        if problem.states or not any(self.is_free):
            return Verdict(problem, self.settings(places))
        return limited(problem, self.settings(places), self.allowed)


def _ladder(step: float, longest: float) -> np.ndarray:
    if step:
        lengths = np.unique(np.geomspace(1, max(longest / step, 2), _RUNGS).round())
    else:
        lengths = np.geomspace(_SHORTEST_FREE, longest / 2, _RUNGS)
    return np.r_[lengths, -lengths]


def _members(group: np.ndarray) -> np.ndarray:
    sizes, order = np.bincount(group), np.argsort(group, kind="stable")
    members = np.full((len(sizes), sizes.max()), len(group))
    members[group[order], np.arange(len(group)) - np.repeat(sizes.cumsum() - sizes, sizes)] = order
    return members
