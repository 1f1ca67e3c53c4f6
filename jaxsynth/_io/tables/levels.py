"""Columns of amplitudes, which may be linear, in dB or powers."""

import numpy as np

from jaxsynth._io.tables.sheet import Sheet

DECIBELS = ("db", "dbi", "dbd", "dbm", "dbw", "dbv")
VOLTS = {"": 1, "linear": 1, "v": 1, "mv": 1e-3, "uv": 1e-6}
# The words with which a title may speak of such a column.
ABOUT_LEVELS = r"amp|mag|weight|taper|gain|level|excit|coeff|power|field"
# The columns that give weights, and their other names.
WEIGHTS = {
    "re": ("real", "realpart", "voltre", "weightre", "wre", "rew"),
    "im": ("imag", "imaginary", "imaginarypart", "voltim", "weightim", "wim", "imw"),
    "q": (),
    "amplitude": ("amp", "magnitude", "mag", "abs", "gain"),
    "db": (),
    "power": (),
    "attenuation": ("atten",),
    "phase": ("angle", "arg", "ph"),
    "weight": ("w", "weights", "excitation"),
    "phasecode": (),
    "attenuationcode": (),
}


def amplitudes(sheet: Sheet, values: np.ndarray, unit: str) -> np.ndarray:
    """To within a constant."""
    if unit in DECIBELS:
        return 10 ** ((values - values.max()) / 20)
    if unit in ("w", "mw") and values.min() >= 0:
        return np.sqrt(values)
    if unit not in VOLTS:
        sheet.fail(
            f"amplitudes in {unit!r} cannot be read. Use linear, dB, V, or W with no negative value"
        )
    return values
