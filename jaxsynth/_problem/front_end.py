"""From the settings of a front end to the weights that it delivers.

The solvers' unknowns are the settings, as ideal complex numbers, and the excitation limits are
limits on them. A weight is a setting's measured state, times its element's offset and its delay.
Measured states stand on an even grid of such numbers: in order of measured attenuation along one
axis, and of phase code along the other.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from jaxtyping import Complex, Int

from jaxsynth._problem.calibration import MOST_STATES, Calibration
from jaxsynth._problem.excitation import Excitation
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import updated

Rows = Complex[np.ndarray, "n"]
Places = tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"]]
# These tie elements together or bound them, which a choice among measured states cannot keep.
_NOT_WITH_STATES = (
    "dynamic_range",
    "off_below",
    "smoothness",
    "amplitude",
    "phase",
    "real",
    "symmetric",
)
# Weights that were rounded in a file are still this near to a state, in nepers and radians.
_SAME_STATE = 2e-4
# A state that is nominally in range may measure this share, and these dB, past it.
_PART_SHARE, _PART_DB = 0.1, 1.0


def fitted(limits: Excitation, calibration: Calibration | None) -> Excitation:
    """The limits with the steps of the grid that the measured states stand on."""
    limits = limits.as_stated
    if calibration is None or calibration.states is None:
        return limits
    _check_limits(calibration.states, limits)
    _, losses, turns = calibration.states.shape
    changes: dict[str, Any] = {}
    if turns > 1 and turns != limits.phase_count:
        changes |= {"phase_bits": None, "phase_states": turns}
    if losses > 1:
        codes, span_db = _attenuations(calibration, limits)
        changes["attenuator_step_db"] = span_db / max(len(codes) - 1, 1) or 1.0
        changes["attenuator_range_db"] = limits.attenuator_range_db and (
            changes["attenuator_step_db"] * max(len(codes) - 1, 1)
        )
    return updated(limits, _stated=limits, **changes)


def _attenuations(calibration: Calibration, limits: Excitation) -> tuple[np.ndarray, float]:
    """The codes that may be used, with the least measured attenuation first, and their span."""
    levels = -20 * np.log10(abs(calibration.states)).mean(axis=(0, 2))
    codes = np.argsort(levels, kind="stable")
    levels, most = levels[codes] - levels.min(), (limits.attenuator_range_db or np.inf) + 1e-6
    nominal = np.arange(len(codes)) * (limits.attenuator_step_db or 1e9)
    is_near = (nominal <= most) & (levels <= most * (1 + _PART_SHARE) + _PART_DB)
    count = 1 if limits.phase_only else int(((levels <= most) | is_near).sum())
    return codes[:count], float(levels[count - 1])


@dataclass(frozen=True, eq=False)
class States:
    """Measured states, less the offsets. An axis with no steps is continuous, and has length 1."""

    calibration: Calibration
    limits: Excitation
    """As `fitted` gives them."""

    @staticmethod
    def of(calibration: Calibration | None, limits: Excitation) -> "States | None":
        if calibration is None or calibration.states is None:
            return None
        states = States(calibration, limits)
        if (size := len(calibration.states) * np.prod(states.shape, dtype=float)) > MOST_STATES:
            raise InputError(f"calibration makes {size:.0f} states. The limit is {MOST_STATES}.")
        return states

    @property
    def is_measured(self) -> tuple[bool, bool]:
        """The attenuator's states, and the phase shifter's."""
        _, losses, turns = self.calibration.states.shape
        return losses > 1, turns > 1

    @cached_property
    def attenuation_codes(self) -> Int[np.ndarray, " attenuations"]:
        """The hardware's own code for each place along that axis."""
        limits = self.limits.as_stated
        if self.is_measured[0]:
            return _attenuations(self.calibration, limits)[0]
        step, most = limits.attenuator_step_db, limits.attenuator_range_db
        return np.arange(int(most / step + 1e-9) + 1 if step and most and self.has_gain else 1)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.attenuation_codes), self.limits.phase_count or 1

    @property
    def has_gain(self) -> bool:
        """Whether the attenuation has steps to choose among."""
        return bool(self.limits.attenuator_step_db) and not self.limits.phase_only

    @property
    def has_free_gain(self) -> bool:
        return not (self.limits.attenuator_step_db or self.limits.phase_only)

    @property
    def has_free_phase(self) -> bool:
        return not self.limits.phase_count

    @cached_property
    def ideal(self) -> Complex[np.ndarray, "attenuations phases"]:
        """The setting that stands for each state."""
        losses, turns = np.indices(self.shape)
        loss_db = losses * (self.limits.attenuator_step_db or 0)
        return 10 ** (-loss_db / 20) * np.exp(2j * np.pi * turns / self.shape[1])

    @cached_property
    def table(self) -> Complex[np.ndarray, "rows attenuations phases"]:
        return self._table_at(1)

    @property
    def strongest(self) -> float:
        return float(abs(self.table).max())

    def _table_at(self, ratio: float) -> Complex[np.ndarray, "rows attenuations phases"]:
        table, (has_losses, has_turns) = self.calibration.relative_states(ratio), self.is_measured
        table = table[:, self.attenuation_codes] if has_losses else table * self.ideal[:, :1]
        return table if has_turns else table * self.ideal[:1]

    @cached_property
    def shown(self) -> Complex[np.ndarray, "rows attenuations phases"]:
        """Each state as a table of settings gives it, below its element's strongest.

        A part that a further attenuator or phase shifter sets is that one's nominal value.
        """
        size, turn = abs(self.table), self.table / abs(self.table)
        if self.is_measured[0] or self.limits.phase_only:
            size = size / size.max(axis=(1, 2), keepdims=True)
        else:
            size = np.broadcast_to(abs(self.ideal), size.shape)
        return size * (turn if self.is_measured[1] else self.ideal[:1])

    def places(self, settings: np.ndarray) -> Places:
        """Along each axis of the grid, the nearest place."""
        losses, turns = self.shape
        loss_db = -20 * np.log10(np.where(settings == 0, 1, abs(settings)))
        loss = np.clip(np.round(loss_db / (self.limits.attenuator_step_db or 1)), 0, losses - 1)
        turn = np.round(np.angle(settings) * turns / (2 * np.pi))
        return loss.astype(int), turn.astype(int) % turns

    def _through(self, table: np.ndarray, settings: Rows) -> Rows:
        """A continuous part of a setting passes as it is."""
        places, rows = self.places(settings), np.arange(len(settings)) % len(table)
        return settings / self.ideal[places] * table[rows, *places]

    def delivered(self, settings: Rows, ratio: float = 1) -> Rows:
        """What the states give, at `ratio` times the array's frequency."""
        return self._through(self.table if ratio == 1 else self._table_at(ratio), settings)

    def measured(self, settings: Rows) -> Rows:
        """The settings with the measured attenuation and phase of their states."""
        return self._through(self.shown, settings)

    def _points(self, values: np.ndarray) -> np.ndarray:
        """Points whose distances are, when small, relative errors in the parts that have steps."""
        turn = values / abs(values) * (not self.has_free_phase)
        return np.stack([np.log(abs(values)) * self.has_gain, turn.real, turn.imag], axis=-1)

    def _trees_of(self, table: np.ndarray) -> list["scipy.spatial.KDTree"]:
        return [scipy.spatial.KDTree(self._points(row.ravel())) for row in table]

    @cached_property
    def _trees(self) -> list["scipy.spatial.KDTree"]:
        return self._trees_of(self.table)

    def _looked_up(self, wanted: Rows, table: np.ndarray, trees: list[Any]) -> Rows:
        on, rows = wanted != 0, np.arange(len(wanted)) % len(table)
        points = self._points(np.where(on, wanted, 1))
        if len(table) == 1:
            found = trees[0].query(points)[1]
        else:
            found = np.array([t.query(point)[1] for t, point in zip(trees, points, strict=True)])
        rest = np.where(on, wanted, 1) / table.reshape(len(table), -1)[rows, found]
        gain = abs(rest) / abs(rest[on]).max() if self.has_free_gain else 1
        turn = rest / abs(rest) if self.has_free_phase else 1
        return on * self.ideal.ravel()[found] * gain * turn

    def settings_for(self, wanted: Rows) -> Rows:
        """Those of the nearest states, with any continuous part making up the rest."""
        return self._looked_up(wanted, self.table, self._trees)

    def settings_shown_as(self, values: Rows) -> Rows:
        """Those whose `measured` values are nearest."""
        return self._looked_up(values, self.shown, self._trees_of(self.shown))

    def settings_behind(self, weights: Rows) -> Rows | None:
        """The settings that deliver these weights on some scale, if any do."""
        leader = np.argmax(abs(weights))
        own = self.table[leader % len(self.table)].ravel()
        fits = self.has_free_phase | (abs(np.angle(own / weights[leader])) < _SAME_STATE)
        for state in own[fits][np.argsort(-abs(own[fits]))]:
            settings = self.settings_for(weights * abs(state / weights[leader]))
            found = self.delivered(settings)
            if abs(found / abs(found[leader]) - weights / abs(weights[leader])).max() < _SAME_STATE:
                return settings
        return None


def _check_limits(states: np.ndarray, limits: Excitation) -> None:
    rows, losses, turns = states.shape
    if turns > (limits.phase_count or turns):
        raise InputError(
            f"calibration.states has {turns} phase states, and the excitation allows "
            f"{limits.phase_count}. Leave out phase_bits and phase_states, or correct them."
        )
    if limits.attenuator_step_db and losses == 1 and not limits.attenuator_range_db:
        raise InputError("excitation.attenuator_range_db is missing. Measured states need it.")
    for name in _NOT_WITH_STATES:
        if getattr(limits, name) is not None and getattr(limits, name) is not False:
            raise InputError(
                f"excitation.{name} cannot be kept in a choice among measured states. Leave it "
                "out, or calibrate by offsets."
            )
    if rows > 1 and limits.has_subarrays:
        raise InputError(
            "calibration.states differs between elements, and a subarray shares one setting. Give "
            "one table for all, with offsets."
        )
