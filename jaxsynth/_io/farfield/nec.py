"""The printed output of NEC-2."""

import re
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsynth._io.farfield.levels import Level, for_power
from jaxsynth._io.farfield.records import Reader, Record, Source
from jaxsynth._runtime.readings import noted
from jaxsynth._runtime.units import LIGHT

_ROW = re.compile(r"\s*-?\d")
_LOAD = re.compile(r"\s*(\d|ALL\b)")
# A segment radiates if its moment is over this share of the strongest one's.
_RADIATES = 0.05
# A source further than this many wavelengths from all that radiates only feeds a line.
_REMOTE = 0.25
Rows = list[tuple[int, list[str]]]


class _Segment(NamedTuple):
    tag: str
    place: tuple[float, ...]
    length: float


class _Drive(NamedTuple):
    segment: str
    volts: complex
    watts: float


def read_nec(path: Path) -> list[Record]:
    """One record for each pattern table, for one volt if a single source drives it."""
    source, records = Source(path), []
    if not re.search(r"RUN TIME|CARD No[.:] *\d+ +EN", source.text[-600:], re.I):
        source.fail("does not end as a finished NEC run does. It is cut short", len(source.lines))
    frequency, segments, has_network = None, dict[str, _Segment](), False
    drives, currents = list[_Drive](), Rows()
    loads, ports, joined = dict[str, float](), dict[str, str](), set[str]()
    for at, line in enumerate(source.lines):
        if _ROW.match(line):
            continue
        if match := re.search(r"FREQUENCY *[:=] *(\d\.\d+E[-+]\d+) *MHZ", line, re.I):
            frequency = float(match[1]) * 1e6
        elif re.search("- *SEGMENTATION DATA", line, re.I):
            for k, cells in _table(source, at, 5):
                x, y, z, length = _numbers(source, k, cells[1:5])
                segments[cells[0]] = _Segment(cells[-1], (x, y, z), length)
        elif re.search("- *NETWORK DATA", line, re.I):
            has_network = True
        elif re.search("- *STRUCTURE IMPEDANCE LOADING", line, re.I):
            loads = _resistances(source, at, segments)
            ports = {number: _port(segments, number) for number in loads}
        elif re.search("DATA AT NETWORK CONNECTION POINTS", line, re.I):
            joined = {cells[1] for _, cells in _table(source, at, 5)}
        elif re.search("- *ANTENNA INPUT PARAMETERS", line, re.I):
            drives = [_drive(source, *row) for row in _table(source, at, 5)]
            currents = []
        elif re.search("- *CURRENTS AND LOCATION", line, re.I):
            currents = _table(source, at, 10)
        elif re.search("- *RADIATION PATTERNS", line, re.I):
            theta, phi, field = _pattern(source, at)
            port = place = None
            # A source at a network's port lies across the segment and its load, not in series.
            series = {number: size for number, size in loads.items() if number not in joined}
            ohms = {ports[number]: size for number, size in series.items()}
            if len(drives) == 1 and drives[0].volts and (fed := drives[0].segment) in segments:
                field, port = field / drives[0].volts, _port(segments, fed)
                sizes = {cells[0]: _numbers(source, k, cells[-2:-1])[0] for k, cells in currents}
                wavelength = LIGHT / (frequency or LIGHT)
                place = (
                    _radiator(segments, fed, sizes, wavelength)
                    if has_network
                    else segments[fed].place
                )
            level = _level(drives, series, abs(drives[0].volts) if port else 1)
            records.append(
                Record(theta, phi, field, frequency, port=port, place=place, level=level, ohms=ohms)
            )
    if not records:
        source.fail("holds no RADIATION PATTERNS table. Add an RP card and run it again")
    noted(path, "NEC-2 output", "rE in V, for 1 V where one source drives", "positions in m")
    return records


def _drive(source: Source, at: int, cells: list[str]) -> _Drive:
    real, imaginary, watts = _numbers(source, at, [*cells[2:4], cells[-1]])
    return _Drive(cells[1], complex(real, imaginary), watts)


def _level(drives: list[_Drive], ohms: dict[str, float], volts: float) -> Level:
    """Of the field over `volts`. A source in series with R is a generator of |V|²/8R watts."""
    if drives and all(own.segment in ohms for own in drives):
        watts = sum(abs(own.volts) ** 2 / (8 * ohms[own.segment]) for own in drives)
        listed = ", ".join(dict.fromkeys(f"{ohms[own.segment]:g}" for own in drives))
        meaning = f"realised gain, with the series load of {listed} ohms as the generator's"
    else:
        watts = sum(own.watts for own in drives)
        meaning = "NEC's power gain taken as realised gain, which leaves out mismatch"
    if not 0 < watts < np.inf:
        return Level(None, "no source delivers power")
    return for_power(watts / volts**2, meaning)


