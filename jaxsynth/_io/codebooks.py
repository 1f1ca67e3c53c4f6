"""A codebook's beams as records: its two tables, and the journal from which a run resumes."""

import io
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from jaxsynth._geometry.lattice import ports_at
from jaxsynth._io.exports.writer import table_bytes
from jaxsynth._io.files import write_files

WEIGHTS, FIGURES, PICTURE = "codebook.csv", "beams.csv", "coverage.png"
_JOURNAL = ".jaxsynth-beams"


class Entry(NamedTuple):
    """One beam. One that could not be stated has a reason, and no columns."""

    number: int
    met: bool
    figures: dict[str, float | None]
    reasons: tuple[str, ...]
    """Why it is not met."""
    columns: dict[str, np.ndarray]
    """For each element: "weight", then any codes and settings."""


def weights_csv(positions: np.ndarray, entries: Sequence[Entry]) -> bytes:
    """The columns of excitations.csv after `beam`, and then the codes and settings."""
    solved = [entry for entry in entries if entry.columns]
    extra = [name for name in solved[0].columns if name != "weight"]
    header = ["beam", "element", "x", "y", "z", "re", "im", "amplitude", "phase_deg"]
    header += [f"setting_{name}" if name in header else name for name in extra]
    ports = ports_at(positions)
    header += ["port"] * (ports - 1)
    text, places = io.BytesIO(), [",".join(map(repr, row)) for row in (positions + 0.0).tolist()]
    text.write(table_bytes([header]))
    for entry in solved:
        w = entry.columns["weight"]
        parts = [w.real + 0.0, w.imag + 0.0, abs(w), np.angle(w, deg=True) + 0.0]
        parts += [entry.columns[name] for name in extra] + [np.arange(len(w)) % 2] * (ports - 1)
        cells = zip(*(part.tolist() for part in parts), strict=True)
        lines = (
            f"{entry.number},{n // ports},{places[n]},{','.join(map(repr, row))}\n"
            for n, row in enumerate(cells)
        )
        text.write("".join(lines).encode())
    return text.getvalue()


def figures_csv(labels: Sequence[str], aims: np.ndarray, entries: Sequence[Entry]) -> bytes:
    names = [
        *dict.fromkeys(k for entry in entries for k, v in entry.figures.items() if v is not None)
    ]
    rows = (
        [
            entry.number,
            *at,
            str(entry.met).lower(),
            *map(entry.figures.get, names),
            " ".join(entry.reasons),
        ]
        for at, entry in zip(aims.tolist(), entries, strict=True)
    )
    return table_bytes([["beam", *labels, "met", *names, "reason"], *rows])


class Journal:
    """The beams that are done, in files that each appear whole, under a digest of their problem."""

    def __init__(self, folder: Path, digest: str) -> None:
        self._folder, self._digest = folder / _JOURNAL, digest[:16]

    def entries(self) -> dict[int, Entry]:
        """Those of any other problem are removed, and a damaged file's are solved again."""
        found: dict[int, Entry] = {}
        for path in self._folder.glob("*.npz"):
            if path.name.startswith(self._digest):
                with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
                    found |= _read(path)
            elif re.fullmatch(r"[0-9a-f]{16}-\d+\.npz", path.name):
                path.unlink(missing_ok=True)
        return found

    def add(self, entries: Sequence[Entry]) -> None:
        arrays: dict[str, Any] = {
            f"{e.number}/{k}": v for e in entries for k, v in e.columns.items()
        }
        about = json.dumps([[*entry[:-1], list(entry.columns)] for entry in entries])
        np.savez(data := io.BytesIO(), about=about, **arrays)
        write_files(self._folder, {f"{self._digest}-{entries[0].number}.npz": data.getvalue()})


def _read(path: Path) -> dict[int, Entry]:
    with np.load(path, allow_pickle=False) as arrays:
        return {
            number: Entry(
                number, met, figures, (*reasons,), {k: arrays[f"{number}/{k}"] for k in names}
            )
            for number, met, figures, reasons, names in json.loads(str(arrays["about"]))
        }
