"""What may be replaced in a folder: only what jaxsynth wrote, and never an input.

A file of unknown origin that stands in the way, or that belongs to an earlier design, is moved to
a folder beside it and is not lost.
"""

import re
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from jaxsynth._io.files import check_writable, settle, write_files
from jaxsynth._io.ledger import (
    LEDGER,
    REPORT,
    Entry,
    design_in,
    entries,
    is_intact,
    is_report_intact,
    ledger_bytes,
    result_files,
)
from jaxsynth._io.text import digest_of
from jaxsynth._runtime.errors import InputError, warn_user

KEPT = "jaxsynth-kept"
ALWAYS_WRITTEN = ("excitations.csv", REPORT, "pattern.png", "report.html")
# What `export` and `tolerance` call their files, unless they are told otherwise.
_DERIVED = re.compile(r"export-[a-z-]+\.[a-z]{3}|tolerance\.(json|png)")


def check_room(folder: Path, names: Collection[str], inputs: Collection[Path]) -> None:
    """Refuse a folder in which a result would replace an input, or files that are no result's."""
    check_writable(folder)
    settle(folder)
    if (listed := result_files(folder)) is None:
        for name in (name for name in names if _holds_data(folder / name)):
            raise InputError(
                f"{folder / name} is not part of a jaxsynth result, and would be replaced. Move "
                "it, or write to another folder."
            )
    else:
        _spare(folder, [*names, *listed, *_derived(folder)], inputs)


def save_result(
    folder: Path,
    files: dict[str, bytes],
    report: Callable[[Mapping[str, bytes]], bytes],
    pictures: Mapping[str, Callable[[], bytes]],
    inputs: Collection[Path],
    design: str,
) -> None:
    """The tables and the `report` on them together, and only then the pictures."""
    write_result(folder, files | {REPORT: report(files)}, pictures, inputs, design)
    try:
        files = files | {name: draw() for name, draw in pictures.items()}
    # The design is safe by now, and is worth more than its picture.
    except Exception as error:
        warn_user(f"{folder} has no picture, as drawing failed: {error!r}")
        return
    write_files(folder, files | {REPORT: report(files)})


def write_result(
    folder: Path,
    files: Mapping[str, bytes],
    to_come: Collection[str],
    inputs: Collection[Path],
    design: str,
) -> None:
    """Put a design in the place of any earlier one, and of all that was made from that.

    Args:
        to_come: The names of its pictures, which are drawn once the rest is safe.
        design: Its digest, by which its own exports stay.
    """
    check_room(folder, [*files, *to_come], inputs)
    if not folder.exists():
        return write_files(folder, files)
    staying = {
        name: entry
        for name, entry in entries(folder).items()
        if entry.design == design or entry.format == "sweep" or _is_input(folder / name, inputs)
    }
    leaving = {*files, *to_come, *_of_earlier_design(folder)} - staying.keys()
    disposable = leaving & _disposable(folder)
    kept = _keep(folder, leaving - disposable, "is not the new design's, or was edited")
    ledger = {LEDGER: ledger_bytes(staying)} if staying else {}
    write_files(folder, {**files, **ledger}, stale={*disposable, *kept, LEDGER})


def _of_earlier_design(folder: Path) -> list[str]:
    """With no result in the folder, a name alone does not make a file a design's."""
    listed = result_files(folder)
    return [*entries(folder), *([] if listed is None else [*listed, *_derived(folder)])]


def _disposable(folder: Path) -> set[str]:
    """The files that jaxsynth named and wrote, and that nobody has changed."""
    digests = {
        name: own.digest for name, own in entries(folder).items() if _DERIVED.fullmatch(name)
    }
    digests |= result_files(folder) or {}
    intact = {name for name, digest in digests.items() if is_intact(folder / name, digest)}
    return intact | {REPORT} if is_report_intact(folder) else intact


def write_beside(
    folder: Path,
    files: Mapping[str, bytes],
    format: str,
    inputs: Collection[Path],
    design: str | None = None,
) -> None:
    """Write files that are no part of a result, and enter them in the folder's ledger."""
    check_writable(folder)
    settle(folder)
    _spare(folder, files, inputs)
    listed, ledger = result_files(folder), entries(folder)
    for name in files:
        if name == LEDGER or (listed is not None and name in (REPORT, *listed)):
            raise InputError(
                f"{folder / name} is one of a design's own files. Choose another name."
            )
    design = design_in(folder) if format == "tolerance" else design
    new = {name: Entry(digest_of(data), format, design) for name, data in files.items()}
    foreign = [
        name
        for name, entry in new.items()
        if not any(is_intact(folder / name, own.digest) for own in (entry, ledger.get(name, entry)))
    ]
    _keep(folder, foreign, "was not written by this jaxsynth")
    write_files(folder, {**files, LEDGER: ledger_bytes(ledger | new)})


def _derived(folder: Path) -> list[str]:
    return [path.name for path in folder.iterdir() if _DERIVED.fullmatch(path.name)]


def _holds_data(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _is_input(path: Path, inputs: Collection[Path]) -> bool:
    for other in inputs:
        with suppress(OSError):
            if path.samefile(other):
                return True
    return False


def _spare(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    for name in (name for name in names if _is_input(folder / name, inputs)):
        raise InputError(
            f"{folder / name} is an input of this design, and would be lost. Write somewhere else."
        )


def _keep(folder: Path, names: Iterable[str], why: str) -> list[str]:
    """Copy files aside, for the caller to replace or remove in one step. Returns their names."""
    kept = [name for name in sorted(names) if _holds_data(folder / name)]
    for path in (folder / name for name in kept):
        place, number = folder / KEPT / path.name, 1
        while place.exists():
            place, number = place.with_name(f"{path.stem}-{number + 1}{path.suffix}"), number + 1
        try:
            place.parent.mkdir(exist_ok=True)
            shutil.copy2(path, place)
        except OSError as error:
            raise InputError(f"{path} cannot be moved aside: {error.strerror}.") from None
        warn_user(f"{path} {why}, so it was moved to {place}.")
    return kept
