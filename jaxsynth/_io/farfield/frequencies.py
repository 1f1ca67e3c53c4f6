"""Frequencies that a file gives: in a column, a title, a heading, a keyword or its name."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsynth._io.tables.columns import Column, Measure
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._runtime.readings import doubted, noted, unsettled
from jaxsynth._runtime.units import HERTZ

# Words give about two digits, and a data sheet's one frequency stands for its band.
NEAR = 0.05
_NUMBER, _UNIT = r"\d+(?:[.,]\d+)?(?:e[-+]?\d{1,2})?", r"[kmgt]?hz"
_TAKEN_AT = r"(?:measured|simulated) at"
_CALLED = rf"(?:fr[eé]q(?:uen(?:cy|z|ce))?|f0?|{_TAKEN_AT})"
FREQUENCY = re.compile(
    rf"(?P<label>(?:(?<![a-z])fr[eé]q[^\d;,=:]{{0,24}}?|\bf0?\s*(?==)"
    rf"|{_TAKEN_AT}(?= {_NUMBER} ?{_UNIT}))[\s:=,;'\"]*)?(?<![\d.])"
    rf"(?:(?P<low>{_NUMBER})\s*(?P<first>{_UNIT})?\s*(?:-|–|to|\.\.+)\s*)?"
    rf"(?P<high>{_NUMBER})\s*(?P<unit>{_UNIT})?",
    re.I,
)


class Said(NamedTuple):
    """A frequency or a band. With no unit, it has a meaning for each unit."""

    text: str
    bands: tuple[tuple[float, float], ...]
    is_firm: bool
    """Whether it is called the frequency, and is not merely mentioned."""

    def holds(self, hertz: float) -> bool:
        return any(low * (1 - NEAR) <= hertz <= high * (1 + NEAR) for low, high in self.bands)


def said_in(texts: Iterable[str], usual: str = "", is_firm: bool = False) -> tuple[Said, ...]:
    """`usual` is the unit that the format gives to a bare number."""
    found = []
    for match in (m for text in texts for m in FREQUENCY.finditer(_mended(text.lower()))):
        label = match["label"] or ""
        # With any other word in between, it may be a step or a count.
        is_plain = bool(re.fullmatch(rf"{_CALLED}[\W_]*((in )?{_UNIT}\W*)?", label))
        unit = match["unit"] or "".join(re.findall(_UNIT, label)[:1])
        ends = match["low"] or match["high"], match["high"]
        low, high = (float(end.replace(",", ".")) for end in ends)
        if not high or not (unit or is_plain):
            continue
        sizes = [HERTZ[unit or usual]] if unit or usual else list(HERTZ.values())
        bands = [(low * HERTZ.get(match["first"], size), high * size) for size in sizes]
        # The comma in 2,450 may mark thousands.
        if re.fullmatch(r"\d+,\d{3}", ends[1]):
            bands += [(1e3 * low, 1e3 * high) for low, high in bands]
        text = f"{'-'.join(dict.fromkeys(ends))} {(unit or usual).upper().replace('Z', 'z')}"
        found.append(Said(text.strip(), tuple(bands), is_firm or is_plain))
    return tuple(dict.fromkeys(found))


def _mended(text: str) -> str:
    """A title loses its decimal comma when a table is split into cells."""
    return re.sub(rf"(\b{_CALLED}[\s:=]+\d+) (\d+ ?{_UNIT})", r"\1,\2", text)


def hertz_in(sheet: Sheet, column: Column, near: float | None = None) -> np.ndarray:
    """With no unit, they are in the only one that makes them span `near`, or plainly in hertz."""
    values, unit = sheet.numbers(column)
    low, high = values.min() * (1 - NEAR), values.max() * (1 + NEAR)
    fits = [own for own, size in HERTZ.items() if near and low <= near / size <= high]
    unit = unit or sheet.stated(Measure.FREQUENCY, "freq", usual="hz")
    if (unit := unit or (fits[0] if len(fits) == 1 else "hz" * bool(low > 1e5))) not in HERTZ:
        sheet.fail("gives no unit for its frequencies. Name the column as in 'freq [GHz]'")
    return values * HERTZ[unit]


def frequency_text(hertz: float) -> str:
    return f"{hertz / 1e6:g} MHz" if hertz >= 1e6 else f"{hertz:g} Hz"


def check_said(path: Path, said: tuple[Said, ...], frequency: float | None) -> None:
    """Hold the frequency in use against a file that has none to choose by."""
    firm = [own for own in said if own.is_firm]
    listed = " and ".join(own.text for own in (firm or said)[:4])
    taken = f"taken as at {frequency_text(frequency)}" if frequency else ""
    noted(path, f"stated to be at {listed}" if firm else "no frequency stated", taken)
    if not frequency:
        return
    fits = [own.holds(frequency) for own in firm]
    if fits == [False]:
        fault = f"is stated to be at {listed}, and frequency is {frequency_text(frequency)}"
        unsettled(path, f"{fault}. Use a file for that frequency, or correct the one that is wrong")
    elif not all(fits) or (said and not any(own.holds(frequency) for own in said)):
        doubted(path, f"it speaks of {listed}, and is used at {frequency_text(frequency)}")
    # "a_2_4GHz" may be 2.4 GHz, or the second file at 4 GHz.
    named = said_in([path.stem, re.sub(r"(?<=\d)[p_](?=\d)", ".", path.stem)])
    if named and not firm and not any(own.holds(frequency) for own in named):
        doubted(path, f"its name suggests another frequency than {frequency_text(frequency)}")
