"""Writing files so that a failed or interrupted run leaves earlier ones whole."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from jaxsynth._runtime.errors import InputError


def check_writable(folder: Path) -> None:
    """Refuse, before any long work, a folder that cannot be made or written."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path)
    )
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so {folder} cannot be a folder. Choose another.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. Choose another folder.")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block ends."""
    caught: list[int] = []
    wanted = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    before = {number: signal.signal(number, lambda n, _: caught.append(n)) for number in wanted}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for held in caught[:1]:
            signal.raise_signal(held)


def write_files(folder: Path, files: Mapping[str, bytes], stale: Iterable[str] = ()) -> None:
    """Write all of `files` or none, and remove the `stale` ones. Other files are left alone."""
    check_writable(folder)
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder. Move it, or write somewhere else.")
    fresh = not folder.exists()
    staging = (folder.absolute().parent if fresh else folder) / f".jaxsynth-{uuid.uuid4().hex}"
    try:
        staging.mkdir(parents=True)
        for name, data in files.items():
            with (staging / name).open("wb") as file:
                file.write(data)
                os.fsync(file.fileno())
        with _uninterrupted():
            if fresh:
                staging.rename(folder)
                return
            for name in files:
                (staging / name).replace(folder / name)
            for name in set(stale) - set(files):
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)
