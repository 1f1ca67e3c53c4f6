"""Feko .ffe files."""

import re
from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.levels import Gain, Level, fitted
from jaxsynth._io.farfield.records import Reader, Record, Source, complex_pairs
from jaxsynth._runtime.readings import noted

_COLUMNS = ["theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)"]
_GAINS = {
    "reali[sz]ed ?gain": Gain.REALISED,
    "gain": Gain.ACCEPTED,
    "directivity": Gain.DIRECTIVITY,
}


def read_ffe(path: Path) -> list[Record]:
    source, at = Source(path), 0
    records: list[Record] = []
    source.drop("##", "**")
    while at < len(source.lines) or not records:
        first, keys = at, {}
        names: list[str] = []
        while at < len(source.lines) and (line := source.lines[at].strip()).startswith("#"):
            name, _, value = line[1:].partition(":")
            keys[name.strip().lower()] = value.strip()
            names, at = re.findall(r'"([^"]*)"', line.lower()) or names, at + 1
        if keys.get("coordinate system", "spherical").lower() != "spherical":
            source.fail("is not on a spherical grid. Request the far field in theta and phi", first)
        try:
            frequency, thetas, phis = (
                float(keys[k]) for k in ("frequency", "no. of theta samples", "no. of phi samples")
            )
            origin, u, v = (
                np.array(re.split(r"[\s,]+", keys.get(k, default).strip("() ")), float).reshape(3)
                for k, default in (
                    ("origin", "0 0 0"),
                    ("u-vector", "1 0 0"),
                    ("v-vector", "0 1 0"),
                )
            )
            columns = [names.index(name) for name in _COLUMNS]
        except (KeyError, ValueError):
            source.fail(
                "needs a header here with the frequency, the sample counts and the E-field "
                "columns. It may be cut short",
                first,
            )
        if not np.allclose([u, v], np.eye(3)[:2], atol=1e-6):
            source.fail("has a turned workplane. Request the far field in the global frame", first)
        table = source.rows(at, source.count(thetas, first) * source.count(phis, first), len(names))
        theta, phi = table[:, columns[:2]].T
        field, port = complex_pairs(table[:, columns[2:]]), keys.get("configuration name")
        level = _level(field, dict(zip(names, table.T, strict=True)), keys.get("efficiency", ""))
        records.append(Record(theta, phi, field, frequency, tuple(origin), port, level=level))
        at += len(table)
    noted(path, "Feko far field", "rE in V")
    return records


def _level(field: np.ndarray, columns: dict[str, np.ndarray], efficiency: str) -> Level:
    """The total gain or directivity, in dBi, fixes the scale of the field."""
    for words, kind in _GAINS.items():
        for name in (name for name in columns if re.fullmatch(rf"{words} ?\(total\)", name)):
            if kind is Gain.DIRECTIVITY and 0 < (share := _number(efficiency)) <= 1:
                return fitted(field, columns[name] + 10 * np.log10(share), Gain.ACCEPTED)
            return fitted(field, columns[name], kind)
    return Level(None, "it has no column of total gain or directivity")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


READER = Reader(read_ffe, "ffe")
