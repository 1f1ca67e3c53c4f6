"""HFSS .ffd files, and what lists an array's: an index, or metadata in XML or JSON."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from jaxsynth._io.farfield.levels import Level, assumed, for_power
from jaxsynth._io.farfield.records import Reader, Record, Source, complex_pairs
from jaxsynth._io.text import cut_short
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import noted, unsettled
from jaxsynth._runtime.units import hertz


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


class Port(NamedTuple):
    name: str
    file: Path
    place: tuple[float, ...]
    """In metres."""
    watts: dict[float, float]
    """The incident power at each frequency that the file gives."""


def index_entries(path: Path) -> list[Port]:
    source = Source(path)
    form, entries = _FORMS.get(source.text.lstrip()[0], ("index", _of_index))
    try:
        ports = [_port(path, *entry) for entry in entries(source)]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, ElementTree.ParseError) as error:
        source.fail(f"is not HFSS's {form}, or is cut short ({error}). Export it again")
    if not ports:
        source.fail("lists no sources")
    noted(path, f"{form} of an HFSS array", "positions in m")
    return ports


def _port(path: Path, name: str, file: str, place: Any, watts: Any) -> Port:
    named = PureWindowsPath(file.strip().removesuffix(".ffd") + ".ffd")
    # A path from the machine that wrote it leads nowhere here.
    own = path.parent / named.as_posix()
    own = own if own.is_file() and not named.anchor else path.parent / named.name
    x, y, z = map(float, place)
    listed = watts.items() if isinstance(watts, dict) else [("0", watts)] if watts else []
    powers = {hertz(at) or float(at): float(power) for at, power in listed}
    if not np.isfinite([x, y, z]).all() or not all(0 < power < np.inf for power in powers.values()):
        raise ValueError(f"{name} has no place or no power")
    return Port(name, own, (x, y, z), powers)


def _of_index(source: Source) -> Iterator[tuple[Any, ...]]:
    lines = source.lines[1:]
    if not source.text.endswith("\n") and cut_short([line.split()[-1] for line in lines]):
        source.fail("stops in the middle of a number. It is cut short", len(source.lines))
    for name, stem, *place in (line.strip().rsplit(None, 4) for line in lines):
        yield name, stem, place, None


def _of_xml(source: Source) -> Iterator[tuple[Any, ...]]:
    if "<!DOCTYPE" in source.text:
        source.fail("declares a DOCTYPE")
    for node in ElementTree.fromstring(source.text.strip()).iter("Source"):
        watts = {own.get("Freq"): own.findtext("IncidentPower") for own in node.iter("Power")}
        place = node.findtext("ReferenceLocation", "").split(",")
        yield node.attrib["name"], node.findtext("Filename"), place, watts


def _of_json(source: Source) -> Iterator[tuple[Any, ...]]:
    for name, own in json.loads(source.text)["element_pattern"].items():
        yield name, own["file_name"], own["location"], own.get("incident_power")


_METADATA = "hfss_metadata.xml", "pyaedt_antenna_metadata.json"
_FORMS = {"<": ("metadata", _of_xml), "{": ("metadata", _of_json)}


def _check_one_watt(path: Path) -> None:
    """An index gives no power, and metadata beside it may."""
    for other in filter(Path.is_file, map(path.with_name, _METADATA)):
        powers = (watts for port in index_entries(other) for watts in port.watts.values())
        if any(abs(watts - 1) > 1e-3 for watts in powers):
            unsettled(path, f"gives no power, and by {other.name} it is not 1 W. Give that file")


def read_index(path: Path) -> list[Record]:
    ports = index_entries(path)
    if not ports[0].watts:
        _check_one_watt(path)
    return [
        replace(record, port=port.name, place=port.place, level=_level(port, record))
        for port in ports
        for record in read_ffd(port.file)
    ]


def _level(port: Port, record: Record) -> Level:
    if not port.watts:
        return record.level
    watts = port.watts[min(port.watts, key=lambda at: abs(at - (record.frequency or 0)))]
    return for_power(watts, f"realised gain for {watts:g} W incident, as its metadata say")


def _is_index(path: Path, start: str) -> bool:
    is_metadata = re.match(r'\s*(<.*<elementpatterns|\{.*"element_pattern")', start, re.S)
    return bool(is_metadata) or start.split()[:4] == ["source", "name", "file", "name"]


FFD = Reader(read_ffd, "ffd", phase_origin="element")
INDEX = Reader(read_index, recognises=_is_index, phase_origin="element")
