"""Which of a file's patterns are wanted. What the user or the file states beats any guess."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from jaxsynth._io.farfield.formats import READERS, format_of
from jaxsynth._io.farfield.records import Reader, Record, frequency_text
from jaxsynth._io.tables.labels import matched
from jaxsynth._io.tables.sheet import Column
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import doubted, noted
from jaxsynth._runtime.units import HERTZ, Wave

# NEC prints five digits of a frequency, and a file's name holds about two.
_SAME, _SAME_IN_NAME = 1e-4, 0.05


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


class Found(NamedTuple):
    path: Path
    reader: Reader
    record: Record


def records_in(
    paths: Sequence[Path], choices: Choices, labels: Sequence[Column] = ()
) -> list[Found]:
    """One file's ports go by the elements' `labels`, if they match. Several files go in order."""
    if not paths:
        raise InputError("paths is empty. Give one file, or one for each element.")
    found = []
    for path in paths:
        name = checks.one_of("format", choices.format or format_of(path), READERS)
        given = {k: v for k in ("columns", "basis") if (v := getattr(choices, k)) is not None}
        for option in given.keys() - READERS[name].options:
            raise InputError(f"{path}: is in the format {name!r}, which takes no {option}.")
        records = _chosen(path, READERS[name].read(path, **given), choices)
        found += [Found(path, READERS[name], record) for record in records]
    ports = [own.record.port or "" for own in found]
    for column in labels if len(paths) == 1 else ():
        is_name = not column.is_numeric or column.heading.name.startswith(("port", "el"))
        if is_name and (order := matched(ports, column.cells)) is not None:
            return [found[k] for k in order]
    return found


def _chosen(path: Path, records: list[Record], choices: Choices) -> list[Record]:
    """The file's patterns at one frequency, one for each port."""
    frequency, blocks = choices.wave.frequency, list(range(len(records)))
    held = sorted({record.frequency for record in records if record.frequency})
    if held and (frequency or (len(held) > 1 and choices.block is None)):
        nearest = min(held, key=lambda own: abs(own - (frequency or 0)))
        if not frequency or abs(nearest / frequency - 1) > _SAME:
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
        _note_unstated(path, frequency)
    return [records[k] for k in blocks]


def _note_unstated(path: Path, frequency: float | None) -> None:
    taken = f", so taken as at {frequency_text(frequency)}" if frequency else ""
    noted(path, f"no frequency stated{taken}")
    if not frequency or not (named := re.search(r"([\d.,p_]*\d) ?([kmg]hz)", path.stem.lower())):
        return
    # "a_2_4GHz" may be 2.4 GHz or the second file at 4 GHz.
    *before, last = re.findall(r"\d+", named[1])
    meanings = [float(last), *(float(f"{whole}.{last}") for whole in before[-1:])]
    if all(abs(size * HERTZ[named[2]] / frequency - 1) > _SAME_IN_NAME for size in meanings):
        doubted(path, f"its name suggests another frequency than {frequency_text(frequency)}")
