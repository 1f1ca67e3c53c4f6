"""Complex data at a few frequencies, and their values in between.

A straight line between two rows loses size where the phase turns, and size and phase taken apart
miss a zero that lies between the rows. So each value's own delay is found from the rows around it
and removed. What is left goes along the chord, at a size that the neighbouring rows' powers place
between the chord's own and that of an arc.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxsynth._runtime.errors import InputError

# Frequencies that were rounded in a file still agree to this share.
SAME_FREQUENCY = 1e-3
# A phase that turns further than this between rows could as well have gone the other way round.
_MOST_TURN = np.radians(120)
# Beside a row ten times its size, a value's phase says little of the delay.
_FAINT = 0.1
# Rows and intervals that are held at once. A row of patterns can take a hundred megabytes.
_CACHED_ROWS, _CACHED_INTERVALS = 16, 4


class Kind(NamedTuple):
    """What a sweep's numbers are."""

    name: str
    """For messages."""
    negligible: float = 0.0
    """The size under which a value's phase may do anything."""
    is_relative: bool = False
    """Whether that is a share of the largest, and a phase that all values share means nothing."""
    has_parts: bool = False
    """Whether the last axis holds the components of one vector."""
    widest: float = np.inf
    """The largest ratio of two rows' frequencies that is bridged."""


class _Interval(NamedTuple):
    first: np.ndarray
    last: np.ndarray
    """With the delay removed."""
    turn: np.ndarray
    """That of the delay, in radians from the first row to the last."""
    fullness: np.ndarray
    """0 on the chord, and 1 where the size goes linearly."""


