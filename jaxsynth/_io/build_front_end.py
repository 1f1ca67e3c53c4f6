"""From a spec's [excitation], [coupling] and [calibration] tables to their objects."""

from pathlib import Path

import numpy as np

from jaxsynth._io import schema
from jaxsynth._io.tables.calibration import calibration_for
from jaxsynth._io.tables.weights import Elements
from jaxsynth._io.touchstone import read_touchstone
from jaxsynth._problem.calibration import Calibration
from jaxsynth._problem.coupling import Coupling
from jaxsynth._problem.excitation import Excitation
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.units import seconds


def excitation_of(table: schema.ExcitationTable, frequency: float | None) -> Excitation:
    keys = table.model_dump()
    with located("excitation."):
        if isinstance(step := keys["delay_step"], str):
            if not frequency:
                raise InputError(f"delay_step is {step!r}, which needs a top-level frequency.")
            keys["delay_step"] = seconds(step) * frequency
        return Excitation(**keys)


def coupling_of(
    table: schema.CouplingTable | None, folder: Path, frequency: float | None, load: float | None
) -> Coupling | None:
    """`load` is the ohms that ended each port while the element patterns were taken, if known."""
    if table is None:
        return None
    with located("coupling.touchstone: "):
        coupling = read_touchstone(folder / table.touchstone, frequency, impedance=table.impedance)
    if load is not None and not np.isclose(load, coupling.impedance, rtol=1e-3):
        raise InputError(
            f"coupling.touchstone is referred to {coupling.impedance:g} ohms, and the element "
            f"patterns were taken with loads of {load:g}. Renormalise one to the other."
        )
    return coupling


def calibration_of(
    table: schema.CalibrationTable | None, folder: Path, frequency: float | None, elements: Elements
) -> Calibration | None:
    if table is None:
        return None
    names = [table.states] if isinstance(table.states, str) else table.states
    offsets = None if table.offsets is None else folder / table.offsets
    with located("calibration: "):
        states = [folder / name for name in names or ()]
        return calibration_for(elements, offsets, states or None, frequency, table.columns)
