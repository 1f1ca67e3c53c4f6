"""From the settings of a front end to the weights that it delivers.

The solvers' unknowns are the settings, as ideal complex numbers, and the excitation limits are
limits on them. A weight is a setting's measured state, times its element's offset and its delay.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from jaxtyping import Complex, Int

from jaxsynth._problem.calibration import MOST_STATES, Calibration
from jaxsynth._problem.excitation import Excitation
from jaxsynth._runtime.errors import InputError

Rows = Complex[np.ndarray, "n"]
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


@dataclass(frozen=True, eq=False)
class States:
    """Measured states, less the offsets. An axis with no steps is continuous, and has length 1."""

    table: Complex[np.ndarray, "rows attenuations phases"]
    """With the least attenuation first."""
    limits: Excitation
    calibration: Calibration
    strongest_code: int = 0
    """Not 0 where the gain rises with the code, as an amplifier's does."""

    @staticmethod
    def of(
        calibration: Calibration | None, limits: Excitation, ratio: float = 1
    ) -> "States | None":
        if calibration is None or calibration.states is None:
            return None
        _check_limits(calibration.states, limits)
        table = calibration.relative_states(ratio)
        gains = np.log(abs(calibration.states)).mean(axis=(0, 2))
        strongest_code = (len(gains) - 1) * int(gains[-1] > gains[0])
        table = table[:, ::-1] if strongest_code else table
        step, most = limits.attenuator_step_db, limits.attenuator_range_db
        if step and most:
            count = int(most / step + 1e-9) + 1
            ideal = 10 ** (-step * np.arange(count) / 20)[:, None]
            table = table[:, :count] if table.shape[1] > 1 else table * ideal
        if limits.phase_bits and table.shape[2] == 1:
            table = table * np.exp(
                2j * np.pi * np.arange(2**limits.phase_bits) / 2**limits.phase_bits
            )
        if table.size > MOST_STATES:
            raise InputError(f"calibration makes {table.size} states. The limit is {MOST_STATES}.")
        return States(
            table[:, :1] if limits.phase_only else table, limits, calibration, strongest_code
        )

    @property
    def has_free_gain(self) -> bool:
        return not (self.limits.attenuator_step_db or self.limits.phase_only)

    @property
    def has_free_phase(self) -> bool:
        return not self.limits.phase_bits

    @cached_property
    def ideal(self) -> Complex[np.ndarray, "attenuations phases"]:
        """The setting that each pair of codes stands for."""
        losses, turns = np.indices(self.table.shape[1:])
        loss_db = losses * (self.limits.attenuator_step_db or 0)
        return 10 ** (-loss_db / 20) * np.exp(2j * np.pi * turns / self.table.shape[2])

    def _rows(self, count: int) -> Int[np.ndarray, " n"]:
        return np.arange(count) % len(self.table)

    def delivered(self, settings: Rows, ratio: float = 1) -> Rows:
        """What the nearest codes give. A continuous part of a setting passes as it is."""
        _, losses, turns = self.table.shape
        loss_db = -20 * np.log10(np.where(settings == 0, 1, abs(settings)))
        loss = np.clip(np.round(loss_db / (self.limits.attenuator_step_db or 1)), 0, losses - 1)
        codes = (
            loss.astype(int),
            np.round(np.angle(settings) * turns / (2 * np.pi)).astype(int) % turns,
        )
        tuned = None if ratio == 1 else States.of(self.calibration, self.limits, ratio)
        return (
            settings / self.ideal[codes] * (tuned or self).table[self._rows(len(settings)), *codes]
        )

    def _places(self, values: np.ndarray) -> np.ndarray:
        """Points whose distances are, when small, relative errors in the parts that have steps."""
        turn = values / abs(values) * (not self.has_free_phase)
        has_gain = bool(self.limits.attenuator_step_db) and not self.limits.phase_only
        return np.stack([np.log(abs(values)) * has_gain, turn.real, turn.imag], axis=-1)

    @cached_property
    def _trees(self) -> list["scipy.spatial.KDTree"]:
        return [scipy.spatial.KDTree(self._places(row.ravel())) for row in self.table]

    @cached_property
    def nearest(self) -> Complex[np.ndarray, "rows attenuations phases"]:
        """For each ideal setting, what the state that comes nearest to it delivers."""
        wanted = self._places(self.ideal)
        found = np.array(
            [
                row.ravel()[tree.query(wanted)[1]]
                for row, tree in zip(self.table, self._trees, strict=True)
            ]
        )
        found = found / abs(found) if self.has_free_gain else found
        return abs(found) if self.has_free_phase else found

    def settings_for(self, wanted: Rows) -> Rows:
        """Those of the nearest states, with any continuous part making up the rest."""
        on, rows = wanted != 0, self._rows(len(wanted))
        places = self._places(np.where(on, wanted, 1))
        if len(self.table) == 1:
            codes = self._trees[0].query(places)[1]
        else:
            codes = np.array(
                [tree.query(place)[1] for tree, place in zip(self._trees, places, strict=True)]
            )
        rest = np.where(on, wanted, 1) / self.table.reshape(len(self.table), -1)[rows, codes]
        gain = abs(rest) / abs(rest[on]).max() if self.has_free_gain else 1
        return (
            on * self.ideal.ravel()[codes] * gain * (rest / abs(rest) if self.has_free_phase else 1)
        )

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
    if turns > 1 and turns != 2 ** (limits.phase_bits or 0):
        raise InputError(
            f"calibration.states has {turns} phase states, and excitation.phase_bits is "
            f"{limits.phase_bits or 'missing'}. Give one state for each code."
        )
    if losses > 1 and not limits.attenuator_step_db:
        raise InputError(
            "excitation.attenuator_step_db is missing. Give the nominal step of the states."
        )
    if limits.attenuator_step_db and losses == 1 and not limits.attenuator_range_db:
        raise InputError("excitation.attenuator_range_db is missing. Measured states need it.")
    for name in _NOT_WITH_STATES:
        if getattr(limits, name) is not None and getattr(limits, name) is not False:
            raise InputError(
                f"excitation.{name} cannot be kept in a choice among measured states. Leave it "
                "out, or calibrate by offsets."
            )
    if rows > 1 and (limits.subarrays is not None or limits.subarray_size is not None):
        raise InputError(
            "calibration.states differs between elements, and a subarray shares one setting. Give "
            "one table for all, with offsets."
        )
