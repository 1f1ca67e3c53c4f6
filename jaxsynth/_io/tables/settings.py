"""Tables of what to ask of a front end: codes, control voltages, attenuations, phases, delays."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxsynth._io.tables.elements import Elements
from jaxsynth._io.tables.positions import AXES, WEIGHTS
from jaxsynth._io.tables.sheet import Sheet, Vocabulary, by_names
from jaxsynth._io.tables.weights import attenuations, phases_in

_CODES = {
    "phase_code": "phasecode phasestate",
    "attenuation_code": "attenuationcode gaincode attencode attenuationstate gainstate",
}
_CONTROLS = ("control", "voltage", "volts", "bias", "controlvoltage")
_PLAIN = _CODES | {
    "phase_control_v": " ".join(f"phase{word}" for word in _CONTROLS),
    "attenuation_control_v": " ".join(f"attenuation{word} gain{word}" for word in _CONTROLS),
    **{f"delay_{word}": f"delay{word}" for word in ("code", "periods", "ps")},
}
_STEPS = {
    "attenuation": "atten att attn settingattenuation attenuationsetting",
    "phase": f"{WEIGHTS['phase']} settingphase phasesetting",
}
_VOCABULARY = Vocabulary(by_names(AXES | WEIGHTS | _STEPS | _PLAIN | {"mask": ""}), "--columns")


def read_settings(
    path: Path, elements: Elements, columns: Sequence[str] | None, masks: int, is_ideal: bool
) -> dict[str, np.ndarray] | None:
    """Each column in element order, with a row for each mask that it holds. None for weights.

    Without a front end, an attenuation and a phase are a weight.
    """
    sheet = elements.sheet(path, _VOCABULARY, columns)
    is_asked = sheet.having(*_CODES) if is_ideal else sheet.having(*_PLAIN, *_STEPS)
    if sheet.having(*WEIGHTS.keys() - _STEPS.keys()) or not is_asked:
        return None
    if not sheet.having(*_PLAIN, "attenuation"):
        sheet.fail(
            "holds only phases, which may be settings or weights at the ports. Add a column "
            "attenuation_db for settings, or amplitude for weights"
        )
    sheet.describe()
    sheet.note("settings, on the spec's steps" if is_ideal else "settings, through the front end")
    numbers = sheet.numbers(sheet["mask"])[0] if "mask" in sheet else np.zeros(len(sheet))
    if len(held := np.unique(numbers)) not in (1, masks):
        sheet.fail(f"has settings for {len(held)} masks, and the spec has {masks}")
    found = [_columns(sheet.part(np.flatnonzero(numbers == own)), elements) for own in held]
    return {name: np.array([own[name] for own in found]) for name in found[0]}


def _columns(sheet: Sheet, elements: Elements) -> dict[str, np.ndarray]:
    columns = {"phase_deg": phases_in(sheet)} if "phase" in sheet else {}
    for column in sheet.having(*_PLAIN):
        values, unit = sheet.numbers(column)
        if unit not in (("", "v", "mv") if column.role.endswith("_v") else ("",)):
            sheet.fail(f"{column.text!r} cannot be in {unit!r}. Correct its heading")
        columns[column.role] = values / (1000 if unit == "mv" else 1)
    if "attenuation" in sheet:
        # It is infinite for an element that is off.
        part = sheet.part(
            on := np.flatnonzero([c.lower() != "inf" for c in sheet["attenuation"].cells])
        )
        columns["attenuation_db"] = np.full(len(sheet), np.inf)
        columns["attenuation_db"][on] = attenuations(part, *part.numbers(part["attenuation"]))
    order = elements.rows_in(sheet)
    return {name: values[order] for name, values in columns.items()}
