"""Lengths, frequencies and powers with their units."""

import math
import re
from typing import Annotated, NamedTuple, get_args

from pydantic import AfterValidator

from jaxsynth._runtime.tables import Real

LIGHT = 299_792_458.0
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
METRES = {
    "m": 1.0,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "µm": 1e-6,
    "in": 0.0254,
    "mil": 2.54e-5,
    "ft": 0.3048,
}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
_WATTS = {"w": 1.0, "kw": 1e3, "mw": 1e-3, "uw": 1e-6, "µw": 1e-6}
_DECIBEL_POWERS = {"dbw": 0.0, "dbm": -30.0}
WAVELENGTHS = ("wavelength", "wavelengths", "lambda", "λ", "wl")


def quantity(text: str) -> tuple[float, str]:
    """A number and its unit in lower case, from text such as "28 GHz"."""
    match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]+)\s*", text)
    return (float(match[1]), match[2].lower()) if match else (0.0, "")


def hertz(text: str) -> float:
    """A frequency with its unit, or 0 if the text is none."""
    size, unit = quantity(text)
    return size * HERTZ.get(unit, 0)


class Wave(NamedTuple):
    """What turns metres into wavelengths."""

    frequency: float | None = None
    speed: float = LIGHT

    @property
    def length(self) -> float | None:
        return self.frequency and self.speed / self.frequency


def metres_per_second(text: str) -> float:
    """A speed with its unit, or 0 if the text is none."""
    length, _, time = text.rpartition("/")
    size, unit = quantity(length)
    return size * METRES.get(unit, 0) * (time.strip() in ("s", "sec"))


def dbw(text: str) -> float:
    """A power with its unit, or NaN if the text is none."""
    size, unit = quantity(text.replace("−", "-"))
    if unit in _DECIBEL_POWERS:
        return size + _DECIBEL_POWERS[unit]
    watts = size * (1e6 if text.rstrip().endswith("MW") else _WATTS.get(unit, 0))
    return 10 * math.log10(watts) if watts > 0 else math.nan


def seconds(text: str) -> float:
    """A time with its unit, or 0 if the text is none."""
    size, unit = quantity(text)
    return size * _SECONDS.get(unit, 0)


def _time(value: float | str) -> float | str:
    if not 0 < (seconds(value) if isinstance(value, str) else value) < float("inf"):
        raise ValueError('Give a number of periods, or a time such as "5 ps"')
    return value


def _power(value: float | str) -> float | str:
    if not math.isfinite(dbw(str(value))):
        raise ValueError('Give a power with its unit, such as "20 dBm" or "2 W"')
    return value


def _speed(value: float | str) -> float | str:
    if not 0 < metres_per_second(str(value)) < float("inf"):
        raise ValueError('Give a positive speed with its unit, such as "343 m/s"')
    return value


def _length(value: float | str) -> float | str:
    if isinstance(value, str) and quantity(value)[1] not in (*METRES, *WAVELENGTHS):
        raise ValueError('Give a number of wavelengths, or a length such as "5.35 mm"')
    return value


def _frequency(value: float | str) -> float | str:
    if not 0 < hertz(str(value)) < float("inf"):
        raise ValueError('Give a positive frequency with its unit, such as "28 GHz"')
    return value


Length = Annotated[Real | str, AfterValidator(_length)]
Frequency = Annotated[Real | str, AfterValidator(_frequency)]
Power = Annotated[Real | str, AfterValidator(_power)]
Time = Annotated[Real | str, AfterValidator(_time)]
Speed = Annotated[Real | str, AfterValidator(_speed)]


def is_length(annotation: object) -> bool:
    """Whether a key's type holds a `Length`, however it is nested."""
    if isinstance(annotation, AfterValidator):
        return annotation.func is _length
    return any(map(is_length, get_args(annotation)))
