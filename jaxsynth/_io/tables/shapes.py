"""Tables of a beam's shape."""

from pathlib import Path

import numpy as np

from jaxsynth._io.tables.columns import DECIBELS, Measure
from jaxsynth._io.tables.sheet import ABOUT_LEVELS, Sheet, Vocabulary, by_names
from jaxsynth._io.tables.weights import amplitudes
from jaxsynth._runtime.readings import unsettled

_ANGLES = dict.fromkeys(("angle", "theta", "phi", "elevation", "azimuth", "degrees"), "")
_PLACES = {"u": "", "v": "", "longitude": "lon long", "latitude": "lat"}
_LEVELS = {"db": "level gain shape power", "amplitude": "field"}
_PAIRS = (("u", "v"), ("longitude", "latitude"), ("azimuth", "elevation"), ("theta", "phi"))
_VOCABULARY = Vocabulary(by_names(_ANGLES | _PLACES | _LEVELS), "its header")


def read_shape(path: Path) -> tuple[np.ndarray, str | None]:
    """Rows of (degrees, dB) in rising order, or of two coordinates and dB with the first's name."""
    sheet = Sheet(path, _VOCABULARY)
    if not sheet.has_header and len(sheet.columns) == 2:
        sheet.columns[0].role, sheet.columns[1].role = "angle", "db"
    roles = [own.role for own in sheet.having(*_ANGLES, *_PLACES) if len(own.values) > 1]
    pair, levels = (
        next((pair for pair in _PAIRS if {*pair} == {*roles}), None),
        sheet.having(*_LEVELS),
    )
    if not (pair or (len(roles) == 1 and roles[0] in _ANGLES)) or len(levels) != 1:
        sheet.fail(
            "needs two columns: angle, and level_db or amplitude. Over an area it needs "
            f"{' or '.join(map(', '.join, _PAIRS))} in place of the angle"
        )
    sheet.describe([*(angles := sheet.having(*pair or roles)), *levels])
    if pair == _PAIRS[0]:
        places = [sheet.numbers(column)[0] for column in angles]
    else:
        places = sheet.degrees(*angles, about="angle|theta|phi|elev|azim|longit|latit")
    (values, unit), usual = sheet.numbers(levels[0]), "linear" if "amplitude" in sheet else "db"
    unit = unit or sheet.stated(Measure.LEVEL, ABOUT_LEVELS, usual=usual)
    if not unit and usual == "db" != levels[0].name and values.min() >= 0 < values.max():
        unsettled(
            path,
            "its levels may be in dB, or linear. Head them level_db, amplitude or power_linear",
        )
    sheet.note(f"levels in {(unit := unit or usual)}")
    if unit not in DECIBELS:
        remedy = "If it is in dB, name it level_db"
        sheet.fail_at(values <= 0, f"holds an amplitude that is not above zero. {remedy}")
        unit = "w" if (levels[0].name, unit) == ("power", "linear") else unit
        values = 20 * np.log10(amplitudes(sheet, values, unit))
    return np.column_stack([*places, values])[np.argsort(places[0])], pair and pair[0]
