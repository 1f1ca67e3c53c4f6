"""Writing files so that a run that fails or is killed leaves all the old ones or all the new.

Several names cannot be replaced in one step. So each first becomes a link to its old content by
way of one shared link, that link is turned to the new content, and each then becomes a file again.
Where the file system has no links, the old files move aside and the new ones move in. If that is
cut short it is undone, at once or by the next run.
"""

import os
import shutil
import sys
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxsynth._runtime.errors import InputError

_SWAP = ".jaxsynth-swap"


def check_writable(folder: Path) -> None:
    """Refuse, before any long work, a folder that cannot be made or written."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path)
    )
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so {folder} cannot be a folder. Choose another.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. Choose another folder.")


def write_files(folder: Path, files: Mapping[str, bytes], stale: Iterable[str] = ()) -> None:
    """Write all of `files` and remove the `stale` ones, or do neither."""
    check_writable(folder)
    everything = {*files, *stale}
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder. Move it, or write somewhere else.")
    try:
        if folder.exists() or not _created(folder, files):
            with _locked(folder):
                _replace(folder, files, everything)
    except OSError as error:
        named = {Path(path).name for path in (error.filename, error.filename2) if path}
        for name in (name for name in named & everything if (folder / name).exists()):
            raise InputError(
                f"{folder / name} cannot be replaced: {error.strerror}. If another program has it "
                "open, close it there. The folder is as it was."
            ) from None
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None


def settle(folder: Path) -> None:
    """Finish or undo what a killed run left half done."""
    with suppress(OSError), _locked(folder):
        _settle(folder)


def _fill(folder: Path, files: Mapping[str, bytes]) -> None:
    folder.mkdir(parents=True)
    for name, data in files.items():
        with (folder / name).open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())


def _created(folder: Path, files: Mapping[str, bytes]) -> bool:
    """A new folder appears whole. False if another run made it first."""
    staging = folder.absolute().parent / f".jaxsynth-{uuid.uuid4().hex}"
    try:
        _fill(staging, files)
        if folder.exists():
            return False
        staging.rename(folder)
        return True
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _replace(folder: Path, files: Mapping[str, bytes], names: Collection[str]) -> None:
    swap = folder / _SWAP
    _settle(folder)
    try:
        _fill(swap / "new", files)
        if len(names) == len(files) == 1:
            (swap / "new" / (name := next(iter(files)))).replace(folder / name)
        elif _linked_to_old(folder, names):
            _link(swap / "now", "new", swap, is_folder=True)
        else:
            _moved_in(folder, files, names)
    finally:
        _settle(folder)


def _moved_in(folder: Path, files: Collection[str], names: Collection[str]) -> None:
    """Every old file leaves before a new one comes, so the two designs are never mixed."""
    swap = folder / _SWAP
    (swap / "aside").mkdir()
    for name in (name for name in names if os.path.lexists(folder / name)):
        (folder / name).replace(swap / "aside" / name)
    (swap / "coming").mkdir()
    for name in files:
        (swap / "coming" / name).touch()
        (swap / "new" / name).replace(folder / name)
    (swap / "aside").rename(swap / "gone")


def _linked_to_old(folder: Path, names: Collection[str]) -> bool:
    swap = folder / _SWAP
    (swap / "old").mkdir()
    try:
        _link(swap / "now", "old", swap, is_folder=True)
        _link(swap / "now", "old", swap, is_folder=True)
    # Some systems refuse to make a link, and some to replace one.
    except OSError:
        return False
    for name in names:
        if (folder / name).exists():
            shutil.copy2(folder / name, swap / "old" / name)
        _link(folder / name, f"{_SWAP}/now/{name}", swap)
    return True


def _link(path: Path, target: str, swap: Path, is_folder: bool = False) -> None:
    (swap / "link").symlink_to(target, is_folder)
    (swap / "link").replace(path)


def _settle(folder: Path) -> None:
    """End a swap, this run's or a killed one's: undo its moves, and turn its links into files."""
    if not (swap := folder / _SWAP).exists():
        return
    if (swap / "aside").exists():
        for mark in list(swap.glob("coming/*")):
            (folder / mark.name).unlink(missing_ok=True)
            mark.unlink()
        for path in list(swap.glob("aside/*")):
            path.replace(folder / path.name)
    for path in list(folder.iterdir()):
        if path.is_symlink() and path.readlink().parts[:1] == (_SWAP,):
            if path.exists():
                (folder / path.readlink()).replace(path)
            else:
                path.unlink()
    shutil.rmtree(swap)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep two runs from swapping in one folder at once, where the system can."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
