"""The element table of CST's array task."""

import warnings

import numpy as np
import scipy

from jaxsynth._io.exports.writer import Exported, Writer, table_bytes


def _cst(design: Exported) -> bytes:
    wavelength, count = design.metres("cst"), len(design.weights)
    with warnings.catch_warnings(action="ignore"):
        turns = scipy.spatial.transform.Rotation.from_matrix(
            np.array(np.broadcast_to(design.array().turned_frames, (count, 3, 3)))
        ).as_euler("ZYZ", degrees=True)
    table = (
        np.c_[
            design.positions * wavelength,
            abs(design.weights),
            np.degrees(np.angle(design.weights)),
            turns,
        ]
        + 0.0
    )
    head = [
        ["# unit: meters"],
        [f"# design frequency: {design.wave.frequency:.10g} Hz"],
        ["# Element", "X", "Y", "Z", "Magnitude", "Phase", "Phi", "Theta", "Gamma"],
    ]
    return table_bytes([*head, *([n, *row] for n, row in enumerate(table.tolist(), 1))], "\t")


WRITER = Writer(".tsv", _cst)
