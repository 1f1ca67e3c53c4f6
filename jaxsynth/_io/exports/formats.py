"""Every format that is exported, by the name that `export` gives it."""

from collections.abc import Collection
from pathlib import Path

from jaxsynth._io.exports.writer import Exported, Writer
from jaxsynth._io.folders import write_beside
from jaxsynth._io.ledger import design_in, result_files
from jaxsynth._io.results import excitations_csv
from jaxsynth._io.text import digest_of
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, warn_user
from jaxsynth._runtime.tables import Listed

_PLACES = {
    "hfss": "hfss:MODAL",
    "hfss-terminal": "hfss:TERMINAL",
    "cst": "cst:WRITER",
    "nec": "nec:WRITER",
    "msi": "msi:WRITER",
    "mat": "arrays:MAT",
    "npz": "arrays:NPZ",
    "pattern": "pattern:WRITER",
}
FORMATS: Listed[Writer] = Listed(__package__, _PLACES)


def write_export(
    path: Path, format: str, design: Exported, inputs: Collection[Path], token: str | None = None
) -> None:
    if design.names is not None and len(design.names) != len(design.weights):
        raise InputError(
            f"names has {len(design.names)} entries for {len(design.weights)} elements."
        )
    data = FORMATS[checks.one_of("format", format, FORMATS)].write(design)
    listed, held = result_files(path.parent) or {}, design_in(path.parent)
    has_weights = digest_of(excitations_csv(design.positions, design.weights)) in listed.values()
    token = token or (held if has_weights else None)
    write_beside(path.parent, {path.name: data}, format, inputs, token)
    if listed and not has_weights and (token is None or token != held):
        warn_user(
            f"{path} is not of the design that is saved beside it. Save this design there too, or "
            "export to another folder."
        )
