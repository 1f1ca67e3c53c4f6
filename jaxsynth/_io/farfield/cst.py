"""CST far-field sources (.ffs) and ASCII exports."""

import re
from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.frequencies import said_in
from jaxsynth._io.farfield.levels import SAME_DB, UNKNOWN, Gain, Level, assumed, for_power
from jaxsynth._io.farfield.records import (
    Reader,
    Record,
    Source,
    complex_pairs,
    from_circular,
    from_ludwig,
)
from jaxsynth._runtime import checks
from jaxsynth._runtime.readings import noted

# On a pole the field is one vector. Printed to four digits, it varies by less than this share.
_ON_POLE = 0.02
# A port's default signal is 1 √W at its peak.
_STIMULATED_WATTS = 0.5
_GAINS = {"rlz|reali[sz]ed": Gain.REALISED, "gain": Gain.ACCEPTED, "dir": Gain.DIRECTIVITY}
_VOLT_DB = {"": 0, "m": -60, "u": -120, "µ": -120, "μ": -120}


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
    for *watts, frequency in source.rows(6, 4 * count, 1).reshape(-1, 4):
        phis, thetas = (source.count(n, at) for n in source.row(at, 2))
        table = source.rows(at + 1, phis * thetas, 6)
        field, level = complex_pairs(table[:, 2:]), _level_for(*watts)
        records.append(
            Record(table[:, 1], table[:, 0], field, frequency, tuple(origin), level=level)
        )
        at += 1 + len(table)
    if at < len(source.lines):
        source.fail("has more rows than its header gives", at)
    noted(path, "CST far-field source", "rE in V")
    return records


def _level_for(radiated: float, accepted: float, stimulated: float) -> Level:
    """A power that is not known is written as -1."""
    powers = {"stimulated": stimulated, "accepted": accepted, "radiated": radiated}
    for kind, (name, watts) in zip(Gain, powers.items(), strict=True):
        if watts > 0:
            return for_power(watts, f"{kind.value}, from its {name} power", kind is Gain.REALISED)
    return Level(None, "it states no power")


def _level_of(name: str, unit: str, peak: float) -> Level:
    """By the heading of the total, and the unit of the components."""
    for words, kind in _GAINS.items():
        if re.search(words, name):
            if "dbi" not in unit and abs(20 * np.log10(peak or 1)) < SAME_DB:
                return Level(None, "it is normalised")
            return Level(0.0, kind.value)
    volts = re.fullmatch(r"(?:db)?\(?([mµμu]?)v(/m)?\)?", unit)
    if not volts or not re.search(r"\((e|v)\)", name):
        return UNKNOWN
    level = assumed(_STIMULATED_WATTS, "CST")
    return level._replace(
        unit_db=(level.unit_db or 0) + _VOLT_DB[volts[1]],
        meaning=level.meaning + ", at an assumed 1 m" * bool(volts[2]),
    )


def read_ascii(path: Path, basis: str | None = None) -> list[Record]:
    source = Source(path)
    said = said_in(line for line in source.lines if line.lstrip().startswith("#"))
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
    is_power, parts = not re.search(r"\((e|v|h)\)", header[2][0]), {}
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
            field, held = np.stack([parts["the"], parts["phi"]], axis=1), "theta and phi"
        case ["cop", "cro"]:
            # CST's default polarisation vector is y, so its co-polar part is Ludwig's second.
            field, held = from_ludwig(parts["cro"], parts["cop"], phi), "Ludwig's third, co along y"
        case ["hor", "ver"]:
            field, held = from_ludwig(parts["hor"], parts["ver"], phi), "Ludwig's third"
        case ["lef", "rig"]:
            fields = {
                "ludwig": from_circular(parts["rig"], parts["lef"], phi),
                "spherical": from_circular(parts["rig"], parts["lef"], 0 * phi),
            }
            chosen = checks.one_of("basis", basis or _basis_of(source, theta, phi, fields), fields)
            field, held = fields[chosen], f"left and right, {chosen}"
        case _:
            source.fail("has components that are not Theta and Phi. Export those", 0)
    if basis and "lef" not in parts:
        source.fail("has no Left and Right, which is all that basis is for. Leave it out")
    noted(path, "CST ASCII export", f"{header[2][0]} in {header[3][1] or 'linear units'}")
    level = _level_of(header[2][0], header[3][1], np.hypot(*abs(field).T).max())
    is_directivity = "dir" in header[2][0]
    return [
        Record(theta, phi, field, normalised=is_directivity, basis=held, level=level, said=said)
    ]


def _basis_of(
    source: Source, theta: np.ndarray, phi: np.ndarray, fields: dict[str, np.ndarray]
) -> str:
    """The header is the same for both. Only the right one gives one vector all round a pole."""
    fits = dict.fromkeys(fields, True)
    for name, field in fields.items():
        for pole, sign in ((0, 1), (180, -1)):
            rows = abs(abs(theta) - pole) < 1e-3
            vectors = from_ludwig(field[rows, 0], field[rows, 1], -sign * phi[rows])
            spread = abs(vectors - vectors[:1]).max(initial=0)
            fits[name] &= bool(spread <= _ON_POLE * abs(field).max())
    if sum(fits.values()) != 1 and not np.allclose(fields["ludwig"], fields["spherical"]):
        source.fail(
            "has Left and Right, and its poles do not show on which basis. Give basis = "
            '"ludwig" or "spherical"'
        )
    return max(fits, key=fits.__getitem__)


FFS = Reader(read_ffs, "ffs")
ASCII = Reader(read_ascii, recognises=lambda path, start: "ax.ratio" in start, options=("basis",))
