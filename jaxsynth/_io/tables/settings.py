"""Tables of what to ask of a front end: codes, control voltages, attenuations, phases, delays."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxsynth._io.tables.headings import Heading
from jaxsynth._io.tables.labels import is_label
from jaxsynth._io.tables.levels import WEIGHTS
from jaxsynth._io.tables.positions import AXES
from jaxsynth._io.tables.sheet import Sheet, Vocabulary
from jaxsynth._io.tables.weights import (
    Elements,
    in_element_order,
    phases_in,
    sheet_of,
)
from jaxsynth._runtime.readings import noted

_CODES = {"phasecode": "phase_code", "attenuationcode": "attenuation_code"}
_PLAIN = _CODES | {
    "phasecontrol": "phase_control_v",
    "attenuationcontrol": "attenuation_control_v",
    "delaycode": "delay_code",
    "delayperiods": "delay_periods",
    "delayps": "delay_ps",
}
_VOLTAGE = ("voltage", "volts", "bias", "controlvoltage")
_VOCABULARY = Vocabulary(
    AXES
    | WEIGHTS
    | dict.fromkeys([*_PLAIN, "mask"], ())
    | {
        "attenuation": ("atten", "att", "attn", "settingattenuation", "attenuationsetting"),
        "phase": (*WEIGHTS["phase"], "settingphase", "phasesetting"),
        "attenuationcode": ("gaincode", "attencode", "attenuationstate", "gainstate"),
        "phasecode": ("phasestate",),
        "phasecontrol": tuple(f"phase{word}" for word in _VOLTAGE),
        "attenuationcontrol": tuple(a + b for a in ("attenuation", "gain") for b in _VOLTAGE),
    },
    "--columns",
)
# Any of these makes it a table of weights.
_OF_WEIGHTS = WEIGHTS.keys() - {"attenuation", "phase", *_CODES}


def read_settings(
    path: Path, elements: Elements, columns: Sequence[str] | None, masks: int, is_ideal: bool
) -> dict[str, np.ndarray] | None:
    """Each column in element order, with a row for each mask that it holds. None for weights.

    Without a front end, an attenuation and a phase are a weight.
    """
    sheet = sheet_of(path, elements, columns, _VOCABULARY)
    names = sheet.names.keys()
    if names & _OF_WEIGHTS or not names & {*_PLAIN, "attenuation", "phase"}:
        return None
    if is_ideal and not names & _CODES.keys():
        return None
    if not names & {*_PLAIN, "attenuation"}:
        sheet.fail(
            "holds only phases, which may be settings or weights at the ports. Add a column "
            "attenuation_db for settings, or amplitude for weights"
        )
    sheet.describe(list(names), [c for c in sheet.others() if is_label(c.heading)])
    noted(path, "settings, on the spec's steps" if is_ideal else "settings, through the front end")
    numbers = sheet.column("mask")[0] if "mask" in names else np.zeros(len(sheet.rows))
    if len(held := np.unique(numbers)) not in (1, masks):
        sheet.fail(f"has settings for {len(held)} masks, and the spec has {masks}")
    every, found = sheet.rows, []
    for number in held:
        sheet.rows = [row for row, own in zip(every, numbers, strict=True) if own == number]
        found.append(_columns(sheet, elements))
    return {name: np.array([own[name] for own in found]) for name in found[0]}


def _columns(sheet: Sheet, elements: Elements) -> dict[str, np.ndarray]:
    if len(sheet.rows) != (count := len(elements.positions)):
        sheet.fail(f"has {len(sheet.rows)} rows of settings for {count} elements")
    columns = {full: _plain(sheet, name) for name, full in _PLAIN.items() if name in sheet.names}
    if "phase" in sheet.names:
        columns["phase_deg"] = phases_in(sheet)
    if "attenuation" in sheet.names:
        columns["attenuation_db"] = _attenuations(sheet)
    order = in_element_order(sheet, elements, sheet.others())
    return {name: values[order] for name, values in columns.items()}


def _plain(sheet: Sheet, name: str) -> np.ndarray:
    values, unit = sheet.column(name)
    units = {"": 1, "v": 1, "mv": 1e-3} if name.endswith("control") else {"": 1}
    if unit not in units:
        sheet.fail(f"{_heading(sheet, name).text!r} cannot be in {unit!r}. Correct its heading")
    return values * units[unit]


def _heading(sheet: Sheet, name: str) -> Heading:
    return sheet.headings[sheet.index(name)]


def _attenuations(sheet: Sheet) -> np.ndarray:
    """In dB, and infinite for an element that is off."""
    every, is_on = (
        sheet.rows,
        np.array([own.lower() != "inf" for own in sheet.texts("attenuation")]),
    )
    sheet.rows = [row for row, on in zip(every, is_on, strict=True) if on]
    (finite, unit), values = sheet.column("attenuation"), np.full(len(every), np.inf)
    sheet.rows, values[is_on] = every, finite
    if unit not in ("", "db"):
        sheet.fail(f"attenuation is in {unit!r}. Give it in dB")
    if finite.min(initial=0) < 0 >= finite.max(initial=0):
        sheet.fail("a negative attenuation may be a gain. Give it as positive dB of loss")
    return values
