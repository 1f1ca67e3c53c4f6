"""A formulation with room for more elements, so that similar arrays share compiled executables.

The added elements are switched off, and no scale counts them. Unknowns and weights are padded
only on their way through an executable. Multipliers stay padded, with the problem's own first.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from jaxsynth._fields.power import PairPower
from jaxsynth._optimize.problem import Minimum
from jaxsynth._runtime.pytree import on_device, updated
from jaxsynth._runtime.sizes import element_places, lengthened
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.samples import Samples

# Kept for as long as the samples are, since padding copies their radiation matrix.
_padded: WeakKeyDictionary[Samples, Samples] = WeakKeyDictionary()
# The parts of the samples that have a column for each weight.
_PARTS = ("operator", "intake", "tracking", "merits")


def padded_samples(samples: Samples, count: int) -> Samples | None:
    """None where the patterns' shapes would differ from one array to the next anyway."""
    if samples.masks > 1 or samples.ports is not None or not (size := element_places(count)):
        return None
    if samples not in _padded:
        given = {name: part for name in _PARTS if (part := getattr(samples, name)) is not None}
        parts = {name: part.padded(size) for name, part in given.items()}
        if any(part is None for part in parts.values()):
            return None
        gains = None if samples.port_gains is None else lengthened(samples.port_gains, size, 1)
        _padded[samples] = updated(samples, **on_device(parts), port_gains=gains)
    return _padded[samples]


class Padded:
    def __init__(self, formulation: Formulation) -> None:
        own, self._count = formulation, len(formulation.allowed.symmetry_sign)
        self.formulation, self.size, self._places = own, own.size, np.arange(own.size)
        is_plain = own.movable is None and own.extra_loss is None
        if not (is_plain and isinstance(own.radiated, PairPower | None)):
            return
        if (samples := padded_samples(own.samples, self._count)) is None:
            return
        size, radiated = element_places(self._count) or 0, own.radiated
        if isinstance(radiated, PairPower):
            radiated = radiated.padded(size)
        self.formulation = roomy = updated(
            own,
            samples=samples,
            allowed=own.allowed.padded(size),
            radiated=radiated,
            path=None if own.path is None else lengthened(own.path, size),
            prices=None if own.prices is None else lengthened(own.prices, size),
            elements=own.unit.dtype.type(self._count),
        )
        wanted, held = ([*each.allowed.free_parts, own.level_count] for each in (own, roomy))
        starts = np.cumsum([0, *held])
        self.size = roomy.size
        self._places = np.concatenate([starts[k] + np.arange(n) for k, n in enumerate(wanted)])

    def weights(self, rows: np.ndarray) -> np.ndarray:
        return lengthened(rows, len(self.formulation.allowed.symmetry_sign))

    def unknowns(self, x: np.ndarray) -> np.ndarray:
        roomy = np.zeros((*x.shape[:-1], self.size), x.dtype)
        roomy[..., self._places] = x
        return roomy

    def own_unknowns(self, roomy: np.ndarray) -> np.ndarray:
        return np.asarray(roomy)[..., self._places]

    def minimised(
        self, minimiser: Callable[[np.ndarray, Formulation], Minimum], x: np.ndarray
    ) -> Minimum:
        found = minimiser(self.unknowns(np.asarray(x)), self.formulation)
        weights = np.asarray(found.solution)[..., : self._count]
        return found._replace(x=self.own_unknowns(found.x), solution=weights)  # type: ignore[arg-type]
