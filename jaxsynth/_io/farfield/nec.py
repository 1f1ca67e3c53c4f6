"""The printed output of NEC-2."""

import re
from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.records import Reader, Record, Source

_ROW = re.compile(r"\s*-?\d")


def read_nec(path: Path) -> list[Record]:
    """One record for each pattern table, for one volt if a single source drives it."""
    source, records = Source(path), []
    if not re.search(r"RUN TIME|CARD No[.:] *\d+ +EN", source.text[-600:], re.I):
        source.fail("does not end as a finished NEC run does. It is cut short", len(source.lines))
    frequency, segments, drives = None, {}, []

    def table(at: int) -> list[tuple[int, list[str]]]:
        """The run of numeric lines under the heading at `at`."""
        first = next(
            (
                k
                for k in range(at + 1, min(at + 9, len(source.lines)))
                if _ROW.match(source.lines[k])
            ),
            at,
        )
        last = next(
            (k for k in range(first, len(source.lines)) if not _ROW.match(source.lines[k])),
            len(source.lines),
        )
        return [(k, re.sub(r"(?<=\d)-", " -", source.lines[k]).split()) for k in range(first, last)]

    def numbers(at: int, cells: list[str]) -> list[float]:
        try:
            return [float(cell) for cell in cells]
        except ValueError:
            source.fail("holds something other than numbers", at)

    for at, line in enumerate(source.lines):
        if match := re.search(r"FREQUENCY *[:=] *(\d\.\d+E[-+]\d+) *MHZ", line, re.I):
            frequency = float(match[1]) * 1e6
        elif re.search("- *SEGMENTATION DATA", line, re.I):
            segments = {
                cells[0]: (cells[-1], tuple(numbers(k, cells[1:4])))
                for k, cells in table(at)
                if len(cells) > 4
            }
        elif re.search("- *ANTENNA INPUT PARAMETERS", line, re.I):
            drives = [
                (cells[1], complex(*numbers(k, cells[2:4])))
                for k, cells in table(at)
                if len(cells) > 4
            ]
        elif re.search("- *RADIATION PATTERNS", line, re.I):
            rows = table(at)
            for k in [k for k, cells in rows if len(cells) not in (11, 12)][:1] or [at] * (
                not rows
            ):
                source.fail("is not a row of a radiation pattern", k)
            values = np.array([numbers(k, cells[:2] + cells[-4:]) for k, cells in rows])
            field = values[:, 2::2] * np.exp(1j * np.radians(values[:, 3::2]))
            if far := re.search(
                r"/R: *(\d\.\d+E[-+]\d+) AT PHASE:? *(-?\d+\.\d+)",
                " ".join(source.lines[at : at + 4]),
                re.I,
            ):
                field /= float(far[1]) * np.exp(1j * np.radians(float(far[2])))
            port = place = None
            if len(drives) == 1 and drives[0][1] and drives[0][0] in segments:
                (segment, volts), tag = drives[0], segments[drives[0][0]][0]
                within = [number for number, (own, _) in segments.items() if own == tag].index(
                    segment
                ) + 1
                field, port, place = (
                    field / volts,
                    f"{tag}:{segment if tag == '0' else within}",
                    segments[segment][1],
                )
            records.append(
                Record(values[:, 0], values[:, 1], field, frequency, port=port, place=place)
            )
    if not records:
        source.fail("holds no RADIATION PATTERNS table. Add an RP card and run it again")
    return records


def _is_nec(path: Path, start: str) -> bool:
    return "numerical electromagnetics code" in start or path.suffix.lower() in (".out", ".nec")


READER = Reader(read_nec, recognises=_is_nec)
