"""Writing files so that a run that fails or is killed leaves all the old ones or all the new.

The new files are staged, the old ones move aside, and the new ones move in. One rename then makes
that final. Until it has, `settle` undoes the moves: at once, or when the folder is next opened.
"""

import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxsynth._runtime.errors import InputError

_SWAP = ".jaxsynth-swap"


def check_writable(folder: Path) -> None:
    """Refuse, before any long work, a folder that cannot be made or written."""
    existing = next(filter(os.path.lexists, (folder.absolute(), *folder.absolute().parents)))
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so {folder} cannot be a folder. Choose another.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. Choose another folder.")


def write_files(folder: Path, files: Mapping[str, bytes], stale: Iterable[str] = ()) -> None:
    """Write all of `files` and remove the `stale` ones, or do neither."""
    check_writable(folder)
    names, is_new = {*files, *stale}, not folder.exists()
    for name in (name for name in files if (folder / name).is_dir()):
        raise InputError(f"{folder / name} is a folder. Move it, or write somewhere else.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _settled(folder):
            _replace(folder, files, names)
    except OSError as error:
        with suppress(OSError):
            folder.rmdir() if is_new else None
        named = {Path(path).name for path in (error.filename, error.filename2) if path}
        for name in (name for name in named & names if (folder / name).exists()):
            raise InputError(
                f"{folder / name} cannot be replaced: {error.strerror}. If another program has it "
                "open, close it there. The folder is as it was."
            ) from None
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None


def settle(folder: Path) -> None:
    """Undo what a killed run left half done, or wait for a run that is writing."""
    with suppress(OSError), _settled(folder):
        pass


def _replace(folder: Path, files: Mapping[str, bytes], names: set[str]) -> None:
    for part in ("new", "aside", "coming"):
        (folder / _SWAP / part).mkdir(parents=True)
    swap = folder / _SWAP
    for name, data in files.items():
        with (swap / "new" / name).open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    for name in (name for name in names if os.path.lexists(folder / name)):
        (folder / name).replace(swap / "aside" / name)
    for name in files:
        (swap / "coming" / name).touch()
        (swap / "new" / name).replace(folder / name)
    (swap / "aside").rename(swap / "gone")


def _undo(folder: Path) -> None:
    if (folder / _SWAP / "aside").exists():
        for mark in list(folder.glob(f"{_SWAP}/coming/*")):
            (folder / mark.name).unlink(missing_ok=True)
            mark.unlink()
        for path in list(folder.glob(f"{_SWAP}/aside/*")):
            path.replace(folder / path.name)
    shutil.rmtree(folder / _SWAP, ignore_errors=True)


@contextmanager
def _settled(folder: Path) -> Iterator[None]:
    """With no swap under way before or after, and no other run in the folder meanwhile."""
    descriptor = None if sys.platform == "win32" else os.open(folder, os.O_RDONLY)
    try:
        if descriptor is not None:
            import fcntl

            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        _undo(folder)
        try:
            yield
        finally:
            _undo(folder)
    finally:
        if descriptor is not None:
            os.close(descriptor)
