"""The one place where a user's file becomes text."""

import codecs
import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from jaxsynth._runtime.errors import InputError

MEGABYTE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_digests: ContextVar[list[str] | None] = ContextVar("digests", default=None)


@contextmanager
def digests_of_reads() -> Iterator[list[str]]:
    """A list that gains the SHA-256 of each file that is read inside the block."""
    token = _digests.set(found := list[str]())
    try:
        yield found
    finally:
        _digests.reset(token)


def read_text(path: Path, most_megabytes: int) -> str:
    """The file's text with Unix line ends, whatever it was saved as.

    A legacy code page is read as Windows-1252. Numbers and keys are the same in all of them.
    """
    try:
        if not path.is_file():
            fault = "is not a file" if path.exists() else "no such file"
            raise InputError(f"{path}: {fault}. Check the path.")
        if (size := path.stat().st_size) > most_megabytes * MEGABYTE:
            raise InputError(
                f"{path}: {size / MEGABYTE:.0f} MB is over the limit of {most_megabytes} MB for "
                "this kind of file."
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if (digests := _digests.get()) is not None:
        digests.append(hashlib.sha256(data).hexdigest())
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    if "\0" in text or data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is not text, or is cut short. Save it as plain text or CSV.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def cut_short(cells: Sequence[str]) -> bool:
    """Whether the last of a column's numbers lacks digits that all those before it have."""

    def form(cell: str) -> tuple[bool, int]:
        parts = re.split("[.,]", cell, maxsplit=1)
        return "e" in cell.lower(), len(parts[1]) if len(parts) > 1 else -1

    forms = {form(cell) for cell in cells[:-1]}
    return len(cells) > 3 and len(forms) == 1 and form(cells[-1]) < forms.pop()
