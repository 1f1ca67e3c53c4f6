"""Far fields as CSV, with named columns."""

from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.records import Reader, Record
from jaxsynth._io.sheet import Sheet
from jaxsynth._io.tables import degrees_in
from jaxsynth._runtime.units import HERTZ

_PARTS = {
    "re": ("re", "real"),
    "im": ("im", "imag"),
    "mag": ("mag", "abs", "amp", "amplitude"),
    "phase": ("phase", "ang", "arg", "angdeg"),
}
_ALIASES = {"theta": ["th"], "phi": ["ph"], "frequency": ["freq", "f"], "port": ["element"]} | {
    f"{part}_{axis}": [
        name
        for word in words
        for field in (f"e{axis}", f"re{axis}", axis)
        for name in (word + field, field + word)
    ]
    for part, words in _PARTS.items()
    for axis in ("theta", "phi")
}
# "retheta" could be r E-theta or the real part of theta.
_ALIASES["re_theta"].remove("retheta")
_ALIASES["re_phi"].remove("rephi")
_SCALES = {"": 1, "v": 1, "linear": 1, "mv": 1e-3, "uv": 1e-6}


def read_csv(path: Path) -> list[Record]:
    sheet = Sheet(path, _ALIASES)
    if not sheet.names.keys() >= {"theta", "phi"}:
        sheet.fail("has no columns theta and phi. Name them in its header")
    theta, phi = degrees_in(sheet, "theta"), degrees_in(sheet, "phi")
    field = np.stack([_component(sheet, axis) for axis in ("theta", "phi")], axis=1)
    frequencies: list[float | None] = [None] * len(theta)
    if "frequency" in sheet.names:
        values, unit = sheet.column("frequency")
        if unit not in HERTZ and values.min() < 1e5:
            sheet.fail("gives no unit for its frequencies. Name the column as in 'freq [GHz]'")
        frequencies = (values * HERTZ.get(unit, 1)).tolist()
    ports = sheet.texts("port") if "port" in sheet.names else [""] * len(theta)
    groups: dict[tuple[str, float | None], list[int]] = {}
    for row, label in enumerate(zip(ports, frequencies, strict=True)):
        groups.setdefault(label, []).append(row)
    labels = (
        sorted(groups, key=lambda label: int(label[0]))
        if all(map(str.isdecimal, ports))
        else list(groups)
    )
    return [
        Record(theta[groups[k]], phi[groups[k]], field[groups[k]], k[1], port=k[0] or None)
        for k in labels
    ]


def _component(sheet: Sheet, axis: str) -> np.ndarray:
    def linear(name: str) -> np.ndarray:
        values, unit = sheet.column(f"{name}_{axis}")
        if name == "mag" and unit in ("db", "dbi") and abs(values).max() < 2000:
            return 10 ** (values / 20)
        if unit not in _SCALES or (name == "mag" and values.min() < 0):
            sheet.fail(
                f"has E-{axis} in {unit or 'an unnamed unit'!r}. Give V or mV, or dB for a "
                "magnitude"
            )
        return values * _SCALES[unit]

    if sheet.names.keys() >= {f"re_{axis}", f"im_{axis}"}:
        return linear("re") + 1j * linear("im")
    if sheet.names.keys() >= {f"mag_{axis}", f"phase_{axis}"}:
        return linear("mag") * np.exp(1j * np.radians(degrees_in(sheet, f"phase_{axis}")))
    sheet.fail(
        f"has no complex E-{axis}. Give the columns re_e{axis} and im_e{axis}, or mag_e{axis} "
        f"and phase_e{axis}"
    )


READER = Reader(read_csv)
