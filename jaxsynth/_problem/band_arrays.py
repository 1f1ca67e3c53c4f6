"""The array at any frequency of a band."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Element
from jaxsynth._elements.slots_on_bodies import OnBody
from jaxsynth._elements.tabulated import TablePattern, followed
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import on_host, updated

# An array with embedded patterns can take a hundred megabytes.
_CACHED = 16


class BandArrays:
    """`given` holds the arrays that the user states at other ratios, if any."""

    def __init__(
        self, array: AntennaArray, given: Mapping[float, AntennaArray], highest: float
    ) -> None:
        for ratio, own in given.items():
            if not isinstance(own, AntennaArray):
                raise InputError(f"band has a {type(own).__name__} at {ratio:g}. Give an array.")
            if len(own) != len(array):
                raise InputError(
                    f"band has {len(own)} elements at {ratio:g}, and the array {len(array)}."
                )
        self._arguments = array, given, highest
        self._home, self._highest = array, highest
        stated = {float(ratio): self._polarised(on_host(own)) for ratio, own in given.items()}
        if all(type(own.element) is type(array.element) for own in stated.values()):
            stated.setdefault(1.0, array)
        self._stated = dict(sorted(stated.items()))
        self.at = lru_cache(_CACHED)(self._at)
        self._followed = lru_cache(1)(self._through_tables)

    def __reduce__(self) -> tuple[Any, ...]:
        return BandArrays, self._arguments

    @property
    def rows(self) -> list[float]:
        """The ratios at which an array is stated or a pattern is tabulated."""
        tabulated = (ratio * own.element.frequency_rows for ratio, own in self._stated.items())
        stated = self._stated if len(self._stated) > 1 else ()
        return [*stated, *np.concatenate([*tabulated]).tolist()]

    def _polarised(self, array: AntennaArray) -> AntennaArray:
        name = self._home.polarization
        return array.polarized(name) if name else array

    def _at(self, ratio: float) -> AntennaArray:
        if ratio in self._stated:
            return self._stated[ratio]
        below = max((own for own in self._stated if own < ratio), default=None)
        above = min((own for own in self._stated if own > ratio), default=None)
        with located("band: "):
            if below is not None and above is not None:
                return self._between(below, above, ratio)
            return self._scaled(below or above or 1.0, ratio)

    def _scaled(self, stated: float, ratio: float) -> AntennaArray:
        array = self._stated[stated]
        element = array.element.at_frequency(ratio / stated)
        if isinstance(element, TablePattern):
            element = element.sized_as(array.element, max(self._highest, ratio) / stated)
        return updated(array, positions=array.positions * (ratio / stated), element=element)

    def _between(self, below: float, above: float, ratio: float) -> AntennaArray:
        first, last = self._stated[below], self._stated[above]
        t = (ratio - below) / (above - below)
        places = (1 - t) * first.positions / below + t * last.positions / above
        if not np.allclose(first.frames, last.frames, atol=1e-6):
            raise _unlike(below, above, "face different ways")
        return updated(first, positions=places * ratio, element=self._element(below, above, ratio))

    def _element(self, below: float, above: float, ratio: float) -> Element:
        first, last = (self._stated[own].element for own in (below, above))
        t = (ratio - below) / (above - below)
        if isinstance(first, TablePattern) and isinstance(last, TablePattern):
            if isinstance(first.spectrum, OnBody):
                return first.at_frequency(ratio / below).sized_as(last, 1)
            element = self._followed().at_frequency(ratio).sized_as(last, 1)
            if first.gain_dbi is None or last.gain_dbi is None:
                return element
            return updated(element, gain_dbi=first.gain_dbi + t * (last.gain_dbi - first.gain_dbi))
        if len({jax.tree.structure(first), jax.tree.structure(last)}) > 1:
            raise _unlike(below, above, "have different kinds of element")
        return jax.tree.map(
            lambda a, b: a if np.array_equal(a, b) else a + t * (b - a), first, last
        )

    def _through_tables(self) -> TablePattern:
        elements = {ratio: own.element for ratio, own in self._stated.items()}
        return followed({k: own for k, own in elements.items() if isinstance(own, TablePattern)})


def _unlike(below: float, above: float, fault: str) -> InputError:
    return InputError(
        f"the arrays at {below:g} and {above:g} {fault}, so nothing is known between them. Give "
        "the same hardware at each frequency."
    )
