"""What a front end was measured to do."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign
from jaxsynth._runtime.readings import Provenance

# Each state is looked up for each element, which bounds time and memory.
MOST_STATES = 8_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """Measured complex responses, on any common scale. `read_calibration` makes one from files.

    Args:
        offsets: Each element's own gain and phase, shape (n,). It multiplies the weight.
        states: The response of each code, counted from 0: shape (phases,), (attenuations, phases)
            or (n, attenuations, phases). An axis of length 1 was not measured, and is ideal.
    """

    offsets: Any = None
    states: Any = None
    provenance: Provenance = field(default=Provenance(), repr=False)

    def __post_init__(self) -> None:
        if self.offsets is None and self.states is None:
            raise InputError("offsets is missing. Give it, or states.")
        for name, dimensions in (("offsets", (1,)), ("states", (1, 2, 3))):
            if getattr(self, name) is None:
                continue
            values = checks.finite(name, getattr(self, name), complex)
            if values.ndim not in dimensions or not 0 < values.size <= MOST_STATES:
                raise InputError(
                    f"{name} has shape {values.shape}. Give one offset for each element, and "
                    f"states as (n, attenuations, phases), {MOST_STATES} at most."
                )
            if not values.all():
                raise InputError(f"{name} holds a zero. Name a dead element in excitation.failed.")
            assign(self, **{name: np.array(values, ndmin=dimensions[-1])})
        if self.states is not None and self.states[0].size == 1:
            raise InputError("states has one state for each element. Give those as offsets.")
