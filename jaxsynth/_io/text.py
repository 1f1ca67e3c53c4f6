"""The one place where a user's file is read, and becomes text."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from charset_normalizer import from_bytes

from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import opened

MEGABYTE = 2**20
_WIDE = ("utf_16", "utf_16_le", "utf_16_be", "utf_32")


def fail(path: Path, message: str, line: int | None = None) -> NoReturn:
    raise InputError(f"{path}{f', line {line}' if line else ''}: {message}.") from None


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def read_bytes(path: Path, most_megabytes: int) -> bytes:
    try:
        if not path.is_file():
            fail(path, f"{'is not a file' if path.exists() else 'no such file'}. Check the path")
        if (size := path.stat().st_size / MEGABYTE) > most_megabytes:
            fail(
                path, f"{size:.0f} MB is over the limit of {most_megabytes} MB for its kind of file"
            )
        data = path.read_bytes()
    except OSError as error:
        fail(path, f"cannot be read: {error.strerror}")
    opened(path, digest_of(data))
    return data


def read_text(path: Path, most_megabytes: int) -> str:
    return decoded(path, read_bytes(path, most_megabytes))


def decoded(path: Path, data: bytes, code_page: str | None = None) -> str:
    """Text with Unix line ends, from Unicode or else from one legacy code page."""
    allowed = ["utf_8", *_WIDE] if b"\0" in data else ["utf_8", code_page or "cp1252"]
    found = from_bytes(data, cp_isolation=allowed, threshold=9, preemptive_behaviour=False)
    # The library ranks by how much a text looks like prose, which a table's symbols mislead.
    best = max(found, key=lambda own: (own.encoding == "utf_8") != (b"\0" in data), default=None)
    if best is None or "\0" in (text := str(best)):
        fault = f"is not text in Unicode or {code_page or 'Windows-1252'}, or is cut short"
        fail(path, f"{fault}. Save it as plain text or CSV, in UTF-8")
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def cut_short(cells: Sequence[str]) -> bool:
    """Whether the last of a column's numbers lacks digits that all those before it have."""

    def form(cell: str) -> tuple[bool, int]:
        parts = re.split("[.,]", cell, maxsplit=1)
        return "e" in cell.lower(), len(parts[1]) if len(parts) > 1 else -1

    forms = {form(cell) for cell in cells[:-1]}
    return len(cells) > 3 and len(forms) == 1 and form(cells[-1]) < forms.pop()
