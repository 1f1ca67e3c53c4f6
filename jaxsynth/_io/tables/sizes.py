"""The column that gives the weights' sizes, and the scale that it is on."""

import re

import numpy as np

from jaxsynth._io.ledger import format_written
from jaxsynth._io.tables.cells import is_comment
from jaxsynth._io.tables.headings import Measure, heading
from jaxsynth._io.tables.levels import ABOUT_LEVELS, DECIBELS, amplitudes
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._runtime.readings import noted

# Each column that gives the amplitudes, and the unit that its name implies.
SIZES = {"amplitude": "", "weight": "", "db": "db", "power": "w", "attenuation": "db"}
# These are given in dB as often as not.
_EITHER_SCALE = re.compile(r"gain|power|level|loss", re.I)
_OF_AMPLITUDES = re.compile(r"amp|mag|weight|taper|excit|coeff|window|gain", re.I)
_OF_POWERS = re.compile(rf"\bpowers?\W+({ABOUT_LEVELS})|\b(as|are) powers?\b", re.I)
_OTHER_PARTS = re.compile(r"\b(phase|angle|power|atten|re\b|im\b|real|imag)", re.I)
# What stands in brackets is a unit if it is as short as one, and otherwise a remark.
_SYMBOL = re.compile(r"[^\W\d]{1,3}")
# Signed amplitudes that go this much further below zero than above it look like dB.
_LOPSIDED = 1.5


def sizes_in(sheet: Sheet, name: str | int) -> np.ndarray:
    """`name` is one of SIZES, or the index of a lone column that has no known name."""
    values, unit = sheet.column(name)
    implied, lowest = SIZES.get(str(name), ""), sheet.rows[np.argmin(values)][0]
    if not unit and implied != "db":
        unit = sheet.stated(Measure.LEVEL, ABOUT_LEVELS, usual=implied or "linear")
    if not unit and name == "amplitude" and "source" in (own.name for own in sheet.headings):
        unit = _hfss_unit(sheet)
    if name == "attenuation" and values.min() < 0 >= values.max():
        sheet.fail(
            "a negative attenuation may be a gain. Name the column gain_db, in its header or in "
            "--columns",
            lowest,
        )
    if not unit and implied != "db" and _may_be_decibels(sheet, name, values):
        word = name if isinstance(name, str) else "amplitude"
        sheet.fail(
            f"a negative {word} may be in dB. Name the column {word}_db or amplitude_linear, in "
            "its header or in --columns",
            lowest,
        )
    if not unit and not implied and not sheet.is_named_by_user:
        _refuse_titles_of_power(sheet)
    if isinstance(name, int):
        _check_nameless(sheet, values, unit)
    elif not unit:
        _check_linear(sheet, sheet.headings[sheet.index(name)].text, values)
    unit = "linear" if unit == "%" else unit
    unit = "w" if name == "power" and unit == "linear" else unit or implied
    noted(sheet.path, f"amplitudes in {unit}" if unit else "linear amplitudes")
    if name == "attenuation" and unit != "db":
        sheet.fail(f"attenuation is in {unit!r}. Give it in dB, or give an amplitude")
    return amplitudes(sheet, -values if name == "attenuation" else values, unit)


def _remedy(sheet: Sheet) -> str:
    return (
        "Name the column amplitude_linear, power_w, gain_db, attenuation_db or phase_deg, in its "
        f"header or in {sheet.key}"
    )


def _refuse_titles_of_power(sheet: Sheet) -> None:
    for line, title in (row for row in sheet.titles if _OF_POWERS.search(row[1])):
        sheet.fail(f"{title!r} may mean that the weights are powers. {_remedy(sheet)}", line)


def _check_nameless(sheet: Sheet, values: np.ndarray, unit: str) -> None:
    """A lone column is taken for amplitudes, unless what stands over it says otherwise."""
    above = [title for line, title in sheet.titles if line < sheet.rows[0][0]]
    text = sheet.headings[0].text or "".join(above[-1:])
    if not text:
        return
    is_heading = not is_comment(text) and not re.search(r"\d", text)
    own = heading(text).unit
    has_other_unit = _SYMBOL.fullmatch(own) and own not in Measure.LEVEL.value
    is_other = is_heading and (has_other_unit or _OTHER_PARTS.search(text))
    is_unknown = is_heading and not unit and not _OF_AMPLITUDES.search(text)
    if not unit:
        _check_linear(sheet, text, values)
    if is_other or is_unknown or (unit in DECIBELS and values.max() > 0):
        sheet.fail(f"{text!r} does not say what its column holds. {_remedy(sheet)}")


def _check_linear(sheet: Sheet, text: str, values: np.ndarray) -> None:
    """A gain or a power with no unit is plainly linear only if its peak is 1."""
    if _EITHER_SCALE.search(text) and values.max() != 1:
        sheet.fail(f"{text!r} may be in dB, or linear. {_remedy(sheet)}")


def _may_be_decibels(sheet: Sheet, name: str | int, values: np.ndarray) -> bool:
    """Signed amplitudes are spared where they look it: as high as they are low, or under 1."""
    low, high = values.min(), values.max()
    if low >= 0:
        return False
    if high <= 0 or name == "power" or (name == "amplitude" and "phase" in sheet.names):
        return True
    return bool(low < -1 and -low > _LOPSIDED * high)


def _hfss_unit(sheet: Sheet) -> str:
    """Watts for a modal design and volts for a terminal one, where that can be told."""
    sources = next(c.cells for c in sheet.others() if c.heading.name == "source")
    written = format_written(sheet.path)
    for unit, form, name in (("w", "hfss", r"Port\d+:\d+"), ("v", "hfss-terminal", r".+_T\d+")):
        if written == form or (not written and all(re.fullmatch(name, s) for s in sources)):
            return unit
    sheet.fail(
        'HFSS magnitudes may be watts or volts. Pass --columns "source,power,phase" or '
        '"source,amplitude_v,phase"'
    )
