"""A folder of entries that outlive the process. Any fault in it costs time, and nothing else."""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

VARIABLE, OFF = "JAXSYNTH_CACHE", "off"
# A solve keeps a few megabytes, so this holds those of about a hundred different ones.
MOST_BYTES = 500e6
_SUFFIX, _DIGEST_BYTES = ".jaxsynth", 32


def folder() -> Path | None:
    """None if the cache is off or cannot be made, or if another user could write to it.

    An entry is machine code, which runs as the user who loads it.
    """
    given = os.environ.get(VARIABLE)
    if given and given.lower() == OFF:
        return None
    with suppress(OSError, RuntimeError):
        path = (
            Path(given or platformdirs.user_cache_dir("jaxsynth", False)).expanduser() / "programs"
        )
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
        if os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022):
            return path
    return None


def read(home: Path, name: str) -> bytes | None:
    """None if the entry is missing or damaged."""
    try:
        content = (path := home / f"{name}{_SUFFIX}").read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return payload if digest == _digest(name, payload) else None


def write(home: Path, name: str, payload: bytes) -> None:
    """Whole or not at all, so that runs may share the folder. The least used entries make room."""
    with suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=home, suffix=_SUFFIX, delete=False) as file:
            file.write(_digest(name, payload) + payload)
        Path(file.name).replace(home / f"{name}{_SUFFIX}")
    entries = []
    for path in home.glob(f"*{_SUFFIX}"):
        with suppress(OSError):
            entries.append(((status := path.stat()).st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with suppress(OSError):
                path.unlink()


def _digest(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()
