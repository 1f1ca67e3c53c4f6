"""What a front end was measured to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.frequency_sweep import FrequencySweep, Kind
from jaxsynth._runtime.pytree import assign, updated
from jaxsynth._runtime.readings import Provenance

# Each state is looked up for each element, which bounds time and memory.
MOST_STATES = 8_000_000
OFFSETS, STATES = (Kind(f"calibration.{name}", is_relative=True) for name in ("offsets", "states"))


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """Measured complex responses, on any common scale. `read_calibration` makes one from files.

    Either may be a dict from frequencies, as ratios to the array's own, to its values at each.
    The attribute then holds those at the array's own. Plain values hold at every frequency.

    Args:
        offsets: Each element's own gain and phase, shape (n,). It multiplies the weight.
        states: The response of each code, counted from 0: shape (phases,), (attenuations, phases)
            or (n, attenuations, phases). An axis of length 1 was not measured, and is ideal.
        phase_control_v, attenuation_control_v: The control voltage of each code, if the states
            are set by one: shape (codes,) or (n, codes).
    """

    offsets: Any = None
    states: Any = None
    provenance: Provenance = field(default=Provenance(), repr=False)
    phase_control_v: Any = None
    attenuation_control_v: Any = None
    _sweeps: dict[str, FrequencySweep] = field(init=False, repr=False, default_factory=dict)
    _whole: "Calibration | None" = field(init=False, repr=False, default=None)
    """That of which this is only the fixed part."""

    def __post_init__(self) -> None:
        if self.offsets is None and self.states is None:
            raise InputError("offsets is missing. Give it, or states.")
        for name, kind in (("offsets", OFFSETS), ("states", STATES)):
            if isinstance(given := getattr(self, name), Mapping):
                rows = {checks.positive(name, k): _checked(name, own) for k, own in given.items()}
                if len({row.shape for row in rows.values()}) != 1:
                    raise InputError(f"{name} needs values of one shape at each frequency.")
                given = FrequencySweep.of(kind, rows)
            if isinstance(given, FrequencySweep):
                self._sweeps[name], given = given, given.at(1)
            assign(self, **{name: None if given is None else _checked(name, given)})
        if self.states is not None and self.states[0].size == 1:
            raise InputError("states has one state for each element. Give those as offsets.")
        for axis, name in enumerate(("attenuation_control_v", "phase_control_v"), 1):
            if getattr(self, name) is None:
                continue
            volts = np.atleast_2d(checks.finite(name, getattr(self, name)))
            shape = (0, 0, 0) if self.states is None else self.states.shape
            fits = volts.shape in ((1, shape[axis]), (shape[0], shape[axis])) and shape[axis] > 1
            if not fits or not np.diff(np.sort(volts)).all():
                raise InputError(f"{name} needs a different voltage for each code of the states.")
            assign(self, **{name: volts})

    @property
    def ratios(self) -> np.ndarray:
        """The frequencies that it was measured at, as ratios to the array's own."""
        return np.unique(np.concatenate([[], *(own.ratios for own in self._sweeps.values())]))

    def _at(self, name: str, ratio: float) -> Any:
        is_fixed = ratio == 1 or name not in self._sweeps
        return getattr(self, name) if is_fixed else self._sweeps[name].at(ratio)

    def without_states(self) -> "Calibration":
        """The fixed part alone."""
        return updated(self, states=None, _whole=self._whole or self)

    @property
    def strongest(self) -> float:
        """The size of the strongest state, on the scale that it was measured on."""
        states = (self._whole or self).states
        return 1.0 if states is None else float(abs(states).max())

    def fixed_part(self, count: int, ratio: float = 1) -> np.ndarray:
        """Each element's part of the response that no setting changes.

        At the array's own frequency the largest is 1, and at others the typical size is the same.
        """
        if self._whole is not None:
            return self._whole.fixed_part(count, ratio)
        for name, rows in (("offsets", (count,)), ("states", (1, count))):
            if (given := getattr(self, name)) is not None and len(given) not in rows:
                raise InputError(
                    f"calibration.{name} is for {len(given)} elements, and the array has {count}."
                )
        home, there = (np.ones(count, complex) * self._fixed(own) for own in (1, ratio))
        return there / abs(home).max() * np.exp(np.log(abs(home / there)).mean())

    def _fixed(self, ratio: float) -> Any:
        offsets = 1 if self.offsets is None else self._at("offsets", ratio)
        return offsets if self.states is None else offsets * self._split(ratio)[0]

    def relative_states(self, ratio: float = 1) -> np.ndarray:
        """The states less the fixed part."""
        return self._split(ratio)[1]

    @cached_property
    def _full_scale(self) -> np.ndarray:
        """Each table's typical gain with least attenuation, and its phase if no state turns it."""
        states = self.states
        gains = np.exp(np.log(abs(states)).mean(axis=2))
        strongest = states[np.arange(len(states)), gains.argmax(axis=1), 0]
        return gains.max(axis=1) * (strongest / abs(strongest) if states.shape[2] == 1 else 1)

    def _split(self, ratio: float) -> tuple[np.ndarray, np.ndarray]:
        """What all of an element's states share, its drift with frequency too, and the rest."""
        states, shared = self._at("states", ratio), self._full_scale
        if states is not self.states:
            drift = states / self.states
            turn = np.angle((states * self.states.conj()).sum(axis=(1, 2)))
            shared = shared * np.exp(np.log(abs(drift)).mean(axis=(1, 2)) + 1j * turn)
        return shared, states / shared[:, None, None]


def _checked(name: str, given: Any) -> np.ndarray:
    values, dimensions = checks.finite(name, given, complex), 1 if name == "offsets" else 3
    if not 0 < values.ndim <= dimensions or not 0 < values.size <= MOST_STATES:
        raise InputError(
            f"{name} has shape {values.shape}. Give one offset for each element, and "
            f"states as (n, attenuations, phases), {MOST_STATES} at most."
        )
    if not values.all():
        raise InputError(f"{name} holds a zero. Name a dead element in excitation.failed.")
    return np.array(values, ndmin=dimensions)
