"""What a level is measured against."""

import enum
from typing import Any

import numpy as np

from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import Scalar, namespace
from jaxsynth._runtime.units import dbw

# No antenna comes near these, in dBi or dBW.
_LOWEST, _HIGHEST = -300, 200


class Unit(enum.Enum):
    """The values are the symbols."""

    PEAK = "dB"
    """Against the highest level in a beam."""
    GAIN = "dBi"
    """Realised gain, |F|² / Σ|w|²."""
    EIRP = "dBW"
    """P |F|² / max|w|², with P the most that one amplifier gives."""


def exactly_one(**options: object) -> None:
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} are both given. Keep one.")
    if not given:
        first, *others = options
        raise InputError(f"{first} is missing. Give it, or {' or '.join(others)}.")


def absolute(name: str, value: Any) -> Any:
    """Levels in dBi or dBW, or None."""
    if value is None:
        return None
    levels = checks.finite(name, value)
    if not checks.traced(levels):
        for level in levels.flat:
            checks.number(name, level, least=_LOWEST, most=_HIGHEST)
    return levels


def one_level(name: str, value: Any) -> Any:
    return None if value is None else checks.number(name, value)


def by_unit(relative: Any, gain: Any, eirp: Any) -> dict[Unit, Any]:
    """Those that are given."""
    pairs = zip(Unit, (relative, gain, eirp), strict=True)
    return {unit: level for unit, level in pairs if level is not None}


def power_dbw(element_power: Any) -> Scalar:
    if not isinstance(element_power, str):
        watts = checks.positive("element_power", element_power)
        return 10 * namespace(watts).log10(watts)
    if not np.isfinite(level := dbw(element_power)):
        raise InputError(f'element_power is {element_power!r}. Give watts, or such as "20 dBm".')
    return level
