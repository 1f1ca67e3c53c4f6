"""Every format of far field that is read, by the name that a spec gives it."""

from pathlib import Path

from jaxsynth._io.farfield.records import MOST_MEGABYTES, Reader
from jaxsynth._io.text import read_text
from jaxsynth._runtime.tables import Listed

# Where two formats recognise one file, the earlier wins.
_PLACES = {
    "ffd": "hfss:FFD",
    "ffs": "cst:FFS",
    "ffe": "feko:READER",
    "cut": "grasp:READER",
    "nec": "nec:READER",
    "hfss-index": "hfss:INDEX",
    "cst": "cst:ASCII",
    "msi": "msi:READER",
    "csv": "tabular:READER",
}
READERS: Listed[Reader] = Listed(__package__, _PLACES)
# Every format's banner or header lies within this many characters.
_START = 3000


def format_of(path: Path) -> str:
    """By the suffix where that settles it, and otherwise by how the file begins."""
    for name, reader in READERS.items():
        if reader.suffix == path.suffix.lower()[1:]:
            return name
    start = read_text(path, MOST_MEGABYTES)[:_START].lower()
    return next((name for name, reader in READERS.items() if reader.recognises(path, start)), "csv")
