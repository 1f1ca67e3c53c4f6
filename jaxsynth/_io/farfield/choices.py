"""Which of a file's patterns are wanted. What the user or the file states beats any guess."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsynth._elements.tabulated import PATTERNS
from jaxsynth._io.farfield.formats import READERS, format_of
from jaxsynth._io.farfield.frequencies import NEAR, check_said, frequency_text
from jaxsynth._io.farfield.records import Reader, Record
from jaxsynth._io.tables.columns import Column
from jaxsynth._io.tables.labels import counted, matched, numbers_in, plain
from jaxsynth._io.text import fail
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import noted, unsettled
from jaxsynth._runtime.units import Wave

# NEC prints five digits of a frequency.
SAME_ROW = 1e-4


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_patterns`."""

    wave: Wave
    phase_origin: str | None = None
    polarization: str | None = None
    format: str | None = None
    block: int | None = None
    columns: Sequence[str] | None = None
    basis: str | None = None
    gain_dbi: float | None = None
    passive: bool | None = None


class Found(NamedTuple):
    path: Path
    reader: Reader
    record: Record


class Files:
    """All that some files hold. One file's ports go by the elements' `labels`, if they match.

    Several files go in order.
    """

    def __init__(
        self, paths: Sequence[Path], choices: Choices, labels: Sequence[Column] = ()
    ) -> None:
        if not paths:
            raise InputError("paths is empty. Give one file, or one for each element.")
        self._choices, self._labels, self._held = choices, labels, []
        for path in paths:
            name = checks.one_of("format", choices.format or format_of(path), READERS)
            given = {k: v for k in ("columns", "basis") if (v := getattr(choices, k)) is not None}
            for option in given.keys() - READERS[name].options:
                raise InputError(f"{path}: is in the format {name!r}, which takes no {option}.")
            self._held.append((path, READERS[name], READERS[name].read(path, **given)))

    @property
    def frequencies(self) -> list[float]:
        """Those that every file holds, rising. A chosen block is for one frequency."""
        first, *others = (_frequencies(records) for _, _, records in self._held)
        shared = (f for f in first if all(np.isclose(o, f, rtol=SAME_ROW).any() for o in others))
        return list(shared) if self._choices.block is None else []

    def nearest(self, frequency: float | None) -> float | None:
        """The frequency to read for this one: itself, unless it lies between two near rows."""
        held = self.frequencies
        if not frequency or np.isclose(held, frequency, rtol=SAME_ROW).any():
            return frequency
        above = int(np.searchsorted(held, frequency))
        if not 0 < above < len(held) or held[above] > PATTERNS.widest * held[above - 1]:
            return frequency
        return min(held, key=lambda own: abs(own - frequency))

    def at(self, frequency: float | None) -> list[Found]:
        choices = replace(self._choices, wave=self._choices.wave._replace(frequency=frequency))
        found = [
            Found(path, reader, record)
            for path, reader, records in self._held
            for record in _chosen(path, records, choices)
        ]
        _check_one_frequency(found)
        return _in_order(found, self._labels, is_listed=len(self._held) > 1)


def _frequencies(records: list[Record]) -> list[float]:
    return sorted({record.frequency for record in records if record.frequency})


def _check_one_frequency(found: list[Found]) -> None:
    stated = [(own.path, own.record.frequency) for own in found if own.record.frequency]
    for path, frequency in stated:
        if abs(frequency / stated[0][1] - 1) > NEAR:
            raise InputError(
                f"{path}: is at {frequency_text(frequency)}, and {stated[0][0].name} at "
                f"{frequency_text(stated[0][1])}. Export all at one frequency."
            )


def _in_order(found: list[Found], labels: Sequence[Column], is_listed: bool) -> list[Found]:
    """By the ports' names. The file's order holds only if no label says otherwise."""
    ports, path = [own.record.port or "" for own in found], found[0].path
    columns = [
        column
        for column in labels
        if (not column.is_numeric or column.name.startswith(("port", "el")))
        and len(set(column.cells)) == len(column.cells) == len(set(ports)) == len(ports) > 1
    ]
    for column, order in (
        (c, own) for c in columns if (own := matched(ports, c.cells)) is not None
    ):
        for k in np.flatnonzero(order != np.arange(len(order)))[:1] if is_listed else ():
            fault = (
                f"is of port {ports[k]!r}, but stands in paths for the element {column.cells[k]!r}"
            )
            fail(found[k].path, f"{fault}. List the files in element order")
        return [found[k] for k in order]
    numbers, remedy = numbers_in(ports), "Give the ports the elements' names"
    for column in columns:
        ours, theirs = ({*map(plain, names)} for names in (ports, column.cells))
        is_counted = all(
            k is not None and (k == sorted(k)).all() for k in map(counted, (ports, column.cells))
        )
        if ours & theirs and not is_counted:
            extra, lacking = min(ours - theirs, default=""), min(theirs - ours, default="")
            fail(path, f"has the port {extra!r}, and none for the element {lacking!r}. {remedy}")
        if is_listed or all(each.record.place for each in found):
            continue
        if numbers is None:
            unsettled(path, f"no port has an element's name. {remedy}, or number them")
        # As E2, E1 holds the numbers of the ports 1, 2 in another order.
        elif (
            (named := numbers_in(column.cells)) is not None
            and numbers.tolist() != named.tolist()
            and sorted(numbers.tolist()) == sorted(named.tolist())
        ):
            fail(path, f"numbers its ports in another order than the elements' names do. {remedy}")
        noted(path, f"no port has an element's name, so they go in order, from {ports[0]!r}")
    return found


def _chosen(path: Path, records: list[Record], choices: Choices) -> list[Record]:
    """The file's patterns at one frequency, one for each port."""
    frequency, blocks = choices.wave.frequency, list(range(len(records)))
    held = _frequencies(records)
    if held and (frequency or (len(held) > 1 and choices.block is None)):
        nearest = min(held, key=lambda own: abs(own - (frequency or 0)))
        if not frequency or abs(nearest / frequency - 1) > SAME_ROW:
            listed = ", ".join(f"{own / 1e6:g}" for own in held[:12])
            raise InputError(f"{path}: holds {listed} MHz. Set frequency to one of them.")
        blocks = [k for k in blocks if records[k].frequency == nearest]
    listed = ", ".join(map(str, blocks[:12]))
    if choices.block is not None:
        block = checks.whole("block", choices.block, least=0, most=len(records) - 1)
        if block not in blocks:
            raise InputError(
                f"{path}: block {block} is at another frequency than the one given. Set block to "
                f"one of {listed}."
            )
        blocks = [block]
        noted(path, f"block {block}")
    if len({records[k].port for k in blocks}) < len(blocks):
        raise InputError(
            f"{path}: holds {len(blocks)} patterns with no frequency or port to choose by. Set "
            f"block to one of {listed}."
        )
    if own := records[blocks[0]].frequency:
        noted(path, f"at {frequency_text(own)}")
    else:
        for said in dict.fromkeys(records[k].said for k in blocks):
            check_said(path, said, frequency)
    return [records[k] for k in blocks]
