"""Limits on the excitation, as the user states them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsynth._masks.levels import power_dbw
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign, updated


@dataclass(frozen=True, kw_only=True, eq=False)
class Excitation:
    """What the feed network can deliver (Botha 2000, 5.3.3 and 5.4.2). All limits hold together.

    Amplitudes are relative to the largest, which is 1.

    Args:
        dynamic_range: The largest ratio of two amplitudes.
        off_below: An element that would be weaker than this is switched off instead, and no
            longer counts towards the dynamic range.
        smoothness: The largest ratio of two neighbours' amplitudes.
        amplitude: Bounds (low, high), for all elements or one pair each.
        phase: Bounds (low, high) in degrees, for all elements or one pair each.
        phase_only: Equal amplitudes.
        real: Phases of 0 or 180 degrees.
        symmetric: Mirror-image elements have equal weights (True), equal amplitudes
            ("amplitude") or conjugate weights ("conjugate").
        subarrays: A label for each element. Those with one label share one weight.
        subarray_size: In place of labels, blocks of this many elements, or (nx, ny) on a grid.
        failed: The numbers of elements that radiate nothing, counted from 0.
        phase_bits: Phases are multiples of 360 / 2^bits degrees.
        attenuator_step_db: Amplitudes are whole steps below the largest.
        attenuator_range_db: The most attenuation.
        superdirective: Allow large opposing weights, which are hard to build.
        element_power: The most that one amplifier gives: watts, or text such as "20 dBm".
        active_vswr: The most at any port, frequency and scan angle. It needs a `Coupling`.
        time_delay: True time delay steers the beam, with the phase shifters behind it.
        delay_subarrays, delay_subarray_size: The elements that share a delay, as for `subarrays`.
            By default, those that share a weight.
        delay_step: Delays are multiples of this many periods at the array's own frequency.
        phase_states: In place of `phase_bits`, any number of equal steps in a turn.
        min_white_noise_gain_db: Allow super-directive weights as far as this floor.
        steering: "subarray" steers each with the phase of its centroid. With "element" each
            element has a phase shifter that steers, and with "free" one that may take any phase.
        amplifiers: One drives each "element", or each "subarray".
        network: What every subarray multiplies its elements by, in their order, or "designed".
        matrix: Any other feed: B in w = B x, with a column for each channel.
    """

    dynamic_range: float | None = None
    off_below: float | None = None
    smoothness: float | None = None
    amplitude: Any = None
    phase: Any = None
    phase_only: bool = False
    real: bool = False
    symmetric: bool | str = False
    subarrays: ArrayLike | None = None
    subarray_size: int | tuple[int, int] | None = None
    failed: ArrayLike = ()
    phase_bits: int | None = None
    attenuator_step_db: float | None = None
    attenuator_range_db: float | None = None
    superdirective: bool = False
    element_power: float | str = 1.0
    active_vswr: float | None = None
    time_delay: bool = False
    delay_subarrays: ArrayLike | None = None
    delay_subarray_size: int | tuple[int, int] | None = None
    delay_step: float | None = None
    phase_states: int | None = None
    min_white_noise_gain_db: float | None = None
    steering: str = "subarray"
    amplifiers: str = "element"
    network: Any = None
    matrix: Any = None
    _stated: "Excitation | None" = field(default=None, init=False, repr=False)

    @property
    def as_stated(self) -> "Excitation":
        """With the user's own steps, where measured states have put theirs."""
        return self._stated or self

    @property
    def phase_count(self) -> int | None:
        return self.phase_states if self.phase_bits is None else 2**self.phase_bits

    @property
    def phase_step(self) -> float | None:
        return self.phase_count and 360 / self.phase_count

    @property
    def is_superdirective(self) -> bool:
        """Whether the usual cap on the weights' power is lifted."""
        return self.superdirective or self.min_white_noise_gain_db is not None

    @property
    def has_subarrays(self) -> bool:
        return self.subarrays is not None or self.subarray_size is not None

    @property
    def has_free_phases(self) -> bool:
        """Phase shifters with steps cannot steer exactly, so each one's code is chosen."""
        return self.steering == "free" or (self.steering == "element" and bool(self.phase_count))

    @property
    def is_stepped(self) -> bool:
        return bool(self.phase_count or self.attenuator_step_db)

    @property
    def is_classical_taper(self) -> bool:
        """Real and symmetric together describe a taper, behind which a scan may steer."""
        return self.real and self.symmetric is True

    def once_steered(self) -> "Excitation":
        """The limits on the weights at a scan angle."""
        return updated(self, real=False, symmetric="amplitude") if self.is_classical_taper else self

    def continuous(self) -> "Excitation":
        """The limits tightened to the nearest steps, and the steps then left out."""
        changes: dict[str, Any] = dict.fromkeys(
            ("phase_bits", "phase_states", "attenuator_step_db", "attenuator_range_db", "_stated")
        )
        step = self.attenuator_step_db
        changes["steering"] = "free" if self.has_free_phases else self.steering

        def stepped(ratio: Any, rounding: np.ufunc = np.floor) -> Any:
            if not step:
                return ratio
            with np.errstate(divide="ignore"):
                return 10 ** (step / 20 * rounding((20 * np.log10(ratio) / step).round(9)))

        ranges = [10 ** ((self.attenuator_range_db or np.inf) / 20), self.dynamic_range or np.inf]
        if np.isfinite(
            widest := min(*ranges, 1 / self.off_below if step and self.off_below else np.inf)
        ):
            changes["dynamic_range"] = float(stepped(widest))
        if self.smoothness:
            changes["smoothness"] = float(stepped(self.smoothness))
        if self.amplitude is not None:
            changes["amplitude"] = np.stack(
                [stepped(self.amplitude[..., 0], np.ceil), stepped(self.amplitude[..., 1])], axis=-1
            )
        if self.phase is not None and self.phase_step:
            low, high = (self.phase / self.phase_step).round(9).T
            changes["phase"] = np.stack([np.ceil(low), np.floor(high)], axis=-1) * self.phase_step
        for name in ("amplitude", "phase"):
            if name in changes and (np.diff(changes[name]) < 0).any():
                raise InputError(
                    f"{name} has bounds with no step of the hardware between them. Widen them."
                )
        return updated(self, **changes)

    def _check_delay(self) -> None:
        if not isinstance(self.time_delay, bool):
            raise InputError(f"time_delay is {self.time_delay!r}. Give true or false.")
        for name in ("delay_subarrays", "delay_subarray_size", "delay_step"):
            if getattr(self, name) is not None and not self.time_delay:
                raise InputError(f"{name} needs time_delay = true.")
        if self.delay_subarrays is not None and self.delay_subarray_size is not None:
            raise InputError("delay_subarrays and delay_subarray_size are both given. Keep one.")
        if self.delay_step is not None:
            checks.positive("delay_step", self.delay_step)

    def _check_feed(self) -> None:
        checks.one_of("steering", self.steering, ("subarray", "element", "free"))
        checks.one_of("amplifiers", self.amplifiers, ("element", "subarray"))
        if isinstance(self.network, str):
            checks.one_of("network", self.network, ("designed",))
        elif self.network is not None:
            assign(self, network=checks.finite("network", self.network, complex))
            if self.network.ndim != 1 or not self.network.all():
                raise InputError("network needs a value for each element of a subarray, none zero.")
        if self.matrix is not None:
            assign(self, matrix=checks.finite("matrix", self.matrix, complex))
            if self.matrix.ndim != 2 or not self.matrix.any():
                raise InputError("matrix needs a row for each element, and a column for a channel.")

    def __post_init__(self) -> None:
        power_dbw(self.element_power)
        self._check_feed()
        self._check_delay()
        plain = {name: own for name, own in vars(self).items() if not checks.traced(own)}
        if (
            plain.get("active_vswr") is not None
            and checks.number("active_vswr", self.active_vswr) <= 1
        ):
            raise InputError(f"active_vswr is {self.active_vswr:g}. Give a ratio above 1.")
        for name in ("dynamic_range", "smoothness"):
            if (ratio := plain.get(name)) is not None and checks.number(name, ratio) < 1:
                raise InputError(f"{name} is {ratio:g}. Give a ratio of amplitudes, 1 or more.")
        for name in ("amplitude", "phase"):
            if getattr(self, name) is not None:
                assign(self, **{name: _bounds(name, getattr(self, name))})
        if plain.get("amplitude") is not None and (
            self.amplitude.min() < 0 or self.amplitude.max() != 1
        ):
            raise InputError(
                "amplitude is relative to the largest element. Give bounds from 0 to 1, with an "
                "upper bound of 1 for at least one element."
            )
        if self.min_white_noise_gain_db is not None:
            checks.number(
                "min_white_noise_gain_db", self.min_white_noise_gain_db, least=-100, most=60
            )
        if self.phase_bits is not None:
            checks.whole("phase_bits", self.phase_bits, most=16)
        if self.phase_states is not None:
            checks.whole("phase_states", self.phase_states, least=2, most=2**16)
            if self.phase_bits is not None:
                raise InputError("phase_bits and phase_states are both given. Keep one.")
            if self.real and self.phase_states % 2:
                raise InputError("real needs a step at 180 degrees. Give an even phase_states.")
        for name in ("attenuator_step_db", "attenuator_range_db"):
            if getattr(self, name) is not None:
                checks.number(name, checks.positive(name, getattr(self, name)), most=200)
        if self.subarrays is not None and self.subarray_size is not None:
            raise InputError("subarrays and subarray_size are both given. Keep one.")
        if not isinstance(self.symmetric, bool):
            checks.one_of("symmetric", self.symmetric, ("amplitude", "conjugate"))
        if self.off_below is not None:
            checks.positive("off_below", self.off_below)
            if self.off_below * (plain.get("dynamic_range") or 1) > 1:
                raise InputError(
                    f"off_below is {self.off_below:g}, above the weakest amplitude allowed. "
                    f"Give {1 / (self.dynamic_range or 1):.4g} or less."
                )


def _bounds(name: str, value: ArrayLike) -> Float[np.ndarray, "... 2"]:
    bounds = checks.finite(name, value)
    if bounds.ndim not in (1, 2) or bounds.shape[-1] != 2:
        raise InputError(f"{name} has shape {bounds.shape}. Give [low, high], or one per element.")
    if not checks.traced(bounds) and (bounds[..., 0] > bounds[..., 1]).any():
        raise InputError(f"{name} has a lower bound above its upper one. Give [low, high].")
    return bounds
