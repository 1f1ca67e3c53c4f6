"""From a spec's [excitation], [transmit], [coupling] and [calibration] tables to their objects."""

from pathlib import Path

import numpy as np

from jaxsynth._io import schema
from jaxsynth._io.tables.calibration import calibration_for
from jaxsynth._io.tables.elements import Elements
from jaxsynth._io.tables.feeds import read_matrix, read_subarrays
from jaxsynth._io.tables.positions import Placed
from jaxsynth._io.tables.weights import read_weights
from jaxsynth._io.touchstone import coupling_for
from jaxsynth._problem.calibration import Calibration
from jaxsynth._problem.coupling import Coupling
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.transmit import Transmit
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import updated
from jaxsynth._runtime.units import seconds


def excitation_of(
    table: schema.ExcitationTable, folder: Path, frequency: float | None, elements: Elements
) -> Excitation:
    keys = table.model_dump()
    with located("excitation."):
        for name, reader in (("subarrays", read_subarrays), ("matrix", read_matrix)):
            if isinstance(keys[name], str):
                with located(f"{name}: "):
                    keys[name] = reader(folder / keys[name], elements)
        if isinstance(rows := keys["network"], list):
            if {len(row) for row in rows} != {2}:
                raise InputError("network needs rows of [amplitude, phase_deg].")
            keys["network"] = [size * np.exp(1j * np.radians(turn)) for size, turn in rows]
        if isinstance(step := keys["delay_step"], str):
            if not frequency:
                raise InputError(f"delay_step is {step!r}, which needs a top-level frequency.")
            keys["delay_step"] = seconds(step) * frequency
        return Excitation(**keys)


def transmit_of(
    table: schema.TransmitTable | None, folder: Path, frequency: float | None, elements: Elements
) -> Transmit | None:
    if table is None:
        return None
    if table.result is None:
        with located("transmit."):
            stated = table.excitation
            limits = excitation_of(stated, folder, frequency, elements) if stated else None
        with located("transmit.weights: "):
            weights = table.weights and read_weights(folder / table.weights, elements, None)
        return Transmit(weights, excitation=limits)
    if table.weights or table.excitation:
        raise InputError("transmit.result has its own weights and excitation. Leave those out.")
    from jaxsynth._io.saved import load_result

    with located("transmit.result: "):
        result = load_result(folder / table.result)
        if "beams" in result.report or (result.report.get("spec") or {}).get("transmit"):
            raise InputError("holds a codebook or a receive design. Give one transmit beam.")
        spec = result.spec()
        if frequency and spec._wave.frequency not in (None, frequency):
            raise InputError("was designed at another frequency. Give both specs the same.")
    limits = updated(spec.excitation, network=None, matrix=None, active_vswr=None)
    return Transmit(np.atleast_2d(result.weights)[0], spec.array, limits)


def coupling_of(
    table: schema.CouplingTable | None, folder: Path, frequency: float | None, placed: Placed
) -> Coupling | None:
    if table is None:
        return None
    with located("coupling.touchstone: "):
        coupling = coupling_for(
            placed.labels, folder / table.touchstone, frequency, table.impedance
        )
    if (load := placed.load) is not None and not np.isclose(load, coupling.impedance, rtol=1e-3):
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
