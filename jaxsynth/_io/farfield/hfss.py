"""HFSS .ffd files, and the index of an array export."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.levels import assumed
from jaxsynth._io.farfield.records import Reader, Record, Source, complex_pairs
from jaxsynth._io.text import cut_short
from jaxsynth._runtime.readings import noted


def read_ffd(path: Path) -> list[Record]:
    source = Source(path)
    noted(path, "HFSS far field", "rE in V")
    ranges = [source.row(k, 3) for k in range(2)]
    counts = [source.count(row[2], k) for k, row in enumerate(ranges)]
    if counts[0] * counts[1] > len(source.lines):
        source.fail(
            f"has fewer than the {counts[0] * counts[1]} rows that its header gives. It is cut "
            "short"
        )
    theta, phi = np.meshgrid(
        *(np.linspace(row[0], row[1], n) for row, n in zip(ranges, counts, strict=True)),
        indexing="ij",
    )

    def keyword(at: int) -> float | None:
        match = (
            re.fullmatch(r"\s*freq\w*[\s,;]+([\d.]+(?:e[-+]?\d+)?)[\s,;]*", source.lines[at], re.I)
            if at < len(source.lines)
            else None
        )
        return float(match[1]) if match and match[1].count(".") < 2 and match[1][0] != "." else None

    blocks = keyword(2)
    at, records = 2 + (blocks is not None), []
    for _ in range(1 if blocks is None else source.count(blocks, 2)):
        if (frequency := keyword(at)) is None and blocks is not None:
            source.fail("has no 'Frequency' line where one is due. It may be cut short", at)
        at += blocks is not None
        field, level = complex_pairs(source.rows(at, theta.size, 4)), assumed(1, "HFSS")
        records.append(Record(theta.ravel(), phi.ravel(), field, frequency, level=level))
        at += theta.size
    if at < len(source.lines):
        source.fail("has more rows than its header gives", at)
    return records


def index_entries(path: Path) -> list[tuple[str, Path, np.ndarray]]:
    """Each source's name, pattern file and position in metres."""
    source, entries = Source(path), []
    if not source.text.endswith("\n") and cut_short(
        [line.split()[-1] for line in source.lines[1:]]
    ):
        source.fail("stops in the middle of a number. It is cut short", len(source.lines))
    for at, line in enumerate(source.lines[1:], 1):
        try:
            name, stem, *place = line.strip().rsplit(None, 4)
            position = np.array(place, float).reshape(3)
        except ValueError:
            source.fail("is not a source name, a file name and x, y and z", at)
        entries.append(
            (name, path.parent / f"{Path(stem).name.removesuffix('.ffd')}.ffd", position)
        )
    if not entries:
        source.fail("lists no sources")
    noted(path, "index of an HFSS array", "positions in m")
    return entries


def read_index(path: Path) -> list[Record]:
    return [
        replace(record, port=name, place=tuple(place))
        for name, file, place in index_entries(path)
        for record in read_ffd(file)
    ]


FFD = Reader(read_ffd, "ffd", phase_origin="element")
INDEX = Reader(
    read_index,
    recognises=lambda path, start: start.split()[:4] == ["source", "name", "file", "name"],
    phase_origin="element",
)
