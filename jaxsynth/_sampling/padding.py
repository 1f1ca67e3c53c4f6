"""A formulation with room for more elements, so that similar arrays share compiled executables.

The added elements are switched off, and no scale counts them. Unknowns and weights are padded
only on their way through an executable. Multipliers stay padded, with the problem's own first.
"""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from jaxsynth._optimize.problem import Minimum
from jaxsynth._runtime.pytree import on_device, updated
from jaxsynth._runtime.sizes import element_places, lengthened
from jaxsynth._sampling.feed import Feed
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.samples import Samples

# Cached for as long as the samples are, since padding copies their radiation matrix.
_padded: WeakKeyDictionary[Samples, Samples] = WeakKeyDictionary()


def _each_padded(parts: dict[str, Any], size: int) -> dict[str, Any] | None:
    padded = {name: part.padded(size) for name, part in parts.items()}
    return None if any(part is None for part in padded.values()) else padded


def padded_samples(samples: Samples, count: int) -> Samples | None:
    """None where the patterns' shapes would differ from one array to the next anyway."""
    if samples.masks > 1 or samples.amplifiers or not (size := element_places(count)):
        return None
    if samples not in _padded:
        given = {name: part for name in ("operator", "intake") if (part := getattr(samples, name))}
        if not (
            (terms := _each_padded(samples.terms, size)) and (parts := _each_padded(given, size))
        ):
            return None
        gains = None if samples.port_gains is None else lengthened(samples.port_gains, size, 1)
        _padded[samples] = updated(samples, **on_device(parts | {"terms": terms}), port_gains=gains)
    return _padded[samples]


class Padded:
    def __init__(self, formulation: Formulation) -> None:
        own, feed = formulation, formulation.feed
        self.formulation, self.size, self._places = own, own.size, np.arange(own.size)
        self._count = len(feed.allowed.symmetry_sign)
        is_special = own.movable or feed.basis is not None or feed.allowed.network
        if is_special or not (size := element_places(self._count)):
            return
        terms = _each_padded(own.own, size)
        if terms is None or (samples := padded_samples(own.samples, self._count)) is None:
            return
        feed = Feed(feed.allowed.padded(size), feed.unit, feed.unit.dtype.type(self._count))
        self.formulation = roomy = updated(own, samples=samples, feed=feed, own=terms)
        wanted, held = ([*each.feed.allowed.free_parts, own.level_count] for each in (own, roomy))
        starts = np.cumsum([0, *held])
        self.size = roomy.size
        self._places = np.concatenate([starts[k] + np.arange(n) for k, n in enumerate(wanted)])

    def weights(self, rows: np.ndarray) -> np.ndarray:
        return lengthened(rows, len(self.formulation.feed.allowed.symmetry_sign))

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
