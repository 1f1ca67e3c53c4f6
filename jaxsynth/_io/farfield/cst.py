"""CST far-field sources (.ffs) and ASCII exports."""

import re
from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.records import (
    Reader,
    Record,
    Source,
    complex_pairs,
    from_circular,
    from_ludwig,
)
from jaxsynth._runtime.units import HERTZ


def read_ffs(path: Path) -> list[Record]:
    source = Source(path)
    source.drop("//")
    if len(source.lines) < 2 or source.lines[1].strip().lower() != "farfield":
        source.fail("is not of the data type Farfield. Export a far field, not multipoles", 1)
    count = source.count(source.row(2, 1)[0], 2)
    origin, z_axis, x_axis = source.rows(3, 3, 3)
    if not np.allclose([z_axis, x_axis], [[0, 0, 1], [1, 0, 0]], atol=1e-6):
        source.fail("has turned axes. Export it in the global frame", 4)
    at, records = 6 + 4 * count, []
    for frequency in source.rows(6, 4 * count, 1)[3::4, 0]:
        phis, thetas = (source.count(n, at) for n in source.row(at, 2))
        table = source.rows(at + 1, phis * thetas, 6)
        records.append(
            Record(table[:, 1], table[:, 0], complex_pairs(table[:, 2:]), frequency, tuple(origin))
        )
        at += 1 + len(table)
    if at < len(source.lines):
        source.fail("has more rows than its header gives", at)
    return records


def read_ascii(path: Path) -> list[Record]:
    source = Source(path)
    source.drop("#", "--")
    header = re.findall(
        r"([^\[\]]+)\[([^\]]*)\]", re.sub(r"\s", "", "".join(source.lines[:1]).lower())
    )
    if (
        len(header) != 8
        or [name for name, _ in header[:2]] != ["theta", "phi"]
        or "deg" not in header[0][1]
    ):
        source.fail("does not have CST's eight columns, from Theta [deg.] to Ax.Ratio", 0)
    table = source.rows(1, len(source.lines) - 1, 8)
    is_power, parts = not re.search(r"\((e|v)\)", header[2][0]), {}
    for column in (3, 5):
        (name, unit), size = header[column], table[:, column]
        if abs(size).max() > 1e3 if "db" in unit else size.min() < 0:
            source.fail(f"holds a magnitude that cannot be in [{unit}]")
        size = 10 ** (size / 20) if "db" in unit else np.sqrt(size) if is_power else size
        parts[name.removeprefix("abs(")[:3].rstrip(")")] = size * np.exp(
            1j * np.radians(table[:, column + 1])
        )
    theta, phi = table.T[:2]
    match sorted(parts):
        case ["phi", "the"]:
            field = np.stack([parts["the"], parts["phi"]], axis=1)
        case ["cop", "cro"]:
            # CST's default polarisation vector is y, so its co-polar part is Ludwig's second.
            field = from_ludwig(parts["cro"], parts["cop"], phi)
        case ["hor", "ver"]:
            field = from_ludwig(parts["hor"], parts["ver"], phi)
        case ["lef", "rig"]:
            field = from_circular(parts["rig"], parts["lef"], phi)
        case _:
            source.fail("has components that are not Theta and Phi. Export those", 0)
    named = re.search(r"(\d+(?:\.\d+)?) ?([kmg]hz)", path.stem.lower())
    frequency = float(named[1]) * HERTZ[named[2]] if named else None
    return [Record(theta, phi, field, frequency, normalised="dir" in header[2][0])]


FFS = Reader(read_ffs, "ffs")
ASCII = Reader(read_ascii, recognises=lambda path, start: "ax.ratio" in start)
