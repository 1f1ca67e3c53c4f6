"""HFSS's Edit Sources table."""

from functools import partial

import numpy as np

from jaxsynth._io.exports.writer import Exported, Writer, table_bytes
from jaxsynth._runtime.errors import warn_user


def _edit_sources(design: Exported, modal: bool) -> bytes:
    names = design.names or [
        f"Port{n}:1" if modal else f"Port{n}_T1" for n in range(1, len(design.weights) + 1)
    ]
    if not modal:
        warn_user(
            "These volts are incident. In HFSS's Edit Sources, set the terminal excitation type "
            "to Incident Voltage, and not Total Voltage."
        )
    sizes = abs(design.weights) ** (2 if modal else 1)
    # A spreadsheet would take "-30deg" for a formula.
    phases = np.degrees(np.angle(design.weights)) % 360 + 0.0
    rows = zip(names, sizes.tolist(), (f"{phase!r}deg" for phase in phases.tolist()), strict=True)
    return table_bytes([("Source", "Magnitude", "Phase"), *rows])


MODAL = Writer(".csv", partial(_edit_sources, modal=True))
TERMINAL = Writer(".csv", partial(_edit_sources, modal=False))
