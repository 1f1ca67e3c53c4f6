"""A log of the files that are read, and of how each was understood."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path

from jaxsynth._runtime.errors import warn_user
from jaxsynth._runtime.reopening import refuse_anew


@dataclass(frozen=True)
class Reading:
    path: Path
    """Absolute."""
    digest: str
    facts: tuple[str, ...] = ()
    """Its columns, units, frequency, basis and phase origin, and what was assumed."""

    @property
    def line(self) -> str:
        return f"{self.path.name}: {'; '.join(self.facts)}."


@dataclass(frozen=True)
class Provenance:
    """Readings that ride on a pytree. All compare equal, so that none causes a compilation."""

    readings: tuple[Reading, ...] = field(default=(), compare=False)


Log = dict[Path, Reading]
_logs: ContextVar[tuple[Log, ...]] = ContextVar("readings", default=())


@contextmanager
def reading_log() -> Iterator[Log]:
    """A log that gains each file that is read inside the block."""
    token = _logs.set((*_logs.get(), log := Log()))
    try:
        yield log
    finally:
        _logs.reset(token)


def opened(path: Path, digest: str) -> None:
    for log in _logs.get():
        log.setdefault(path.absolute(), Reading(path.absolute(), digest))


def noted(path: Path, *facts: str) -> None:
    for log in _logs.get():
        if (entry := log.get(path.absolute())) is not None:
            known = dict.fromkeys((*entry.facts, *filter(None, facts)))
            log[entry.path] = replace(entry, facts=tuple(known))


def doubted(path: Path, doubt: str) -> None:
    """Log a sign that the file, though it has one reading, may be the wrong one. Warn of it."""
    noted(path, doubt)
    warn_user(f"{path}: {doubt}.")


def unsettled(path: Path | str, readings_and_remedy: str) -> None:
    """Refuse a file that has two readings. A saved result goes on with the one that it had."""
    refuse_anew(f"{path}: {readings_and_remedy}.")


def lines_of(readings: Iterable[Reading]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(reading.line for reading in readings if reading.facts))
