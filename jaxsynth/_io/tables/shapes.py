"""Tables of a beam's shape."""

from pathlib import Path

import numpy as np

from jaxsynth._io.tables.headings import Measure
from jaxsynth._io.tables.levels import ABOUT_LEVELS, DECIBELS, amplitudes
from jaxsynth._io.tables.sheet import Sheet, Vocabulary
from jaxsynth._runtime.readings import noted, unsettled

_ANGLES = ("angle", "theta", "phi", "elevation", "azimuth", "degrees")
_PAIRS = (("u", "v"), ("longitude", "latitude"), ("azimuth", "elevation"), ("theta", "phi"))
_PLACES = {"u": (), "v": (), "longitude": ("lon", "long"), "latitude": ("lat",)}
_VOCABULARY = Vocabulary(
    {
        **dict.fromkeys(_ANGLES, ()),
        **_PLACES,
        "db": ("level", "gain", "shape"),
        "amplitude": ("field",),
    },
    "its header",
)


def read_shape(path: Path) -> tuple[np.ndarray, str | None]:
    """Rows of (degrees, dB) in rising order, or of two coordinates and dB with the first's name."""
    sheet = Sheet(path, _VOCABULARY)
    angles: list[str | int] = [
        name
        for name in (*_ANGLES, *_PLACES)
        if name in sheet.names and len(set(sheet.texts(name))) > 1
    ]
    levels: list[str | int] = [name for name in ("db", "amplitude") if name in sheet.names]
    if not sheet.has_header and sheet.width == 2:
        angles, levels = [0], [1]
    pair = next((pair for pair in _PAIRS if {*pair} == {*angles}), None)
    angles = [*(pair or angles)]
    if not (pair or (len(angles) == 1 and angles[0] not in _PLACES)) or len(levels) != 1:
        sheet.fail(
            "needs two columns: angle, and level_db or amplitude. Over an area it needs "
            f"{' or '.join(map(', '.join, _PAIRS))} in place of the angle"
        )
    sheet.describe([*angles, *levels])
    if pair == _PAIRS[0]:
        places = [sheet.column(name)[0] for name in angles]
    else:
        places = [*sheet.degrees(*angles, about="angle|theta|phi|elev|azim|longit|latit")]
    values, unit = sheet.column(levels[0])
    is_linear = levels[0] == "amplitude"
    unit = unit or sheet.stated(Measure.LEVEL, ABOUT_LEVELS, usual="linear" if is_linear else "db")
    is_named = is_linear or sheet.headings[sheet.index(levels[0])].name == "db"
    if not unit and not is_named and values.min() >= 0 < values.max():
        unsettled(path, "its levels may be in dB, or linear. Head them level_db or amplitude")
    noted(path, f"levels in {unit or ('linear' if is_linear else 'db')}")
    if unit not in DECIBELS and (unit or is_linear):
        if values.min() <= 0:
            sheet.fail(
                "holds an amplitude that is not above zero. If it is in dB, name it level_db",
                sheet.rows[np.argmin(values)][0],
            )
        values = 20 * np.log10(amplitudes(sheet, values, unit))
    return np.column_stack([*places, values])[np.argsort(places[0])], pair and pair[0]
