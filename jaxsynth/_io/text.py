"""The one place where a user's file is read, and becomes text."""

import codecs
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import opened

MEGABYTE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Text(NamedTuple):
    content: str
    is_legacy: bool = False
    """Whether it is in a code page that nothing names, and was read as Windows-1252.

    Numbers and keys are the same in all code pages. Names are not.
    """


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def read_bytes(path: Path, most_megabytes: int) -> bytes:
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
    opened(path, digest_of(data))
    return data


def read_text(path: Path, most_megabytes: int) -> str:
    return decoded(path, read_bytes(path, most_megabytes)).content


def decoded(path: Path, data: bytes, code_page: str | None = None) -> Text:
    """Text with Unix line ends, whatever it was saved as. A byte-order mark beats `code_page`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), code_page)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text, is_legacy = data.decode(encoding or "utf-8"), False
    except LookupError:
        raise InputError(
            f'{path}: encoding is {code_page!r}. Give one such as "cp1251" or "gbk".'
        ) from None
    except UnicodeError:
        if code_page:
            raise InputError(f"{path}: is not in the encoding {code_page!r}. Check it.") from None
        text, is_legacy = "\0" if encoding else data.decode("cp1252", errors="replace"), True
    if "\0" in text or data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is not text, or is cut short. Save it as plain text or CSV.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(text.lstrip("\ufeff").rstrip("\x1a"), is_legacy)


def is_western(word: str) -> bool:
    """Whether text read as Windows-1252 looks it: a few accented letters among plain ones."""
    foreign = re.findall(r"[^\x00-\x7f]+", word)
    return not foreign or (
        bool(re.search("[A-Za-z]", word))
        and all(len(run) < 3 and re.fullmatch("[À-ÖØ-öø-ÿ°µºª–œŒ]+", run) for run in foreign)
    )


def cut_short(cells: Sequence[str]) -> bool:
    """Whether the last of a column's numbers lacks digits that all those before it have."""

    def form(cell: str) -> tuple[bool, int]:
        parts = re.split("[.,]", cell, maxsplit=1)
        return "e" in cell.lower(), len(parts[1]) if len(parts) > 1 else -1

    forms = {form(cell) for cell in cells[:-1]}
    return len(cells) > 3 and len(forms) == 1 and form(cells[-1]) < forms.pop()
