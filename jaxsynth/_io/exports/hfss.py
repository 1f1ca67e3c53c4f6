"""HFSS's Edit Sources table."""

from functools import partial

import numpy as np

from jaxsynth._io.exports.writer import Exported, Writer, as_text, table_bytes


def _edit_sources(design: Exported, modal: bool) -> bytes:
    names = design.names or [
        f"Port{n}:1" if modal else f"Port{n}_T1" for n in range(1, len(design.weights) + 1)
    ]
    sizes, phases = (
        abs(design.weights) ** (2 if modal else 1),
        np.degrees(np.angle(design.weights)) + 0.0,
    )
    rows = zip(
        map(as_text, names),
        sizes.tolist(),
        (f"{phase!r}deg" for phase in phases.tolist()),
        strict=True,
    )
    return table_bytes([("Source", "Magnitude", "Phase"), *rows])


MODAL = Writer(".csv", partial(_edit_sources, modal=True))
TERMINAL = Writer(".csv", partial(_edit_sources, modal=False))
