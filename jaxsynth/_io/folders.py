"""What may be replaced in a folder: only what jaxsynth wrote, and never an input.

A file of unknown origin that stands in the way, or that belongs to an earlier design, is moved to
a folder beside it and is not lost.
"""

import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from jaxsynth._io.files import check_writable, settle, write_files
from jaxsynth._io.ledger import (
    LEDGER,
    REPORT,
    Entry,
    entries,
    is_intact,
    ledger_bytes,
    result_files,
)
from jaxsynth._io.text import digest_of
from jaxsynth._runtime.errors import InputError

KEPT = "jaxsynth-kept"
ALWAYS_WRITTEN = ("excitations.csv", REPORT, "pattern.png")
# What `export` and `tolerance` call their files, unless they are told otherwise.
_DERIVED = re.compile(r"export-[a-z-]+\.[a-z]{3}|tolerance\.(json|png)")


def check_room(folder: Path, names: Collection[str], inputs: Collection[Path]) -> None:
    """Refuse a folder in which a result would replace an input, or files that are no result's."""
    check_writable(folder)
    if (listed := result_files(folder)) is None:
        for name in (name for name in names if _holds_data(folder / name)):
            raise InputError(
                f"{folder / name} is not part of a jaxsynth result, and would be replaced. Move "
                "it, or write to another folder."
            )
    else:
        _spare(folder, [*names, *listed, *_derived(folder)], inputs)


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
        design: Its token, by which its own exports stay.
    """
    check_room(folder, [*files, *to_come], inputs)
    if (listed := result_files(folder)) is None:
        return write_files(folder, files)
    settle(folder)
    ledger = entries(folder)
    stays = {n: e for n, e in ledger.items() if e.design == design or e.format == "sweep"}
    stays |= {name: entry for name, entry in ledger.items() if _is_input(folder / name, inputs)}
    ours = {REPORT, *(name for name in listed if is_intact(folder / name, listed[name]))}
    ours |= {name for name in ledger if _DERIVED.fullmatch(name)}
    leaving = {*files, *to_come, *listed, *ledger, *_derived(folder)} - stays.keys()
    _keep(folder, leaving - ours, "is not the new design's")
    write_files(
        folder,
        {**files, **({LEDGER: ledger_bytes(stays)} if stays else {})},
        {*ours - stays.keys(), LEDGER},
    )


def write_beside(
    folder: Path,
    files: Mapping[str, bytes],
    format: str,
    inputs: Collection[Path],
    design: str | None = None,
) -> None:
    """Write files that are no part of a result, and enter them in the folder's ledger."""
    check_writable(folder)
    _spare(folder, files, inputs)
    listed, ledger = result_files(folder), entries(folder)
    for name in files:
        if name == LEDGER or (listed is not None and name in (REPORT, *listed)):
            raise InputError(
                f"{folder / name} is one of a design's own files. Choose another name."
            )
    new = {name: Entry(digest_of(data), format, design) for name, data in files.items()}
    foreign = [n for n in files if n not in ledger and not is_intact(folder / n, new[n].digest)]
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


def _keep(folder: Path, names: Iterable[str], why: str) -> None:
    for path in (folder / name for name in sorted(names) if _holds_data(folder / name)):
        place, number = folder / KEPT / path.name, 1
        while place.exists():
            place, number = place.with_name(f"{path.stem}-{number + 1}{path.suffix}"), number + 1
        try:
            place.parent.mkdir(exist_ok=True)
            path.rename(place)
        except OSError as error:
            raise InputError(f"{path} cannot be moved aside: {error.strerror}.") from None
        warnings.warn(f"{path} {why}, so it was moved to {place}.", stacklevel=2)
