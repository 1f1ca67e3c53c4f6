"""Which files of a folder jaxsynth wrote, and nobody has changed since.

A result's report.json lists its own. A hidden ledger lists the rest: exports, yields and sweeps.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

LEDGER, REPORT = ".jaxsynth-files.json", "report.json"


class Entry(NamedTuple):
    digest: str
    format: str
    """The export's format, or the command that wrote it."""
    design: str | None = None
    """A token of the `Design` that it was made from, if that was in memory."""


def is_intact(path: Path, digest: str) -> bool:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == digest
    except OSError:
        return False


def result_files(folder: Path) -> dict[str, str] | None:
    """The digests that the folder's report lists, or None if it has no report of ours."""
    try:
        report = json.loads((folder / REPORT).read_bytes())
        files = {Path(name).name: str(digest) for name, digest in report["files"].items()}
        return files if {"format", "met", "weight_shape"} <= report.keys() else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def entries(folder: Path) -> dict[str, Entry]:
    """The ledger's files that are still as they were written."""
    try:
        listed = json.loads((folder / LEDGER).read_bytes())["files"].items()
        found = {Path(name).name: Entry(**entry) for name, entry in listed}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}
    return {name: entry for name, entry in found.items() if is_intact(folder / name, entry.digest)}


def ledger_bytes(listed: Mapping[str, Entry]) -> bytes:
    files = {name: entry._asdict() for name, entry in listed.items()}
    return json.dumps({"format": 1, "files": files}, indent=1).encode()


def format_written(path: Path) -> str | None:
    entry = entries(path.parent).get(path.name)
    return entry and entry.format
