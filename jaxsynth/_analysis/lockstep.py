"""Searches that take their steps together, so that one call to the device serves them all.

A search is a generator. It yields unit vectors, is sent the pattern's level in dB towards each,
and returns what it has found.
"""

from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Search = Generator[np.ndarray, np.ndarray, T]


def levels_towards(vectors: np.ndarray) -> Search[np.ndarray]:
    """In dB, for unit vectors of shape (..., 3)."""
    levels = (yield vectors.reshape(-1, 3)) if vectors.size else np.zeros(0)
    return levels.reshape(vectors.shape[:-1])


def together(searches: Iterable[Search[T]]) -> Search[list[T]]:
    """What each of the searches finds."""
    going = dict(enumerate(searches))
    found: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(going)
    while True:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = going[number].send(answer)
            except StopIteration as end:
                found[number] = end.value
        if not asked:
            return [found[number] for number in going]
        levels = yield np.concatenate(list(asked.values()))
        ends = np.cumsum([len(vectors) for vectors in asked.values()])
        answers = dict(zip(asked, np.split(levels, ends[:-1]), strict=True))


def finished(search: Search[T], levels: Callable[[np.ndarray], np.ndarray]) -> T:
    """What a search finds on the pattern that has these `levels`."""
    answer: Any = None
    while True:
        try:
            vectors = search.send(answer)
        except StopIteration as end:
            return end.value
        answer = levels(vectors)
