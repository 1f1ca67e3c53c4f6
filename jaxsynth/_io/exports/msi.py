"""The MSI (Planet) pattern of planning tools."""

import numpy as np

from jaxsynth._arrays.array import upright_axes
from jaxsynth._elements.gain import is_stated
from jaxsynth._geometry.directions import angles, directions
from jaxsynth._io.exports.writer import Exported, Writer
from jaxsynth._masks.levels import Unit
from jaxsynth._runtime.errors import InputError


def _msi(design: Exported) -> bytes:
    check, turn = design.checks()[0], np.arange(360.0)
    axes = upright_axes(design.positions, design.array().frames)
    peak, peak_db = check.highest
    if not np.isfinite(check.far_field.radiated_power):
        raise InputError("format 'msi' needs element patterns over the whole sphere.")
    if not np.isfinite(peak_db):
        raise InputError(
            "format 'msi' needs the highest lobe, and this array is too large to search for it."
        )
    theta, phi = angles(peak @ axes.T)
    is_realised = is_stated(check.view.array.element)
    mean_db = 10 * np.log10(check.far_field.radiated_power)
    gain = peak_db - (check.zero_db(Unit.GAIN) if is_realised else mean_db)
    lines = [
        "NAME jaxsynth",
        f"FREQUENCY {design.wave.speed / design.metres('msi') / 1e6:.8g}",
        f"GAIN {gain:.2f} dBi",
        "TILT ELECTRICAL",
        f"COMMENT The gain is the {'realised gain' if is_realised else 'directivity'}",
    ]
    for name, vectors in (
        ("HORIZONTAL", directions(theta, -turn)),
        ("VERTICAL", directions(90 + turn, phi)),
    ):
        loss = np.clip(peak_db - check.far_field.levels(vectors @ axes), 0, 99.99)
        lines += [
            f"{name} 360",
            *(f"{angle:.0f} {value:.2f}" for angle, value in zip(turn, loss, strict=True)),
        ]
    return "\r\n".join([*lines, ""]).encode()


WRITER = Writer(".msi", _msi)