class FrequencySweep:
    """Rows of one shape at rising ratios to the array's frequency. `load` gives one by number."""

    def __init__(
        self,
        kind: Kind,
        ratios: Sequence[float] | np.ndarray,
        load: Callable[[int], np.ndarray],
    ) -> None:
        self.kind, self.ratios = kind, np.array(ratios, float)
        self.row = lru_cache(_CACHED_ROWS)(load)
        self._interval = lru_cache(_CACHED_INTERVALS)(self._prepared)

    @staticmethod
    def of(kind: Kind, rows: Mapping[float, np.ndarray]) -> "FrequencySweep":
        ratios = sorted(rows)
        return FrequencySweep(kind, ratios, [rows[ratio] for ratio in ratios].__getitem__)

    def __reduce__(self) -> tuple[Any, ...]:
        return FrequencySweep.of, (self.kind, self.rows_for(0, np.inf))

    def rows_for(self, low: float, high: float) -> dict[float, np.ndarray]:
        """Those that the values between two ratios depend on."""
        start, stop = np.searchsorted(self.ratios, [low, high])
        numbers = range(max(start - 3, 0), min(stop + 3, len(self.ratios)))
        return {float(self.ratios[k]): self.row(k) for k in numbers}

    def neighbours(self, ratio: float) -> tuple[int, int]:
        """The numbers of the rows on each side of a ratio, or twice that of the row at it."""
        low, high = self.ratios[[0, -1]]
        if not low * (1 - SAME_FREQUENCY) <= ratio <= high * (1 + SAME_FREQUENCY):
            known = f"from {low:.4g} to {high:.4g}" if high > low else f"only at {low:.4g}"
            raise InputError(
                f"{self.kind.name} is known {known} times the array's frequency, and is needed at "
                f"{ratio:.4g}. Give data that cover the band."
            )
        place = round(float(np.interp(ratio, self.ratios, np.arange(len(self.ratios)))), 9)
        return int(np.floor(place)), int(np.ceil(place))

    def at(self, ratio: float) -> np.ndarray:
        below, above = self.neighbours(ratio)
        if below == above:
            return self.row(below)
        first, last, turn, fullness = self._interval(below)
        t = (ratio - self.ratios[below]) / (self.ratios[above] - self.ratios[below])
        chord = first + t * (last - first)
        short, full = _size(chord), (1 - t) * _size(first) + t * _size(last)
        growth = 1 + fullness * _over(full - short, short)
        values = chord * (growth * np.exp(1j * t * turn))[..., None]
        return values if self.kind.has_parts else values[..., 0]

    def _prepared(self, below: int) -> _Interval:
        kind, (low, high) = self.kind, self.ratios[below : below + 2]
        if high > low * kind.widest:
            self._refuse(below, "nothing is known of so wide a gap")
        start = max(min(below - 1, len(self.ratios) - 4), 0)
        places, own = (self.ratios[start : start + 4] - low) / (high - low), below - start
        rows = [self.row(start + k) for k in range(len(places))]
        rows = rows if kind.has_parts else [row[..., None] for row in rows]
        products = np.array([(rows[k + 1] * a.conj()).sum(-1) for k, a in enumerate(rows[:-1])])
        shared = np.angle([own.sum() for own in products]) * kind.is_relative
        turns = np.angle([p * np.exp(-1j * s) for p, s in zip(products, shared, strict=True)])
        sizes = np.array([_size(row) for row in rows])
        lesser, greater = (pick(sizes[:-1], sizes[1:]) for pick in (np.minimum, np.maximum))
        turns *= np.minimum(_over(lesser, _FAINT * greater), 1)
        turn = _weighted_median((turns.T / np.diff(places)).T, abs(products))
        if len(rows) > 2:
            # Passing near a zero turns the phase too, and is no delay.
            turned = np.r_[0, np.cumsum(shared)]
            plain, delayed = (
                _bend(rows, places, [a + x * rate for a, x in zip(turned, places, strict=True)])
                for rate in (0, turn)
            )
            turn = np.where(plain < delayed, 0, turn)
        is_lost = abs(turn) > _MOST_TURN
        turn = np.where(is_lost, 0, turn) + shared[own]
        first, last = rows[own], rows[own + 1] * np.exp(-1j * turn)[..., None]
        # Power is a parabola in frequency past a zero, and level while only the phase turns.
        power = np.tensordot(_lagrange_at_half(places), sizes**2, 1)
        short, full = _size(first + last) / 2, sizes[own : own + 2].mean(axis=0)
        fullness = np.clip(_over(np.sqrt(np.maximum(power, 0)) - short, full - short), 0, 1)
        along = (last * first.conj()).sum(axis=-1).real
        is_reversed = along < np.cos(_MOST_TURN) * sizes[own] * sizes[own + 1]
        floor = kind.negligible * (greater[own].max() if kind.is_relative else 1)
        if ((is_lost | (is_reversed & (fullness > 0.5))) & (lesser[own] > floor)).any():
            self._refuse(below, f"a phase turns by more than {np.degrees(_MOST_TURN):.0f} degrees")
        return _Interval(first, last, turn, fullness * ~is_reversed)

    def _refuse(self, below: int, cause: str) -> None:
        low, high = self.ratios[below : below + 2]
        raise InputError(
            f"{self.kind.name} is too coarse to follow between its rows at {low:.5g} and "
            f"{high:.5g} times the array's frequency, where {cause}. Give more frequencies there."
        )


def _size(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


def _over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the first axis. The half turn at a zero crossing is outvoted by its neighbours."""
    costs = np.array([(weights * abs(values - value)).sum(axis=0) for value in values])
    return np.take_along_axis(values, costs.argmin(axis=0)[None], axis=0)[0]


def _bend(rows: list[np.ndarray], places: np.ndarray, turns: list[Any]) -> np.ndarray:
    """How far the rows are from a straight line, once each is turned back."""
    back = [row * np.exp(-1j * turn)[..., None] for row, turn in zip(rows, turns, strict=True)]
    slopes = (np.diff(back, axis=0).T / np.diff(places)).T
    return _size(np.diff(slopes, axis=0)).sum(axis=0)


def _lagrange_at_half(places: np.ndarray) -> np.ndarray:
    """What each row counts for at 1/2, in the polynomial through them all."""
    others = [np.delete(places, k) for k in range(len(places))]
    return np.array([np.prod((0.5 - o) / (p - o)) for p, o in zip(places, others, strict=True)])
