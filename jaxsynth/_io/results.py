"""A design's files: excitations.csv and report.json."""

import dataclasses
import json
import platform
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsynth._analysis.channels import Channels
from jaxsynth._analysis.findings import TOLERANCE_DB
from jaxsynth._analysis.match import ActiveMatch
from jaxsynth._analysis.report import Report
from jaxsynth._geometry.lattice import ports_at
from jaxsynth._io.exports.writer import table_bytes
from jaxsynth._io.ledger import seal_of
from jaxsynth._io.text import digest_of
from jaxsynth._runtime.devices import in_use
from jaxsynth._runtime.versions import NUMERICAL_LIBRARIES, version_of

FORMAT = 1
# Scaling weights again changes their last bits, so a digest takes only this many decimals.
_DIGEST_DECIMALS = 9


def weights_digest(weights: np.ndarray) -> str:
    """The same for weights that differ only in scale."""
    scaled = np.asarray(weights, complex) / (abs(weights).max() or 1)
    return digest_of((np.round([scaled.real, scaled.imag], _DIGEST_DECIMALS) + 0.0).tobytes())


def excitations_csv(positions: np.ndarray, weights: np.ndarray) -> bytes:
    places = dict(zip("xyz", positions.T + 0.0, strict=True))
    return by_element(["element"], places | complex_columns(weights), positions)


def with_ports(columns: dict[str, np.ndarray], positions: np.ndarray | None) -> bytes:
    """Its "element" counts the rows of `positions`. Two ports get one number, and a last column."""
    if positions is not None and ports_at(positions) == 2:
        element, port = np.divmod(columns["element"], 2)
        columns = columns | {"element": element, "port": port}
    rows = zip(*(column.ravel().tolist() for column in columns.values()), strict=True)
    return table_bytes([[*columns], *rows])


def by_element(
    indices: list[str], columns: dict[str, np.ndarray], positions: np.ndarray | None
) -> bytes:
    """Columns of one shape, after a column that counts along each of their axes."""
    counts: list[np.ndarray] = [*np.indices(next(iter(columns.values())).shape)]
    return with_ports(dict(zip(indices, counts, strict=True)) | columns, positions)


def complex_columns(values: np.ndarray) -> dict[str, np.ndarray]:
    parts = values.real, values.imag, abs(values), np.angle(values, deg=True)
    names = "re", "im", "amplitude", "phase_deg"
    return {name: part + 0.0 for name, part in zip(names, parts, strict=True)}


def feed_tables(channels: Channels, positions: np.ndarray) -> dict[str, bytes]:
    paths = dict(channels.network)
    paths |= complex_columns(paths.pop("path"))
    return {
        "channels.csv": by_element(["mask", "channel"], complex_columns(channels.values), None),
        "network.csv": with_ports(paths, positions),
    }


def match_csv(match: ActiveMatch, positions: np.ndarray) -> bytes:
    columns = {
        "label": np.broadcast_to(np.array(match.patterns)[:, None], match.reflection.shape),
        "active_vswr": match.vswr,
        "reflection_re": match.reflection.real,
        "reflection_im": match.reflection.imag,
        "resistance_ohm": match.impedance.real,
        "reactance_ohm": match.impedance.imag,
    }
    return by_element(["pattern", "element"], columns, positions)


def environment() -> dict[str, Any]:
    """The versions and the device that made a result."""
    versions = {"python": platform.python_version()}
    versions |= {name: version_of(name) for name in ("jaxsynth", *NUMERICAL_LIBRARIES)}
    device = in_use()[0]
    kind = (
        device.platform
        if device.device_kind == device.platform
        else f"{device.platform} ({device.device_kind})"
    )
    return {"versions": versions, "device": kind, "device_count": len(in_use())}


def report_json(report: Report, about: dict[str, Any], files: Mapping[str, bytes]) -> bytes:
    content = {
        "format": FORMAT,
        "met": report.met,
        "listed_only": report.listed_only,
        "method": about["method"],
        "stop": report.stop,
        "tolerance_db": TOLERANCE_DB,
        "violations": report.violations,
        "figures": report.figures,
        "margins": [dataclasses.asdict(margin) | {"met": margin.met} for margin in report.margins],
        **({"simultaneous": report.simultaneous} if report.simultaneous else {}),
        **({"errors": report.errors} if report.errors else {}),
        "limiting": report.limiting,
        "readings": report.readings,
        **about,
    }
    return sealed_json(content, files)


def sealed_json(content: dict[str, Any], files: Mapping[str, bytes]) -> bytes:
    """With a digest of each file that belongs to it, and one of itself."""
    content = content | {"files": {name: digest_of(data) for name, data in files.items()}}
    content["digest"] = seal_of(content)
    return (json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n").encode()
