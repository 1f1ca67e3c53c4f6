"""Which files of a folder jaxsynth wrote, and nobody has changed since.

A result's report.json lists its own. A hidden ledger lists the rest: exports, yields and sweeps.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

LEDGER, REPORT = ".jaxsynth-files.json", "report.json"
# A report with no digest of its own has only these keys, unless somebody has added to it.
_UNSEALED_KEYS = frozenset(
    re.findall(
        r"\w+",
        "format met method tolerance_db violations figures margins limiting notes details seed "
        "weight_shape names spec_folder spec versions device device_count precision seconds files",
    )
)


class Entry(NamedTuple):
    digest: str
    format: str
    """The export's format, or the command that wrote it."""
    design: str | None = None
    """The digest of the design that it was made from, if that is known."""


def is_intact(path: Path, digest: str) -> bool:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == digest
    except OSError:
        return False


def _report(folder: Path) -> dict[str, Any]:
    """Empty if the folder has no report of ours."""
    try:
        report = json.loads((folder / REPORT).read_bytes())
        is_ours = {"format", "met", "weight_shape"} <= report.keys()
        return report if is_ours and isinstance(report["files"], dict) else {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}


def result_files(folder: Path) -> dict[str, str] | None:
    """The digests that the folder's report lists, or None if it has no report of ours."""
    if not (report := _report(folder)):
        return None
    return {Path(name).name: str(digest) for name, digest in report["files"].items()}


def design_in(folder: Path) -> str | None:
    return _report(folder).get("design")


def seal_of(report: Mapping[str, Any]) -> str:
    """A digest of all that a report says, however its text is laid out."""
    content = {key: value for key, value in report.items() if key != "digest"}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def is_report_intact(folder: Path) -> bool:
    report = _report(folder)
    if "digest" in report:
        return bool(report["digest"] == seal_of(report))
    return bool(report) and report.keys() <= _UNSEALED_KEYS


def entries(folder: Path) -> dict[str, Entry]:
    """The ledger's files that are still there, edited or not."""
    try:
        listed = json.loads((folder / LEDGER).read_bytes())["files"].items()
        found = {Path(name).name: Entry(**entry) for name, entry in listed}
        return {name: entry for name, entry in found.items() if (folder / name).is_file()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}


def ledger_bytes(listed: Mapping[str, Entry]) -> bytes:
    files = {name: entry._asdict() for name, entry in listed.items()}
    return json.dumps({"format": 1, "files": files}, indent=1).encode()


def format_written(path: Path) -> str | None:
    entry = entries(path.parent).get(path.name)
    return entry.format if entry and is_intact(path, entry.digest) else None
