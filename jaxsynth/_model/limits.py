"""Limits on the excitation, as the user states them."""

from dataclasses import dataclass
from typing import Any

from jaxsynth._errors import InputError
from jaxsynth._model import checks
from jaxsynth._model.pytree import assign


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
        superdirective: Allow large opposing weights, which are hard to build.
    """

    dynamic_range: float | None = None
    off_below: float | None = None
    smoothness: float | None = None
    amplitude: Any = None
    phase: Any = None
    phase_only: bool = False
    real: bool = False
    symmetric: bool | str = False
    superdirective: bool = False

    def __post_init__(self) -> None:
        for name in ("dynamic_range", "smoothness"):
            if (ratio := getattr(self, name)) is not None and checks.number(name, ratio) < 1:
                raise InputError(f"{name} is {ratio:g}. Give a ratio of amplitudes, 1 or more.")
        for name in ("amplitude", "phase"):
            if getattr(self, name) is not None:
                assign(self, **{name: _bounds(name, getattr(self, name))})
        if self.amplitude is not None and (self.amplitude.min() < 0 or self.amplitude.max() != 1):
            raise InputError(
                "amplitude is relative to the largest element. Give bounds from 0 to 1, with an "
                "upper bound of 1 for at least one element."
            )
        if not isinstance(self.symmetric, bool):
            checks.one_of("symmetric", self.symmetric, ("amplitude", "conjugate"))
        if self.off_below is not None:
            checks.positive("off_below", self.off_below)
            if self.off_below * (self.dynamic_range or 1) > 1:
                raise InputError(
                    f"off_below is {self.off_below:g}, above the weakest amplitude allowed. "
                    f"Give {1 / (self.dynamic_range or 1):.4g} or less."
                )


def _bounds(name: str, value: Any) -> Any:
    bounds = checks.finite(name, value)
    if bounds.ndim not in (1, 2) or bounds.shape[-1] != 2:
        raise InputError(f"{name} has shape {bounds.shape}. Give [low, high], or one per element.")
    if (bounds[..., 0] > bounds[..., 1]).any():
        raise InputError(f"{name} has a lower bound above its upper one. Give [low, high].")
    return bounds