def _resistances(source: Source, at: int, segments: dict[str, _Segment]) -> dict[str, float]:
    """The lumped resistance in each segment that has one. NEC prints a zero as a blank."""
    head, ohms = [line.upper() for line in source.lines[at + 1 : at + 3]], dict[str, float]()
    if len(head) < 2 or "RESISTANCE" not in head[0] or "REAL" not in head[1]:
        return ohms
    ends = head[0].index("RESISTANCE") + len("RESISTANCE"), head[1].index("REAL") + len("REAL")
    for line in takewhile(_LOAD.match, source.lines[at + 3 :]):
        sizes, kind = list(re.finditer(r"-?\d\.\d+E[-+]\d+", line)), line.upper().split()[-1]
        is_lumped = kind in ("SERIES", "IMPEDANCE") or (kind == "PARALLEL" and len(sizes) == 1)
        if not is_lumped or not sizes or sizes[0].start() >= ends[kind == "IMPEDANCE"]:
            continue
        where = line[: sizes[0].start()].split()
        if len(loaded := _loaded(segments, where)) == 1:
            ohms[loaded[0]] = ohms.get(loaded[0], 0) + float(sizes[0][0])
    return {number: size for number, size in ohms.items() if size > 0}


def _loaded(segments: dict[str, _Segment], where: list[str]) -> list[str]:
    """From a tag, a range of segments, or a range within a tag."""
    if not all(cell.isdecimal() for cell in where):
        return []
    tag = where[0] if len(where) % 2 else "0"
    own = [number for number, segment in segments.items() if tag in ("0", segment.tag)]
    return own[int(where[-2]) - 1 : int(where[-1])] if len(where) > 1 else own


def _table(source: Source, at: int, least_cells: int = 0) -> Rows:
    """The run of numeric lines under the heading at `at`."""
    lines = source.lines
    first = next((k for k in range(at + 1, min(at + 9, len(lines))) if _ROW.match(lines[k])), at)
    last = next((k for k in range(first, len(lines)) if not _ROW.match(lines[k])), len(lines))
    rows = [(k, re.sub(r"(?<=\d)-", " -", lines[k]).split()) for k in range(first, last)]
    return [(k, cells) for k, cells in rows if len(cells) >= least_cells]


def _numbers(source: Source, at: int, cells: list[str]) -> list[float]:
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        source.fail("holds something other than numbers", at)


def _pattern(source: Source, at: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = _table(source, at)
    for k in [k for k, cells in rows if len(cells) not in (11, 12)] if rows else [at]:
        source.fail("is not a row of a radiation pattern", k)
    values = np.array([_numbers(source, k, cells[:2] + cells[-4:]) for k, cells in rows])
    field = values[:, 2::2] * np.exp(1j * np.radians(values[:, 3::2]))
    head = " ".join(source.lines[at : at + 4])
    if far := re.search(r"/R: *(\d\.\d+E[-+]\d+) AT PHASE:? *(-?\d+\.\d+)", head, re.I):
        field /= float(far[1]) * np.exp(1j * np.radians(float(far[2])))
    return values[:, 0], values[:, 1], field


def _port(segments: dict[str, _Segment], fed: str) -> str:
    """As an EX card names it: the tag, and the segment's number within that tag."""
    tag = segments[fed].tag
    within = [number for number, own in segments.items() if own.tag == tag].index(fed) + 1
    return f"{tag}:{fed if tag == '0' else within}"


def _radiator(
    segments: dict[str, _Segment], fed: str, currents: dict[str, float], wavelength: float
) -> tuple[float, ...] | None:
    """Where the element is: at its source, unless that only feeds a line to it."""
    if not currents or not segments.keys() >= currents.keys():
        return None
    own = [segments[number] for number in currents]
    moments = np.array([size * s.length for s, size in zip(own, currents.values(), strict=True)])
    places = np.array([segment.place for segment in own])
    gaps = np.linalg.norm(places - segments[fed].place, axis=1)
    if gaps[moments >= _RADIATES * moments.max()].min() < _REMOTE * wavelength:
        return segments[fed].place
    strongest = np.array([segment.tag == own[moments.argmax()].tag for segment in own])
    return tuple(places[strongest].mean(axis=0).tolist())


def _is_nec(path: Path, start: str) -> bool:
    return "numerical electromagnetics code" in start or path.suffix.lower() in (".out", ".nec")


READER = Reader(read_nec, recognises=_is_nec)
